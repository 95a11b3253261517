"""Fill the gaps in raw gravity, so that they cause no transients in the low-pass filter.

The double integral of raw gravity is a displacement. It consists of the gravity signal and the
meter's noise, plus the height error or a ship's heave. A gap resets its offset and slope.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.gravimeter.signals import convolve, smoothing_window
from gravity.gravimeter.vertical import VerticalModel, double_integral
from ins.estimation.vertical_channel import LOCAL, Channel
from models.series import double_sum, runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import MGAL

_NOISE_PERIOD = 40.0  # s; at shorter periods the displacement is heave or noise, not gravity
_JUMP_PRIOR = 100.0  # prior sd of the displacement's jump at a gap, in units of its noise
_FIELD_PRIOR = 300 * MGAL  # prior sd of gravity within a gap, about its median
_MAX_WINDOW = 30_000  # epochs, to limit memory use
_MAX_JITTER = 1e-4  # of the interval; with less jitter no heave leaks into the passband


def usable(raw: Array) -> Array:
    """Return where raw gravity is finite, excluding very short runs between gaps."""
    missing = np.isnan(raw)
    missing[1:] |= missing[:-1]  # gaps of two epochs or more, so that runs share no displacement
    missing[[0, -1]] = True
    return np.asarray(widen(~widen(missing, 2), 2) & ~missing)


def resample_evenly(time: Array, raw: Array) -> tuple[Array, Array]:
    """Resample raw gravity to evenly spaced epochs. The result is NaN where it is not `usable`."""
    interval, known = typical_interval(time), usable(raw)
    if np.abs(np.diff(time) - interval).max() < _MAX_JITTER * interval:
        return time, np.where(known, raw, np.nan)
    even = np.linspace(time[0], time[-1], round((time[-1] - time[0]) / interval) + 1)
    result = np.full(len(even), np.nan)
    for start, stop in runs(known):
        rows, level = slice(start - 1, stop + 1), np.median(raw[start:stop])
        inside = slice(*np.searchsorted(even, time[[start - 1, stop]]))
        displacement = CubicSpline(
            time[rows], double_sum(time[rows], np.nan_to_num(raw[rows] - level))
        )
        result[inside][1:-1] = (
            level + second_difference(even[inside], displacement(even[inside]))[1:-1]
        )
    return even, np.where(usable(result), result, np.nan)


def _short_period_noise(raw: Array, interval: float) -> float:
    """Return the standard deviation of the displacement at short periods, in m."""
    high_pass = -smoothing_window(max(_NOISE_PERIOD, 4 * interval), interval)
    high_pass[len(high_pass) // 2] += 1
    fast = convolve(raw, np.cumsum(np.cumsum(np.convolve(high_pass, high_pass))) * interval**2)
    fast = fast if np.isfinite(fast).any() else (raw - np.nanmedian(raw)) * interval**2
    return float(np.nanquantile(np.abs(fast), 0.68))


@dataclass(frozen=True)
class FilledGravity:
    """Raw gravity without gaps, at n evenly spaced epochs.

    Attributes
    ----------
    filled : ndarray, shape (n,)
        In m/s^2. Gaps are filled so that the differenced noise at their edges cancels.
    gap_variance : ndarray, shape (n,)
        The variance that the gaps add to smoothed gravity, in (m/s^2)^2.
    step_variance, impulse_variance : ndarray, shape (n,)
        The variances of the remaining jumps of the displacement and its rate, in m^2 and (m/s)^2.
    """

    filled: Array
    gap_variance: Array
    step_variance: Array
    impulse_variance: Array


def _fill_window(raw: Array, interval: float, model: VerticalModel) -> FilledGravity:
    """Fill the gaps of one window with the smoother of the vertical channel."""
    known, level, ones = np.isfinite(raw), np.nanmedian(raw), np.ones(len(raw))
    white = max(_short_period_noise(raw, interval), model.height / interval**0.5)
    starts, stops = runs(known).T
    drift, gap = np.zeros((2, len(raw)))
    first = np.maximum(starts - 1, 0)
    gap[first] = (starts - np.append(0, stops[:-1])) * interval
    drift[first] = _JUMP_PRIOR * white / interval + _FIELD_PRIOR * gap[first]
    displacement = double_integral(np.nan_to_num(raw - level), interval)
    smoothed = Channel(
        measured=np.where(widen(known, 1), displacement, np.nan),
        sd=white * ones,
        dt=interval * ones,
        distance=model.speed * interval * ones,
        turn_angle=0 * ones,
        steps=(drift * gap) ** 2,
        impulses=drift**2,
        walk=model.climb,
        vrw=model.reading,
        given=replace(model.field, local=False),
    ).smooth(np.zeros(LOCAL))
    edges = np.convolve(np.nan_to_num(smoothed.residual), [1, -2, 1], "same") / interval**2
    steady = replace(model, height=white * interval**0.5).smoothed_variance()
    # A mean that ends at a gap retains some heave.
    near = widen(~known, 1) * white**2 * interval / _NOISE_PERIOD
    return FilledGravity(
        filled=np.where(known, raw, level + smoothed.gravity + edges),
        gap_variance=np.maximum(smoothed.variance - steady, 0.0),
        step_variance=smoothed.step_variance + near,
        impulse_variance=smoothed.impulse_variance,
    )


def _windows(missing: Array, reach: int) -> Iterator[tuple[slice, slice]]:
    """Yield the epochs within `reach` of a gap, and the same with a margin of `reach`."""
    for start, stop in runs(widen(missing, reach)):
        for low in range(start, stop, _MAX_WINDOW):
            high = min(low + _MAX_WINDOW, stop)
            yield slice(low, high), slice(max(low - reach, 0), high + reach)


def fill_gaps(raw: Array, interval: float, model: VerticalModel, reach: float) -> FilledGravity:
    """Fill the gaps of raw gravity with a Kalman smoother's estimate.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        At evenly spaced epochs, in m/s^2, and NaN where it is not `usable`.
    interval : float
        The sampling interval in s.
    model : VerticalModel
        Short-period noise that it does not include, such as heave, is treated as white.
    reach : float
        The distance from a gap up to which its effect is computed, in s.

    Returns
    -------
    FilledGravity
    """
    result = FilledGravity(raw.copy(), *np.zeros((3, len(raw)), np.float32))

    def fill(core: slice, window: slice) -> None:
        if np.isfinite(raw[window]).any():
            filled = _fill_window(raw[window], interval, model)
            inner = slice(core.start - window.start, core.stop - window.start)
            for name, series in vars(result).items():
                series[core] = getattr(filled, name)[inner]

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda rows: fill(*rows), _windows(np.isnan(raw), round(reach / interval))))
    if (unfilled := np.isnan(result.filled)).any():  # deep within a long gap
        result.filled[unfilled] = np.nanmedian(raw)
    return result
