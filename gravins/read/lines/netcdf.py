"""Read survey lines from Gravins's CF NetCDF file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gravins.lines.channels import Channel, channel_from
from gravins.lines.file_format import CONTENT, EPOCH, FORMAT_VERSION
from gravins.lines.records import Flight
from gravins.read.hdf5 import check_heaps
from models.errors import InputError
from models.types import Array


@dataclass(frozen=True, kw_only=True)
class StoredLines:
    """The content of a file. The lines are derived from its columns, as for any other table."""

    columns: dict[str, Array]
    channels: dict[str, Channel]
    value: str
    flights: tuple[Flight, ...]


def _values(variable: Any) -> Array:
    values: Array = variable[:]
    if "since 1970" in getattr(variable, "units", ""):
        return EPOCH + values.astype("timedelta64[ms]")
    return values.astype(object if values.dtype.kind in "OU" else float)


def _read(file: netCDF4.Dataset, with_columns: bool) -> StoredLines:
    file.set_auto_mask(False)
    flights = []
    for number, (name, ellipsoid) in enumerate(json.loads(file.flights).items()):
        group = file.groups.get(f"track_{number}")
        track = (
            np.column_stack([variable[:] for variable in group.variables.values()])
            if group
            else None
        )
        flights.append(Flight(name=name, ellipsoid=ellipsoid, track=track))
    variables = file.get_variables_by_attributes(column=lambda name: name is not None)
    channels: Mapping[str, Any] = json.loads(file.channels)
    return StoredLines(
        columns={variable.column: _values(variable) for variable in variables if with_columns},
        channels={name: channel_from(channel) for name, channel in channels.items()},
        value=file.value,
        flights=tuple(flights),
    )


def read_netcdf(path: Path, *, with_columns: bool = True) -> StoredLines | None:
    """Read a NetCDF file of survey lines. Return None for any other kind of file."""
    if not path.is_file():
        return None
    with path.open("rb") as start:
        if start.read(4) != b"\x89HDF":
            return None
    try:
        check_heaps(path)
        with netCDF4.Dataset(path.absolute()) as file:
            if getattr(file, "content", "") != CONTENT:
                return None
            if int(file.format_version) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {file.format_version}, and this Gravins reads up "
                    f"to {FORMAT_VERSION}: update it"
                )
            return _read(file, with_columns)
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged ({error})") from None
