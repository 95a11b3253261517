"""Precise products: SP3 orbits and RINEX clock files."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnss.orbits import Product, Tabulated
from gnss.rinex.navigation import is_orbit_radius
from gnss.rinex.text import SYSTEMS, Document, parse_float, parse_time, satellite_name
from models.errors import InputError
from models.types import Array

_ORBIT_DEGREE, _CLOCK_DEGREE = 9, 3
_NO_VALUE = 999999.0  # and above, in SP3
_MAX_CLOCK_OFFSET = 1.0  # s; real satellite clock offsets are within milliseconds

Rows = dict[str, list[tuple[float, ...]]]  # by satellite: time, the index of the file, values


@dataclass(frozen=True, slots=True)
class Sp3Record:
    """An ECEF position in m and a clock offset in s, NaN if missing, and their accuracy codes."""

    time: float
    satellite: str
    position: tuple[float, ...]
    clock: float
    accuracy: str


def _sp3_record(line: str, time: float) -> Sp3Record:
    name = satellite_name(line[1:4])
    *position, clock = (parse_float(line[at : at + 14]) for at in (4, 18, 32, 46))
    in_manoeuvre = line[78:79] == "M"
    if not any(position) or abs(position[0]) >= _NO_VALUE or in_manoeuvre:
        position = [np.nan] * 3
    elif name[0] in SYSTEMS and not (
        line[32:46].strip() and is_orbit_radius(1e3 * math.hypot(*position))
    ):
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
    stated = lines[at][9:12].strip(" c") if at else ""  # the first versions are all in GPS time
    time_system = document.time_system(at, stated, "G")
    for index, line in enumerate(lines[:-1]):
        try:
            if line.startswith("* "):
                time, seen = parse_time(line[1:].split(), week, time_system), set()
            record = _sp3_record(line, time) if line.startswith("P") else None
        except (ValueError, IndexError):
            raise document.error(index, "is not a valid SP3 record") from None
        if record and record.satellite[0] in SYSTEMS:
            if record.satellite in seen or time == -np.inf:
                raise document.error(index, "the line with this record's epoch is missing")
            seen.add(record.satellite)
            yield record


def clock_records(document: Document, week: int) -> Iterator[tuple[float, str, float, float]]:
    """Yield GPS time, satellite, clock offset and its standard deviation (or 0), all in s."""
    lines = document.lines()
    if "RINEX VERSION" not in lines[0] or "C" not in lines[0][20:22]:
        raise InputError(f"{document.name}: is not a RINEX clock file")
    at = next((i for i, line in enumerate(lines[:500]) if "TIME SYSTEM ID" in line), 0)
    stated = lines[at][:60].strip()[:3] if at else ""
    time_system = document.time_system(at, stated, lines[0][40:43].strip()[:1])
    time_tag, time = [""], np.nan
    for index, line in enumerate(lines[:-1]):
        if line.startswith("AS "):
            try:
                _, name, *cells = line.split()
                if cells[:6] != time_tag:
                    time_tag, time = cells[:6], parse_time(cells, week, time_system)
                name, offset, sd = satellite_name(name), parse_float(cells[7]), "".join(cells[8:9])
                if abs(offset) > _MAX_CLOCK_OFFSET:
                    raise ValueError
                yield time, name, offset, parse_float(sd)
            except (ValueError, IndexError):
                if not line[60:].strip().startswith("COMMENT"):
                    raise document.error(index, "is not a valid clock record") from None


def _sorted_rows(rows: list[tuple[float, ...]]) -> Array:
    """Sort by time. Where two files share an epoch, keep the row of the later file."""
    table = np.array(rows)
    start_time = {file: table[table[:, 1] == file, 0].min() for file in set(table[:, 1])}
    table = table[np.lexsort(([start_time[file] for file in table[:, 1]], table[:, 0]))]
    return np.asarray(table[np.diff(table[:, 0], append=np.inf) > 0])


def _clock_table(rows: list[tuple[float, ...]]) -> Tabulated:
    """Join a satellite's clock offsets, removing the datum jumps at the day boundaries."""
    time, file, clock = _sorted_rows(rows).T
    change, interval = np.diff(clock), np.diff(time)
    for i in np.flatnonzero(np.diff(file)).tolist():
        neighbours = np.array(
            [j for j in range(max(i - 3, 0), min(i + 4, len(change))) if j != i], int
        )
        if len(neighbours):
            clock[i + 1 :] -= change[i] - interval[i] * np.median(
                change[neighbours] / interval[neighbours]
            )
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
        By satellite: ECEF positions in m, and clock offsets in s.
    """
    orbits: Rows = defaultdict(list)
    clocks: Rows = defaultdict(list)
    for file, document in enumerate(documents):
        for record in sp3_records(document, week):
            if not math.isnan(record.position[0]):
                orbits[record.satellite].append((record.time, file, *record.position))
            if not math.isnan(record.clock):
                clocks[record.satellite].append((record.time, file, record.clock))
    tables = {name: _sorted_rows(rows) for name, rows in orbits.items()}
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
