"""Interpret large numeric timestamps, which count from the Unix epoch or the GPS epoch."""

import datetime

from gravins.read.time.dates import date_of, day_of
from gravins.read.time.names import SINCE_AN_EPOCH, UNIT_SECONDS
from models.errors import InputError
from models.units import DAY, UNIX_TO_GPS, WEEK

ROLLOVER = 1024 * WEEK  # s; satellites broadcast ten bits of the week
NEAR = 127 * DAY  # the longest cruise plus a week; a file this close matches its job

_LATEST = 4.2e9  # s; 2100 in Unix time
_SAME_EPOCH = 2 * 365 * DAY  # tolerance for identifying the epoch; the two are ten years apart
_COUNTED_UNITS = ("s", "ms", "us", "ns")


def rollovers(time: float, expected: float) -> int:
    """Return the number of GPS week rollovers by which `time` precedes `expected`, or else 0."""
    count = round((expected - time) / ROLLOVER)
    return count if abs(expected - time - count * ROLLOVER) < NEAR else 0


def unit_advice(stamp: float) -> str:
    """Return advice on stating the unit of a timestamp that may not be in seconds."""
    units = (unit for unit in _COUNTED_UNITS[1:] if stamp * UNIT_SECONDS[unit] <= WEEK)
    unit = next(units, "ns")
    return (
        f'check that time is in seconds, or give its unit, as time_unit = "{unit}" in the job, '
        f'--time-unit, or "time ({unit})" in the header'
    )


def unit_by_size(stamp: float) -> str | None:
    """Return the unit in which a timestamp is a plausible time since 1970 or 1980, if any."""
    fitting = (u for u in _COUNTED_UNITS if SINCE_AN_EPOCH < stamp * UNIT_SECONDS[u] < _LATEST)
    return next(fitting, None)


def is_unix(where: str, stamp: float, unit: str, words: str, expected: float | None) -> bool:
    """Tell Unix time from GPS time, using the `expected` GPS time or the header's `words`."""
    seconds = stamp * UNIT_SECONDS[unit]
    candidates = {False: seconds, True: seconds - UNIX_TO_GPS}
    dates = (
        f"{stamp:.0f} {unit} is {date_of(candidates[True] / DAY)} as Unix time, and "
        f"{date_of(seconds / DAY)} if counted from 1980"
    )
    if expected is not None:
        for unix, time in candidates.items():
            if abs(time - expected) < _SAME_EPOCH:
                return unix
        for unix, time in candidates.items():
            if rollovers(time, expected):
                return unix
        raise InputError(
            f"{where}: {dates}, but gps_week or the date says {date_of(expected / DAY)}: check "
            f"these, and {unit_advice(stamp)}"
        )
    if is_in_future(stamp, unit) or "unix" in words or "posix" in words:
        return True
    if "gps" in words and not may_be_of_week(stamp, unit):
        return False
    advice = f", and {unit_advice(stamp)}" * may_be_of_week(stamp, unit)
    raise InputError(f"{where}: does not state its GPS week, since {dates}: give it{advice}")


def is_in_future(stamp: float, unit: str) -> bool:
    """Tell whether the timestamp would lie in the future if it counted from 1980."""
    return stamp * UNIT_SECONDS[unit] / DAY > day_of(datetime.date.today()) + 1


def may_be_of_week(stamp: float, unit: str) -> bool:
    """Tell whether the timestamp could also be a time of week in the next finer unit."""
    return unit != "ns" and stamp * UNIT_SECONDS[unit] <= 1000 * WEEK
