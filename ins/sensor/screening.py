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


def timestamp_outliers(time: Array) -> Array:
    """Flag timestamps that are over an hour from those on both sides, where these agree.

    Several in a row must fit the time between their neighbours. Otherwise they are out of order.
    """
    outlier, steps = np.zeros(len(time), bool), np.diff(time)
    far = np.flatnonzero(np.abs(steps) > HOUR) + 1
    if len(time) > 3 and len(far) > 1:
        starts, stops, interval = far[:-1], far[1:], np.median(steps)
        between, count = time[stops] - time[starts - 1], stops - starts
        fits = np.abs(between - (count + 1) * interval) < 1.5 * interval
        stray = (np.abs(between) <= HOUR) & (fits | (count == 1))
        for start, stop in zip(starts[stray], stops[stray], strict=True):
            outlier[start:stop] = True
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
