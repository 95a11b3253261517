"""Put a gravimeter's readings into the state store, as specific force at its epochs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gravins.checks.findings import some_times
from gravins.checks.notes import Notes
from gravins.gravimeter.free_fall import fit_drops
from gravins.gravimeter.meter_track import meter_track
from gravins.job import keys as job_keys
from gravins.job.keys import Job
from gravins.read.gravimeters.readings import MONITORS, Readings
from gravity.gravimeter import meter
from gravity.gravimeter.altimetry import SOURCES
from gravity.gravimeter.reading import ReadingFit, fit_reading, lacoste_terms
from gravity.methods.platform import raw_gravity, track_force
from ins.inputs import ImuChunk
from ins.store import Gravimeter, StateStore
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array
from models.units import DAY, MGAL

_FROZEN = 15  # equal readings in a row, which a working meter under way does not give
_UNDER_WAY = 1.0  # m/s; below it, equal readings may be true
_FEWEST_READINGS = 20  # for the splines and the filters
_WELL_TIMED = 0.01  # s; a larger sigma of the time offset lets vertical acceleration through
_WRONG_SIZE = 2.0  # readings and heights that differ by this factor have a wrong unit or sign
_LINE_REACH = 60.0  # s; an epoch further from any reading is on no line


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
    speed = np.linalg.norm(store.smoothed.velocity.value, axis=1)
    same = (np.diff(values) == 0) & (np.interp(rows.time[1:], store.time, speed) > _UNDER_WAY)
    for start, stop in runs(same) if same.mean() < 0.5 else ():
        frozen[start : stop + 1] = stop - start >= _FROZEN
    return replace(rows, channels=rows.channels | {name: np.where(frozen, np.nan, values)}), frozen


def _given(keys: job_keys.Gravimeter, terms: Mapping[str, Array], heaves: bool) -> dict[str, float]:
    """Return the time offset and the k factor, as far as the job states them."""
    stated = {"time_offset_s": keys.time_offset_s}
    stated |= {"k_factor": keys.k_factor} if "k_factor" in terms else {}
    for name, value in stated.items():
        if value == "estimate" and not heaves:
            raise InputError(f"gravimeter.{name}: cannot be estimated without heights: give it")
    return {name: value for name, value in stated.items() if not isinstance(value, str)}


def _check_fit(fit: ReadingFit, source: str, notes: Notes) -> None:
    if fit.missed_lag:
        notes.add(
            f"the gravimeter's stamps seem to lack {fit.missed_lag:+.2f} s, which spoils gravity: "
            "check time_system and rc_time_constants_s, or set gravimeter.time_offset_s = "
            '"estimate"'
        )
    if (sd := fit.values.get("sd_time_offset_s", 0.0)) > _WELL_TIMED:
        notes.add(f"the motion tells the gravimeter's time offset to {sd:.3f} s only")
    if not 1 / _WRONG_SIZE < fit.size_ratio < _WRONG_SIZE:
        raise InputError(
            f"{source}: the heights show {fit.size_ratio:.3g} times the vertical acceleration that "
            "the readings do: check that these are upward and in mGal, gravimeter.scale, and that "
            "heights are in metres"
        )


def _horizontal(rows: Readings, keys: job_keys.Gravimeter) -> Array:
    """Return the (m, 2) forces along and across the platform, in m/s^2."""
    if not {"long", "cross"} <= rows.channels.keys():
        raise InputError(f"gravimeter.off_level: {rows.source} has no long_mgal and cross_mgal")
    sensed = np.column_stack([rows.channels["long"], rows.channels["cross"]])
    return sensed * keys.horizontal_scale * MGAL


def _lines(store: StateStore, rows: Readings, offset: float) -> tuple[Array, tuple[str, ...]]:
    """Return each epoch's index into the names of the lines, or -1. One name marks no lines."""
    labels = [str(label) for label in rows.channels.get("line", ())]
    names = tuple(label for label in dict.fromkeys(labels) if label not in ("", "nan", "0", "0.0"))
    if len(set(labels)) < 2 or not names:
        return np.full(len(store.time), -1), ()
    index = {name: i for i, name in enumerate(names)}
    time, line = rows.time + offset, np.array([index.get(label, -1) for label in labels])
    nearest = np.rint(np.interp(store.time, time, np.arange(len(time)))).astype(int)
    return np.where(np.abs(time[nearest] - store.time) < _LINE_REACH, line[nearest], -1), names


