"""RINEX 2, 3 and 4 observation files. Their fixed columns are read with array arithmetic."""

from dataclasses import dataclass

import numpy as np

from gnss.fixed_columns import BEIDOU_BEHIND_GPS, Document, seconds
from models import gpstime
from models.errors import InputError
from models.types import Array
from models.units import WEEK

_FIELD = 16  # F14.3, a loss-of-lock digit and a signal strength digit
_PLACES = np.array([10.0**power for power in range(12, 2, -1)] + [0, 100, 10, 1])
_SPACE, _MINUS, _POINT, _ZERO = b" -.0"
_ROWS = 1 << 15


@dataclass(frozen=True)
class _Records:
    """Each satellite's record at each epoch: where its first line is, and what it names."""

    epoch: Array
    line: Array
    system: Array
    number: Array


class ObservationFile:
    """The header and the index of a file. Values are read on demand, one type at a time.

    `time` holds the receiver's stamps, moved to GPS time and counted from the start of `week`.
    """

    def __init__(self, document: Document, week: int | None = None) -> None:
        self._document, self.name = document, document.name
        self.version, header, body = document.header("observation", "O")
        self._bytes = np.frombuffer(document.content, np.uint8)
        self._ends = np.append(np.flatnonzero(self._bytes == 10), len(self._bytes))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.warnings: list[str] = []
        try:
            self._read_header(header)
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"{self.name}: its header has no readable list of observation types"
            ) from None
        stamps, self._records = self._index(int(np.searchsorted(self._starts, body)))
        if not stamps:
            raise InputError(f"{self.name}: holds no epochs")
        self.week = int(seconds(stamps[0], 0) // WEEK) if week is None else week
        self.time = np.array([seconds(stamp, self.week) for stamp in stamps])
        scale = header.get("TIME OF FIRST OBS", [""])[0][48:51]
        if scale == "GLO":
            self.time = gpstime.from_utc(self.time, self.week)
        self.time += BEIDOU_BEHIND_GPS * (scale == "BDT")

    def _read_header(self, header: dict[str, list[str]]) -> None:
        self.marker = header.get("MARKER NAME", [""])[0].strip()
        place = header.get("APPROX POSITION XYZ", [""])[0]
        self.position = np.array([float(place[at : at + 14].strip() or 0) for at in (0, 14, 28)])
        self.types: dict[str, list[str]] = {}
        if self.version < 3:
            names = " ".join(line[6:] for line in header["# / TYPES OF OBSERV"]).split()
            self.types = dict.fromkeys("GRESCJ", names)
        for line in header["SYS / # / OBS TYPES"] if self.version >= 3 else ():
            system = line[0].strip() or list(self.types)[-1]
            self.types.setdefault(system, []).extend(line[7:].split())
        self._scales = {
            (line[0], name): float(line[2:6])
            for line in header.get("SYS / SCALE FACTOR", ())
            for name in line[10:].split() or self.types[line[0]]
        }
        listed = " ".join(line[4:] for line in header.get("GLONASS SLOT / FRQ #", ()))
        slots = listed.replace("R ", "R0").split()
        self.channels = dict(zip(slots[::2], map(int, slots[1::2]), strict=False))

    def _line(self, index: int) -> bytes:
        return self._document.content[self._starts[index] : self._ends[index]]

    def _epoch(self, at: int) -> tuple[list[bytes] | None, int, int, bytes]:
        """Return the stamp (None for an event), first record line, end, and RINEX 2's names."""
        line = self._line(at)
        if self.version >= 3:
            if line[:1] != b">":
                raise ValueError
            flag, count = int(line[31:32]), int(line[32:35])
            return (line[1:29].split() if flag < 2 else None), at + 1, at + 1 + count, b""
        flag, count = int(line[28:29]), int(line[29:32])
        if 2 <= flag <= 5:
            return None, at + 1, at + 1 + count, b""
        first = at + max(-(-count // 12), 1)
        names = b"".join(self._line(i)[32:68].ljust(36) for i in range(at, first))[: 3 * count]
        stamp = line[:26].split() if flag < 2 else None
        return stamp, first, first + count * self._lines_each, names

    @property
    def _lines_each(self) -> int:
        return 1 if self.version >= 3 else -(-len(self.types["G"]) // 5)

    def _index(self, at: int) -> tuple[list[list[bytes]], _Records]:
        stamps, spans, names, whole = [], [], [], len(self._ends) - 1  # only lines that were ended
        while at < len(self._ends):
            if not self._line(at).strip():
                at += 1
                continue
            try:
                stamp, first, end, listed = self._epoch(at)
                if stamp is not None:
                    seconds(stamp, 0)
            except (ValueError, IndexError):
                if at < whole - 1:
                    raise self._document.fault(
                        at, "an epoch should start here, and does not"
                    ) from None
                stamp, end = None, whole + 1
            if end > whole:
                self.warnings.append(f"{self.name}: the last epoch is cut off and was left out")
                break
            if stamp is not None:
                stamps.append(stamp)
                spans.append((first, (end - first) // self._lines_each))
                names.append(listed)
            elif any(b"TYPES" in self._line(i)[60:] for i in range(first, end)):
                raise self._document.fault(at, "the observation types change here: split the file")
            at = end
        firsts, counts = np.array(spans, int).reshape(-1, 2).T
        epoch = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
        line = firsts[epoch] + within * self._lines_each
        named = (
            self._columns(line, 0, 3)
            if self.version >= 3
            else np.frombuffer(b"".join(names), np.uint8).reshape(-1, 3)
        )
        digits = np.where(named[:, 1:] == _SPACE, 0, named[:, 1:].astype(int) - _ZERO)
        system = np.where(named[:, 0] == _SPACE, ord("G"), named[:, 0])
        return stamps, _Records(epoch, line, system, digits @ [10, 1])

    def _columns(self, lines: Array, first: int, width: int) -> Array:
        """Return `width` characters of each line from column `first` on, blank beyond its end."""
        index = self._starts[lines, None] + (first + np.arange(width))
        return np.where(
            index < self._ends[lines, None], self._bytes.take(index, mode="clip"), _SPACE
        )

    def satellites(self, system: str) -> list[str]:
        numbers = np.unique(self._records.number[self._records.system == ord(system)])
        return [f"{system}{number:02d}" for number in numbers]

    def read(self, system: str, kind: str) -> tuple[Array, Array]:
        """Return a type's values (NaN if missing) and loss-of-lock flags, by `satellites`."""
        records, position = self._records, self.types[system].index(kind)
        rows = np.flatnonzero(records.system == ord(system))
        numbers, column = np.unique(records.number[rows], return_inverse=True)
        below, first = (
            (0, 3 + _FIELD * position)
            if self.version >= 3
            else (position // 5, _FIELD * (position % 5))
        )
        values = np.full((len(self.time), len(numbers)), np.nan)
        lost = np.zeros(values.shape, bool)
        for start in range(0, len(rows), _ROWS):
            part = slice(start, start + _ROWS)
            lines = records.line[rows[part]] + below
            text = self._columns(lines, first, 15)
            digits = text - np.uint8(_ZERO)
            number, minus = text[:, :14], text[:, :14] == _MINUS
            valid = (digits[:, :14] < 10) | (number == _SPACE) | minus
            valid[:, 10] = (number[:, 10] == _POINT) | (number == _SPACE).all(axis=1)
            if not valid.all():
                line = int(lines[np.argmin(valid.all(axis=1))])
                raise self._document.fault(line, f"{kind} is not a number in RINEX's columns")
            size = np.where(digits[:, :14] < 10, digits[:, :14], 0) @ _PLACES / 1000
            cells = records.epoch[rows[part]], column[part]
            values[cells] = np.where(size > 0, np.where(minus.any(axis=1), -size, size), np.nan)
            lost[cells] = (digits[:, 14] < 10) & (digits[:, 14] & 1 > 0)
        return values / self._scales.get((system, kind), 1.0), lost
