"""Repairs that the readers of all time series share: row order, duplicates and missing sigmas."""

import numpy as np

from gravins.notes import Notes, Source
from ins.sensor.screening import timestamp_outliers
from models.errors import InputError
from models.types import Array

_SAME_EPOCH = 1e-3  # s
_MAX_CONFLICTING = 0.3  # fraction of rows that may share their time with a different row


def without_timestamp_outliers(file: Source, line: Array, time: Array, notes: Notes) -> Array:
    """Return a mask of the rows to keep, and note the outliers and the rows out of order."""
    keep = ~timestamp_outliers(time)
    notes.count(file, "rows with an outlying timestamp were left out", line[~keep])
    notes.count(file, "rows out of order were sorted", line[keep][1:][np.diff(time[keep]) < 0])
    return keep


def unique_epochs(
    file: Source, line: Array, time: Array, values: Array, what: str, notes: Notes
) -> Array:
    """Return the indices of the rows in time order, with only the first row of each epoch.

    `values` has shape (n, k), and `what` names one row of them in messages.
    """
    order = np.argsort(time, kind="stable")
    repeated = np.diff(time[order], prepend=-np.inf) < _SAME_EPOCH
    conflicting = np.diff(values[order], axis=0).any(axis=1) & repeated[1:]
    if conflicting.sum() > _MAX_CONFLICTING * len(repeated) + 2:
        raise InputError(
            f"{file.source}, {file.row_word} {line[order][1:][conflicting][0]}: many rows share "
            f"their time with another {what}: the timestamps are truncated, or two sources "
            "are mixed"
        )
    notes.count(file, "repeated epochs were left out", line[order][repeated])
    return order[~repeated]


def repaired_sigmas(file: Source, line: Array, sd: Array | None, notes: Notes) -> Array | None:
    """Replace invalid rows of `sd`, shape (n, k), by the median. Return None if none is valid."""
    if sd is None:
        return None
    good = np.asarray((np.isfinite(sd) & (sd > 0)).all(axis=1))
    if not good.any():
        notes.add(f"{file.source}: its sigmas are all zero or empty and were not used")
        return None
    notes.count(file, "zero or empty sigmas were replaced by the median", line[~good])
    return np.where(good[:, None], sd, np.median(sd[good], axis=0))
