"""Sort IMU rows by time, and leave out the incomplete, invalid and repeated ones."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.imu.files import Samples, join
from gravins.read.imu.jumps import without_jumps
from ins.sensor import arrival_times, screening
from ins.sensor.autoregression import ORDER
from ins.sensor.clock_jumps import FAR
from ins.sensor.sample_clock import LOWEST_RATE, time_scale
from models.errors import InputError
from models.types import Array

SEGMENT = 600.0
"""Seconds of samples that are repaired together: enough to fit their clock to microseconds."""

_LONGEST_BURST = 4000  # rows: one second at the highest rate
_MAX_ROWS = 2_000_000  # in a segment, which bounds the memory used
NO_SPANS = np.empty((0, 2))


def _rough_interval(time: Array) -> float:
    """Return the median time step of the first rows, which may be unsorted or NaN."""
    steps = np.abs(np.diff(time[:1000]))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else 0.0


def _leave_out(samples: Samples, mask: Array, what: str, notes: Notes) -> Samples:
    """Remove the rows of `mask`, with a note that describes them as `what`."""
    if not mask.any():
        return samples
    samples.note(notes, f"{what} were left out", np.flatnonzero(mask))
    return samples[~mask]


def _time_scale(samples: Samples, lowest_rate: float) -> float:
    """Return the factor by which durations grow for a slow log."""
    return time_scale(min(_rough_interval(samples.time), 1 / lowest_rate))


def _valid(samples: Samples, lowest_rate: float, notes: Notes) -> Samples:
    """Leave out rows that are incomplete, all zero, impossibly large or frozen."""
    scale = _time_scale(samples, lowest_rate)
    if not np.isfinite(samples.values.sum() + samples.time.sum()):
        complete: Array = np.isfinite(samples.values).all(axis=1) & np.isfinite(samples.time)
        samples = _leave_out(samples, ~complete, "rows with an empty or NaN cell", notes)
    if not samples.values[:, 5].all():
        zero = np.asarray(~samples.values[:, :6].any(axis=1))
        samples = _leave_out(samples, zero, "rows of zeros", notes)
    if not len(samples):
        return samples
    impossible = screening.impossible_readings(samples.values[:, :3], samples.values[:, 3:6])
    samples = _leave_out(samples, impossible, "rows with impossible readings", notes)
    frozen = screening.frozen_readings(samples.values[:, :6], scale)
    return _leave_out(samples, frozen, "rows with frozen readings", notes)


def _sorted(samples: Samples, notes: Notes) -> Samples:
    """Sort the rows, and leave out those that were logged twice."""
    if (np.diff(samples.time) > 0).all():
        return samples
    samples.note(
        notes, "rows out of order were sorted", np.flatnonzero(np.diff(samples.time) < 0) + 1
    )
    samples = samples[np.argsort(samples.time, kind="stable")]
    same = np.flatnonzero(np.diff(samples.time) == 0) + 1
    repeated = same[(samples.values[same] == samples.values[same - 1]).all(axis=1)]
    samples.note(notes, "repeated rows were left out", repeated)
    samples = samples[np.delete(np.arange(len(samples)), repeated)]
    return _resolve_duplicates(samples, notes) if len(repeated) < len(same) else samples


def _resolve_duplicates(samples: Samples, notes: Notes) -> Samples:
    """Of different rows with the same timestamp, keep those that fit a free slot of the clock."""
    time = arrival_times.advance_stalled(samples.time)
    moved = np.flatnonzero(time != samples.time)
    samples.note(notes, "rows that repeat the previous timestamp were moved to free slots", moved)
    samples, shared = replace(samples, time=time), np.flatnonzero(np.diff(time) == 0) + 1
    if len(shared) > arrival_times.RARE * len(samples) + 2:  # the timestamps are merely coarse
        return samples
    extra = shared[~arrival_times.have_free_slots(time, shared)]
    samples.note(notes, "rows that share a timestamp and have no free slot were left out", extra)
    return samples[np.delete(np.arange(len(samples)), extra)]


def _clear_of_faults(samples: Samples, cut: int) -> int:
    """Move a cut back from gaps and repeated values, whose repair needs samples on both sides."""
    low = max(cut - _LONGEST_BURST, 0)
    near = samples[low : cut + ORDER]
    steps = np.diff(near.time)
    if len(steps) <= 2 * ORDER:
        return cut
    faults = (steps > 1.5 * np.median(steps)) | (np.diff(near.values[:, :6], axis=0) == 0).any(1)
    clear = np.flatnonzero(np.convolve(faults, np.ones(2 * ORDER), "valid") == 0)
    return low + int(clear[-1]) + ORDER + 1 if len(clear) else cut


def segments(
    blocks: Iterable[Samples],
    notes: Notes,
    lowest_rate: float = LOWEST_RATE,
    excluded: Array = NO_SPANS,
) -> Iterator[Samples]:
    """Regroup blocks of raw rows into sorted segments of valid rows.

    Parameters
    ----------
    blocks : iterable of Samples
        Rows in the order of the files.
    notes : Notes
        Receives a warning for each repair.
    lowest_rate : float
        The lowest rate that is accepted, in Hz. Below 5 Hz, all durations grow with the interval.
    excluded : ndarray, shape (m, 2)
        Spans of timestamps whose rows were left out on purpose, in seconds.

    Yields
    ------
    Samples
        Rows with non-decreasing times, covering about `SEGMENT` seconds or more.
    """
    buffer: list[Samples] = []
    released, scale = -np.inf, 1.0
    valid = filter(len, (_valid(block, lowest_rate, notes) for block in blocks))
    for block in itertools.chain(without_jumps(valid, excluded, notes), [None]):
        if block is not None:
            scale = max(scale, _time_scale(block, lowest_rate))
            buffer.append(block)
            span = block.time[-1] - buffer[0].time[0]
            if span < (SEGMENT + FAR) * scale and sum(map(len, buffer)) < _MAX_ROWS:
                continue
        if not buffer:
            return
        reserve = FAR * scale
        samples = _sorted(join(buffer), notes)
        if samples.time[0] < released:
            raise InputError(
                f"{samples.where(0)}: time goes back to {samples.time[0]:.3f} s from beyond "
                f"{released:.3f} s: put the files in order, and remove duplicated data"
            )
        cut = len(samples)
        if block is not None:
            cut = int(np.searchsorted(samples.time, samples.time[-2:][0] - reserve)) or cut // 2
            cut = _clear_of_faults(samples, cut)
            cut = arrival_times.start_of_burst(samples.time, cut, _LONGEST_BURST)
        buffer = [samples[cut:]] if cut < len(samples) else []
        if cut:
            released = samples.time[cut - 1]
            yield samples[:cut]
