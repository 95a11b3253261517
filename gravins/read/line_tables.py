"""Tables of line data, of whose columns place, value, line, time and height are understood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.line_times import line_times
from gravins.read.positions.plain import POSITION
from gravins.read.table import open_table
from gravins.read.time_columns import TIME_NAMES
from gravins.write.gravity_table import GravityTable
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

_LARGEST_ANOMALY = 3000.0  # mGal
_UNDERSTOOD = POSITION | {"time": TIME_NAMES}
_UNDERSTOOD |= dict.fromkeys(("line", "rms_g_mps2", "flag_gap", "flag_edge"), ())


@dataclass(frozen=True)
class LineTable:
    """`columns` are all of the file's; `known` are those understood, under our names."""

    name: str
    columns: dict[str, Array]
    known: dict[str, Array]

    def __len__(self) -> int:
        return len(self.known["value"])

    def get(self, key: str) -> Array:
        return self.known.get(key, np.full(len(self), np.nan))

    def lines(self) -> tuple[list[str], Array]:
        """Return the lines' names, and each row's index among them or -1.

        In Gravins's own results, line 0 and flagged rows are off the lines.
        """
        if "line" not in self.known:
            return [""], np.zeros(len(self), int)
        labels = self.known["line"]
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        texts = [
            label if isinstance(label, str) else f"{label:.15g}"
            for label in labels[starts].tolist()
        ]
        off = {"", "nan", *["0"] * ("flag_gap" in self.known)}
        index = {name: i for i, name in enumerate(dict.fromkeys(t for t in texts if t not in off))}
        line = np.repeat([index.get(text, -1) for text in texts], np.diff(starts, append=len(self)))
        return list(index), line


def read_lines(path: Path, value: str, notes: Notes, *, placed: bool = True) -> LineTable:
    """Read a table with the column `value`, and with positions if it must be `placed`."""
    table = open_table(path, (value, *_UNDERSTOOD), notes)
    found = {"value": table.require(value)} | {
        key: table.find(key, *names) for key, names in _UNDERSTOOD.items()
    }
    for key in ("lat_deg", "lon_deg") if placed else ():
        found[key] = table.require(key, *POSITION[key])
    places = {key: column for key, column in found.items() if column is not None}
    names = [
        name if list(table.names).count(name) == 1 and name else f"{name}_{i + 1}"
        for i, name in enumerate(table.names)
    ]
    every = dict(zip(names, range(table.width), strict=False))
    numeric = {names[column] for key, column in places.items() if key not in ("line", "time")}
    texts = {name for name, column in every.items() if table.is_text(column)} - numeric
    if "line" in places:
        texts.add(names[places["line"]])
    try:
        rows = table.read(every, texts)
    except InputError:  # a column of no concern here may hold anything
        rows = table.read(
            every, texts | (every.keys() - {names[column] for column in places.values()})
        )
    known = {key: rows[names[column]] for key, column in places.items()}
    if (time := line_times(table, rows, names, known.get("line"))) is not None:
        known["time"] = time
    for key, limit in (("lat_deg", 90), ("lon_deg", 360), ("height_m", 90_000)):
        if key in known and (wrong := np.abs(known[key]) > limit).any():
            raise InputError(
                f"{table.where(rows.line[wrong][0])}: {known[key][wrong][0]:g} is no {key}"
            )
    known["value"] = np.where(np.isfinite(known["value"]), known["value"], np.nan)
    return LineTable(str(path), rows.columns, known)


def read_anomalies(path: Path, value: str, notes: Notes) -> LineTable:
    """Like `read_lines`, but refuse absolute gravity and fill values."""
    table = read_lines(path, value, notes)
    if (wild := np.abs(table.known["value"]) > _LARGEST_ANOMALY).any():
        row = int(np.argmax(wild))
        raise InputError(
            f"{path}, data row {row + 1}: {table.known['value'][row]:g} is no anomaly in mGal: "
            "leave a missing value empty, and pass absolute gravity through `gravins reduce`"
        )
    return table


def joined_columns(tables: Sequence[LineTable]) -> dict[str, Array]:
    """Return the rows of all tables in order, empty in the columns that a table lacks."""
    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        parts = [table.columns.get(name, np.full(len(table), np.nan)) for table in tables]
        if any(part.dtype == object for part in parts):
            parts = [
                p if p.dtype == object else np.where(np.isnan(p), "", p.astype(str)).astype(object)
                for p in parts
            ]
        joined[name] = np.concatenate(parts)
    return joined


def to_survey(tables: Sequence[LineTable]) -> Survey:
    """Each table is one flight. Its flagged rows have no value."""
    names, lines = list[str](), []
    for table in tables:
        labels, line = table.lines()
        lines.append(np.where(line >= 0, line + len(names), -1))
        names += [
            f"{table.name} {label}".strip() if len(tables) > 1 or not label else label
            for label in labels
        ]

    def column(key: str) -> Array:
        return np.concatenate([table.get(key) for table in tables])

    return Survey(
        lat=np.radians(column("lat_deg")),
        lon=np.radians(column("lon_deg")),
        value=np.where(
            (column("flag_gap") > 0) | (column("flag_edge") > 0), np.nan, column("value")
        ),
        line=np.concatenate(lines),
        flight=np.repeat(np.arange(len(tables)), list(map(len, tables))),
        time=column("time"),
        height=column("height_m"),
        rms_g=column("rms_g_mps2"),
        line_names=names,
        flight_names=[table.name for table in tables],
    )


def of_results(results: Mapping[str, GravityTable], method: str) -> Survey:
    """Return one method's survey of processed flights, by their names."""
    tables = [
        LineTable(name, {}, t.columns | {"value": t.columns[f"{method}_mgal"]})
        for name, t in results.items()
    ]
    return to_survey(tables)
