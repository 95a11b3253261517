"""Read NMEA 0183 positions from GGA, GNS or RMC, with sigmas from GST."""

import math
from array import array
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gravins.read.aiding.detect import heading_sentences
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.nmea import sentences
from gravins.read.nmea.dates import resolve_days
from gravins.read.nmea.sentences import FIX_TYPES
from gravins.read.time.logger import split_stamp
from models.errors import InputError
from models.types import Array

_WIDTHS = dict.fromkeys(FIX_TYPES, 6) | {"GST": 5, "dated": 2, "logged": 2}
_MAX_GST_LINES = 500  # between a fix and its GST sentence
_LOGGER_STAMPS = 20  # enough to check the logger's clock once the receiver has given a date

Tables = dict[tuple[str, str], Array]  # by talker and sentence type; column 0 is the line number

recognises = sentences.is_nmea


def _tables(request: Request, damaged: list[int]) -> Tables:
    """Parse the log, and append the line numbers of damaged sentences to `damaged`."""
    found, has_date = defaultdict[tuple[str, str], "array[float]"](lambda: array("d")), False
    for sentence in sentences.read_sentences(request.path, (*FIX_TYPES, "ZDA", "GST")):
        number, talker, kind, cells, prefix, intact = sentence
        if not intact:
            damaged.append(number)
            continue
        try:
            if kind in FIX_TYPES:
                row, logged = sentences.parse_fix(sentence), found[talker, "logged"]
                found[talker, kind].extend([number, *row])
                wanted = not has_date or len(logged) < 2 * _LOGGER_STAMPS
                if wanted and math.isfinite(row[1]) and prefix and (time := split_stamp(prefix)[0]):
                    logged.extend([number, time])
            if kind == "GST" and all(cells[6:9]):
                sd = [float(cells[i]) for i in (6, 7, 8)]
                found[talker, kind].extend([number, sentences.parse_time(cells[1]), *sd])
            elif time := sentences.parse_date_time(sentence):
                found[talker, "dated"].extend([number, time])
                has_date = True
        except (ValueError, IndexError, KeyError, OverflowError):
            damaged.append(number)
    return {key: np.reshape(rows, (-1, _WIDTHS[key[1]])) for key, rows in found.items()}


def _joined(tables: Tables, talkers: list[str], kind: str) -> Array:
    """Merge the rows of one sentence type from several talkers, in the order of the log."""
    parts = [tables[talker, kind] for talker in talkers if (talker, kind) in tables]
    rows = np.concatenate([np.empty((0, _WIDTHS[kind])), *parts])
    return np.asarray(rows[np.argsort(rows[:, 0], kind="stable")] if len(parts) > 1 else rows)


def _choose_source(request: Request, tables: Tables) -> tuple[str, list[str]]:
    """Return the sentence type that gives the fixes, and the talker IDs of the one receiver."""
    lines = {
        key: rows[np.isfinite(rows[:, 2]), 0] for key, rows in tables.items() if key[1] in FIX_TYPES
    }
    present = sorted({talker for (talker, _), some in lines.items() if len(some)})
    if not present:
        raise InputError(f"{request.path}: is an NMEA log without a GGA, GNS or RMC that has a fix")
    if (given := request.gnss.talker) and given not in present:
        raise InputError(f"{request.path}: has no fix from {given}, but from {', '.join(present)}")
    offered = [key for key, some in lines.items() if len(some) and given in (None, key[0])]
    kind = min((kind for _, kind in offered), key=FIX_TYPES.index)
    talkers = sorted((t for t, k in offered if k == kind), key=lambda t: -len(lines[t, kind]))
    if sentences.are_interleaved([lines[talker, kind] for talker in talkers]):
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
        same = (row[:, 1] == second) & (np.abs(row[:, 0] - line) < _MAX_GST_LINES)
        sd[same] = row[same, 2:]
    return sd


def read(request: Request) -> Fixes:
    """Read the fixes of one receiver from an NMEA log, converting UTC to GPS time.

    Parameters
    ----------
    request : Request
        The file and the job's keys, which may select the talker and supply the date.

    Returns
    -------
    Fixes
        Positions in degrees and metres, and any sigmas in metres, each of shape (n, 3).
    """
    damaged = list[int]()
    tables = _tables(request, damaged)
    kind, talkers = _choose_source(request, tables)
    line, second, lat, lon, altitude, separation = _joined(tables, talkers, kind).T
    line, valid, all_talkers = (
        line.astype(int),
        np.isfinite(lat + second),
        [*{t for t, _ in tables}],
    )
    if not valid.any():
        raise InputError(f"{request.path}: its fixes have no time of day")
    own, logged, gst = (_joined(tables, talkers, name) for name in ("dated", "logged", "GST"))
    dated = own if len(own) else _joined(tables, all_talkers, "dated")
    day = resolve_days(
        request.path,
        np.column_stack([line, second]),
        valid,
        dated=dated,
        logged=logged,
        date=request.gnss.date,
        week=request.week,
        notes=request.notes,
    )
    if not len(gst) and not any(
        tables.get((t, kind), lat[:0]).size for t in {*all_talkers} - {*talkers}
    ):
        gst = _joined(tables, all_talkers, "GST")
    has_heights = np.isfinite(altitude).any()
    height = altitude + np.nan_to_num(separation) if has_heights else np.zeros(len(line))
    found = request.fixes(
        line,
        day,
        second,
        utc=True,
        position=np.column_stack([lat, lon, height]),
        sd=_sigmas(gst, line, second) if len(gst) else None,
        headings=heading_sentences(request.path),
    )
    request.notes.count(found, "damaged sentences were left out", damaged)
    if not has_heights:
        absent = f"{request.path}: has no GGA or GNS sentence with a height"
        return replace(found, heights_from="nothing", no_heights=absent)
    if (unknown := np.isnan(separation) & np.isfinite(altitude)).any():
        return replace(found, heights_from="sea level", at_sea_level=unknown)
    zero = not np.nan_to_num(separation).any()
    return replace(found, heights_from="zero separation") if zero else found
