"""Parse the timestamps that ships' data loggers write before each line."""

import re

from gravins.read.time.dates import day_number
from models.units import DAY, UNIX_TO_GPS

_CLOCK = r"(?P<h>\d\d):(?P<m>\d\d):(?P<s>\d\d(\.\d+)?)Z?"
_STAMPS = [
    re.compile(r"\b(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[T ,]" + _CLOCK),
    re.compile(r"\b(?P<month>\d\d)/(?P<day>\d\d)/(?P<year>\d{4})," + _CLOCK),  # NOAA's SCS
    re.compile(r"\b(?P<year>\d{4}|\d\d)[:+](?P<day>\d{3}):" + _CLOCK),
]
_UNIX = re.compile(r"(\d{10}\.\d+)\s")


def split_stamp(line: str) -> tuple[float | None, str]:
    """Return the logger's UTC in seconds since the GPS epoch, or None, and the remaining text."""
    for stamp in _STAMPS:
        if found := stamp.search(line, 0, 80):
            year = int(found["year"]) + 2000 * (len(found["year"]) == 2)
            if "month" in found.groupdict():
                day = day_number(year, found["month"], found["day"])
            else:
                day = day_number(year, 1, 1) + int(found["day"]) - 1
            second = int(found["h"]) * 3600 + int(found["m"]) * 60 + float(found["s"])
            return day * DAY + second, line[found.end() :].lstrip(" \t,")
    if found := _UNIX.match(line):
        return float(found[1]) - UNIX_TO_GPS, line[found.end() :]
    return None, line
