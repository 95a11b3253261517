"""Put IMU rows in order, without the empty, stray and repeated ones."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.imu.files import Samples, join
from gravins.read.imu.stamps import LOWEST_RATE, stretch
from gravins.read.repair import timestamp_outliers
from ins.sensor.arrival_times import BUNCHED, MANY, have_slots, moved_on
from models.errors import InputError
from models.series import runs
from models.types import Array

SEGMENT = 600.0
"""Seconds of samples that are mended together: enough to fit their clock to microseconds."""

_HELD_BACK = 20.0  # s that wait for rows which come late
_FASTEST = 900.0  # beyond any vehicle's rate of turn, even in deg/s
_FROZEN = 12  # equal rows in a row
_LONGEST_BURST = 4000  # rows: a second at the highest rate
_MOST_ROWS = 2_000_000


def _rough_interval(time: Array) -> float:
    steps = np.abs(np.diff(time[:1000]))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else 0.0


def _usable(samples: Samples, scale: float, notes: Notes) -> Samples:
    if not np.isfinite(samples.values.sum() + samples.time.sum()):
        whole: Array = np.isfinite(samples.values).all(axis=1) & np.isfinite(samples.time)
        samples.note(notes, "rows with an empty or NaN cell were left out", np.flatnonzero(~whole))
        samples = samples[whole]
    if not samples.values[:, 5].all():
        blank = np.asarray(~samples.values[:, :6].any(axis=1))
        samples.note(notes, "rows of zeros were left out", np.flatnonzero(blank))
        samples = samples[~blank]
    return _without_frozen(_within_range(samples, notes), scale, notes) if len(samples) else samples


def _within_range(samples: Samples, notes: Notes) -> Samples:
    """Leave out fill values. Limits are relative, so that a wrong unit is still named as such."""
    limit = max(50 * float(np.median(np.abs(samples.values[::7, 3:6]).max(axis=1))), 1e-3)
    gyros, accelerometers = samples.values[:, :3], samples.values[:, 3:6]
    if (
        max(-gyros.min(), gyros.max()) < _FASTEST
        and max(-accelerometers.min(), accelerometers.max()) < limit
    ):
        return samples
    wild = (np.abs(gyros).max(axis=1) >= _FASTEST) | (np.abs(accelerometers).max(axis=1) >= limit)
    if wild.mean() > 0.02 + 1 / len(wild):
        return samples
    samples.note(notes, "rows with impossible readings were left out", np.flatnonzero(wild))
    return samples[~wild]


def _without_frozen(samples: Samples, scale: float, notes: Notes) -> Samples:
    """Leave out stretches in which a sensor that is otherwise lively repeats its last reading."""
    values = samples.values
    if np.count_nonzero(values[1:, 5] == values[:-1, 5]) < _FROZEN:
        return samples
    same = np.append(False, (values[1:, :6] == values[:-1, :6]).all(axis=1))
    frozen, lively = np.zeros(len(samples), bool), 1e-6 / scale  # longer means are quieter
    for start, stop in runs(same):
        if stop - start >= _FROZEN and start > _FROZEN and stop < len(same):
            before = np.abs(np.diff(values[start - _FROZEN : start, 3:6], axis=0)).max(axis=1)
            frozen[start:stop] = (
                before.min() > lively * np.abs(values[start, 3:6]).max() and same.mean() < 0.1
            )
    samples.note(notes, "rows with frozen readings were left out", np.flatnonzero(frozen))
    return samples[~frozen]


def _sorted(samples: Samples, held_back: float, notes: Notes) -> Samples:
    if (np.diff(samples.time) > 0).all():
        return samples
    stray = timestamp_outliers(samples.time, held_back)
    samples.note(notes, "rows with a stray stamp were left out", np.flatnonzero(stray))
    samples = samples[~stray]
    samples.note(
        notes, "rows out of order were sorted", np.flatnonzero(np.diff(samples.time) < 0) + 1
    )
    samples = samples[np.argsort(samples.time, kind="stable")]
    same = np.flatnonzero(np.diff(samples.time) == 0) + 1
    repeated = same[(samples.values[same] == samples.values[same - 1]).all(axis=1)]
    samples.note(notes, "repeated rows were left out", repeated)
    samples = samples[np.delete(np.arange(len(samples)), repeated)]
    return _with_slots(samples, notes) if len(repeated) < len(same) else samples


def _with_slots(samples: Samples, notes: Notes) -> Samples:
    """Of the rows that share a stamp and differ, keep those for which the clock has room."""
    time = moved_on(samples.time)
    moved = np.flatnonzero(time != samples.time)
    samples.note(notes, "rows with the stamp of the one before were moved on", moved)
    samples, shared = replace(samples, time=time), np.flatnonzero(np.diff(time) == 0) + 1
    if len(shared) > MANY * len(samples) + 2:  # the stamps are coarse, and the rows are real
        return samples
    extra = shared[~have_slots(time, shared)]
    samples.note(notes, "rows that share a stamp and have no free slot were left out", extra)
    return samples[np.delete(np.arange(len(samples)), extra)]


def _before_burst(time: Array, cut: int) -> int:
    """Move a cut back to the start of the burst that it would part."""
    steps = np.diff(time[max(cut - _LONGEST_BURST, 0) : cut + 1])
    apart = np.flatnonzero(steps >= BUNCHED * steps.mean()) if len(steps) else steps
    return cut - int(len(steps) - 1 - apart[-1]) if len(apart) else cut


def segments(
    blocks: Iterable[Samples], notes: Notes, lowest_rate: float = LOWEST_RATE
) -> Iterator[Samples]:
    """Yield usable rows in order of time, about `SEGMENT` seconds or more at once.

    For a slow log, every span of time is stretched.
    """
    waiting: list[Samples] = []
    released, scale = -np.inf, 1.0
    for block in itertools.chain(blocks, [None]):
        if block is not None:
            scale = max(scale, stretch(min(_rough_interval(block.time), 1 / lowest_rate)))
            if not len(block := _usable(block, scale, notes)):
                continue
            waiting.append(block)
            span = block.time[-1] - waiting[0].time[0]
            if span < (SEGMENT + _HELD_BACK) * scale and sum(map(len, waiting)) < _MOST_ROWS:
                continue
        if not waiting:
            return
        held_back = _HELD_BACK * scale
        samples = _sorted(join(waiting), held_back, notes)
        if samples.time[0] < released:
            raise InputError(
                f"{samples.where(0)}: time goes back to {samples.time[0]:.3f} s from beyond "
                f"{released:.3f} s: put the files in order, and leave out what is there twice"
            )
        cut = len(samples)
        if block is not None:
            cut = int(np.searchsorted(samples.time, samples.time[-2:][0] - held_back)) or cut // 2
            cut = _before_burst(samples.time, cut)
        waiting = [samples[cut:]] if cut < len(samples) else []
        if cut:
            released = samples.time[cut - 1]
            yield samples[:cut]