def _moved(store: StateStore, position: Array) -> StateStore:
    """Without an IMU the results are for the meter's place."""
    known = np.isfinite(position[:, 0])
    if store.has_imu or not known.any():
        return store
    lat, lon, _ = store.geodetic
    height = np.interp(
        store.time, store.time[known], store.ellipsoid.to_geodetic(position[known])[2]
    )
    place = replace(store.smoothed.position, value=store.ellipsoid.to_earth(lat, lon, height))
    estimate = replace(store.smoothed, position=place)
    return replace(store, forward=estimate, smoothed=estimate)


def with_gravimeter(
    store: StateStore, job: Job, readings: Readings, notes: Notes, imu: Iterable[ImuChunk]
) -> StateStore:
    """Return `store` with the gravimeter's specific force, track and lines at its epochs.

    Parameters
    ----------
    store : StateStore
    job : Job
    readings : Readings
        The rows of the job's gravimeter files.
    notes : Notes
        Takes the warnings.
    imu : iterable of ImuChunk
        The samples that made `store`. Read only for drops without an accelerometer of their own.
    """
    keys, rows = job.keys.gravimeter, readings
    if keys is None or job.keys.gravity is None:
        return store
    has_height = (
        bool(job.keys.gnss.paths) or "height_m" in rows.channels or "lat_deg" not in rows.channels
    )
    position, source = meter_track(store, job, notes, has_height=has_height)
    store = _moved(store, position)
    needed, figures = track_force(store, position), {}
    if "distance_m" in rows.channels:
        fitted = fit_drops(store, job, rows, notes, imu)
        time, terms, figures = fitted.time, {"reading": fitted.force}, fitted.figures
    else:
        rows, frozen = _blank_frozen(store, rows)
        notes.count(rows, "frozen readings were left out", rows.line[frozen])
        time, terms = rows.time, _terms(rows, keys)
    if len(time) < _FEWEST_READINGS or not np.isfinite(terms["reading"]).any():
        raise InputError(f"{rows.source}: has too few readings in a row")
    heaves = bool(np.mean(source == SOURCES.index("constant")) < 0.5)
    given, period = _given(keys, terms, heaves), job.keys.gravity.filter_length_s
    fit = fit_reading(time, terms, given, store.time, -needed[:, 2], period, has_heights=heaves)
    _check_fit(fit, keys.paths[0], notes)
    force, offset = fit.force + keys.bias_mgal * MGAL, fit.values["time_offset_s"]
    if keys.off_level:
        force += meter.off_level(rows.time + offset, _horizontal(rows, keys), store.time, needed)
    line, names = _lines(store, rows, offset)
    found = Gravimeter(
        force=force,
        position=position,
        height_source=source,
        line=line,
        line_names=names,
        noise=keys.noise_mgal_per_sqrt_hz * MGAL,
        drift_sd=keys.drift_sd_mgal_per_day * MGAL / DAY,
        figures={name: float(value) for name, value in (figures | fit.values).items()},
    )
    bad = meter.bad_records(raw_gravity(store, found), typical_interval(store.time))
    if bad.any():
        starts = store.time[runs(bad).sum(axis=1) // 2]
        notes.add(
            f"{rows.source}: bad readings or heights were left out at {len(starts)} places: "
            f"{some_times(starts)}"
        )
    return replace(store, gravimeter=replace(found, force=np.where(bad, np.nan, force)))
