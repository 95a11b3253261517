"""Join and repair the rows of gravimeter and altimeter files."""

from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.gravimeters.readings import Readings
from ins.sensor import logger_clock
from ins.sensor.screening import timestamp_outliers
from models.errors import InputError
from models.types import Array
from models.units import WEEK

_ROUNDING = 2e-3  # s; smaller corrections of the timestamps are not reported


def _without_jitter(readings: Readings, notes: Notes) -> Readings:
    """Smooth the timestamps if they come from a logger or scatter about a constant rate."""
    time, source = readings.time, readings.source
    if len(time) < 3 or "elapsed_s" in readings.channels:
        return readings
    if readings.logged:
        return replace(readings, time=logger_clock.smooth_timestamps(time))
    if not logger_clock.has_jitter(time):
        return readings
    smoothed = logger_clock.smooth_timestamps(time)
    if not logger_clock.is_consistent(time, smoothed):
        notes.add(f"{source}: its timestamps fit no steady rate and were used unchanged")
        return readings
    if np.abs(smoothed - time).max() > _ROUNDING:
        notes.add(f"{source}: its timestamps jitter or are rounded; a steady clock was fitted")
    return replace(readings, time=smoothed)


def repair_readings(files: list[Readings], notes: Notes) -> Readings:
    """Join the files of one instrument into a series in time order.

    Parameters
    ----------
    files : list of Readings
        The unrepaired rows of consecutive files.
    notes : Notes
        Receives a warning for each repair.

    Returns
    -------
    Readings
        The channels that all files have, without repeated rows and timestamp jitter. The rows
        of one drop of an absolute gravimeter share their time, and are ordered by `elapsed_s`.
    """
    for i, file in enumerate(files):
        timed = np.isfinite(file.time)
        timed[timed] = ~timestamp_outliers(file.time[timed])
        notes.count(file, "rows without a usable timestamp were left out", file.line[~timed])
        files[i] = file = file.take(timed)
        if not timed.any():
            raise InputError(f"{file.source}: has no row with a time")
        if i and not file.absolute:
            weeks = round((files[i - 1].time[-1] - file.time[0]) / WEEK)
            files[i] = replace(file, time=file.time + weeks * WEEK)
    names = [name for name in files[0].channels if all(name in file.channels for file in files)]
    joined = replace(
        files[0],
        source=" + ".join(file.source for file in files),
        line=np.concatenate([file.line for file in files]),
        time=np.concatenate([file.time for file in files]),
        channels={name: np.concatenate([file.channels[name] for file in files]) for name in names},
    )
    elapsed = joined.channels.get("elapsed_s", np.zeros(len(joined.time)))
    joined = joined.take(np.lexsort((elapsed, joined.time)))
    elapsed = joined.channels.get("elapsed_s", np.zeros(len(joined.time)))
    repeated = np.append(False, (np.diff(joined.time) < 1e-6) & (np.diff(elapsed) == 0))
    if repeated.mean() > 0.3:
        raise InputError(
            f"{joined.source}, {joined.row_word} {joined.line[repeated][0]}: many rows share their "
            "time: the timestamps are truncated, or a file is given twice"
        )
    notes.count(joined, "repeated rows were left out", joined.line[repeated])
    return _without_jitter(joined.take(~repeated), notes)


def in_same_week(readings: Readings, time: Array) -> Readings:
    """Shift readings that do not state their GPS week into the week of `time`."""
    weeks = 0 if readings.absolute else round((np.median(time) - np.median(readings.time)) / WEEK)
    return replace(readings, time=readings.time + weeks * WEEK) if weeks else readings


def check_overlap(source: str, timestamps: Array, time: Array) -> None:
    """Refuse an instrument whose `timestamps` do not overlap the times of the positions."""
    if timestamps[0] > time[-1] or timestamps[-1] < time[0]:
        raise InputError(
            f"{source}: runs from {timestamps[0]:.0f} to {timestamps[-1]:.0f} s, "
            f"and the positions from {time[0]:.0f} to {time[-1]:.0f} s: check gps_week and the date"
        )


def overlapping(readings: Readings, time: Array) -> Readings:
    """Return the readings in the GPS week of `time`, which they must overlap."""
    readings = in_same_week(readings, time)
    check_overlap(readings.source, readings.time, time)
    return readings
