"""Recover an IMU's uniform sample clock from timestamps that jitter, are rounded or are delayed.

A velocity increment integrates gravity over a whole interval, so a timestamp error of 0.3 ms acts
as a velocity error of 3 mm/s. A slot is one tick of the uniform clock. Times are in seconds.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ins.sensor import arrival_times
from models.series import interpolate, moving_mean
from models.types import Array

LOWEST_RATE = 5.0  # Hz, for navigation
RATE_TOLERANCE = 1.01  # a clock at the lowest rate may run slightly slow
EXACT = 2e-6  # s; timestamps this regular are kept
_MAX_WANDER = 0.3  # intervals; a larger mean residual rules out a uniform clock
_MAX_LEAD = 1.5  # intervals by which an arrival time may precede its fitted slot
_WANDER_WINDOW = 200  # samples over which jitter averages out
RESTART_GAP = 1.0  # s; after a longer gap the clock may have restarted

Fault = Literal["jitter", "delay"]


@dataclass(frozen=True)
class ClockFit:
    """The result of `fit_sample_clock`.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The sample times to use, in seconds.
    uniform : bool
        Whether they lie on a uniform clock. If not, they are the original timestamps.
    faults : tuple of {"jitter", "delay"}
        What was corrected in each stretch between gaps.
    failed : slice or None
        The first stretch that fits no uniform clock, if there is one.
    """

    time: Array
    uniform: bool
    faults: tuple[Fault, ...] = ()
    failed: slice | None = None


def is_slow(interval: float) -> bool:
    """Tell whether a log is too slow for navigation, and so is a static recording."""
    return interval > RATE_TOLERANCE / LOWEST_RATE


def time_scale(interval: float) -> float:
    """Return the factor by which a duration must grow to hold as many samples as at 5 Hz."""
    return interval * LOWEST_RATE if is_slow(interval) else 1.0


def estimate_interval(time: Array) -> float:
    """Estimate the nominal sample interval from at least three timestamps, allowing for gaps."""
    steps = np.diff(time)
    interval = float(np.median(steps))
    jitter = np.median(np.abs(steps - interval)) > 0.05 * interval and len(steps) > 200
    ambiguous = np.mean(np.abs(steps - 1.5 * interval) < 0.15 * interval) > 0.001
    if on_arrival := arrival_times.burst_interval(time) or arrival_times.timer_interval(time):
        return on_arrival
    if np.mean(steps == 0) > 0.05:  # the timestamps are coarser than the sample interval
        return float(steps[steps <= max(3 * np.quantile(steps, 0.999), 0)].mean())
    if jitter and ambiguous:  # a late sample cannot be told from a missing one
        return float(np.median(time[100:] - time[:-100]) / 100)
    for _ in range(2):
        typical = steps[steps < 1.65 * interval]
        if (typical < arrival_times.BURST_STEP * interval).any() and not jitter:
            typical = typical[np.abs(typical - interval) < 0.65 * interval]  # without late samples
        interval = float(typical.mean())
    return interval


def step_errors(time: Array, interval: float) -> Array:
    """Return how far each time step is from a whole number of intervals, shape (n - 1,)."""
    steps = np.diff(time)
    return np.asarray(np.abs(steps - np.maximum(np.rint(steps / interval), 1) * interval))


def _slots(time: Array, interval: float, half_width: int) -> Array:
    """Assign each sample to a slot, tracking the clock's phase so that jitter causes no slip."""
    ticks = (time - time[0]) / interval
    phase = np.unwrap(np.angle(moving_mean(np.exp(2j * np.pi * ticks), half_width))) / (2 * np.pi)
    slots = np.rint(ticks - phase)
    return np.asarray(slots - slots[0])


def _fit_line(
    time: Array, slots: Array, previous: float | None, interval: float
) -> tuple[float, float]:
    """Return the time of slot 0 and the interval of a least-squares line through the timestamps.

    The line is constrained to pass through the `previous` sample, unless a long gap follows that.
    """

    def through(slot: float, start: float) -> tuple[float, float]:
        offset = slots - slot
        step = float(offset @ (time - start) / (offset @ offset))
        return start - slot * step, step

    first, step = through(slots.mean(), time[0] + np.mean(time - time[0]))
    if previous is None or first - previous >= RESTART_GAP * time_scale(interval):
        return first, step
    return through(-max(round((first - previous) / interval), 1), previous)


