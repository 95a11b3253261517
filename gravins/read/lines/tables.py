"""The one door for tables of lines: Gravins's own, and foreign ones in any layout."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gravins.job.survey_keys import LineLayout
from gravins.job.toml_file import validate
from gravins.lines.line_store import read_store
from gravins.lines.survey_lines import FLAGS, SurveyLines, join
from gravins.notes import Notes
from gravins.read.gnss.positions.plain import POSITION, SEA_LEVEL, says_sea_level
from gravins.read.lines import cells as line_cells
from gravins.read.lines import metadata as line_meaning
from gravins.read.lines.labels import flights_and_lines
from gravins.read.lines.metadata import Meaning
from gravins.read.lines.times import line_times, utc_of_cells
from gravins.read.tables.dialect import plain_name
from gravins.read.tables.files import open_table
from gravins.read.tables.table import MemoryTable, Rows, Table
from gravins.read.time.names import TIME_NAMES, choose_column
from models import gpstime
from models.errors import InputError
from models.types import Array

PathLike = str | os.PathLike[str]

_LABELS = {
    "line": ("line_no", "lineno", "line_number", "line_num", "line_id", "lineid", "flight_line"),
    "flight": ("flight_no", "flight_number", "flight_id"),
    "line_name": (),
    "line_kind": ("line_type",),
}
_NUMBERS = POSITION | {
    "height_m": (*POSITION["height_m"], "mga_z", "height_ft"),
    "elevation_m": (*SEA_LEVEL, "elevation", "elev", "elev_m", "elevation_ft", "msl_z"),
    **dict.fromkeys(("rms_g_mps2", *FLAGS), ()),
}
_UNITS = dict.fromkeys(("lat_deg", "lon_deg"), line_cells.ANGLES)
_UNITS |= dict.fromkeys(("height_m", "elevation_m"), line_cells.LENGTHS)
_LARGEST = {"lat_deg": 90, "lon_deg": 360, "height_m": 90_000, "elevation_m": 90_000}
# A fill value that is also a place, a height, a time or a flag is not taken for one there.
_POSSIBLE = {"lat_deg": (-90, 90), "lon_deg": (-360, 360), "time": (0, np.inf)}
_POSSIBLE |= dict.fromkeys(("height_m", "elevation_m"), (-98, 9000)) | dict.fromkeys(FLAGS, (0, 1))
_USUAL_NAMES = (*TIME_NAMES, *(n for k, names in (_LABELS | _NUMBERS).items() for n in (k, *names)))


def _roles(table: Table, value: str, layout: LineLayout, placed: bool) -> dict[str, int]:
    """Return the column of each thing that is understood, but for the time."""
    by_number = value.isdecimal() and int(value) and table.find(value) is None
    said = {"value": int(value) if by_number else value} | layout.columns.model_dump()
    usual = {"value": ()} | _LABELS | _NUMBERS | ({"sd": ()} if layout.columns.sd else {})
    found = {key: choose_column(table, key, said.get(key), *names) for key, names in usual.items()}
    for key in ("lat_deg", "lon_deg") if placed else ():
        if found[key] is None:
            table.require(key, hint=f"; name it with --columns {key}=NAME, or by its number")
    height = found["height_m"]
    if not layout.columns.height_m and height is not None:
        if layout.columns.elevation_m:
            found["height_m"] = None
        elif says_sea_level(table, height):
            found |= {"height_m": None, "elevation_m": height}
    if layout.columns.line:
        found["line_name"] = None
    return {key: column for key, column in found.items() if column is not None}


def _column_names(table: Table, roles: Mapping[str, int]) -> list[str]:
    """Return a name for each column. One that only looks like a column of ours makes way."""
    if not table.names:
        return [f"column_{i + 1}" for i in range(table.width)]
    names = []
    for i, name in enumerate(table.names):
        if not name or list(table.names).count(name) > 1:
            name = f"{name}_{i + 1}"
        elif name in roles and name not in ("line", "value", "sd") and roles[name] != i:
            name = f"{name}_given"
        names.append(name)
    return names


def _read_all(
    table: Table, names: Sequence[str], roles: Mapping[str, int], fill: Sequence[float]
) -> Rows:
    every = dict(zip(names, range(table.width), strict=False))
    labels = {names[column] for key, column in roles.items() if key in _LABELS}
    numeric = {names[column] for column in roles.values()} - labels
    texts = {name for name, column in every.items() if table.is_text(column)} - numeric | labels
    try:
        rows = table.read(every, texts)
    except InputError:  # a column of no concern here may hold anything
        times = {name for name in every if plain_name(name) in TIME_NAMES}
        rows = table.read(every, texts | (every.keys() - numeric - times))
    for name, values in rows.columns.items():
        if values.dtype.kind == "U":
            rows.columns[name] = values.astype(object)
        elif values.dtype != object:
            role = next((key for key, column in roles.items() if names[column] == name), "")
            low, high = _POSSIBLE.get("time" if plain_name(name) in TIME_NAMES else role, (0, -1))
            meant = [number for number in fill if not low <= number <= high]
            filled = np.isclose(values[:, None], meant, rtol=1e-7, atol=0).any(axis=1)
            rows.columns[name] = np.where(filled | np.isinf(values), np.nan, values)
    return rows


def _numbers(
    table: Table, rows: Rows, names: Sequence[str], roles: Mapping[str, int], layout: LineLayout
) -> dict[str, Array]:
    known = {}
    for key, column in ((key, roles[key]) for key in _NUMBERS if key in roles):
        known[key] = values = rows[names[column]]
        if key in _UNITS:
            size = line_cells.unit_size(table, column, _UNITS[key], getattr(layout.units, key))
            if key.endswith("_m"):
                line_cells.refuse_fills(table.source, names[column], values, size, is_gravity=False)
            known[key] = values * size
            if (wrong := np.abs(known[key]) > _LARGEST[key]).any():
                raise InputError(
                    f"{table.where(rows.line[wrong][0])}: {values[wrong][0]:g} is no {key}; a fill "
                    "value is given with --fill"
                )
    return known


def _in_mgal(
    table: Table, columns: dict[str, Array], name: str, column: int, said: str | None
) -> str:
    """Return the name of a column in mGal, which is added to `columns` if it is in another unit."""
    size = line_cells.unit_size(table, column, line_cells.GRAVITY_UNITS, said)
    line_cells.refuse_fills(table.source, name, columns[name], size, is_gravity=True)
    if size == 1:
        return name
    converted = f"{plain_name(name)}_mgal"
    columns[converted] = (columns[name] * size).round(9)
    if not line_cells.written_unit(table, column):  # so that the next reader knows it too
        renamed = {f"{key} ({said})" if key == name else key: v for key, v in columns.items()}
        columns.clear()
        columns.update(renamed)
    return converted


def _times(
    table: Table, rows: Rows, names: list[str], line: Array, layout: LineLayout, meaning: Meaning
) -> dict[str, Array]:
    own = [rows.columns[n] for n in ("time_s", "time") if n in rows.columns and meaning.flights]
    time: Array | None
    if own and own[0].dtype != object and not layout.columns.time:
        time, utc = own[0], None
    else:
        time, utc = line_times(table, rows, names, line, layout)
    if meaning.gps_week is not None and time is not None:
        utc = gpstime.to_calendar(np.nan_to_num(time), meaning.gps_week, utc=True)
    elif (written := utc_of_cells(rows.columns)) is not None:
        utc = written
    dates = {} if utc is None else {"datetime_utc": utc.astype("datetime64[ms]")}
    return dates | ({} if time is None else {"time": time})


def from_table(
    table: Table, value: str | None, layout: LineLayout, meaning: Meaning, *, placed: bool = True
) -> SurveyLines:
    """Return a table's lines. They need positions if they must be `placed`."""
    methods = (name for name in table.names if name.endswith("_levelled_mgal"))
    if (value := value or meaning.value or next(methods, "").replace("_levelled", "")) == "":
        raise InputError(f"{table.source}: name its column of gravity with --value")
    roles = _roles(table, value, layout, placed)
    for key in layout.units.model_dump(exclude_none=True).keys() - {"time", *roles}:
        raise InputError(f"--units {key}: {table.source} has no such column")
    names = _column_names(table, roles)
    rows = _read_all(table, names, roles, layout.fill)
    columns, known = dict(rows.columns), _numbers(table, rows, names, roles, layout)
    given, is_own = names[roles["value"]], names[roles["value"]] in meaning.channels or meaning.run
    value = _in_mgal(table, columns, given, roles["value"], layout.units.value)
    if is_own and value != given:
        raise InputError(f"--units value: {table.source} was written by Gravins, in mGal")
    stated = is_own or layout.units.value or line_cells.written_unit(table, roles["value"])
    channels = line_meaning.find_channels(meaning, columns, value, layout.quantity, table.source)
    if "sd" in roles:
        sd = _in_mgal(
            table, columns, names[roles["sd"]], roles["sd"], layout.units.sd or layout.units.value
        )
        channels[value] = replace(channels[value], sd=sd)
    cells = {key: columns[names[roles[key]]] for key in _LABELS if key in roles}
    flights, lines, indices = flights_and_lines(
        cells, len(rows.line), table.source, meaning, "flag_gap" in roles
    )
    known |= _times(table, rows, names, indices["line"], layout, meaning)
    return SurveyLines(
        value=value,
        channels=channels,
        lines=lines,
        flights=flights,
        warnings=tuple(table.notes.texts()),
        assumed=()
        if stated
        else (f"{table.source} gives no unit for {given}, so mGal is assumed.",),
        _sources=(table.source,),
        _given={name: values for name, values in columns.items() if name != "datetime_utc"},
        _known=known | indices,
    )


