"""The dates of an NMEA log's fixes: from the receiver, the logger or the job, which must agree."""

import numpy as np

from gravins.read.gnss.positions.fixes import Request, day_number
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

_ROLLOVER = 1024 * WEEK  # after which the broadcast week number starts again
_SAME_CAMPAIGN = 26 * WEEK  # the job's week may lie so far from its data
_LOGGER_LAG = 30.0  # s; more is a clock on local time or set by hand


def _nearest(rows: Array, line: Array, second: Array) -> Array:
    """Return for each line the row before or after it whose time of day is nearer."""
    after = np.searchsorted(rows[:, 0], line)
    both = np.clip([after - 1, after], 0, len(rows) - 1)
    apart = np.nan_to_num(np.abs((rows[both, 1] - second + DAY / 2) % DAY - DAY / 2), nan=DAY)
    return np.asarray(np.where(apart[1] < apart[0], both[1], both[0]))


def _days_from(anchors: Array, line: Array, second: Array) -> Array:
    """`anchors` are rows of a line number and of seconds since the start of GPS time."""
    return np.asarray(np.round((anchors[_nearest(anchors, line, second), 1] - second) / DAY))


def _date(time: float) -> str:
    return str(gpstime.GPS_EPOCH.astype("datetime64[D]") + int(time // DAY))


def _rollovers(request: Request, receiver: float, others: dict[str, float]) -> float:
    """Return the days that an old receiver's dates lack, and name any other conflict."""
    for name, time in others.items():
        cycles = round((time - receiver) / _ROLLOVER)
        if cycles > 0 and abs(time - receiver - cycles * _ROLLOVER) < _SAME_CAMPAIGN:
            request.notes.add(
                f"{request.path}: the receiver's date, {_date(receiver)}, is {1024 * cycles} weeks "
                f"before {name}, as after a rollover of the GPS week. That was corrected"
            )
            return cycles * _ROLLOVER / DAY
    return 0.0


def days_of_fixes(
    request: Request, line: Array, second: Array, valid: Array, dated: Array, logged: Array
) -> Array:
    """Return each `valid` fix's days since the start of GPS time, and NaN for the others.

    `dated` and `logged` are the receiver's and the logger's rows of line and time.
    """
    if len(dated):  # without a fix, a receiver tells the date that it woke up with
        dated = dated[valid[_nearest(np.column_stack([line, second]), *dated.T)]]
    first, others = int(np.argmax(valid)), {}
    if len(logged):
        others["the logger's"] = logged[0, 1]
    if date := request.gnss.date:
        others["the given date"] = day_number(date.year, date.month, date.day) * DAY + second[first]
    if len(dated):
        day = _days_from(dated, line, second)
        week = {"the job's week": request.week * WEEK} if request.week else {}
        day += _rollovers(request, day[first] * DAY + second[first], others | week)
    elif len(logged):
        day = _days_from(logged, line, second)
    elif date:
        day = np.zeros(len(line)) + others["the given date"] // DAY
        day[valid] -= np.cumsum(np.round(np.diff(second[valid], prepend=second[first]) / DAY))
    else:
        raise InputError(
            f"{request.path}: has no RMC or ZDA sentence to tell the date: give the date"
        )
    start = day[first] * DAY + second[first]
    if len(logged) and abs(lag := logged[0, 1] - start) > _LOGGER_LAG:
        request.notes.add(
            f"{request.path}: the logger's clock is {lag:+.0f} s from the receiver's time, which "
            "was used. Other files from this logger will be off by as much"
        )
    if date and abs(others["the given date"] - start) > DAY / 2:
        request.notes.add(f"{request.path}: starts on {_date(start)}; the date {date} was not used")
    return np.where(valid, day, np.nan)
