"""RINEX 2, 3 and 4 observation files. Their fixed columns are read with array arithmetic."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss.fixed_columns import Document, label, to_gps
from gnss.rinex_epochs import FIELDS_IN_A_LINE, POWER_FAILURE, SPACE, Epoch, Lines, read_body
from gnss.rinex_header import Header, band, updated
from models.errors import InputError
from models.types import Array
from models.units import WEEK

FIELD = 16  # F14.3, a loss-of-lock digit and a signal strength digit
LOST_LOCK, HALF_CYCLE = 1, 2  # the bits of the loss-of-lock digit
_SAME_STAMP = 2e-3  # s; a receiver's clock may jump by a millisecond
_PLACES = np.array([10.0**power for power in range(12, 2, -1)] + [0, 100, 10, 1])
_MINUS, _POINT, _ZERO = b"-.0"
_ROWS = 1 << 15
_PREFERRED = ("C1", "CA", "LA", "P2", "L2")  # of RINEX 2's types, those that all receivers have
_FULLER = 1.05  # a later type is taken only if it has so many times the values of an earlier one


@dataclass(frozen=True)
class _Records:
    """Each satellite's record at each epoch: where its first line is, and what it names."""

    epoch: Array
    line: Array
    system: Array
    number: Array


def _records(lines: Lines, epochs: Sequence[Epoch], version: float) -> _Records:
    firsts, counts, heights = np.array([(e.first, e.count, e.height) for e in epochs]).T
    epoch = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
    line = firsts[epoch] + within * heights[epoch]
    named = (
        lines.columns(line, 0, 3)
        if version >= 3
        else np.frombuffer(b"".join(e.names for e in epochs), np.uint8).reshape(-1, 3)
    )
    digits = np.where(named[:, 1:] == SPACE, 0, named[:, 1:].astype(int) - _ZERO)
    system = np.where(named[:, 0] == SPACE, ord("G"), named[:, 0])
    valid = ((digits >= 0) & (digits < 10)).all(axis=1) & (system != ord(">"))
    if not valid.all():
        row = np.argmin(valid)
        at = int(line[row]) if version >= 3 else epochs[epoch[row]].line
        raise lines.document.fault(at, "a satellite should be named here, and is not")
    return _Records(epoch, line, system, digits @ [10, 1])


def _numbers(lines: Lines, rows: Array, first: int, kind: str) -> tuple[Array, Array]:
    """Return the values, NaN if blank or zero, and the loss-of-lock digits of one field."""
    text = lines.columns(rows, first, 15)
    digits = text - np.uint8(_ZERO)
    digits[digits > 9] = 0
    number = text[:, :14]
    blank, minus, point, digit = (
        number == SPACE,
        number == _MINUS,
        number == _POINT,
        number - np.uint8(_ZERO) < 10,
    )
    size = digits[:, :14] @ _PLACES / 1000
    valid = digit | blank
    valid[:, 0] |= minus[:, 0]
    valid[:, 1:10] = digit[:, 1:10] | (blank | minus)[:, 1:10] & blank[:, :9]
    valid[:, 10] = point[:, 10]
    if len(odd := np.flatnonzero(~valid.all(axis=1) & ~blank.all(axis=1))):
        is_zero = (blank[odd] | point[odd] | (number[odd] == _ZERO)).all(axis=1)
        if not is_zero.all():
            line = int(rows[odd[np.argmin(is_zero)]])
            raise lines.document.fault(line, f"{kind} is not a number in RINEX's columns")
    return np.where(size > 0, np.where(minus.any(axis=1), -size, size), np.nan), digits[:, 14]


def _at_next_value(lost: Array, present: Array) -> Array:
    """Repeat a loss of lock without a value at the satellite's next value."""
    for column in np.flatnonzero((lost & ~present).any(axis=0)):
        rows = np.flatnonzero(present[:, column])
        following = np.searchsorted(rows, np.flatnonzero(lost[:, column]))
        lost[rows[following[following < len(rows)]], column] = True
    return lost


