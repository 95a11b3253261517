"""Precise products: SP3 orbits and RINEX clock files."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnss.ephemerides import is_orbit
from gnss.fixed_columns import SYSTEMS, Document, number, satellite_name, seconds
from gnss.orbits import Product, Tabulated
from models.errors import InputError
from models.types import Array

_ORBIT_DEGREE, _CLOCK_DEGREE = 9, 3
_NO_VALUE = 999999.0  # and above, in SP3
_LARGEST_CLOCK = 1.0  # s; satellites keep theirs within milliseconds

Rows = dict[str, list[tuple[float, ...]]]  # by satellite: time, the number of the file, values


@dataclass(frozen=True, slots=True)
class Sp3Record:
    """A position in m and a clock in s, NaN if missing, and the columns of their accuracy."""

    time: float
    satellite: str
    position: tuple[float, ...]
    clock: float
    accuracy: str


def _sp3_record(line: str, time: float) -> Sp3Record:
    name = satellite_name(line[1:4])
    *position, clock = (number(line[at : at + 14]) for at in (4, 18, 32, 46))
    in_manoeuvre = line[78:79] == "M"
    if not any(position) or abs(position[0]) >= _NO_VALUE or in_manoeuvre:
        position = [np.nan] * 3
    elif name[0] in SYSTEMS and not (line[32:46].strip() and is_orbit(1e3 * math.hypot(*position))):
        raise ValueError
    if abs(clock) >= _NO_VALUE or not line[46:60].strip():
        clock = np.nan
    return Sp3Record(time, name, tuple(1e3 * km for km in position), 1e-6 * clock, line[60:73])


def sp3_records(document: Document, week: int) -> Iterator[Sp3Record]:
    """Yield the positions and clocks of an SP3 file, in GPS seconds since the start of `week`."""
    lines, time, seen = document.lines(), -np.inf, set[str]()
    if lines[0][:1] != "#" or lines[0][2:3] not in ("P", "V"):
        raise InputError(f"{document.name}: is not an SP3 file")
    at = next((i for i, line in enumerate(lines) if line.startswith("%c")), 0)
    named = lines[at][9:12].strip(" c") if at else ""  # the first versions are all in GPS time
    time_system = document.time_system(at, named, "G")
    for index, line in enumerate(lines[:-1]):
        try:
            if line.startswith("* "):
                time, seen = seconds(line[1:].split(), week, time_system), set()
            record = _sp3_record(line, time) if line.startswith("P") else None
        except (ValueError, IndexError):
            raise document.fault(index, "is no SP3 record") from None
        if record and record.satellite[0] in SYSTEMS:
            if record.satellite in seen or time == -np.inf:
                raise document.fault(index, "the line with this record's epoch is missing")
            seen.add(record.satellite)
            yield record


def clock_records(document: Document, week: int) -> Iterator[tuple[float, str, float, float]]:
    """Yield time, satellite, clock and its sigma (zero if not given) of a RINEX clock file."""
    lines = document.lines()
    if "RINEX VERSION" not in lines[0] or "C" not in lines[0][20:22]:
        raise InputError(f"{document.name}: is not a RINEX clock file")
    at = next((i for i, line in enumerate(lines[:500]) if "TIME SYSTEM ID" in line), 0)
    named = lines[at][:60].strip()[:3] if at else ""
    time_system = document.time_system(at, named, lines[0][40:43].strip()[:1])
    stamp, time = [""], np.nan
    for index, line in enumerate(lines[:-1]):
        if line.startswith("AS "):
            try:
                _, name, *cells = line.split()
                if cells[:6] != stamp:
                    stamp, time = cells[:6], seconds(cells, week, time_system)
                name, offset, sd = satellite_name(name), number(cells[7]), "".join(cells[8:9])
                if abs(offset) > _LARGEST_CLOCK:
                    raise ValueError
                yield time, name, offset, number(sd)
            except (ValueError, IndexError):
                if not line[60:].strip().startswith("COMMENT"):
                    raise document.fault(index, "is no clock record") from None


def _ordered(rows: list[tuple[float, ...]]) -> Array:
    """Sort by time. Where two files have the same epoch, the one that goes on from it counts."""
    table = np.array(rows)
    begins = {file: table[table[:, 1] == file, 0].min() for file in set(table[:, 1])}
    table = table[np.lexsort(([begins[file] for file in table[:, 1]], table[:, 0]))]
    return np.asarray(table[np.diff(table[:, 0], append=np.inf) > 0])


def _clock_table(rows: list[tuple[float, ...]]) -> Tabulated:
    """Each day's clocks have a datum of their own. The step at midnight is taken out."""
    time, file, clock = _ordered(rows).T
    change, width = np.diff(clock), np.diff(time)
    for i in np.flatnonzero(np.diff(file)).tolist():
        around = np.array([j for j in range(max(i - 3, 0), min(i + 4, len(change))) if j != i], int)
        if len(around):
            clock[i + 1 :] -= change[i] - width[i] * np.median(change[around] / width[around])
    return Tabulated(time, clock, _CLOCK_DEGREE)


def _names(documents: Sequence[Document]) -> str:
    return ", ".join(document.name for document in documents)


def read_sp3(documents: Sequence[Document], week: int) -> tuple[Product, Product]:
    """Read precise orbits from SP3 files.

    Parameters
    ----------
    documents : sequence of Document
    week : int
        The GPS week from whose start times count.

    Returns
    -------
    orbits, clocks : Product
        By satellite: Earth-frame positions in m, and clock offsets in s.
    """
    orbits: Rows = defaultdict(list)
    clocks: Rows = defaultdict(list)
    for file, document in enumerate(documents):
        for record in sp3_records(document, week):
            if not math.isnan(record.position[0]):
                orbits[record.satellite].append((record.time, file, *record.position))
            if not math.isnan(record.clock):
                clocks[record.satellite].append((record.time, file, record.clock))
    tables = {name: _ordered(rows) for name, rows in orbits.items()}
    return (
        Product(
            _names(documents),
            {n: Tabulated(t[:, 0], t[:, 2:], _ORBIT_DEGREE) for n, t in tables.items()},
        ),
        Product(_names(documents), {name: _clock_table(rows) for name, rows in clocks.items()}),
    )


def read_clocks(documents: Sequence[Document], week: int) -> Product:
    """Read precise satellite clocks from RINEX clock files.

    Parameters
    ----------
    documents : sequence of Document
    week : int
        The GPS week from whose start times count.

    Returns
    -------
    Product
        By satellite: clock offsets in s.
    """
    clocks: Rows = defaultdict(list)
    for file, document in enumerate(documents):
        for time, name, offset, _ in clock_records(document, week):
            clocks[name].append((time, file, offset))
    return Product(_names(documents), {name: _clock_table(rows) for name, rows in clocks.items()})
