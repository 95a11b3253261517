"""Files of GNSS positions, recognised by their content."""

import itertools
from pathlib import Path

from gravins.formats import text
from gravins.formats.positions import csrs, explorer, nmea, plain, pride, rtklib
from gravins.formats.positions.fixes import Fixes, Request
from gravins.formats.table import is_parquet, open_table
from gravins.job import Gnss
from gravins.notes import Notes
from models.errors import InputError

_FORMATS = (nmea, csrs, pride, rtklib, explorer)


def is_rinex(path: Path) -> bool:
    with text.open_bytes(path) as (stream, _):
        start = stream.read(100)
    return b"RINEX VERS" in start or start.startswith(text.UNIX_COMPRESS)


def read_positions(path: Path, gnss: Gnss, week: int | None, notes: Notes) -> Fixes:
    """Read one file. `week` serves where the file tells none. Given columns mean a plain table."""
    if is_rinex(path):
        raise InputError(f"{path}: is RINEX, not positions: `gravins gnss position` makes those")
    if not gnss.columns.model_fields_set and not is_parquet(path):
        head = [line for _, line in itertools.islice(text.lines(path), 300)]
        for module in _FORMATS:
            if module.recognises(head):
                fixes: Fixes = module.read(Request(path, gnss, week, notes))
                return fixes
    table = open_table(path, (*plain.KNOWN_NAMES, *gnss.columns.names()), notes)
    return plain.read_plain(table, gnss, week, notes)
