"""IMU samples that a computer stamped as they arrived: late, in bursts, or sharing a stamp.

Such a stamp is never early. So a row cannot have been sampled later than any row after it allows.
"""

import numpy as np

from models.types import Array

BUNCHED = 0.25  # of an interval; rows that follow closer than this came together
MANY = 0.05  # share of the rows; with fewer bunched, the usual step is still the interval

_MOSTLY = 0.9  # share of the steps; the others may be gaps
_FEWEST_BURSTS = 8  # fewer show no rhythm
_ROWS_FOR_RATE = 400  # enough to blur the bursts, and few enough that most spans lose no sample
_TIMER = (0.0155, 0.0161)  # s; Windows's clock and the latency timer of USB serial adapters
_LOOK_AHEAD = 32  # rows, among which one is nearly on time
_FLOAT_ERROR = 5e-7  # s; of a step between floats that count from 1970
_NEIGHBOURS = 5  # rows to either side of a shared stamp, likewise


def is_coarse(steps: Array) -> bool:
    """Tell whether stamps repeat because they were written with too few decimals."""
    if np.mean(steps == 0) <= MANY or not steps.any():
        return False
    last_decimal = 10.0 ** round(np.log10(np.median(steps[steps > 0])))
    return bool(
        np.isclose(steps[steps > 0], last_decimal, rtol=0, atol=_FLOAT_ERROR).mean() > _MOSTLY
    )


def come_together(steps: Array, interval: float) -> bool:
    """Tell whether rows arrived together. Jitter makes more short steps than very short ones."""
    very_short, short = np.histogram(steps / interval, [0, BUNCHED, 2 * BUNCHED])[0]
    return bool(very_short > short) and not is_coarse(steps)


def burst_interval(time: Array) -> float | None:
    """Return the interval of samples that came in bursts, or None if they did not."""
    steps, rows = np.diff(time), min(4 * _ROWS_FOR_RATE, len(time) // 4)
    if rows < _FEWEST_BURSTS:
        return None
    rough = float(np.median(time[rows:] - time[:-rows]) / rows)
    bunched = steps < BUNCHED * rough
    ends = np.flatnonzero(~bunched)
    if bunched.mean() <= MANY or len(ends) < _FEWEST_BURSTS or not come_together(steps, rough):
        return None
    span = min(max(_ROWS_FOR_RATE * len(ends) // len(time), 1), len(ends) // 2)
    return float(np.median((time[ends[span:]] - time[ends[:-span]]) / (ends[span:] - ends[:-span])))


def timer_interval(time: Array) -> float | None:
    """Return the interval of samples that were stamped by a timer only a little faster than they.

    Its ticks without a sample come too regularly for lost samples.
    """
    tick = np.median(np.diff(time))
    if len(time) < 2 * _ROWS_FOR_RATE or not _TIMER[0] < tick < _TIMER[1]:
        return None
    spans = time[_ROWS_FOR_RATE:] - time[:-_ROWS_FOR_RATE]
    usual = np.abs(spans - np.median(spans)) < 1.5 * tick
    interval = float(spans[usual].mean() / _ROWS_FOR_RATE) if usual.mean() > _MOSTLY else 0.0
    return interval if interval > (1 + MANY) * tick else None


def on_time(time: Array, interval: float) -> tuple[Array, int]:
    """Return the latest times at which the rows can have been sampled, and the rows looked at."""
    from scipy.ndimage import minimum_filter1d

    ends = np.flatnonzero(np.diff(time, append=np.inf) >= BUNCHED * interval)
    reach = max(_LOOK_AHEAD, 2 * int(np.diff(ends, prepend=-1).max()))
    ticks = np.arange(len(time)) * interval
    delay = minimum_filter1d(
        time - ticks, 2 * (reach // 2) + 1, mode="nearest", origin=-(reach // 2)
    )
    return ticks + delay, reach


def moved_on(time: Array) -> Array:
    """Return the stamps, with those that stood still moved to the free slots after them."""
    first = np.flatnonzero(np.diff(time, prepend=-np.inf) > 0)
    steps, counts = np.diff(time[first]), np.diff(first, append=len(time))
    if len(steps) < 2:
        return time
    slots = np.rint(steps / (interval := np.median(steps)))
    stood = np.pad((slots[:-1] == 1) & (slots[1:] == counts[1:-1]), 1)
    behind = (np.arange(len(time)) - np.repeat(first, counts)) * np.repeat(stood, counts)
    return np.asarray(time + behind * interval)


def have_slots(time: Array, rows: Array) -> Array:
    """Tell for `rows`, each with the stamp of the one before, whether a free slot lies before."""
    steps = np.diff(time)
    if not len(rows) or not steps.any():
        return np.zeros(len(rows), bool)
    usual = np.median(steps[steps > 0])
    near = steps[np.abs(steps - usual) < usual / 2]
    interval = near.mean() if len(near) else usual
    delay, around = time - np.arange(len(time)) * interval, np.arange(_NEIGHBOURS)
    first, last = (np.searchsorted(time, time[rows], side) for side in ("left", "right"))
    before = delay[np.maximum(first[:, None] - 1 - around, 0)].min(axis=1)
    after = delay[np.minimum(last[:, None] - 1 + around, len(time) - 1)].min(axis=1)
    return np.asarray(after > before - interval / 2)
