"""Repair stray timestamps and steps of an IMU's clock, before its rows are sorted."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.imu.files import Samples, join
from ins.sensor.clock_jumps import CONTEXT, FAR, Jumps, end_of_strays, find_jumps, judge_jump
from models.types import Array
from models.units import HOUR

_LOOK_AHEAD = 60_000  # rows after a jump in which the clock may come back


def _restamp(rows: Samples, start: int, stop: int, interval: float, notes: Notes) -> None:
    """Give stray rows the free slots between their neighbours, or NaN if those do not match."""
    before, after, count = rows.time[start - 1], rows.time[stop], stop - start
    fits = abs(after - before - (count + 1) * interval) < interval / 2
    rows.time[start:stop] = np.linspace(before, after, count + 2)[1:-1] if fits else np.nan
    repair = "put back between their neighbours" if fits else "left out"
    rows.note(notes, f"rows with an outlying timestamp were {repair}", np.arange(start, stop))


def _repair(rows: Samples, jumps: Jumps, part: slice, excluded: Array, notes: Notes) -> float:
    """Repair the jumps in a `part` of the rows in place, and return the later rows' shift."""
    time, readings, shift, done = rows.time, rows.values[:, :6], 0.0, part.start
    far = jumps.rows[np.abs(time[jumps.rows] - time[jumps.rows - 1]) > FAR]
    for row in np.union1d(jumps.suspects, far).tolist():
        if not done <= row < part.stop:
            continue
        if ((time[row - 1] < excluded[:, 0] + shift) & (excluded[:, 1] + shift < time[row])).any():
            continue
        if end := end_of_strays(time, readings, jumps, row):
            _restamp(rows, row, end, jumps.interval, notes)
            done = end + 1
            continue
        cause, size = judge_jump(time, readings, jumps, row)
        if cause == "gap or step":
            fault = "gaps that were taken for missing samples may instead be steps of the clock"
            rows.note(notes, fault, np.array([row]))
        elif cause == "step":
            # A clock that is set by hours soon after the start had no time reference until then.
            at_start = abs(size) > HOUR and part.start == 0 and 2 * row < len(time)
            if at_start:
                time[:row] += size
            else:
                time[row:] -= size
                shift -= size
            notes.add(
                f"{rows.where(row)}: the IMU's clock steps by {size:+.6g} s at {time[row]:.1f} s, "
                f"and no sample is missing. The {'earlier' if at_start else 'later'} timestamps "
                "were shifted to remove the step; if they were right, set imu.time_offset_s"
            )
    return shift


def without_jumps(blocks: Iterable[Samples], excluded: Array, notes: Notes) -> Iterator[Samples]:
    """Put stray timestamps back, and remove steps of the clock.

    Parameters
    ----------
    blocks : iterable of Samples
        Valid rows in the order of the files.
    excluded : ndarray, shape (m, 2)
        Spans of timestamps whose rows were left out on purpose, in seconds.
    notes : Notes
        Receives a warning for each repair.

    Yields
    ------
    Samples
        The rows in the same order. Gaps, repeated rows and rows out of order remain.
    """
    past: list[Samples] = []  # the last rows that were yielded
    pending: list[Samples] = []
    shift, waiting_for = 0.0, _LOOK_AHEAD
    for block in itertools.chain(blocks, [None]):
        if block is not None:
            pending.append(replace(block, time=block.time + shift) if shift else block)
        if not pending or (block is not None and sum(map(len, past + pending)) < waiting_for):
            continue
        start, time = sum(map(len, past)), np.concatenate([part.time for part in past + pending])
        ready, pending, waiting_for = pending, [], 0
        if jumps := find_jumps(time):
            stop = len(time) - _LOOK_AHEAD * (block is not None)
            if stop <= start:
                pending, waiting_for = ready, start + 2 * _LOOK_AHEAD
                continue
            rows = join(past + ready)
            shift += _repair(rows, jumps, slice(start, stop), excluded + shift, notes)
            timed = np.isfinite(rows.time)
            ready, pending = (
                [rows[part][timed[part]]] * bool(timed[part].any())
                for part in (slice(start, stop), slice(stop, None))
            )
        past = [join(past + [part[-CONTEXT:] for part in ready])[-CONTEXT:]]
        yield from ready
