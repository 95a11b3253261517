"""The common result of all position readers, and the parsing that they share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.time.utc import from_utc
from models.earth import WGS84
from models.errors import InputError
from models.types import Array
from models.units import DAY


@dataclass(frozen=True, kw_only=True)
class Fixes:
    """The rows of a position file, with NaN for missing values.

    Attributes
    ----------
    source, row_word : str
        The file's name and its word for a row, for messages.
    line : ndarray of int, shape (n,)
        Each row's number in the file.
    week : int
        The GPS week from whose start `time` counts.
    time : ndarray, shape (n,)
        GPS seconds.
    position : ndarray, shape (n, 3)
        Latitude and longitude in degrees, and height in metres.
    sd, velocity, velocity_sd : ndarray, shape (n, 3), or None
        The position's standard deviation (m), and the velocity and its standard deviation (m/s),
        in north, east and down.
    absolute : bool
        Whether the file determines its GPS week.
    heights_from : str
        The height reference. It is "ellipsoid" or "sea level" if the format says so, "named
        ellipsoid" if a table's header does, "the job" if a table does not say, "zero separation"
        for an NMEA log whose geoid separation is always zero, and "nothing" without heights.
    at_sea_level : ndarray of bool, shape (n,), or bool
        The rows to which "sea level" applies.
    frame : str
        The regional reference frame, if the file names one.
    no_heights : str
        The error message to use if ellipsoidal heights are needed but the file has none.
    headings : str
        The column or the sentences with measured headings, if the file also has those.
    """

    source: str
    line: Array
    week: int
    time: Array
    position: Array
    sd: Array | None = None
    velocity: Array | None = None
    velocity_sd: Array | None = None
    absolute: bool = True
    row_word: str = "line"
    heights_from: Literal[
        "ellipsoid", "named ellipsoid", "sea level", "the job", "zero separation", "nothing"
    ] = "ellipsoid"
    at_sea_level: Array | bool = True
    frame: str = ""
    no_heights: str = ""
    headings: str = ""


@dataclass(frozen=True)
class Request:
    """A position file to read, with the job's keys and the GPS week to assume if it has none."""

    path: Path
    gnss: Gnss
    week: int | None
    notes: Notes

    def parse(
        self, lines: Iterable[tuple[int, str]], parse: Callable[[str], Sequence[float]], name: str
    ) -> tuple[Array, Array]:
        """Apply `parse` to each line, and return the line numbers and the (n, k) values.

        Only the last line may fail to parse, which means that the file is truncated.
        """
        numbers, rows, failure = [], [], None
        for number, line in lines:
            if failure:
                raise failure
            try:
                rows.append(parse(line))
                numbers.append(number)
            except (ValueError, IndexError, OverflowError, TypeError):
                failure = InputError(
                    f"{self.path}, line {number}: is not a row of {name}: {line[:80]!r}"
                )
        if not rows:
            raise failure or InputError(f"{self.path}: is {name}, but holds no position")
        if failure:
            self.notes.add(f"{self.path}: the last line is cut off and was left out")
        return np.array(numbers), np.array(rows)

    def fixes(self, line: Array, day: Array, second: Array, *, utc: bool, **values: Any) -> Fixes:
        """Return the fixes for times given as days since the GPS epoch and seconds of the day."""
        day, second = (np.where(np.abs(part) < 1e10, part, np.nan) for part in (day, second))
        known = np.isfinite(day + second)
        week = int(np.median((day + second // DAY)[known][:3]) // 7) if known.any() else 0
        if not 0 <= week < 10000:
            raise InputError(f"{self.path}, line {line[0]}: its date lies outside GPS time")
        time = (day - 7 * week) * DAY + second
        if utc:
            time = from_utc(time, week, str(self.path), self.notes)
        return Fixes(source=str(self.path), line=line, week=week, time=time, **values)


def second_of_day(clock: str) -> float:
    """Convert hh:mm:ss to seconds."""
    hours, minutes, seconds = clock.split(":")
    return int(hours) * 3600 + int(minutes) * 60 + float(seconds)


def from_dms(degrees: str, minutes: str, seconds: str) -> float:
    """Convert degrees, minutes and seconds to degrees. The sign is on the degrees, even "-0"."""
    if not (0 <= float(minutes) <= 60 and 0 <= float(seconds) <= 60):
        raise ValueError
    size = abs(float(degrees)) + float(minutes) / 60 + float(seconds) / 3600
    return -size if degrees.startswith("-") else size


def geodetic_degrees(position_e: Array) -> Array:
    """Convert (n, 3) ECEF positions to degrees and metres, with NaN near the Earth's centre."""
    valid = np.linalg.norm(position_e, axis=1) > 1e6
    result = np.full_like(position_e, np.nan)
    if valid.any():
        lat, lon, height = WGS84.to_geodetic(position_e[valid])
        result[valid] = np.column_stack([np.degrees(lat), np.degrees(lon), height])
    return result
