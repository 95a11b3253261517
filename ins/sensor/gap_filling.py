"""Fill in missing IMU samples, and estimate the variance of the filled values.

Under engine vibration, linear interpolation of one lost sample causes a velocity error of
millimetres per second, which appears as several mGal. A short gap is therefore filled by two-sided
linear prediction, fitted to the surrounding data. A long gap is interpolated linearly. In both
cases the variance is that of the same method's error on intact samples nearby.
"""

import numpy as np

from models.series import runs
from models.types import Array

_LONGEST_PREDICTED = 16  # samples
_MEAN_SPAN = 0.5  # s on each side of a long gap, whose means are interpolated
_STATIC_INTERVAL = 0.202  # s; a slower log is static, and longer means are then better
_PREDICTOR_ORDER = 12  # samples on each side
_TRAINING = 1500  # samples to either side


def _worst_variance(errors: Array) -> Array:
    """Return the variance of the worst gyro and accelerometer, from (m, 6) errors."""
    return np.asarray(np.mean(errors**2, axis=0)[:6].reshape(2, 3).max(axis=1))


def _intact_starts(missing: Array, around: int, reach: int, length: int, most: int) -> Array:
    """Return the starts of windows of `length` near `around` that have no missing sample."""
    low, high = max(around - reach, 0), min(around + reach + length, len(missing))
    total = np.concatenate([[0], np.cumsum(missing[low:high])])
    starts = low + np.flatnonzero(total[length:] == total[: max(len(total) - length, 0)])
    return starts[:: len(starts) // most + 1]


def _predict(rates: Array, missing: Array, start: int, stop: int) -> Array | None:
    """Fill a gap by linear prediction and return its variance, or None without training data."""
    left, right = min(_PREDICTOR_ORDER, start), min(_PREDICTOR_ORDER, len(rates) - stop)
    length = left + stop - start + right
    starts = _intact_starts(missing, start, _TRAINING, length, 1000)
    if len(starts) < 10 * (left + right):
        return None
    mean = rates[start - left : start].mean(axis=0)
    windows = (rates[starts[:, None] + np.arange(length)] - mean).transpose(2, 0, 1)
    sides = np.r_[:left, length - right : length]
    known, targets = windows[:, :, sides], windows[:, :, left : length - right]
    normal = known.mT @ known
    ridge = 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-300
    weights = np.linalg.solve(normal + ridge * np.eye(len(sides)), known.mT @ targets)
    around = (rates[start - left + sides] - mean).T[:, None, :]
    rates[start:stop] = (around @ weights)[:, 0].T + mean
    return _worst_variance((targets - known @ weights).sum(axis=2).T)


def _interpolate(rates: Array, missing: Array, start: int, stop: int, interval: float) -> Array:
    """Fill a gap by linear interpolation, and return the variance of the summed error."""
    count = stop - start
    reach = round(_MEAN_SPAN / interval) if interval < _STATIC_INTERVAL else count
    side = max(min(count, reach, start, len(rates) - stop), 1)
    before, after = rates[start - side : start].mean(axis=0), rates[stop : stop + side].mean(axis=0)
    rates[start:stop] = before + np.outer((np.arange(count) + 0.5) / count, after - before)
    starts = _intact_starts(missing, start, 10 * count + _TRAINING, count + 2 * side, 500)
    if len(starts) < 10:  # no test data, so assume the full variance of the readings
        return _worst_variance(count * (rates[~missing] - rates[~missing].mean(axis=0)))
    low = starts[0]
    total = np.cumsum(rates[low : starts[-1] + count + 2 * side] - before, axis=0)
    total = np.vstack([np.zeros(rates.shape[1]), total])
    a, b, c, d = (total[starts - low + at] for at in (0, side, side + count, count + 2 * side))
    # The standard deviation is doubled, since the test data rarely include a manoeuvre.
    return 4 * _worst_variance(c - b - count * (b - a + d - c) / (2 * side))


def fill(rates: Array, missing: Array, interval: float) -> Array:
    """Fill the missing IMU samples in place.

    Parameters
    ----------
    rates : ndarray, shape (n, 6) or (n, 7)
        Angular rates (rad/s), specific forces (m/s^2) and optionally the temperature.
    missing : ndarray of bool, shape (n,)
        The rows to fill. The first and the last row must be present.
    interval : float
        The sample interval in seconds.

    Returns
    -------
    ndarray, shape (n, 2)
        The variance of each sample's angle increment (rad^2) and velocity increment (m^2/s^2)
        on the worst axis. It is zero for measured samples.
    """
    index, fill_variance = np.arange(len(rates)), np.zeros((len(rates), 2))
    for series in rates.T:
        series[missing] = np.interp(index[missing], index[~missing], series[~missing])
    for start, stop in runs(missing).tolist():
        variance = (
            _predict(rates, missing, start, stop) if stop - start <= _LONGEST_PREDICTED else None
        )
        if variance is None:
            variance = _interpolate(rates, missing, start, stop, interval)
        fill_variance[start:stop] = variance * interval**2 / (stop - start)
    return fill_variance
