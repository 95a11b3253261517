"""The effect of the vehicle's motion on a gravimeter's reading, and its uncertainty."""

from functools import partial

import numpy as np

from ins.store import Gravimeter, StateStore
from ins.strapdown.forces import free_acceleration
from models import frames
from models.earth import EARTH_RATE, MEAN_RADIUS, Ellipsoid
from models.series import by_rows, moving_mean, parts, second_difference, typical_interval, widen
from models.types import Array

_NORTHWARD_GRADIENT = 8.1e-9  # 1/s^2, of normal gravity at 45 degrees
_MAX_DRIFT = 100.0  # m; a larger position jump is a gross error, not the end of a drift


def eotvos_term(lat: Array, height: Array, velocity: Array, ellipsoid: Ellipsoid) -> Array:
    """Compute the Eötvös correction, which is added to a reading on a moving vehicle.

    Parameters
    ----------
    lat, height : ndarray, shape (n,)
        The latitude in radians, and the ellipsoidal height in m.
    velocity : ndarray, shape (n, 2) or (n, 3)
        North and east, in m/s.
    ellipsoid : Ellipsoid

    Returns
    -------
    ndarray, shape (n,)
        In m/s^2.
    """
    north, east = velocity[:, 0], velocity[:, 1]
    w_squared = 1 - ellipsoid.eccentricity_squared * np.sin(lat) ** 2
    prime_vertical = ellipsoid.semimajor_axis / np.sqrt(w_squared)
    meridian = prime_vertical * (1 - ellipsoid.eccentricity_squared) / w_squared
    coriolis = 2 * EARTH_RATE * east * np.cos(lat)
    return np.asarray(
        coriolis + east**2 / (prime_vertical + height) + north**2 / (meridian + height)
    )


def eotvos(store: StateStore, velocity: Array | None = None) -> Array:
    """Return the (n,) Eötvös correction in m/s^2 along the track, optionally at `velocity`."""
    lat, _, height = store.geodetic
    velocity = store.smoothed.velocity.value if velocity is None else velocity
    return by_rows(partial(eotvos_term, ellipsoid=store.ellipsoid), lat, height, velocity)


def upward_force(store: StateStore, position: Array) -> Array:
    """Predict the upward specific force on a body that follows a track in normal gravity.

    Parameters
    ----------
    store : StateStore
    position : ndarray, shape (n, 3)
        At the store's epochs, in the Earth frame, in m.

    Returns
    -------
    ndarray, shape (n,)
        Normal gravity plus vertical acceleration minus the Eötvös correction, in m/s^2. It is NaN
        at both ends of each continuous part of the recording.
    """
    time, ellipsoid, velocity = store.time, store.ellipsoid, store.smoothed.velocity.value
    if store.has_imu:  # add the velocity due to the rotation of the lever arm
        arm = np.gradient(position - store.smoothed.position.value, time - time[0], axis=0)
        velocity = velocity + frames.rotate_back(store.mat_en, arm)
    force = by_rows(lambda p: np.linalg.norm(ellipsoid.normal_gravity(p), axis=1), position)
    force += second_difference(time, by_rows(lambda p: ellipsoid.to_geodetic(p)[2], position))
    for part in parts(time):
        force[[part.start, part.stop - 1]] = np.nan
    return np.asarray(force - eotvos(store, velocity))


def horizontal_force(store: StateStore, position: Array) -> Array:
    """Predict the (n, 2) north and east specific force in m/s^2; NaN at position jumps."""
    force, (lat, lon, _) = np.full((len(position), 2), np.nan), store.geodetic

    def at(rows: Array) -> Array:
        around = slice(rows[0] - 1, rows[-1] + 2)
        force_e = free_acceleration(store.time[around], position[around], store.ellipsoid)[1:-1]
        return frames.rotate_back(frames.local_frame(lat[rows], lon[rows]), force_e)[:, :2]

    for part in parts(store.time):
        force[part][1:-1] = by_rows(at, np.arange(part.start + 1, part.stop - 1))
    if not store.has_imu:
        force[widen(store.position_jump_sd > 0, 1)] = np.nan
    return force


def raw_gravity(store: StateStore, meter: Gravimeter) -> Array:
    """Return the (n,) unfiltered gravity disturbance in m/s^2, including the meter's bias."""
    return np.asarray(meter.force - upward_force(store, meter.position) - store.tide)


def jump_impulse_variance(store: StateStore) -> Array:
    """Return the (n,) variance of the Eötvös impulse at position jumps, in (m/s)^2.

    A jump is excluded from the velocity, but it may end a drift that was included.
    """
    return np.asarray((2 * EARTH_RATE * np.minimum(store.position_jump_sd, _MAX_DRIFT)) ** 2)


def track_variance(store: StateStore, weights: Array) -> Array:
    """Return the (n,) variance in (m/s^2)^2 due to the horizontal track, after a low-pass filter.

    The Eötvös correction is affected by the smoother's velocity error and by correlated GNSS
    errors. Normal gravity is affected by position jumps, since either side of one may be wrong.
    `weights` is the filter's impulse response.
    """
    interval, gnss, smoothed = typical_interval(store.time), store.gnss_noise, store.smoothed
    slope_gain = np.sum(np.diff(weights) ** 2) / interval**3
    walk = 2 * gnss.correlated[1] ** 2 / gnss.correlation_time * (weights @ weights) / interval
    # The correlation time of the position error is about its sd over the velocity's sd.
    position_sd, velocity_sd = (
        np.nan_to_num(q.sd[:, 1]) for q in (smoothed.position, smoothed.velocity)
    )
    density = 3 * position_sd**3 / np.maximum(velocity_sd, 1e-9) * (not store.has_imu)
    half = round(0.5 / (weights @ weights))
    velocity = (
        moving_mean(np.minimum(density * slope_gain, velocity_sd**2, dtype=float), half) + walk
    )
    lat, east = store.geodetic[0], smoothed.velocity.value[:, 1]
    per_speed = 2 * EARTH_RATE * np.cos(lat) + 2 * east / MEAN_RADIUS
    offset = np.sum(store.position_jump_sd**2) * (_NORTHWARD_GRADIENT * np.sin(2 * lat)) ** 2
    steps = (
        moving_mean(moving_mean(jump_impulse_variance(store), half), half)
        * (weights @ weights)
        / interval**2
    )
    return np.asarray(np.maximum(per_speed**2 * velocity + steps, 0.0) + offset)
