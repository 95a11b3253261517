"""Precise products: SP3 orbits and RINEX clock files."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gnss.fixed_columns import BEIDOU_BEHIND_GPS, Document, satellite_name, seconds
from gnss.orbits import Product, Tabulated
from models import gpstime
from models.errors import InputError
from models.types import Array

_ORBIT_DEGREE, _CLOCK_DEGREE = 9, 3
_NO_CLOCK = 999999.0

Rows = dict[str, list[tuple[float, ...]]]  # by satellite: time, the number of the file, values


def _to_gps(time: float, scale: str, week: int) -> float:
    if scale in ("UTC", "GLO"):
        return float(gpstime.from_utc(np.array([time]), week)[0])
    return time + {"BDT": BEIDOU_BEHIND_GPS, "TAI": -19.0}.get(scale, 0.0)


def _ordered(rows: list[tuple[float, ...]]) -> Array:
    """Sort by time. Where two files have the same epoch, the one that goes on from it counts."""
    table = np.array(rows)
    begins = {number: table[table[:, 1] == number, 0].min() for number in set(table[:, 1])}
    table = table[np.lexsort(([begins[number] for number in table[:, 1]], table[:, 0]))]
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
    for number, document in enumerate(documents):
        lines, time = document.lines(), np.nan
        if lines[0][:1] != "#" or lines[0][2:3] not in ("P", "V"):
            raise InputError(f"{document.name}: is not an SP3 file")
        scale = next((line[9:12] for line in lines[:200] if line.startswith("%c")), "GPS")
        for index, line in enumerate(lines[:-1]):
            try:
                if line.startswith("* "):
                    time = _to_gps(seconds(line[1:].split(), week), scale, week)
                elif line.startswith("P"):
                    name = satellite_name(line[1:4])
                    x, y, z, clock = (
                        float(line[at : at + 14].strip() or "nan") for at in (4, 18, 32, 46)
                    )
                    if abs(x) + abs(y) + abs(z) > 1000 and line[78:79] != "M":  # M: a manoeuvre
                        orbits[name].append((time, number, x * 1e3, y * 1e3, z * 1e3))
                    if abs(clock) < _NO_CLOCK:
                        clocks[name].append((time, number, clock * 1e-6))
            except (ValueError, IndexError):
                raise document.fault(index, "is no SP3 record") from None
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
    for number, document in enumerate(documents):
        lines = document.lines()
        if "RINEX VERSION" not in lines[0] or "C" not in lines[0][20:22]:
            raise InputError(f"{document.name}: is not a RINEX clock file")
        scale = next((line.split()[0] for line in lines[:500] if "TIME SYSTEM ID" in line), "GPS")
        stamp, time = [""], np.nan
        for index, line in enumerate(lines[:-1]):
            if line.startswith("AS "):
                try:
                    _, name, *cells = line.split()
                    if cells[:6] != stamp:
                        stamp, time = cells[:6], _to_gps(seconds(cells, week), scale, week)
                    clocks[name].append((time, number, float(cells[7].replace("D", "E"))))
                except (ValueError, IndexError):
                    raise document.fault(index, "is no clock record") from None
    return Product(_names(documents), {name: _clock_table(rows) for name, rows in clocks.items()})
