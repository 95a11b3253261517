"""Read gravimeters that write one record per line: ZLS, DgS AT1A and AT1M, and Bell BGM-3.

Each parser takes a line without its logger timestamp, and raises ValueError if the line has
another format. It returns the channels by name. If the record has them, "time" is the meter's own
time in seconds since the GPS epoch, and "fault" says that the meter is not measuring gravity.
"""

import itertools
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins import text_files
from gravins.notes import Notes
from gravins.read.gravimeters.readings import Readings
from gravins.read.time.dates import day_number
from gravins.read.time.logger import split_stamp
from gravins.read.time.utc import from_utc
from models.errors import InputError
from models.types import Array
from models.units import DAY, WEEK

Record = dict[str, Any]

_ZLS_EDGES = list(itertools.pairwise(np.cumsum([0, 10, 4, 3, 2, 2, 2, 8, 8, 7, *[8] * 10])))
_ZLS_NAMES = ("spring_tension", "cross_coupling", "beam", "vcc", "al", "ax", "ve2", "ax2")
_CLAMPED, _FEEDBACK = 1, 8  # bits of the status word of DgS meters
_BELL = re.compile(r"(?:BGM3\s+)?\d\d:(\d{6}) (\d\d)\W*")


def _time(
    year: float, month: float, day: float, hour: float, minute: float, second: float
) -> float:
    """Return a calendar time in seconds since the GPS epoch."""
    return day_number(int(year), int(month), int(day)) * DAY + hour * 3600 + minute * 60 + second


def _position(lat: float, lon: float) -> Record:
    """Return the position channels, unless they are the zeros that mean no position."""
    return {"lat_deg": lat, "lon_deg": lon} if (lat or lon) and abs(lat) <= 90 else {}


def _dgs_fault(status: float) -> Record:
    """A DgS sensor measures gravity only while it is unclamped and its feedback is on."""
    return {"fault": int(status) & (_CLAMPED | _FEEDBACK) != _FEEDBACK}


def _zls(line: str) -> Record:
    name, *cells = (line[start:stop] for start, stop in _ZLS_EDGES)
    year, day, hour, minute, second = map(int, cells[:5])
    values = map(float, cells[6:])
    names = (*_ZLS_NAMES, "xacc2", "lacc2", "cross", "long")
    time = _time(year, 1, 1, hour, minute, second) + (day - 1) * DAY
    return dict(zip(names, values, strict=True)) | {"time": time, "line": name.strip()}


def _at1a(line: str) -> Record:
    reading, long, cross, *_, week, second = cells = [float(cell) for cell in line.split(",")]
    if len(cells) != 10 or week % 1 or not 1000 < week < 5000:
        raise ValueError
    record = {"time": week * WEEK + second, "reading": reading, "long": long, "cross": cross}
    return record | _dgs_fault(cells[5])


def _at1m_laptop(line: str) -> Record:
    cells = [float(cell) for cell in line.split(",")]
    if len(cells) != 26:
        raise ValueError
    names = {"reading": 1, "long": 2, "cross": 3, "ve": 10, "vcc": 11, "al": 12, "ax": 13}
    record = {name: cells[column] for name, column in names.items()}
    return record | _position(*cells[14:16]) | {"time": _time(*cells[19:25])} | _dgs_fault(cells[6])


def _at1m_serial(line: str) -> Record:
    head, *cells = line.split(",")
    if not head.startswith("$AT1M") or len(cells) != 18:
        raise ValueError
    names = {"counts": 0, "long": 1, "cross": 2, "vcc": 7, "ve": 8, "al": 9, "ax": 10}
    record = {name: float(cells[column]) for name, column in names.items()}
    return record | _position(float(cells[13]), float(cells[14])) | _dgs_fault(float(cells[11]))


def _bell(line: str) -> Record:
    if not (found := _BELL.fullmatch(line)):
        raise ValueError
    return {"counts": float(found[1]), "fault": found[2] != "00"}


def _bell_rgs(line: str) -> Record:
    cells = line.split()
    if cells[5] != "BGM3" or cells[7] != "GPS:":
        raise ValueError
    return {"reading": float(cells[0])} | _position(float(cells[8]), float(cells[9]))


@dataclass(frozen=True)
class Format:
    """An instrument's record format. `utc` is false if its own clock keeps GPS time."""

    name: str
    parse: Callable[[str], Record]
    utc: bool = True

    def record(self, line: str) -> Record | None:
        """Parse a line. A logger's timestamp overrides the meter's, which is often set by hand."""
        try:
            stamp, rest = split_stamp(line)
            record = self.parse(rest.rstrip(" \0\r"))
        except (ValueError, IndexError, OverflowError):
            return None
        return record if stamp is None else record | {"time": stamp, "logged": 1.0}


_FORMATS = (
    Format("ZLS", _zls),
    Format("DgS AT1A", _at1a, utc=False),
    Format("DgS AT1M", _at1m_laptop),
    Format("DgS AT1M serial", _at1m_serial),
    Format("BGM-3", _bell),
    Format("BGM-3 RGS", _bell_rgs),
)


def _has_data(line: str) -> bool:
    return bool(line.strip(" \t\0\x1a")) and not line.startswith("#")


def recognise(head: list[str]) -> Format | None:
    """Return the format that parses most of a file's first lines, if there is one."""
    lines = list(filter(_has_data, head))
    for candidate in _FORMATS:
        if sum(candidate.record(line) is not None for line in lines) > len(lines) / 2:
            return candidate
    return None


def _columns(path: Path, format_: Format) -> tuple[Array, dict[str, Array], list[int]]:
    """Return the records' line numbers, their values by name, and the lines that are damaged."""
    numbers, damaged, columns = array("q"), list[int](), dict[str, Any]()
    for number, line in text_files.lines(path):
        if record := _has_data(line) and format_.record(line):
            for name in record.keys() - columns.keys():
                columns[name] = ([""] if name == "line" else array("d", [np.nan])) * len(numbers)
            for name, values in columns.items():
                values.append(record.get(name, np.nan))
            numbers.append(number)
        elif _has_data(line):
            damaged.append(number)
    arrays = {n: np.array(columns[n], object if n == "line" else float) for n in sorted(columns)}
    return np.array(numbers), arrays, damaged


def read(path: Path, format_: Format, system: str | None, week: int, notes: Notes) -> Readings:
    """Read a log in a known record format.

    Parameters
    ----------
    path : Path
        The file.
    format_ : Format
        Its format, from `recognise`.
    system : {"gps", "utc"} or None
        The time system, if the job overrides that of the format.
    week : int
        The GPS week from whose start the times count.
    notes : Notes
        Receives the warnings about damaged lines and reported faults.

    Returns
    -------
    Readings
        The unrepaired rows, with times in GPS seconds and each channel of shape (n,).
    """
    numbers, channels, damaged = _columns(path, format_)
    if "time" not in channels:
        raise InputError(f"{path}: is {format_.name}, but its lines have no logger's date and time")
    logged, time = channels.pop("logged", None) is not None, channels.pop("time") - week * WEEK
    if system == "utc" or (system is None and (format_.utc or logged)):
        time = from_utc(time, week, str(path), notes)
    fault = channels.pop("fault", np.zeros(len(time))) > 0
    for name in channels.keys() & {"reading", "counts"}:
        channels[name][fault] = np.nan
    readings = Readings(source=str(path), line=numbers, time=time, channels=channels, logged=logged)
    notes.count(readings, f"lines that are not a {format_.name} record were left out", damaged)
    what = "readings whose status reports a fault, a clamp or no feedback were left out"
    notes.count(readings, what, numbers[fault])
    return readings
