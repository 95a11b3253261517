"""Recover the steady clock of an IMU from stamps that jitter or were rounded.

It matters: an increment holds a whole interval of gravity, so a stamp that is 0.3 ms off acts as
a velocity error of 3 mm/s.
"""

import itertools

import numpy as np

from gravins.notes import Notes
from gravins.read.imu.files import Samples
from gravins.read.time.counts import unit_advice
from ins.sensor import arrival_times as arrival
from models.errors import InputError
from models.series import moving_mean
from models.types import Array

LOWEST_RATE, HIGHEST_RATE = 5.0, 4000.0
LOWEST_RATE_AT_REST = 0.1
_SLACK = 1.01  # a clock at the lowest rate may run a little slow
_EXACT = 2e-6  # s; stamps this good are kept
_WANDER = 0.3  # of an interval; stamps that stray further for long are of no steady clock
_EARLIEST = 1.5  # intervals; a stamp on arrival may be a tick old, but a faster rate runs ahead
_WANDER_ROWS = 200  # over which jitter averages out
_BREAK = 1.0  # s; after a longer gap the clock may have started anew


def is_slow(interval: float) -> bool:
    """Tell whether a log is too slow to navigate with, and so was taken as one at rest."""
    return interval > _SLACK / LOWEST_RATE


def stretch(interval: float) -> float:
    """Return the factor by which a span of time must grow to hold as many rows as at 5 Hz."""
    return interval * LOWEST_RATE if is_slow(interval) else 1.0


def nominal_interval(samples: Samples, lowest_rate: float = LOWEST_RATE) -> float:
    """Return the usual interval, whatever rows are missing."""
    steps = np.diff(samples.time)
    if len(steps) < 2:
        raise InputError(f"{samples.tables[0].source}: has fewer than three usable rows")
    interval = float(np.median(steps))
    jitter = np.median(np.abs(steps - interval)) > 0.05 * interval and len(steps) > 200
    blurred = np.mean(np.abs(steps - 1.5 * interval) < 0.15 * interval) > 0.001
    if on_arrival := arrival.burst_interval(samples.time) or arrival.timer_interval(samples.time):
        interval = on_arrival
    elif np.mean(steps == 0) > 0.05:  # the stamps are coarser than the samples
        interval = float(steps[steps <= max(3 * np.quantile(steps, 0.999), 0)].mean())
    elif jitter and blurred:  # a late row cannot be told from a missing one
        interval = float(np.median(samples.time[100:] - samples.time[:-100]) / 100)
    else:
        for _ in range(2):
            usual = steps[steps < 1.65 * interval]
            if (usual < arrival.BUNCHED * interval).any() and not jitter:  # late rows catch up
                usual = usual[np.abs(usual - interval) < 0.65 * interval]
            interval = float(usual.mean())
    if not 1 / HIGHEST_RATE <= interval <= _SLACK / lowest_rate:
        raise InputError(
            f"{samples.where(1)}: the stamps are {interval:.6g} s apart, but the rate must be from "
            f"{lowest_rate:g} to {HIGHEST_RATE:g} Hz: {unit_advice(samples.time[0])}"
        )
    return interval


def _slots(time: Array, interval: float, reach: int) -> Array:
    """Number the ticks of the clock, following its phase so that jitter does not miscount them."""
    ticks = (time - time[0]) / interval
    phase = np.unwrap(np.angle(moving_mean(np.exp(2j * np.pi * ticks), reach))) / (2 * np.pi)
    slots = np.rint(ticks - phase)
    return np.asarray(slots - slots[0])


def _fit(time: Array, slots: Array, before: float | None, interval: float) -> tuple[float, float]:
    """Return the time of slot 0 and the step of a straight clock through the stamps.

    It runs through the sample `before` them too, unless a break lies between.
    """

    def through(slot: float, start: float) -> tuple[float, float]:
        offset = slots - slot
        step = float(offset @ (time - start) / (offset @ offset))
        return start - slot * step, step

    first, step = through(slots.mean(), time[0] + np.mean(time - time[0]))
    if before is None or first - before >= _BREAK * stretch(interval):
        return first, step
    return through(-max(round((first - before) / interval), 1), before)


