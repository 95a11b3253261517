"""RINEX 2, 3 and 4 observation files. Their fixed columns are parsed with array arithmetic."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnss.rinex.epochs import FIELDS_PER_LINE, POWER_FAILURE, SPACE, Epoch, Lines, read_body
from gnss.rinex.header import Header, apply_records
from gnss.rinex.observations import LOST_LOCK, SAME_EPOCH, Observations
from gnss.rinex.text import Document, label, to_gps_time
from models.errors import InputError
from models.types import Array
from models.units import WEEK

FIELD_WIDTH = 16  # F14.3, a loss-of-lock indicator and a signal strength indicator
_PLACE_VALUES = np.array([10.0**power for power in range(12, 2, -1)] + [0, 100, 10, 1])
_MINUS, _POINT, _ZERO = b"-.0"
_BLOCK_ROWS = 1 << 15  # records that are parsed at once


@dataclass(frozen=True)
class _Records:
    """For each observation record: its epoch, its first line, and its satellite."""

    epoch: Array
    line: Array
    system: Array
    prn: Array


def _index_records(lines: Lines, epochs: Sequence[Epoch], version: float) -> _Records:
    """Locate every satellite's record at every epoch."""
    firsts, counts, lengths = np.array([(e.first, e.count, e.lines_per_record) for e in epochs]).T
    epoch = np.repeat(np.arange(len(counts)), counts)
    index_in_epoch = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
    line = firsts[epoch] + index_in_epoch * lengths[epoch]
    names = (
        lines.columns(line, 0, 3)
        if version >= 3
        else np.frombuffer(b"".join(e.names for e in epochs), np.uint8).reshape(-1, 3)
    )
    digits = np.where(names[:, 1:] == SPACE, 0, names[:, 1:].astype(int) - _ZERO)
    system = np.where(names[:, 0] == SPACE, ord("G"), names[:, 0])
    valid = ((digits >= 0) & (digits < 10)).all(axis=1) & (system != ord(">"))
    if not valid.all():
        row = np.argmin(valid)
        bad_line = int(line[row]) if version >= 3 else epochs[epoch[row]].line
        raise lines.document.error(bad_line, "expected a satellite identifier")
    return _Records(epoch, line, system, digits @ [10, 1])


def _parse_field(lines: Lines, rows: Array, first: int, obs_type: str) -> tuple[Array, Array]:
    """Return the values (NaN if blank or zero) and the LLI of the field at column `first`."""
    text = lines.columns(rows, first, 15)
    digits = text - np.uint8(_ZERO)
    digits[digits > 9] = 0
    number = text[:, :14]
    blank, minus, point = number == SPACE, number == _MINUS, number == _POINT
    digit = number - np.uint8(_ZERO) < 10
    magnitude = digits[:, :14] @ _PLACE_VALUES / 1000
    valid = digit | blank
    valid[:, 0] |= minus[:, 0]
    valid[:, 1:10] = digit[:, 1:10] | (blank | minus)[:, 1:10] & blank[:, :9]
    valid[:, 10] = point[:, 10]
    if len(invalid := np.flatnonzero(~valid.all(axis=1) & ~blank.all(axis=1))):
        is_zero = (blank[invalid] | point[invalid] | (number[invalid] == _ZERO)).all(axis=1)
        if not is_zero.all():
            line = int(rows[invalid[np.argmin(is_zero)]])
            raise lines.document.error(line, f"{obs_type} is not a number in the format F14.3")
    values = np.where(minus.any(axis=1), -magnitude, magnitude)
    return np.where(magnitude > 0, values, np.nan), digits[:, 14]


