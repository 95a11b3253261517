"""Convert an absolute gravimeter's table of drops to a series of readings."""

from collections.abc import Iterable

import numpy as np

from gravins.checks.findings import some_times
from gravins.job.columns import TimeColumns
from gravins.job.keys import Job
from gravins.notes import Notes
from gravins.read.gravimeters import read_channels, repair
from gravins.read.gravimeters.readings import Readings
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TIME_NAMES
from gravity.gravimeter import drops
from ins.inputs import ImuChunk
from ins.store import StateStore
from models.errors import InputError
from models.types import Array

_MICROGAL = 1e-8  # m/s^2
_MIN_PAIRS = 10  # of time and distance in a drop; each vibration frequency needs two more
_PLAUSIBLE = (5.0, 15.0)  # m/s^2; outside this range the distances have a wrong unit or sign


def _from_accelerometer(job: Job, path: str, time: Array, notes: Notes) -> tuple[Array, Array]:
    """Read the time in s and the upward specific force in m/s^2 of the mirror's accelerometer."""
    assert job.keys.gravimeter
    table = open_table(job.locate(path), (*TIME_NAMES, "accel_mps2"), notes)
    table.require("accel_mps2")
    rows = read_channels(
        table, {"accel_mps2": ()}, TimeColumns(), job.keys.gravimeter, job.keys.gps_week
    )
    rows = repair.overlapping(repair.repair_readings([rows], notes), time)
    return rows.time, rows.channels["accel_mps2"]


def fit_drops(
    store: StateStore, job: Job, rows: Readings, notes: Notes, imu: Iterable[ImuChunk]
) -> drops.DropFit:
    """Fit the drops in `rows`, with the mirror's motion from its accelerometer or else the IMU."""
    assert job.keys.gravimeter
    keys = job.keys.gravimeter.drops
    rows = rows.take(np.isfinite(rows.channels["elapsed_s"] + rows.channels["distance_m"]))
    groups = np.split(np.arange(len(rows.time)), np.flatnonzero(np.diff(rows.time)) + 1)
    needed = _MIN_PAIRS + 2 * len(keys.vibration_hz)
    short = [group[0] for group in groups if 0 < len(group) < needed]
    notes.count(rows, f"drops with fewer than {needed} pairs were left out", rows.line[short])
    complete = [
        drops.Drop(rows.time[g[0]], rows.channels["elapsed_s"][g], rows.channels["distance_m"][g])
        for g in groups
        if len(g) >= needed
    ]
    if len(complete) < drops.MIN_DROPS:
        raise InputError(
            f"{rows.source}: has {len(complete)} drops; the rows of each must share its `time`"
        )
    acceleration = complete[0].acceleration()
    if not _PLAUSIBLE[0] < acceleration < _PLAUSIBLE[1]:
        raise InputError(
            f"{rows.source}: its first drop falls at {acceleration:.3g} m/s^2: distance_m must "
            "increase downward, in metres"
        )
    model = (complete, keys.gradient_ugal_per_m * _MICROGAL, keys.vibration_hz)
    if keys.accelerometer:
        mirror = _from_accelerometer(job, keys.accelerometer, store.time, notes)
        fitted = drops.fit_with_mirror(*model, *mirror, keys.bias_period_s)
    elif store.has_imu:
        fitted = drops.fit_with_mirror(*model, *drops.mirror_force(store, imu), keys.bias_period_s)
    else:
        fitted = drops.fit_without_mirror(*model)
        notes.add("the mirror's motion is not recorded, so motion between the drops is aliased")
    if len(fitted.rejected):
        notes.add(
            f"{rows.source}: {len(fitted.rejected)} drops were rejected for large residuals, at "
            f"{some_times(fitted.rejected)}"
        )
    return fitted
