"""What the vehicle's motion adds to a gravimeter's reading, and how well the track tells it."""

from functools import partial

import numpy as np

from ins.store import Gravimeter, StateStore
from ins.strapdown.forces import free_acceleration
from models import frames
from models.earth import EARTH_RATE, MEAN_RADIUS, Ellipsoid
from models.series import by_rows, moving_mean, parts, second_difference, typical_interval, widen
from models.types import Array

_NORTHWARD_GRADIENT = 8.1e-9  # 1/s^2, of normal gravity at 45 degrees
_LONGEST_DRIFT = 100.0  # m; a larger step of the fixes is a wrong digit


def eotvos_term(lat: Array, height: Array, velocity: Array, ellipsoid: Ellipsoid) -> Array:
    """Return what moving over the Earth takes from a reading, in m/s^2.

    `lat` is in radians, `height` in m, and `velocity` (n, 2 or 3) north and east in m/s.
    """
    north, east = velocity[:, 0], velocity[:, 1]
    shrink = 1 - ellipsoid.eccentricity_squared * np.sin(lat) ** 2
    prime = ellipsoid.semimajor_axis / np.sqrt(shrink)
    meridian = prime * (1 - ellipsoid.eccentricity_squared) / shrink
    coriolis = 2 * EARTH_RATE * east * np.cos(lat)
    return np.asarray(coriolis + east**2 / (prime + height) + north**2 / (meridian + height))


def eotvos(store: StateStore, velocity: Array | None = None) -> Array:
    """Return the (n,) Eötvös term along the store's track, or at another `velocity`."""
    lat, _, height = store.geodetic
    velocity = store.smoothed.velocity.value if velocity is None else velocity
    return by_rows(partial(eotvos_term, ellipsoid=store.ellipsoid), lat, height, velocity)


def upward_force(store: StateStore, position: Array) -> Array:
    """Return the upward specific force that a body needs to follow a track in normal gravity.

    Parameters
    ----------
    store : StateStore
    position : ndarray, shape (n, 3)
        At the store's epochs, in the Earth frame, in m.

    Returns
    -------
    ndarray, shape (n,)
        Normal gravity plus vertical acceleration less the Eötvös term, in m/s^2. NaN at the ends of
        each part of the recording.
    """
    time, ellipsoid, velocity = store.time, store.ellipsoid, store.smoothed.velocity.value
    if store.has_imu:  # the lever arm swings
        arm = np.gradient(position - store.smoothed.position.value, time - time[0], axis=0)
        velocity = velocity + frames.rotate_back(store.mat_en, arm)
    force = by_rows(lambda p: np.linalg.norm(ellipsoid.normal_gravity(p), axis=1), position)
    force += second_difference(time, by_rows(lambda p: ellipsoid.to_geodetic(p)[2], position))
    for part in parts(time):
        force[[part.start, part.stop - 1]] = np.nan
    return np.asarray(force - eotvos(store, velocity))


def horizontal_force(store: StateStore, position: Array) -> Array:
    """Return the same north and east, shape (n, 2). It is also NaN where the fixes step."""
    force, (lat, lon, _) = np.full((len(position), 2), np.nan), store.geodetic

    def at(rows: Array) -> Array:
        around = slice(rows[0] - 1, rows[-1] + 2)
        needed = free_acceleration(store.time[around], position[around], store.ellipsoid)[1:-1]
        return frames.rotate_back(frames.local_frame(lat[rows], lon[rows]), needed)[:, :2]

    for part in parts(store.time):
        force[part][1:-1] = by_rows(at, np.arange(part.start + 1, part.stop - 1))
    if not store.has_imu:
        force[widen(store.position_jump_sd > 0, 1)] = np.nan
    return force


def raw_gravity(store: StateStore, meter: Gravimeter) -> Array:
    """Return the (n,) unfiltered disturbance in m/s^2, with the meter's bias still in it."""
    return np.asarray(meter.force - upward_force(store, meter.position) - store.tide)


def step_pushes(store: StateStore) -> Array:
    """Return the (n,) variance of the Eötvös impulse at steps of the fixes, in m^2/s^2.

    A step is kept out of the velocity, but it may be the end of a drift that was not.
    """
    return np.asarray((2 * EARTH_RATE * np.minimum(store.position_jump_sd, _LONGEST_DRIFT)) ** 2)


def track_variance(store: StateStore, weights: Array) -> Array:
    """Return the (n,) variance that the horizontal track leaves after a filter with `weights`.

    The Eötvös term gets that of the smoother's velocity and of the fixes' slow wander. Normal
    gravity gets that of their steps, since either side of one may be the wrong one.
    """
    interval, gnss, smoothed = typical_interval(store.time), store.gnss_noise, store.smoothed
    slope_gain = np.sum(np.diff(weights) ** 2) / interval**3
    walk = 2 * gnss.correlated[1] ** 2 / gnss.correlation_time * (weights @ weights) / interval
    # A position's error lasts about as long as that of the velocity takes to undo it.
    place, speed = (np.nan_to_num(q.sd[:, 1]) for q in (smoothed.position, smoothed.velocity))
    density = 3 * place**3 / np.maximum(speed, 1e-9) * (not store.has_imu)
    half = round(0.5 / (weights @ weights))
    velocity = moving_mean(np.minimum(density * slope_gain, speed**2, dtype=float), half) + walk
    lat, east = store.geodetic[0], smoothed.velocity.value[:, 1]
    per_speed = 2 * EARTH_RATE * np.cos(lat) + 2 * east / MEAN_RADIUS
    offset = np.sum(store.position_jump_sd**2) * (_NORTHWARD_GRADIENT * np.sin(2 * lat)) ** 2
    steps = (
        moving_mean(moving_mean(step_pushes(store), half), half) * (weights @ weights) / interval**2
    )
    return np.asarray(np.maximum(per_speed**2 * velocity + steps, 0.0) + offset)
