"""Write survey lines as CSV, and as CF NetCDF trajectories in an indexed ragged array."""

import errno
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import gravins
from gravins.lines.file_format import CONTENT, EPOCH, FORMAT_VERSION
from gravins.lines.table import LineTable, standard_column
from gravins.write import output
from models.types import Array

Variable = tuple[str, Array, dict[str, Any]]  # its dimension, values and attributes

_ATTRIBUTES: dict[str, dict[str, str]] = {
    "lat_deg": {"standard_name": "latitude", "units": "degrees_north"},
    "lon_deg": {"standard_name": "longitude", "units": "degrees_east"},
    "height_m": {"long_name": "height above the ellipsoid", "units": "m"},
    "elevation_m": {"long_name": "height above sea level", "units": "m"},
    "datetime_utc": {"standard_name": "time"},
    "rms_g_mps2": {"long_name": "turbulence index", "units": "m s-2"},
}


def netcdf_content(table: LineTable) -> tuple[dict[str, Variable], dict[str, Any]]:
    """Return the variables and the global attributes of the NetCDF file."""
    variables: dict[str, Variable] = {
        "trajectory_id": (
            "trajectory",
            np.array([line.label for line in table.lines], object),
            {"cf_role": "trajectory_id"},
        ),
        "trajectory_index": (
            "obs",
            standard_column(table, "line").astype(np.int32),
            {"instance_dimension": "trajectory", "missing_value": np.int32(-1)},
        ),
    }
    coordinates = " ".join(n for n in ("datetime_utc", "lat_deg", "lon_deg") if n in table.columns)
    for column, values in table.columns.items():
        name = re.sub(r"\W+", "_", column, flags=re.ASCII).strip("_")
        while not name[:1].isalpha() or name in (*variables, "obs", "trajectory"):
            name = f"column_{name}"
        attributes = {"long_name": column, "column": column}
        attributes |= {"units": "mGal"} if column.endswith("_mgal") else _ATTRIBUTES.get(column, {})
        if channel := table.channels.get(column):
            attributes |= {
                "long_name": channel.name,
                "units": channel.unit,
                "coordinates": coordinates,
                "comment": "; ".join([channel.filtering, *channel.applied]),
                **({"ancillary_variables": channel.sd} if channel.sd else {}),
            }
        variables[name] = "obs", values, attributes
    return variables, {
        "Conventions": "CF-1.11",
        "featureType": "trajectory",
        "source": f"Gravins {gravins.__version__}",
        "content": CONTENT,
        "format_version": FORMAT_VERSION,
        "value": table.value,
        "channels": json.dumps({name: asdict(channel) for name, channel in table.channels.items()}),
        "flights": json.dumps({flight.name: flight.ellipsoid for flight in table.flights}),
    }


def _write_variable(file: netCDF4.Dataset, name: str, variable: Variable) -> None:
    axes, values, attributes = [variable[0]], variable[1], dict(variable[2])
    if values.dtype.kind == "M":
        values = (values - EPOCH) / np.timedelta64(1, "ms")
        attributes["units"] = "milliseconds since 1970-01-01 00:00:00"
    if text := values.dtype.kind in "OU":
        encoded = {cell: str(cell).encode() for cell in set(values.tolist())}
        cells = np.array([encoded[cell] for cell in values.tolist()], bytes)
        values = cells.view("S1").reshape(len(cells), cells.itemsize)
        axes.append(file.createDimension(f"{name}_characters", cells.itemsize).name)
        attributes["_Encoding"] = "utf-8"
    created = file.createVariable(
        name,
        values.dtype,
        axes,
        zlib=text,
        complevel=1,
        fletcher32=True,
        fill_value=np.nan if values.dtype.kind == "f" else False,
    )
    created[:] = values
    created.setncatts(attributes)


def _write_netcdf(path: Path, table: LineTable) -> None:
    variables, attributes = netcdf_content(table)
    try:
        with netCDF4.Dataset(path.absolute(), "w") as file:
            file.setncatts(attributes)
            file.createDimension("obs", len(table))
            file.createDimension("trajectory", len(table.lines))
            for name, variable in variables.items():
                _write_variable(file, name, variable)
            for number, flight in enumerate(table.flights):
                if flight.track is not None:
                    group = file.createGroup(f"track_{number}")
                    group.createDimension("epoch", len(flight.track))
                    for name, values in zip(
                        ("time", *list(_ATTRIBUTES)[:3]), flight.track.T, strict=True
                    ):
                        _write_variable(group, name, ("epoch", values, _ATTRIBUTES.get(name, {})))
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot write {path.name}; is the disk full? ({error})") from None


def write_lines(lines: LineTable, path: Path) -> None:
    """Write a CSV or a NetCDF file. A `.csv` file gets a NetCDF file with its metadata as well."""
    if path.suffix != ".nc":
        output.write_csv(path, lines.columns, rounded=False)
    if path.suffix in (".csv", ".nc"):
        _write_netcdf(path.with_suffix(".nc"), lines)
