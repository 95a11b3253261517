"""Read and write grids as NetCDF and GeoTIFF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import rasterio

import gravins
from gravins import text_files
from gravity.maps.grids import GEOGRAPHIC, Grid
from models.errors import InputError
from models.types import Array

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
_NORTHING = {"lat", "latitude", "y", "northing", "projection_y_coordinate", "degrees_north"}
_METRES = ("", "m", "meter", "meters", "metre", "metres")
_LENGTHS = (
    dict.fromkeys(_METRES[1:], 1.0)
    | dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0)
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | dict.fromkeys(("us_survey_foot", "us survey foot", "0.304800609601219 metre"), 1200 / 3937)
)


def split_name(name: str | Path) -> tuple[Path, str]:
    """Split a name such as `earth.nc?geoid` into the file and the variable."""
    path, _, variable = str(name).partition("?")
    return (Path(name), "") if Path(name).exists() else (Path(path), variable)


def is_grid(path: Path) -> bool:
    """Return whether a file starts with the signature of NetCDF or TIFF."""
    with text_files.open_bytes(path) as (stream, _):
        return stream.read(4) in (*_TIFF, *_NETCDF)


def _from_tiff(path: Path, content: bytes) -> tuple[Array, Array, Array, pyproj.CRS, str]:
    with rasterio.MemoryFile(content) as memory, memory.open() as file:
        if not file.crs or file.transform.b or file.transform.d:
            raise InputError(f"{path}: has no coordinate system, or is rotated")
        values = file.read(1, masked=True).astype(float).filled(np.nan)
        values = values * file.scales[0] + file.offsets[0]
        x = file.transform.c + file.transform.a * (np.arange(file.width) + 0.5)
        y = file.transform.f + file.transform.e * (np.arange(file.height) + 0.5)
        return x, y, values, pyproj.CRS(file.crs.to_wkt()).to_2d(), file.units[0] or ""


def _dimensions(variable: Any) -> list[str]:
    """Return a variable's dimensions without those of length one, such as a single time."""
    return [
        axis for axis, size in zip(variable.dimensions, variable.shape, strict=True) if size > 1
    ]


def _is_northing(axis: Any) -> bool:
    attributes = [
        str(getattr(axis, name, "")).lower() for name in ("axis", "standard_name", "units")
    ]
    return bool({axis.name.lower(), *attributes} & _NORTHING)


def _metres(path: Path, axis: Any) -> float | None:
    """Return the length in m of an axis's unit, or None if it states no unit."""
    unit = str(getattr(axis, "units", "")).strip().lower()
    if unit and unit not in _LENGTHS:
        raise InputError(f"{path}: its axis {axis.name} is in {unit!r}, which is not a known unit")
    return _LENGTHS.get(unit)


def _axes_and_crs(
    path: Path, file: Any, variable: Any, x: Any, y: Any
) -> tuple[Array, Array, pyproj.CRS]:
    """Return the axes in the units of their coordinate system, and that system."""
    east, north = (np.asarray(axis[:], float) for axis in (x, y))
    mapping = file.variables.get(getattr(variable, "grid_mapping", ""))
    crs = GEOGRAPHIC if mapping is None else pyproj.CRS.from_cf(mapping.__dict__)
    if crs.is_geographic:
        in_range = np.abs(north).max() <= 90.01 and np.abs(east).max() <= 360.01
        if not in_range or not all(
            getattr(a, "units", "deg").lower().startswith("deg") for a in (x, y)
        ):
            raise InputError(f"{path}: its axes are not degrees, and it names no projection")
        return east, north, crs
    x_unit, y_unit = (_metres(path, axis) for axis in (x, y))
    attributes = dict(mapping.__dict__)
    if (
        not {"crs_wkt", "spatial_ref"} & attributes.keys()
    ):  # CF gives the false origin in the axes' unit
        for name, unit in (("false_easting", x_unit), ("false_northing", y_unit)):
            attributes[name] = attributes.get(name, 0.0) * (unit or 1.0)
        crs = pyproj.CRS.from_cf(attributes)
    crs_unit = crs.axis_info[0].unit_conversion_factor
    return east * (x_unit or crs_unit) / crs_unit, north * (y_unit or crs_unit) / crs_unit, crs


