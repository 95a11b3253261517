"""The shared reader for tables of survey lines, both Gravins's own and third-party ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.job.survey_keys import LineLayout
from gravins.lines.table import FLAGS, LineTable, join
from gravins.notes import Notes
from gravins.read.gnss.positions.plain import POSITION, SEA_LEVEL, says_sea_level
from gravins.read.lines import metadata
from gravins.read.lines.labels import flights_and_lines
from gravins.read.lines.metadata import Metadata
from gravins.read.lines.netcdf import read_netcdf
from gravins.read.lines.times import line_times, utc_of_cells
from gravins.read.lines.values import (
    ANGLES,
    GRAVITY_UNITS,
    LENGTHS,
    refuse_fills,
    unit_size,
    written_unit,
)
from gravins.read.tables.dialect import plain_name
from gravins.read.tables.files import open_table
from gravins.read.tables.table import MemoryTable, Rows, Table
from gravins.read.time.names import TIME_NAMES, choose_column
from models import gpstime
from models.errors import InputError
from models.types import Array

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
_UNITS = dict.fromkeys(("lat_deg", "lon_deg"), ANGLES)
_UNITS |= dict.fromkeys(("height_m", "elevation_m"), LENGTHS)
_MAX_VALUES = {"lat_deg": 90, "lon_deg": 360, "height_m": 90_000, "elevation_m": 90_000}
# A declared fill value is ignored in a column for which it is a valid value.
_VALID_RANGES = {"lat_deg": (-90, 90), "lon_deg": (-360, 360), "time": (0, np.inf)}
_VALID_RANGES |= dict.fromkeys(("height_m", "elevation_m"), (-98, 9000)) | dict.fromkeys(
    FLAGS, (0, 1)
)
_KNOWN_NAMES = (*TIME_NAMES, *(n for k, names in (_LABELS | _NUMBERS).items() for n in (k, *names)))


def _find_columns(
    table: Table, value: str, layout: LineLayout, with_positions: bool
) -> dict[str, int]:
    """Return the index of each recognized column, except for the time columns."""
    by_number = value.isdecimal() and int(value) and table.find(value) is None
    stated = {"value": int(value) if by_number else value} | layout.columns.model_dump()
    aliases = {"value": ()} | _LABELS | _NUMBERS | ({"sd": ()} if layout.columns.sd else {})
    columns = {
        key: choose_column(table, key, stated.get(key), *names) for key, names in aliases.items()
    }
    for key in ("lat_deg", "lon_deg") if with_positions else ():
        if columns[key] is None:
            table.require(key, hint=f"; name it with --columns {key}=NAME, or by its number")
    height = columns["height_m"]
    if not layout.columns.height_m and height is not None:
        if layout.columns.elevation_m:
            columns["height_m"] = None
        elif says_sea_level(table, height):
            columns |= {"height_m": None, "elevation_m": height}
    if layout.columns.line:
        columns["line_name"] = None
    return {key: column for key, column in columns.items() if column is not None}


def _column_names(table: Table, roles: Mapping[str, int]) -> list[str]:
    """Return unique column names. An unrelated column with a standard name gets a suffix."""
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
    all_columns = dict(zip(names, range(table.width), strict=False))
    labels = {names[column] for key, column in roles.items() if key in _LABELS}
    numeric = {names[column] for column in roles.values()} - labels
    texts = {
        name for name, column in all_columns.items() if table.is_text(column)
    } - numeric | labels
    try:
        rows = table.read(all_columns, texts)
    except InputError:  # unused columns may hold anything, so read them as text
        times = {name for name in all_columns if plain_name(name) in TIME_NAMES}
        rows = table.read(all_columns, texts | (all_columns.keys() - numeric - times))
    for name, values in rows.columns.items():
        if values.dtype.kind == "U":
            rows.columns[name] = values.astype(object)
        elif values.dtype != object:
            role = next((key for key, column in roles.items() if names[column] == name), "")
            low, high = _VALID_RANGES.get(
                "time" if plain_name(name) in TIME_NAMES else role, (0, -1)
            )
            applicable = [number for number in fill if not low <= number <= high]
            filled = np.isclose(values[:, None], applicable, rtol=1e-7, atol=0).any(axis=1)
            rows.columns[name] = np.where(filled | np.isinf(values), np.nan, values)
    return rows


def _numeric_columns(
    table: Table, rows: Rows, names: Sequence[str], roles: Mapping[str, int], layout: LineLayout
) -> dict[str, Array]:
    standard = {}
    for key, column in ((key, roles[key]) for key in _NUMBERS if key in roles):
        standard[key] = values = rows[names[column]]
        if key in _UNITS:
            size = unit_size(table, column, _UNITS[key], getattr(layout.units, key))
            if key.endswith("_m"):
                refuse_fills(table.source, names[column], values, size, is_gravity=False)
            standard[key] = values * size
            if (invalid := np.abs(standard[key]) > _MAX_VALUES[key]).any():
                raise InputError(
                    f"{table.where(rows.line[invalid][0])}: {values[invalid][0]:g} is not a valid "
                    f"{key}; declare a fill value with --fill"
                )
    return standard


def _in_mgal(
    table: Table, columns: dict[str, Array], name: str, column: int, stated: str | None
) -> str:
    """Return the name of a column in mGal, which is added to `columns` if it is in another unit."""
    size = unit_size(table, column, GRAVITY_UNITS, stated)
    refuse_fills(table.source, name, columns[name], size, is_gravity=True)
    if size == 1:
        return name
    converted = f"{plain_name(name)}_mgal"
    columns[converted] = (columns[name] * size).round(9)
    if not written_unit(table, column):  # record the unit in the header
        renamed = {f"{key} ({stated})" if key == name else key: v for key, v in columns.items()}
        columns.clear()
        columns.update(renamed)
    return converted


def _times(
    table: Table,
    rows: Rows,
    names: list[str],
    line: Array,
    layout: LineLayout,
    stored_metadata: Metadata,
) -> dict[str, Array]:
    own = [
        rows.columns[n] for n in ("time_s", "time") if n in rows.columns and stored_metadata.flights
    ]
    time: Array | None
    if own and own[0].dtype != object and not layout.columns.time:
        time, utc = own[0], None
    else:
        time, utc = line_times(table, rows, names, line, layout)
    if stored_metadata.gps_week is not None and time is not None:
        utc = gpstime.to_calendar(np.nan_to_num(time), stored_metadata.gps_week, utc=True)
    elif (written := utc_of_cells(rows.columns)) is not None:
        utc = written
    dates = {} if utc is None else {"datetime_utc": utc.astype("datetime64[ms]")}
    return dates | ({} if time is None else {"time": time})


def from_table(
    table: Table,
    value: str | None,
    layout: LineLayout,
    stored_metadata: Metadata,
    *,
    with_positions: bool = True,
) -> LineTable:
    """Convert an open table to survey lines in mGal, degrees and metres."""
    methods = (name for name in table.names if name.endswith("_levelled_mgal"))
    if (
        value := value or stored_metadata.value or next(methods, "").replace("_levelled", "")
    ) == "":
        raise InputError(f"{table.source}: name its column of gravity with --value")
    roles = _find_columns(table, value, layout, with_positions)
    for key in layout.units.model_dump(exclude_none=True).keys() - {"time", *roles}:
        raise InputError(f"--units {key}: {table.source} has no such column")
    names = _column_names(table, roles)
    rows = _read_all(table, names, roles, layout.fill)
    columns, standard = dict(rows.columns), _numeric_columns(table, rows, names, roles, layout)
    given = names[roles["value"]]
    is_own = names[roles["value"]] in stored_metadata.channels or stored_metadata.run
    value = _in_mgal(table, columns, given, roles["value"], layout.units.value)
    if is_own and value != given:
        raise InputError(f"--units value: {table.source} was written by Gravins, in mGal")
    stated = is_own or layout.units.value or written_unit(table, roles["value"])
    channels = metadata.find_channels(
        stored_metadata, columns, value, layout.quantity, table.source
    )
    if "sd" in roles:
        sd = _in_mgal(
            table, columns, names[roles["sd"]], roles["sd"], layout.units.sd or layout.units.value
        )
        channels[value] = replace(channels[value], sd=sd)
    cells = {key: columns[names[roles[key]]] for key in _LABELS if key in roles}
    flights, lines, indices = flights_and_lines(
        cells, len(rows.line), table.source, stored_metadata, "flag_gap" in roles
    )
    standard |= _times(table, rows, names, indices["line"], layout, stored_metadata)
    return LineTable(
        value=value,
        channels=channels,
        lines=lines,
        flights=flights,
        warnings=tuple(table.notes.texts()),
        assumed=()
        if stated
        else (f"{table.source} gives no unit for {given}, so mGal is assumed.",),
        _sources=(table.source,),
        _data={name: values for name, values in columns.items() if name != "datetime_utc"},
        _standard=standard | indices,
    )


def _with_track(lines: LineTable, path: Path, epochs: int) -> LineTable:
    """Attach a run's full track, from the table or, if rows were deleted, from trajectory.csv."""
    keys = ("time", *POSITION)
    columns = lines._standard
    trajectory = path.with_name("trajectory.csv")
    if len(lines) < epochs and trajectory.exists():
        table = open_table(trajectory, keys, Notes())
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
    with_positions: bool = True,
) -> LineTable:
    """Read one file. Messages and flight names use its path, unless a `name` is given."""
    notes, name = Notes(), name or str(path)
    with notes.in_refusals():
        if stored := read_netcdf(path):
            table: Table = MemoryTable(name, stored.columns, notes)
            stored_metadata = metadata.from_netcdf(stored)
        else:
            table = open_table(path, (value or "", *_KNOWN_NAMES, *layout.columns.names()), notes)
            table.source, stored_metadata = name, metadata.read_sidecar(path, name)
        lines = from_table(table, value, layout, stored_metadata, with_positions=with_positions)
    return _with_track(lines, path, stored_metadata.epochs) if stored_metadata.run else lines


def read_tables(paths: Sequence[Path], value: str | None, layout: LineLayout) -> LineTable:
    """Read several files, and join them."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{', '.join(map(str, paths))}: a table is given twice")
    tables = [read_table(path, value, layout) for path in paths]
    first = tables[0].value
    for i, table in enumerate(tables):  # the same column may be spelt in several ways
        given = {**table._data, first: table._data[table.value]}
        tables[i] = replace(
            table,
            value=first,
            _data=given,
            channels={**table.channels, first: table.channels[table.value]},
        )
    return join(tables)


def read_runs(folders: Mapping[str, Path]) -> LineTable:
    """Read and join the gravity tables in result folders, which are given by flight name."""
    tables = [read_table(f / "gravity.csv", None, LineLayout(), name=n) for n, f in folders.items()]
    return join(tables)


def from_columns(columns: Mapping[str, Any], value: str | None, layout: LineLayout) -> LineTable:
    """Return the lines of columns in memory, such as a data frame."""
    stored_metadata = Metadata(channels=getattr(columns, "attrs", {}).get("channels", {}))
    return from_table(MemoryTable("table", columns, Notes()), value, layout, stored_metadata)
