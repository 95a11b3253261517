"""Geoid heights above the ellipsoid, from a constant or a grid."""

import numpy as np

from models.errors import InputError
from models.types import Array

_MAX_UNDULATION = 120.0  # m; the geoid is nowhere this far from the ellipsoid


def _from_grid(name: str, lat: Array, lon: Array, smooth: bool) -> Array:
    try:
        from gravins.read.grids.files import read_grid
        from gravity.maps.grids import middle
    except ImportError:
        raise InputError(f"{name}: a grid needs the extra: pip install 'gravins[maps]'") from None
    grid = read_grid(name, heights=True).around(middle(lat, lon)[1])
    heights = grid.sample_smoothly(lat, lon) if smooth else grid.sample(lat, lon)
    if (outside := np.isnan(heights)).any():
        position = np.degrees([lat[outside][0], lon[outside][0]])
        raise InputError(f"{name}: has no value at {position[0]:.3f}, {position[1]:.3f}")
    return heights


def geoid_heights(geoid: str | None, lat: Array, lon: Array, *, smooth: bool = False) -> Array:
    """Return geoid heights in m at points in radians, or NaN for None. `smooth` uses a spline."""
    try:
        constant = float(geoid or "nan")
    except ValueError:
        constant = None
    heights = _from_grid(geoid or "", lat, lon, smooth) if constant is None else constant + 0 * lat
    if (np.abs(heights) > _MAX_UNDULATION).any():
        raise InputError(
            f"{geoid}: is not a geoid: it lies over {_MAX_UNDULATION:g} m from the ellipsoid"
        )
    return heights
