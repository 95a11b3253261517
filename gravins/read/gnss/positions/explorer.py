"""Read text exports of Inertial Explorer and GrafNav: column names, units, then data."""

import itertools
import re

import numpy as np

from gravins import text_files
from gravins.read.gnss.positions import fixes
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.gnss.positions.heights import regional_frame
from gravins.read.time.dates import day_number
from models import gpstime
from models.errors import InputError
from models.units import DAY

_UNIT = re.compile(r"\(([^()]*)\)")
_SPACED_DMS = re.compile(r"D M S", re.IGNORECASE)
_SIGMAS = (("sdnorth", "sdeast", "sdheight"), ("sdhoriz", "sdhoriz", "sdheight"))
_VELOCITY, _VELOCITY_SIGMAS = ("vnorth", "veast", "vup"), ("sd-vn", "sd-ve", "sd-vh")


def _cells(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.strip(" \t,;"))


def _header_line(head: list[str]) -> int | None:
    """Return the index of the line of column names, if there is one."""
    for i, (line, below) in enumerate(itertools.pairwise(head)):
        names = set(_cells(line.lower()))
        if (
            {"latitude", "longitude"} <= names
            and names & {"h-ell", "h-msl"}
            and _UNIT.search(below)
        ):
            return i
    return None


def recognises(head: list[str]) -> bool:
    """Tell whether the first lines of a file have this format."""
    return _header_line(head) is not None


def _layout(names: str, units: str, request: Request) -> dict[str, tuple[int, str]]:
    """Return the first cell and the unit of each column. Units are right-aligned under names."""
    words, brackets = list(re.finditer(r"[^\s,;]+", names)), list(_UNIT.finditer(units))
    under = dict(enumerate(unit[1] for unit in brackets))
    if len(words) != len(brackets):
        ends = np.array([word.end() for word in words])
        under = {int(np.abs(ends - unit.end()).argmin()): unit[1] for unit in brackets}
        if len(under) != len(brackets):
            raise InputError(f"{request.path}: its row of units does not line up with its names")
    layout, cell = {}, 0
    for i, word in enumerate(words):
        layout[word[0].lower()] = cell, under.get(i, "").lower()
        cell += 3 if _SPACED_DMS.search(under.get(i, "")) else 1
    return layout | {"": (cell, "")}


def read(request: Request) -> Fixes:
    """Read an Inertial Explorer or GrafNav export.

    Parameters
    ----------
    request : Request
        The file and the job's keys, which supply the week or date if the export has neither.

    Returns
    -------
    Fixes
        Positions in degrees and metres, shape (n, 3), and any sigmas (m) and velocities (m/s).
    """
    path = request.path
    head = text_files.head(path)
    at = _header_line(head) or 0
    layout = _layout(head[at], head[at + 1], request)
    clock = next((name for name in ("gpstime", "corrtime", "utctime") if name in layout), None)
    if clock is None:
        raise InputError(f"{path}: is an Inertial Explorer export without GPSTime or UTCTime")
    height = "h-ell" if "h-ell" in layout else "h-msl"
    dates = ("utcdate", "date") if clock == "utctime" else ("gpsdate", "date")
    date = next((name for name in dates if name in layout), None)
    of_day = "hms" in layout[clock][1].replace(":", "")
    sigmas = next((group for group in _SIGMAS if set(group) <= layout.keys()), ())
    extras = [group for group in (_VELOCITY, _VELOCITY_SIGMAS) if set(group) <= layout.keys()]
    numbers = [height, *sigmas, *itertools.chain(*extras)]
    for name in numbers:
        if layout[name][1] not in ("m", "m/s", ""):
            raise InputError(f"{path}: gives {name} in {layout[name][1]!r}: export it in metres")

    def angle(cells: list[str], name: str) -> float:
        cell, unit = layout[name]
        if "d m s" in unit:
            return fixes.from_dms(*cells[cell : cell + 3])
        if unit not in ("deg", "degrees", "+/-deg"):
            raise InputError(f"{path}: gives {name} in {unit!r}: export it in (deg) or (+/-D M S)")
        return float(cells[cell])

    def day(cells: list[str]) -> float:
        if date and (of_day or "week" not in layout):
            column, order = layout[date]
            parts = dict(zip(order.replace("/", ""), re.split("[/-]", cells[column]), strict=True))
            if parts.keys() != set("ymd"):
                raise ValueError
            number = day_number(parts["y"], parts["m"], parts["d"])
            return number if of_day else number // 7 * 7
        return 7 * float(cells[layout["week"][0]]) if "week" in layout and not of_day else np.nan

    def parse(line: str) -> list[float]:
        cells = _cells(line)
        if len(cells) < layout[""][0]:
            raise ValueError
        second = (fixes.second_of_day if of_day else float)(cells[layout[clock][0]])
        values = (float(cells[layout[name][0]]) for name in numbers)
        return [day(cells), second, angle(cells, "latitude"), angle(cells, "longitude"), *values]

    rows = (row for row in itertools.islice(text_files.lines(path), at + 2, None) if row[1].strip())
    line, table = request.parse(rows, parse, "an Inertial Explorer export")
    days, second, absolute = table[:, 0], table[:, 1], True
    if second[0] > 1e8:  # seconds since 1970 for UTC, since 1980 for GPS time
        days = np.full_like(second, day_number(1970, 1, 1) * (clock == "utctime"))
    elif np.isnan(days).all():
        if of_day and (given := request.gnss.date):
            days[:] = day_number(given.year, given.month, given.day)
            second = gpstime.unwrap(second, DAY)
        elif of_day or request.week is None:
            raise InputError(
                f"{path}: has no Week or Date column: give the {'date' if of_day else 'GPS week'}"
            )
        else:
            days[:], second, absolute = 7 * request.week, gpstime.unwrap(second), False
    elif clock == "utctime" and not of_day:  # the GPS week changes 18 s before the UTC seconds wrap
        days[:], second = days[0], gpstime.unwrap(second)
    position, groups = table[:, 2:5], iter(table[:, 5:].reshape(len(table), -1, 3).swapaxes(0, 1))
    sd = next(groups) / ([2**0.5, 2**0.5, 1] if "sdhoriz" in sigmas else 1) if sigmas else None
    return request.fixes(
        line,
        days,
        second,
        utc=clock == "utctime",
        absolute=absolute,
        position=position,
        heights_from="sea level" if height == "h-msl" else "ellipsoid",
        frame=regional_frame(next((row for row in head[:at] if row.startswith("Datum")), "")),
        sd=sd,
        velocity=next(groups) * [1, 1, -1] if _VELOCITY in extras else None,
        velocity_sd=next(groups, None) if _VELOCITY in extras else None,
    )
