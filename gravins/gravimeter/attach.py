"""Put a gravimeter's readings into the state store, as specific force at its epochs."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gravins.checks.findings import name_outages, some_spans, some_times
from gravins.gravimeter import slow_errors
from gravins.gravimeter.free_fall import fit_drops
from gravins.gravimeter.meter_clock import timed_reading
from gravins.gravimeter.meter_track import at_the_meter, meter_track
from gravins.job import keys as job_keys
from gravins.job.settings import engine_settings
from gravins.notes import Notes
from gravins.read.gravimeters.readings import MONITORS, Readings
from gravins.sources import Sources
from gravity.gravimeter import meter
from gravity.gravimeter.altimetry import SOURCES
from gravity.gravimeter.motion_terms import horizontal_force, upward_force
from gravity.gravimeter.reading import lacoste_terms
from gravity.gravimeter.slow_series import slow
from gravity.gravimeter.tilt import off_level
from gravity.survey.quality import is_one_pass
from ins.inputs import ImuChunk
from ins.store import Gravimeter, StateStore
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array
from models.units import DAY, MGAL

_FROZEN = 15  # equal readings in a row, which a working meter under way does not give
_UNDER_WAY = 1.0  # m/s; below it, equal readings may be true
_FEWEST_READINGS = 20  # for the splines and the filters
_LINE_REACH = 60.0  # s; an epoch further from any reading is on no line
_UNPARTNERED = 0.1  # of a stream; less is the usual start and end of two loggers


def _terms(rows: Readings, keys: job_keys.Gravimeter) -> dict[str, Array]:
    """Return the reading and whatever is added to it with a factor, in m/s^2 per unit factor."""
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
        name: scale * meter.undo_rc(rows.time, values, keys.rc_time_constants_s)
        for name, values in terms.items()
    }


def _blank_frozen(store: StateStore, rows: Readings) -> tuple[Readings, Array]:
    """Blank readings that stand still while the vehicle moves, and return which rows they were."""
    name = next(n for n in ("beam", "reading", "counts") if n in rows.channels)
    values, frozen = rows.channels[name], np.zeros(len(rows.time), bool)
    speed = np.hypot(*store.smoothed.velocity.value.T[:2])
    same = (np.diff(values) == 0) & (np.interp(rows.time[1:], store.time, speed) > _UNDER_WAY)
    for start, stop in runs(same) if same.mean() < 0.5 else ():
        frozen[start : stop + 1] = stop - start >= _FROZEN
    return replace(rows, channels=rows.channels | {name: np.where(frozen, np.nan, values)}), frozen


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
    """Return each epoch's index into the names of the lines, or -1."""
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


def _name_missing(epochs: Array, time: Array, source: str, period: float, notes: Notes) -> None:
    """Warn of outages of the readings, and of much of one stream without the other."""
    name_outages(time, epochs, f"{source}: outages of the readings", notes)
    for one, other, what in (
        (time, epochs, "readings have no positions"),
        (epochs, time, "positions have no readings"),
    ):
        after = np.clip(np.searchsorted(other, one), 1, len(other) - 1)
        alone = np.minimum(np.abs(other[after] - one), np.abs(one - other[after - 1])) > period / 2
        if alone.mean() > _UNPARTNERED:
            spans = [(one[a], one[b - 1]) for a, b in runs(alone)]
            notes.add(
                f"{alone.mean():.0%} of the {what}: {some_spans(spans)}. Check that the files are "
                "complete and on one clock"
            )


def _without_bad_records(
    store: StateStore, force: Array, upward: Array, heaves: bool, source: str, notes: Notes
) -> Array:
    bad = meter.bad_records(force - upward, typical_interval(store.time), heaves=heaves)
    if bad.any():
        starts = store.time[runs(bad).sum(axis=1) // 2]
        notes.add(
            f"{source}: bad readings or heights were left out at {len(starts)} places: "
            f"{some_times(starts)}"
        )
    return np.where(bad, np.nan, force)


def with_gravimeter(
    store: StateStore, sources: Sources, notes: Notes, imu: Iterable[ImuChunk]
) -> StateStore:
    """Return `store` with the gravimeter's specific force, track and lines at its epochs.

    Parameters
    ----------
    store : StateStore
    sources : Sources
        The job, and the rows of its gravimeter files.
    notes : Notes
        Takes the warnings.
    imu : iterable of ImuChunk
        The samples that made `store`. Read only for drops without an accelerometer of their own.
    """
    job, rows, keys = sources.job, sources.readings, sources.job.keys.gravimeter
    assert keys and rows and job.keys.gravity
    period, settings = job.keys.gravity.filter_length_s, engine_settings(job.keys, store.time[0])
    position, source = meter_track(store, job, notes, has_height=not sources.no_heights)
    upward = upward_force(store, position)
    constant = bool(np.mean(source == SOURCES.index("constant")) > 0.5)
    heave = upward if not constant else None
    if constant and np.ptp(store.geodetic[2]) > 1e-3:  # heights that are not used may still time
        heave = upward_force(store, store.smoothed.position.value)
    figures: dict[str, float] = {}
    if drops := "distance_m" in rows.channels:
        fitted = fit_drops(store, job, rows, notes, imu)
        time, terms, figures = fitted.time, {"reading": fitted.force}, dict(fitted.figures)
    else:
        rows, frozen = _blank_frozen(store, rows)
        notes.count(rows, "frozen readings were left out", rows.line[frozen])
        time, terms = rows.time, _terms(rows, keys)
    if np.isfinite(terms["reading"]).sum() < _FEWEST_READINGS:
        raise InputError(f"{rows.source}: has too few readings, or their status reports faults")
    fit, lag_sd = timed_reading(keys, time, terms, store.time, upward, heave, period, notes)
    del heave, terms
    rows = replace(rows, time=rows.time + fit.values["time_offset_s"])
    _name_missing(store.time, time + fit.values["time_offset_s"], rows.source, period, notes)

    look, force = slow_errors.Inspection(store, keys, period, notes), fit.force
    errors = list[Array]()
    if not drops:
        correction = _off_level(store, rows, keys, position, upward)
        slowly = None if correction is None else look.slow(correction)
        apply, errors = slow_errors.tilt_errors(look, look.slow(force - upward), slowly)
        force = force + correction if apply else force
        del correction
    force = _without_bad_records(store, force, upward, constant, rows.source, notes)
    raw = look.slow(force - upward)
    checked, more = slow_errors.eotvos_errors(look, raw, lag_sd, sources.gnss_name)
    names = rows.channels.keys() & {*MONITORS, "cross_coupling"}
    monitors = {name: slow(look.grid, rows.time, rows.channels[name]) for name in sorted(names)}
    errors += more + slow_errors.cross_coupling_errors(look, raw, monitors)
    line, line_names = _lines(store, rows, notes)
    found = Gravimeter(
        force=force + keys.bias_mgal * MGAL,
        position=position,
        height_source=source,
        line=line,
        line_names=line_names,
        noise=keys.noise_mgal_per_sqrt_hz * MGAL,
        drift_sd=keys.drift_sd_mgal_per_day * MGAL / DAY,
        figures={name: float(value) for name, value in (figures | fit.values | checked).items()},
        error_sd=look.at_epochs(errors),
        field=settings.field,
    )
    store = store if store.has_imu else at_the_meter(store, found, settings.ties, notes)
    return replace(store, gravimeter=found)
