"""The metadata of a line table: from its sidecar file, or inferred from its names and values."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.lines import channels
from gravins.lines.channels import Channel, Quantity
from gravins.lines.records import Flight
from gravins.read.lines.netcdf import StoredLines, read_netcdf
from gravins.read.lines.values import ABSOLUTE
from gravins.read.tables.dialect import plain_name
from models.errors import InputError
from models.types import Array

_FREE_AIR = re.compile(r"(faa?|free_?air|fra)(_?(anom\w*|mgal|gu))*")
_BOUGUER = re.compile(r".*bouguer.*|[cs]?ba(_mgal)?|boug(_\w+)?")
_DISTURBANCE = re.compile(
    r".*disturbance.*|(indirect|direct|scalar|absolute|platform\w*?)(_levelled)?_mgal"
)


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """The metadata that Gravins stored with a table. The last three come from a run's summary."""

    value: str | None = None
    channels: Mapping[str, Channel] = field(default_factory=dict)
    flights: tuple[Flight, ...] = ()
    run: Mapping[str, Any] = field(default_factory=dict)
    gps_week: int | None = None
    epochs: int = 0


def from_netcdf(stored: StoredLines) -> Metadata:
    return Metadata(value=stored.value, channels=stored.channels, flights=stored.flights)


def from_summary(summary: Mapping[str, Any], flight: str) -> Metadata:
    return Metadata(
        value=f"{next(iter(summary['gravity']['methods']))}_mgal",
        flights=(Flight(name=flight, ellipsoid=summary["ellipsoid"]),),
        run=summary["gravity"],
        gps_week=summary["gps_week"],
        epochs=summary["epochs"],
    )


def read_sidecar(path: Path, flight: str) -> Metadata:
    """Read the metadata from the table's NetCDF sidecar file, or from the summary of its run."""
    if path.suffix == ".csv" and (
        stored := read_netcdf(path.with_suffix(".nc"), with_columns=False)
    ):
        return from_netcdf(stored)
    try:
        summary = json.loads(path.with_name("summary.json").read_bytes())
        return from_summary(summary, flight) if path.name in summary["files"] else Metadata()
    except (OSError, ValueError, KeyError, TypeError):
        return Metadata()


def _at_sea_level(columns: Mapping[str, Array]) -> bool:
    """Return whether all heights are zero, as only a marine gravimeter without heights gives."""
    height = columns.get("height_m")
    by_meter = any(re.fullmatch(r"platform\w*_mgal", name) for name in columns)
    return by_meter and height is not None and height.dtype != object and not height.any()


def _infer_channel(name: str, values: Array, at_sea_level: bool) -> Channel:
    normalized, valid = plain_name(name), values[np.isfinite(values)]
    if len(valid) and np.median(valid) > ABSOLUTE:
        return Channel(quantity="gravity")
    if _BOUGUER.fullmatch(normalized):
        return Channel(quantity="bouguer")
    if name == "free_air_mgal":  # as `gravins reduce` names it
        return Channel(quantity="free_air", applied=(channels.ATMOSPHERE,))
    if _FREE_AIR.fullmatch(normalized) or (at_sea_level and "disturbance" not in normalized):
        return Channel(quantity="free_air")
    return Channel(quantity="disturbance", assumed=not _DISTURBANCE.fullmatch(normalized))


def find_channels(
    metadata: Metadata,
    columns: Mapping[str, Array],
    value: str,
    stated: Quantity | None,
    source: str,
) -> dict[str, Channel]:
    """Return the metadata of the gravity columns, which include `value`."""
    result, at_sea_level = dict(metadata.channels), _at_sea_level(columns)
    if metadata.run:
        result = channels.run_channels(metadata.run, metadata.flights[0].name, at_sea_level)
    if (
        stated
        and value in result
        and not result[value].assumed
        and result[value].quantity != stated
    ):
        raise InputError(f"--quantity {stated}: {source} holds in {value}: {result[value].name}")
    sd = re.sub(r"(_levelled)?_mgal$", "", value) + "_sd_mgal"
    channel = result.get(value) or replace(
        _infer_channel(value, columns[value], at_sea_level), sd=sd
    )
    if stated and (channel.quantity == "gravity") != (stated == "gravity"):
        raise InputError(f"--quantity {stated}: the size of {value} in {source} contradicts it")
    result[value] = replace(channel, quantity=stated, assumed=False) if stated else channel
    return {
        name: candidate if candidate.sd in columns else replace(candidate, sd=None)
        for name, candidate in result.items()
        if name in columns and columns[name].dtype != object
    }
