"""Where the epochs of a RINEX observation file lie, and the events between them."""

from dataclasses import dataclass, field, replace

import numpy as np

from gnss.fixed_columns import Document, minute_and_second
from gnss.rinex_header import Header, updated
from models.types import Array

POWER_FAILURE, _STARTS_MOVING, _NEW_SITE, _EXTERNAL_EVENT, _REPAIRED_SLIPS = 1, 2, 3, 5, 6
FIELDS_IN_A_LINE = 5  # of RINEX 2
_NAMES_IN_A_LINE = 12  # of RINEX 2
SPACE = ord(" ")


class Lines:
    """A document's lines, by their index. `ended` of them have a line end."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._bytes = np.frombuffer(document.content, np.uint8)
        self._ends = np.append(np.flatnonzero(self._bytes == ord("\n")), len(self._bytes))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.ended = len(self._ends) - 1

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
    """The epoch in line `line`: `count` records of `height` lines each follow from line `first`.

    `names` are the satellites that RINEX 2 lists, and `header` counts among the file's headers.
    """

    line: int
    flag: int
    stamp: tuple[float, float]
    first: int
    count: int
    height: int = 1
    names: bytes = b""
    header: int = 0

    @property
    def end(self) -> int:
        return self.first + self.count * self.height


@dataclass
class Body:
    """The epochs with observations, in the file's order, and each header that holds for some."""

    epochs: list[Epoch] = field(default_factory=list)
    headers: list[Header] = field(default_factory=list)
    cut_off: bool = False


def _stamp(line: bytes, version: float) -> tuple[float, float]:
    fields = (line[1:29] if version >= 3 else line[:26]).split()
    if len(fields) != 6:
        raise ValueError
    return minute_and_second(fields)


def _epoch(lines: Lines, at: int, version: float, header: Header, number: int) -> Epoch:
    line, column = lines[at], 31 if version >= 3 else 28
    if line[:1] != b">" if version >= 3 else line[26:28].strip():
        raise ValueError
    flag = int(line[column : column + 1].strip() or 0)
    count = int(line[column + 1 : column + 4].strip() or 0)
    if flag > _REPAIRED_SLIPS or count < 0:
        raise ValueError
    stamp = _stamp(line, version) if flag <= POWER_FAILURE else (np.nan, np.nan)
    if version >= 3 or _STARTS_MOVING <= flag <= _EXTERNAL_EVENT:
        return Epoch(at, flag, stamp, at + 1, count, header=number)
    first = at + max(-(-count // _NAMES_IN_A_LINE), 1)
    listing = range(at, min(first, lines.ended))
    names = b"".join(lines[i][32:68].ljust(36) for i in listing)[: 3 * count]
    height = -(-len(header.types["G"]) // FIELDS_IN_A_LINE)
    return Epoch(at, flag, stamp, first, count, height, names, number)


def _check_count(lines: Lines, epoch: Epoch, version: float) -> None:
    """Refuse a count that would swallow the next epoch."""
    for index in range(epoch.line + 1, min(epoch.end, lines.ended)):
        try:
            _stamp(lines[index], version)
        except ValueError:
            continue
        if not lines[index][60:].strip().startswith((b"COMMENT", b"TIME OF")):
            raise lines.document.fault(epoch.line, "counts more records than follow")


def _after_event(lines: Lines, event: Epoch, header: Header) -> Header:
    records = ((i, lines[i].decode("latin-1")) for i in range(event.first, event.end))
    header = updated(header, lines.document, records)
    moving = {_STARTS_MOVING: True, _NEW_SITE: False}.get(event.flag, header.moving)
    return replace(header, line=event.line, moving=moving)


def read_body(lines: Lines, at: int, version: float, header: Header) -> Body:
    """Walk through the epochs from line `at` on.

    Records of cycle slips are passed over, since they tell of slips that were repaired.
    """
    body = Body()
    while at <= lines.ended:
        if not lines[at].strip():
            at += 1
            continue
        is_new = not body.headers or header != body.headers[-1]
        try:
            epoch = _epoch(lines, at, version, header, len(body.headers) - (not is_new))
        except ValueError:
            if at < lines.ended - 1:
                raise lines.document.fault(at, "an epoch should start here, and does not") from None
            body.cut_off = True
            break
        if epoch.flag > POWER_FAILURE or epoch.end > lines.ended:
            _check_count(lines, epoch, version)
        if epoch.end > lines.ended:
            body.cut_off = True
            break
        if epoch.flag <= POWER_FAILURE:
            body.headers += [header] * is_new
            body.epochs.append(epoch)
        elif epoch.flag != _REPAIRED_SLIPS:
            header = _after_event(lines, epoch, header)
        at = epoch.end
    return body