def _fit_delayed(time: Array, interval: float, previous: float | None) -> Array | None:
    """Fit a uniform clock to the earliest of the arrival times, or return None if none fits."""
    latest, window = arrival_times.latest_sample_times(time, interval)
    rows = np.arange(len(time))
    lost = np.minimum.accumulate((_slots(latest, interval, 25) - rows)[::-1])[::-1]
    # No later sample bounds the delay of the last ones, which may be as long as a burst.
    in_bursts = np.count_nonzero(np.diff(time) < arrival_times.BURST_STEP * interval)
    if lost[-1] - lost[-window:][0] <= round(len(time) / (len(time) - in_bursts)):
        lost[-window:] = lost[-window:][0]
    slots = rows + lost - lost[0]
    prompt = (time - latest < interval / 2) & (np.diff(time, append=np.inf) > interval / 2)
    if np.count_nonzero(prompt) < 3:
        return None
    first, step = _fit_line(time[prompt], slots[prompt], previous, interval)
    fitted = np.asarray(first + step * slots)
    wander = moving_mean((time - fitted)[prompt], round(_WANDER_WINDOW * prompt.mean()) + 1)
    early = np.max(fitted - time) > _MAX_LEAD * interval
    return None if early or np.abs(wander).max() >= _MAX_WANDER * interval else fitted


def _fit_jittered(time: Array, interval: float, previous: float | None) -> Array | None:
    """Fit a uniform clock to timestamps with zero-mean errors, or return None if none fits."""
    for half_width in (25, 400, None):  # the last attempt assumes that no sample is missing
        rows = np.arange(len(time), dtype=float)
        slots = _slots(time, interval, half_width) if half_width else rows
        if (np.diff(slots) > 0).all():
            first, step = _fit_line(time, slots, previous, interval)
            fitted = np.asarray(first + step * slots)
            if np.abs(moving_mean(time - fitted, _WANDER_WINDOW)).max() < _MAX_WANDER * interval:
                return fitted
    return None


def has_variable_intervals(time: Array, increments: Array, interval: float) -> bool:
    """Tell whether the time steps truly vary: the (n, 3) velocity increments scale with them."""
    steps = np.diff(time)
    typical = steps < 1.65 * interval
    size, steps = np.linalg.norm(increments[1:], axis=1)[typical], steps[typical] / interval - 1
    return bool(steps @ (size / size.mean() - 1) > 0.5 * (steps @ steps) > 0)


def fit_sample_clock(
    time: Array, interval: float, previous: float | None, increments: Array | None
) -> ClockFit:
    """Fit a uniform sample clock to each stretch of timestamps between long gaps.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Non-decreasing timestamps in seconds.
    interval : float
        The nominal sample interval in seconds.
    previous : float or None
        The fitted time of the sample before these, with which the clock is continuous.
    increments : ndarray, shape (n, 3), or None
        The velocity increments, if the IMU outputs increments. They show whether irregular
        timestamps are the true sampling times.

    Returns
    -------
    ClockFit
    """
    steps, long_gap = np.diff(time), RESTART_GAP * time_scale(interval)
    if step_errors(time, interval)[steps < long_gap].max(initial=0.0) < EXACT:
        return ClockFit(time, True)
    if increments is not None and has_variable_intervals(time, increments, interval):
        return ClockFit(time, False)
    gaps = steps
    if steps.min() < arrival_times.BURST_STEP * interval:  # the wait for a burst is not a gap
        gaps = np.diff(arrival_times.latest_sample_times(time, interval)[0])
    order: tuple[Fault, ...] = ("jitter", "delay")
    order = order[::-1] if arrival_times.has_bursts(steps, interval) else order
    result, faults = time.copy(), list[Fault]()
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(gaps >= long_gap) + 1), len(time)]):
        if stop - start < 3:
            continue
        for fault in order:
            fit = _fit_jittered if fault == "jitter" else _fit_delayed
            fitted = fit(time[start:stop], interval, previous if start == 0 else None)
            if fitted is not None:
                result[start:stop] = fitted
                faults.append(fault)
                break
        else:
            return ClockFit(time, False, tuple(faults), slice(start, stop))
    return ClockFit(result, True, tuple(faults))


def static_rates(increments: Array, steps: Array, interval: float, uniform: bool) -> Array:
    """Convert the (n, 6) increments of a slow static log to rates.

    An error of 1 ppm in the interval is 1 mGal, and the few timestamps do not determine the clock
    that well. A `uniform` log therefore uses one interval throughout. Otherwise the first sample
    and each one after a gap have an unknown duration, and their rates are interpolated.
    """
    if uniform:
        return increments / interval
    rows, rates = np.arange(len(steps)), increments / steps[:, None]
    known = (rows > 0) & (steps < 1.5 * interval)
    return interpolate(rows, rows[known], rates[known]) if known.any() else rates
