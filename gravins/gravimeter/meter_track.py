"""Where the gravimeter was: from the positions it logged, the lever arms, and the altimeters."""

from dataclasses import replace

import numpy as np

from gravins.job.columns import TimeColumns
from gravins.job.keys import Altimeter, Job
from gravins.notes import Notes
from gravins.read.gravimeters import read_channels, repair
from gravins.read.tables.files import open_table
from gravins.read.time.columns import TIME_NAMES
from gravity.gravimeter import altimetry
from gravity.gravimeter.meter import unbroken
from gravity.kinematics import measured_position
from gravity.survey.quality import outages, usable_fixes
from ins.aiding.tie import settle_ties
from ins.inputs import Tie
from ins.store import Gravimeter, StateStore
from models import frames
from models.errors import InputError
from models.series import parts, runs
from models.types import Array

_LONGEST_BRIDGE = 30.0  # s; a longer outage of the fixes may hide a manoeuvre
_SHORTEST_PART = 100.0  # s of a tie that must be whole
_SHORT_ARM = 0.1  # m; a shorter horizontal lever arm is left out without a warning
_FEWEST_HEIGHTS = 30  # to which the pressure at sea level is fitted
_ALTIMETER = {"radar_m": (), "pressure_mbar": ("pressure_hpa",)}


def _from_gnss(store: StateStore, lever_arm: Array, notes: Notes) -> tuple[Array, Array, Array]:
    """Return the meter's latitude and longitude, and its height where a fix tells it."""
    if store.has_imu:
        position = measured_position(store) + frames.rotate(store.mat_eb, lever_arm)
        return store.ellipsoid.to_geodetic(position)
    arm, (lat, lon, height) = lever_arm - store.lever_arm, store.geodetic
    if np.hypot(*arm[:2]) > _SHORT_ARM:
        notes.add("without an IMU only the vertical part of the lever arms is applied")
    return lat, lon, np.where(usable_fixes(store), height - arm[2], np.nan)


def _at(epochs: Array, time: Array, values: Array) -> Array:
    from scipy.interpolate import CubicSpline

    result = np.full(len(epochs), np.nan)
    for rows in unbroken(time, values):
        inside = slice(*np.searchsorted(epochs, time[rows[[0, -1]]] + [-1e-6, 1e-6]))
        result[inside] = CubicSpline(time[rows], values[rows])(epochs[inside])
    return result


def _altimeter_heights(
    job: Job, keys: Altimeter, time: Array, gnss: Array, notes: Notes
) -> dict[str, Array]:
    """Return ellipsoidal heights at `time` by source."""
    tables = (open_table(path, (*TIME_NAMES, *_ALTIMETER), notes) for path in job.paths(keys))
    files = [
        read_channels(table, _ALTIMETER, TimeColumns(), keys, job.keys.gps_week) for table in tables
    ]
    rows = repair.overlapping(repair.repair_readings(files, notes), time)
    if not rows.channels:
        raise InputError(f"{rows.source}: has neither a column radar_m nor pressure_mbar")
    series, heights = {}, {}
    for name, values in rows.channels.items():
        cleaned, spikes = altimetry.despiked(rows.time, np.where(values > 0, values, np.nan))
        notes.count(rows, f"spikes of {name} were taken out", rows.line[spikes])
        series[name] = _at(time, rows.time + keys.time_offset_s, cleaned)
    if "radar_m" in series:
        heights["radar"] = series["radar_m"] + keys.surface_height_m
    if (pressure := series.get("pressure_mbar")) is not None:
        if not 100 < np.median(np.nan_to_num(pressure, nan=1000.0)) < 1100:
            raise InputError(f"{rows.source}: pressure_mbar is not in mbar")
        at_sea: Array | float
        if isinstance(keys.sea_level_pressure_mbar, str):
            known = heights.get("radar", gnss) - keys.surface_height_m
            found = altimetry.sea_level_pressure(pressure, known)
            if np.isfinite(found).sum() < _FEWEST_HEIGHTS:
                raise InputError(
                    f"{job.name}: altimeter.sea_level_pressure_mbar: too few heights to fit it"
                )
            segment = keys.segment_s if keys.sea_level_pressure_mbar == "segments" else None
            at_sea = altimetry.fit_trend(time, found, keys.degree, segment)
        else:
            at_sea = keys.sea_level_pressure_mbar
        heights["pressure"] = altimetry.pressure_height(pressure, at_sea) + keys.surface_height_m
    return heights


