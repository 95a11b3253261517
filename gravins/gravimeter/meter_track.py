"""Where the gravimeter was: from the positions it logged, the lever arms, and the altimeters."""

import numpy as np

from gravins.checks.notes import Notes
from gravins.job.columns import TimeColumns
from gravins.job.keys import Altimeter, Job
from gravins.read.gravimeters import read_channels
from gravins.read.repair import meter_rows as repair
from gravins.read.table import open_table
from gravins.read.time_columns import TIME_NAMES
from gravity.gravimeter import altimetry
from gravity.gravimeter.meter import unbroken
from gravity.methods.kinematics import measured_position
from gravity.survey.quality import survey_speed, usable_fixes
from ins.store import StateStore
from models import frames
from models.errors import InputError
from models.types import Array

_FASTEST_SHIP = 25.0  # m/s; a faster vehicle is not at sea level
_SHORT_ARM = 0.1  # m; a shorter horizontal lever arm is left out without a warning
_FEWEST_HEIGHTS = 30  # to which the pressure at sea level is fitted
_ALTIMETER = {"radar_m": (), "pressure_mbar": ("pressure_hpa",)}


def _from_gnss(store: StateStore, lever_arm: Array, notes: Notes) -> Array:
    if store.has_imu:
        return np.asarray(measured_position(store) + frames.rotate(store.mat_eb, lever_arm))
    arm = lever_arm - store.lever_arm
    if np.hypot(*arm[:2]) > _SHORT_ARM:
        notes.add("without an IMU only the vertical part of the lever arms is applied")
    position = store.smoothed.position.value + store.mat_en[:, :, 2] * arm[2]
    return np.where(usable_fixes(store)[:, None], position, np.nan)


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
    rows = repair.beside(repair.mend(files, notes), time)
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
    position = _from_gnss(store, np.array(keys.gravimeter.lever_arm_m), notes)
    lat, lon, height = store.ellipsoid.to_geodetic(
        np.where(np.isnan(position), store.smoothed.position.value, position)
    )
    lost = np.isnan(position[:, 0])
    heights = {"gnss": np.where(lost | (not has_height), np.nan, height)}
    heights["constant"] = np.full(len(time), keys.gravimeter.height_m or 0.0)
    default = "gnss" if has_height and keys.gravimeter.height_m is None else "constant"
    spans = []
    if altimeter := keys.altimeter:
        heights |= _altimeter_heights(job, altimeter, time, heights["gnss"], notes)
        default = altimeter.source or next(
            name for name in ("radar", "pressure") if name in heights
        )
        spans = [
            (span.source, (time >= span.start) & (time <= span.end)) for span in altimeter.spans
        ]
    elif not has_height and keys.gravimeter.height_m is None:
        if survey_speed(store) > _FASTEST_SHIP:
            raise InputError(
                f"{job.name}: an aircraft needs heights: give [gnss], or name the ellipsoidal "
                "height under [gravimeter.columns]"
            )
        notes.add(
            "there are no heights, so the meter is taken to be at sea level and the result is the "
            "free-air anomaly"
        )
    chosen, source = np.empty(len(time)), np.zeros(len(time), int)
    for name, rows in [(default, np.ones(len(time), bool)), *spans]:
        if name not in heights or not rows.any():
            cause = "its span lies outside the data" if name in heights else "its column is missing"
            raise InputError(f"{job.name}: altimeter: {name} is chosen as a source, but {cause}")
        chosen[rows], source[rows] = heights[name][rows], altimetry.SOURCES.index(name)
    # Two sources never agree to a millimetre, and the step between them is no acceleration.
    lost |= np.isnan(chosen) | (np.diff(source, prepend=source[0]) != 0)
    track = store.ellipsoid.to_earth(lat, lon, np.nan_to_num(chosen))
    return np.where(lost[:, None], np.nan, track), source
