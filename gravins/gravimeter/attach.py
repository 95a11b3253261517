"""Put a gravimeter's readings into the state store, as specific force at its epochs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gravins.checks.findings import some_times
from gravins.gravimeter.free_fall import fit_drops
from gravins.gravimeter.meter_track import meter_track
from gravins.job import keys as job_keys
from gravins.read.gravimeters.readings import MONITORS, Readings
from gravins.read.sources import Sources
from gravity.gravimeter import meter
from gravity.gravimeter.altimetry import SOURCES
from gravity.methods.platform import needed_force, raw_gravity
from ins.initialize.stream_agreement import best_lag
from ins.store import Gravimeter, StateStore
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array
from models.units import DAY, MGAL

_FROZEN = 15  # equal readings in a row
_CLEAR_MATCH = 0.6  # a correlation


def _terms(rows: Readings, keys: job_keys.Gravimeter) -> dict[str, Array]:
    """Return the reading and whatever is added to it with a factor, in m/s^2 per unit factor."""
    channels, scale = rows.channels, (keys.scale or 1.0) * MGAL
    if "spring_tension" in channels and "beam" in channels:
        recorded = channels.get("cross_coupling", 0.0) if keys.cross_coupling != "none" else 0.0
        terms = {"reading": channels["spring_tension"] + recorded}
        terms["k_factor"] = meter.derivative(rows.time, channels["beam"])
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


def _rough_lag(felt: Array, upward: Array, interval: float) -> tuple[float, float]:
    """Return the lag at which the two match best, whatever their sign and size, and how well."""
    known = np.isfinite(felt)
    if known.sum() < 60 or np.isfinite(upward).sum() < 60:
        return 0.0, 0.0
    felt = np.where(known, felt - np.median(felt[known]), 0.0)
    felt = (
        felt
        * np.nanquantile(np.abs(upward - np.nanmedian(upward)), 0.9)
        / (np.quantile(np.abs(felt[known]), 0.9) + 1e-300)
    )
    matches = [best_lag(sign * felt, upward, interval) for sign in (1, -1)]
    lag, match, _ = max(matches, key=lambda one: one[1])
    as_stamped = max(one[2] for one in matches)
    # In a regular swell, a lag of some whole periods matches as well as none.
    return (0.0, as_stamped) if as_stamped > 0.9 * match and abs(lag) > interval else (lag, match)


def _check_size(felt: Array, upward: Array, source: str) -> None:
    """Refuse readings that follow the heights closely, but with another size or sign."""
    known = np.isfinite(felt + upward)
    if known.sum() < 60:
        return
    a, b = (np.clip(one, *np.quantile(one, [0.02, 0.98])) for one in (felt[known], upward[known]))
    a, b = a - a.mean(), b - b.mean()
    if (a @ b) ** 2 > 0.64 * (a @ a) * (b @ b) and not 0.5 < (ratio := (a @ b) / (a @ a)) < 2:
        raise InputError(
            f"{source}: the heights show {ratio:.3g} times the vertical acceleration that the "
            "readings do: check that these are upward and in mGal, gravimeter.scale, and that "
            "heights are in metres"
        )


def _without_frozen(store: StateStore, rows: Readings) -> tuple[Readings, Array]:
    """Blank readings that stand still while the vehicle moves, and return which rows they were."""
    name = next(n for n in ("beam", "reading", "counts") if n in rows.channels)
    values, frozen = rows.channels[name], np.zeros(len(rows.time), bool)
    speed = np.linalg.norm(store.smoothed.velocity.value, axis=1)
    same = (np.diff(values) == 0) & (np.interp(rows.time[1:], store.time, speed) > 1.0)
    for start, stop in runs(same) if same.mean() < 0.5 else ():
        frozen[start : stop + 1] = stop - start >= _FROZEN
    return replace(rows, channels=rows.channels | {name: np.where(frozen, np.nan, values)}), frozen


def _combine(
    store: StateStore,
    time: Array,
    terms: Mapping[str, Array],
    upward: Array,
    sources: Sources,
    *,
    heaves: bool,
) -> tuple[Array, dict[str, float]]:
    """Return the force at the epochs, and the time offset and factors, given or estimated."""
    keys, interval = sources.job.keys, typical_interval(store.time)
    assert keys.gravimeter and keys.gravity
    given = {"time_offset_s": keys.gravimeter.time_offset_s}
    given |= {
        name: keys.gravimeter.k_factor if name == "k_factor" else "estimate"
        for name in terms
        if name != "reading"
    }
    free = [name for name, value in given.items() if value == "estimate"]
    values = {name: 0.0 if isinstance(value, str) else value for name, value in given.items()}
    for name in ("time_offset_s", "k_factor"):
        if name in free and not heaves:
            raise InputError(f"gravimeter.{name}: cannot be estimated without heights: give it")

    def at_epochs(series: Array) -> Array:
        return meter.on_epochs(store.time, time + values["time_offset_s"], series)

    def total() -> Array:
        return np.asarray(sum(values.get(name, 1.0) * series for name, series in terms.items()))

    lag, match = _rough_lag(at_epochs(terms.get("k_factor", terms["reading"])), upward, interval)
    if heaves and match > _CLEAR_MATCH and "time_offset_s" in free:
        values["time_offset_s"] += lag
    elif heaves and match > _CLEAR_MATCH and abs(lag) > max(interval / 4, 0.1):
        sources.notes.add(
            f"the gravimeter's stamps seem to lack {lag:+.2f} s, which spoils gravity: check "
            'time_system and rc_time_constants_s, or set gravimeter.time_offset_s = "estimate"'
        )
    for round_ in range(4 if free else 0):
        names = [name for name in free if name in terms or round_ or "k_factor" not in free]
        causes = [
            terms[name] if name in terms else -meter.derivative(time, total()) for name in names
        ]
        shares, sd = meter.regress(
            at_epochs(total()) - upward,
            np.array([at_epochs(cause) for cause in causes]),
            interval,
            keys.gravity.filter_length_s,
        )
        for name, share, spread in zip(names, shares, sd, strict=True):
            if np.isnan(share):
                raise InputError(f"gravimeter: the recording is too short to estimate {name}")
            values[name] -= share
            values[f"sd_{name}"] = spread
    if values.get("sd_time_offset_s", 0.0) > 0.01:
        sources.notes.add(
            f"the motion tells the gravimeter's time offset to {values['sd_time_offset_s']:.3f} s "
            "only"
        )
    force = at_epochs(total())
    if heaves and (abs(lag) <= interval or "time_offset_s" in free):
        _check_size(force, upward, keys.gravimeter.paths[0])
    return force, values


def _off_level(
    store: StateStore, rows: Readings, keys: job_keys.Gravimeter, offset: float, needed: Array
) -> Array:
    if not {"long", "cross"} <= rows.channels.keys():
        raise InputError(f"gravimeter.off_level: {rows.source} has no long_mgal and cross_mgal")
    sensed = np.column_stack(
        [
            meter.on_epochs(store.time, rows.time + offset, rows.channels[name])
            for name in ("long", "cross")
        ]
    )
    return meter.off_level(
        sensed * keys.horizontal_scale * MGAL, needed, typical_interval(store.time)
    )


def _lines(store: StateStore, rows: Readings, offset: float) -> tuple[Array, tuple[str, ...]]:
    """Return each epoch's index into the names of the lines, or -1. One name marks no lines."""
    labels = [str(label) for label in rows.channels.get("line", ())]
    names = tuple(label for label in dict.fromkeys(labels) if label not in ("", "nan", "0", "0.0"))
    if len(set(labels)) < 2 or not names:
        return np.full(len(store.time), -1), ()
    index = {name: i for i, name in enumerate(names)}
    time, line = rows.time + offset, np.array([index.get(label, -1) for label in labels])
    nearest = np.rint(np.interp(store.time, time, np.arange(len(time)))).astype(int)
    return np.where(np.abs(time[nearest] - store.time) < 60, line[nearest], -1), names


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


