"""Survey lines as CF NetCDF: trajectories in an indexed ragged array."""

import errno
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import gravins
from gravins.lines.channels import Channel, channel_from
from gravins.lines.parts import Flight, Line
from gravins.write.solution import check_heaps
from models.errors import InputError
from models.types import Array

FORMAT_VERSION = 1

Variable = tuple[str, Array, dict[str, Any]]  # its dimension, values and attributes

_CONTENT = "survey lines"
_EPOCH = np.datetime64("1970-01-01", "ms")
_ATTRIBUTES: dict[str, dict[str, str]] = {
    "lat_deg": {"standard_name": "latitude", "units": "degrees_north"},
    "lon_deg": {"standard_name": "longitude", "units": "degrees_east"},
    "height_m": {"long_name": "height above the ellipsoid", "units": "m"},
    "elevation_m": {"long_name": "height above sea level", "units": "m"},
    "datetime_utc": {"standard_name": "time"},
    "rms_g_mps2": {"long_name": "turbulence index", "units": "m s-2"},
}


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What a file holds. Lines and flights follow from the columns, but for what is here."""

    columns: dict[str, Array]
    channels: dict[str, Channel]
    value: str
    flights: tuple[Flight, ...]


def describe(
    stored: Stored, lines: Sequence[Line], line: Array
) -> tuple[dict[str, Variable], dict[str, Any]]:
    """Return the variables and the global attributes. `line` is each row's index, or -1."""
    variables: dict[str, Variable] = {
        "trajectory_id": (
            "trajectory",
            np.array([one.label for one in lines], object),
            {"cf_role": "trajectory_id"},
        ),
        "trajectory_index": (
            "obs",
            line.astype(np.int32),
            {"instance_dimension": "trajectory", "missing_value": np.int32(-1)},
        ),
    }
    places = " ".join(n for n in ("datetime_utc", "lat_deg", "lon_deg") if n in stored.columns)
    for column, values in stored.columns.items():
        name = re.sub(r"\W+", "_", column, flags=re.ASCII).strip("_")
        while not name[:1].isalpha() or name in (*variables, "obs", "trajectory"):
            name = f"column_{name}"
        attributes = {"long_name": column, "column": column}
        attributes |= {"units": "mGal"} if column.endswith("_mgal") else _ATTRIBUTES.get(column, {})
        if channel := stored.channels.get(column):
            attributes |= {
                "long_name": channel.name,
                "units": channel.unit,
                "coordinates": places,
                "comment": "; ".join([channel.filtering, *channel.applied]),
                **({"ancillary_variables": channel.sd} if channel.sd else {}),
            }
        variables[name] = "obs", values, attributes
    return variables, {
        "Conventions": "CF-1.11",
        "featureType": "trajectory",
        "source": f"Gravins {gravins.__version__}",
        "content": _CONTENT,
        "format_version": FORMAT_VERSION,
        "value": stored.value,
        "channels": json.dumps({name: asdict(one) for name, one in stored.channels.items()}),
        "flights": json.dumps({one.name: one.ellipsoid for one in stored.flights}),
    }


def _put(file: netCDF4.Dataset, name: str, variable: Variable) -> None:
    axes, values, attributes = [variable[0]], variable[1], dict(variable[2])
    if values.dtype.kind == "M":
        values = (values - _EPOCH) / np.timedelta64(1, "ms")
        attributes["units"] = "milliseconds since 1970-01-01 00:00:00"
    if text := values.dtype.kind in "OU":
        encoded = {cell: str(cell).encode() for cell in set(values.tolist())}
        cells = np.array([encoded[cell] for cell in values.tolist()], bytes)
        values = cells.view("S1").reshape(len(cells), cells.itemsize)
        axes.append(file.createDimension(f"{name}_characters", cells.itemsize).name)
        attributes["_Encoding"] = "utf-8"
    made = file.createVariable(
        name,
        values.dtype,
        axes,
        zlib=text,
        complevel=1,
        fletcher32=True,
        fill_value=np.nan if values.dtype.kind == "f" else False,
    )
    made[:] = values
    made.setncatts(attributes)


def write_store(path: Path, stored: Stored, lines: Sequence[Line], line: Array) -> None:
    variables, attributes = describe(stored, lines, line)
    try:
        with netCDF4.Dataset(path.absolute(), "w") as file:
            file.setncatts(attributes)
            file.createDimension("obs", len(line))
            file.createDimension("trajectory", len(lines))
            for name, variable in variables.items():
                _put(file, name, variable)
            for number, flight in enumerate(stored.flights):
                if flight.track is not None:
                    group = file.createGroup(f"track_{number}")
                    group.createDimension("epoch", len(flight.track))
                    for name, values in zip(
                        ("time", *list(_ATTRIBUTES)[:3]), flight.track.T, strict=True
                    ):
                        _put(group, name, ("epoch", values, _ATTRIBUTES.get(name, {})))
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot write {path.name}; is the disk full? ({error})") from None


def _values(variable: Any) -> Array:
    values: Array = variable[:]
    if "since 1970" in getattr(variable, "units", ""):
        return _EPOCH + values.astype("timedelta64[ms]")
    return values.astype(object if values.dtype.kind in "OU" else float)


def _read(file: netCDF4.Dataset, with_columns: bool) -> Stored:
    file.set_auto_mask(False)
    flights = []
    for number, (name, ellipsoid) in enumerate(json.loads(file.flights).items()):
        group = file.groups.get(f"track_{number}")
        track = np.column_stack([one[:] for one in group.variables.values()]) if group else None
        flights.append(Flight(name=name, ellipsoid=ellipsoid, track=track))
    variables = file.get_variables_by_attributes(column=lambda name: name is not None)
    channels: Mapping[str, Any] = json.loads(file.channels)
    return Stored(
        columns={one.column: _values(one) for one in variables if with_columns},
        channels={name: channel_from(one) for name, one in channels.items()},
        value=file.value,
        flights=tuple(flights),
    )


def read_store(path: Path, *, with_columns: bool = True) -> Stored | None:
    """Return what a file of survey lines holds, or None for any other file."""
    if not path.is_file():
        return None
    with path.open("rb") as start:
        if start.read(4) != b"\x89HDF":
            return None
    try:
        check_heaps(path)
        with netCDF4.Dataset(path.absolute()) as file:
            if getattr(file, "content", "") != _CONTENT:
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
