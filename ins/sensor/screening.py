"""Detect invalid raw data: outlying timestamps, impossible readings, and frozen outputs.

Each function returns a boolean array of shape (n,) that is true for the invalid samples.
"""

import numpy as np

from models.earth import GRS80
from models.series import runs
from models.types import Array
from models.units import HOUR

_MAX_ANGULAR_RATE = 900.0  # above any vehicle's angular rate, even in deg/s
MIN_FROZEN = 12  # identical consecutive samples
_MAX_DECELERATION = 5.0  # m/s^2, for a survey vehicle
_MAX_RELEASE_JUMP = 15.0  # m by which a position that was held while parked may jump on release


def timestamp_outliers(time: Array, tolerance: float = HOUR) -> Array:
    """Flag timestamps over `tolerance` seconds from both neighbours, where those two agree."""
    outlier = np.zeros(len(time), bool)
    far = np.abs(np.diff(time)) > tolerance
    if len(time) > 3 and far.any():
        outlier[1:-1] = far[:-1] & far[1:] & (np.abs(time[2:] - time[:-2]) <= tolerance)
    return outlier


def impossible_readings(gyros: Array, accelerometers: Array) -> Array:
    """Flag rare IMU readings, each of shape (n, 3), that are far too large to be measurements.

    The accelerometer limit is relative to the median, and frequent violations are not flagged, so
    that a wrong unit can still be diagnosed as such.
    """
    limit = max(50 * float(np.median(np.abs(accelerometers[::7]).max(axis=1))), 1e-3)
    none = np.zeros(len(gyros), bool)
    if (
        max(-gyros.min(), gyros.max()) < _MAX_ANGULAR_RATE
        and max(-accelerometers.min(), accelerometers.max()) < limit
    ):
        return none
    impossible = np.abs(gyros).max(axis=1) >= _MAX_ANGULAR_RATE
    impossible |= np.abs(accelerometers).max(axis=1) >= limit
    return none if impossible.mean() > 0.02 + 1 / len(impossible) else np.asarray(impossible)


def frozen_readings(readings: Array, time_scale: float) -> Array:
    """Flag stretches in which an otherwise noisy IMU repeats its last reading.

    `readings` has shape (n, 6), gyros then accelerometers. `time_scale` exceeds 1 for slow logs,
    whose longer averages are less noisy.
    """
    frozen = np.zeros(len(readings), bool)
    if np.count_nonzero(readings[1:, 5] == readings[:-1, 5]) < MIN_FROZEN:
        return frozen
    same = np.append(False, (readings[1:] == readings[:-1]).all(axis=1))
    relative_noise = 1e-6 / time_scale
    for start, stop in runs(same):
        if stop - start >= MIN_FROZEN and start > MIN_FROZEN and stop < len(same):
            before = np.abs(np.diff(readings[start - MIN_FROZEN : start, 3:], axis=0)).max(axis=1)
            noisy = before.min() > relative_noise * np.abs(readings[start, 3:]).max()
            frozen[start:stop] = noisy and same.mean() < 0.1
    return frozen


def frozen_fixes(time: Array, lat: Array, lon: Array, height: Array) -> Array:
    """Flag repeats of the last fix by a receiver that has lost its satellites.

    A receiver may also hold its position while parked. In that case the vehicle has slowed down
    beforehand, and the position does not jump afterwards. Units are seconds, radians and metres.
    """
    frozen = np.zeros(len(time), bool)
    repeats = runs(np.append(False, ~np.diff([lat, lon, height]).any(axis=0)))
    if not len(repeats):
        return frozen
    steps = np.diff(GRS80.to_earth(lat, lon, height), axis=0)
    distance = np.pad(np.linalg.norm(steps, axis=1), 1)  # to each fix from the previous one
    dt, (starts, stops) = np.pad(np.diff(time), 1, "edge"), repeats.T
    speed_before = distance[starts - 1] / dt[starts - 1]
    stops_abruptly = speed_before > _MAX_DECELERATION * np.maximum(dt[starts], 1.0)
    jumps = distance[stops] > _MAX_RELEASE_JUMP + _MAX_DECELERATION * dt[stops] ** 2
    for start, stop in repeats[stops_abruptly | jumps]:
        frozen[start:stop] = True
    return frozen
