"""The recent ends of files that grow, as short copies which every reader takes for whole files.

A copy keeps its file's head, and a few rows of each hour so that stamps which wrap keep their date.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from gravins import text_files
from gravins.read.gnss.positions import is_rinex, sbet
from gravins.read.imu import imr
from gravins.read.tables.text import HEAD_LINES
from models.units import HOUR

_KEPT_ROWS = 8  # of each hour; NMEA has several sentences for an epoch
_MARGIN = 1.5  # on the bytes that a stamp is thought to take


@dataclass
class _Tail:
    """`record` is the size of a binary file's records, 0 for lines, or None if it stays whole."""

    path: Path
    copy: Path
    record: int | None = None
    kept: bytes = b""
    start: int = 0
    hours: float = 0.0

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def _rows(self, at: int, count: int) -> tuple[int, bytes]:
        """Return the first start of a row from byte `at` on, and so many rows from there."""
        with self.path.open("rb") as file:
            if self.record:
                return file.seek(at + -at % self.record), file.read(count * self.record)
            if at:
                file.seek(at - 1)
                file.readline()
            return file.tell(), b"".join(file.readline() for _ in range(count))

    def _can_be_cut(self) -> bool:
        if self.record is None and self.size:
            with self.path.open("rb") as file:
                head = file.read(4096)
            if head.startswith(imr.MAGIC):
                self.record = imr.RECORD
            elif text_files.is_plain(head):
                self.record = None if is_rinex(self.path) else 0
            elif not text_files.is_compressed_or_parquet(head) and sbet.is_sbet(self.path):
                self.record = sbet.RECORD
        return self.record is not None

    def drop(self, until: int, bytes_an_hour: float) -> None:
        """Leave the rows before byte `until` out of the copy."""
        if until <= self.start or not self._can_be_cut():
            return
        if not self.start:
            head = self._rows(0, HEAD_LINES)[1]
            if len(head) >= until:
                return
            self.kept, self.start = head, len(head)
        start, until = self.start, self._rows(until, 0)[0]
        self.hours += (until - start) / bytes_an_hour
        for hour in range(count := int(self.hours)):
            at, rows = self._rows(start + (until - start) * hour // count, _KEPT_ROWS)
            self.kept += rows if at + len(rows) <= until else b""
        self.start, self.hours = until, self.hours - count

    def written(self, until: int | None) -> Path:
        """Return the file to read, which ends near byte `until` if that is given."""
        if self.size < self.start:  # the logger has begun the file anew
            self.kept, self.start = b"", 0
        if not (self.start or (until is not None and self._can_be_cut())):
            return self.path
        end = self.size if until is None else self._rows(min(max(until, 1), self.size), 0)[0]
        with self.path.open("rb") as file:
            file.seek(self.start)
            self.copy.write_bytes(self.kept + file.read(max(end - self.start, 0)))
        return self.copy


class Stream:
    """The files of one instrument, whose bytes count on from one to the next.

    `shown` limits how many are read, for a replay.
    """

    def __init__(self, paths: list[Path], folder: Path) -> None:
        self._tails = []
        for number, path in enumerate(paths):
            (folder / str(number)).mkdir(parents=True)
            self._tails.append(_Tail(path, folder / str(number) / path.name))
        self.shown: int | None = None
        self._per_stamp = self._an_hour = 0.0

    @property
    def size(self) -> int:
        return sum(tail.size for tail in self._tails)

    def _offsets(self) -> list[tuple[_Tail, int]]:
        sizes = [tail.size for tail in self._tails]
        return [(tail, sum(sizes[:i])) for i, tail in enumerate(self._tails)]

    def paths(self) -> list[Path]:
        """Return what to read now. A later file may not have been begun."""
        end = self.size if self.shown is None else self.shown
        return [
            tail.written(None if self.shown is None else end - offset)
            for i, (tail, offset) in enumerate(self._offsets())
            if not i or (tail.size and offset < end)
        ]

    def measure(self, stamps: int, interval: float, size: int) -> None:
        """Learn once how many bytes a stamp takes, from all that were read."""
        if not self._per_stamp:
            self._per_stamp = size / stamps
            self._an_hour = self._per_stamp * HOUR / interval

    def keep(self, stamps: int, size: int) -> None:
        """Read only the last so many stamps before byte `size` from now on, and what follows."""
        until = size - round(_MARGIN * self._per_stamp * (stamps + _KEPT_ROWS))
        for tail, offset in self._offsets():
            tail.drop(min(until - offset, tail.size), self._an_hour)

    def in_own_terms(self, message: str) -> str:
        """Name the files in place of their copies, whose rows have other numbers."""
        for tail in self._tails:
            row = r"(, (line|record) \d+)?" * bool(tail.start)
            name = str(tail.path).replace("\\", r"\\")
            message = re.sub(re.escape(str(tail.copy)) + row, name, message)
        return message
