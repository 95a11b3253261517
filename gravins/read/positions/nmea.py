"""NMEA 0183 logs: GGA for positions, GST for sigmas, and RMC, ZDA or the logger for the date."""

import functools
import operator
import re
from collections.abc import Iterator

import numpy as np

from gravins.read import text_files
from gravins.read.positions import fixes
from gravins.read.positions.fixes import Fixes, Request
from gravins.read.positions.logger import split_stamp
from models.errors import InputError
from models.units import DAY

_SENTENCE = re.compile(r"\$([A-Z]{2}(GGA|RMC|ZDA|GST),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_ANY_SENTENCE = re.compile(r"\$[A-Z]{5},")


def recognises(head: list[str]) -> bool:
    return sum(bool(_ANY_SENTENCE.search(line)) for line in head) > sum(map(bool, head)) / 4


def _second(stamp: str) -> float:
    if not 0 <= float(stamp) < 240000:
        raise ValueError
    return fixes.second_of_day(f"{stamp[:2]}:{stamp[2:4]}:{stamp[4:]}")


def _angle(value: str, side: str) -> float:
    degrees, minutes = divmod(float(value), 100)
    return (degrees + minutes / 60) * {"N": 1, "E": 1, "S": -1, "W": -1}[side]


def _sentences(request: Request, damaged: list[int]) -> Iterator[tuple[int, str, list[str], str]]:
    """Yield line number, kind, fields, and what the logger wrote before the sentence."""
    checked = False
    for number, line in text_files.lines(request.path):
        for found in _SENTENCE.finditer(line):
            checked |= found[3] is not None
            total = functools.reduce(operator.xor, found[1].encode(), 0)
            if checked and (found[3] is None or total != int(found[3], 16)):
                damaged.append(number)
            else:
                yield number, found[2], found[1].split(","), line[: found.start()]


def _receiver_time(kind: str, cells: list[str]) -> float | None:
    if kind == "ZDA" and cells[4]:
        return fixes.day_number(cells[4], cells[3], cells[2]) * DAY + _second(cells[1])
    if kind == "RMC" and cells[9]:
        year = int(cells[9][4:]) + (1900 if int(cells[9][4:]) >= 80 else 2000)
        return fixes.day_number(year, cells[9][2:4], cells[9][:2]) * DAY + _second(cells[1])
    return None


def read(request: Request) -> Fixes:
    rows, damaged = [], list[int]()
    dated, logged, sigmas = list[tuple[int, float]](), list[tuple[int, float]](), {}
    for number, kind, cells, prefix in _sentences(request, damaged):
        try:
            if kind == "GGA":
                row = [number, _second(cells[1]) if cells[1] else np.nan, *[np.nan] * 4]
                if cells[6] in ("1", "2", "3", "4", "5", "9") and cells[2] and cells[9]:
                    row[2:4] = _angle(*cells[2:4]), _angle(*cells[4:6])
                    row[4:] = float(cells[9]), float(cells[11] or "nan")
                rows.append(row)
                if not dated and (time := split_stamp(prefix)[0]):
                    logged.append((number, time))
            elif kind == "GST" and all(cells[6:9]):
                sigmas[_second(cells[1]), number // 1000] = [float(cells[i]) for i in (6, 7, 8)]
            elif time := _receiver_time(kind, cells):
                dated.append((number, time))
        except (ValueError, IndexError, KeyError):
            damaged.append(number)
    table = np.reshape(rows, (-1, 6))
    if not np.isfinite(table[:, 2]).any():
        raise InputError(f"{request.path}: is an NMEA log without a GGA sentence that has a fix")
    line, second, lat, lon, altitude, separation = table.T
    line = line.astype(int)

    if anchors := dated or logged:
        at, stamps = np.array(anchors).T
        near = stamps[np.maximum(np.searchsorted(at, line, side="right") - 1, 0)]
        day = np.round((near - second) / DAY)
    elif date := request.gnss.date:
        steps = np.nan_to_num(np.diff(second, prepend=second[0]))
        day = fixes.day_number(date.year, date.month, date.day) - np.cumsum(np.round(steps / DAY))
    else:
        raise InputError(
            f"{request.path}: has no RMC or ZDA sentence to tell the date: give the date"
        )
    if (unknown := np.isnan(separation) & np.isfinite(lat)).any():
        source = f"{request.path}, line {line[unknown][0]} (no geoid separation)"
        separation[unknown] = fixes.above_ellipsoid(np.zeros(1), request.gnss, source)

    def sigma(number: int, time: float) -> list[float]:
        keys = ((time, (number + offset) // 1000) for offset in (0, 50, -50))
        return next((sigmas[key] for key in keys if key in sigmas), [np.nan] * 3)

    sd = np.array([sigma(*row) for row in zip(line, second, strict=True)]) if sigmas else None
    position = np.column_stack([lat, lon, altitude + separation])
    result = request.fixes(line, day, second, utc=True, position=position, sd=sd)
    request.notes.count(result, "damaged sentences were left out", damaged)
    return result
