"""Add a gravimeter's readings to the state store, as specific force at its epochs."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gravins.checks.findings import name_outages, some_spans, some_times
from gravins.gravimeter import slow_errors
from gravins.gravimeter.clock import synchronised_reading
from gravins.gravimeter.drops import fit_drops
from gravins.gravimeter.track import meter_track, trimmed_ties
from gravins.job import keys as job_keys
from gravins.job.settings import engine_settings
from gravins.notes import Notes
from gravins.read.gravimeters.readings import MONITORS, Readings
from gravins.sources import Sources
from gravity.gravimeter.decimation import decimate
from gravity.gravimeter.motion_terms import horizontal_force
from gravity.gravimeter.outliers import find_outliers, frozen_readings
from gravity.gravimeter.reading import lacoste_terms
from gravity.gravimeter.signals import deconvolve_rc, distance_to_nearest
from gravity.gravimeter.slow_errors import ErrorGrid
from gravity.gravimeter.tilt import off_level
from gravity.gravimeter.track import predict_force, refer_to_meter
from gravity.survey.quality import is_one_pass
from ins.inputs import ImuChunk
from ins.store import Gravimeter, StateStore
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array
from models.units import DAY, MGAL

_MIN_READINGS = 20  # for the splines and the filters
_LINE_REACH = 60.0  # s; an epoch further than this from any reading is on no line
_MAX_UNMATCHED = 0.1  # of a stream; two loggers seldom start and stop together


def _terms(rows: Readings, keys: job_keys.Gravimeter) -> dict[str, Array]:
    """Return the reading in m/s^2, and the terms added to it in m/s^2 per unit of their factor."""
    channels, scale = rows.channels, (keys.scale or 1.0) * MGAL
    if "spring_tension" in channels and "beam" in channels:
        recorded = channels.get("cross_coupling", 0.0) if keys.cross_coupling != "none" else 0.0
        terms = lacoste_terms(rows.time, channels["spring_tension"], channels["beam"], recorded)
    elif "reading" in channels or keys.scale:
        terms = {"reading": channels.get("reading", channels.get("counts", np.empty(0)))}
    else:
        raise InputError(
            f"gravimeter.scale: is missing, and {rows.source} holds counts: give the mGal per count"
        )
    if keys.cross_coupling == "regress":
        monitors = {f"{name}_factor": channels[name] for name in MONITORS if name in channels}
        if not monitors:
            raise InputError(
                f"gravimeter.cross_coupling: {rows.source} has none of {', '.join(MONITORS)}"
            )
        terms |= monitors
    return {
        name: scale * deconvolve_rc(rows.time, values, keys.rc_time_constants_s)
        for name, values in terms.items()
    }


def _without_frozen(store: StateStore, rows: Readings, notes: Notes) -> Readings:
    """Replace frozen readings by NaN, with a warning."""
    name = next(n for n in ("beam", "reading", "counts") if n in rows.channels)
    frozen = frozen_readings(store, rows.time, rows.channels[name])
    notes.count(rows, "frozen readings were left out", rows.line[frozen])
    values = np.where(frozen, np.nan, rows.channels[name])
    return replace(rows, channels=rows.channels | {name: values})


def _off_level(
    store: StateStore, rows: Readings, keys: job_keys.Gravimeter, position: Array, upward: Array
) -> Array | None:
    """Return the off-level correction at the epochs, if the file has the channels for it."""
    if not {"long", "cross"} <= rows.channels.keys():
        if keys.off_level:
            raise InputError(f"gravimeter.off_level: {rows.source} has no long_mgal and cross_mgal")
        return None
    sensed = np.column_stack([rows.channels["long"], rows.channels["cross"]])
    sensed *= keys.horizontal_scale * MGAL
    return off_level(rows.time, sensed, store.time, horizontal_force(store, position), upward)


def _lines(store: StateStore, rows: Readings, notes: Notes) -> tuple[Array, tuple[str, ...]]:
    """Return each epoch's index into the line names, or -1, and those names."""
    labels = [str(label) for label in rows.channels.get("line", ())]
    names = tuple(label for label in dict.fromkeys(labels) if label not in ("", "nan", "0", "0.0"))
    if names and len(set(labels)) == 1 and not is_one_pass(store):
        notes.add(
            f"{rows.source}: its one line, {names[0]}, has turns or stops, so lines were detected"
        )
        names = ()
    if not names:
        return np.full(len(store.time), -1, np.int32), ()
    index = {name: i for i, name in enumerate(names)}
    time, line = rows.time, np.array([index.get(label, -1) for label in labels])
    nearest = np.rint(np.interp(store.time, time, np.arange(len(time)))).astype(int)
    return np.where(np.abs(time[nearest] - store.time) < _LINE_REACH, line[nearest], -1), names


