"""Read MGD77T, NCEI's format for underway geophysics, which has 26 tab-separated fields."""

import datetime
import re
from pathlib import Path

from gravins import text_files
from gravins.mgd77t import FIELDS
from models.errors import InputError

_BAD = ("4", "5", "6")  # quality codes: bad, or suspect according to contributor or archive
_RECORD = re.compile(r"[^\t]+\t[-+\d.]*\t(19|20)\d{6}\t[\d.]*\t[-+\d.]*\t[-+\d.]*(\t.*)?")
_HEADER = re.compile(r"SURVEY_ID\t(TIMEZONE\t|FORMAT_77\t)|[^\t]+\tMGD77T(\t|$)", re.IGNORECASE)


def recognises(head: list[str]) -> bool:
    """Tell whether the first lines of a file have this format."""
    first = next((line for line in head if line.strip() and not line.startswith("#")), "")
    return bool(_HEADER.match(first) or _RECORD.fullmatch(first))


def _utc(zone: str, date: str, clock: str) -> str:
    """Return ISO UTC from `clock`, in hours and decimal minutes, plus `zone` hours."""
    if not (date and clock):
        return ""
    hours, minutes = divmod(float(clock), 100)
    if len(date) != 8 or not 0 <= hours <= 24 or minutes > 60:
        raise ValueError
    since = datetime.timedelta(hours=hours + float(zone or 0), seconds=round(60 * minutes, 2))
    return (datetime.datetime.fromisoformat(date) + since).isoformat(timespec="milliseconds") + "Z"


def read_mgd77t(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Split an MGD77T data file into cells.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    names : list of str
        The column names. `time` replaces the zone, date and time, `flag_gap` marks gravity that
        is coded as bad, and `line` joins the survey and line identifiers.
    rows : dict of list of str
        Each record's cells by line number. A position that is coded as bad is empty.
    """
    rows = {}
    for number, line in text_files.lines(path):
        if not line.strip() or line.startswith("#") or _HEADER.match(line):
            continue
        cells = [cell.strip() for cell in line.rstrip().split("\t")]
        try:
            record = dict(zip(FIELDS, cells + [""] * (len(FIELDS) - len(cells)), strict=True))
            time = _utc(*(record.pop(name) for name in FIELDS[1:4]))
        except (ValueError, OverflowError):
            raise InputError(
                f"{path}, line {number}: is not an MGD77T record: {line[:80]!r}"
            ) from None
        if record["NAV_QUALCO"] in _BAD:
            record["LAT"] = record["LON"] = ""
        flag = str(int(record["GRA_QUALCO"] in _BAD))
        rows[number] = [time, *record.values(), flag]
    if not rows:
        raise InputError(f"{path}: is an MGD77T header: give the data file, which ends in .m77t")
    names = ["time", FIELDS[0], *FIELDS[4:], "flag_gap"]
    survey, line_id = (names.index(name) for name in ("SURVEY_ID", "LINEID"))
    with_lines = {cells[survey] for cells in rows.values() if cells[line_id]}
    for cells in rows.values():
        between = cells[survey] in with_lines and not cells[line_id]
        cells.append("" if between else f"{cells[survey]} {cells[line_id]}".strip())
    return [*names, "line"], rows
