"""From raw IMU rows to the unbroken increments that the engine takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gravins.formats.imu import Samples
from gravins.job import Imu
from gravins.notes import Notes
from gravins.repair.holes import fill
from gravins.repair.order import segments
from gravins.repair.stamps import nominal_interval, steady_stamps
from models.errors import InputError
from models.types import Array

LONGEST_GAP = 120.0
_CONTEXT = 2000  # samples carried over to fill a hole at the start of a segment
_STAMP_TO_END = {"start": 1.0, "middle": 0.5, "end": 0.0}


@dataclass(frozen=True)
class Stream:
    """Unbroken samples: their end stamps, and mean rates as in `Samples.values`."""

    time: Array
    rates: Array
    doubt: Array | None
    interval: float
    done: float


def _check_gaps(samples: Samples, steps: Array, counts: Array, interval: float) -> None:
    if steps.max() > LONGEST_GAP:
        raise InputError(
            f"{samples.where(np.argmax(steps))}: {steps.max():.1f} s of samples are missing before "
            f"this row. Gaps over {LONGEST_GAP:g} s cannot be bridged: process each part on its own"
        )
    window = min(len(counts), 2000)
    holes = np.convolve(counts > 1, np.ones(window), "valid") if np.sum(counts > 1) > 50 else [0]
    if max(holes) > 0.3 * window:
        raise InputError(
            f"{samples.where(np.argmax(holes) + window // 2)}: the rate around here is well below "
            f"the {1 / interval:.6g} Hz of the first rows: split the recording where it changes"
        )


def mend(blocks: Iterable[Samples], imu: Imu, notes: Notes) -> Iterator[Stream]:
    """Sort the rows, steady their stamps and fill their holes, noting each repair."""
    interval, before, context = 0.0, None, np.empty((0, 0))
    for samples in segments(blocks, notes):
        if before is None:
            interval, context = nominal_interval(samples), samples.values[:0]
        time, even = steady_stamps(samples, interval, before, imu.kind == "increments", notes)
        steps = np.diff(time, prepend=time[0] - interval if before is None else before)
        counts = np.maximum(np.rint(steps / interval - (0.0 if even else 0.4)), 1).astype(np.int64)
        duration, rates, doubt = steps / counts, samples.values, None
        if imu.kind == "increments":
            rates[:, :6] /= duration[:, None]
        if counts.max() > 1:
            _check_gaps(samples, steps, counts, interval)
            after = np.flatnonzero(counts > 1)
            samples.note(notes, "missing samples were filled in", after, counts[after] - 1)
            for row in after[steps[after] > 0.5]:
                notes.add(
                    f"{samples.where(row)}: a gap of {steps[row]:.1f} s before it was bridged"
                )
            present = np.cumsum(counts) - 1
            to_go = np.repeat(present, counts) - np.arange(present[-1] + 1)
            time = np.repeat(time, counts) - to_go * np.repeat(duration, counts)
            rates = np.vstack([context, np.repeat(rates, counts, axis=0)])
            missing = np.concatenate([np.zeros(len(context), bool), to_go > 0])
            doubt, rates = fill(rates, missing, interval)[len(context) :], rates[len(context) :]
        before, context = float(time[-1]), rates[-_CONTEXT:].copy()
        yield Stream(
            time + _STAMP_TO_END[imu.stamp] * interval, rates, doubt, interval, samples.done
        )