class ObservationFile:
    """The header and the index of a file. Values are read on demand, one type at a time.

    `time` holds the receiver's stamps in order, moved to GPS time and counted from the start of
    `week`. Events may change the header: `headers[header_at[i]]` holds at epoch i.
    """

    def __init__(self, document: Document, week: int | None = None) -> None:
        self.version, head = document.header("observation", "O")
        self.name, self._lines = document.name, Lines(_with_last_line_end(document))
        header = updated(Header(), document, enumerate(head))
        if not header.types or (self.version < 3 and "G" not in header.types):
            raise InputError(f"{self.name}: its header has no readable list of observation types")
        body = read_body(self._lines, len(head), self.version, header)
        if not body.epochs:
            raise InputError(f"{self.name}: holds no epochs")
        self.warnings = list(document.warnings)
        if body.cut_off:
            self.warnings.append(f"{self.name}: the last epoch is cut off and was left out")
        minute, second = np.array([epoch.stamp for epoch in body.epochs]).T
        time_system = _time_system(document, head)
        some_week = int(minute[0] // WEEK)
        time = to_gps(minute, second, time_system, some_week)
        order = self._in_order(time, body.epochs)
        self.week = some_week + int(time[order[0]] // WEEK) if week is None else week
        self.time = to_gps(minute[order], second[order], time_system, self.week)
        epochs = [body.epochs[i] for i in order]
        self._records = _records(self._lines, epochs, self.version)
        self._power_failed = np.array([epoch.flag == POWER_FAILURE for epoch in epochs])
        self.headers, self.header_at = body.headers, np.array([epoch.header for epoch in epochs])
        self.marker, self.position = self.headers[0].marker, np.array(self.headers[0].position)
        self.channels = {name: c for h in self.headers for name, c in h.channels.items()}
        self.types: dict[str, list[str]] = {}
        for system, kinds in (item for h in self.headers for item in h.types.items()):
            self.types[system] = list(dict.fromkeys([*self.types.get(system, ()), *kinds]))

    def _in_order(self, time: Array, epochs: Sequence[Epoch]) -> Array:
        """Return the epochs to keep, by time. One that breaks the order alone has a wrong stamp."""
        before, after = np.append(-np.inf, time[:-1]), np.append(time[1:], np.inf)
        stray = (before < after) & ((time < before) | (time > after)) & (len(time) > 2)
        kept = np.flatnonzero(~stray)
        order = kept[np.argsort(time[kept], kind="stable")]
        repeated = np.diff(time[order], prepend=-np.inf) < _SAME_STAMP
        for fault, which in (
            ("epochs with a stray stamp were left out", np.flatnonzero(stray)),
            ("repeated epochs were left out", order[repeated]),
        ):
            if len(which):
                first = epochs[which.min()].line + 1
                self.warnings.append(f"{self.name}: {fault}: {len(which)}, from line {first} on")
        return np.asarray(order[~repeated])

    def between(self, start: float, end: float) -> "ObservationFile":
        """Return the epochs from `start` on and before `end`, which may be none."""
        first, stop = np.searchsorted(self.time, [start, end])
        part, records = copy.copy(self), self._records
        part.time, part.header_at = self.time[first:stop], self.header_at[first:stop]
        part._power_failed = self._power_failed[first:stop]
        rows = slice(*np.searchsorted(records.epoch, [first, stop]))
        part._records = _Records(
            records.epoch[rows] - first,
            records.line[rows],
            records.system[rows],
            records.number[rows],
        )
        return part

    def satellites(self, system: str) -> list[str]:
        numbers = np.unique(self._records.number[self._records.system == ord(system)])
        return [f"{system}{number:02d}" for number in numbers]

    def listed(self, system: str) -> Array:
        """Return true where a satellite has a record, by epoch and `satellites`."""
        rows, column, count = self._rows(system)
        listed = np.zeros((len(self.time), count), bool)
        listed[self._records.epoch[rows], column] = True
        return listed

    def _rows(self, system: str) -> tuple[Array, Array, int]:
        """Return a system's records, the place of each among `satellites`, and their number."""
        rows = np.flatnonzero(self._records.system == ord(system))
        numbers, column = np.unique(self._records.number[rows], return_inverse=True)
        return rows, column, len(numbers)

    def kinds(self, system: str, letters: str, of_band: str) -> list[str]:
        """Return a band's types that start with one of `letters`: "CP" for code, "L" for phase."""
        found = [
            kind
            for kind in self.types.get(system, ())
            if kind[0] in letters and band(self.version, system, kind) == of_band
        ]
        return sorted(found, key=lambda kind: kind not in _PREFERRED)

    def read(self, system: str, kind: str) -> tuple[Array, Array]:
        """Return a type's values (NaN if missing) and losses of lock, by epoch and `satellites`.

        A phase that is flagged as perhaps off by half a cycle counts as missing.
        """
        records, (rows, column, count) = self._records, self._rows(system)
        values = np.full((len(self.time), count), np.nan)
        flags = np.zeros(values.shape, np.uint8)
        under = self.header_at[records.epoch[rows]]
        edges = np.union1d(np.flatnonzero(np.diff(under)) + 1, np.arange(0, len(rows), _ROWS))
        for start, stop in zip(edges, [*edges[1:], len(rows)], strict=False):
            header, part = self.headers[under[start]], rows[start:stop]
            if kind not in header.types.get(system, ()):
                continue
            place = header.types[system].index(kind)
            below, place = (0, place) if self.version >= 3 else divmod(place, FIELDS_IN_A_LINE)
            first = 3 * (self.version >= 3) + FIELD * place
            stored, digit = _numbers(self._lines, records.line[part] + below, first, kind)
            if system == "G" and kind[1:] and kind[1:] in header.squared:
                digit = digit & LOST_LOCK  # the other bit then marks whole cycles
            cells = records.epoch[part], column[start:stop]
            values[cells], flags[cells] = stored / header.scale(system, kind), digit
        if kind[0] != "L":
            return values, np.zeros(values.shape, bool)
        values[flags & HALF_CYCLE > 0] = np.nan
        lost = (flags & (LOST_LOCK | HALF_CYCLE) > 0) | self._power_failed[:, None]
        return values, _at_next_value(lost, np.isfinite(values))

    def fullest(self, system: str, kinds: Sequence[str]) -> tuple[Array, Array, Array]:
        """Return values, losses and index of the one of `kinds` that each satellite has most of."""
        shape = len(self.time), len(self.satellites(system))
        values, lost = np.full(shape, np.nan), np.zeros(shape, bool)
        chosen = np.zeros(shape[1], int)
        for i, kind in enumerate(kinds):
            other, other_lost = self.read(system, kind)
            better = np.isfinite(other).sum(axis=0) > _FULLER * np.isfinite(values).sum(axis=0)
            values[:, better], lost[:, better] = other[:, better], other_lost[:, better]
            chosen[better] = i
        return values, lost, chosen


def _with_last_line_end(document: Document) -> Document:
    """End the last line if it stops after a whole value. Otherwise the file was cut off there."""
    last = document.content[document.content.rfind(b"\n") + 1 :].rstrip()
    if re.search(rb"\.\d{3}[ \d]{0,2}$", last):
        return replace(document, content=document.content + b"\n")
    return document


def _time_system(document: Document, head: Sequence[str]) -> str:
    at = next((i for i, line in enumerate(head) if label(line) == "TIME OF FIRST OBS"), 0)
    named = re.search("[A-Z]{3}", head[at][:60].upper()) if at else None
    return document.time_system(at, named[0] if named else "", head[0][40:41])


def in_a_row(files: Sequence[ObservationFile]) -> list[ObservationFile]:
    """Return one receiver's files by time, each without the span that an earlier one has."""
    parts: list[ObservationFile] = []
    for file in sorted(files, key=lambda file: file.time[0]):
        part = file.between(parts[-1].time[-1] + _SAME_STAMP, np.inf) if parts else file
        parts += [part] * bool(len(part.time))
    return parts


def header_changes(files: Sequence[ObservationFile]) -> list[tuple[float, str, Header]]:
    """Return the time from which each header of one receiver holds, its file's name, and it."""
    return [
        (float(file.time[i]), file.name, file.headers[file.header_at[i]])
        for file in in_a_row(files)
        for i in np.flatnonzero(np.diff(file.header_at, prepend=-1))
    ]