def _late_clock(time: Array, interval: float, before: float | None) -> Array | None:
    """Return the clock of samples that were stamped on arrival, if they fit one."""
    latest, reach = arrival.on_time(time, interval)
    rows = np.arange(len(time))
    lost = np.minimum.accumulate((_slots(latest, interval, 25) - rows)[::-1])[::-1]
    # The last rows have none after them to show a delay, which may be as long as a burst.
    bunched = np.count_nonzero(np.diff(time) < arrival.BUNCHED * interval)
    if lost[-1] - lost[-reach:][0] <= round(len(time) / (len(time) - bunched)):
        lost[-reach:] = lost[-reach:][0]
    slots = rows + lost - lost[0]
    prompt = (time - latest < interval / 2) & (np.diff(time, append=np.inf) > interval / 2)
    if np.count_nonzero(prompt) < 3:
        return None
    first, step = _fit(time[prompt], slots[prompt], before, interval)
    fitted = np.asarray(first + step * slots)
    wander = moving_mean((time - fitted)[prompt], round(_WANDER_ROWS * prompt.mean()) + 1)
    early = np.max(fitted - time) > _EARLIEST * interval
    return None if early or np.abs(wander).max() >= _WANDER * interval else fitted


def _jittering_clock(time: Array, interval: float, before: float | None) -> Array | None:
    """Return the clock of stamps that err to both sides, if they fit one."""
    for reach in (25, 400, None):  # of the rows that show the phase; at last, no row is missing
        slots = _slots(time, interval, reach) if reach else np.arange(len(time), dtype=float)
        if (np.diff(slots) > 0).all():
            first, step = _fit(time, slots, before, interval)
            fitted = np.asarray(first + step * slots)
            if np.abs(moving_mean(time - fitted, _WANDER_ROWS)).max() < _WANDER * interval:
                return fitted
    return None


def follow_the_stamps(steps: Array, values: Array, interval: float) -> bool:
    """Tell whether velocity increments grow with the intervals, which are then real."""
    usual = steps < 1.65 * interval
    size, steps = np.linalg.norm(values[1:, 3:6], axis=1)[usual], steps[usual] / interval - 1
    return bool(steps @ (size / size.mean() - 1) > 0.5 * (steps @ steps) > 0)


def steady_stamps(
    samples: Samples, interval: float, before: float | None, increments: bool, notes: Notes
) -> tuple[Array, bool]:
    """Return the stamps to use, and whether their intervals are even.

    `before` is the stamp that was used for the sample before these.
    """
    steps, pause = np.diff(samples.time), _BREAK * stretch(interval)
    error = np.abs(steps - np.maximum(np.rint(steps / interval), 1) * interval)
    if error[steps < pause].max(initial=0.0) < _EXACT:
        return samples.time, True
    if increments and follow_the_stamps(steps, samples.values, interval):
        return samples.time, False
    source, steady = samples.tables[samples.origin[0, 0]].source, samples.time.copy()
    bunched = steps.min() < arrival.BUNCHED * interval
    # The wait for a burst is no break, for its rows fill the time.
    waits = np.diff(arrival.on_time(samples.time, interval)[0]) if bunched else steps
    breaks = [0, *(np.flatnonzero(waits >= pause) + 1), len(steady)]
    clocks = [
        (_jittering_clock, "its stamps jitter or are rounded"),
        (_late_clock, "its samples were stamped on arrival, late or in bursts"),
    ]
    if together := arrival.come_together(steps, interval):
        clocks.reverse()
    for start, stop in itertools.pairwise(breaks):
        time = samples.time[start:stop]
        if len(time) < 3:
            continue
        for clock, fault in clocks:
            if (fitted := clock(time, interval, before if start == 0 else None)) is not None:
                steady[start:stop] = fitted
                notes.add(f"{source}: {fault}; a steady clock was fitted")
                break
        else:
            if increments or (np.diff(time) <= 0).any() or arrival.burst_interval(time):
                worst = start + 1 + np.argmax(error[start : stop - 1])
                raise InputError(
                    f"{samples.where(worst)}: the stamps around here "
                    f"{'come in bursts and ' * together}fit no steady rate of "
                    f"{1 / interval:.6g} Hz: split the recording where its rate or clock changes"
                )
            notes.add(f"{source}: its stamps fit no steady rate and were taken as they are")
            return samples.time, False
    return steady, True
