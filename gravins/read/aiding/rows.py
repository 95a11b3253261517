"""The measurements of an aiding sensor, as read from one file and as joined and repaired."""

from dataclasses import dataclass, replace

import numpy as np

from gravins.notes import Notes
from gravins.read.repair import repaired_sigmas, unique_epochs, without_timestamp_outliers
from models.errors import InputError
from models.types import Array

_FILL_VALUES = (
    *(sign * nines for sign in (-1, 1) for nines in (9999, 9999.9, 9999.99, 99999, 999999)),
    *(-999, -999.9, -999.99, -999.25, -32768, 32767, 65535),
)
_LARGEST = 1e9  # in any unit; netCDF and Geosoft fill with far larger numbers
_LIMITS = {"deg": 720.0, "mps": 400.0}  # by unit suffix; no survey vehicle exceeds these
_RARE = 0.05  # fraction of the rows


@dataclass(frozen=True)
class AidingRows:
    """The measurements of one aiding sensor.

    Attributes
    ----------
    source : str
        The names of the files, for messages.
    time : ndarray, shape (n,)
        Strictly increasing GPS seconds since the start of the job's week.
    values : ndarray, shape (n, k)
        Finite measurements, each column in the unit that its name ends in.
    sd : ndarray, shape (n,), or None
        Positive standard deviations in the unit of their column's name, if the files have any.
    """

    source: str
    time: Array
    values: Array
    sd: Array | None


@dataclass(frozen=True)
class FileRows:
    """The rows of one file, as in `AidingRows` but unrepaired, with NaN for missing values.

    `sd` has shape (n, 1), and `line` holds each row's number in the file.
    """

    source: str
    line: Array
    time: Array
    values: Array
    sd: Array | None = None
    row_word: str = "line"

    def take(self, rows: Array) -> "FileRows":
        """Return the rows that an index array or a mask selects."""
        sd = None if self.sd is None else self.sd[rows]
        return replace(
            self, line=self.line[rows], time=self.time[rows], values=self.values[rows], sd=sd
        )


def without_fill_values(cells: Array) -> Array:
    """Return the cells with NaN for the conventional markers of missing data."""
    return np.where(np.isin(cells, _FILL_VALUES) | (np.abs(cells) > _LARGEST), np.nan, cells)


def _out_of_range(file: FileRows, values: Array, name: str) -> Array:
    """Flag impossible values. If many differ from each other, the unit is wrong."""
    unit = name.rpartition("_")[2]
    beyond = np.abs(values) > _LIMITS.get(unit, np.inf)
    if unit == "deg" and not beyond[0] and (np.abs(np.diff(values)) < 180).all():
        return np.zeros(len(values), bool)  # an unwrapped angle may take any value
    if beyond.all() or (beyond.mean() > _RARE and len(np.unique(values[beyond])) > 2):
        raise InputError(
            f"{file.source}, {file.row_word} {file.line[beyond][0]}: {values[beyond][0]:g} is out "
            f"of range for {name}: check the column, and give its unit in the header"
        )
    return np.asarray(beyond)


def _repair_file(file: FileRows, names: tuple[str, ...], notes: Notes) -> FileRows:
    """Leave out the unusable rows of one file, and sort the others."""
    complete = np.isfinite(file.time) & np.isfinite(file.values).all(axis=1)
    notes.count(file, "rows with an empty cell or a fill value were left out", file.line[~complete])
    if not complete.any():
        raise InputError(f"{file.source}: has no row with a time and {', '.join(names)}")
    file = file.take(complete)
    beyond = np.any([_out_of_range(file, file.values[:, i], n) for i, n in enumerate(names)], 0)
    notes.count(file, "rows with a value out of range were left out", file.line[beyond])
    file = file.take(~beyond)
    file = file.take(without_timestamp_outliers(file, file.line, file.time, notes))
    file = replace(file, sd=repaired_sigmas(file, file.line, file.sd, notes))
    return file.take(unique_epochs(file, file.line, file.time, file.values, "measurement", notes))


def join_files(files: list[FileRows], names: tuple[str, ...], notes: Notes) -> AidingRows:
    """Repair the files of one sensor and join them in time order. `names` are the value columns."""
    files = [_repair_file(file, names, notes) for file in files]
    if sigmas := [file.sd for file in files if file.sd is not None]:
        median = np.median(np.concatenate(sigmas))
        for file in (file for file in files if file.sd is None):
            notes.add(f"{file.source}: has no sigmas; the median of the other files was used")
        sigmas = [np.full((len(f.time), 1), median) if f.sd is None else f.sd for f in files]
    rows = replace(
        files[0],
        source=" + ".join(file.source for file in files),
        line=np.concatenate([file.line for file in files]),
        time=np.concatenate([file.time for file in files]),
        values=np.concatenate([file.values for file in files]),
        sd=np.concatenate(sigmas) if sigmas else None,
    )
    rows = rows.take(unique_epochs(rows, rows.line, rows.time, rows.values, "measurement", notes))
    return AidingRows(
        rows.source, rows.time, rows.values, None if rows.sd is None else rows.sd[:, 0]
    )
