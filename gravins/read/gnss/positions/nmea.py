"""NMEA 0183 logs: positions from GGA, GNS or RMC, sigmas from GST, and dates from RMC or ZDA."""

import functools
import math
import operator
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gravins import text_files
from gravins.read.gnss.positions import fixes
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.gnss.positions.logger import split_stamp
from gravins.read.gnss.positions.nmea_dates import days_of_fixes
from models.errors import InputError
from models.types import Array
from models.units import DAY

_SENTENCE = re.compile(r"\$([A-Z]{2}(GGA|GNS|RMC|ZDA|GST),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_ANY_SENTENCE = re.compile(r"\$[A-Z]{5},")
_KINDS = ("GGA", "GNS", "RMC")  # of fixes, the most telling first
_WIDTHS = dict.fromkeys(_KINDS, 6) | {"GST": 5, "dated": 2, "logged": 2}
_SIGNS = {"N": 1, "E": 1, "S": -1, "W": -1}
_METRES = {"M": 1.0, "": 1.0, "F": 0.3048}
_MEASURED = ("1", "2", "3", "4", "5", "9")  # GGA's qualities, but for none, reckoned and simulated
_MEASURED_MODES = frozenset("ADFPR")  # the same among the modes of GNS and RMC
_NEAR = 500  # lines between a fix and its sigmas, at most
_STAMPS = 20  # of the logger, which are enough to check it once the receiver has told a date
_AT_ONCE = (
    0.05  # the share of a talker's fixes that may lie between another's, if both are one source
)

Tables = dict[tuple[str, str], Array]  # by talker and kind; each row is led by its line


def recognises(head: list[str]) -> bool:
    return sum(bool(_ANY_SENTENCE.search(line)) for line in head) > sum(map(bool, head)) / 4


def _second(stamp: str) -> float:
    """Read hhmmss, which some receivers write without leading zeros."""
    whole, point, fraction = stamp.partition(".")
    (hours, minutes), seconds = divmod(int(whole) // 100, 100), int(whole) % 100
    if not (0 <= hours < 24 and minutes < 60 and seconds <= 60) or fraction.strip("0123456789 "):
        raise ValueError
    return hours * 3600 + minutes * 60 + float(f"{seconds}{point}{fraction}")


def _angle(value: str, side: str) -> float:
    degrees, minutes = divmod(float(value), 100)
    if not 0 <= degrees <= 180 or minutes > 60:
        raise ValueError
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
        day, month, year = map(int, cells[2:5])
    elif kind == "RMC" and cells[9] and cells[2] == "A":
        day, month, year = (int(cells[9]) // unit % 100 for unit in (10000, 100, 1))
    else:
        return None
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    return fixes.day_number(year, month, day) * DAY + _second(cells[1])


def _fix(kind: str, cells: list[str]) -> list[float]:
    """Return second of the day, latitude, longitude, altitude and separation; NaN if not given."""
    row = [_second(cells[1]) if cells[1] else np.nan, *[np.nan] * 4]
    if kind == "GGA" and cells[6] in _MEASURED and cells[2]:
        row[1:3] = _angle(*cells[2:4]), _angle(*cells[4:6])
        row[3:] = (float(cells[i] or "nan") * _METRES[[*cells, ""][i + 1].upper()] for i in (9, 11))
    elif kind == "GNS" and _MEASURED_MODES & set(cells[6]) and cells[2]:
        row[1:3] = _angle(*cells[2:4]), _angle(*cells[4:6])
        row[3:] = float(cells[9] or "nan"), float(cells[10] or "nan")
    elif kind == "RMC" and cells[2] == "A" and cells[3] and {*[*cells, ""][12]} <= _MEASURED_MODES:
        row[1:3] = _angle(*cells[3:5]), _angle(*cells[5:7])
    return row


def _tables(request: Request, damaged: list[int]) -> Tables:
    found, has_date = defaultdict[tuple[str, str], "array[float]"](lambda: array("d")), False
    for number, kind, cells, prefix in _sentences(request, damaged):
        talker = cells[0][:2]
        try:
            if kind in _KINDS:
                row, logged = _fix(kind, cells), found[talker, "logged"]
                found[talker, kind].extend([number, *row])
                wanted = math.isfinite(row[1]) and (not has_date or len(logged) < 2 * _STAMPS)
                if wanted and prefix and (time := split_stamp(prefix)[0]):
                    logged.extend([number, time])
            if kind == "GST" and all(cells[6:9]):
                sd = [float(cells[i]) for i in (6, 7, 8)]
                found[talker, kind].extend([number, _second(cells[1]), *sd])
            elif time := _receiver_time(kind, cells):
                found[talker, "dated"].extend([number, time])
                has_date = True
        except (ValueError, IndexError, KeyError, OverflowError):
            damaged.append(number)
    return {key: np.reshape(rows, (-1, _WIDTHS[key[1]])) for key, rows in found.items()}


def _joined(tables: Tables, talkers: list[str], kind: str) -> Array:
    parts = [tables[talker, kind] for talker in talkers if (talker, kind) in tables]
    rows = np.concatenate([np.empty((0, _WIDTHS[kind])), *parts])
    return np.asarray(rows[np.argsort(rows[:, 0], kind="stable")] if len(parts) > 1 else rows)


def _chosen(request: Request, tables: Tables) -> tuple[str, list[str]]:
    """Return the kind of sentence that gives the fixes, and the talkers that are one source.

    One receiver may change its name, as from GP to GN. Two that talk at once are two antennas.
    """
    seconds = {
        key: rows[np.isfinite(rows[:, 2]), 1] for key, rows in tables.items() if key[1] in _KINDS
    }
    present = sorted({talker for (talker, _), some in seconds.items() if len(some)})
    if not present:
        raise InputError(f"{request.path}: is an NMEA log without a GGA, GNS or RMC that has a fix")
    if (given := request.gnss.talker) and given not in present:
        raise InputError(f"{request.path}: has no fix from {given}, but from {', '.join(present)}")
    offered = [key for key, some in seconds.items() if len(some) and given in (None, key[0])]
    kind = min((kind for _, kind in offered), key=_KINDS.index)
    talkers = sorted((t for t, k in offered if k == kind), key=lambda t: -len(seconds[t, kind]))
    if len(talkers) > 1:
        rows = np.concatenate(
            [
                np.c_[tables[t, kind][:, :3], np.full(len(tables[t, kind]), i)]
                for i, t in enumerate(talkers)
            ]
        )
        rows = rows[np.isfinite(rows[:, 2])]
        changes = np.count_nonzero(np.diff(rows[np.argsort(rows[:, 0]), 3]))
        if changes > max(_AT_ONCE * len(seconds[talkers[1], kind]), 2) * 2:
            request.notes.add(
                f"{request.path}: has {kind} from the talkers {' and '.join(talkers)}. Only "
                f"{talkers[0]} was used; gnss.talker chooses another"
            )
            return kind, talkers[:1]
    return kind, talkers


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
    kind, talkers = _chosen(request, tables)
    line, second, lat, lon, altitude, separation = _joined(tables, talkers, kind).T
    line, valid, everyone = line.astype(int), np.isfinite(lat + second), [*{t for t, _ in tables}]
    if not valid.any():
        raise InputError(f"{request.path}: its fixes have no time of day")
    own, logged, gst = (_joined(tables, talkers, name) for name in ("dated", "logged", "GST"))
    dated = own if len(own) else _joined(tables, everyone, "dated")
    day = days_of_fixes(request, line, second, valid, dated, logged)
    if not len(gst) and not any(
        tables.get((t, kind), lat[:0]).size for t in {*everyone} - {*talkers}
    ):
        gst = _joined(tables, everyone, "GST")
    has_heights = np.isfinite(altitude).any()
    height = altitude + np.nan_to_num(separation) if has_heights else np.zeros(len(line))
    found = request.fixes(
        line,
        day,
        second,
        utc=True,
        position=np.column_stack([lat, lon, height]),
        sd=_sigmas(gst, line, second) if len(gst) else None,
    )
    request.notes.count(found, "damaged sentences were left out", damaged)
    if not has_heights:
        absent = f"{request.path}: has no GGA or GNS sentence with a height"
        return replace(found, heights_from="nothing", no_heights=absent)
    if (unknown := np.isnan(separation) & np.isfinite(altitude)).any():
        return replace(found, heights_from="sea level", at_sea_level=unknown)
    zero = not np.nan_to_num(separation).any()
    return replace(found, heights_from="zero separation") if zero else found
