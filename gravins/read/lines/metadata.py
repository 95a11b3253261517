"""What a table of lines means: from the file beside it, or else from its names and numbers."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.lines import channels
from gravins.lines.channels import Channel, Quantity
from gravins.lines.line_store import Stored, read_store
from gravins.lines.parts import Flight
from gravins.read.lines.cells import ABSOLUTE
from gravins.read.tables.dialect import plain_name
from models.errors import InputError
from models.types import Array

_FREE_AIR = re.compile(r"(faa?|free_?air|fra)(_?(anom\w*|mgal|gu))*")
_BOUGUER = re.compile(r".*bouguer.*|[cs]?ba(_mgal)?|boug(_\w+)?")
_DISTURBANCE = re.compile(
    r".*disturbance.*|(indirect|direct|scalar|absolute|platform\w*?)(_levelled)?_mgal"
)


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What Gravins wrote beside a table. A run's summary gives the last three."""

    value: str | None = None
    channels: Mapping[str, Channel] = field(default_factory=dict)
    flights: tuple[Flight, ...] = ()
    run: Mapping[str, Any] = field(default_factory=dict)
    gps_week: int | None = None
    epochs: int = 0


def of_store(stored: Stored) -> Meaning:
    return Meaning(value=stored.value, channels=stored.channels, flights=stored.flights)


def of_summary(summary: Mapping[str, Any], flight: str) -> Meaning:
    return Meaning(
        value=f"{next(iter(summary['gravity']['methods']))}_mgal",
        flights=(Flight(name=flight, ellipsoid=summary["ellipsoid"]),),
        run=summary["gravity"],
        gps_week=summary["gps_week"],
        epochs=summary["epochs"],
    )


def beside(path: Path, flight: str) -> Meaning:
    """Return the meaning in the NetCDF file of a table's name, or in the summary of its run."""
    if path.suffix == ".csv" and (
        stored := read_store(path.with_suffix(".nc"), with_columns=False)
    ):
        return of_store(stored)
    try:
        summary = json.loads(path.with_name("summary.json").read_bytes())
        return of_summary(summary, flight) if path.name in summary["files"] else Meaning()
    except (OSError, ValueError, KeyError, TypeError):
        return Meaning()


def _at_sea_level(columns: Mapping[str, Array]) -> bool:
    """Only a ship's meter without heights gives results at a height of exactly zero."""
    height = columns.get("height_m")
    by_meter = any(re.fullmatch(r"platform\w*_mgal", name) for name in columns)
    return by_meter and height is not None and height.dtype != object and not height.any()


def _guessed(name: str, values: Array, at_sea_level: bool) -> Channel:
    plain, known = plain_name(name), values[np.isfinite(values)]
    if len(known) and np.median(known) > ABSOLUTE:
        return Channel(quantity="gravity")
    if _BOUGUER.fullmatch(plain):
        return Channel(quantity="bouguer")
    if name == "free_air_mgal":  # as `gravins reduce` names it
        return Channel(quantity="free_air", applied=(channels.ATMOSPHERE,))
    if _FREE_AIR.fullmatch(plain) or (at_sea_level and "disturbance" not in plain):
        return Channel(quantity="free_air")
    return Channel(quantity="disturbance", assumed=not _DISTURBANCE.fullmatch(plain))


def find_channels(
    meaning: Meaning, columns: Mapping[str, Array], value: str, said: Quantity | None, source: str
) -> dict[str, Channel]:
    """Return the channels among the `columns`, of which `value` is one."""
    found, at_sea_level = dict(meaning.channels), _at_sea_level(columns)
    if meaning.run:
        found = channels.of_run(meaning.run, meaning.flights[0].name, at_sea_level)
    if said and value in found and not found[value].assumed and found[value].quantity != said:
        raise InputError(f"--quantity {said}: {source} holds in {value}: {found[value].name}")
    sd = re.sub(r"(_levelled)?_mgal$", "", value) + "_sd_mgal"
    channel = found.get(value) or replace(_guessed(value, columns[value], at_sea_level), sd=sd)
    if said and (channel.quantity == "gravity") != (said == "gravity"):
        raise InputError(f"--quantity {said}: the size of {value} in {source} contradicts it")
    found[value] = replace(channel, quantity=said, assumed=False) if said else channel
    return {
        name: one if one.sd in columns else replace(one, sd=None)
        for name, one in found.items()
        if name in columns and columns[name].dtype != object
    }
