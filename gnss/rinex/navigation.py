"""The records of RINEX 2, 3 and 4 navigation files."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnss.rinex.text import (
    SYSTEMS,
    Document,
    glonass_channel,
    label,
    parse_float,
    parse_time,
    satellite_name,
)
from models.types import Array

PARAMETER_WIDTH = 19  # characters of a parameter
_LEGACY_MESSAGES = (
    "LNAV",
    "INAV",
    "FNAV",
    "FDMA",
    "D1",
    "D2",
)  # RINEX 4 types with the older layout
_UNKNOWN = 0.999e9  # RINEX writes .9999E9 or .999999999999E9 for a value that is not known
_KEPLER_LINES, _GLONASS_LINES = 8, 4  # RINEX 3.05 adds a fifth line to GLONASS's
# Indices into a record's parameters.
_ECCENTRICITY, _SQRT_A, _HEALTH = 8, 10, 24
_GLONASS_HEALTH, GLONASS_CHANNEL, _GLONASS_FLAGS = 6, 10, 18
# Spare fields may contain anything. Fit intervals are often wrong too, and are not used.
_SPARE = {"G": (28, 29, 30), "J": (28, 29, 30), "E": (22, 28, 29, 30), "C": (20, 22, 29, 30)}
_ORBIT_RADII = (15e6, 60e6)  # m, the range that includes all navigation satellites
_RINEX_2_SYSTEMS = {"G": "R", "L": "E", "E": "E", "J": "J"}  # by the file's type


def is_orbit_radius(radius: float) -> bool:
    """Tell whether a geocentric distance in m is plausible for a navigation satellite."""
    return _ORBIT_RADII[0] < radius < _ORBIT_RADII[1]


@dataclass(frozen=True)
class Ephemeris:
    """One broadcast ephemeris.

    Attributes
    ----------
    satellite : str
    time : float
        The time of clock, in s since the start of the week, on the time scale of its own system.
    parameters : ndarray
        In the order and units of RINEX. Spare and unknown ones are zero.
    """

    satellite: str
    time: float
    parameters: Array

    @property
    def is_plausible(self) -> bool:
        """Whether the orbital parameters are plausible."""
        if self.satellite[0] == "R":
            return is_orbit_radius(1e3 * float(np.linalg.norm(self.parameters[3:12:4])))
        return (
            is_orbit_radius(self.parameters[_SQRT_A] ** 2)
            and 0 <= self.parameters[_ECCENTRICITY] < 0.5
        )

    @property
    def healthy(self) -> bool:
        """Whether the satellite is flagged as healthy."""
        if self.satellite[0] == "R":  # bit 2: unhealthy; bit 1: bit 0 is the almanac's "healthy"
            flags = int(self.parameters[_GLONASS_FLAGS])
            return not (self.parameters[_GLONASS_HEALTH] or flags & 4 or flags & 3 == 2)
        # QZSS's last health bit is for a signal that is not used here.
        return int(self.parameters[_HEALTH]) <= (self.satellite[0] == "J")


@dataclass(frozen=True)
class NavigationFile:
    """A file's plausible ephemerides, and the eight Klobuchar coefficients if it has them."""

    name: str
    ephemerides: list[Ephemeris] = field(default_factory=list)
    ionosphere: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _records(lines: list[str], at: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the index and the lines of each record: an unindented line and those that follow."""
    starts = [index for index in range(at, len(lines)) if lines[index][:3].strip()]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        yield start, [line for line in lines[start:stop] if line.strip()]


def _fields(record: list[str], indent: int) -> list[str]:
    """Return the time tag and the parameters as text."""
    text = "".join(
        line[indent : indent + 4 * PARAMETER_WIDTH].ljust(4 * PARAMETER_WIDTH) for line in record
    )
    return [text[at : at + PARAMETER_WIDTH] for at in range(0, len(text), PARAMETER_WIDTH)]


def _ephemeris(record: list[str], default_system: str, week: int) -> Ephemeris | None:
    """Parse a record, or return None for a satellite system that is not supported."""
    indent = 4 if record[0][0].isalpha() or record[0][2:3].isdigit() else 3
    name = satellite_name(record[0][: indent - 1], default_system)
    if name[0] not in SYSTEMS:
        return None
    allowed = (_GLONASS_LINES, _GLONASS_LINES + 1) if name[0] == "R" else (_KEPLER_LINES,)
    if len(record) not in allowed:
        raise ValueError
    time_tag, *cells = _fields([*record, ""][: allowed[-1]], indent)
    spare = _SPARE.get(name[0], ())
    parameters = np.array(
        [0.0 if i in spare else parse_float(cell) for i, cell in enumerate(cells)]
    )
    parameters[np.abs(parameters) >= _UNKNOWN] = 0.0
    if name[0] == "R":
        channel = glonass_channel(parameters[GLONASS_CHANNEL])
        parameters[GLONASS_CHANNEL] = np.nan if channel is None else channel
    return Ephemeris(name, parse_time(time_tag.split(), week), parameters)


def _header_ionosphere(document: Document, header_lines: list[str]) -> list[float]:
    """Return the Klobuchar coefficients in the header, or an empty list."""
    coefficients = {}
    for index, line in enumerate(header_lines):
        name, at = (line[:4], 5) if label(line) == "IONOSPHERIC CORR" else (label(line), 2)
        if name in ("GPSA", "GPSB", "ION ALPHA", "ION BETA"):
            try:
                coefficients["B" in name] = [
                    parse_float(line[i : i + 12]) for i in range(at, at + 48, 12)
                ]
            except ValueError:
                raise document.error(index, "the ionospheric coefficients are unreadable") from None
    return coefficients[False] + coefficients[True] if len(coefficients) == 2 else []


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
        If a record is unreadable. The last one may be truncated, which gives a warning.
    """
    version, header_lines = document.header("navigation", "N" + "".join(_RINEX_2_SYSTEMS))
    file = NavigationFile(document.name, ionosphere=_header_ionosphere(document, header_lines))
    stated = header_lines[0][40:42].strip(" :")
    system = _RINEX_2_SYSTEMS.get(header_lines[0][20:21], stated if stated in [*SYSTEMS] else "G")
    lines, is_legacy, unusable = document.lines(), version < 4, []
    records = list(_records(lines, len(header_lines)))
    for index, record in records:
        try:
            if record[0][0] == ">":  # a RINEX 4 record header
                _, kind, satellite, message, *_ = record[0].split()
                is_legacy = kind == "EPH" and message in _LEGACY_MESSAGES
                if (kind, satellite[0], message) == ("ION", "G", "LNAV") and not file.ionosphere:
                    file.ionosphere.extend(
                        [parse_float(_fields(record[1:], 4)[i]) for i in range(1, 9)]
                    )
            elif is_legacy and (ephemeris := _ephemeris(record, system, week)):
                truncated = (
                    record is records[-1][1] and 0 < len(lines[-1].rstrip()) < 4 * PARAMETER_WIDTH
                )
                if truncated and ephemeris.satellite[0] == "R":
                    raise ValueError  # only GLONASS has part of its orbit in the last line
                if ephemeris.is_plausible and np.isfinite(ephemeris.parameters).all():
                    file.ephemerides.append(ephemeris)
                elif ephemeris.healthy:
                    unusable.append(index + 1)
        except (ValueError, IndexError):
            if record is not records[-1][1]:
                raise document.error(
                    index, "the ephemeris that starts here is unreadable"
                ) from None
            file.warnings.append(f"{file.name}: the last record is truncated and was left out")
    if unusable:
        file.warnings.append(
            f"{file.name}: ephemerides with an impossible orbit or channel were left out: "
            f"{len(unusable)}, from line {unusable[0]} on"
        )
    return file
