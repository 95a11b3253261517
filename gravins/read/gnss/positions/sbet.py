"""Read Applanix SBET files: records of 17 little-endian doubles, time and position first."""

from pathlib import Path

import numpy as np

from gravins import text_files
from gravins.read.gnss.positions.fixes import Fixes, Request
from gravins.read.time.utc import from_utc
from models import gpstime
from models.errors import InputError
from models.series import typical_interval
from models.types import Array

_FIELDS = 17
RECORD = 8 * _FIELDS
_BLOCK_RECORDS = 1 << 16
_MIN_INTERVAL = 0.05  # s; faster records are decimated to twice this interval
_LONGEST_STEP = 60.0  # s between the first records


def _records(content: bytes) -> Array:
    return np.frombuffer(content, "<f8", len(content) // RECORD * _FIELDS).reshape(-1, _FIELDS)


def is_sbet(path: Path) -> bool:
    """Tell whether a file's first records look like a trajectory, since SBET has no header."""
    with text_files.open_bytes(path) as (stream, _):
        time, lat, lon, height = _records(stream.read(5 * RECORD))[:, :4].T
    if len(time) < 2 or not np.all((np.abs(time) < 2e9) & (np.abs(height) < 1e5)):
        return False
    steps = np.diff(gpstime.unwrap(time))
    in_range = (np.abs(lat) <= np.pi / 2) & (np.abs(lon) <= 2 * np.pi)
    return bool(in_range.all() and np.all((steps > 1e-5) & (steps < _LONGEST_STEP)))


def read(request: Request) -> Fixes:
    """Read the positions of an SBET, decimated to 10 Hz if they are faster than 20 Hz.

    Parameters
    ----------
    request : Request
        The file and the job's keys. The GPS week is required.

    Returns
    -------
    Fixes
        Positions in degrees and metres, shape (n, 3), without sigmas.
    """
    path, parts = request.path, []
    if request.week is None:
        raise InputError(f"{path}: is an SBET, which does not state its GPS week: give it")
    with text_files.open_bytes(path) as (stream, _):
        while content := stream.read(_BLOCK_RECORDS * RECORD):
            parts.append(_records(content)[:, :4].copy())
            if len(content) % RECORD:
                request.notes.add(f"{path}: the last record is cut off and was left out")
    table = np.concatenate(parts)
    every = 1
    if (interval := typical_interval(table[:1000, 0])) < 0.99 * _MIN_INTERVAL:
        every = round(2 * _MIN_INTERVAL / interval)
        request.notes.add(f"{path}: one record in {every} was used")
    record, table = np.arange(1, len(table) + 1)[::every], table[::every]
    time, known = table[:, 0].copy(), np.abs(table[:, 0]) < 2e9
    time[known], time[~known] = gpstime.unwrap(time[known]), np.nan
    if request.gnss.time_system == "utc":
        time = from_utc(time, request.week, str(path), request.notes)
    with np.errstate(all="ignore"):  # the range checks report damaged records
        position = np.column_stack([np.degrees(table[:, 1:3]), table[:, 3]])
    return Fixes(
        source=str(path),
        row_word="record",
        line=record,
        week=request.week,
        time=time,
        position=position,
        absolute=False,
    )
