"""Join and repair the rows of position files."""

from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.repair import repaired_sigmas, unique_epochs, without_timestamp_outliers
from ins.sensor.fix_epochs import receiver_epochs
from ins.sensor.screening import frozen_fixes
from models.errors import InputError
from models.types import Array
from models.units import DEGREE, WEEK

HIGHEST_RATE = 100.0  # Hz
_ARRAYS = ("line", "time", "position", "sd", "velocity", "velocity_sd")


def take(fixes: Fixes, rows: Array) -> Fixes:
    """Return the fixes that an index array or a mask selects."""
    arrays = {name: getattr(fixes, name) for name in _ARRAYS}
    return replace(fixes, **{name: a[rows] for name, a in arrays.items() if a is not None})


def _check_ranges(fixes: Fixes) -> None:
    """Refuse coordinates that are out of range."""
    lat, lon, height = fixes.position.T
    for wrong, values, cause in (
        (
            np.abs(lat) > 90,
            lat,
            "is not a latitude" + " (swapped with longitude?)" * bool(np.abs(lon).max() <= 90),
        ),
        (np.abs(lon) > 360, lon, "is not a longitude in degrees"),
        ((height < -12e3) | (height > 100e3), height, "is not a height in metres"),
    ):
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"{fixes.source}, {fixes.row_word} {fixes.line[row]}: {values[row]:g} {cause}"
            )


def _repair_file(fixes: Fixes, notes: Notes) -> Fixes:
    """Leave out the unusable rows of one file, sort the others and repair their sigmas."""
    complete = np.isfinite(fixes.position).all(axis=1) & np.isfinite(fixes.time)
    complete &= fixes.position[:, :2].any(axis=1) | (
        np.abs(np.nan_to_num(fixes.position[:, :2])).max() < 1
    )
    fill_value = np.abs(fixes.position[:, 2]) >= 99999  # a fill value, if it is rare
    complete &= ~fill_value | (fill_value.mean() > 0.05)
    notes.count(fixes, "rows without a position were left out", fixes.line[~complete])
    fixes = take(fixes, complete)
    if not len(fixes.time):
        raise InputError(f"{fixes.source}: has no row with a time and a position")
    _check_ranges(fixes)
    fixes = take(fixes, without_timestamp_outliers(fixes, fixes.line, fixes.time, notes))
    fixes = replace(fixes, sd=repaired_sigmas(fixes, fixes.line, fixes.sd, notes))
    return _in_order(fixes, notes)


def _in_order(fixes: Fixes, notes: Notes) -> Fixes:
    """Sort the fixes by time, and keep the first of each epoch."""
    rows = unique_epochs(fixes, fixes.line, fixes.time, fixes.position, "position", notes)
    return take(fixes, rows)


def without_frozen(fixes: Fixes, notes: Notes) -> Fixes:
    """Leave out repeats of the last fix by a receiver that has lost its satellites."""
    lat, lon, height = fixes.position.T
    frozen = frozen_fixes(fixes.time, lat * DEGREE, lon * DEGREE, height)
    notes.count(fixes, "fixes that repeat the last position were left out", fixes.line[frozen])
    return take(fixes, ~frozen) if frozen.any() else fixes


def on_receiver_epochs(fixes: Fixes, notes: Notes) -> Fixes:
    """Move fixes that were stamped on arrival back to the receiver's epochs."""
    if (epochs := receiver_epochs(fixes.time, fixes.position)) is None:
        return fixes
    delay = 1000 * (fixes.time - epochs)
    notes.add(
        f"{fixes.source}: its fixes were stamped on arrival, {delay.min():.0f} to "
        f"{delay.max():.0f} ms late, and were moved to the receiver's epochs. A further delay of "
        "whole intervals would remain as a clock offset"
    )
    return replace(fixes, time=epochs)


def repair_fixes(files: list[Fixes], notes: Notes) -> Fixes:
    """Join the files of one antenna into a series in time order.

    Parameters
    ----------
    files : list of Fixes
        The unrepaired rows of consecutive files.
    notes : Notes
        Receives a warning for each repair.

    Returns
    -------
    Fixes
        Finite positions with positive sigmas, if all files have sigmas. The times increase
        strictly, in seconds since the start of the first file's GPS week.
    """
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
