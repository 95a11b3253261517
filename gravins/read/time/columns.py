"""Convert a table's timestamps, in any format, to GPS seconds since the start of a week."""

import datetime
from pathlib import Path
from typing import Self

import numpy as np

from gravins.job.columns import Source, TimeColumns
from gravins.read.tables.table import Rows, Table
from gravins.read.time import counts as time_counts
from gravins.read.time import dates, time_of_day
from gravins.read.time.calendar_cells import CalendarCells, date_text
from gravins.read.time.names import (
    FRACTION_SECONDS,
    SINCE_AN_EPOCH,
    TIME_NAMES,
    UNIT_SECONDS,
    choose_column,
    find_time,
    label,
    stated_unit,
)
from gravins.read.time.utc import from_utc
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, UNIX_TO_GPS, WEEK

__all__ = ["TIME_NAMES", "TimeConverter", "choose_column", "refuse_table_keys"]

_FIRST_ROWS = 9  # their median is a file's start time, which is robust to outliers
_EXACT_FLOAT = 2.0**53  # larger integers are not exact as doubles
_FLOAT_ERROR = 2.5e-7  # s; the rounding error of a Unix time in double precision
_LONGEST_STEP = 100.0  # s; no sensor is this slow, but milliseconds at 10 Hz appear to be
_WEEKS = range(10_000)  # up to the year 2171


def refuse_table_keys(source: Source, path: Path | str) -> None:
    """Refuse the job keys that apply only to tables, for a file with a fixed time format."""
    for key in ("time_unit", "date_order"):
        if getattr(source, key):
            raise InputError(f"{path}: its format fixes how time is written: drop {key}")


