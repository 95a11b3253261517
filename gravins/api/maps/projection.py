"""Check that the map projection a user asks for suits the survey."""

import numpy as np
import pyproj

from models.errors import InputError
from models.types import Array

_MARGIN = 3.0  # degrees; a projection is often used somewhat beyond its area of use
_MAX_SCALE_ERROR = 0.1


def _is_near(bounds: tuple[float, ...], lon: Array, lat: Array) -> bool:
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    along = (lon - west + _MARGIN) % 360 <= width + 2 * _MARGIN
    return bool(np.any(along & (lat >= south - _MARGIN) & (lat <= north + _MARGIN)))


def suitable_projection(name: str, lat: Array, lon: Array) -> pyproj.CRS:
    """Return the named projection, if it is valid at these points in radians."""
    try:
        crs = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"--crs {name}: is not a coordinate system; an example is EPSG:32632"
        ) from None
    if not (crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1):
        raise InputError(f"--crs {name}: must be a projection in metres")
    lat, lon = np.degrees([lat, lon])[:, :: len(lat) // 2000 + 1]
    zone = (32601 if lat[0] > 0 else 32701) + int((lon[0] + 180) % 360 // 6)
    advice = f". Omit it for a local projection, or use UTM, EPSG:{zone}"
    if (area := crs.area_of_use) and not _is_near(area.bounds, lon, lat):
        raise InputError(
            f"--crs {name}: the data lie outside its area: {area.name.rstrip('.')}{advice}"
        )
    factors = pyproj.Proj(crs).get_factors(lon, lat)
    worst = np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max()
    if not worst <= _MAX_SCALE_ERROR:
        raise InputError(f"--crs {name}: distorts distances at the data by {worst:.0%}{advice}")
    return crs
