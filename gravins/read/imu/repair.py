"""From raw IMU rows to the unbroken increments that the engine takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gravins.job.keys import Imu
from gravins.notes import Notes
from gravins.read.imu.files import Samples
from gravins.read.imu.order import segments
from gravins.read.imu.stamps import (
    LOWEST_RATE,
    is_slow,
    nominal_interval,
    steady_stamps,
    stretch,
)
from ins.sensor.gap_filling import fill
from models.errors import InputError
from models.series import interpolate
from models.types import Array

LONGEST_GAP = 120.0
_CONTEXT = 2000  # samples carried over to fill a hole at the start of a segment
_STAMP_TO_END = {"start": 1.0, "middle": 0.5, "end": 0.0}


@dataclass(frozen=True)
class Stream:
    """Unbroken samples: their end stamps, and mean rates as in `Samples.values`.

    `measured` is false for those that were filled in.
    """

    time: Array
    rates: Array
    measured: Array
    fill_variance: Array | None
    interval: float
    done: float


def _check_gaps(samples: Samples, steps: Array, counts: Array, interval: float) -> None:
    if steps.max() > (longest := LONGEST_GAP * stretch(interval)):
        raise InputError(
            f"{samples.where(np.argmax(steps))}: {steps.max():.1f} s of samples are missing before "
            f"this row. Gaps over {longest:.0f} s cannot be bridged: process each part on its own"
        )
    window = min(len(counts), 2000)
    holes = np.convolve(counts > 1, np.ones(window), "valid") if np.sum(counts > 1) > 50 else [0]
    if max(holes) > 0.3 * window:
        raise InputError(
            f"{samples.where(np.argmax(holes) + window // 2)}: the rate around here is well below "
            f"the {1 / interval:.6g} Hz of the first rows: split the recording where it changes"
        )


def _slow_rates(increments: Array, steps: Array, interval: float, even: bool) -> Array:
    """Return the rates of a slow log at rest, where a millionth of an interval is 1 mGal.

    Its few stamps do not tell a steady clock that well, so one interval serves throughout. With
    uneven ones, the first row and each after a gap began at an unknown time, and are interpolated.
    """
    if even:
        return increments / interval
    rows, rates = np.arange(len(steps)), increments / steps[:, None]
    known = (rows > 0) & (steps < 1.5 * interval)
    return interpolate(rows, rows[known], rates[known]) if known.any() else rates


def repair_samples(
    blocks: Iterable[Samples], imu: Imu, notes: Notes, lowest_rate: float = LOWEST_RATE
) -> Iterator[Stream]:
    """Sort the rows, steady their stamps and fill their holes, noting each repair."""
    interval, before, context = 0.0, None, np.empty((0, 0))
    for samples in segments(blocks, notes, lowest_rate):
        if before is None:
            interval, context = nominal_interval(samples, lowest_rate), samples.values[:0]
        time, even = steady_stamps(samples, interval, before, imu.kind == "increments", notes)
        steps = np.diff(time, prepend=time[0] - interval if before is None else before)
        counts = np.maximum(np.rint(steps / interval - (0.0 if even else 0.4)), 1).astype(np.int64)
        duration, rates, fill_variance = steps / counts, samples.values, None
        measured = np.ones(len(time), bool)
        if imu.kind == "increments" and is_slow(interval):
            rates[:, :6] = _slow_rates(rates[:, :6], steps, interval, even)
        elif imu.kind == "increments":
            # Seconds since 1980 hold an interval to a few digits only, which must not scale a rate.
            rounded = np.abs(duration - interval) < 2 * np.spacing(time[-1])
            rates[:, :6] /= np.where(rounded, interval, duration)[:, None]
        if counts.max() > 1:
            _check_gaps(samples, steps, counts, interval)
            after = np.flatnonzero(counts > 1)
            samples.note(notes, "missing samples were filled in", after, counts[after] - 1)
            for row in after[steps[after] > (10 * interval if is_slow(interval) else 0.5)]:
                notes.add(
                    f"{samples.where(row)}: a gap of {steps[row]:.1f} s before it was bridged"
                )
            present = np.cumsum(counts) - 1
            to_go = np.repeat(present, counts) - np.arange(present[-1] + 1)
            time = np.repeat(time, counts) - to_go * np.repeat(duration, counts)
            rates = np.vstack([context, np.repeat(rates, counts, axis=0)])
            measured = to_go == 0
            missing = np.concatenate([np.zeros(len(context), bool), ~measured])
            fill_variance = fill(rates, missing, interval)[len(context) :]
            rates = rates[len(context) :]
        before, context = float(time[-1]), rates[-_CONTEXT:].copy()
        ends = time + _STAMP_TO_END[imu.stamp] * interval
        yield Stream(ends, rates, measured, fill_variance, interval, samples.done)