def _start(values: Array) -> float:
    """Return the median of the first finite values, or NaN if there are none."""
    known = values[np.isfinite(values)][:_FIRST_ROWS]
    return float(np.sort(known)[len(known) // 2]) if len(known) else np.nan


def _is_of_week(seconds: float, day: float) -> bool:
    """Tell whether a timestamp counts from the start of its week rather than from midnight."""
    if seconds < 2 * DAY:
        return bool(seconds // DAY == day % 7 > 0)
    return bool((seconds // DAY - day) % 7 in (6, 0, 1))  # the date may be a local one


class TimeConverter:
    """Find a table's time columns, detect their unit, time system and date, and convert them.

    Parameters
    ----------
    table : Table
        The table.
    given : TimeColumns
        The time columns that the job names or numbers.
    week : int or None
        The GPS week from whose start the results count. With None the table must state its date,
        and the week of its first rows is used. With 0 the date is irrelevant.
    system : {"gps", "utc"} or None
        The time system. By default it is taken from the header or the timestamps.
    date : datetime.date or None
        The date of the first row, for times of day.
    last : float, optional
        The last time of the preceding file in seconds, from which times are unwrapped.
    unit : str, optional
        The unit of numeric timestamps, as in the job key `time_unit`.
    date_order : {"mdy", "dmy", "ymd"}, optional
        The order of the fields of a date.

    Attributes
    ----------
    columns : dict
        The indices of the time columns by key, to be passed to `Table.rows`.
    texts : set of str
        The keys of those columns that must be read as strings.
    absolute : bool
        Whether the timestamps determine their GPS week.
    """

    def __init__(
        self,
        table: Table,
        given: TimeColumns,
        week: int | None,
        system: str | None,
        date: datetime.date | None,
        last: float | None = None,
        *,
        unit: str | None = None,
        date_order: str | None = None,
    ) -> None:
        self._table, self.week, self.last, self._notes = table, week, last, table.notes
        self._day = dates.day_of(date) if date else None
        self._expected = week * WEEK + WEEK / 2 if week else None  # s since 1980
        self._expected = self._expected if self._day is None else self._day * DAY
        self.columns = find_time(table, given) or {
            "time": table.require("time", hint="; name it under columns in the job")
        }
        self.texts = {
            key
            for key in self.columns.keys() & {"time", "date"}
            if table.is_text(self.columns[key])
        }
        self._numeric = "time" in self.columns.keys() - self.texts
        if self._numeric and "date" in self.columns and not given.date:
            text = date_text(table.first_text(self.columns["date"])).removesuffix(".0")
            if all(dates.read_date(text, order) is None for order in dates.ORDERS):
                del self.columns["date"]
        if not self._numeric:
            self.columns.pop("gps_week", None)
        if date_order and not (self.texts or "date" in self.columns):
            raise InputError(f"{table.source}: has no column of dates: drop date_order")
        labels = [label(table, column) for key, column in self.columns.items() if key != "gps_week"]
        self._words = labels[0]
        named = (scale for words in labels for scale in ("utc", "gps") if scale in words)
        self._system = system or next(named, None)
        self._unit = self._stated_unit(unit)
        near = self._expected / DAY if self._expected and self._system else None
        self._cells = CalendarCells(table, self.columns, date_order, near, week == 0)
        self._origin = 0
        if (
            self._numeric
            and _EXACT_FLOAT < (first := table.first_number(self.columns["time"])) < 2**62
        ):
            self._origin = int(first)
        table.origins = {"time": self._origin} if self._origin else {}
        self._dated = bool(self.columns.keys() & {"date", "year"})
        self.absolute = not self._numeric or bool(date)
        self.epoch = 0  # s from the epoch of the timestamps to the GPS epoch
        self._counts: str | None = None  # the origin of numeric times: "epoch", "week" or "day"
        self._rollovers: int | None = None
        self._near: float | None = None
        self._first_day = self._last_day = np.nan

    @classmethod
    def of_source(
        cls,
        table: Table,
        given: TimeColumns,
        week: int | None,
        source: Source,
        last: float | None = None,
    ) -> Self:
        """Create the converter for a table with the job's keys `source`."""
        unit, order = source.time_unit, source.date_order
        system, date = source.time_system, source.date
        return cls(table, given, week, system, date, last, unit=unit, date_order=order)

    def default_to_day_of(self, time: float) -> None:
        """Place times of day that have no date within 12 hours of `time`, in seconds of `week`."""
        self._near = time
        if {"sod", "day"} & set(self._words.split()) and self._numeric and not self._dated:
            self._use_default_day()

    def _use_default_day(self) -> None:
        """Adopt the day from `default_to_day_of`, unless the job gives a date."""
        if self._day is None and self._near is not None and self.week:
            self._day = 7 * self.week + int(self._near // DAY)
            self.last = self._near if self.last is None else self.last

    def _stated_unit(self, given: str | None) -> str | None:
        """Return the time unit from the job or the header, which must agree."""
        source = self._table.source
        if not self._numeric:
            if given:
                raise InputError(f"{source}: its timestamps are calendar times: drop time_unit")
            return None
        written = stated_unit(self._table, self.columns["time"])
        if given and written not in (None, given):
            raise InputError(
                f'{source}: its header gives the time in {written}, but time_unit is "{given}"'
            )
        return given or written

    def _form_of_day(self, rows: Rows, day: Array | None) -> str:
        """Return "s", "hhmmss" or "hhmm" for numbers that may be times of day."""
        known = np.isfinite(rows["time"] if day is None else rows["time"] + day)
        numbers = rows["time"][known]
        if not known.any():
            return "s"
        forms = time_of_day.possible_forms(numbers, None if day is None else day[known])
        if len(forms) > 1 and "s" in forms:
            if day is None and self._day is None:
                return "s"
            if numbers.min() >= DAY:
                forms.remove("s")
            elif day is None:  # the default for a job that gives the date
                return "s"
        if len(forms) > 1:
            raise InputError(
                f"{self._table.where(rows.line[known][0])}: the time {numbers[0]:g} is ambiguous: "
                f"it may be {' or '.join(forms)} of the day. Say which with time_unit, or in the "
                f'header, as "time ({forms[0]})"'
            )
        return forms[0]

    def _form_of_week(self, rows: Rows, day: Array | None) -> str:
        """Return the form of numbers that are seconds of the week, unless they step like hhmmss."""
        numbers = rows["time"][np.isfinite(rows["time"])]
        forms = time_of_day.possible_forms(numbers, None)
        if forms == ["s"] or ("s" in forms and "gps_week" in self.columns):
            return "s"
        if "s" not in forms or _start(numbers) // DAY != self._first_day % 7:
            return self._form_of_day(rows, day)
        self._notes.assume(
            f"{self._table.where(rows.line[0])}: the time {numbers[0]:g} was read as seconds of "
            'the week. If it is hhmmss, say so with time_unit, or in the header, as "time (hhmmss)"'
        )
        return "s"

    def _detect_epoch(self, rows: Rows, first: float, unit: str) -> None:
        """Decide whether large timestamps count from the Unix epoch or the GPS epoch."""
        expected, where = self._expected, self._table.where(rows.line[0])
        if "gps_week" in self.columns and np.isfinite(week := _start(rows["gps_week"])):
            expected = week * WEEK
        if expected is None and self.week == 0:
            unix = "gps" not in self._words or time_counts.is_in_future(first, unit)
            if self._unit is None and unit != "s":
                self._notes.assume(
                    f"{where}: by their magnitude, the timestamps were read as {unit}"
                )
        else:
            unix = time_counts.is_unix(where, first, unit, self._words, expected)
        self._counts, self._unit, self.epoch = "epoch", unit, int(unix * UNIX_TO_GPS)
        self._system = self._system or ("utc" if unix else "gps")

    def _check_seconds(self, rows: Rows, first: float) -> None:
        """Warn or refuse if timestamps without a unit seem to be finer than seconds."""
        steps = np.diff(rows["time"][np.isfinite(rows["time"])])
        where, advice = self._table.where(rows.line[0]), time_counts.unit_advice(first)
        if len(steps) and (step := np.median(steps)) >= _LONGEST_STEP:
            if np.nanmedian(rows["time"]) > WEEK:
                raise InputError(
                    f"{where}: timestamps lie beyond the week's end and {step:g} apart: {advice}"
                )
            self._notes.assume(f"{where}: the timestamps were read as {step:g} s apart: {advice}")
        elif first > time_counts.NEAR:
            self._notes.assume(f"{where}: {first:.0f} s is far beyond the week's end: {advice}")

    def _detect_numeric_format(self, rows: Rows) -> None:
        """Detect the unit and the origin of numeric timestamps from the first rows."""
        first = _start(rows["time"]) + self._origin
        unit = self._unit or time_counts.unit_by_size(first) or "s"
        if self.week == 0 and not self._unit and time_counts.may_be_of_week(first, unit):
            unit = "s"
        seconds = first * UNIT_SECONDS.get(unit, 1.0)
        if seconds > SINCE_AN_EPOCH and unit in UNIT_SECONDS:
            self._detect_epoch(rows, first, unit)
            return
        day = self._cells.days(rows)
        self._first_day = np.nan if day is None else _start(day)
        if "gps_week" in self.columns:
            of_week = seconds >= DAY or (day is None and self._day is None)
        else:
            of_week = _is_of_week(seconds, self._first_day)
        if self._unit is None:
            unit = self._form_of_week(rows, day) if of_week else self._form_of_day(rows, day)
        if unit in time_of_day.DIGITS or ((self._dated or self._day is not None) and not of_week):
            self._counts = "day"
            if seconds >= 2 * DAY and unit in UNIT_SECONDS:
                self._notes.assume(
                    f"{self._table.source}: its timestamps were counted from the date's midnight, "
                    f"and begin {seconds / DAY:.1f} days after it: "
                    f"{time_counts.unit_advice(first)}"
                )
        else:
            self._counts = "week"
            if self._unit is None and self.week != 0:
                self._check_seconds(rows, first)
        self._unit = unit

    def _from_numbers(self, rows: Rows) -> tuple[Array | None, Array]:
        """Return the days since the GPS epoch, if the rows give them, and the seconds after."""
        unit, numbers = self._unit or "s", rows["time"]
        if unit in time_of_day.DIGITS:
            second = time_of_day.from_digits(numbers, unit)
            if (wrong := np.isnan(second) & np.isfinite(numbers)).any():
                where = self._table.where(rows.line[wrong][0])
                raise InputError(f"{where}: {numbers[wrong][0]:g} is not a time of day in {unit}")
            return self._cells.days(rows), second
        size = UNIT_SECONDS[unit]
        if self._counts == "epoch":
            per_day = round(DAY / size)
            days, rest = divmod(self._origin, per_day)
            with np.errstate(invalid="ignore"):
                whole, count = np.divmod(numbers + rest, per_day)
            second = count / per_day * DAY if size > 1 else count / round(1 / size)
            if unit == "s" and not np.any(np.abs(second.round(6) - second) > _FLOAT_ERROR / 2):
                second = second.round(6)  # restore the decimals as written
            return whole + days - self.epoch // DAY, second
        second = numbers if unit == "s" else numbers * size
        if self._counts == "week" and "gps_week" in self.columns:
            return 7 * rows["gps_week"], second
        day = self._cells.days(rows)
        if self._counts == "week" and day is not None:  # the week in which the two agree
            return 7 * np.rint((day - second / DAY) / 7), second
        if day is not None:  # the seconds may continue past midnight while the date changes
            day = np.where(day - np.floor(second / DAY) == self._first_day, self._first_day, day)
        return day, second

    def _compare_with_job(self, start: float, where: str) -> int:
        """Return the week rollovers that the first date lacks, and warn of other conflicts."""
        if self._expected is None:
            return 0
        count, expected = time_counts.rollovers(start, self._expected), self._expected
        key = "gps_week" if self._day is None else "date"
        conflict = (
            f"{where}: is dated {dates.date_of(start / DAY)}, in week {start // WEEK:.0f}, but "
            f"{key} says {dates.date_of(expected / DAY)}"
        )
        if count > 0:
            self._notes.assume(f"{conflict}: {1024 * count} weeks were added, as after a rollover")
        elif count < 0:
            self._notes.assume(f"{conflict}: {key} seems to lack {-1024 * count} weeks")
        elif abs(start - expected) > (time_counts.NEAR if self._day is None else 2 * DAY):
            self._notes.assume(f"{conflict}: the file's date was kept")
        return max(count, 0)

    def _in_week(self, day: Array, second: Array, rows: Rows) -> Array:
        """Return seconds since the start of `week`, which is set from the data if it is None."""
        start, where = _start(day * DAY + second), self._table.where(rows.line[0])
        if np.isnan(start):
            return np.full(len(second), np.nan)
        if self._rollovers is None:
            self._rollovers = self._compare_with_job(start, where)
        shift = self._rollovers * time_counts.ROLLOVER
        if self.week is None:
            first_rows = (day * DAY + second)[np.isfinite(day + second)][:_FIRST_ROWS]
            earliest = first_rows[np.abs(first_rows - start) < DAY].min()
            self.week = int((earliest + shift) // WEEK)
            if self.week not in _WEEKS:
                raise InputError(f"{where}: {dates.date_of(start / DAY)} lies outside GPS time")
        return np.asarray(((day - 7 * self.week) * DAY + shift) + second)

    def _day_and_second(self, rows: Rows) -> tuple[Array | None, Array, bool]:
        """Return days if the rows give them, seconds, and whether a time zone is stated."""
        day: Array | None
        if self._numeric:
            if self._counts is None:
                self._detect_numeric_format(rows)
            day, second, has_zone = *self._from_numbers(rows), False
        else:
            day, second, has_zone = self._cells.stamps(rows)
            day = day if self._dated or np.isfinite(day).any() else None
        for key in FRACTION_SECONDS.keys() & self.columns.keys():
            fraction = rows[key] * FRACTION_SECONDS[key]
            # It is an unrelated counter if it exceeds a second or the timestamps have decimals.
            if np.any(fraction > 1) or np.any(second % 1 > 0):
                self._notes.assume(f"{self._table.source}: its column of {key}s was ignored")
            else:
                second = second + fraction
        return day, second, has_zone

    def _check_calendar(self, rows: Rows, dated: bool, has_zone: bool) -> None:
        """Refuse calendar times without a date or without a time system."""
        if not dated and self._day is None and self.week != 0:
            stamp = f" {rows['time'][0]}" if "time" in self.columns else ""
            raise InputError(
                f"{self._table.where(rows.line[0])}: the timestamp{stamp} is a time of day: give "
                "its date in the job, such as date = 2022-03-09"
            )
        if self._system is None and not has_zone:
            raise InputError(
                f"{self._table.source}: its calendar times may be GPS time or UTC, which differ by "
                'whole seconds: say which with time_system = "gps" or "utc"'
            )

    def seconds(self, rows: Rows, *, unwrap: bool = True) -> Array:
        """Convert the next block of rows to GPS time.

        Parameters
        ----------
        rows : Rows
            Rows that include the time `columns`.
        unwrap : bool
            Whether times that wrap at the end of the week or day are made continuous.

        Returns
        -------
        ndarray, shape (n,)
            GPS seconds since the start of `week`, with NaN for rows without a time.
        """
        if self._numeric and not np.isfinite(rows["time"]).any():
            return np.full(len(rows.line), np.nan)
        day, second, has_zone = self._day_and_second(rows)
        if not np.isfinite(second).any():
            return second
        calendar = not self._numeric or self._unit in time_of_day.DIGITS
        if calendar:
            if day is None:
                self._use_default_day()
            self._check_calendar(rows, day is not None, has_zone)
        self.absolute = day is not None or self._day is not None
        if day is not None:
            time = self._in_week(day, second, rows)
        elif self._day is not None:
            self.week = self._day // 7 if self.week is None else self.week
            time = second + (self._day - 7 * self.week) * DAY
        elif self.week is None:
            raise InputError(f"{self._table.source}: does not state its GPS week: give it")
        else:
            time = np.array(second)
        known, of_day = np.isfinite(time), calendar or self._counts == "day"
        if unwrap and day is None:
            time[known] = gpstime.unwrap(time[known], DAY if of_day else WEEK, self.last)
        elif unwrap and day is not None and of_day and self._dated and known.any():
            before = None if self.last is None else (self.last, self._last_day)
            time[known] = time_of_day.unwrap_midnight(time[known], day[known], before)
            self._last_day = day[known][-1]
        self.last = time[known][-1] if known.any() else self.last
        if self._system == "utc" or (has_zone and self._system is None):
            in_leap_second = calendar & (second >= DAY) & (second < DAY + 1)
            time = from_utc(time - in_leap_second, self.week or 0, self._table.source, self._notes)
            return np.asarray(time + in_leap_second)
        return time