def _from_netcdf(
    path: Path, content: bytes, name: str
) -> tuple[Array, Array, Array, pyproj.CRS, str]:
    with netCDF4.Dataset("grid", memory=content) as file:
        auxiliary = " ".join(getattr(v, "coordinates", "") for v in file.variables.values()).split()
        grids = [
            n
            for n, v in file.variables.items()
            if len(_dimensions(v)) == 2
            and n not in auxiliary
            and {*_dimensions(v)} <= {*file.variables}
        ]
        if not grids:
            raise InputError(f"{path}: holds no grid")
        if not name and "gravity" in grids and getattr(file, "source", "").startswith("Gravins"):
            name = "gravity"
        if (name not in grids) if name else len(grids) != 1:
            raise InputError(
                f"{path}: name one of its grids, as in {path.name}?z. It has: {', '.join(grids)}"
            )
        variable = file[name or grids[0]]
        values = np.squeeze(np.ma.filled(variable[:].astype(float), np.nan))
        y, x = (file[axis] for axis in _dimensions(variable))
        if _is_northing(x):
            values, x, y = values.T, y, x
        depth = "depth" in getattr(variable, "standard_name", "")
        down = str(getattr(variable, "positive", "down" if depth else "up")).lower() == "down"
        unit = str(getattr(variable, "units", ""))
        east, north, crs = _axes_and_crs(path, file, variable, x, y)
        return east, north, -values if down and unit.lower() in _METRES else values, crs, unit


def read_grid(name: str | Path, *, heights: bool = False) -> Grid:
    """Read a grid, which may be compressed. If it holds `heights`, they must be in metres."""
    path, variable = split_name(name)
    if not is_grid(path):
        raise InputError(f"{path}: is neither NetCDF nor GeoTIFF")
    with text_files.open_bytes(path) as (stream, _):
        content = stream.read()
    try:
        x, y, values, crs, unit = (
            _from_tiff(path, content)
            if content[:4] in _TIFF
            else _from_netcdf(path, content, variable)
        )
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged ({error})") from None
    if min(len(x), len(y)) < 2 or not np.isfinite(values).any():
        raise InputError(f"{path}: has no values, or fewer than two rows or columns")
    for axis in (x, y):
        if (
            np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max()
            > abs(axis[1] - axis[0]) / 10
        ):
            raise InputError(f"{path}: its nodes are not evenly spaced")
    if heights and unit.lower() not in _METRES:
        raise InputError(f"{path}: its values are in {unit!r}, not metres")
    if heights and not -11_500 < np.nanmin(values) <= np.nanmax(values) < 9000:
        raise InputError(
            f"{path}: runs from {np.nanmin(values):g} to {np.nanmax(values):g}: declare its "
            "no-data value"
        )
    if heights and (values == -9999).mean() > 1e-4:
        raise InputError(f"{path}: holds -9999 as a height: declare it as the no-data value")
    x_order, y_order = (1 if axis[-1] > axis[0] else -1 for axis in (x, y))
    return Grid(x[::x_order], y[::y_order], values[::y_order, ::x_order], crs)


def write_grid(
    folder: Path,
    grid: Grid,
    long_name: str,
    others: Mapping[str, tuple[Array, str, str]] | None = None,
    **attributes: Any,
) -> None:
    """Write grid.nc and grid.tif in mGal. `others` adds values, unit and long name to grid.nc."""
    with netCDF4.Dataset(folder / "grid.nc", "w") as file:
        origin = {"Conventions": "CF-1.11", "source": f"Gravins {gravins.__version__}"}
        file.setncatts({**origin, "format_version": 1, **attributes})
        for name, axis, cf in zip(
            "xy",
            (grid.x, grid.y),
            sorted(grid.crs.cs_to_cf(), key=lambda a: a["axis"]),
            strict=True,
        ):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,)).setncatts(cf)
            file[name][:] = axis
        file.createVariable("crs", "i4").setncatts(grid.crs.to_cf())
        geographic = np.degrees(grid.geographic(*np.meshgrid(grid.x, grid.y)))
        georeference = {"grid_mapping": "crs", "coordinates": "lat lon"}
        grids = {"gravity": (grid.values, "mGal", long_name), **(others or {})}
        for name, values, extra in (
            ("lat", geographic[0], {"units": "degrees_north", "standard_name": "latitude"}),
            ("lon", geographic[1], {"units": "degrees_east", "standard_name": "longitude"}),
            *(
                (n, v, {"units": unit, "long_name": text, **georeference})
                for n, (v, unit, text) in grids.items()
            ),
        ):
            file.createVariable(name, "f8", ("y", "x"), zlib=True, fill_value=np.nan).setncatts(
                extra
            )
            file[name][:] = values
    dx, dy = grid.step
    corner = rasterio.Affine(dx, 0, grid.x[0] - dx / 2, 0, -dy, grid.y[-1] + dy / 2)
    shape = {"width": len(grid.x), "height": len(grid.y), "count": 1, "dtype": "float32"}
    with rasterio.open(
        folder / "grid.tif", "w", crs=grid.crs.to_wkt(), transform=corner, nodata=np.nan, **shape
    ) as tiff:
        tiff.write(grid.values[::-1].astype(np.float32), 1)
        tiff.units, tiff.descriptions = ("mGal",), (long_name,)
