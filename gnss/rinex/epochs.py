"""An index of the epochs and event records in the body of a RINEX observation file."""

from dataclasses import dataclass, field, replace

import numpy as np

from gnss.rinex.header import Header, apply_records
from gnss.rinex.text import Document, minute_and_second
from models.types import Array

POWER_FAILURE, _STARTS_MOVING, _NEW_SITE, _EXTERNAL_EVENT, _REPAIRED_SLIPS = 1, 2, 3, 5, 6
FIELDS_PER_LINE = 5  # of RINEX 2
_NAMES_PER_LINE = 12  # of RINEX 2
SPACE = ord(" ")


class Lines:
    """Random access to a document's lines. The first `complete` of them have a line end."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._bytes = np.frombuffer(document.content, np.uint8)
        self._ends = np.append(np.flatnonzero(self._bytes == ord("\n")), len(self._bytes))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.complete = len(self._ends) - 1

    def __getitem__(self, index: int) -> bytes:
        return self.document.content[self._starts[index] : self._ends[index]]

    def columns(self, lines: Array, first: int, width: int) -> Array:
        """Return `width` characters of each line from column `first` on, blank beyond its end."""
        index = self._starts[lines, None] + (first + np.arange(width))
        return np.where(
            index < self._ends[lines, None], self._bytes.take(index, mode="clip"), SPACE
        )


@dataclass(frozen=True, slots=True)
class Epoch:
    """An epoch record, and where the records that belong to it are.

    Attributes
    ----------
    line : int
        The index of the epoch record's line.
    flag : int
        The RINEX epoch flag.
    time_tag : tuple of 2 float
        The whole minute in s since the GPS epoch, and the seconds. NaN for an event.
    first, count, lines_per_record : int
        The first line, the number and the length of the records that follow.
    names : bytes
        The satellites that a RINEX 2 epoch record lists.
    header_index : int
        Which of the file's headers applies.
    """

    line: int
    flag: int
    time_tag: tuple[float, float]
    first: int
    count: int
    lines_per_record: int = 1
    names: bytes = b""
    header_index: int = 0

    @property
    def end(self) -> int:
        """The index of the line after the last record."""
        return self.first + self.count * self.lines_per_record


@dataclass
class Body:
    """The epochs with observations, in the file's order, and the headers that apply to them."""

    epochs: list[Epoch] = field(default_factory=list)
    headers: list[Header] = field(default_factory=list)
    truncated: bool = False


def _parse_time_tag(line: bytes, version: float) -> tuple[float, float]:
    fields = (line[1:29] if version >= 3 else line[:26]).split()
    if len(fields) != 6:
        raise ValueError
    return minute_and_second(fields)


def _parse_epoch(
    lines: Lines, start: int, version: float, header: Header, header_index: int
) -> Epoch:
    """Parse the epoch record in line `start`. Raises ValueError if there is none."""
    line, column = lines[start], 31 if version >= 3 else 28
    if line[:1] != b">" if version >= 3 else line[26:28].strip():
        raise ValueError
    flag = int(line[column : column + 1].strip() or 0)
    count = int(line[column + 1 : column + 4].strip() or 0)
    if flag > _REPAIRED_SLIPS or count < 0:
        raise ValueError
    time_tag = _parse_time_tag(line, version) if flag <= POWER_FAILURE else (np.nan, np.nan)
    if version >= 3 or _STARTS_MOVING <= flag <= _EXTERNAL_EVENT:
        return Epoch(start, flag, time_tag, start + 1, count, header_index=header_index)
    first = start + max(-(-count // _NAMES_PER_LINE), 1)
    listing = range(start, min(first, lines.complete))
    names = b"".join(lines[i][32:68].ljust(36) for i in listing)[: 3 * count]
    lines_per_record = -(-len(header.types["G"]) // FIELDS_PER_LINE)
    return Epoch(start, flag, time_tag, first, count, lines_per_record, names, header_index)


def _check_count(lines: Lines, epoch: Epoch, version: float) -> None:
    """Refuse a record count that extends into the next epoch."""
    for index in range(epoch.line + 1, min(epoch.end, lines.complete)):
        try:
            _parse_time_tag(lines[index], version)
        except ValueError:
            continue
        if not lines[index][60:].strip().startswith((b"COMMENT", b"TIME OF")):
            raise lines.document.error(
                epoch.line, "the record count exceeds the records that follow"
            )


def _after_event(lines: Lines, event: Epoch, header: Header) -> Header:
    """Return the header as an event and its records leave it."""
    records = ((i, lines[i].decode("latin-1")) for i in range(event.first, event.end))
    header = apply_records(header, lines.document, records)
    moving = {_STARTS_MOVING: True, _NEW_SITE: False}.get(event.flag, header.moving)
    return replace(header, line=event.line, moving=moving)


def read_body(lines: Lines, start: int, version: float, header: Header) -> Body:
    """Index the epochs from line `start` on, given the file's initial header.

    Cycle slip records (epoch flag 6) are skipped, because they report slips already repaired.
    """
    body = Body()
    while start <= lines.complete:
        if not lines[start].strip():
            start += 1
            continue
        is_new = not body.headers or header != body.headers[-1]
        try:
            epoch = _parse_epoch(lines, start, version, header, len(body.headers) - (not is_new))
        except ValueError:
            if start < lines.complete - 1:
                raise lines.document.error(start, "expected an epoch record") from None
            body.truncated = True
            break
        if epoch.flag > POWER_FAILURE or epoch.end > lines.complete:
            _check_count(lines, epoch, version)
        if epoch.end > lines.complete:
            body.truncated = True
            break
        if epoch.flag <= POWER_FAILURE:
            body.headers += [header] * is_new
            body.epochs.append(epoch)
        elif epoch.flag != _REPAIRED_SLIPS:
            header = _after_event(lines, epoch, header)
        start = epoch.end
    return body
