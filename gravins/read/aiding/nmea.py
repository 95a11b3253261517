"""Read true headings from the HDT and THS sentences of NMEA 0183 logs.

These sentences carry no time. It comes from the logger's timestamp on the same line or, failing
that, from the receiver's timed sentences before and after them.
"""

import datetime
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gravins.job.columns import Source
from gravins.notes import Notes
from gravins.read.aiding.rows import FileRows
from gravins.read.nmea import sentences
from gravins.read.nmea.dates import resolve_days
from gravins.read.nmea.sentences import FIX_TYPES, HEADING_TYPES, Sentence
from gravins.read.time.dates import GPS_START
from gravins.read.time.logger import split_stamp
from gravins.read.time.utc import from_utc
from ins.sensor.untimed_samples import precede_their_tags, times_between_tags
from models.errors import InputError
from models.types import Array
from models.units import DAY, HOUR, WEEK

_TIMED_TYPES = (*FIX_TYPES, "ZDA")
_MAGNETIC_TYPES = ("HDG", "HDM")
_GNSS_TALKER = re.compile("G.|BD|QZ")
_MAX_LOGGER_OFFSET = 0.5  # s; a smaller offset from the receiver's time is transmission delay
_DAMAGED = -1.0  # in place of a heading


@dataclass(frozen=True)
class _Log:
    """The sentences of one log. `index` counts them, and times are UTC since the GPS epoch.

    Attributes
    ----------
    headings : dict of ndarray, shape (n, 4)
        By talker: index, line, logger's time (s), and heading (deg), which is NaN if not valid.
    timed : ndarray, shape (m, 6)
        Index, position of the type in `_TIMED_TYPES`, time of day (s), whether there is a fix,
        and the receiver's and the logger's time (s) or NaN.
    """

    path: Path
    headings: dict[str, Array]
    timed: Array


def _heading(sentence: Sentence) -> float:
    """Return the heading in degrees, NaN if it is not a valid measurement, or `_DAMAGED`."""
    try:
        value, mode = (field.strip() for field in sentence.fields[1:3])
        heading = float(value or "nan")
    except ValueError:
        return _DAMAGED
    if not sentence.intact or heading < 0 or heading > 360:
        return _DAMAGED
    # THS modes: autonomous, estimated (dead reckoning), manual, simulator and not valid.
    return heading if mode == ("T" if sentence.type == "HDT" else "A") else math.nan


def _timed_row(sentence: Sentence) -> list[float]:
    """Return columns 1 to 4 of `_Log.timed`."""
    second, latitude = sentences.parse_fix(sentence)[:2]
    date_time = sentences.parse_date_time(sentence) or math.nan
    return [_TIMED_TYPES.index(sentence.type), second, math.isfinite(latitude), date_time]


def _parse(path: Path) -> _Log:
    """Collect the headings and the timed sentences of a log."""
    found = defaultdict[tuple[str, str], "array[float]"](lambda: array("d"))
    timed, magnetic = array("d"), False
    types = (*HEADING_TYPES, *_TIMED_TYPES, *_MAGNETIC_TYPES)
    for index, sentence in enumerate(sentences.read_sentences(path, types)):
        try:
            logged = (split_stamp(sentence.prefix)[0] if sentence.prefix else None) or math.nan
        except ValueError:
            logged = math.nan
        if sentence.type in HEADING_TYPES:
            row = [index, sentence.line, logged, _heading(sentence)]
            found[sentence.talker, sentence.type].extend(row)
        elif sentence.type in _MAGNETIC_TYPES:
            magnetic = True
        elif sentence.intact and sentence.fields[1]:
            try:
                timed.extend([index, *_timed_row(sentence), logged])
            except (ValueError, IndexError, KeyError, OverflowError):
                continue  # the neighbouring sentences give the time
    if not found:
        cause = "has only magnetic headings (HDG or HDM)" if magnetic else "has no headings"
        raise InputError(f"{path}: {cause}: true headings, as HDT or THS sentences, are needed")
    headings = {}
    for talker in sorted({talker for talker, _ in found}):
        hdt, ths = (found[talker, type_] for type_ in HEADING_TYPES)
        # Only THS says whether a heading is valid, so it is preferred unless it is much rarer.
        headings[talker] = np.reshape(ths if 10 * len(ths) >= len(hdt) else hdt, (-1, 4))
    return _Log(path, headings, np.reshape(timed, (-1, 6)))


def _choose_talkers(logs: list[_Log], given: str | None, notes: Notes) -> list[str]:
    """Return the talker IDs of the one device whose headings are used in all the logs."""
    source, counts = " + ".join(str(log.path) for log in logs), defaultdict[str, int](int)
    for log in logs:
        for talker, rows in log.headings.items():
            counts[talker] += int(np.count_nonzero(rows[:, 3] >= 0))
    talkers = sorted((talker for talker in counts if counts[talker]), key=lambda t: -counts[t])
    if not talkers:
        raise InputError(
            f"{source}: has no valid heading: its HDT and THS sentences are empty or damaged, or "
            "their mode is not valid, manual, simulated or dead-reckoned"
        )
    if given and given not in talkers:
        raise InputError(f"{source}: has no heading from {given}, but from {', '.join(talkers)}")
    if given or len(talkers) == 1:
        return [given or talkers[0]]
    lines = ([log.headings[t][:, 1] for t in talkers if t in log.headings] for log in logs)
    if all(map(_GNSS_TALKER.fullmatch, talkers)) and not any(
        some and sentences.are_interleaved(some) for some in lines
    ):
        notes.add(f"{source}: the heading talkers {' and '.join(talkers)} were read as one device")
        return talkers
    notes.add(
        f"{source}: has headings from the talkers {' and '.join(talkers)}. Only {talkers[0]} was "
        "used; the key talker under [[aiding]] chooses another"
    )
    return talkers[:1]


