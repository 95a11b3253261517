"""From a gravimeter's channels to specific force at the epochs: lags, regressions, bad records."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.signal import oaconvolve

from gravity.low_pass import bell
from models.series import robust_sd, second_difference, typical_interval, widen
from models.types import Array
from models.units import MGAL

_SHORTEST_RUN = 8  # samples; a quintic spline needs six, and is unsure of three at each end
_SPIKE = 7.0  # robust sigmas, which noise does not reach
_BUMPS = (7.0, 7.0, 21.0)  # s over which a wrong record is looked for
_AREA_KEPT = 0.4  # of a bump, under a longer bell, for it to count
_IN_A_SWELL = 63.0  # s; only so long a bell shows one where no heights take out the heave


def unbroken(time: Array, values: Array) -> list[Array]:
    """Return the rows of each stretch that has no gap in time and no NaN."""
    rows = np.flatnonzero(np.isfinite(values))
    pieces = np.split(rows, np.flatnonzero(np.diff(time[rows]) > 1.5 * typical_interval(time)) + 1)
    return [piece for piece in pieces if len(piece) >= _SHORTEST_RUN]


def derivative(time: Array, values: Array) -> Array:
    """Return the rate of change; NaN at the ends of each stretch, where a spline is unsure."""
    rate = np.full(len(time), np.nan)
    for rows in unbroken(time, values):
        elapsed = time[rows] - time[rows[0]]
        rate[rows[3:-3]] = make_interp_spline(elapsed, values[rows], 5)(elapsed[3:-3], 1)
    return rate


def undo_rc(time: Array, values: Array, time_constants: Sequence[float]) -> Array:
    """Return the input of a chain of RC stages, given its output."""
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
        The stamps in s, and the samples in any unit.

    Returns
    -------
    ndarray, shape (n,)
        The triangle-weighted mean from the epoch before to the one after; NaN across gaps.
    """
    result = np.full(len(epochs), np.nan)
    for rows in unbroken(time, values):
        first, last = np.searchsorted(epochs, [time[rows[0]] - 1e-6, time[rows[-1]] + 1e-6])
        if last - first >= 3:
            level, at = values[rows].mean(), epochs[first:last] - time[rows[0]]
            summed = CubicSpline(time[rows] - time[rows[0]], values[rows] - level).antiderivative(2)
            result[first + 1 : last - 1] = level + second_difference(at, summed(at))[1:-1]
    return result


def convolved(values: Array, weights: Array) -> Array:
    """Return the centred convolution, NaN where it would reach a NaN or an end."""
    missing = np.isnan(values)
    missing[[0, -1]] = True
    level = 0.0 if missing.all() else np.median(values[~missing])
    result = oaconvolve(np.nan_to_num(values - level), weights, "same") + level * weights.sum()
    return np.where(widen(missing, len(weights) // 2), np.nan, result)


def odd_bell(duration: float, interval: float) -> Array:
    """Return the weights of a bell that lasts about `duration` and has a middle."""
    return bell(2 * round(duration / interval / 2) + 1)


def regress(raw: Array, causes: Array, interval: float, period: float) -> tuple[Array, Array]:
    """Regress raw gravity on the causes of its errors, robustly and within a band.

    Only periods from about a quarter of the filter's up to it are used: longer ones are gravity,
    and shorter ones GNSS noise.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        In m/s^2, with NaN in gaps.
    causes : ndarray, shape (k, n)
    interval, period : float
        The step between epochs and the filter length, in s.

    Returns
    -------
    shares, sd : ndarray, shape (k,)
        How much of each cause is in `raw`, and its sigma. NaN if the series is too short.
    """
    short, long = odd_bell(period / 3, interval), odd_bell(1.5 * period, interval)
    band = np.pad(short, (len(long) - len(short)) // 2) - long
    table = np.column_stack([convolved(series, band) for series in (raw, *causes)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2 * len(short) * len(causes):
        return np.full(len(causes), np.nan), np.full(len(causes), np.nan)
    size = np.maximum(table[:, 1:].std(axis=0), 1e-30)
    design, target, kept = table[:, 1:] / size, table[:, 0], np.ones(len(table), bool)
    for _ in range(4):
        shares = np.linalg.lstsq(design[kept], target[kept])[0]
        misfit = target - design @ shares
        kept = np.abs(misfit) <= 3 * robust_sd(misfit)
    spread = np.diag(np.linalg.pinv(design[kept].T @ design[kept])) * len(short) / 2
    return shares / size, robust_sd(misfit) * np.sqrt(spread) / size


def _standing_out(values: Array, width: int) -> Array:
    """Return where the size of `values` is far above its median over `width` epochs."""
    known, out = np.isfinite(values), np.zeros(len(values), bool)
    if known.any():
        size = np.abs(values[known])
        usual = 1.4826 * median_filter(size, min(width, len(size)), mode="reflect")
        out[known] = size > _SPIKE * np.maximum(usual, max(float(robust_sd(size)), MGAL))
    return out


def bad_records(raw: Array, interval: float, *, heaves: bool) -> Array:
    """Return the epochs at which a reading or a height is wrong.

    One wrong reading hides in the noise of differenced heights, but that noise cancels within
    seconds and the reading does not. `heaves` says that the vehicle's heave is still in `raw`.
    """
    known = np.isfinite(raw)
    if not known.any():
        return known
    bad = widen(_standing_out((raw - np.median(raw[known])) / 1.5, 61), 1)
    for duration in (*_BUMPS, *[_IN_A_SWELL] * heaves):
        short, good = odd_bell(max(duration, 4 * interval), interval), np.where(bad, np.nan, raw)
        long = bell(3 * len(short))
        bump = convolved(good, np.pad(short, len(short)) - long)
        size = np.nan_to_num(np.abs(bump))
        peaks = _standing_out(bump, 6 * len(long) + 1) & (size == maximum_filter1d(size, len(long)))
        if peaks.any():  # a mast's swing has no area, and fades under a bell three times as long
            longer = convolved(good, np.pad(long, len(long)) - bell(3 * len(long)))
            peaks &= ~(np.abs(longer) < size / 3 * _AREA_KEPT)
        bad |= widen(peaks, len(short) // 3)
    return np.asarray(bad & known)
