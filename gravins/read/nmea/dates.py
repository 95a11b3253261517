"""Date the times of day in an NMEA log, from the receiver, the logger or the job."""

import datetime
from pathlib import Path

import numpy as np

from gravins.notes import Notes
from gravins.read.time.counts import ROLLOVER
from gravins.read.time.dates import date_of, day_of
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

_SAME_CAMPAIGN = 26 * WEEK  # the job's week may be this far from its data
_MAX_LOGGER_OFFSET = 30.0  # s; beyond this, the logger is on local time or was set by hand


def _nearest(rows: Array, line: Array, second: Array) -> Array:
    """Return for each line the row before or after it, whichever is nearer in time of day."""
    after = np.searchsorted(rows[:, 0], line)
    both = np.clip([after - 1, after], 0, len(rows) - 1)
    apart = np.nan_to_num(np.abs((rows[both, 1] - second + DAY / 2) % DAY - DAY / 2), nan=DAY)
    return np.asarray(np.where(apart[1] < apart[0], both[1], both[0]))


def _days_from(references: Array, line: Array, second: Array) -> Array:
    """Return the days implied by `references`: line numbers and seconds since the GPS epoch."""
    return np.asarray(np.round((references[_nearest(references, line, second), 1] - second) / DAY))


def _rollover_days(path: Path, receiver: float, others: dict[str, float], notes: Notes) -> float:
    """Return the days to add to the dates of a receiver that missed a GPS week rollover."""
    for name, time in others.items():
        cycles = round((time - receiver) / ROLLOVER)
        if cycles > 0 and abs(time - receiver - cycles * ROLLOVER) < _SAME_CAMPAIGN:
            notes.add(
                f"{path}: the receiver's date, {date_of(receiver / DAY)}, is {1024 * cycles} weeks "
                f"before {name}, as after a rollover of the GPS week. That was corrected"
            )
            return cycles * ROLLOVER / DAY
    return 0.0


def resolve_days(
    path: Path,
    epochs: Array,
    valid: Array,
    *,
    dated: Array,
    logged: Array,
    date: datetime.date | None,
    week: int | None,
    notes: Notes,
) -> Array:
    """Find the date of each epoch of a log, and warn where the sources of the date disagree.

    Parameters
    ----------
    path : Path
        The log, for messages.
    epochs : ndarray, shape (n, 2)
        Line number and UTC seconds of the day.
    valid : ndarray of bool, shape (n,)
        The epochs at which the receiver's time can be trusted. At least one is true.
    dated, logged : ndarray, shape (m, 2)
        Line number and UTC seconds since the GPS epoch, from the receiver (RMC or ZDA) and from
        the logger. The receiver is preferred.
    date : datetime.date or None
        The date of the first epoch, used if the log has none.
    week : int or None
        The job's GPS week, which reveals a missed week rollover.
    notes : Notes
        Receives the warnings.

    Returns
    -------
    ndarray, shape (n,)
        Days since the GPS epoch, or NaN where an epoch is not valid.
    """
    line, second = epochs.T
    if len(dated):  # without a fix, a receiver reports the date that it started up with
        dated = dated[valid[_nearest(epochs, *dated.T)]]
    first, others = int(np.argmax(valid)), {}
    if len(logged):
        others["the logger's"] = logged[0, 1]
    if date:
        others["the given date"] = day_of(date) * DAY + second[first]
    if len(dated):
        day = _days_from(dated, line, second)
        job_week = {"the job's week": week * WEEK} if week else {}
        day += _rollover_days(path, day[first] * DAY + second[first], others | job_week, notes)
    elif len(logged):
        day = _days_from(logged, line, second)
    elif date:
        day = np.zeros(len(line)) + others["the given date"] // DAY
        day[valid] -= np.cumsum(np.round(np.diff(second[valid], prepend=second[first]) / DAY))
    else:
        raise InputError(f"{path}: has no RMC or ZDA sentence to tell the date: give the date")
    start = day[first] * DAY + second[first]
    if len(logged) and abs(offset := logged[0, 1] - start) > _MAX_LOGGER_OFFSET:
        notes.add(
            f"{path}: the logger's clock is {offset:+.0f} s from the receiver's time, which "
            "was used. Other files from this logger will be off by as much"
        )
    if date and abs(others["the given date"] - start) > DAY / 2:
        notes.add(f"{path}: starts on {date_of(start / DAY)}; the date {date} was not used")
    return np.where(valid, day, np.nan)
