"""The terrain effect at survey lines, through the filter that their gravity went through."""

from collections.abc import Mapping

import numpy as np

from gravins.checks.notes import Notes
from gravins.commands.maps.points import Points
from gravins.job.survey_keys import ReductionKeys
from gravins.lines.channels import Response
from gravins.lines.survey_lines import known, sources
from gravins.read.grid_files import read_grid
from gravins.report.wording import counted
from gravity.maps.grids import Grid, middle
from gravity.maps.terrain import terrain_effect
from gravity.maps.track_samples import between_knots, knots_of
from gravity.methods.low_pass import LowPass, filter_stretches
from models.errors import InputError
from models.types import Array, Progress

_BURIED = 5.0  # m under the DEM's surface; less may be the DEM's own error
_ENOUGH_COVER = 0.95  # of the disc around a point; with less, the terrain effect gets a warning
_SAME_PLACE = (1e-3, 1e-5, 1e-5, 1.0)  # s, degrees and m, within which a row is an epoch of a track


def terrain_filters(points: Points, period: float | None) -> Mapping[str, Response]:
    """Return each flight's own filter or, for a `period`, one of its kind."""
    own = points.lines.channels[points.lines.value].filters
    if not period:
        return own
    filters = {}
    for flight in points.lines.flights:
        kind = own[flight.name].kind if flight.name in own else "smoother"
        low_pass = LowPass(period) if kind == "smoother" else LowPass(period, kind)  # type: ignore[arg-type]
        periods = period * np.geomspace(50, 1 / 50, 400)
        gains = tuple(low_pass.response(1 / periods).tolist())
        filters[flight.name] = Response(
            kind=low_pass.kind, period_s=period, periods_s=tuple(periods.tolist()), gains=gains
        )
    return filters


def _track(points: Points, mine: Array, whole: Array | None) -> tuple[Array, Array]:
    """Return a flight's time, latitude, longitude and elevation, and where its rows are in them."""
    rows = points.rows[mine]
    own = np.column_stack(
        [known(points.lines, k)[rows] for k in ("time", "lat_deg", "lon_deg", "height_m")]
    )
    if np.isnan(own[:, 0]).any() or len(own) < 3:
        raise InputError(
            f"{sources(points.lines)}: filtering the terrain effect needs a time in each row"
        )
    if whole is not None:
        whole = whole[np.isfinite(whole).all(axis=1)]
        at = np.searchsorted(whole[:, 0], own[:, 0] - _SAME_PLACE[0]).clip(max=len(whole) - 1)
        if np.all(np.abs(whole[at] - own) <= _SAME_PLACE):
            order = np.argsort(own[:, 0])
            geoid = np.interp(
                whole[:, 0], own[order, 0], (own[:, 3] - points.elevation[mine])[order]
            )
            return np.array([whole[:, 0], *np.radians(whole.T[1:3]), whole[:, 3] - geoid]), at
    track = np.array([own[:, 0], points.lat[mine], points.lon[mine], points.elevation[mine]])
    order = np.argsort(own[:, 0]) if len(np.unique(own[:, 0])) == len(own) else np.arange(len(own))
    return track[:, order], np.argsort(order)


def _ground(dems: list[Grid], lat: Array, lon: Array) -> Array:
    return np.asarray(
        np.fmax.reduce([dem.around(middle(lat, lon)[1]).sample(lat, lon) for dem in dems])
    )


def filtered_terrain(
    points: Points,
    keys: ReductionKeys,
    filters: Mapping[str, Response],
    notes: Notes,
    progress: Progress,
) -> Array:
    """Return it in m/s^2, NaN off the DEM."""
    points.need(points.elevation, "the terrain effect")
    dems, name = [read_grid(dem, heights=True) for dem in keys.dem], sources(points.lines)
    if np.isnan(ground := _ground(dems, points.lat, points.lon)).all():
        raise InputError(f"{', '.join(keys.dem)}: no point of {name} lies on the DEM")

    def attraction(lat: Array, lon: Array, elevation: Array) -> Array:
        found, on_dem = np.full((2, len(lat)), np.nan), np.isfinite(_ground(dems, lat, lon))
        if on_dem.any():
            place = lat[on_dem], lon[on_dem], elevation[on_dem]
            found[:, on_dem] = terrain_effect(
                *place, dems, keys.density, on_ground=keys.on_ground, progress=progress
            )
        return found

    effect, cover = np.full((2, len(ground)), np.nan)
    flight, raw = known(points.lines, "flight")[points.rows], np.ones(len(ground), bool)
    for number, one in enumerate(points.lines.flights):
        if (response := filters.get(one.name)) and (mine := flight == number).any():
            track, at = _track(points, mine, one.track)
            time, lat, lon, height = track
            knots = knots_of(time, lat, lon, height, height - _ground(dems, lat, lon))
            at_knots, covered = attraction(*track[1:, knots])
            along = between_knots(time, knots, at_knots)
            effect[mine] = filter_stretches(time, along, response, response.period_s)[at]
            cover[mine], raw[mine] = covered[np.searchsorted(knots, at)], False
    if raw.any():
        effect[raw], cover[raw] = attraction(
            points.lat[raw], points.lon[raw], points.elevation[raw]
        )
    if raw.any() and not keys.on_ground:
        notes.add(
            f"{name}: the terrain effect is not filtered, since the filter of "
            f"{points.lines.value} is not known. For data from a moving vehicle that spoils the "
            "Bouguer anomaly: give --filter-length, or keep the .nc file beside Gravins's table"
        )
    if np.nanmin(cover) < _ENOUGH_COVER:
        notes.add(
            f"the DEM covers as little as {np.nanmin(cover):.0%} of the 167 km around a point, and "
            "the rest counts as sea level: add a coarse one"
        )
    if not keys.on_ground and (buried := int(np.sum(points.elevation < ground - _BURIED))):
        notes.add(
            f"the DEM's surface lies above {counted(buried, 'point')}: stations need --on-ground"
        )
    if off := np.isnan(ground).sum():
        notes.add(f"there is no terrain effect for {counted(off, 'point')} off the DEM")
    return np.asarray(effect)
