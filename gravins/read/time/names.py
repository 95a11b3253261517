"""Find the time columns of a table, and the unit and time system that their names state."""

import re

from gravins.job.columns import Column, TimeColumns
from gravins.read.tables.dialect import plain_name
from gravins.read.tables.table import Table
from models.errors import InputError
from models.units import DAY, HOUR, WEEK

UNIT_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": HOUR, "d": DAY}
UNIT_SECONDS["0.1 ms"] = 1e-4
SINCE_AN_EPOCH = 1e8  # s, or three years; a larger timestamp counts from 1970 or 1980

_XSENS_COUNTER = "sampletimefine"
_UNIT_WORDS = {
    "0.1 ms": _XSENS_COUNTER,
    "hhmmss": r"hhmmss\w*|hms",
    "hhmm": r"hhmm",
    "ns": r"ns|nsecs?|nanos?|nanosec(ond)?s?",
    "us": r"[uµμ]s|[uµμ]secs?|micros?|microsec(ond)?s?",
    "ms": r"ms|msecs?|millis?|millisec(ond)?s?|itow",
    "s": r"s|secs?|seconds?|sod|sow",
    "min": r"min|minutes",
    "h": r"h|hrs?|hours",
    "d": r"days",
}
TIME_NAMES = (
    *("time", "time_s", "gps_time", "gpstime", "gpst", "gps_seconds", "sow", "tow", "gps_tow"),
    *("gps_sow", "seconds_of_week", "timestamp", "datetime", "utc", "utc_time", "utctime"),
    *("time_utc", "t", "iso_time", "date_time", "time_stamp", "stamp", "itow", "time_of_week"),
    *("unix_time", "unixtime", "posix_time", "rosbagtimestamp", "hhmmss", "hhmm", "sod"),
    "seconds_of_day",
    *(
        f"{name}_{unit}"
        for name in ("time", "timestamp", "t", "tow", "gps_time", "gps_tow", "unix", "unix_time")
        for unit in ("s", "sec", "ms", "us", "usec", "ns")
    ),
)
_STAMPS = ("header_stamp_", "stamp_", "time_", "timestamp_", "tv_", "")
_FRACTIONS = {
    "nanosecond": ("nanosecond", "nanoseconds", "nanosec", "nano", "nanos", "nsec", "nsecs", "ns"),
    "microsecond": ("microsecond", "microseconds", "usec", "usecs"),
    "millisecond": ("millisecond", "milliseconds", "msec", "msecs", "millis", "ms"),
}
FRACTION_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3}
_PARTS = {
    "date": ("date", "yyyymmdd"),
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mon", "mo", "MM"),
    "day": ("day", "dd"),
    "day_of_year": ("day_of_year", "doy"),
    "hour": ("hour", "hours", "hr", "hh"),
    "minute": ("minute", "minutes", "min", "mi", "mm"),
    "second": ("second", "seconds", "sec", "secs", "ss"),
} | _FRACTIONS
_PART_NAMES = {
    key: tuple(
        prefix + name
        for prefix in (*_STAMPS * (key.endswith("second")), "", "gps_", "gps", "utc_", "utc")
        for name in names
    )
    for key, names in _PARTS.items()
}
_WEEK_NAMES = ("gps_week", "week", "gpsweek")
_DATES = (("date",), ("year", "month", "day"), ("year", "day_of_year"))


def choose_column(table: Table, key: str, given: Column | None, *names: str) -> int | None:
    """Return the column that the job gives for `key`, or else the one with a standard name."""
    if isinstance(given, str):
        return table.require(given)
    if given is None:
        return table.find(key, *names)
    if given > table.width:
        raise InputError(
            f"{table.source}: has {table.width} columns, but {key} is given as {given}"
        )
    return given - 1


def _parts(table: Table, given: TimeColumns) -> dict[str, int]:
    """Find the columns that hold parts of a calendar time, from the year to the nanosecond."""
    parts, plain = {}, [plain_name(name) for name in table.names]
    for key, names in _PART_NAMES.items():
        if (named := getattr(given, key, None)) is not None:
            column = choose_column(table, key, named)
        else:  # a name that occurs twice is ignored
            usual = (n for n in names if plain.count(n.lower()) == 1 or n in table.names)
            column = next((table.find(n) for n in usual if list(table.names).count(n) < 2), None)
        if column is not None and (named or key == "date" or not table.is_text(column)):
            parts[key] = column
    if "month" in parts and parts["month"] == parts.get("minute"):  # a lone "mm"
        del parts["minute" if "day" in parts else "month"]
    return parts


