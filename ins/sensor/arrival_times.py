"""Analyse timestamps that a computer assigned on arrival: delayed, in bursts, or duplicated.

An arrival time is never earlier than its sampling time. Each sample therefore bounds the sampling
times of those before it. A slot is one tick of the sensor's uniform sample clock. Times are in
seconds, and all arrays have shape (n,).
"""

import numpy as np

from models.types import Array

BURST_STEP = 0.25  # sample intervals; samples closer than this arrived in one burst
RARE = 0.05  # fraction of samples; with fewer in bursts, the median step is still the interval

_MOSTLY = 0.9  # fraction of the steps; the others may be gaps
_MIN_BURSTS = 8  # needed to detect a period
_RATE_WINDOW = 400  # samples; enough to average over bursts, and most windows have no gap
_TIMER_TICK = (0.0155, 0.0161)  # s; the Windows clock and the latency timer of USB serial adapters
_LOOK_AHEAD = 32  # samples, of which at least one arrives almost without delay
_ROUNDING_ERROR = 5e-7  # s; of a difference of two Unix times in double precision
_NEIGHBOURS = 5  # samples on each side of a duplicate, of which one arrives almost without delay


def _is_quantized(steps: Array) -> bool:
    """Tell whether timestamps repeat because they were written with too few decimals."""
    if np.mean(steps == 0) <= RARE or not steps.any():
        return False
    resolution = 10.0 ** round(np.log10(np.median(steps[steps > 0])))
    return bool(
        np.isclose(steps[steps > 0], resolution, rtol=0, atol=_ROUNDING_ERROR).mean() > _MOSTLY
    )


def has_bursts(steps: Array, interval: float) -> bool:
    """Tell bursts from jitter, which causes more short time steps than very short ones."""
    very_short, short = np.histogram(steps / interval, [0, BURST_STEP, 2 * BURST_STEP])[0]
    return bool(very_short > short) and not _is_quantized(steps)


def burst_interval(time: Array) -> float | None:
    """Return the sample interval of samples that arrived in bursts, or None if they did not."""
    steps, rows = np.diff(time), min(4 * _RATE_WINDOW, len(time) // 4)
    if rows < _MIN_BURSTS:
        return None
    rough = float(np.median(time[rows:] - time[:-rows]) / rows)
    in_burst = steps < BURST_STEP * rough
    ends = np.flatnonzero(~in_burst)
    if in_burst.mean() <= RARE or len(ends) < _MIN_BURSTS or not has_bursts(steps, rough):
        return None
    span = min(max(_RATE_WINDOW * len(ends) // len(time), 1), len(ends) // 2)
    return float(np.median((time[ends[span:]] - time[ends[:-span]]) / (ends[span:] - ends[:-span])))


def timer_interval(time: Array) -> float | None:
    """Return the sample interval if the timestamps come from a slightly faster system timer.

    The timer's ticks without a sample then recur too regularly to be lost samples.
    """
    tick = np.median(np.diff(time))
    if len(time) < 2 * _RATE_WINDOW or not _TIMER_TICK[0] < tick < _TIMER_TICK[1]:
        return None
    spans = time[_RATE_WINDOW:] - time[:-_RATE_WINDOW]
    typical = np.abs(spans - np.median(spans)) < 1.5 * tick
    interval = float(spans[typical].mean() / _RATE_WINDOW) if typical.mean() > _MOSTLY else 0.0
    return interval if interval > (1 + RARE) * tick else None


def latest_sample_times(time: Array, interval: float) -> tuple[Array, int]:
    """Return the upper bounds on the sampling times, and the look-ahead window in samples."""
    from scipy.ndimage import minimum_filter1d

    ends = np.flatnonzero(np.diff(time, append=np.inf) >= BURST_STEP * interval)
    window = max(_LOOK_AHEAD, 2 * int(np.diff(ends, prepend=-1).max()))
    ticks = np.arange(len(time)) * interval
    delay = minimum_filter1d(
        time - ticks, 2 * (window // 2) + 1, mode="nearest", origin=-(window // 2)
    )
    return ticks + delay, window


def advance_stalled(time: Array) -> Array:
    """Return the timestamps, with those that failed to advance moved to the next free slots."""
    first = np.flatnonzero(np.diff(time, prepend=-np.inf) > 0)
    steps, counts = np.diff(time[first]), np.diff(first, append=len(time))
    if len(steps) < 2:
        return time
    slots = np.rint(steps / (interval := np.median(steps)))
    stalled = np.pad((slots[:-1] == 1) & (slots[1:] == counts[1:-1]), 1)
    behind = (np.arange(len(time)) - np.repeat(first, counts)) * np.repeat(stalled, counts)
    return np.asarray(time + behind * interval)


def have_free_slots(time: Array, rows: Array) -> Array:
    """Tell for `rows`, which repeat the previous timestamp, whether an earlier slot is free."""
    steps = np.diff(time)
    if not len(rows) or not steps.any():
        return np.zeros(len(rows), bool)
    typical = np.median(steps[steps > 0])
    near = steps[np.abs(steps - typical) < typical / 2]
    interval = near.mean() if len(near) else typical
    delay, around = time - np.arange(len(time)) * interval, np.arange(_NEIGHBOURS)
    first, last = (np.searchsorted(time, time[rows], side) for side in ("left", "right"))
    before = delay[np.maximum(first[:, None] - 1 - around, 0)].min(axis=1)
    after = delay[np.minimum(last[:, None] - 1 + around, len(time) - 1)].min(axis=1)
    return np.asarray(after > before - interval / 2)


def start_of_burst(time: Array, row: int, longest: int) -> int:
    """Return the first row of the burst that contains `row`, searching back `longest` rows."""
    steps = np.diff(time[max(row - longest, 0) : row + 1])
    apart = np.flatnonzero(steps >= BURST_STEP * steps.mean()) if len(steps) else steps
    return row - int(len(steps) - 1 - apart[-1]) if len(apart) else row
