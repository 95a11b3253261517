"""Carry raw gravity across its gaps, so that a filter meets no edge.

Raw gravity, summed twice, is a displacement: that of the field and the meter's noise, plus the
error of the heights or a ship's heave. After a gap its level and slope are unknown.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.gravimeter.meter import convolved, odd_bell
from gravity.gravimeter.vertical import VerticalModel, summed_twice
from ins.estimation.vertical_channel import LOCAL, Channel
from models.series import double_sum, runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import MGAL

_FAST = 40.0  # s; the displacement at shorter periods is heave or noise, and not gravity
_UNKNOWN = 100.0  # times the fast noise: how far the displacement may jump at a gap
_WIDEST_FIELD = 300 * MGAL  # by which gravity may differ from its level within a gap
_LONGEST_WINDOW = 30_000  # epochs, which bounds the memory
_EVEN = 1e-4  # of the interval; less jitter lets no heave through


def usable(raw: Array) -> Array:
    """Return where raw gravity is known, less what is too short to use between gaps."""
    missing = np.isnan(raw)
    missing[1:] |= missing[:-1]  # two epochs at least, so that no displacement is shared
    missing[[0, -1]] = True
    return np.asarray(widen(~widen(missing, 2), 2) & ~missing)


def at_even_epochs(time: Array, raw: Array) -> tuple[Array, Array]:
    """Return even epochs over the same span, and raw gravity there, NaN unless `usable`."""
    interval, known = typical_interval(time), usable(raw)
    if np.abs(np.diff(time) - interval).max() < _EVEN * interval:
        return time, np.where(known, raw, np.nan)
    even = np.linspace(time[0], time[-1], round((time[-1] - time[0]) / interval) + 1)
    result = np.full(len(even), np.nan)
    for start, stop in runs(known):
        rows, level = slice(start - 1, stop + 1), np.median(raw[start:stop])
        inside = slice(*np.searchsorted(even, time[[start - 1, stop]]))
        summed = CubicSpline(time[rows], double_sum(time[rows], np.nan_to_num(raw[rows] - level)))
        result[inside][1:-1] = level + second_difference(even[inside], summed(even[inside]))[1:-1]
    return even, np.where(usable(result), result, np.nan)


def _fast_noise(raw: Array, interval: float) -> float:
    """Return the size of the displacement at short periods, in m."""
    high_pass = -odd_bell(max(_FAST, 4 * interval), interval)
    high_pass[len(high_pass) // 2] += 1
    fast = convolved(raw, np.cumsum(np.cumsum(np.convolve(high_pass, high_pass))) * interval**2)
    fast = fast if np.isfinite(fast).any() else (raw - np.nanmedian(raw)) * interval**2
    return float(np.nanquantile(np.abs(fast), 0.68))


@dataclass(frozen=True)
class Bridged:
    """Raw gravity without gaps, at n even epochs.

    Attributes
    ----------
    filled : it goes on through gaps such that the noise at their edges cancels.
    excess : what the gaps add to the variance of smoothed gravity.
    steps, pushes : the variances of the jumps that remain in its displacement and its rate.
    """

    filled: Array
    excess: Array
    steps: Array
    pushes: Array


def _bridge_window(raw: Array, interval: float, model: VerticalModel) -> Bridged:
    known, level, ones = np.isfinite(raw), np.nanmedian(raw), np.ones(len(raw))
    white = max(_fast_noise(raw, interval), model.height / interval**0.5)
    starts, stops = runs(known).T
    drift, gap = np.zeros((2, len(raw)))
    first = np.maximum(starts - 1, 0)
    gap[first] = (starts - np.append(0, stops[:-1])) * interval
    drift[first] = _UNKNOWN * white / interval + _WIDEST_FIELD * gap[first]
    displacement = summed_twice(np.nan_to_num(raw - level), interval)
    smoothed = Channel(
        measured=np.where(widen(known, 1), displacement, np.nan),
        sd=white * ones,
        dt=interval * ones,
        distance=model.speed * interval * ones,
        bend=0 * ones,
        steps=(drift * gap) ** 2,
        pushes=drift**2,
        walk=model.climb,
        vrw=model.reading,
        given=replace(model.field, local=False),
    ).smooth(np.zeros(LOCAL))
    edges = np.convolve(np.nan_to_num(smoothed.residual), [1, -2, 1], "same") / interval**2
    steady = replace(model, height=white * interval**0.5).smoothed_variance()
    near = widen(~known, 1) * white**2 * interval / _FAST  # the heave that a mean keeps at an edge
    return Bridged(
        filled=np.where(known, raw, level + smoothed.gravity + edges),
        excess=np.maximum(smoothed.variance - steady, 0.0),
        steps=smoothed.step_variance + near,
        pushes=smoothed.push_variance,
    )


def _windows(missing: Array, reach: int) -> Iterator[tuple[slice, slice]]:
    """Yield the epochs within `reach` of gaps, and those with as many more to either side."""
    for start, stop in runs(widen(missing, reach)):
        for low in range(start, stop, _LONGEST_WINDOW):
            high = min(low + _LONGEST_WINDOW, stop)
            yield slice(low, high), slice(max(low - reach, 0), high + reach)


def bridge(raw: Array, interval: float, model: VerticalModel, reach: float) -> Bridged:
    """Fill the gaps of raw gravity with a Kalman smoother's estimate.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        At even epochs, in m/s^2, and NaN unless `usable`.
    interval : float
        Between the epochs, in s.
    model : VerticalModel
        Noise at shorter periods than it knows, such as heave, is counted as white.
    reach : float
        How far from a gap its effect is followed, in s.

    Returns
    -------
    Bridged
    """
    result = Bridged(raw.copy(), *np.zeros((3, len(raw)), np.float32))

    def fill(core: slice, window: slice) -> None:
        if np.isfinite(raw[window]).any():
            found = _bridge_window(raw[window], interval, model)
            inner = slice(core.start - window.start, core.stop - window.start)
            for name, series in vars(result).items():
                series[core] = getattr(found, name)[inner]

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda rows: fill(*rows), _windows(np.isnan(raw), round(reach / interval))))
    if (left := np.isnan(result.filled)).any():  # deep within a long gap
        result.filled[left] = np.nanmedian(raw)
    return result