def meter_track(
    store: StateStore, job: Job, notes: Notes, *, has_height: bool
) -> tuple[Array, Array]:
    """Return the meter's Earth-frame positions, NaN where unknown, and each height's source."""
    keys, time = job.keys, store.time
    assert keys.gravimeter
    lat, lon, height = _from_gnss(store, np.array(keys.gravimeter.lever_arm_m), notes)
    lost = np.zeros(len(time), bool) if store.has_imu else outages(store, _LONGEST_BRIDGE)
    heights = {"gnss": height if has_height else np.full(len(time), np.nan)}
    heights["constant"] = np.full(len(time), keys.gravimeter.height_m or 0.0)
    default = "gnss" if keys.gravimeter.height_m is None else "constant"
    spans = []
    if altimeter := keys.altimeter:
        heights |= _altimeter_heights(job, altimeter, time, heights["gnss"], notes)
        default = altimeter.source or next(
            name for name in ("radar", "pressure") if name in heights
        )
        spans = [
            (span.source, (time >= span.start) & (time <= span.end)) for span in altimeter.spans
        ]
    chosen, source = np.empty(len(time)), np.zeros(len(time), np.int16)
    for name, rows in [(default, np.ones(len(time), bool)), *spans]:
        if name not in heights or not rows.any():
            cause = "its span lies outside the data" if name in heights else "its column is missing"
            raise InputError(f"{job.name}: altimeter: {name} is chosen as a source, but {cause}")
        chosen[rows], source[rows] = heights[name][rows], altimetry.SOURCES.index(name)
    # Two sources never agree to a millimetre, and the step between them is no acceleration.
    lost |= np.isnan(chosen) | (np.diff(source, prepend=source[0]) != 0)
    track = store.ellipsoid.to_earth(lat, lon, np.nan_to_num(chosen))
    track[lost] = np.nan
    return track, source


def _whole_part(tie: Tie, number: int, store: StateStore, meter: Gravimeter, notes: Notes) -> Tie:
    """Cut a tie to its longest part without a long gap or a step of the fixes."""
    rows = slice(*np.searchsorted(store.time, [tie.start, tie.end]))
    time, whole = store.time[rows], store.position_jump_sd[rows] == 0
    for start, stop in runs(np.isnan(meter.force[rows] + meter.position[rows, 0])):
        whole[start:stop] &= time[stop - 1] - time[start] < _LONGEST_BRIDGE
    if whole.all():
        return tie
    start, end = max(time[runs(whole) - [0, 1]], key=np.ptp, default=(0.0, 0.0))
    if end - start < min(_SHORTEST_PART, (tie.end - tie.start) / 2):
        raise InputError(f"ties[{number}]: readings or positions are missing for most of it")
    notes.add(f"ties[{number}]: has gaps or steps, so only {start:.0f} to {end:.0f} s was used")
    return replace(tie, start=start, end=end)


def at_the_meter(
    store: StateStore, meter: Gravimeter, ties: tuple[Tie, ...], notes: Notes
) -> StateStore:
    """Move a store without an IMU to the meter's height, and settle its ties there."""
    position = meter.position
    ties = tuple(_whole_part(tie, n, store, meter, notes) for n, tie in enumerate(ties, 1))
    (lat, lon, height), known = store.geodetic, np.isfinite(position[:, 0])
    time, ellipsoid, smoothed = store.time, store.ellipsoid, store.smoothed
    if known.any():
        height = np.interp(time, time[known], ellipsoid.to_geodetic(position)[2][known])
    track, velocity = ellipsoid.to_earth(lat, lon, height), smoothed.velocity.value.copy()
    for part in parts(time):
        velocity[part, 2] = -np.gradient(height[part], time[part] - time[0])
    smoothed = replace(
        smoothed,
        position=replace(smoothed.position, value=track),
        velocity=replace(smoothed.velocity, value=velocity),
    )
    ties = settle_ties(ties, time, track, max(*store.gnss_noise.white, 1.0), ellipsoid)
    return replace(store, forward=smoothed, smoothed=smoothed, ties=ties)
