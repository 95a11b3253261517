"""Fill in missing IMU samples, and say how wrong the filling may be.

Under engine vibration a straight line through one dropped sample is off by millimetres per second,
which shows as several mGal. So a short hole is predicted from the samples on both sides, by
weights fitted to the recording around it. Either way, the variance is that of the error that
the same method makes on intact samples nearby.
"""

import numpy as np

from models.series import runs
from models.types import Array

_LONGEST_PREDICTED = 16
_LEVEL = 0.5  # s to either side of a long gap, whose means are joined
_AT_REST = 0.202  # s; a slower log was made at rest, where longer means are better
_SIDE = 12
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
    left, right = min(_SIDE, start), min(_SIDE, len(rates) - stop)
    length = left + stop - start + right
    starts = _intact_starts(missing, start, _TRAINING, length, 1000)
    if len(starts) < 10 * (left + right):
        return None
    level = rates[start - left : start].mean(axis=0)
    windows = (rates[starts[:, None] + np.arange(length)] - level).transpose(2, 0, 1)
    sides = np.r_[:left, length - right : length]
    known, wanted = windows[:, :, sides], windows[:, :, left : length - right]
    normal = known.mT @ known
    ridge = 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-300
    weights = np.linalg.solve(normal + ridge * np.eye(len(sides)), known.mT @ wanted)
    around = (rates[start - left + sides] - level).T[:, None, :]
    rates[start:stop] = (around @ weights)[:, 0].T + level
    return _worst_variance((wanted - known @ weights).sum(axis=2).T)


def _bridge(rates: Array, missing: Array, start: int, stop: int, interval: float) -> Array:
    count = stop - start
    reach = round(_LEVEL / interval) if interval < _AT_REST else count
    side = max(min(count, reach, start, len(rates) - stop), 1)
    before, after = rates[start - side : start].mean(axis=0), rates[stop : stop + side].mean(axis=0)
    rates[start:stop] = before + np.outer((np.arange(count) + 0.5) / count, after - before)
    starts = _intact_starts(missing, start, 10 * count + _TRAINING, count + 2 * side, 500)
    if len(starts) < 10:  # nothing to try it on: allow for the whole scatter of the readings
        return _worst_variance(count * (rates[~missing] - rates[~missing].mean(axis=0)))
    low = starts[0]
    total = np.cumsum(rates[low : starts[-1] + count + 2 * side] - before, axis=0)
    total = np.vstack([np.zeros(rates.shape[1]), total])
    a, b, c, d = (total[starts - low + at] for at in (0, side, side + count, count + 2 * side))
    return 4 * _worst_variance(
        c - b - count * (b - a + d - c) / (2 * side)
    )  # doubled: manoeuvres are rare


def fill(rates: Array, missing: Array, interval: float) -> Array:
    """Fill the `missing` rows of `rates` in place, and return `ImuChunk.fill_variance`.

    The first and the last row must be present.
    """
    index, fill_variance = np.arange(len(rates)), np.zeros((len(rates), 2))
    for series in rates.T:
        series[missing] = np.interp(index[missing], index[~missing], series[~missing])
    for start, stop in runs(missing).tolist():
        variance = (
            _predict(rates, missing, start, stop) if stop - start <= _LONGEST_PREDICTED else None
        )
        if variance is None:
            variance = _bridge(rates, missing, start, stop, interval)
        fill_variance[start:stop] = variance * interval**2 / (stop - start)
    return fill_variance
