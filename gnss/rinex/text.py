"""Parsing that RINEX, SP3 and clock files share: headers, numbers, time tags and satellites."""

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
_LAST_YEAR = 2200  # datetime64 in nanoseconds overflows soon after
# GPS time minus each time system, in s. None stands for UTC, whose offset has leap seconds.
TIME_SYSTEMS = (
    dict.fromkeys(("GPS", "GAL", "GST", "QZS", "IRN"), 0.0)
    | dict.fromkeys(("BDT", "BDS"), BEIDOU_BEHIND_GPS)
    | {"TAI": -19.0, "GLO": None, "UTC": None}
)
_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}  # the other systems default to GPS time
_GLONASS_CHANNELS = range(-7, 25)  # all that GLONASS has ever used


@dataclass(frozen=True)
class Document:
    """The decompressed content of a text file.

    Attributes
    ----------
    name : str
        What messages call the file.
    content : bytes
        With line feeds as line ends.
    warnings : tuple of str
        What was lost in decompression.
    """

    name: str
    content: bytes
    warnings: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        """Return the lines, without their line ends."""
        return self.content.decode("latin-1").split("\n")

    def header(self, kind: str, letters: str) -> tuple[float, list[str]]:
        """Return the version and header lines of a `kind` of file whose type is in `letters`."""
        first, end = self.content[:100].decode("latin-1"), self.content.find(b"END OF HEADER")
        if (
            "RINEX VERSION / TYPE" not in first
            or not any(c in letters for c in first[20:22].strip()[:1])
            or end < 0
        ):
            raise InputError(f"{self.name}: is not a RINEX {kind} file")
        try:
            version = parse_float(first[:9])
        except ValueError:
            raise self.error(0, "its version is not a number") from None
        return version, self.content[:end].decode("latin-1").split("\n")

    def time_system(self, line_index: int, stated: str, system: str) -> str:
        """Return the `stated` time system, or the default one for the satellite `system`."""
        if stated and stated not in TIME_SYSTEMS:
            raise self.error(line_index, f"the time system {stated!r} is unknown")
        return stated or _DEFAULT_TIME_SYSTEM.get(system, "GPS")

    def error(self, line_index: int, cause: str) -> InputError:
        """Return an error that names the file and a line, given by its index from 0."""
        return InputError(f"{self.name}, line {line_index + 1}: {cause}")


def label(line: str) -> str:
    """Return the label of a header record."""
    return line[60:].strip()


def parse_float(text: str) -> float:
    """Read a finite number as Fortran does: a blank is zero, and D may mark the exponent."""
    value = float(text.upper().replace("D", "E").strip() or 0)
    if not math.isfinite(value):
        raise ValueError
    return value


def minute_and_second(fields: Sequence[str] | Sequence[bytes]) -> tuple[float, float]:
    """Return a time tag's whole minute, in s since the GPS epoch, and its seconds."""
    year, month, day, hour, minute = map(int, fields[:5])
    year += 0 if year > 100 else 1900 if year >= 80 else 2000
    second = float(fields[5])
    in_day = 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61
    if not (in_day and GPS_START.year <= year <= _LAST_YEAR and 0 < month < 13 and 0 < day < 32):
        raise ValueError
    days = (datetime.datetime(year, month, day) - GPS_START).days
    return days * DAY + hour * 3600 + minute * 60, second


def to_gps_time(minute: Array, second: Array, time_system: str, week: int) -> Array:
    """Convert the output of `minute_and_second` to GPS seconds since the start of `week`.

    Minutes and seconds are kept apart so that a leap second stays in its own minute.
    """
    minute, offset = minute - week * WEEK, TIME_SYSTEMS[time_system]
    return np.asarray(
        (gpstime.from_utc(minute, week) if offset is None else minute + offset) + second
    )


def parse_time(fields: Sequence[str], week: int, time_system: str = "GPS") -> float:
    """Return year, month, day, hour, minute and second as GPS seconds of `week`."""
    minute, second = np.array(minute_and_second(fields))[:, None]
    return float(to_gps_time(minute, second, time_system, week)[0])


def satellite_name(text: str, system: str = "G") -> str:
    """Return "G05" for "G05", "G 5", "  5" or " 5"."""
    text = text.rjust(3)
    if len(text) > 3 or not text[1:].strip().isdigit():
        raise ValueError
    return f"{text[0].strip() or system}{int(text[1:]):02d}"


def glonass_channel(value: float) -> int | None:
    """Return a valid frequency channel, or None. Some receivers write it as an unsigned byte."""
    channel = value - 256 * (value > 128)
    return int(channel) if channel in _GLONASS_CHANNELS else None
