"""A table's stamps, in whatever form, as GPS seconds since the start of a week."""

import datetime
import re

import numpy as np

from gravins.job.columns import Column, TimeColumns
from gravins.read.dialect import is_missing, plain_name
from gravins.read.table import Rows, Table
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, UNIX_TO_GPS, WEEK

TIME_NAMES = (
    *(
        "time",
        "time_s",
        "gps_time",
        "gpstime",
        "gpst",
        "gps_seconds",
        "sow",
        "tow",
        "gps_tow",
        "gps_sow",
    ),
    *("seconds_of_week", "timestamp", "datetime", "utc", "utc_time", "utctime", "time_utc", "t"),
    "iso_time",
)
WEEK_NAMES = ("gps_week", "week", "gpsweek")
_ZONE = re.compile(r"(?<=\d)\s*(Z|UTC|([-+])(\d\d):?(\d\d))$")
_UTC_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z")
_STAMPS_AT_ONCE = 1 << 16
_TIME_UNITS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


def choose_column(table: Table, key: str, given: Column | None, *names: str) -> int | None:
    """Return the column that the job names for `key`, or else the one with a usual name."""
    if isinstance(given, str):
        return table.require(given)
    if given is None:
        return table.find(key, *names)
    if given > table.width:
        raise InputError(
            f"{table.source}: has {table.width} columns, but {key} is given as {given}"
        )
    return given - 1


def _iso(stamp: str) -> tuple[str, float | None]:
    """Return the stamp as numpy reads it, and its zone's offset in seconds if it names one."""
    offset = None
    if ":" in stamp and (zone := _ZONE.search(stamp)):
        stamp = stamp[: zone.start()]
        offset = (
            float(f"{zone[2]}1") * (int(zone[3]) * 3600 + int(zone[4]) * 60) if zone[2] else 0.0
        )
    found = re.fullmatch(
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]+(\d\d?):(\d\d:\d\d([.,]\d+)?)", stamp
    )
    if not found:
        raise ValueError(stamp)
    date = f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}"
    return f"{date}T{found[4]:0>2}:{found[5].replace(',', '.')}", offset


def _all_in_utc(stamps: Array) -> Array | None:
    """Return the times if all stamps are alike and end in Z. It is ten times quicker."""
    if not (len(stamps) and _UTC_STAMP.fullmatch(stamps[0])):
        return None
    parts = []
    for start in range(0, len(stamps), _STAMPS_AT_ONCE):
        texts = stamps[start : start + _STAMPS_AT_ONCE].astype(str)
        if not np.all(
            (np.strings.str_len(texts) == len(stamps[0])) & np.strings.endswith(texts, "Z")
        ):
            return None
        try:
            parts.append(np.strings.rstrip(texts, "Z").astype("datetime64[ns]"))
        except ValueError:
            return None
    return np.concatenate(parts)


class Clock:
    """Picks a table's time columns and converts them block by block.

    With `week` None the table must tell the week itself, and `week` is then that of its first row.
    `absolute` says whether the stamps fix the week. `last` is the latest stamp so far.
    """

    def __init__(
        self,
        table: Table,
        given: TimeColumns,
        week: int | None,
        system: str | None,
        date: datetime.date | None,
        last: float | None = None,
    ) -> None:
        self._table, self.week, self._date, self.last = table, week, date, last
        named = table.names or given.time
        time = choose_column(table, "time", given.time, *TIME_NAMES) if named else 0
        if time is None:
            time = table.require("time", hint="; name it under columns in the job")
        self.columns = {"time": time}
        self.texts = {"time"} if table.is_text(time) else set()
        day = choose_column(table, "date", given.date, "gps_date", "gpsdate", "utc_date", "utcdate")
        if self.texts and day is not None:
            self.columns["date"] = day
            self.texts.add("date")
        named_week = choose_column(table, "gps_week", given.gps_week, *WEEK_NAMES)
        if named_week is not None and not self.texts and not date:
            self.columns["gps_week"] = named_week
        label = plain_name(table.names[time]) + table.unit(time).lower() if table.names else ""
        self._system = system or ("utc" if "utc" in label else "gps" if "gps" in label else None)
        self._unit = _TIME_UNITS.get(table.unit(time).lower(), 1.0)
        self.absolute = bool(self.texts or date or "gps_week" in self.columns)

    def _week_for(self, calendar: np.datetime64) -> int:
        if self.week is None:
            self.week = gpstime.week_of(calendar)
        return self.week

    def _calendar(self, rows: Rows) -> tuple[Array, bool]:
        """Return the calendar times, and whether they name their zone."""
        if (calendar := _all_in_utc(rows["time"])) is not None:
            return calendar, True
        table, zoned = self._table, False
        calendar = np.full(len(rows.line), np.datetime64("NaT"), "datetime64[ns]")
        for i, stamp in enumerate(rows["time"]):
            if is_missing(stamp):
                continue
            if re.match(r"\d\d?:", stamp):
                if "date" not in self.columns and not self._date:
                    raise InputError(
                        f"{table.where(rows.line[i])}: {stamp!r} is a time of day: give its date "
                        "in the job, such as date = 2022-03-09"
                    )
                stamp = f"{rows['date'][i] if 'date' in self.columns else self._date} {stamp}"
            try:
                iso, offset = _iso(stamp)
                calendar[i] = np.datetime64(iso) - np.timedelta64(int(offset or 0), "s")
            except ValueError:
                raise InputError(
                    f"{table.where(rows.line[i])}: {stamp[:40]!r} is neither a number nor a time "
                    "with the year first, such as 2022-03-09 12:00:00.005"
                ) from None
            zoned |= offset is not None
        return calendar, zoned

    def _from_text(self, rows: Rows) -> Array:
        calendar, zoned = self._calendar(rows)
        if self._system is None and not zoned:
            raise InputError(
                f"{self._table.source}: its calendar times may be GPS time or UTC, which differ by "
                'whole seconds: say which with time_system = "gps" or "utc"'
            )
        known = calendar[~np.isnat(calendar)]
        week = self._week_for(known[0]) if len(known) else 0
        return gpstime.from_calendar(calendar, week, utc=self._system != "gps")

    def _from_numbers(self, rows: Rows) -> Array:
        time, utc = rows["time"] * self._unit, self._system == "utc"
        if "gps_week" in self.columns:
            if self.week is None:
                self.week = int(np.nanmedian(rows["gps_week"][:5]))
            time = time + (rows["gps_week"] - self.week) * WEEK
        elif self._date:
            midnight = np.datetime64(self._date)
            time = time + gpstime.from_calendar(midnight, self._week_for(midnight))
        elif self.week is None:
            raise InputError(f"{self._table.source}: does not tell its GPS week: give it")
        elif (first := np.median(np.nan_to_num(time[:9]))) > 1e8:  # since 1980, or Unix time
            start = self.week * WEEK
            unix = bool(abs(first - UNIX_TO_GPS - start) < abs(first - start))
            time, self.absolute = time - (start + unix * UNIX_TO_GPS), True
            utc = utc or (unix and self._system is None)
        return gpstime.from_utc(time, self.week or 0) if utc else np.asarray(time)

    def seconds(self, rows: Rows) -> Array:
        """Return the stamps of `rows`, unwrapped at the end of the week or the day."""
        time = self._from_text(rows) if self.texts else self._from_numbers(rows)
        known = np.isfinite(time)
        if "date" not in self.columns and known.any():
            period = DAY if self._date else WEEK
            if self._date or not self.absolute:
                time[known] = gpstime.unwrap(time[known], period, self.last)
            self.last = time[known][-1]
        return time
