"""The terrain effect at survey lines, through the filter that their gravity went through."""

from collections.abc import Mapping

import numpy as np

from gravins.api.maps.points import Points
from gravins.job.survey_keys import ReductionKeys
from gravins.lines.channels import Response
from gravins.lines.survey_lines import known, sources
from gravins.notes import Notes
from gravins.read.grids.files import read_grid
from gravins.wording import counted
from gravity.low_pass import filter_stretches
from gravity.maps.grids import Grid, middle
from gravity.maps.terrain import terrain_effect
from gravity.maps.track_samples import between_knots, continued, epochs_on, knots_of
from models.errors import InputError
from models.types import Array, Progress
from models.units import DEGREE

_BURIED = 5.0  # m under the DEM's surface; less may be the DEM's own error
_ENOUGH_COVER = 0.95  # of the disc around a point; with less, the terrain effect gets a warning


def terrain_filters(points: Points, period: float | None) -> Mapping[str, Response]:
    """Return each flight's own filter or, for a `period`, one of its kind."""
    own = points.lines.channels[points.lines.value].filters
    if not period:
        return own
    return {
        one.name: Response.of_filter(period, own[one.name].kind if one.name in own else "")
        for one in points.lines.flights
    }


def _track(points: Points, mine: Array, whole: Array | None, period: float) -> tuple[Array, Array]:
    """Return a flight's time, latitude, longitude and elevation, and where its rows are in them."""
    time = known(points.lines, "time")[points.rows[mine]]
    if np.isnan(time).any() or len(time) < 3:
        raise InputError(
            f"{sources(points.lines)}: filtering the terrain effect needs a time in each row"
        )
    own = np.column_stack([time, points.lat[mine], points.lon[mine], points.elevation[mine]])
    track = (
        None if whole is None else whole[np.isfinite(whole).all(axis=1)] * [1, DEGREE, DEGREE, 1]
    )
    if track is not None and (at := epochs_on(track, own)) is not None:
        order = np.argsort(at)
        track[:, 3] += np.interp(
            track[:, 0], track[at[order], 0], (own[:, 3] - track[at, 3])[order]
        )
    else:
        order = np.argsort(time) if len(np.unique(time)) == len(time) else np.arange(len(time))
        track, at = own[order], np.argsort(order)
    track, epochs = continued(track, period)
    return track.T, epochs[at]


def ground_height(dems: list[Grid], lat: Array, lon: Array) -> Array:
    return np.asarray(
        np.fmax.reduce([dem.around(middle(lat, lon)[1]).sample(lat, lon) for dem in dems])
    )


def terrain_at_lines(
    points: Points,
    keys: ReductionKeys,
    filters: Mapping[str, Response],
    notes: Notes,
    progress: Progress,
) -> Array:
    """Return it as (2, n) in m/s^2, filtered and not; NaN off the DEM."""
    points.need(points.elevation, "the terrain effect")
    dems, name = [read_grid(dem, heights=True) for dem in keys.dem], sources(points.lines)
    if np.isnan(ground := ground_height(dems, points.lat, points.lon)).all():
        raise InputError(f"{', '.join(keys.dem)}: no point of {name} lies on the DEM")

    def attraction(lat: Array, lon: Array, elevation: Array) -> Array:
        found, on_dem = np.full((2, len(lat)), np.nan), np.isfinite(ground_height(dems, lat, lon))
        if on_dem.any():
            place = lat[on_dem], lon[on_dem], elevation[on_dem]
            found[:, on_dem] = terrain_effect(
                *place, dems, keys.density, on_ground=keys.on_ground, progress=progress
            )
        return found

    effect, plain, cover = np.full((3, len(ground)), np.nan)
    flight, raw = known(points.lines, "flight")[points.rows], np.ones(len(ground), bool)
    valued = np.isfinite(points.lines[points.lines.value][points.rows])
    for number, one in enumerate(points.lines.flights):
        if (response := filters.get(one.name)) and (mine := flight == number).any():
            track, at = _track(points, mine, one.track, response.period_s)
            time, lat, lon, height = track
            knots = knots_of(time, lat, lon, height, height - ground_height(dems, lat, lon))
            at_knots, covered = attraction(*track[1:, knots])
            along = between_knots(time, knots, at_knots)
            effect[mine] = filter_stretches(time, along, response, response.period_s)[at]
            plain[mine], cover[mine] = along[at], covered[np.searchsorted(knots, at)]
            raw[mine] = False
    if raw.any():
        effect[raw], cover[raw] = attraction(
            points.lat[raw], points.lon[raw], points.elevation[raw]
        )
    if (raw & valued).any() and not keys.on_ground:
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
    return np.array([effect, np.where(raw, effect, plain)])
