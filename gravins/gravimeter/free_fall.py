"""An absolute gravimeter's drops as a series of readings."""

import numpy as np

from gravins.checks.findings import some_times
from gravins.job.columns import TimeColumns
from gravins.job.keys import Drops
from gravins.read.gravimeters import read_channels
from gravins.read.gravimeters.readings import Readings
from gravins.read.repair import meter_rows as repair
from gravins.read.sources import Sources
from gravins.read.table import open_table
from gravins.read.time_columns import TIME_NAMES
from gravity.gravimeter import drops
from ins.store import StateStore
from ins.strapdown.imu_rate import at_imu_rate
from models import frames
from models.errors import InputError
from models.types import Array

_MICROGAL = 1e-8


def _from_imu(store: StateStore, sources: Sources) -> tuple[Array, Array]:
    """Return the middle of each sample's interval, and its upward specific force."""
    parts = []
    for states in at_imu_rate(store, sources.imu_chunks(again=True)):
        mat_en = frames.local_frame(*states.geodetic.T[:2])
        unsensed = store.ellipsoid.normal_gravity(store.ellipsoid.to_earth(*states.geodetic.T))
        unsensed -= 2 * np.cross(frames.EARTH_RATE_E, frames.rotate(mat_en, states.velocity))
        sinking = frames.rotate(frames.from_euler(states.attitude), states.acceleration)[:, 2]
        upward = frames.rotate_back(mat_en, unsensed)[:, 2] - sinking
        parts.append((states.time - sources.imu_interval / 2, upward))
    time, force = map(np.concatenate, zip(*parts, strict=True))
    return time, force


def _from_accelerometer(sources: Sources, path: str, time: Array) -> tuple[Array, Array]:
    job, notes = sources.job, sources.notes
    assert job.keys.gravimeter
    table = open_table(job.locate(path), (*TIME_NAMES, "accel_mps2"), notes)
    table.require("accel_mps2")
    rows = read_channels(
        table, {"accel_mps2": ()}, TimeColumns(), job.keys.gravimeter, job.keys.gps_week
    )
    rows = repair.beside(repair.mend([rows], notes), time)
    return rows.time, rows.channels["accel_mps2"]


def fit_drops(store: StateStore, sources: Sources, rows: Readings, keys: Drops) -> drops.Fitted:
    rows = rows.take(np.isfinite(rows.channels["elapsed_s"] + rows.channels["distance_m"]))
    groups = np.split(np.arange(len(rows.time)), np.flatnonzero(np.diff(rows.time)) + 1)
    needed = 10 + 2 * len(keys.vibration_hz)
    short = [group[0] for group in groups if 0 < len(group) < needed]
    sources.notes.count(
        rows, f"drops with fewer than {needed} pairs were left out", rows.line[short]
    )
    found = [
        drops.Drop(rows.time[g[0]], rows.channels["elapsed_s"][g], rows.channels["distance_m"][g])
        for g in groups
        if len(g) >= needed
    ]
    if len(found) < 10:
        raise InputError(
            f"{rows.source}: has {len(found)} drops; the rows of each must share its `time`"
        )
    if not 5 < (size := drops.fit(found[0].design(0.0), found[0].distance)[0]) < 15:
        raise InputError(
            f"{rows.source}: its first drop falls at {size:.3g} m/s^2: distance_m must grow "
            "downward, in metres"
        )
    model = (found, keys.gradient_ugal_per_m * _MICROGAL, keys.vibration_hz)
    if keys.accelerometer:
        mirror = _from_accelerometer(sources, keys.accelerometer, store.time)
        fitted = drops.fit_with_mirror(*model, *mirror, keys.bias_period_s)
    elif store.has_imu:
        fitted = drops.fit_with_mirror(*model, *_from_imu(store, sources), keys.bias_period_s)
    else:
        fitted = drops.fit_alone(*model)
        sources.notes.add(
            "the mirror's motion is not recorded, so what happens between the drops is lost"
        )
    if len(fitted.rejected):
        sources.notes.add(
            f"{rows.source}: {len(fitted.rejected)} drops were rejected, as for a collision, at "
            f"{some_times(fitted.rejected)}"
        )
    return fitted
