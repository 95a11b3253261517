"""Large stamps: seconds or parts of them since 1970, as Unix counts, or since GPS time began."""

import datetime

from gravins.read.time.dates import date_of, day_of
from gravins.read.time.names import SINCE_AN_EPOCH, UNIT_SECONDS
from models.errors import InputError
from models.units import DAY, UNIX_TO_GPS, WEEK

ROLLOVER = 1024 * WEEK  # s; satellites broadcast ten bits of the week
NEAR = 127 * DAY  # the longest cruise and a week: a file this near to its job agrees with it

_LATEST = 4.2e9  # s; 2100 in Unix time
_SAME_EPOCH = 2 * 365 * DAY  # the two epochs lie ten years apart, so this near one of them is it
_COUNTED_UNITS = ("s", "ms", "us", "ns")


def rollovers(time: float, expected: float) -> int:
    """Return how many times 1024 weeks `time` lies before `expected`, or 0 if it is otherwise."""
    count = round((expected - time) / ROLLOVER)
    return count if abs(expected - time - count * ROLLOVER) < NEAR else 0


def unit_advice(stamp: float) -> str:
    """Return how to say that a stamp which is too large for seconds of the week has a unit."""
    units = (unit for unit in _COUNTED_UNITS[1:] if stamp * UNIT_SECONDS[unit] <= WEEK)
    unit = next(units, "ns")
    return (
        f'check that time is in seconds, or give its unit, as time_unit = "{unit}" in the job, '
        f'--time-unit, or "time ({unit})" in the header'
    )


def unit_by_size(stamp: float) -> str | None:
    """Return the unit in which a stamp counts from 1970 or 1980, if there is one."""
    fitting = (u for u in _COUNTED_UNITS if SINCE_AN_EPOCH < stamp * UNIT_SECONDS[u] < _LATEST)
    return next(fitting, None)


def is_unix(where: str, stamp: float, unit: str, words: str, expected: float | None) -> bool:
    """Tell Unix time from that since 1980: by the `expected` GPS time, or the header's `words`."""
    seconds = stamp * UNIT_SECONDS[unit]
    readings = {False: seconds, True: seconds - UNIX_TO_GPS}
    dates = (
        f"{stamp:.0f} {unit} is {date_of(readings[True] / DAY)} as Unix time, and "
        f"{date_of(seconds / DAY)} if counted from 1980"
    )
    if expected is not None:
        for unix, time in readings.items():
            if abs(time - expected) < _SAME_EPOCH:
                return unix
        for unix, time in readings.items():
            if rollovers(time, expected):
                return unix
        raise InputError(
            f"{where}: {dates}, but gps_week or the date says {date_of(expected / DAY)}: check "
            f"these, and {unit_advice(stamp)}"
        )
    if is_ahead(stamp, unit) or "unix" in words or "posix" in words:
        return True
    if "gps" in words and not may_be_of_week(stamp, unit):
        return False
    advice = f", and {unit_advice(stamp)}" * may_be_of_week(stamp, unit)
    raise InputError(f"{where}: does not tell its GPS week, since {dates}: give it{advice}")


def is_ahead(stamp: float, unit: str) -> bool:
    """Tell whether the stamp would lie in the future if it counted from 1980."""
    return stamp * UNIT_SECONDS[unit] / DAY > day_of(datetime.date.today()) + 1


def may_be_of_week(stamp: float, unit: str) -> bool:
    """Tell whether the stamp could as well be a time of the week, in the next finer unit."""
    return unit != "ns" and stamp * UNIT_SECONDS[unit] <= 1000 * WEEK
