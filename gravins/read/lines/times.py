"""The times of a line table, whose rows may be unordered and may lack a date."""

from collections.abc import Mapping

import numpy as np

from gravins.job.survey_keys import LineColumns, LineLayout
from gravins.read.lines.values import refuse_time_fills
from gravins.read.tables.table import Rows, Table
from gravins.read.time.columns import TimeConverter
from gravins.read.time.names import TIME_NAMES, find_time, label
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

# fraction of forward steps; with fewer, the rows are shuffled and are not unwrapped
_MIN_ORDERED = 0.8
# of a day or week; after a longer pause, a line may equally be an earlier one
_BETWEEN_LINES = 0.1
_MIXED = 10  # rows that sorting would separate from their neighbours, per backward step


def _unwrap(time: Array, same_line: Array) -> Array:
    """Remove the rollovers at the end of a day or of a week."""
    period = DAY if time.max() < DAY + 1 else WEEK
    steps = np.diff(time) / period
    if time.max() > WEEK + 1:  # dated rows wrap only if the date was not advanced at midnight
        period, steps = DAY, np.diff(time) / DAY
        wraps = same_line & (np.abs(steps + 1) < _BETWEEN_LINES)
    else:
        wraps = steps < np.where(same_line, -0.5, _BETWEEN_LINES - 1)
    back_again = same_line & (np.abs(steps - 1) < _BETWEEN_LINES) & np.append(False, wraps[:-1])
    return np.asarray(time + period * np.append(0, np.cumsum(wraps.astype(int) - back_again)))


def _restarts(time: Array, same_line: Array) -> Array:
    """Return the backward steps in time, if sorting a line would interleave its segments."""
    back = np.flatnonzero(same_line & (np.diff(time) < 0))
    if not len(back):
        return back
    order = np.lexsort((time, np.append(0, np.cumsum(~same_line))))
    return back if np.count_nonzero(np.diff(order) != 1) > _MIXED * len(back) else back[:0]


def _continuous(time: Array, same_line: Array) -> tuple[Array, Array]:
    """Return continuous times, and the rows at which the clock restarted without explanation."""
    time = _unwrap(time, same_line)
    back, days = _restarts(time, same_line), np.zeros(len(time))
    days[back + 1] = np.ceil(-np.diff(time)[back] / DAY)
    return time + DAY * np.cumsum(days), back + 1


def _time_columns(table: Table, layout: LineLayout) -> tuple[LineColumns, str | None]:
    """Select the time columns. With year, doy and ftime, the last is seconds of the day."""
    if not layout.columns.time and None not in map(table.find, ("year", "doy", "ftime")):
        return layout.columns.model_copy(update={"time": "ftime"}), layout.units.time or "s"
    return layout.columns, layout.units.time


def _parse_times(
    table: Table, rows: Rows, names: list[str], layout: LineLayout
) -> tuple[Array, Array | None]:
    """Return the times in seconds and, if they are dated, as UTC."""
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
    """Return the UTC column that Gravins wrote into a table or an export, if it can be parsed."""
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
    """Return the times in s, continuous within each line, and in UTC. Either may be None.

    `rows` holds all columns under their `names`, and `line` is each row's line index. Calendar
    times are taken as UTC, unless their column is named as GPS time.
    """
    if not (columns := find_time(table, _time_columns(table, layout)[0])):
        return None, None
    if not table.names and not layout.columns.model_fields_set & {"time", "hour", "second"}:
        return None, None
    for name in (names[column] for column in columns.values()):
        if rows[name].dtype != object:
            refuse_time_fills(table.source, name, rows[name])
    try:
        time, utc = _parse_times(table, rows, names, layout)
    except InputError as error:
        if layout.columns.time or table.find(*TIME_NAMES) is not None:
            raise
        table.notes.add(f"{error}. The rows were taken in the file's order, without a time")
        return None, None
    written = time.copy()
    valid, name = np.flatnonzero(np.isfinite(time)), names[next(iter(columns.values()))]
    if len(valid) < 2:
        return time, utc
    # A column of seconds keeps its own origin, even if there is also a week or a date column.
    in_seconds = rows[name].dtype != object and "time" in columns
    offset = time[valid[0]] - rows[name][valid[0]] if in_seconds else 0.0
    offset_days = round(offset / DAY) if abs(offset - round(offset / DAY) * DAY) < 1 else 0
    if np.mean(np.diff(time[valid]) >= 0) >= _MIN_ORDERED:
        labels = line[valid]
        time[valid], back = _continuous(time[valid], labels[1:] == labels[:-1])
        fault = "such rows were kept in the file's order, on a later day"
        table.notes.count(
            table,
            f"column {name} goes back to times that it has had: {fault}",
            rows.line[valid[back]],
        )
    if utc is not None:
        utc = utc + np.nan_to_num(time - written).round().astype("timedelta64[s]")
    return time - offset_days * DAY, utc