class ObservationFile(Observations):
    """A RINEX observation file. It is indexed when opened, and values are parsed on demand.

    Parameters
    ----------
    document : Document
    week : int, optional
        The GPS week from whose start times count; by default that of the first epoch.

    Raises
    ------
    InputError
        If the header or an epoch is unreadable. A truncated last epoch gives a warning.
    """

    def __init__(self, document: Document, week: int | None = None) -> None:
        self.version, header_lines = document.header("observation", "O")
        self.name, self._lines = document.name, Lines(_terminate_last_line(document))
        header = apply_records(Header(), document, enumerate(header_lines))
        if not header.types or (self.version < 3 and "G" not in header.types):
            raise InputError(f"{self.name}: its header has no readable list of observation types")
        body = read_body(self._lines, len(header_lines), self.version, header)
        if not body.epochs:
            raise InputError(f"{self.name}: contains no epochs")
        self.warnings = list(document.warnings)
        if body.truncated:
            self.warnings.append(f"{self.name}: the last epoch is truncated and was left out")
        minute, second = np.array([epoch.time_tag for epoch in body.epochs]).T
        time_system = _time_system(document, header_lines)
        provisional_week = int(minute[0] // WEEK)
        time = to_gps_time(minute, second, time_system, provisional_week)
        order = self._sort_epochs(time, body.epochs)
        self.week = provisional_week + int(time[order[0]] // WEEK) if week is None else week
        self.time = to_gps_time(minute[order], second[order], time_system, self.week)
        epochs = [body.epochs[i] for i in order]
        self._records = _index_records(self._lines, epochs, self.version)
        self._power_failure = np.array([epoch.flag == POWER_FAILURE for epoch in epochs])
        self.headers = body.headers
        self.header_index = np.array([epoch.header_index for epoch in epochs])

    def _sort_epochs(self, time: Array, epochs: Sequence[Epoch]) -> Array:
        """Return the indices of the epochs by time, without duplicates and outlying time tags."""
        before, after = np.append(-np.inf, time[:-1]), np.append(time[1:], np.inf)
        outlying = (before < after) & ((time < before) | (time > after)) & (len(time) > 2)
        kept = np.flatnonzero(~outlying)
        order = kept[np.argsort(time[kept], kind="stable")]
        repeated = np.diff(time[order], prepend=-np.inf) < SAME_EPOCH
        for message, dropped in (
            ("epochs with an outlying time tag were left out", np.flatnonzero(outlying)),
            ("repeated epochs were left out", order[repeated]),
        ):
            if len(dropped):
                line = epochs[dropped.min()].line + 1
                self.warnings.append(f"{self.name}: {message}: {len(dropped)}, from line {line} on")
        return np.asarray(order[~repeated])

    def _slice(self, first: int, stop: int) -> Self:
        part, records = copy.copy(self), self._records
        part.time, part.header_index = self.time[first:stop], self.header_index[first:stop]
        part._power_failure = self._power_failure[first:stop]
        rows = slice(*np.searchsorted(records.epoch, [first, stop]))
        part._records = _Records(
            records.epoch[rows] - first, records.line[rows], records.system[rows], records.prn[rows]
        )
        return part

    def satellites(self, system: str) -> list[str]:
        prns = np.unique(self._records.prn[self._records.system == ord(system)])
        return [f"{system}{prn:02d}" for prn in prns]

    def tracked(self, system: str) -> Array:
        rows, column, count = self._system_rows(system)
        tracked = np.zeros((len(self.time), count), bool)
        tracked[self._records.epoch[rows], column] = True
        return tracked

    def _system_rows(self, system: str) -> tuple[Array, Array, int]:
        """Return a system's records, the index of each in `satellites`, and the satellite count."""
        rows = np.flatnonzero(self._records.system == ord(system))
        prns, column = np.unique(self._records.prn[rows], return_inverse=True)
        return rows, column, len(prns)

    def _values_and_lli(self, system: str, obs_type: str) -> tuple[Array, Array]:
        records, (rows, column, count) = self._records, self._system_rows(system)
        values = np.full((len(self.time), count), np.nan)
        lli = np.zeros(values.shape, np.uint8)
        header_index = self.header_index[records.epoch[rows]]
        new_header = np.flatnonzero(np.diff(header_index)) + 1
        edges = np.union1d(new_header, np.arange(0, len(rows), _BLOCK_ROWS))
        for start, stop in zip(edges, [*edges[1:], len(rows)], strict=False):
            header, block = self.headers[header_index[start]], rows[start:stop]
            if obs_type not in header.types.get(system, ()):
                continue
            field = header.types[system].index(obs_type)
            line_offset, field = (0, field) if self.version >= 3 else divmod(field, FIELDS_PER_LINE)
            first = 3 * (self.version >= 3) + FIELD_WIDTH * field
            lines = records.line[block] + line_offset
            stored, indicator = _parse_field(self._lines, lines, first, obs_type)
            if system == "G" and obs_type[1:] and obs_type[1:] in header.half_wavelength:
                indicator = indicator & LOST_LOCK  # on such a band the other bit marks full cycles
            cells = records.epoch[block], column[start:stop]
            values[cells], lli[cells] = stored / header.scale(system, obs_type), indicator
        lli[self._power_failure] |= LOST_LOCK
        return values, lli


def _terminate_last_line(document: Document) -> Document:
    """Add a missing final line end after a complete value. Otherwise the file is truncated."""
    last = document.content[document.content.rfind(b"\n") + 1 :].rstrip()
    if re.search(rb"\.\d{3}[ \d]{0,2}$", last):
        return replace(document, content=document.content + b"\n")
    return document


def _time_system(document: Document, header_lines: Sequence[str]) -> str:
    """Return the time system of TIME OF FIRST OBS, or the default for the file's satellites."""
    index = next((i for i, s in enumerate(header_lines) if label(s) == "TIME OF FIRST OBS"), 0)
    stated = re.search("[A-Z]{3}", header_lines[index][:60].upper()) if index else None
    return document.time_system(index, stated[0] if stated else "", header_lines[0][40:41])