def _sensor_stamp(table: Table) -> int | None:
    """Return the column of a ROS message's header stamp, if the sensor has set it."""
    column = table.find("header_stamp", "header_stamp_secs", "header_stamp_sec")
    if column is None or table.is_text(column):
        return None
    return column if table.first_number(column) > SINCE_AN_EPOCH else None


def find_time(table: Table, given: TimeColumns) -> dict[str, int]:
    """Return the indices of a table's time columns by key, or an empty dict if there are none.

    The keys are "time", or "hour" and "minute". Optional are "second", a fraction of a second,
    a date in one or several columns, and "gps_week".
    """
    parts = _parts(table, given)
    found: dict[str, int]
    time = choose_column(table, "time", given.time) if given.time else None
    if time is None and not (given.hour or given.second):
        time = _sensor_stamp(table)
        time = table.find(*TIME_NAMES) if time is None else time
    if time is None and {"hour", "minute"} <= parts.keys():
        found = {key: parts[key] for key in ("hour", "minute", "second") if key in parts}
    elif time is None and "second" in parts and plain_name(table.names[parts["second"]]) != "ss":
        found = {"time": parts["second"]}
    elif time is None and not table.names:
        found = {"time": 0}
    elif time is None and "date" in parts and ":" in table.first_text(parts["date"]):
        return {"time": parts["date"]}
    elif time is None and (time := table.find(_XSENS_COUNTER)) is not None:
        return {"time": time}
    elif time is None:
        return {}
    else:
        found = {"time": time}
    # A column of fractional seconds is used only together with a column of whole seconds.
    fractions = [key for key in _FRACTIONS if parts.get(key) not in (None, found.get("time"))]
    whole = found.get("second", found.get("time"))
    if given.nanosecond or (
        fractions and whole is not None and _has_whole_seconds(table, whole, parts)
    ):
        found[fractions[0]] = parts[fractions[0]]
    date = next((keys for keys in _DATES if parts.keys() >= set(keys)), ())
    found |= {key: parts[key] for key in date if parts[key] != found.get("time")}
    if (week := choose_column(table, "gps_week", given.gps_week, *_WEEK_NAMES)) is not None:
        found["gps_week"] = week
    used = {*found, "date", *["second"] * (found.get("time") == parts.get("second"))}
    if unused := [key for key in _PARTS if getattr(given, key, None) and key not in used]:
        raise InputError(
            f"{table.source}: columns.{unused[0]} makes no time with the other columns: name year, "
            "month and day or day_of_year; and either time, or hour, minute and second"
        )
    return found


def _has_whole_seconds(table: Table, column: int, parts: dict[str, int]) -> bool:
    """Tell whether a column holds whole seconds, which the table's fraction completes."""
    if column == parts.get("second"):
        return True
    names = [plain_name(table.names[parts[key]]) for key in _FRACTIONS if key in parts]
    # A ROS header's fraction belongs to a different clock, and "ns" is the number of satellites.
    if any(name.startswith("header") or name == "ns" for name in names):
        return False
    return bool(re.fullmatch(r"(.*\d:\d\d|\d{1,10})(\.0)?", table.first_text(column)))


def label(table: Table, column: int) -> str:
    """Return a column's name and unit as lower-case words."""
    name = table.names[column] if column < len(table.names) else ""
    return re.sub(r"[\W_]+", " ", f"{name} {table.unit(column)}".lower())


def stated_unit(table: Table, column: int) -> str | None:
    """Return the unit of time that a column's header gives, in brackets or in its name."""
    name = plain_name(table.names[column]) if column < len(table.names) else ""
    for text in (table.unit(column).lower(), name):
        words = re.split(r"[\W_]+", text.replace("hh:mm", "hhmm").replace("mm:ss", "mmss"))
        for unit, pattern in _UNIT_WORDS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return unit
    return None


def has_unitless_timestamps(table: Table) -> bool:
    """Tell whether the timestamps have no stated unit, and so might be milliseconds."""
    columns = find_time(table, TimeColumns())
    if columns.keys() - {"gps_week"} != {"time"} or table.is_text(time := columns["time"]):
        return False
    return stated_unit(table, time) is None and table.first_number(time) <= 1000 * WEEK