def with_gravimeter(store: StateStore, sources: Sources) -> StateStore:
    job, rows = sources.job, sources.readings
    keys = job.keys.gravimeter
    if keys is None or rows is None or job.keys.gravity is None:
        return store
    has_height = (
        bool(job.keys.gnss.paths) or "height_m" in rows.channels or "lat_deg" not in rows.channels
    )
    position, source = meter_track(store, job, sources.notes, has_height=has_height)
    store = _moved(store, position)
    needed, figures = needed_force(store, position), {}
    if "distance_m" in rows.channels:
        fitted = fit_drops(store, sources, rows, keys.drops)
        time, terms, figures = fitted.time, {"reading": fitted.force}, fitted.figures
    else:
        rows, frozen = _without_frozen(store, rows)
        sources.notes.count(rows, "frozen readings were left out", rows.line[frozen])
        time, terms = rows.time, _terms(rows, keys)
    if len(time) < 20 or not np.isfinite(terms["reading"]).any():
        raise InputError(f"{rows.source}: has too few readings in a row")
    heaves = bool(np.mean(source == SOURCES.index("constant")) < 0.5)
    force, values = _combine(store, time, terms, -needed[:, 2], sources, heaves=heaves)
    force += keys.bias_mgal * MGAL
    if keys.off_level:
        force += _off_level(store, rows, keys, values["time_offset_s"], needed)
    line, names = _lines(store, rows, values["time_offset_s"])
    found = Gravimeter(
        force=force,
        position=position,
        height_source=source,
        line=line,
        line_names=names,
        noise=keys.noise_mgal_per_sqrt_hz * MGAL,
        drift_sd=keys.drift_sd_mgal_per_day * MGAL / DAY,
        figures={name: float(value) for name, value in (figures | values).items()},
    )
    bad = meter.bad_records(raw_gravity(store, found), typical_interval(store.time))
    if bad.any():
        starts = store.time[runs(bad).sum(axis=1) // 2]
        sources.notes.add(
            f"{rows.source}: bad readings or heights were left out at {len(starts)} places: "
            f"{some_times(starts)}"
        )
    return replace(store, gravimeter=replace(found, force=np.where(bad, np.nan, force)))
