"""Read the true gravity and attitude that a result is compared with."""

from pathlib import Path

import numpy as np

from gravins.notes import Notes
from gravins.read.tables.files import open_table
from models.errors import InputError
from models.types import Array

_TRUTH_COLUMNS = ("roll_deg", "pitch_deg", "yaw_deg")


def read_truth(path: Path, time: Array) -> dict[str, Array]:
    """Return a truth table's disturbance, and its attitude if it has one, at `time`."""
    table = open_table(path, ("time", "disturbance_mgal"), Notes())
    columns = {name: table.require(name) for name in ("time", "disturbance_mgal")}
    if all(table.find(name) is not None for name in _TRUTH_COLUMNS):
        columns |= {name: table.require(name) for name in _TRUTH_COLUMNS}
    rows = table.read(columns)
    known = np.flatnonzero(np.isfinite(rows["time"]))
    known = known[np.argsort(rows["time"][known])]
    truth = {}
    for name in list(columns)[1:]:
        values = rows[name][known]
        values = np.unwrap(values, period=360) if name in _TRUTH_COLUMNS else values
        truth[name] = np.interp(time, rows["time"][known], values, left=np.nan, right=np.nan)
    if np.isnan(truth["disturbance_mgal"]).all():
        raise InputError(f"{path}: has no values between {time[0]:.0f} and {time[-1]:.0f} s")
    return truth