def _warn_of_missing(epochs: Array, time: Array, source: str, period: float, notes: Notes) -> None:
    """Warn of outages of the readings, and if readings and positions overlap poorly."""
    name_outages(time, epochs, f"{source}: outages of the readings", notes)
    for one, other, what in (
        (time, epochs, "readings have no positions"),
        (epochs, time, "positions have no readings"),
    ):
        unmatched = distance_to_nearest(one, other) > period / 2
        if unmatched.mean() > _MAX_UNMATCHED:
            spans = [(one[a], one[b - 1]) for a, b in runs(unmatched)]
            notes.add(
                f"{unmatched.mean():.0%} of the {what}: {some_spans(spans)}. Check that the "
                "files are complete and use the same time system"
            )


def _without_outliers(
    store: StateStore, force: Array, upward: Array, has_heave: bool, source: str, notes: Notes
) -> Array:
    """Replace the force by NaN where a reading or a height is an outlier, with a warning."""
    bad = find_outliers(force - upward, typical_interval(store.time), has_heave=has_heave)
    if bad.any():
        starts = store.time[runs(bad).sum(axis=1) // 2]
        notes.add(
            f"{source}: outliers in readings or heights were left out at {len(starts)} places: "
            f"{some_times(starts)}"
        )
    return np.where(bad, np.nan, force)


def with_gravimeter(
    store: StateStore, sources: Sources, notes: Notes, imu: Iterable[ImuChunk]
) -> StateStore:
    """Add the gravimeter's specific force, track and lines to a state store.

    Parameters
    ----------
    store : StateStore
    sources : Sources
        The job, and the rows of its gravimeter files.
    notes : Notes
        Receives the warnings.
    imu : iterable of ImuChunk
        The samples from which `store` was computed. They are read only for an absolute gravimeter
        without its own accelerometer.

    Returns
    -------
    StateStore
        With `gravimeter` set. Without an IMU, its track and its ties refer to the meter's height.

    Raises
    ------
    InputError
        If the readings are too few, or are inconsistent with the track.
    """
    job, rows, keys = sources.job, sources.readings, sources.job.keys.gravimeter
    assert keys and rows and job.keys.gravity
    period, settings = job.keys.gravity.filter_length_s, engine_settings(job.keys, store.time[0])
    position, source = meter_track(store, job, notes, has_height=not sources.no_heights)
    predicted = predict_force(store, position, source)
    upward, has_heave = predicted.upward, not predicted.uses_heights
    figures: dict[str, float] = {}
    if drops := "distance_m" in rows.channels:
        fitted = fit_drops(store, job, rows, notes, imu)
        time, terms, figures = fitted.time, {"reading": fitted.force}, dict(fitted.figures)
    else:
        rows = _without_frozen(store, rows, notes)
        time, terms = rows.time, _terms(rows, keys)
    if np.isfinite(terms["reading"]).sum() < _MIN_READINGS:
        raise InputError(f"{rows.source}: has too few readings, or their status reports faults")
    fit, timing_sd = synchronised_reading(keys, time, terms, predicted, period, notes)
    del predicted, terms
    rows = replace(rows, time=rows.time + fit.values["time_offset_s"])
    _warn_of_missing(store.time, time + fit.values["time_offset_s"], rows.source, period, notes)

    grid, force, errors = ErrorGrid(store, period), fit.force, list[Array]()
    if not drops:
        correction = _off_level(store, rows, keys, position, upward)
        decimated = None if correction is None else grid.decimate(correction)
        raw = grid.decimate(force - upward)
        apply, errors = slow_errors.off_level(grid, raw, decimated, keys, notes)
        force = force + correction if apply else force
        del correction
    force = _without_outliers(store, force, upward, has_heave, rows.source, notes)
    raw = grid.decimate(force - upward)
    checked, more = slow_errors.eotvos(grid, raw, timing_sd, sources.gnss_name, keys, notes)
    names = rows.channels.keys() & {*MONITORS, "cross_coupling"}
    monitors = [decimate(grid.time, rows.time, rows.channels[name]) for name in sorted(names)]
    errors += more + slow_errors.cross_coupling(grid, raw, monitors, keys, notes)
    line, line_names = _lines(store, rows, notes)
    meter = Gravimeter(
        force=force + keys.bias_mgal * MGAL,
        position=position,
        height_source=source,
        line=line,
        line_names=line_names,
        noise=keys.noise_mgal_per_sqrt_hz * MGAL,
        drift_sd=keys.drift_sd_mgal_per_day * MGAL / DAY,
        figures={name: float(value) for name, value in (figures | fit.values | checked).items()},
        error_sd=grid.combined_sd(errors),
        field=settings.field,
    )
    if not store.has_imu:
        store = refer_to_meter(store, position, trimmed_ties(settings.ties, store, meter, notes))
    return replace(store, gravimeter=meter)
