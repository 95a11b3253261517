"""Tell what a jump of an IMU's timestamps is: stray stamps, a step of the clock, or a gap.

Rows are in the order in which they were logged. A jump at row k lies between rows k - 1 and k.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ins.sensor.autoregression import ORDER, continuity
from ins.sensor.sample_clock import EXACT, RESTART_GAP, estimate_interval, step_errors, time_scale
from models.types import Array

CONTEXT = 1000
"""The number of rows on each side of a jump from which it is judged."""

FAR = 20.0
"""Seconds by which a row may be out of order. A timestamp that is further off is a stray one."""

_STEADY = 32  # rows on each side of a step in which the clock must tick normally
_DIGITS = 1e-4  # the relative difference of one row that was written twice, in different formats
_MOST_TESTED = 8  # gaps in one stretch; where there are more, the logger evidently loses samples


@dataclass(frozen=True)
class Jumps:
    """The jumps in a stretch of timestamps.

    Attributes
    ----------
    rows : ndarray of int
        The rows whose time step differs from the interval by more than `tolerance`.
    interval, tolerance : float
        The sample interval, and three times the timestamps' usual largest jitter, in seconds.
    suspects : ndarray of int
        Those of `rows` that are worth testing: the longest gaps, and the largest jumps that are
        not a whole number of lost samples.
    lossy : bool
        Whether there are more gaps than those.
    """

    rows: Array
    interval: float
    tolerance: float
    suspects: Array
    lossy: bool


def find_jumps(time: Array) -> Jumps | None:
    """Return the jumps of the (n,) timestamps, or None if there is no jump or no sample clock."""
    steps = np.diff(time)
    if len(steps) < 3:
        return None
    deviation = np.abs(steps - (mean := steps.mean()))
    if (largest := deviation.max()) < EXACT or largest < min(
        3 * np.quantile(deviation[:: len(steps) // 2000 + 1], 0.99, method="lower"), mean / 2
    ):
        return None
    if not (interval := estimate_interval(np.sort(time))) > 0:
        return None
    if np.mean(np.abs(steps - (median := float(np.median(steps)))) < EXACT) > 0.99:
        interval = median or interval  # unlike the mean, it is not biased by a small step
    errors = step_errors(time, interval)
    tolerance = max(3 * float(np.quantile(errors, 0.99, method="lower")), EXACT)
    jumps = np.abs(steps - interval) > tolerance
    if jumps.all() or not jumps.any():
        return None
    interval = float(steps[~jumps].mean()) if tolerance < interval / 2 else interval
    rows = np.flatnonzero(jumps)
    rows = rows[np.argsort(-np.abs(steps[rows] - interval), kind="stable")]
    whole = step_errors(time, interval)[rows] <= tolerance
    suspects = np.union1d(rows[whole][:_MOST_TESTED], rows[~whole][: 8 * _MOST_TESTED]) + 1
    return Jumps(np.sort(rows) + 1, interval, tolerance, suspects, whole.sum() > _MOST_TESTED)


def _continuity(readings: Array, jumps: Jumps, row: int, lost: int) -> str:
    """Test the samples' continuity at one jump, with the other jumps as breaks in the data."""
    low, high = max(row - CONTEXT, 0), row + CONTEXT
    before, after = (
        np.insert(readings[a:b], jumps.rows[(jumps.rows > a) & (jumps.rows < b)] - a, np.nan, 0)
        for a, b in ((low, row), (row, high))
    )
    return continuity(before, after, lost)


def _twins(time: Array, readings: Array, row: int, interval: float) -> Array:
    """Tell for the earlier rows with about the timestamp of `row` whether they are its copies."""
    earlier = readings[:row][np.abs(time[:row] - time[row]) < 0.75 * interval]
    return np.asarray(np.isclose(earlier, readings[row], _DIGITS, 0).all(axis=1))


def end_of_strays(time: Array, readings: Array, jumps: Jumps, row: int) -> int | None:
    """Return the row at which the clock is back, if the timestamps from `row` on are stray."""
    later = jumps.rows[jumps.rows > row]
    offset = time[row:] - time[row - 1] - np.arange(1, len(time) - row + 1) * jumps.interval
    far = FAR * time_scale(jumps.interval)
    if _twins(time, readings, row, jumps.interval).any():
        return None
    if abs(offset[0]) > far:
        back = later[np.abs(offset[later - row]) < min(far, abs(offset[0]) / 2)][:1]
        # Rows that have no room between their neighbours are not stray but out of order.
        if len(back) and (back[0] == row + 1 or offset[back[0] - row] > -jumps.interval / 2):
            return int(back[0])
    elif len(later) and np.count_nonzero(np.abs(jumps.rows - row) <= ORDER) == 1:
        end, lost = int(later[0]), round(abs(offset[0]) / jumps.interval)
        if abs(offset[end - row]) <= jumps.tolerance < jumps.interval / 2 and all(
            not _twins(time, readings, at, jumps.interval).any()
            and _continuity(readings, jumps, at, lost) != "broken"
            for at in (row, end)
        ):
            return end
    return None


def judge_jump(
    time: Array, readings: Array, jumps: Jumps, row: int
) -> tuple[Literal["step", "gap or step", "other"], float]:
    """Decide whether the clock was set at a jump, so that no sample is missing.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Timestamps in seconds. They are NaN for rows that were left out.
    readings : ndarray, shape (n, 6)
    jumps : Jumps
    row : int
        The first row after the jump.

    Returns
    -------
    cause : {"step", "gap or step", "other"}
        "other" is a gap, a delay, or rows that are repeated or out of order.
    size : float
        How far the timestamps jump, in seconds.
    """
    interval, low = jumps.interval, max(row - CONTEXT // 4, 0)
    steps, at = np.diff(time[low : row + CONTEXT // 4]), row - low - 1
    errors = steps - np.maximum(np.rint(steps / interval), 1) * interval
    irregular = np.flatnonzero(~(np.abs(errors) <= min(jumps.tolerance, 0.45 * interval)))
    if (np.abs(irregular[irregular != at] - at) < _STEADY).any():
        return "other", 0.0
    off_grid = abs(steps[at] - round(steps[at] / interval) * interval) > jumps.tolerance
    errors[irregular], errors[at] = 0.0, steps[at] - interval
    # Averaging removes jitter, but intervals that truly vary would add up in it.
    delay = np.append(0.0, np.cumsum(errors))
    size = float(delay[at + 1 :].mean() - delay[: at + 1].mean())
    size = size if abs(size - errors[at]) < jumps.tolerance / 2 else float(errors[at])
    lost = round(abs(size) / interval)
    if (verdict := _continuity(readings, jumps, row, lost)) == "broken":
        return "other", size
    if size > 0:  # lost samples leave a whole number of intervals, unless the IMU restarts
        if verdict == "continuous" or (off_grid and size < RESTART_GAP):
            return "step", size
        filled_later = ((time[row - 1] < time[row:]) & (time[row:] < time[row])).any()
        return "other" if jumps.lossy or filled_later else "gap or step", size
    nearby = steps[max(at - _STEADY, 0) : at + _STEADY]
    if lost and (np.abs(nearby - interval + size) < interval / 2).any():
        return "other", size  # a gap nearby has room for these rows
    # The clock was set back if other samples hold these times. One alone may be a surplus row.
    taken = len(twins := _twins(time, readings, row, interval)) and not twins.any()
    certain = (taken and lost > 1) or (off_grid and lost <= 1)
    return "step" if verdict == "continuous" or certain else "other", size
