"""A job without an IMU: check and smooth its track, and choose what suits its vehicle."""

from dataclasses import replace

import numpy as np

from gravins.checks.findings import name_outages, some_spans, some_times
from gravins.job.keys import Job
from gravins.job.settings import engine_settings
from gravins.notes import Notes
from gravins.sources import Sources
from ins.store import StateStore
from ins.track.fix_faults import FixFaults, find_faults
from ins.track.track_store import lay_track_epochs, track_store
from ins.track.vehicles import SHIP, slow_heave, vehicle_of
from models.errors import InputError
from models.sensors import is_code
from models.series import runs, typical_interval
from models.types import Array

_CODE_HEAVE = 0.03  # m of `slow_heave`; carrier-phase heights at sea show a third of it
_PRECISE = 0.1  # m; heights with a smaller stated sigma are believed
_SLOWEST_HEIGHTS = 2.5  # s between fixes; slower ones alias a swell
_INLAND = 150.0  # m from the ellipsoid; no sea lies so high or low
_CREEP = 0.3  # m/s
_SHIP_FILTER = 300.0  # s, as is usual at sea


def _name_faults(time: Array, faults: FixFaults, source: str, notes: Notes) -> None:
    good = time[faults.good]
    interval = typical_interval(good)
    if interval > 1.5 * typical_interval(time):
        notes.add(
            f"{source}: the position is renewed only every {interval:.3g} s; repeats were left out"
        )
    repeats = ((time[a], time[b - 1]) for a, b in runs(faults.stale))
    longest = 1.5 * interval + faults.rounding / _CREEP  # for the next digit to come
    if frozen := [(start, end) for start, end in repeats if end - start > longest]:
        notes.add(
            f"{source}: fixes that repeat a frozen position were left out: {some_spans(frozen)}"
        )
    if faults.wild.any():
        spans = [(time[a], time[b - 1]) for a, b in runs(faults.wild)]
        notes.add(
            f"{source}: {faults.wild.sum()} of the fixes jump off the track (spikes) and were left "
            f"out: {some_spans(spans)}"
        )
    if faults.step.any():
        notes.add(
            f"{source}: the positions step, by up to {faults.step.max():.0f} m, which was kept out "
            f"of the velocity: at {some_times(time[faults.step > 0])}"
        )


def _unfit_heights(sources: Sources, time: Array, height: Array) -> str:
    """Say why a ship is better off with a constant height, or return "" if it is not."""
    if sources.no_heights:
        return "there are no ellipsoidal heights"
    stated = None if sources.gnss.sd is None else np.median(sources.gnss.sd, axis=0)
    precise = stated is not None and stated[2] < _PRECISE
    if typical_interval(time) > _SLOWEST_HEIGHTS:
        cause = "are too far apart to follow a swell"
    elif (stated is not None and is_code(stated)) or (
        not precise and slow_heave(time, height) > _CODE_HEAVE
    ):
        cause = "are those of a code solution, and would add noise"
    else:
        return ""
    return f"the heights {cause} (gravimeter.use_heights = true uses them)"


def _for_a_ship(job: Job, unfit: str, height: Array, duration: float, notes: Notes) -> Job:
    """Fill in the keys that the job leaves open."""
    meter, gravity = job.keys.gravimeter, job.keys.gravity
    assert meter and gravity
    if meter.use_heights is False:
        unfit = "gravimeter.use_heights is false"
    if unfit and meter.height_m is None and not meter.use_heights and not job.keys.altimeter:
        level = round(float(np.median(height)), 1)
        inland = abs(level) > _INLAND
        meter = meter.model_copy(update={"height_m": level if inland else 0.0})
        notes.add(
            f"{unfit}, so the meter is taken to stay at {level} m: give gravimeter.height_m"
            if inland
            else f"{unfit}, so the meter is taken to be at sea level and the result is the "
            "free-air anomaly"
        )
    if "filter_length_s" not in gravity.model_fields_set and duration > 3 * _SHIP_FILTER:
        gravity = gravity.model_copy(update={"filter_length_s": _SHIP_FILTER})
    return replace(job, keys=job.keys.model_copy(update={"gravimeter": meter, "gravity": gravity}))


def checked_track(sources: Sources, notes: Notes) -> tuple[StateStore, Job]:
    """Return the store of the smoothed fixes, and the job with a ship's defaults filled in."""
    job, gnss, keys = sources.job, sources.gnss, sources.job.keys.gravimeter
    assert keys and sources.readings
    settings = engine_settings(job.keys, gnss.time[0])
    lat, lon, height = settings.ellipsoid.to_geodetic(gnss.position)
    vehicle = vehicle_of(gnss.time, settings.ellipsoid.to_earth(lat, lon, 0.0), height)
    try:
        faults = find_faults(gnss.time, lat, lon, vehicle)
    except InputError as error:
        raise InputError(f"{sources.gnss_name}: {error}") from None
    _name_faults(gnss.time, faults, sources.gnss_name, notes)
    good, height = gnss.time[faults.good], height[faults.good]
    del lat, lon

    unfit = _unfit_heights(sources, good, height) if vehicle is SHIP else ""
    if vehicle is SHIP:
        job = _for_a_ship(job, unfit, height, good[-1] - good[0], notes)
    elif keys.use_heights is False and keys.height_m is None and not job.keys.altimeter:
        raise InputError("gravimeter.use_heights: the track is an aircraft's, which needs heights")
    constant = bool(job.keys.gravimeter and job.keys.gravimeter.height_m is not None)
    if sources.no_heights and not constant and not job.keys.altimeter:
        raise InputError(f"{sources.no_heights}. The {vehicle.name}'s heights are needed")
    readings = np.unique(sources.readings.time)
    name_outages(gnss.time, readings, f"{sources.gnss_name}: outages of the positions", notes)
    if constant:  # the swell stays in the readings, so epochs must be as dense as they are
        rows = gnss.time[(gnss.time >= good[0]) & (gnss.time <= good[-1])]
        epochs = lay_track_epochs(rows, readings, max(typical_interval(readings), 1.0))
    else:
        epochs = lay_track_epochs(good, readings, np.inf)
    return track_store(gnss, faults, vehicle, epochs, settings, code=bool(unfit)), job
