"""Take a logger's jitter out of a meter's stamps: 10 ms of it in a swell are tens of mGal."""

from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.gravimeters.readings import Readings
from models.series import moving_mean, typical_interval
from models.types import Array

_JITTER_HALF = 100  # rows over which jitter averages out
_CATCH_UP = 20  # rows among which one is stamped without delay
_EXACT = 2e-5  # s; in a heavy swell, jitter of this size is 0.1 mGal
_NOTICEABLE = 2e-3  # s; less is mere rounding


def _interval(time: Array) -> float:
    """Return the typical interval, over several rows unless lost rows would lengthen it."""
    single = typical_interval(time)
    several = np.median(time[10:] - time[:-10]) / 10 if len(time) > 10 else single
    return float(several) if abs(several / single - 1) < 0.05 else single


def _gaps(time: Array, interval: float) -> list[int]:
    """Return the rows that follow lost ones. After a stamp that is only late, others catch up."""
    delay, gaps = time - interval * np.arange(len(time)), [0]
    for row in np.flatnonzero(np.diff(time) > 1.5 * interval) + 1:
        before = delay[max(row - _CATCH_UP, gaps[-1]) : row].min()
        if delay[row : row + _CATCH_UP].min() - before > interval / 2:
            gaps.append(int(row))
    return gaps[1:]


def _even(time: Array, interval: float) -> Array:
    pieces = np.split(time, _gaps(time, interval))
    for i, piece in enumerate(pieces):
        if len(piece) > 2:
            count = np.arange(len(piece))
            line = piece[0] + np.polyval(np.polyfit(count, piece - piece[0], 1), count)
            pieces[i] = line + moving_mean(moving_mean(piece - line, _JITTER_HALF), _JITTER_HALF)
    return np.concatenate(pieces)


def steadied(readings: Readings, notes: Notes) -> Readings:
    """Put stamps on the instrument's steady clock, if they are a logger's or scatter about one."""
    time = readings.time
    if len(time) < 3 or "elapsed_s" in readings.channels:
        return readings
    interval = _interval(time)
    if readings.logged:
        return replace(readings, time=_even(time, interval))
    excess = np.diff(time) - interval
    if not ((excess[:-1] > _EXACT) & (excess[1:] < -_EXACT)).any():  # no stamp is late
        return readings
    even = _even(time, interval)
    moved = np.abs(even - time)
    if np.quantile(moved, 0.999) > interval or (np.diff(even) <= 0).any():
        notes.add(f"{readings.source}: its stamps fit no steady rate and were taken as they are")
        return readings
    if moved.max() > _NOTICEABLE:
        notes.add(f"{readings.source}: its stamps jitter or are rounded; a steady clock was fitted")
    return replace(readings, time=even)
