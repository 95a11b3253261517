"""Grids as NetCDF and GeoTIFF."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import rasterio

import gravins
from gravins.read import text_files
from gravity.maps.grids import GEOGRAPHIC, Grid
from models.errors import InputError
from models.types import Array

_TIFF, _NETCDF = (
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"),
)
_NORTHING = ("lat", "latitude", "y", "northing")
_METRES = ("", "m", "meter", "meters", "metre", "metres")


def split_name(name: str | Path) -> tuple[Path, str]:
    """Return the file and the variable of a name such as `earth.nc?geoid`."""
    path, _, variable = str(name).partition("?")
    return (Path(name), "") if Path(name).exists() else (Path(path), variable)


def is_grid(path: Path) -> bool:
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


def _from_netcdf(
    path: Path, content: bytes, name: str
) -> tuple[Array, Array, Array, pyproj.CRS, str]:
    with netCDF4.Dataset("grid", memory=content) as file:
        aids = " ".join(getattr(v, "coordinates", "") for v in file.variables.values()).split()
        grids = [
            n
            for n, v in file.variables.items()
            if v.ndim == 2 and n not in aids and set(v.dimensions) <= set(file.variables)
        ]
        if not grids:
            raise InputError(f"{path}: holds no grid")
        if (name not in grids) if name else len(grids) != 1:
            raise InputError(
                f"{path}: name one of its grids, as in {path.name}?z. It has: {', '.join(grids)}"
            )
        variable = file[name or grids[0]]
        values, axes = np.ma.filled(variable[:].astype(float), np.nan), variable.dimensions
        if axes[1].lower() in _NORTHING:
            values, axes = values.T, axes[::-1]
        y, x = (np.asarray(file[axis][:], float) for axis in axes)
        if (mapping := file.variables.get(getattr(variable, "grid_mapping", ""))) is not None:
            crs = pyproj.CRS.from_cf(mapping.__dict__)
        elif (
            np.abs(y).max() <= 90.01
            and np.abs(x).max() <= 360.01
            and getattr(file[axes[0]], "units", "degree").startswith("deg")
        ):
            crs = GEOGRAPHIC
        else:
            raise InputError(f"{path}: its axes are not degrees, and it names no grid_mapping")
        return x, y, values, crs, getattr(variable, "units", "")


def read_grid(name: str | Path, *, heights: bool = False) -> Grid:
    """Read a grid, which may be compressed. One of `heights` must be in metres."""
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
        raise InputError(f"{path}: has no values, or under two rows or columns")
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
    across, up = (1 if axis[-1] > axis[0] else -1 for axis in (x, y))
    return Grid(x[::across], y[::up], values[::up, ::across], crs)


def write_grid(folder: Path, grid: Grid, about: str, **attributes: Any) -> None:
    """Write grid.nc and grid.tif, in mGal."""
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
        places = np.degrees(grid.geographic(*np.meshgrid(grid.x, grid.y)))
        for name, values, extra in (
            ("lat", places[0], {"units": "degrees_north", "standard_name": "latitude"}),
            ("lon", places[1], {"units": "degrees_east", "standard_name": "longitude"}),
            (
                "gravity",
                grid.values,
                {
                    "units": "mGal",
                    "long_name": about,
                    "grid_mapping": "crs",
                    "coordinates": "lat lon",
                },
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
        tiff.units, tiff.descriptions = ("mGal",), (about,)
