"""Read the files of aiding sensors: tables of any measurement, and NMEA logs of headings."""

from collections.abc import Sequence
from pathlib import Path

from gravins import text_files
from gravins.job.columns import AidingColumns, Source
from gravins.notes import Notes
from gravins.read.aiding.nmea import read_headings
from gravins.read.aiding.rows import AidingRows, join_files
from gravins.read.aiding.table import read_tables
from gravins.read.nmea.sentences import is_nmea
from gravins.read.tables.files import is_parquet
from gravins.read.time.columns import refuse_table_keys
from models.errors import InputError

__all__ = ["AidingRows", "read_aiding"]


def read_aiding(
    paths: Sequence[Path],
    keys: Source,
    columns: AidingColumns,
    values: tuple[str, ...],
    sd: str,
    week: int,
    near: float,
    notes: Notes,
) -> AidingRows:
    """Read and repair the measurements of one aiding sensor.

    Parameters
    ----------
    paths : sequence of Path
        The sensor's consecutive files. They are all tables or, for headings, all NMEA 0183 logs.
    keys : Source
        The job's keys for the files: time system, time unit, date, date order and NMEA talker.
    columns : AidingColumns
        The columns that the job names or numbers. If there are any, the files are tables.
    values : tuple of str
        The names of the k value columns, each ending in its unit, such as ``("speed_mps",)``.
    sd : str
        The name of the optional column of standard deviations, such as ``"sd_mps"``.
    week : int
        The job's GPS week.
    near : float
        The time of the first GNSS fix, in seconds since the start of `week`. It resolves the week
        or the date of files that do not state theirs.
    notes : Notes
        Receives a warning for each repair and assumption.

    Returns
    -------
    AidingRows
        Times of shape (n,), values of shape (n, k), and standard deviations if the files have any.

    Raises
    ------
    InputError
        If a file cannot be read, lacks a column or a time, or states an unknown unit.
    """
    logs = [
        path
        for path in paths
        if not (columns.model_fields_set or is_parquet(path)) and is_nmea(text_files.head(path))
    ]
    if not logs:
        if getattr(keys, "talker", None):
            notes.add(f"{paths[0]}: is not an NMEA log, so talker has no effect")
        files = read_tables(paths, keys, columns, values, sd, week, near, notes)
    elif values != ("heading_deg",):
        raise InputError(
            f"{logs[0]}: is an NMEA log, from which only headings are read: give a table with the "
            f"columns time, {', '.join(values)}"
        )
    elif len(logs) < len(paths):
        other = next(path for path in paths if path not in logs)
        raise InputError(
            f"{other}: is not an NMEA log, but {logs[0]} is: give each its own [[aiding]] table"
        )
    else:
        refuse_table_keys(keys, logs[0])
        files = read_headings(paths, keys, week, near, notes)
    with notes.in_refusals():
        return join_files(list(files), values, notes)
