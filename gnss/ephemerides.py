"""The records of RINEX 2, 3 and 4 navigation files."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnss.fixed_columns import (
    SYSTEMS,
    Document,
    glonass_channel,
    label,
    number,
    satellite_name,
    seconds,
)
from models.types import Array

WIDTH = 19  # of a number
_MESSAGES = ("LNAV", "INAV", "FNAV", "FDMA", "D1", "D2")  # RINEX 4's names for the classic layouts
_UNKNOWN = 0.999e9  # RINEX writes .9999E9 or .999999999999E9 for a value that is not known
_KEPLER_LINES, _GLONASS_LINES = 8, 4  # RINEX 3.05 adds a fifth line to GLONASS's
# Places among a record's numbers.
_ECCENTRICITY, _ROOT_AXIS, _HEALTH = 8, 10, 24
_GLONASS_HEALTH, GLONASS_CHANNEL, _GLONASS_FLAGS = 6, 10, 18
# Spare fields may hold anything. Fit intervals are as seldom right, and are not used either.
_SPARE = {"G": (28, 29, 30), "J": (28, 29, 30), "E": (22, 28, 29, 30), "C": (20, 22, 29, 30)}
_ORBIT_RADII = (15e6, 60e6)  # m, between which all navigation satellites fly
_RINEX_2_SYSTEMS = {"G": "R", "L": "E", "E": "E", "J": "J"}  # by the file's type


def is_orbit(radius: float) -> bool:
    """Tell whether a navigation satellite can be so many metres from the Earth's centre."""
    return _ORBIT_RADII[0] < radius < _ORBIT_RADII[1]


@dataclass(frozen=True)
class Ephemeris:
    """A record: the time of its clock terms on its own system's scale, and its numbers in order.

    Numbers that are spare or unknown are zero.
    """

    satellite: str
    time: float
    numbers: Array

    @property
    def has_orbit(self) -> bool:
        if self.satellite[0] == "R":
            return is_orbit(1e3 * float(np.linalg.norm(self.numbers[3:12:4])))
        return is_orbit(self.numbers[_ROOT_AXIS] ** 2) and 0 <= self.numbers[_ECCENTRICITY] < 0.5

    @property
    def healthy(self) -> bool:
        if self.satellite[0] == "R":  # bit 2: unhealthy; bit 1: bit 0 is the almanac's "healthy"
            flags = int(self.numbers[_GLONASS_FLAGS])
            return not (self.numbers[_GLONASS_HEALTH] or flags & 4 or flags & 3 == 2)
        # QZSS's last health bit is for a signal that is not used here.
        return int(self.numbers[_HEALTH]) <= (self.satellite[0] == "J")


@dataclass(frozen=True)
class NavigationFile:
    """The records that hold an orbit, and GPS's eight terms for the ionosphere if it has them."""

    name: str
    ephemerides: list[Ephemeris] = field(default_factory=list)
    ionosphere: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _records(lines: list[str], at: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the index of each line that starts at the margin, and it with the indented ones."""
    starts = [index for index in range(at, len(lines)) if lines[index][:3].strip()]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        yield start, [line for line in lines[start:stop] if line.strip()]


def _fields(record: list[str], indent: int) -> list[str]:
    """Return the stamp and the numbers as text."""
    text = "".join(line[indent : indent + 4 * WIDTH].ljust(4 * WIDTH) for line in record)
    return [text[at : at + WIDTH] for at in range(0, len(text), WIDTH)]


def _ephemeris(record: list[str], default_system: str, week: int) -> Ephemeris | None:
    indent = 4 if record[0][0].isalpha() or record[0][2:3].isdigit() else 3
    name = satellite_name(record[0][: indent - 1], default_system)
    if name[0] not in SYSTEMS:
        return None
    allowed = (_GLONASS_LINES, _GLONASS_LINES + 1) if name[0] == "R" else (_KEPLER_LINES,)
    if len(record) not in allowed:
        raise ValueError
    stamp, *cells = _fields([*record, ""][: allowed[-1]], indent)
    spare = _SPARE.get(name[0], ())
    numbers = np.array([0.0 if i in spare else number(cell) for i, cell in enumerate(cells)])
    numbers[np.abs(numbers) >= _UNKNOWN] = 0.0
    if name[0] == "R":
        channel = glonass_channel(numbers[GLONASS_CHANNEL])
        numbers[GLONASS_CHANNEL] = np.nan if channel is None else channel
    return Ephemeris(name, seconds(stamp.split(), week), numbers)


def _header_ionosphere(document: Document, head: list[str]) -> list[float]:
    terms = {}
    for index, line in enumerate(head):
        name, at = (line[:4], 5) if label(line) == "IONOSPHERIC CORR" else (label(line), 2)
        if name in ("GPSA", "GPSB", "ION ALPHA", "ION BETA"):
            try:
                terms["B" in name] = [number(line[i : i + 12]) for i in range(at, at + 48, 12)]
            except ValueError:
                raise document.fault(index, "the ionosphere's terms are unreadable") from None
    return terms[False] + terms[True] if len(terms) == 2 else []


def read_navigation(document: Document, week: int) -> NavigationFile:
    """Read a navigation file.

    Parameters
    ----------
    document : Document
    week : int
        The GPS week from whose start times count.

    Returns
    -------
    NavigationFile

    Raises
    ------
    InputError
        If a record is unreadable. The last one may be cut off, which gives a warning.
    """
    version, head = document.header("navigation", "N" + "".join(_RINEX_2_SYSTEMS))
    file = NavigationFile(document.name, ionosphere=_header_ionosphere(document, head))
    named = head[0][40:42].strip(" :")
    system = _RINEX_2_SYSTEMS.get(head[0][20:21], named if named in [*SYSTEMS] else "G")
    lines, is_classic, unusable = document.lines(), version < 4, []
    records = list(_records(lines, len(head)))
    for index, record in records:
        try:
            if record[0][0] == ">":  # RINEX 4 says what follows
                _, kind, satellite, message, *_ = record[0].split()
                is_classic = kind == "EPH" and message in _MESSAGES
                if (kind, satellite[0], message) == ("ION", "G", "LNAV") and not file.ionosphere:
                    file.ionosphere.extend([number(_fields(record[1:], 4)[i]) for i in range(1, 9)])
            elif is_classic and (found := _ephemeris(record, system, week)):
                unended = record is records[-1][1] and 0 < len(lines[-1].rstrip()) < 4 * WIDTH
                if unended and found.satellite[0] == "R":
                    raise ValueError  # only GLONASS has part of its orbit in the last line
                if found.has_orbit and np.isfinite(found.numbers).all():
                    file.ephemerides.append(found)
                elif found.healthy:
                    unusable.append(index + 1)
        except (ValueError, IndexError):
            if record is not records[-1][1]:
                raise document.fault(
                    index, "the ephemeris that starts here is unreadable"
                ) from None
            file.warnings.append(f"{file.name}: the last record is cut off and was left out")
    if unusable:
        file.warnings.append(
            f"{file.name}: ephemerides with an impossible orbit or channel were left out: "
            f"{len(unusable)}, from line {unusable[0]} on"
        )
    return file
