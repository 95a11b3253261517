"""Read the files of gravimeters and their auxiliary sensors, recognised by content."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gravins import text_files
from gravins.job.columns import GravimeterColumns, Source, TimeColumns
from gravins.notes import Notes
from gravins.read.gnss.positions.plain import POSITION
from gravins.read.gravimeters import records
from gravins.read.gravimeters.readings import MONITORS, Readings
from gravins.read.tables.files import is_parquet, open_table
from gravins.read.tables.table import Table
from gravins.read.time.columns import TIME_NAMES, TimeConverter, choose_column, refuse_table_keys
from models.errors import InputError

_CHANNELS = {
    "reading": ("reading_mgal", "fz"),
    "counts": (),
    "spring_tension": (),
    "beam": (),
    "cross_coupling": (),
    "long": ("long_mgal",),
    "cross": ("cross_mgal",),
    "elapsed_s": (),
    "distance_m": (),
    "line": (),
    **dict.fromkeys(MONITORS, ()),
    **POSITION,
    "height_m": (*POSITION["height_m"], "mga_z"),
}
_ONE_OF = ({"reading"}, {"counts"}, {"spring_tension", "beam"}, {"elapsed_s", "distance_m"})
_UNITS = {"reading": ("", "mgal")} | dict.fromkeys(("height_m", "distance_m", "radar_m"), ("", "m"))


def read_channels(
    table: Table,
    names: Mapping[str, Sequence[str]],
    given: TimeColumns,
    source: Source,
    week: int,
) -> Readings:
    """Read the times, and each channel that the table has under one of its `names`."""
    columns = {}
    for key, others in names.items():
        named = getattr(given, "reading_mgal" if key == "reading" else key, None)
        bare = () if key == "long" else (key,)  # contractors use "long" for longitude
        if (column := choose_column(table, (*others, *bare)[0], named, *others, *bare)) is not None:
            columns[key] = column
            if table.unit(column).lower() not in _UNITS.get(key, (table.unit(column).lower(),)):
                raise InputError(
                    f"{table.source}: gives {key} in {table.unit(column)!r}: convert it to "
                    f"{_UNITS[key][1]}"
                )
    texts = {"line"} & columns.keys()
    if not given.time and all(table.find(key) is not None for key in ("year", "doy", "ftime")):
        # In contractors' tables, ftime is UTC seconds since midnight of the day of the year.
        given = given.model_copy(update={"time": "ftime"})
        source = source.model_copy(
            update={
                "time_system": source.time_system or "utc",
                "time_unit": source.time_unit or "s",
            }
        )
    clock = TimeConverter.of_source(table, given, week, source)
    rows = table.read(clock.columns | columns, clock.texts | texts)
    time = clock.seconds(rows)
    return Readings(
        source=table.source,
        row_word=table.row_word,
        line=rows.line,
        time=time,
        channels={key: rows[key] for key in columns},
        absolute=clock.absolute,
    )


def read_gravimeter(
    path: Path, source: Source, given: GravimeterColumns, week: int, notes: Notes
) -> Readings:
    """Read one gravimeter file: a table, or the log of a known instrument.

    Parameters
    ----------
    path : Path
        The file.
    source : Source
        The job's keys for the file's times.
    given : GravimeterColumns
        The columns that the job names or numbers. If there are any, the file is a table.
    week : int
        The GPS week from whose start the times count.
    notes : Notes
        Receives the warnings.

    Returns
    -------
    Readings
        The unrepaired rows, with times in GPS seconds and each channel of shape (n,).
    """
    if not given.model_fields_set and not is_parquet(path):
        head = text_files.head(path, 100)
        if format_ := records.recognise(head):
            refuse_table_keys(source, path)
            return records.read(path, format_, source.time_system, week, notes)
    table = open_table(path, (*TIME_NAMES, "reading_mgal", *_CHANNELS, *given.names()), notes)
    if not table.names and not given.reading_mgal and table.width in (2, 3):
        notes.assume(f"{path}: has no header; read as time, reading in mGal, line")
        given = GravimeterColumns(reading_mgal=2, line=3 if table.width == 3 else None)
    readings = read_channels(table, _CHANNELS, given, source, week)
    if not any(needed <= readings.channels.keys() for needed in _ONE_OF):
        table.require("reading_mgal", hint="; name it under [gravimeter.columns]")
    if given.reading_mgal:
        unused = ("counts", "spring_tension", "beam")
        return replace(
            readings, channels={k: v for k, v in readings.channels.items() if k not in unused}
        )
    return readings
