"""What every reader of positions returns, and what they share."""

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
    """One file's rows as they stand, NaN where a value is missing.

    Attributes
    ----------
    time : from the start of `week`. `absolute` is false if the file does not tell its week.
    position : latitude and longitude in degrees, and height.
    sd, velocity, velocity_sd : north, east and down. Sigmas are one-sigma.
    heights_from : what the format says the heights are measured from. A table may leave that to
        the job, or name the ellipsoid; an NMEA log with a separation of zero is in doubt.
    at_sea_level : the rows to which "sea level" applies.
    frame : the regional reference frame, if the file names one.
    no_heights : the message for whoever needs ellipsoidal heights, if there are none.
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


@dataclass(frozen=True)
class Request:
    """A file to read, the job's keys for it, and the week to assume if it tells none."""

    path: Path
    gnss: Gnss
    week: int | None
    notes: Notes

    def parse(
        self, lines: Iterable[tuple[int, str]], parse: Callable[[str], Sequence[float]], name: str
    ) -> tuple[Array, Array]:
        """Return line numbers and the (n, k) values that `parse` makes of each line.

        Only the last line may fail to parse: the file was then cut off.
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
                    f"{self.path}, line {number}: is no row of {name}: {line[:80]!r}"
                )
        if not rows:
            raise failure or InputError(f"{self.path}: is {name}, but holds no position")
        if failure:
            self.notes.add(f"{self.path}: the last line is cut off and was left out")
        return np.array(numbers), np.array(rows)

    def fixes(self, line: Array, day: Array, second: Array, *, utc: bool, **values: Any) -> Fixes:
        """Return fixes stamped with days since the start of GPS time and seconds of the day."""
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
    hours, minutes, seconds = clock.split(":")
    return int(hours) * 3600 + int(minutes) * 60 + float(seconds)


def from_dms(degrees: str, minutes: str, seconds: str) -> float:
    """The sign stands on the degrees, even where they are "-0"."""
    if not (0 <= float(minutes) <= 60 and 0 <= float(seconds) <= 60):
        raise ValueError
    size = abs(float(degrees)) + float(minutes) / 60 + float(seconds) / 3600
    return -size if degrees.startswith("-") else size


def geodetic_degrees(position_e: Array) -> Array:
    """Return latitude, longitude and height; NaN for a point near the Earth's centre."""
    real = np.linalg.norm(position_e, axis=1) > 1e6
    result = np.full_like(position_e, np.nan)
    if real.any():
        lat, lon, height = WGS84.to_geodetic(position_e[real])
        result[real] = np.column_stack([np.degrees(lat), np.degrees(lon), height])
    return result
