"""Recover the steady clock of an IMU from stamps that jitter or were rounded.

It matters: an increment holds a whole interval of gravity, so a stamp that is 0.3 ms off acts as
a velocity error of 3 mm/s.
"""

import itertools

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.imu_files import Samples
from models.errors import InputError
from models.series import moving_mean
from models.types import Array

LOWEST_RATE, HIGHEST_RATE = 5.0, 4000.0
LOWEST_RATE_AT_REST = 0.1
_SLACK = 1.01  # a clock at the lowest rate may run a little slow
_EXACT = 2e-6  # s; stamps this good are kept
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
    if np.mean(steps == 0) > 0.05:  # the stamps are coarser than the samples
        interval = float(steps[steps <= max(3 * np.quantile(steps, 0.999), 0)].mean())
    elif jitter and blurred:  # a late row cannot be told from a missing one
        interval = float(np.median(samples.time[100:] - samples.time[:-100]) / 100)
    else:
        for _ in range(2):
            usual = steps[steps < 1.65 * interval]
            interval = float(usual.mean())
    if not 1 / HIGHEST_RATE <= interval <= _SLACK / lowest_rate:
        raise InputError(
            f"{samples.where(1)}: the stamps are {interval:.6g} s apart, but the rate must be from "
            f"{lowest_rate:g} to {HIGHEST_RATE:g} Hz: check that time is in seconds"
        )
    return interval


def _slots(time: Array, interval: float, reach: int) -> Array:
    """Number the ticks of the clock, following its phase so that jitter does not miscount them."""
    ticks = (time - time[0]) / interval
    phase = np.unwrap(np.angle(moving_mean(np.exp(2j * np.pi * ticks), reach))) / (2 * np.pi)
    slots = np.rint(ticks - phase)
    return np.asarray(slots - slots[0])


def _fit(time: Array, slots: Array, anchor: tuple[float, float] | None) -> Array:
    """Return a straight clock through the stamps, and through `anchor` (slot, time) if given."""
    origin, start = anchor or (slots.mean(), time[0] + np.mean(time - time[0]))
    offset = slots - origin
    return np.asarray(start + offset * (offset @ (time - start)) / (offset @ offset))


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
    breaks = [0, *(np.flatnonzero(steps >= pause) + 1), len(steady)]
    for start, stop in itertools.pairwise(breaks):
        time = samples.time[start:stop]
        if len(time) < 3:
            continue
        anchor = None
        if start == 0 and before is not None and time[0] - before < pause:
            anchor = (-max(round((time[0] - before) / interval), 1), before)
        for slots in (
            *(_slots(time, interval, reach) for reach in (25, 400)),
            np.arange(len(time), dtype=float),
        ):
            fitted = _fit(time, slots, anchor)
            wander = np.abs(moving_mean(time - fitted, 200)).max()
            if (np.diff(slots) > 0).all() and wander < 0.3 * interval:
                steady[start:stop] = fitted
                notes.add(f"{source}: its stamps jitter or are rounded; a steady clock was fitted")
                break
        else:
            if increments or (np.diff(time) <= 0).any():
                worst = start + 1 + np.argmax(error[start : stop - 1])
                raise InputError(
                    f"{samples.where(worst)}: the stamps around here fit no steady rate of "
                    f"{1 / interval:.6g} Hz: split the recording where its rate or clock changes"
                )
            notes.add(f"{source}: its stamps fit no steady rate and were taken as they are")
            return samples.time, False
    return steady, True
