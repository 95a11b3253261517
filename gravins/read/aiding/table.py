"""Read an aiding sensor's table: a time, any value columns, and an optional sigma column."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gravins.job.columns import AidingColumns, Source
from gravins.notes import Notes
from gravins.read.aiding.rows import FileRows, without_fill_values
from gravins.read.tables import units
from gravins.read.tables.files import open_table
from gravins.read.tables.table import Table
from gravins.read.time.columns import TIME_NAMES, TimeConverter, choose_column
from models.errors import InputError
from models.types import Array
from models.units import WEEK

_SYNONYMS = {
    "heading": ("true_heading", "heading_true", "hdg", "hdt", "gyro_heading", "ship_heading"),
    "sd": ("sigma", "std", "stdev"),
}


def column_names(key: str, of: str = "") -> list[str]:
    """Return the names under which a table may have the column `key`, in order of preference.

    For a sigma column, `of` is the value column that it belongs to.
    """
    stem, value = key.rpartition("_")[0] or key, of.rpartition("_")[0]
    stems = [stem, *_SYNONYMS.get(stem, ())]
    stems += [name for s in stems if value for name in (f"{value}_{s}", f"{s}_{value}")]
    return [key, *(name for s in stems for name in (*units.with_unit_suffixes(s, key), s))]


def _columns(table: Table, given: AidingColumns, names: dict[str, list[str]]) -> dict[str, int]:
    """Return the index of each column in `names`. The last, the sigma column, is optional."""
    *values, sd = names
    if not table.names and not any(given.named(key) for key in values):
        if table.width - len(values) not in (1, 2) or given.model_fields_set:
            raise InputError(
                f"{table.source}: has {table.width} columns and no header: number them under "
                f"[aiding.columns], or order them time, {', '.join(values)} and optionally {sd}"
            )
        keys = list(names)[: table.width - 1]
        table.notes.assume(f"{table.source}: has no header; read as time, {', '.join(keys)}")
        return {key: i for i, key in enumerate(keys, 1)}
    columns = {}
    for key, others in names.items():
        if (column := choose_column(table, key, given.named(key), *others)) is not None:
            columns[key] = column
        elif key != sd:
            raise InputError(table.missing(key, "; name it under [aiding.columns]"))
    return columns


def _stated_factor(table: Table, column: int, key: str) -> float | None:
    """Return the factor to the unit of `key`, if the header gives the column's unit in any way."""
    return units.header_factor(table, column, key) or units.suffix_factor(table, column, key)


def _value_factor(table: Table, column: int, key: str, cells: Array) -> float:
    """Return the factor to the unit of `key`, with a warning if that unit is only assumed."""
    factor = _stated_factor(table, column, key)
    evidently_degrees = key.endswith("_deg") and (np.abs(cells) > 2 * np.pi).any()
    if factor is None and table.names and not evidently_degrees:
        table.notes.assume(
            f"{table.source}: its column {table.names[column]!r} has no unit, and was read as {key}"
        )
    return factor or 1.0


def _weeks_to_add(time: Array, near: float) -> int:
    """Return the weeks that bring seconds of an unknown week to the recording starting `near`."""
    start, end = np.quantile(time, [0.01, 0.99], method="nearest")
    weeks = round(float(near - start) / WEEK)
    return 0 if end >= near and (start <= near or end + weeks * WEEK < near) else weeks


def read_tables(
    paths: Sequence[Path],
    keys: Source,
    given: AidingColumns,
    values: tuple[str, ...],
    sd: str,
    week: int,
    near: float,
    notes: Notes,
) -> Iterator[FileRows]:
    """Yield the unrepaired rows of each table. The parameters are those of `read_aiding`."""
    names = {key: column_names(key) for key in values} | {sd: column_names(sd, values[0])}
    known = (*TIME_NAMES, *given.names(), *(name for some in names.values() for name in some))
    last = None
    for path in paths:
        table = open_table(path, known, notes)
        clock = TimeConverter.of_source(table, given, week, keys, last)
        clock.default_to_day_of(near)
        columns = _columns(table, given, names)
        if len({*columns.values(), *clock.columns.values()}) < len(columns) + len(clock.columns):
            raise InputError(f"{table.source}: [aiding.columns] names one of its columns twice")
        rows = table.read(clock.columns | columns, clock.texts)
        time = clock.seconds(rows)
        if (timed := np.isfinite(time)).any():
            if not clock.absolute and last is None:
                time += WEEK * _weeks_to_add(time[timed], near)
            last = float(time[timed][-1])
        cells = {key: without_fill_values(rows[key]) for key in columns}
        factors = [_value_factor(table, columns[key], key, cells[key]) for key in values]
        sigmas = None
        if sd in columns:  # without a unit of its own, it has that of the values
            sigmas = cells[sd][:, None] * (_stated_factor(table, columns[sd], sd) or factors[0])
        measured = np.column_stack([cells[key] for key in values]) * factors
        yield FileRows(table.source, rows.line, time, measured, sigmas, table.row_word)
