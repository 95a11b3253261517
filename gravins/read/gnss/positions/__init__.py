"""Read files of GNSS positions, whose format is recognised by content."""

from pathlib import Path

from gravins import text_files
from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.gnss.positions import csrs, explorer, nmea, plain, pride, rtklib_pos, sbet
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.gnss.positions.heights import ellipsoidal
from gravins.read.tables.files import is_parquet, open_table
from gravins.read.time.columns import refuse_table_keys
from models.errors import InputError

_FORMATS = (nmea, csrs, pride, rtklib_pos, explorer)


def is_rinex(path: Path) -> bool:
    """Tell whether a file is RINEX, from its first bytes."""
    with text_files.open_bytes(path) as (stream, _):
        start = stream.read(100)
    return b"RINEX VERS" in start or start.startswith(text_files.UNIX_COMPRESS)


def _read(path: Path, gnss: Gnss, week: int | None, notes: Notes) -> Fixes:
    if is_rinex(path):
        raise InputError(
            f"{path}: is RINEX, not positions: `gravins gnss position` computes positions from it"
        )
    if sbet.is_sbet(path):
        refuse_table_keys(gnss, path)
        return sbet.read(Request(path, gnss, week, notes))
    if not gnss.columns.model_fields_set and not is_parquet(path):
        head = text_files.head(path)
        for module in _FORMATS:
            if module.recognises(head):
                refuse_table_keys(gnss, path)
                fixes: Fixes = module.read(Request(path, gnss, week, notes))
                return fixes
    table = open_table(path, (*plain.KNOWN_NAMES, *gnss.columns.names()), notes)
    return plain.read_plain(table, gnss, week, notes)


def read_positions(
    path: Path, gnss: Gnss, week: int | None, notes: Notes, *, need_heights: bool = True
) -> Fixes:
    """Read one file of positions in any supported format.

    Parameters
    ----------
    path : Path
        The file.
    gnss : Gnss
        The job's [gnss] keys. If they name any columns, the file is read as a plain table.
    week : int or None
        The GPS week to assume if the file does not state one.
    notes : Notes
        Receives the warnings.
    need_heights : bool
        Whether to refuse a file from which no ellipsoidal heights can be obtained.

    Returns
    -------
    Fixes
        The unrepaired rows: GPS seconds, shape (n,), and latitude and longitude in degrees with
        ellipsoidal height in metres, shape (n, 3).
    """
    fixes = ellipsoidal(_read(path, gnss, week, notes), gnss, notes)
    if need_heights and fixes.no_heights:
        raise InputError(fixes.no_heights)
    return fixes
