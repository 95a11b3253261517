"""What the readers of RINEX and its relatives share."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

SYSTEMS = "GERCJ"
BEIDOU_BEHIND_GPS = 14.0
GPS_START = datetime.datetime(1980, 1, 6)
_LAST_YEAR = 2200  # calendar times in nanoseconds end soon after
# s that each time system is behind GPS time. None is UTC, which leap seconds set back.
_BEHIND_GPS = (
    dict.fromkeys(("GPS", "GAL", "GST", "QZS", "IRN"), 0.0)
    | dict.fromkeys(("BDT", "BDS"), BEIDOU_BEHIND_GPS)
    | {"TAI": -19.0, "GLO": None, "UTC": None}
)
_OWN_TIME = {"R": "GLO", "C": "BDT"}  # the other systems keep to GPS time
_CHANNELS = range(-7, 25)  # all that GLONASS has ever used


@dataclass(frozen=True)
class Document:
    """A file's name, for messages, and its unpacked content with line feeds as line ends.

    `warnings` tell what was lost in unpacking.
    """

    name: str
    content: bytes
    warnings: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        return self.content.decode("latin-1").split("\n")

    def header(self, kind: str, letters: str) -> tuple[float, list[str]]:
        """Return the RINEX version and the header's lines."""
        first, end = self.content[:100].decode("latin-1"), self.content.find(b"END OF HEADER")
        if (
            "RINEX VERSION / TYPE" not in first
            or not any(c in letters for c in first[20:22].strip()[:1])
            or end < 0
        ):
            raise InputError(f"{self.name}: is not a RINEX {kind} file")
        try:
            version = number(first[:9])
        except ValueError:
            raise self.fault(0, "its version is not a number") from None
        return version, self.content[:end].decode("latin-1").split("\n")

    def time_system(self, line_index: int, named: str, system: str) -> str:
        """Return the time system that a line names. A file of one `system` need not name it."""
        if named and named not in _BEHIND_GPS:
            raise self.fault(line_index, f"the time system {named!r} is unknown")
        return named or _OWN_TIME.get(system, "GPS")

    def fault(self, line_index: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line_index + 1}: {cause}")


def label(line: str) -> str:
    """Return what kind of header record a line is."""
    return line[60:].strip()


def number(text: str) -> float:
    """Read a finite number as Fortran does: a blank is zero, and D may mark the exponent."""
    value = float(text.upper().replace("D", "E").strip() or 0)
    if not math.isfinite(value):
        raise ValueError
    return value


def minute_and_second(fields: Sequence[str] | Sequence[bytes]) -> tuple[float, float]:
    """Return a stamp's whole minute, in s since the start of GPS time, and its second."""
    year, month, day, hour, minute = map(int, fields[:5])
    year += 0 if year > 100 else 1900 if year >= 80 else 2000
    second = float(fields[5])
    in_day = 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61
    if not (in_day and GPS_START.year <= year <= _LAST_YEAR and 0 < month < 13 and 0 < day < 32):
        raise ValueError
    days = (datetime.datetime(year, month, day) - GPS_START).days
    return days * DAY + hour * 3600 + minute * 60, second


def to_gps(minute: Array, second: Array, time_system: str, week: int) -> Array:
    """Return stamps as GPS seconds since the start of `week`. A leap second is its minute's."""
    minute, behind = minute - week * WEEK, _BEHIND_GPS[time_system]
    return np.asarray(
        (gpstime.from_utc(minute, week) if behind is None else minute + behind) + second
    )


def seconds(fields: Sequence[str], week: int, time_system: str = "GPS") -> float:
    """Return year, month, day, hour, minute and second as seconds since the start of `week`."""
    minute, second = np.array(minute_and_second(fields))[:, None]
    return float(to_gps(minute, second, time_system, week)[0])


def satellite_name(text: str, system: str = "G") -> str:
    """Return "G05" for "G05", "G 5", "  5" or " 5"."""
    text = text.rjust(3)
    if len(text) > 3 or not text[1:].strip().isdigit():
        raise ValueError
    return f"{text[0].strip() or system}{int(text[1:]):02d}"


def glonass_channel(value: float) -> int | None:
    """Return a frequency number, if it is one. Some receivers write it as an unsigned byte."""
    channel = value - 256 * (value > 128)
    return int(channel) if channel in _CHANNELS else None
