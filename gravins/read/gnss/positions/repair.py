"""From the rows of position files to fixes in order, each with usable sigmas."""

from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.repair import repaired_sigmas, unique_epochs, without_timestamp_outliers
from models.earth import GRS80
from models.errors import InputError
from models.series import runs
from models.types import Array
from models.units import DEGREE, WEEK

HIGHEST_RATE = 100.0
_ARRAYS = ("line", "time", "position", "sd", "velocity", "velocity_sd")
_SUDDEN_STOP = 5.0  # m/s that no survey vehicle loses in a second
_WANDER = 15.0  # m by which a fix that was held while parked may move when it is let go


def take(fixes: Fixes, rows: Array) -> Fixes:
    arrays = {name: getattr(fixes, name) for name in _ARRAYS}
    return replace(fixes, **{name: a[rows] for name, a in arrays.items() if a is not None})


def _check_ranges(fixes: Fixes) -> None:
    lat, lon, height = fixes.position.T
    for wrong, values, cause in (
        (
            np.abs(lat) > 90,
            lat,
            "is no latitude" + " (swapped with longitude?)" * bool(np.abs(lon).max() <= 90),
        ),
        (np.abs(lon) > 360, lon, "is no longitude in degrees"),
        ((height < -12e3) | (height > 100e3), height, "is no height in metres"),
    ):
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"{fixes.source}, {fixes.row_word} {fixes.line[row]}: {values[row]:g} {cause}"
            )


def _repair_file(fixes: Fixes, notes: Notes) -> Fixes:
    whole = np.isfinite(fixes.position).all(axis=1) & np.isfinite(fixes.time)
    whole &= fixes.position[:, :2].any(axis=1) | (
        np.abs(np.nan_to_num(fixes.position[:, :2])).max() < 1
    )
    filled = np.abs(fixes.position[:, 2]) >= 99999  # a fill value, if it is rare
    whole &= ~filled | (filled.mean() > 0.05)
    notes.count(fixes, "rows without a position were left out", fixes.line[~whole])
    fixes = take(fixes, whole)
    if not len(fixes.time):
        raise InputError(f"{fixes.source}: has no row with a time and a position")
    _check_ranges(fixes)
    fixes = take(fixes, without_timestamp_outliers(fixes, fixes.line, fixes.time, notes))
    fixes = replace(fixes, sd=repaired_sigmas(fixes, fixes.line, fixes.sd, notes))
    return _in_order(fixes, notes)


def _in_order(fixes: Fixes, notes: Notes) -> Fixes:
    rows = unique_epochs(fixes, fixes.line, fixes.time, fixes.position, "position", notes)
    return take(fixes, rows)


def without_frozen(fixes: Fixes, notes: Notes) -> Fixes:
    """Leave out repeats of the last fix by a receiver that has lost its satellites.

    A receiver may also hold its position while it is parked. But then it has slowed down before,
    and it does not leap afterwards.
    """
    repeats = runs(np.append(False, ~np.diff(fixes.position, axis=0).any(axis=1)))
    if not len(repeats):
        return fixes
    lat, lon, height = fixes.position.T
    steps = np.diff(GRS80.to_earth(lat * DEGREE, lon * DEGREE, height), axis=0)
    step = np.pad(np.linalg.norm(steps, axis=1), 1)  # to each fix from the one before
    dt, (starts, stops) = np.pad(np.diff(fixes.time), 1, "edge"), repeats.T
    arrives = step[starts - 1] / dt[starts - 1] > _SUDDEN_STOP * np.maximum(dt[starts], 1.0)
    leaps = step[stops] > _WANDER + _SUDDEN_STOP * dt[stops] ** 2
    frozen = np.zeros(len(fixes.time), bool)
    for start, stop in repeats[arrives | leaps]:
        frozen[start:stop] = True
    notes.count(fixes, "fixes that repeat the last position were left out", fixes.line[frozen])
    return take(fixes, ~frozen)


def repair_fixes(files: list[Fixes], notes: Notes) -> Fixes:
    """Join the files of one antenna. Their times then count from the first one's week."""
    files = [_repair_file(fixes, notes) for fixes in files]
    first = files[0]
    if len(files) == 1:
        return first
    for i, fixes in enumerate(files[1:], 1):
        weeks = fixes.week - first.week
        if not fixes.absolute:
            weeks = round((files[i - 1].time[-1] - fixes.time[0]) / WEEK)
        files[i] = replace(fixes, time=fixes.time + weeks * WEEK)
    parts = {name: [getattr(fixes, name) for fixes in files] for name in _ARRAYS}
    joined = {n: None if any(a is None for a in p) else np.concatenate(p) for n, p in parts.items()}
    source = " + ".join(fixes.source for fixes in files)
    first = replace(first, source=source, no_heights=max(fixes.no_heights for fixes in files))
    return _in_order(replace(first, **joined), notes)  # type: ignore[arg-type]
