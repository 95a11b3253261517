"""Find the sentences of an NMEA 0183 log, verify their checksums and parse their fields."""

import functools
import operator
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gravins import text_files
from gravins.read.time.dates import day_number
from models.types import Array
from models.units import DAY

FIX_TYPES = ("GGA", "GNS", "RMC")  # in order of preference
HEADING_TYPES = ("HDT", "THS")

_ANY_SENTENCE = re.compile(r"\$[A-Z]{5},")
_SIGNS = {"N": 1, "E": 1, "S": -1, "W": -1}
_METRES = {"M": 1.0, "": 1.0, "F": 0.3048}
# GGA quality indicators and GNS or RMC modes, without invalid, dead-reckoned, manual and simulated.
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")
_MEASURED_MODES = frozenset("ADFPR")
_INTERLEAVED_FRACTION = 0.05  # of a talker's sentences; with more, two devices are talking


class Sentence(NamedTuple):
    """One sentence of a log.

    Attributes
    ----------
    line : int
        Line number, counted from 1.
    talker, type : str
        The two parts of the address field, such as "GP" and "GGA".
    fields : list of str
        The comma-separated fields, starting with the address.
    prefix : str
        The text before the sentence on its line, which may hold a logger's timestamp.
    intact : bool
        False if the checksum is wrong, or is missing although earlier sentences had one.
    """

    line: int
    talker: str
    type: str
    fields: list[str]
    prefix: str
    intact: bool


def is_nmea(head: list[str]) -> bool:
    """Tell whether the first lines of a file are those of an NMEA log."""
    return sum(bool(_ANY_SENTENCE.search(line)) for line in head) > sum(map(bool, head)) / 4


def read_sentences(path: Path, types: Sequence[str]) -> Iterator[Sentence]:
    """Yield the sentences of the given `types`, from any talker, in the order of the log."""
    pattern = re.compile(rf"\$(([A-Z]{{2}})({'|'.join(types)}),[^$*]*)(?:\*([0-9A-Fa-f]{{2}}))?")
    with_checksums = set[str]()
    for number, line in text_files.lines(path):
        for found in pattern.finditer(line):
            body, talker, type_, checksum = found.groups()
            # A gyrocompass may omit checksums although the receiver in the same log sends them.
            device = talker if type_ in HEADING_TYPES else "receiver"
            if checksum is None:
                intact = device not in with_checksums
            else:
                with_checksums.add(device)
                intact = functools.reduce(operator.xor, body.encode(), 0) == int(checksum, 16)
            yield Sentence(number, talker, type_, body.split(","), line[: found.start()], intact)


def parse_time(field: str) -> float:
    """Return the seconds of the day for hhmmss, which some receivers write without padding."""
    whole, point, fraction = field.partition(".")
    (hours, minutes), seconds = divmod(int(whole) // 100, 100), int(whole) % 100
    if not (0 <= hours < 24 and minutes < 60 and seconds <= 60) or fraction.strip("0123456789 "):
        raise ValueError
    return hours * 3600 + minutes * 60 + float(f"{seconds}{point}{fraction}")


def _angle(value: str, hemisphere: str) -> float:
    """Return signed degrees for an angle written as degrees and decimal minutes."""
    degrees, minutes = divmod(float(value), 100)
    if not 0 <= degrees <= 180 or minutes > 60:
        raise ValueError
    return (degrees + minutes / 60) * _SIGNS[hemisphere]


def parse_date_time(sentence: Sentence) -> float | None:
    """Return the UTC of a ZDA or a valid RMC in seconds since the GPS epoch, or else None."""
    fields = sentence.fields
    if sentence.type == "ZDA" and fields[4]:
        day, month, year = map(int, fields[2:5])
    elif sentence.type == "RMC" and fields[9] and fields[2] == "A":
        day, month, year = (int(fields[9]) // unit % 100 for unit in (10000, 100, 1))
    else:
        return None
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    return day_number(year, month, day) * DAY + parse_time(fields[1])


def parse_fix(sentence: Sentence) -> list[float]:
    """Return time of day (s), latitude, longitude (deg), altitude and geoid separation (m).

    Values that the sentence does not give, or that were not measured, are NaN.
    """
    type_, cells = sentence.type, sentence.fields
    row = [parse_time(cells[1]) if cells[1] else np.nan, *[np.nan] * 4]
    if type_ == "GGA" and cells[6] in _MEASURED_QUALITIES and cells[2]:
        row[1:3] = _angle(*cells[2:4]), _angle(*cells[4:6])
        row[3:] = (float(cells[i] or "nan") * _METRES[[*cells, ""][i + 1].upper()] for i in (9, 11))
    elif type_ == "GNS" and _MEASURED_MODES & set(cells[6]) and cells[2]:
        row[1:3] = _angle(*cells[2:4]), _angle(*cells[4:6])
        row[3:] = float(cells[9] or "nan"), float(cells[10] or "nan")
    elif type_ == "RMC" and cells[2] == "A" and cells[3] and {*[*cells, ""][12]} <= _MEASURED_MODES:
        row[1:3] = _angle(*cells[3:5]), _angle(*cells[5:7])
    return row


def are_interleaved(lines: Sequence[Array]) -> bool:
    """Tell whether talkers alternate in a log, given their line numbers, most frequent first.

    One receiver may change its talker ID, as from GP to GN. Talkers that alternate are two devices.
    """
    talker = np.repeat(np.arange(len(lines)), [len(some) for some in lines])
    changes = np.count_nonzero(np.diff(talker[np.argsort(np.concatenate(lines))]))
    return len(lines) > 1 and bool(changes > max(_INTERLEAVED_FRACTION * len(lines[1]), 2) * 2)
