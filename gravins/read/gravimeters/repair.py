"""From the rows of gravimeter and altimeter files to one series in order."""

from dataclasses import replace

import numpy as np

from gravins.notes import Notes
from gravins.read.gravimeters.readings import Readings
from gravins.read.gravimeters.stamps import steadied
from gravins.read.repair import timestamp_outliers
from models.errors import InputError
from models.types import Array
from models.units import WEEK


def repair_readings(files: list[Readings], notes: Notes) -> Readings:
    """Join the files of one instrument. The rows of a drop share their stamp and stay together."""
    for i, one in enumerate(files):
        stamped = np.isfinite(one.time)
        stamped[stamped] = ~timestamp_outliers(one.time[stamped])
        notes.count(one, "rows without a usable stamp were left out", one.line[~stamped])
        files[i] = one = one.take(stamped)
        if not stamped.any():
            raise InputError(f"{one.source}: has no row with a time")
        if i and not one.absolute:
            weeks = round((files[i - 1].time[-1] - one.time[0]) / WEEK)
            files[i] = replace(one, time=one.time + weeks * WEEK)
    names = [name for name in files[0].channels if all(name in one.channels for one in files)]
    joined = replace(
        files[0],
        source=" + ".join(one.source for one in files),
        line=np.concatenate([one.line for one in files]),
        time=np.concatenate([one.time for one in files]),
        channels={name: np.concatenate([one.channels[name] for one in files]) for name in names},
    )
    within = joined.channels.get("elapsed_s", np.zeros(len(joined.time)))
    joined = joined.take(np.lexsort((within, joined.time)))
    within = joined.channels.get("elapsed_s", np.zeros(len(joined.time)))
    repeated = np.append(False, (np.diff(joined.time) < 1e-6) & (np.diff(within) == 0))
    if repeated.mean() > 0.3:
        raise InputError(
            f"{joined.source}, {joined.row_word} {joined.line[repeated][0]}: many rows share their "
            "time: the stamps are cut short, or a file is given twice"
        )
    notes.count(joined, "repeated rows were left out", joined.line[repeated])
    return steadied(joined.take(~repeated), notes)


def in_same_week(readings: Readings, time: Array) -> Readings:
    """Move stamps that do not tell their week into that of `time`."""
    weeks = 0 if readings.absolute else round((np.median(time) - np.median(readings.time)) / WEEK)
    return replace(readings, time=readings.time + weeks * WEEK) if weeks else readings


def check_overlap(source: str, stamps: Array, time: Array) -> None:
    """Refuse an instrument whose `stamps` do not meet the positions' `time`."""
    if stamps[0] > time[-1] or stamps[-1] < time[0]:
        raise InputError(
            f"{source}: runs from {stamps[0]:.0f} to {stamps[-1]:.0f} s, "
            f"and the positions from {time[0]:.0f} to {time[-1]:.0f} s: check gps_week and the date"
        )


def overlapping(readings: Readings, time: Array) -> Readings:
    """Return the readings in the week of `time`, which they must meet."""
    readings = in_same_week(readings, time)
    check_overlap(readings.source, readings.time, time)
    return readings