def _receiver_times(
    log: _Log, date: datetime.date | None, week: int, near: float, notes: Notes
) -> Array:
    """Return the UTC of each timed sentence in seconds since the GPS epoch, or NaN."""
    index, _, second, has_fix, own, logger = log.timed.T
    valid = np.arange(len(index)) >= np.argmax(has_fix)  # the first fix sets the receiver's clock
    dated, logged = (np.c_[index, time][np.isfinite(time) & valid] for time in (own, logger))
    if not (date or len(dated) or len(logged)):
        days, offset = divmod(week * WEEK + near - second[valid][0] + DAY / 2, DAY)
        date = GPS_START + datetime.timedelta(days)
        if abs(offset - DAY / 2) > HOUR:
            notes.assume(f"{log.path}: has no date, and was taken to start on {date}")
    day = resolve_days(
        log.path,
        np.c_[index, second],
        valid,
        dated=dated,
        logged=logged[:0] if len(dated) else logged,
        date=date,
        week=week,
        notes=notes,
    )
    return np.asarray(day * DAY + second)


def _logger_times(log: _Log, logged: Array, receiver: Array, notes: Notes) -> Array:
    """Return the logger's timestamps, corrected if its clock disagrees with the receiver's."""
    offsets = log.timed[:, 5] - receiver
    offsets = offsets[np.isfinite(offsets)]
    if len(offsets) and abs(offset := np.median(offsets)) > _MAX_LOGGER_OFFSET:
        notes.add(
            f"{log.path}: the logger's clock is {offset:+.2f} s from the receiver's time. The "
            "times of the headings were corrected for that"
        )
        logged = logged - offset
    rows = np.flatnonzero(np.isfinite(logged))
    first = rows[np.diff(logged[rows], prepend=-np.inf) != 0]
    if len(first) < 0.7 * len(rows):  # the timestamps are coarser than the headings
        return times_between_tags(np.arange(len(logged)), first - 0.5, logged[first])
    return logged


def _interpolated_times(log: _Log, index: Array, receiver: Array, notes: Notes) -> Array:
    """Return the times of the headings from the most frequent type of timed sentence."""
    timed, receiver = log.timed[np.isfinite(receiver)], receiver[np.isfinite(receiver)]
    most_frequent = np.argmax(np.bincount(timed[:, 1].astype(int)))
    # An epoch starts with the first sentence of any type that has its time.
    first = np.sort(np.unique(receiver, return_index=True)[1])
    first = first[np.isin(receiver[first], receiver[timed[:, 1] == most_frequent])]
    if precede_their_tags(index, timed[first, 0]):
        notes.assume(
            f"{log.path}: starts with a heading, so each heading was taken to be sent before the "
            "timed sentence of its epoch"
        )
        index = np.append(index[1:], np.inf)
    return times_between_tags(index, timed[first, 0], receiver[first])


def _read_log(
    log: _Log, talkers: list[str], keys: Source, week: int, near: float, notes: Notes
) -> FileRows:
    """Return the valid headings of `talkers` in one log, on GPS time."""
    rows = np.concatenate([log.headings[talker] for talker in talkers if talker in log.headings])
    index, line, logged, heading = rows[np.argsort(rows[:, 0])].T
    receiver = _receiver_times(log, keys.date, week, near, notes) if len(log.timed) else np.empty(0)
    if np.isfinite(logged).mean() > 0.5:
        time = _logger_times(log, logged, receiver, notes)
    elif len(receiver):
        time = _interpolated_times(log, index, receiver, notes)
    else:
        raise InputError(
            f"{log.path}: its headings have no time: the log needs a logger's date and time before "
            "each sentence, or GGA, RMC or ZDA sentences between them"
        )
    time = time - week * WEEK
    if len(receiver) or keys.time_system != "gps":
        time = from_utc(time, week, str(log.path), notes)
    file, valid = FileRows(str(log.path), line.astype(int), time, heading[:, None]), heading >= 0
    for fault, mask in (
        ("damaged sentences", heading == _DAMAGED),
        ("headings that are empty, not valid or not measured", np.isnan(heading)),
        ("headings whose time cannot be determined", valid & np.isnan(time)),
    ):
        notes.count(file, f"{fault} were left out", file.line[mask])
    return file.take(valid & np.isfinite(time))


def read_headings(
    paths: Sequence[Path], keys: Source, week: int, near: float, notes: Notes
) -> Iterator[FileRows]:
    """Yield the valid headings of each log. The parameters are those of `read_aiding`."""
    logs = [_parse(path) for path in paths]
    talkers = _choose_talkers(logs, getattr(keys, "talker", None), notes)
    for log in logs:
        if not any((log.headings[t][:, 3] >= 0).any() for t in talkers if t in log.headings):
            notes.add(f"{log.path}: has no valid heading from {talkers[0]}, and was not used")
            continue
        file = _read_log(log, talkers, keys, week, near, notes)
        if len(file.time):  # the job's date is that of the first log, and the others follow it
            near, keys = file.time[-1], keys.model_copy(update={"date": None})
        yield file
