"""Parse a table's calendar columns into days since the GPS epoch and seconds of the day."""

import re
from collections.abc import Mapping

import numpy as np

from gravins.read.tables.dialect import is_missing
from gravins.read.tables.table import Rows, Table
from gravins.read.time import dates
from gravins.read.time.counts import ROLLOVER, rollovers
from models.errors import InputError
from models.gpstime import GPS_EPOCH
from models.types import Array
from models.units import DAY, HOUR

_UTC_STAMP = re.compile(r"(19|20)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z")
_BLOCK_ROWS = 1 << 16
_NEAR_DAYS = 13  # from mid-week; swapping day and month moves a date by 27 days or more
_CLOCK_LIMITS = {"hour": 25, "minute": 60, "second": 61}
_CLOCK_SECONDS = {"hour": HOUR, "minute": 60.0, "second": 1.0}


def _parse_iso_utc(stamps: Array) -> Array | None:
    """Parse uniform ISO timestamps that end in Z, ten times faster, or else return None."""
    if not (len(stamps) and _UTC_STAMP.fullmatch(stamps[0])):
        return None
    parts = []
    for start in range(0, len(stamps), _BLOCK_ROWS):
        texts = stamps[start : start + _BLOCK_ROWS].astype(str)
        if not np.all(
            (np.strings.str_len(texts) == len(stamps[0])) & np.strings.endswith(texts, "Z")
        ):
            return None
        try:
            parts.append(np.strings.rstrip(texts, "Z").astype("datetime64[ns]"))
        except ValueError:
            return None
    return np.concatenate(parts)


def date_text(cell: str | float) -> str:
    """Return the text of a date cell, without the midnight that spreadsheets append."""
    if not isinstance(cell, str):
        return f"{cell:.15g}" if np.isfinite(cell) and cell else ""
    return "" if is_missing(cell) else re.sub(r"[ T]+\d\d?:.*", "", cell)


def _is_near(day: float, other: float) -> bool:
    """Tell whether two days are close together, apart from GPS week rollovers."""
    return abs(day + rollovers(day * DAY, other * DAY) * ROLLOVER / DAY - other) <= _NEAR_DAYS


