"""Dates and times of day as they are written, as days since the start of GPS time and seconds."""

import datetime
import functools
import re
from collections.abc import Collection

ORDERS = ("mdy", "dmy", "ymd")
GPS_START = datetime.date(1980, 1, 6)

YEARS = range(1900, 2200)  # any other number is no year of a survey
CENTURY_TURN = 70  # a year of two digits is of the 1900s from this on, as Unix clocks start there
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>[^:]+?)(?:,? +|[T_]))?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d*)?))?"
    r" *(?P<half>[AaPp][Mm])? *(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_COMPACT_STAMP = re.compile(
    r"(?P<date>\d{8})[T_ ](?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:[.,]\d*)?)"
    r"(?P<half>)(?P<zone>Z|[-+]\d\d(?:\d\d)?)?"
)


def day_of(date: datetime.date) -> int:
    return (date - GPS_START).days


@functools.lru_cache(maxsize=64)
def day_number(year: int | str, month: int | str, day: int | str) -> int:
    """Return the days from the GPS epoch to a calendar date."""
    return day_of(datetime.date(int(year), int(month), int(day)))


def date_of(day: float) -> str:
    """Return a day as messages name it."""
    try:
        return str(GPS_START + datetime.timedelta(days=day // 1))
    except (OverflowError, ValueError):
        return "no date"


def _fields(text: str, order: str) -> dict[str, str]:
    """Return a date's fields under "y", "m" and "d". `order` serves where its form leaves doubt."""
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
    """Return the day, or None if the text is no date in this order."""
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
    """Return the date's text if any, the second of the day, and the zone's offset in seconds."""
    found = _STAMP.fullmatch(text) or _COMPACT_STAMP.fullmatch(text)
    if not found:
        raise ValueError(text)
    date, hours, minutes, seconds, half, zone = found.groups()
    hour, minute, second = int(hours), int(minutes), float((seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute >= 60 or second >= 61:
        raise ValueError(text)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    offset = 0.0 if zone else None
    if zone and zone[0] in "+-":
        offset = float(f"{zone[0]}1") * (
            int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
        )
    return date or "", hour * 3600 + minute * 60 + second, offset


def possible_orders(texts: Collection[str]) -> dict[str, list[int]]:
    """Return the days that the dates mean in each order that reads most of them.

    Orders that give the same days count as one, and one that alone makes a day follow another
    is the only one.
    """
    read = {o: [d for text in texts if (d := read_date(text, o)) is not None] for o in ORDERS}
    most, orders = max(map(len, read.values())), dict[str, list[int]]()
    for order, days in read.items():
        if len(days) == most and days not in orders.values():
            orders[order] = days
    running = {o: days for o, days in orders.items() if set(days) & {day + 1 for day in days}}
    return running if len(running) == 1 else orders
