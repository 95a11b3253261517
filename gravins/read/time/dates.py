"""Parse dates and times of day into days since the GPS epoch and seconds of the day."""

import datetime
import functools
import re
from collections.abc import Collection

ORDERS = ("mdy", "dmy", "ymd")
GPS_START = datetime.date(1980, 1, 6)

YEARS = range(1900, 2200)  # plausible years of a survey
CENTURY_TURN = 70  # two-digit years from this on are 19xx, since Unix time starts in 1970
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>[^:]+?)(?:,? +|[T_]))?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d*)?))?"
    r" *(?P<am_pm>[AaPp][Mm])? *(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_COMPACT_STAMP = re.compile(
    r"(?P<date>\d{8})[T_ ](?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:[.,]\d*)?)"
    r"(?P<am_pm>)(?P<zone>Z|[-+]\d\d(?:\d\d)?)?"
)


def day_of(date: datetime.date) -> int:
    """Return the days from the GPS epoch to `date`."""
    return (date - GPS_START).days


@functools.lru_cache(maxsize=64)
def day_number(year: int | str, month: int | str, day: int | str) -> int:
    """Return the days from the GPS epoch to a calendar date."""
    return day_of(datetime.date(int(year), int(month), int(day)))


def date_of(day: float) -> str:
    """Format days since the GPS epoch as an ISO date, for messages."""
    try:
        return str(GPS_START + datetime.timedelta(days=day // 1))
    except (OverflowError, ValueError):
        return "no date"


def _fields(text: str, order: str) -> dict[str, str]:
    """Split a date into "y", "m" and "d". `order` applies only if the text is ambiguous."""
    if text.isdigit():  # a column of numbers has lost its leading zero
        if len(text) == 8 and int(text[:4]) in YEARS and int(text[4:6]) <= len(_MONTHS):
            return {"y": text[:4], "m": text[4:6], "d": text[6:]}
        if len(text) in (5, 6):
            return dict(zip(order, re.findall("..", text.zfill(6)), strict=True))
        text = text.zfill(8)
        return dict(zip(order, (text[:2], text[2:4], text[4:]), strict=True))
    parts = re.split(r"[-/., ]+", text.lower().rstrip("."))
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha() or any(map(str.isalpha, parts)):
        order = "mdy" if parts[0].isalpha() else "dmy"
    return dict(zip(order, parts, strict=True))


@functools.lru_cache(maxsize=1024)
def read_date(text: str, order: str) -> int | None:
    """Return the days since the GPS epoch, or None if the text is not a date in this order."""
    try:
        fields = _fields(text, order)
        year, month = int(fields["y"]), fields["m"]
        if len(fields["y"]) == 2:
            year += 1900 if year >= CENTURY_TURN else 2000
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        date = datetime.date(year, number, int(fields["d"]))
    except (ValueError, OverflowError):
        return None
    return day_of(date) if year in YEARS else None


def read_stamp(text: str) -> tuple[str, float, float | None]:
    """Split a timestamp into its date text, seconds of the day, and UTC offset in seconds."""
    found = _STAMP.fullmatch(text) or _COMPACT_STAMP.fullmatch(text)
    if not found:
        raise ValueError(text)
    date, hours, minutes, seconds, am_pm, zone = found.groups()
    hour, minute, second = int(hours), int(minutes), float((seconds or "0").replace(",", "."))
    if hour > (12 if am_pm else 24) or minute >= 60 or second >= 61:
        raise ValueError(text)
    if am_pm:
        hour = hour % 12 + 12 * (am_pm.lower() == "pm")
    offset = 0.0 if zone else None
    if zone and zone[0] in "+-":
        offset = float(f"{zone[0]}1") * (
            int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
        )
    return date or "", hour * 3600 + minute * 60 + second, offset


def possible_orders(texts: Collection[str]) -> dict[str, list[int]]:
    """Return the date orders that parse the most of `texts`, each with the resulting days.

    Orders that give the same days count as one. If only one order gives consecutive days, it is
    the only one returned.
    """
    read = {o: [d for text in texts if (d := read_date(text, o)) is not None] for o in ORDERS}
    most, orders = max(map(len, read.values())), dict[str, list[int]]()
    for order, days in read.items():
        if len(days) == most and days not in orders.values():
            orders[order] = days
    consecutive = {o: days for o, days in orders.items() if set(days) & {day + 1 for day in days}}
    return consecutive if len(consecutive) == 1 else orders
