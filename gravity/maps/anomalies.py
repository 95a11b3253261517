"""Normal gravity, the atmospheric correction and the free-air anomaly."""

import numpy as np

from models.earth import Ellipsoid
from models.types import Array
from models.units import MGAL


def normal_magnitude(ellipsoid: Ellipsoid, lat: Array, height: Array) -> Array:
    """Return the magnitude of normal gravity in m/s^2, at `lat` in radians and `height` in m."""
    return np.asarray(
        np.linalg.norm(ellipsoid.normal_gravity(ellipsoid.to_earth(lat, 0 * lat, height)), axis=-1)
    )


def atmosphere(height: Array) -> Array:
    """Return the atmospheric correction in m/s^2 for heights up to 14 km (Hinze et al. 2005)."""
    height = np.clip(height, 0.0, 13_900.0)
    return np.asarray((0.874 - 9.9e-5 * height + 3.56e-9 * height**2) * MGAL)


def free_air_anomaly(ellipsoid: Ellipsoid, gravity: Array, lat: Array, elevation: Array) -> Array:
    """Compute the free-air anomaly, including the atmospheric correction.

    Parameters
    ----------
    ellipsoid : Ellipsoid
    gravity : ndarray, shape (n,)
        In m/s^2.
    lat, elevation : ndarray, shape (n,)
        Geodetic latitude in radians, and height above sea level in m.

    Returns
    -------
    ndarray, shape (n,)
        In m/s^2. Subtracting the terrain effect gives the complete Bouguer anomaly.
    """
    return np.asarray(gravity - normal_magnitude(ellipsoid, lat, elevation) + atmosphere(elevation))


def disturbance_and_free_air(
    ellipsoid: Ellipsoid,
    values: Array,
    quantity: str,
    lat: Array,
    height: Array,
    elevation: Array,
    *,
    with_atmosphere: bool,
) -> tuple[Array, Array]:
    """Convert gravity, a gravity disturbance or a free-air anomaly into the latter two.

    Parameters
    ----------
    ellipsoid : Ellipsoid
    values : ndarray, shape (n,)
        In m/s^2.
    quantity : {"gravity", "disturbance", "free_air"}
        The quantity of `values`.
    lat : ndarray, shape (n,)
        Geodetic latitude in radians.
    height, elevation : ndarray, shape (n,)
        Height above the ellipsoid and above sea level, in m. Either may be NaN.
    with_atmosphere : bool
        Whether a given free-air anomaly already includes the atmospheric correction.

    Returns
    -------
    disturbance, free_air : ndarray, shape (n,)
        In m/s^2, and NaN where the conversion needs a missing height. The free-air anomaly
        includes the atmospheric correction.
    """
    normal = normal_magnitude(ellipsoid, lat, height)
    if quantity == "free_air":
        correction = atmosphere(np.where(np.isnan(elevation), height, elevation))
        free_air = values if with_atmosphere else values + correction
        gravity = free_air - free_air_anomaly(ellipsoid, 0 * lat, lat, elevation)
    else:
        gravity = values if quantity == "gravity" else values + normal
        free_air = free_air_anomaly(ellipsoid, gravity, lat, elevation)
    return values if quantity == "disturbance" else gravity - normal, free_air
