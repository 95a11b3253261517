"""NMEA 0183 logs: positions from GGA or RMC, sigmas from GST, dates from RMC, ZDA or a logger."""

import functools
import operator
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gravins.read import text_files
from gravins.read.positions import fixes
from gravins.read.positions.fixes import Fixes, Request
from gravins.read.positions.logger import split_stamp
from models.errors import InputError
from models.types import Array
from models.units import DAY

_SENTENCE = re.compile(r"\$([A-Z]{2}(GGA|RMC|ZDA|GST),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_SIGNS = {"N": 1, "E": 1, "S": -1, "W": -1}
_MEASURED = ("1", "2", "3", "4", "5", "9")  # GGA's qualities, but for none, reckoned and simulated
_NOT_MEASURED = ("E", "M", "N", "S")  # the same among RMC's modes
_NEAR = 500  # lines between a fix and its sigmas, at most
_ANY_SENTENCE = re.compile(r"\$[A-Z]{5},")


def recognises(head: list[str]) -> bool:
    return sum(bool(_ANY_SENTENCE.search(line)) for line in head) > sum(map(bool, head)) / 4


def _second(stamp: str) -> float:
    if not 0 <= float(stamp) < 240000:
        raise ValueError
    return int(stamp[:2]) * 3600 + int(stamp[2:4]) * 60 + float(stamp[4:])


def _angle(value: str, side: str) -> float:
    degrees, minutes = divmod(float(value), 100)
    return (degrees + minutes / 60) * _SIGNS[side]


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


def _fix(kind: str, cells: list[str]) -> list[float]:
    """Return second of the day, latitude, longitude, altitude and separation; NaN if not given."""
    row = [_second(cells[1]) if cells[1] else np.nan, *[np.nan] * 4]
    if kind == "GGA" and cells[6] in _MEASURED and cells[2]:
        row[1:3] = _angle(*cells[2:4]), _angle(*cells[4:6])
        row[3:] = float(cells[9] or "nan"), float(cells[11] or "nan")
    elif kind == "RMC" and cells[2] == "A" and cells[3] and [*cells, ""][12] not in _NOT_MEASURED:
        row[1:3] = _angle(*cells[3:5]), _angle(*cells[5:7])
    return row


def _tables(request: Request, damaged: list[int]) -> dict[str, Array]:
    """Return the rows of GGA, RMC, GST, dates and the logger's stamps, each led by its line."""
    widths = {"GGA": 6, "RMC": 6, "GST": 5, "dated": 2, "logged": 2}
    found, has_gga = {name: array("d") for name in widths}, False
    for number, kind, cells, prefix in _sentences(request, damaged):
        try:
            if kind == "GGA" or (kind == "RMC" and not has_gga):
                found[kind].extend([number, *_fix(kind, cells)])
                has_gga |= kind == "GGA" and cells[6] in _MEASURED
                if not found["dated"] and (time := split_stamp(prefix)[0]):
                    found["logged"].extend([number, time])
            if kind == "GST" and all(cells[6:9]):
                found[kind].extend(
                    [number, _second(cells[1]), *(float(cells[i]) for i in (6, 7, 8))]
                )
            elif time := _receiver_time(kind, cells):
                found["dated"].extend([number, time])
        except (ValueError, IndexError, KeyError):
            damaged.append(number)
    return {name: np.reshape(found[name], (-1, width)) for name, width in widths.items()}


def _days(request: Request, anchors: Array, line: Array, second: Array) -> Array:
    if len(anchors):
        near = anchors[np.maximum(np.searchsorted(anchors[:, 0], line, side="right") - 1, 0), 1]
        return np.asarray(np.round((near - second) / DAY))
    if not (date := request.gnss.date):
        raise InputError(
            f"{request.path}: has no RMC or ZDA sentence to tell the date: give the date"
        )
    steps = np.nan_to_num(np.diff(second, prepend=second[0]))
    return fixes.day_number(date.year, date.month, date.day) - np.cumsum(np.round(steps / DAY))


def _sigmas(gst: Array, line: Array, second: Array) -> Array:
    """Return each fix's sigmas from a GST sentence of the same time, shortly before or after."""
    sd, after = np.full((len(line), 3), np.nan), np.searchsorted(gst[:, 0], line)
    for step in range(-3, 3):
        row = gst[np.clip(after + step, 0, len(gst) - 1)]
        same = (row[:, 1] == second) & (np.abs(row[:, 0] - line) < _NEAR)
        sd[same] = row[same, 2:]
    return sd


def read(request: Request) -> Fixes:
    damaged = list[int]()
    tables = _tables(request, damaged)
    table = tables["GGA" if np.isfinite(tables["GGA"][:, 2]).any() else "RMC"]
    if not np.isfinite(table[:, 2]).any():
        raise InputError(f"{request.path}: is an NMEA log without a GGA or RMC that has a fix")
    line, second, lat, lon, altitude, separation = table.T
    line, has_heights = line.astype(int), np.isfinite(altitude).any()
    day = _days(request, tables["dated" if len(tables["dated"]) else "logged"], line, second)
    sd = _sigmas(tables["GST"], line, second) if len(tables["GST"]) else None
    height = altitude + np.nan_to_num(separation) if has_heights else np.zeros(len(line))
    position = np.column_stack([lat, lon, height])
    found = request.fixes(line, day, second, utc=True, position=position, sd=sd)
    request.notes.count(found, "damaged sentences were left out", damaged)
    if not has_heights:
        return replace(found, no_heights=f"{request.path}: has no GGA sentence with a height")
    if (unknown := np.isnan(separation) & np.isfinite(altitude)).any():
        where = f"{request.path}, line {line[unknown][0]} (no geoid separation)"
        return fixes.above_ellipsoid(found, request.gnss, where, unknown)
    return found
