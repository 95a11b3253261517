"""Resampling, differentiation and smoothing of a gravimeter's channels, which may have gaps."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.signal import oaconvolve

from gravity.low_pass import sine_window
from models.series import second_difference, typical_interval, widen
from models.types import Array

_MIN_RUN = 8  # samples; a quintic spline needs six, and is inaccurate for three at each end


def continuous_runs(time: Array, values: Array) -> list[Array]:
    """Return the row indices of each run that has no gap in time and no NaN."""
    rows = np.flatnonzero(np.isfinite(values))
    pieces = np.split(rows, np.flatnonzero(np.diff(time[rows]) > 1.5 * typical_interval(time)) + 1)
    return [piece for piece in pieces if len(piece) >= _MIN_RUN]


def interpolate_runs(epochs: Array, time: Array, values: Array) -> Array:
    """Interpolate to the (n,) epochs with cubic splines. The result is NaN in gaps."""
    result = np.full(len(epochs), np.nan)
    for rows in continuous_runs(time, values):
        inside = slice(*np.searchsorted(epochs, time[rows[[0, -1]]] + [-1e-6, 1e-6]))
        result[inside] = CubicSpline(time[rows], values[rows])(epochs[inside])
    return result


def derivative(time: Array, values: Array) -> Array:
    """Return the time derivative. It is NaN at the ends of each run, where a spline is poor."""
    rate = np.full(len(time), np.nan)
    for rows in continuous_runs(time, values):
        elapsed = time[rows] - time[rows[0]]
        rate[rows[3:-3]] = make_interp_spline(elapsed, values[rows], 5)(elapsed[3:-3], 1)
    return rate


def deconvolve_rc(time: Array, values: Array, time_constants: Sequence[float]) -> Array:
    """Recover the input of cascaded RC filters, with `time_constants` in s, from their output."""
    for constant in time_constants:
        values = values + constant * derivative(time, values)
    return values


def triangle_means(epochs: Array, time: Array, values: Array) -> Array:
    """Resample a series with the weights that a second difference gives to acceleration.

    Parameters
    ----------
    epochs : ndarray, shape (n,)
        In s.
    time, values : ndarray, shape (m,)
        The time stamps in s, and the samples in any unit.

    Returns
    -------
    ndarray, shape (n,)
        The triangle-weighted mean from the previous epoch to the next. It is NaN across gaps.
    """
    result = np.full(len(epochs), np.nan)
    for rows in continuous_runs(time, values):
        first, last = np.searchsorted(epochs, [time[rows[0]] - 1e-6, time[rows[-1]] + 1e-6])
        if last - first >= 3:
            level, at = values[rows].mean(), epochs[first:last] - time[rows[0]]
            integral = CubicSpline(time[rows] - time[rows[0]], values[rows] - level).antiderivative(
                2
            )
            result[first + 1 : last - 1] = level + second_difference(at, integral(at))[1:-1]
    return result


def convolve(values: Array, weights: Array) -> Array:
    """Return the centred convolution. It is NaN where the window covers a NaN or an end."""
    missing = np.isnan(values)
    missing[[0, -1]] = True
    level = 0.0 if missing.all() else np.median(values[~missing])
    result = oaconvolve(np.nan_to_num(values - level), weights, "same") + level * weights.sum()
    return np.where(widen(missing, len(weights) // 2), np.nan, result)


def smoothing_window(duration: float, interval: float) -> Array:
    """Return a `sine_window` of odd length that lasts about `duration` seconds."""
    return sine_window(2 * round(duration / interval / 2) + 1)


def distance_to_nearest(time: Array, other: Array) -> Array:
    """Return the time from each of the (n,) `time` to the nearest of the sorted `other`."""
    after = np.clip(np.searchsorted(other, time), 1, len(other) - 1)
    return np.asarray(np.minimum(np.abs(other[after] - time), np.abs(time - other[after - 1])))
