"""The times of a table of line data, whose rows need be in no order and may have no date."""

from collections.abc import Mapping

import numpy as np

from gravins.job.survey_keys import LineColumns, LineLayout
from gravins.read.lines.cells import refuse_time_fills
from gravins.read.tables.table import Rows, Table
from gravins.read.time.columns import TimeConverter
from gravins.read.time.names import TIME_NAMES, find_time, label
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

_IN_ORDER = 0.8  # share of the steps; a table with fewer forward is shuffled, and shows no wraps
_BETWEEN_LINES = 0.1  # of the period; after a longer pause, a line may as well be an earlier one
_MIXED = 10  # rows that sorting would part from their neighbours, for each step back


def _unwrapped(time: Array, same_line: Array) -> Array:
    period = DAY if time.max() < DAY + 1 else WEEK
    steps = np.diff(time) / period
    if time.max() > WEEK + 1:  # of dated rows, only those whose date stayed over midnight
        period, steps = DAY, np.diff(time) / DAY
        wraps = same_line & (np.abs(steps + 1) < _BETWEEN_LINES)
    else:
        wraps = steps < np.where(same_line, -0.5, _BETWEEN_LINES - 1)
    back_again = same_line & (np.abs(steps - 1) < _BETWEEN_LINES) & np.append(False, wraps[:-1])
    return np.asarray(time + period * np.append(0, np.cumsum(wraps.astype(int) - back_again)))


def _restarts(time: Array, same_line: Array) -> Array:
    """Return the steps back in time, if sorting a line would shuffle its stretches together."""
    back = np.flatnonzero(same_line & (np.diff(time) < 0))
    if not len(back):
        return back
    order = np.lexsort((time, np.append(0, np.cumsum(~same_line))))
    return back if np.count_nonzero(np.diff(order) != 1) > _MIXED * len(back) else back[:0]


def _running(time: Array, same_line: Array) -> tuple[Array, Array]:
    """Return times that run on, and the rows at which they began anew for no known reason."""
    time = _unwrapped(time, same_line)
    back, days = _restarts(time, same_line), np.zeros(len(time))
    days[back + 1] = np.ceil(-np.diff(time)[back] / DAY)
    return time + DAY * np.cumsum(days), back + 1


def _time_columns(table: Table, layout: LineLayout) -> tuple[LineColumns, str | None]:
    """A contractor's table has the seconds since the midnight of its day of the year."""
    if not layout.columns.time and None not in map(table.find, ("year", "doy", "ftime")):
        return layout.columns.model_copy(update={"time": "ftime"}), layout.units.time or "s"
    return layout.columns, layout.units.time


def _as_written(
    table: Table, rows: Rows, names: list[str], layout: LineLayout
) -> tuple[Array, Array | None]:
    """Return the seconds, and the same as UTC if they are dated."""
    given, unit = _time_columns(table, layout)
    clock = TimeConverter(table, given, 0, "gps", None, unit=unit, date_order=layout.date_order)
    cells = {key: rows[names[column]] for key, column in clock.columns.items()}
    if table.origins or any((c.dtype == object) != (k in clock.texts) for k, c in cells.items()):
        cells = table.read(clock.columns, clock.texts).columns
    try:
        seconds = clock.seconds(Rows(rows.line, cells), unwrap=False)
    except InputError as error:
        if "time" not in cells.keys() - clock.texts:
            raise
        table.notes.add(f"{error}. Its numbers were taken as seconds, without a date")
        return np.array(rows[names[clock.columns["time"]]]), None
    if not clock.absolute:
        return seconds + clock.epoch, None
    in_gps = any("gps" in f"{key} {label(table, column)}" for key, column in clock.columns.items())
    in_gps |= cells.get("time", seconds).dtype != object and not (
        clock.epoch or cells.keys() - {"time"}
    )
    utc = gpstime.to_calendar(np.nan_to_num(seconds), 0, utc=in_gps)
    return seconds + clock.epoch, np.where(np.isnan(seconds), np.datetime64("NaT"), utc)


def utc_of_cells(columns: Mapping[str, Array]) -> Array | None:
    """Return the UTC that Gravins wrote into a table or an export, if it is still readable."""
    try:
        if "datetime_utc" in columns:
            return np.strings.rstrip(columns["datetime_utc"].astype(str), "Z").astype("M8[ms]")
        days = np.array([f"{d:.0f}" for d in columns["date_utc"]])
        days, index = np.unique(days, return_inverse=True)
        dates = np.array(
            [f"{d[:4]}-{d[4:6]}-{d[6:]}" if d != "nan" else "" for d in days], "M8[ms]"
        )
        return np.asarray(dates[index] + (1000 * columns["seconds_utc"]).round().astype("m8[ms]"))
    except (KeyError, ValueError, TypeError):
        return None


def line_times(
    table: Table, rows: Rows, names: list[str], line: Array, layout: LineLayout
) -> tuple[Array | None, Array | None]:
    """Return seconds that run on through each line, and their UTC; None for what the table lacks.

    `rows` hold all columns under their `names`, and `line` is each row's index. Calendar times
    count as UTC, unless they are named GPS time.
    """
    if not (columns := find_time(table, _time_columns(table, layout)[0])):
        return None, None
    if not table.names and not layout.columns.model_fields_set & {"time", "hour", "second"}:
        return None, None
    for name in (names[column] for column in columns.values()):
        if rows[name].dtype != object:
            refuse_time_fills(table.source, name, rows[name])
    try:
        time, utc = _as_written(table, rows, names, layout)
    except InputError as error:
        if layout.columns.time or table.find(*TIME_NAMES) is not None:
            raise
        table.notes.add(f"{error}. The rows were taken in the file's order, without a time")
        return None, None
    written = time.copy()
    known, name = np.flatnonzero(np.isfinite(time)), names[next(iter(columns.values()))]
    if len(known) < 2:
        return time, utc
    # Seconds keep the count that they are written in, though a week or a date stands beside them.
    in_seconds = rows[name].dtype != object and "time" in columns
    ahead = time[known[0]] - rows[name][known[0]] if in_seconds else 0.0
    days_ahead = round(ahead / DAY) if abs(ahead - round(ahead / DAY) * DAY) < 1 else 0
    if np.mean(np.diff(time[known]) >= 0) >= _IN_ORDER:
        labels = line[known]
        time[known], back = _running(time[known], labels[1:] == labels[:-1])
        fault = "such rows were kept in the file's order, on a later day"
        table.notes.count(
            table,
            f"column {name} goes back to times that it has had: {fault}",
            rows.line[known[back]],
        )
    if utc is not None:
        utc = utc + np.nan_to_num(time - written).round().astype("timedelta64[s]")
    return time - days_ahead * DAY, utc
