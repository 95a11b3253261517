"""The terrain effect at the rows of survey lines, with the checks of its inputs."""

from collections.abc import Mapping, Sequence

import numpy as np

from gravins.api.maps.points import Points
from gravins.lines.channels import Response
from gravins.lines.records import track_in_radians
from gravins.lines.table import sources, standard_column
from gravins.notes import Notes
from gravins.read.grids.files import read_grid
from gravins.wording import counted
from gravity.reference.along_track import filtered_terrain_effect
from gravity.reference.terrain import TerrainModel
from models.errors import InputError
from models.types import Array, Progress

_DEM_TOLERANCE = 5.0  # m; a point that lies less far below the surface may be due to DEM error
_MIN_COVERAGE = 0.95  # of the integration area; less gives a warning


def read_terrain(dems: Sequence[str], density: float, on_ground: bool = False) -> TerrainModel:
    """Read the DEMs of a terrain model whose `density` is in kg/m^3."""
    return TerrainModel([read_grid(dem, heights=True) for dem in dems], density, on_ground)


def terrain_filters(points: Points, period: float | None) -> Mapping[str, Response]:
    """Return each flight's filter or, if a `period` in s is given, one of the same kind."""
    own = points.lines.channels[points.lines.value].filters
    if not period:
        return own
    return {
        flight.name: Response.of_filter(period, own[flight.name].kind if flight.name in own else "")
        for flight in points.lines.flights
    }


def _as_track(points: Points, selected: Array) -> Array:
    time = standard_column(points.lines, "time")[points.rows]
    if np.isnan(time[selected]).any() or selected.sum() < 3:
        raise InputError(
            f"{sources(points.lines)}: filtering the terrain effect needs a time in each row"
        )
    return np.asarray(np.column_stack([time, points.lat, points.lon, points.elevation])[selected])


def terrain_at_lines(
    points: Points,
    terrain: TerrainModel,
    dems: Sequence[str],
    filters: Mapping[str, Response],
    notes: Notes,
    progress: Progress,
) -> Array:
    """Return the filtered and the unfiltered terrain effect as (2, n) in m/s^2, NaN off the DEMs.

    `dems` names the files for messages, and `filters` gives each flight's filter by its name.
    """
    points.require_geoid(points.elevation, "the terrain effect")
    lines, name = points.lines, sources(points.lines)
    if np.isnan(ground := terrain.ground_height(points.lat, points.lon)).all():
        raise InputError(f"{', '.join(dems)}: no point of {name} lies on the DEM")
    result, no_filter = np.full((3, len(ground)), np.nan), np.ones(len(ground), bool)
    for number, flight in enumerate(lines.flights):
        selected = standard_column(lines, "flight")[points.rows] == number
        if (response := filters.get(flight.name)) and selected.any():
            result[:, selected] = filtered_terrain_effect(
                terrain,
                _as_track(points, selected),
                track_in_radians(flight),
                response,
                response.period_s,
                progress,
            )
            no_filter[selected] = False
    if no_filter.any():
        position = points.lat[no_filter], points.lon[no_filter], points.elevation[no_filter]
        result[:, no_filter] = terrain.effect(*position, progress)[[0, 0, 1]]

    if np.isfinite(lines[lines.value][points.rows[no_filter]]).any() and not terrain.on_ground:
        notes.add(
            f"{name}: the terrain effect is not filtered, since the filter of {lines.value} is not "
            "known. For data from a moving vehicle this degrades the Bouguer anomaly: give "
            "--filter-length, or keep the .nc file beside Gravins's table"
        )
    if (coverage := np.nanmin(result[2])) < _MIN_COVERAGE:
        notes.add(
            f"the DEM covers as little as {coverage:.0%} of the 167 km around a point, and the "
            "rest counts as sea level: add a coarse one"
        )
    buried = int(np.sum(points.elevation < ground - _DEM_TOLERANCE))
    if buried and not terrain.on_ground:
        notes.add(
            f"the DEM's surface lies above {counted(buried, 'point')}: stations need --on-ground"
        )
    if outside := np.isnan(ground).sum():
        notes.add(f"there is no terrain effect for {counted(outside, 'point')} off the DEM")
    return result[:2]
