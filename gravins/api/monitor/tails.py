"""Short copies of the tails of growing files, which the readers accept as complete files.

A copy keeps the header, and a few rows per hour so that timestamps that wrap keep their date.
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
_MARGIN = 1.5  # a safety factor on the estimated bytes per timestamp


@dataclass
class _Tail:
    """One file. `record` is its record size, 0 for text, or None if it cannot be truncated."""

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
        """Return the offset of the first row from byte `at` on, and `count` rows from there."""
        with self.path.open("rb") as file:
            if self.record:
                return file.seek(at + -at % self.record), file.read(count * self.record)
            if at:
                file.seek(at - 1)
                file.readline()
            return file.tell(), b"".join(file.readline() for _ in range(count))

    def _can_be_truncated(self) -> bool:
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

    def drop(self, until: int, bytes_per_hour: float) -> None:
        """Leave the rows before byte `until` out of the copy."""
        if until <= self.start or not self._can_be_truncated():
            return
        if not self.start:
            head = self._rows(0, HEAD_LINES)[1]
            if len(head) >= until:
                return
            self.kept, self.start = head, len(head)
        start, until = self.start, self._rows(until, 0)[0]
        self.hours += (until - start) / bytes_per_hour
        for hour in range(count := int(self.hours)):
            at, rows = self._rows(start + (until - start) * hour // count, _KEPT_ROWS)
            self.kept += rows if at + len(rows) <= until else b""
        self.start, self.hours = until, self.hours - count

    def written(self, until: int | None) -> Path:
        """Return the file to read, which ends near byte `until` if that is given."""
        if self.size < self.start:  # the logger has restarted the file
            self.kept, self.start = b"", 0
        if not (self.start or (until is not None and self._can_be_truncated())):
            return self.path
        end = self.size if until is None else self._rows(min(max(until, 1), self.size), 0)[0]
        with self.path.open("rb") as file:
            file.seek(self.start)
            self.copy.write_bytes(self.kept + file.read(max(end - self.start, 0)))
        return self.copy


class Stream:
    """The files of one instrument, addressed as a single sequence of bytes.

    `visible_bytes` limits how many are read, for a replay.
    """

    def __init__(self, paths: list[Path], folder: Path) -> None:
        self._tails = []
        for number, path in enumerate(paths):
            (folder / str(number)).mkdir(parents=True)
            self._tails.append(_Tail(path, folder / str(number) / path.name))
        self.visible_bytes: int | None = None
        self._bytes_per_stamp = self._bytes_per_hour = 0.0

    @property
    def size(self) -> int:
        return sum(tail.size for tail in self._tails)

    def _offsets(self) -> list[tuple[_Tail, int]]:
        sizes = [tail.size for tail in self._tails]
        return [(tail, sum(sizes[:i])) for i, tail in enumerate(self._tails)]

    def paths(self) -> list[Path]:
        """Return the files to read. Later files may not exist yet."""
        end = self.size if self.visible_bytes is None else self.visible_bytes
        return [
            tail.written(None if self.visible_bytes is None else end - offset)
            for i, (tail, offset) in enumerate(self._offsets())
            if not i or (tail.size and offset < end)
        ]

    def measure(self, stamps: int, interval: float, size: int) -> None:
        """Estimate the bytes per timestamp, once, from all the data that were read."""
        if not self._bytes_per_stamp:
            self._bytes_per_stamp = size / stamps
            self._bytes_per_hour = self._bytes_per_stamp * HOUR / interval

    def keep(self, stamps: int, size: int) -> None:
        """Drop all but the last `stamps` timestamps before byte `size`, and what follows them."""
        until = size - round(_MARGIN * self._bytes_per_stamp * (stamps + _KEPT_ROWS))
        for tail, offset in self._offsets():
            tail.drop(min(until - offset, tail.size), self._bytes_per_hour)

    def with_original_paths(self, message: str) -> str:
        """Name the files in place of their copies, whose rows have other numbers."""
        for tail in self._tails:
            row = r"(, (line|record) \d+)?" * bool(tail.start)
            name = str(tail.path).replace("\\", r"\\")
            message = re.sub(re.escape(str(tail.copy)) + row, name, message)
        return message
