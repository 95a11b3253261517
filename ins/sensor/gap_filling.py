"""Fill in missing and saturated IMU samples, and estimate the variance of the filled values.

Under engine vibration, linear interpolation of one lost sample causes a velocity error of
millimetres per second, which appears as several mGal. Short gaps and saturated samples are
predicted by an autoregressive model of the surrounding data, which also gives their variance. A
long gap is interpolated linearly, with the variance of that method's error on intact samples.
"""

import numpy as np

from ins.sensor.autoregression import ORDER, fit_autoregression
from models.series import runs
from models.types import Array

_LONGEST_PREDICTED = 16  # samples
_MEAN_SPAN = 0.5  # s on each side of a long gap, whose means are interpolated
_STATIC_INTERVAL = 0.202  # s; a slower log is static, and longer means are then better
_TRAINING = 1500  # samples to either side
_BLOCK = 1000  # samples whose gaps share one model


def _worst_variance(errors: Array) -> Array:
    """Return the variance of the worst gyro and accelerometer, from (m, 6) errors."""
    return np.asarray(np.mean(errors**2, axis=0)[:6].reshape(2, 3).max(axis=1))


def _intact_starts(missing: Array, around: int, reach: int, length: int, most: int) -> Array:
    """Return the starts of windows of `length` near `around` that have no missing sample."""
    low, high = max(around - reach, 0), min(around + reach + length, len(missing))
    total = np.concatenate([[0], np.cumsum(missing[low:high])])
    starts = low + np.flatnonzero(total[length:] == total[: max(len(total) - length, 0)])
    return starts[:: len(starts) // most + 1]


def _excess(shortfall: Array, sd: Array) -> Array:
    """Return the mean excess over a limit of a normal variable that is known to exceed it."""
    from scipy.special import erfcx

    return np.maximum(sd * np.sqrt(2 / np.pi) / erfcx(shortfall / sd / np.sqrt(2)) - shortfall, 0.0)


def _predict(series: Array, unknown: Array, wanted: Array, saturated: Array) -> Array:
    """Predict the `wanted` samples of one channel in place, and return their variances.

    The variances of a run add up to that of its sum. They are NaN where no model can be fitted.
    """
    known, variance = np.where(unknown, np.nan, series), np.where(wanted, np.nan, 0.0)
    spans = runs(wanted)
    for block in np.split(spans, np.flatnonzero(np.diff(spans[:, 0] // _BLOCK)) + 1):
        start, stop = block[0, 0], block[-1, 1]
        if not (model := fit_autoregression(known[max(start - _TRAINING, 0) : stop + _TRAINING])):
            continue
        rows, low = start + np.flatnonzero(wanted[start:stop]), max(start - 4 * ORDER, 0)
        mean, covariance = model.interpolate(known[low : stop + 4 * ORDER], rows - low)
        lengths = block[:, 1] - block[:, 0]
        firsts, length = np.cumsum(lengths) - lengths, np.repeat(lengths, lengths)
        of_run = np.repeat(np.abs(np.add.reduceat(covariance, firsts)), lengths)
        if (side := saturated[rows]).any():
            excess = _excess(side * (series[rows] - mean), np.sqrt(of_run) / length + 1e-100)
            mean = np.where(side, series[rows] + side * excess, mean)
        series[rows], variance[rows] = mean, of_run / length
    return variance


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


def fill(rates: Array, missing: Array, interval: float, saturated: Array) -> Array:
    """Fill the missing and the saturated IMU samples in place.

    Parameters
    ----------
    rates : ndarray, shape (n, 6) or (n, 7)
        Angular rates (rad/s), specific forces (m/s^2) and optionally the temperature.
    missing : ndarray of bool, shape (n,)
        The rows to fill.
    interval : float
        The sample interval in seconds.
    saturated : ndarray of int, shape (n, 6)
        1 where the true value is above the reading, -1 where it is below, and otherwise 0.

    Returns
    -------
    ndarray, shape (n, 2)
        The variance of each sample's angle increment (rad^2) and velocity increment (m^2/s^2)
        on the worst axis. It is zero for measured samples.
    """
    index, variances = np.arange(len(rates)), np.zeros((6, len(rates)))
    for series in rates.T:
        series[missing] = np.interp(index[missing], index[~missing], series[~missing])
    gaps, short = runs(missing), missing.copy()
    for start, stop in gaps[gaps[:, 1] - gaps[:, 0] > _LONGEST_PREDICTED]:
        short[start:stop] = False
    for i, side in enumerate(saturated.T * ~missing):
        if (wanted := short | (side != 0)).any():
            variances[i] = _predict(rates[:, i], missing | wanted, wanted, side)
            if (failed := np.isnan(variances[i]) & ~missing).any():
                variances[i, failed] = np.ptp(rates[:, i]) ** 2 * np.count_nonzero(failed)
    fill_variance = variances.reshape(2, 3, -1).max(axis=1).T * interval**2
    for start, stop in runs(missing & (~short | np.isnan(fill_variance).any(axis=1))).tolist():
        variance = _interpolate(rates, missing, start, stop, interval)
        fill_variance[start:stop] = variance * interval**2 / (stop - start)
    return np.asarray(fill_variance)