def _with_track(lines: SurveyLines, path: Path, epochs: int) -> SurveyLines:
    """Give a run's flight its track: the table's rows or, if some are gone, the trajectory."""
    keys, columns, whole = ("time", *POSITION), lines._known, path.with_name("trajectory.csv")
    if len(lines) < epochs and whole.exists():
        table = open_table(whole, keys, Notes())
        columns = table.read({key: table.require(key) for key in keys}).columns
    if len(lines.flights) > 1 or not columns.keys() >= set(keys):
        return lines
    track = np.column_stack([columns[key] for key in keys])
    return replace(
        lines, flights=(replace(lines.flights[0], track=track[np.argsort(track[:, 0])]),)
    )


def read_table(
    path: Path,
    value: str | None,
    layout: LineLayout,
    *,
    name: str | None = None,
    placed: bool = True,
) -> SurveyLines:
    """Read one file. It is known by its path, unless it is given a `name`."""
    notes, name = Notes(), name or str(path)
    with notes.in_refusals():
        if stored := read_store(path):
            table: Table = MemoryTable(name, stored.columns, notes)
            meaning = line_meaning.of_store(stored)
        else:
            table = open_table(path, (value or "", *_USUAL_NAMES, *layout.columns.names()), notes)
            table.source, meaning = name, line_meaning.beside(path, name)
        lines = from_table(table, value, layout, meaning, placed=placed)
    return _with_track(lines, path, meaning.epochs) if meaning.run else lines


