"""NovAtel Waypoint IMR files: a 512-byte header, then records of a time and six integers."""

import struct
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from gravins import text_files
from gravins.notes import Notes
from gravins.read.tables.table import Rows, Table
from models.errors import InputError

MAGIC = b"$IMURAW"
_HEADER, RECORD, _ROWS = 512, 32, 1 << 16
_UTC = 1


class ImrTable(Table):
    """An IMR file as a table. Its header says whether each triad holds increments or rates."""

    row_word = "record"

    def __init__(self, path: Path, notes: Notes) -> None:
        self._path, self.source, self.notes = path, str(path), notes
        with text_files.open_bytes(path) as (stream, _):
            header = stream.read(_HEADER)
        if len(header) < _HEADER:
            raise InputError(f"{path}: ends within its IMR header")
        order = ">" if header[8] else "<"
        # These fields follow the byte order and version, and precede the names and the lever arm.
        angles, velocities, rate, gyro, accel, system, _, bias = struct.unpack_from(
            f"{order}iidddiid", header, 17
        )
        if not (0 < rate < 1e5 and 0 < abs(gyro) < 1e6 and 0 < abs(accel) < 1e6):
            raise InputError(f"{path}: its IMR header gives no usable rate or scale factors")
        if bias:
            notes.add(
                f"{path}: its header's time-tag bias of {bias:g} ms was not applied: use "
                "time_offset_s"
            )
        if bool(angles) != bool(velocities):  # convert the gyros to the accelerometers' kind
            gyro *= rate if angles else 1 / rate
        self._scales = [1.0, *[gyro] * 3, *[accel] * 3]
        self._record = np.dtype([("time", f"{order}f8"), ("counts", f"{order}i4", 6)])
        self.names = [
            "utc" if system == _UTC else "time",
            *(f"{s}_{a}" for s in ("gyro", "accel") for a in "xyz"),
        ]
        gyro_unit, accel_unit = ("deg", "m/s") if velocities else ("deg/s", "m/s^2")
        self.units = ["s", *[gyro_unit] * 3, *[accel_unit] * 3]
        self.width = len(self.names)

    def is_text(self, column: int) -> bool:
        return False

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        with text_files.open_bytes(self._path) as (stream, done):
            stream.read(_HEADER)
            first = 1
            while data := stream.read(_ROWS * RECORD):
                if len(data) % RECORD:
                    self.notes.add(f"{self.source}: the last record is cut off and was left out")
                records = np.frombuffer(data, self._record, len(data) // RECORD)
                fields = [records["time"], *records["counts"].T]
                if len(records):
                    values = {key: fields[i] * self._scales[i] for key, i in columns.items()}
                    yield Rows(np.arange(first, first := first + len(records)), values, done())
