"""Check and smooth the track of a job without an IMU, and choose defaults for its vehicle."""

from dataclasses import replace

import numpy as np

from gravins.checks.findings import name_outages, some_spans, some_times
from gravins.job.keys import Job
from gravins.job.settings import engine_settings
from gravins.notes import Notes
from gravins.sources import Sources
from ins.store import StateStore
from ins.track.faults import FixFaults, find_faults
from ins.track.store import track_epochs, track_store
from ins.track.vehicles import SHIP, classify_vehicle, height_defect
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array

_INLAND = 150.0  # m; no sea surface lies this far from the ellipsoid
_SHIP_FILTER = 300.0  # s; the usual filter length at sea
_HEIGHT_DEFECTS = {
    "aliased": "are too far apart to resolve a swell",
    "code": "are those of a code solution, and would add noise",
}


def _warn_of_faults(time: Array, faults: FixFaults, source: str, notes: Notes) -> None:
    good = time[faults.good]
    interval = typical_interval(good)
    if interval > 1.5 * typical_interval(time):
        notes.add(
            f"{source}: the position is updated only every {interval:.3g} s; repeats were left out"
        )
    if frozen := faults.frozen_spans(time):
        notes.add(
            f"{source}: fixes that repeat a frozen position were left out: {some_spans(frozen)}"
        )
    if faults.outlier.any():
        spans = [(time[a], time[b - 1]) for a, b in runs(faults.outlier)]
        notes.add(
            f"{source}: {faults.outlier.sum()} of the fixes jump off the track (spikes) and were "
            f"left out: {some_spans(spans)}"
        )
    if faults.step.any():
        notes.add(
            f"{source}: the positions step, by up to {faults.step.max():.0f} m, which was excluded "
            f"from the velocity: at {some_times(time[faults.step > 0])}"
        )


def _why_heights_are_unsuitable(sources: Sources, time: Array, height: Array) -> str:
    """Return the reason why a ship's heights are unsuitable, or "" if they can be used."""
    if sources.no_heights:
        return "there are no ellipsoidal heights"
    if defect := height_defect(time, height, sources.gnss.sd):
        return f"the heights {_HEIGHT_DEFECTS[defect]} (gravimeter.use_heights = true uses them)"
    return ""


def _with_ship_defaults(job: Job, reason: str, height: Array, duration: float, notes: Notes) -> Job:
    """Return the job with a ship's default height and filter length, where it gives none."""
    meter, gravity = job.keys.gravimeter, job.keys.gravity
    assert meter and gravity
    if meter.use_heights is False:
        reason = "gravimeter.use_heights is false"
    if reason and meter.height_m is None and not meter.use_heights and not job.keys.altimeter:
        level = round(float(np.median(height)), 1)
        inland = abs(level) > _INLAND
        meter = meter.model_copy(update={"height_m": level if inland else 0.0})
        notes.add(
            f"{reason}, so the meter is assumed to stay at {level} m: give gravimeter.height_m"
            if inland
            else f"{reason}, so the meter is assumed to be at sea level and the result is the "
            "free-air anomaly"
        )
    if "filter_length_s" not in gravity.model_fields_set and duration > 3 * _SHIP_FILTER:
        gravity = gravity.model_copy(update={"filter_length_s": _SHIP_FILTER})
    return replace(job, keys=job.keys.model_copy(update={"gravimeter": meter, "gravity": gravity}))


def checked_track(sources: Sources, notes: Notes) -> tuple[StateStore, Job]:
    """Screen and smooth the GNSS track of a job without an IMU.

    Parameters
    ----------
    sources : Sources
        The job, its positions and its gravimeter readings.
    notes : Notes
        Receives the warnings.

    Returns
    -------
    store : StateStore
        The smoothed positions and velocities. Attitude and specific force are NaN.
    job : Job
        The job, with the defaults for a ship filled in.

    Raises
    ------
    InputError
        If the positions form no track, or an aircraft has no heights.
    """
    job, gnss, keys = sources.job, sources.gnss, sources.job.keys.gravimeter
    assert keys and sources.readings
    settings = engine_settings(job.keys, gnss.time[0])
    lat, lon, height = settings.ellipsoid.to_geodetic(gnss.position)
    vehicle = classify_vehicle(gnss.time, settings.ellipsoid.to_earth(lat, lon, 0.0), height)
    try:
        faults = find_faults(gnss.time, lat, lon, vehicle)
    except InputError as error:
        raise InputError(f"{sources.gnss_name}: {error}") from None
    _warn_of_faults(gnss.time, faults, sources.gnss_name, notes)
    good, height = gnss.time[faults.good], height[faults.good]
    del lat, lon

    reason = _why_heights_are_unsuitable(sources, good, height) if vehicle is SHIP else ""
    if vehicle is SHIP:
        job = _with_ship_defaults(job, reason, height, good[-1] - good[0], notes)
    elif keys.use_heights is False and keys.height_m is None and not job.keys.altimeter:
        raise InputError("gravimeter.use_heights: the track is an aircraft's, which needs heights")
    constant = bool(job.keys.gravimeter and job.keys.gravimeter.height_m is not None)
    if sources.no_heights and not constant and not job.keys.altimeter:
        raise InputError(f"{sources.no_heights}. The {vehicle.name}'s heights are needed")
    readings = np.unique(sources.readings.time)
    name_outages(gnss.time, readings, f"{sources.gnss_name}: outages of the positions", notes)
    if constant:  # the heave remains in the readings, so the epochs must sample it as densely
        rows = gnss.time[(gnss.time >= good[0]) & (gnss.time <= good[-1])]
        epochs = track_epochs(rows, readings, max(typical_interval(readings), 1.0))
    else:
        epochs = track_epochs(good, readings, np.inf)
    return track_store(gnss, faults, vehicle, epochs, settings, code=bool(reason)), job