class CalendarCells:
    """A parser for the calendar dates and times in a table. Days are NaN for rows without a date.

    Parameters
    ----------
    table : Table
        The table.
    columns : mapping
        The indices of its time columns, from `find_time`.
    order : {"mdy", "dmy", "ymd"} or None
        The order of the date's fields. By default it is detected.
    near : float or None
        A day since the GPS epoch that the dates are close to, which resolves an ambiguous order.
    any_date : bool
        Whether only time differences matter, so that a single ambiguous date is acceptable.
    """

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        order: str | None,
        near: float | None,
        any_date: bool,
    ) -> None:
        self._table, self._columns, self._order = table, columns, order
        self._near, self._any_date = near, any_date

    def _every_date(self, key: str) -> list[str]:
        """Return the distinct date texts in the whole column."""
        texts, found = {key} if self._table.is_text(self._columns[key]) else set(), set[str]()
        for rows in self._table.rows({key: self._columns[key]}, texts):
            cells = map(date_text, rows[key]) if key == "date" else self._split(rows)[0]
            found.update(cells)
        return sorted(found - {""})

    def _detect_order(self, key: str, texts: list[str], where: str) -> str:
        """Detect the order of the date's fields, or refuse ambiguous dates."""
        orders = dates.possible_orders(texts)
        if len(orders) > 1:  # a later row may resolve the ambiguity
            orders = dates.possible_orders(self._every_date(key))
        if len(orders) > 1 and (near := self._near) is not None:
            fitting = {
                order: days
                for order, days in orders.items()
                if any(_is_near(day, near) for day in days)
            }
            orders = fitting or orders
        order, days = next(iter(orders.items()))
        if len(orders) > 1:
            meanings = " or ".join(
                f'{dates.date_of(day)} (date_order = "{candidate}")'
                for candidate in orders
                if (day := dates.read_date(texts[0], candidate)) is not None
            )
            ambiguity = f"{where}: the date {texts[0]!r} is ambiguous: it may be {meanings}"
            if not (self._any_date and len(days) == 1):
                raise InputError(f"{ambiguity}. Say which, or write dates with the year first")
            self._table.notes.assume(f"{ambiguity}. The first was assumed")
        return order

    def _days(self, key: str, cells: Array, rows: Rows) -> Array:
        """Convert date cells to days, parsing each run of equal cells once."""
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
        texts, lines = [date_text(cell) for cell in cells[starts].tolist()], rows.line[starts]
        distinct = [text for text in dict.fromkeys(texts) if text]
        if distinct and self._order is None:
            where = self._table.where(lines[texts.index(distinct[0])])
            self._order = self._detect_order(key, distinct, where)
        days = [dates.read_date(text, self._order or "") if text else np.nan for text in texts]
        if None in days:
            text = texts[days.index(None)]
            in_another = any(dates.read_date(text, order) is not None for order in dates.ORDERS)
            raise InputError(
                f"{self._table.where(lines[days.index(None)])}: {text[:40]!r} is not a date"
                + (f' with date_order = "{self._order}"' if in_another else " such as 2022-03-09")
            )
        return np.repeat(np.array(days, float), np.diff(starts, append=len(cells)))

    def _refuse(self, rows: Rows, key: str, wrong: Array) -> None:
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"{self._table.where(rows.line[row])}: {rows[key][row]:g} is not a valid {key}"
            )

    def days(self, rows: Rows) -> Array | None:
        """Return the days since the GPS epoch from the date columns, or None without any."""
        if "date" in self._columns:
            return self._days("date", rows["date"], rows)
        if "year" not in self._columns:
            return None
        year = np.where(rows["year"] > 0, rows["year"], np.nan)  # zero until the first fix
        if "month" in self._columns:
            for key, most in (("month", 12), ("day", 31)):
                self._refuse(rows, key, (rows[key] > most) | (rows[key] % 1 > 0))
            month, day = rows["month"], rows["day"]
        else:
            self._refuse(rows, "day_of_year", rows["day_of_year"] >= 367)
            month, day = np.ones(len(year)), np.floor(rows["day_of_year"])
        year = year + np.where(year < 100, np.where(year < dates.CENTURY_TURN, 2000, 1900), 0)
        self._refuse(rows, "year", (year < dates.YEARS.start) | (year >= dates.YEARS.stop))
        known = np.isfinite(year) & (month > 0) & (day > 0)
        months = np.where(known, (year - 1970) * 12 + month - 1, 0).astype(int)
        first = (months.astype("datetime64[M]") - GPS_EPOCH) / np.timedelta64(1, "D")
        return np.where(known, first + day - 1, np.nan)

    def _split(self, rows: Rows) -> tuple[Array, Array, Array]:
        """Split timestamps into date texts, seconds of the day, and UTC offsets or NaN."""
        texts, second = np.full(len(rows.line), "", object), np.full(len(rows.line), np.nan)
        offset = second.copy()
        for i, stamp in enumerate(rows["time"]):
            try:
                texts[i], second[i], zone = dates.read_stamp(stamp)
            except ValueError:
                if is_missing(stamp):
                    continue
                raise InputError(
                    f"{self._table.where(rows.line[i])}: {stamp[:40]!r} is neither a number nor a "
                    "time such as 2022-03-09 12:00:00.005"
                ) from None
            if zone is not None:
                offset[i] = zone
        return texts, second, offset

    def stamps(self, rows: Rows) -> tuple[Array, Array, bool]:
        """Return days, seconds of the day, and whether the timestamps state their time zone."""
        if "time" not in self._columns:
            second = np.zeros(len(rows.line))
            for key in sorted(_CLOCK_LIMITS.keys() & self._columns.keys()):
                self._refuse(rows, key, (rows[key] < 0) | (rows[key] >= _CLOCK_LIMITS[key]))
                second += rows[key] * _CLOCK_SECONDS[key]
            day, offset = np.full(len(second), np.nan), np.full(len(second), np.nan)
        elif (calendar := _parse_iso_utc(rows["time"])) is not None:
            day, rest = np.divmod(calendar - GPS_EPOCH, np.timedelta64(1, "D"))
            return day.astype(float), rest / np.timedelta64(1, "s"), True
        else:
            texts, second, offset = self._split(rows)
            day = self._days("time", texts, rows)
        if (
            np.isnan(day[np.isfinite(second)]).any()
            and (from_columns := self.days(rows)) is not None
        ):
            day = np.where(np.isnan(day), from_columns, day)
        return day, second - np.nan_to_num(offset), bool(np.isfinite(offset).any())
