"""Files of GNSS positions, recognised by their content."""

import itertools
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
    with text_files.open_bytes(path) as (stream, _):
        start = stream.read(100)
    return b"RINEX VERS" in start or start.startswith(text_files.UNIX_COMPRESS)


def _read(path: Path, gnss: Gnss, week: int | None, notes: Notes) -> Fixes:
    if is_rinex(path):
        raise InputError(f"{path}: is RINEX, not positions: `gravins gnss position` makes those")
    if sbet.is_sbet(path):
        refuse_table_keys(gnss, path)
        return sbet.read(Request(path, gnss, week, notes))
    if not gnss.columns.model_fields_set and not is_parquet(path):
        head = [line for _, line in itertools.islice(text_files.lines(path), 300)]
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
    """Read one file. `week` serves where the file tells none. Given columns mean a plain table."""
    fixes = ellipsoidal(_read(path, gnss, week, notes), gnss, notes)
    if need_heights and fixes.no_heights:
        raise InputError(fixes.no_heights)
    return fixes
