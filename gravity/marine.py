"""The gravity values that marine archives store."""

import numpy as np

from gravity.gravimeter.motion_terms import eotvos_term
from gravity.low_pass import LowPass, filter_stretches
from models.earth import FREE_AIR_GRADIENT, Ellipsoid
from models.types import Array


def archive_values(
    time: Array,
    lat: Array,
    height: Array,
    velocity: Array,
    disturbance: Array,
    *,
    geoid_height: float,
    ellipsoid: Ellipsoid,
    low_pass: LowPass,
) -> tuple[Array, Array, Array]:
    """Derive observed gravity, the Eötvös correction and the free-air anomaly along a track.

    Parameters
    ----------
    time, lat, height : ndarray, shape (n,)
        In s, radians and m.
    velocity : ndarray, shape (n, 2)
        North and east, in m/s.
    disturbance : ndarray, shape (n,)
        In m/s^2.
    geoid_height : float
        In m. It is 0 if the meter was assumed to be at sea level.
    ellipsoid : Ellipsoid
    low_pass : LowPass
        The filter of `disturbance`, which is applied to the Eötvös correction too.

    Returns
    -------
    observed, eotvos, free_air : ndarray, shape (n,)
        In m/s^2.
    """
    normal = ellipsoid.normal_gravity(ellipsoid.to_earth(lat, 0.0, height))
    eotvos = eotvos_term(lat, height, velocity, ellipsoid)
    return (
        disturbance + np.linalg.norm(normal, axis=1),
        filter_stretches(time, eotvos, low_pass.response, low_pass.period),
        disturbance - FREE_AIR_GRADIENT * geoid_height,
    )