def read_tables(paths: Sequence[Path], value: str | None, layout: LineLayout) -> SurveyLines:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{', '.join(map(str, paths))}: a table is given twice")
    tables = [read_table(path, value, layout) for path in paths]
    first = tables[0].value
    for i, table in enumerate(tables):  # the same column may be spelt in several ways
        given = {**table._given, first: table._given[table.value]}
        tables[i] = replace(
            table,
            value=first,
            _given=given,
            channels={**table.channels, first: table.channels[table.value]},
        )
    return join(tables)


def read_runs(folders: Mapping[str, Path]) -> SurveyLines:
    """Return the gravity that `gravins process` wrote into folders, by the flights' names."""
    tables = [read_table(f / "gravity.csv", None, LineLayout(), name=n) for n, f in folders.items()]
    return join(tables)


def read_lines(
    tables: PathLike | Sequence[PathLike] | Mapping[str, Any],
    value: str | int | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    fill: Sequence[float] = (),
    quantity: Literal["gravity", "disturbance", "free_air", "bouguer"] | None = None,
    date_order: Literal["mdy", "dmy", "ymd"] | None = None,
) -> SurveyLines:
    """Read survey lines.

    Parameters
    ----------
    tables : path, sequence of paths, or columns by name
        Gravins's own results, or any table with positions. A data frame will do.
    value : str or int, optional
        The column of gravity, by name or by number from 1. Gravins's own files name one.
    columns : mapping, optional
        The names, or numbers from 1, of columns that have no usual name: ``{"line": "Ln"}``.
    units : mapping, optional
        Those that the header does not give: ``{"value": "um/s^2", "height_m": "ft"}``.
    fill : sequence of float
        Numbers that stand for no value.
    quantity : {"gravity", "disturbance", "free_air", "bouguer"}, optional
        What the column of a foreign table is.
    date_order : {"mdy", "dmy", "ymd"}, optional
        For dates such as 03/09/2022.

    Returns
    -------
    SurveyLines
        In mGal, degrees and metres.

    Raises
    ------
    InputError
        If a column is missing, a unit is not known, or a value looks like a fill value.
    """
    value = None if value is None else str(value)
    said = {"columns": columns or {}, "units": units or {}, "fill": np.ravel(fill).tolist()}
    layout = validate(
        LineLayout, said | {"quantity": quantity, "date_order": date_order}, "read_lines"
    )
    if isinstance(tables, str | os.PathLike):
        return read_table(Path(tables), value, layout)
    if isinstance(tables, Sequence) and tables:
        return read_tables(list(map(Path, tables)), value, layout)
    meaning = Meaning(channels=getattr(tables, "attrs", {}).get("channels", {}))
    return from_table(MemoryTable("table", tables, Notes()), value, layout, meaning)  # type: ignore[arg-type]
