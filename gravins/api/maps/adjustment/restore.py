"""Fields that are known beforehand. They are taken out of the data, and put back into the results.

Each gives the adjustment's five quantities at places on its map, along the map's own axes.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from gravins.api.maps.adjustment.observed import Observed
from gravins.api.maps.filtered_terrain import ground_height, terrain_at_lines
from gravins.job.survey_keys import AdjustKeys, ReductionKeys
from gravins.notes import Notes
from gravins.read.grids.files import read_grid
from gravins.read.grids.geoid import geoid_heights
from gravins.read.grids.icgem import read_model
from gravins.wording import counted
from gravity.adjustment.known_fields import Mesh, long_and_short, on_map
from gravity.maps.grids import Grid
from gravity.maps.terrain import terrain_effect
from gravity.maps.tiles import Runner
from models.earth import MEAN_RADIUS, Ellipsoid
from models.errors import InputError
from models.types import Array, Progress
from models.units import MGAL

_PER_WAVE = 8  # nodes of the model's mesh in its shortest wave
_MARGIN = 0.15  # of the grid's size, over which the terrain's short waves fade out around it
_AROUND = (2e4, 2e4, 100.0)  # m beyond the data, into which the filters reach
_PARTS = 16  # tasks for the terrain


def _axes(low: Array, high: Array, step: float) -> tuple[Array, Array]:
    x, y = (
        np.linspace(a, b, max(int((b - a) / step) + 2, 6))
        for a, b in zip(low[:2], high[:2], strict=True)
    )
    return x, y


def model_mesh(
    keys: AdjustKeys, ellipsoid: Ellipsoid, grid: Grid, places: Array, base: float
) -> tuple[Mesh, float]:
    """Return the global model around (n, 3) `places`, and its shortest wavelength.

    Their heights count from `base`.
    """
    model = read_model(Path(keys.model or ""), keys.max_degree)
    shortest = 2 * np.pi * MEAN_RADIUS / max(model.coefficients.shape[1] - 1, 1)
    low, high = places.min(axis=0) - _AROUND, places.max(axis=0) + _AROUND
    (x, y), heights = _axes(low, high, shortest / _PER_WAVE), np.linspace(low[2], high[2], 3)
    lat, lon = grid.geographic(*(v.ravel() for v in np.meshgrid(x, y)))
    levels = (
        np.array([model.disturbing(ellipsoid, lat, lon, base + h + 0 * lat) for h in heights])
        / MGAL
    )
    down, north, east, potential = np.moveaxis(levels, 1, 0)
    gradient = np.gradient(down, heights, axis=0, edge_order=2)
    values = np.array([down, gradient, *on_map(grid.north(lat, lon), east, north), potential])
    return Mesh(x, y, heights, values.reshape(5, 3, len(y), len(x))), shortest


@dataclass(frozen=True)
class Terrain:
    """Its short waves in mGal: at the survey's rows as `filtered` and `plain`, and as a `mesh`."""

    filtered: Array
    plain: Array
    mesh: Mesh


def _attraction(
    lat: Array, lon: Array, elevation: Array, dems: list[Grid], density: float
) -> Array:
    return terrain_effect(lat, lon, elevation, dems, density)[0] / MGAL


def terrain_field(
    observed: Observed,
    keys: AdjustKeys,
    grid: Grid,
    place: Array,
    level: float,
    base: float,
    longest: float,
    run: Runner,
    notes: Notes,
    progress: Progress,
) -> Terrain:
    """Return the terrain's waves up to the `longest`, for a `grid` at the height `level`.

    Heights count from `base`. The prisms give the disturbance, and the other quantities follow from
    that on the grid.
    """
    filtered, plain = np.full((2, len(place)), np.nan)
    for one in observed.flights:
        if one.points:
            wanted = ReductionKeys(dem=keys.dem, density=keys.density, on_ground=one.are_stations)
            filters = one.points.lines.channels[one.column].filters
            found = terrain_at_lines(one.points, wanted, filters, notes, progress)
            filtered[one.rows[one.points.rows]], plain[one.rows[one.points.rows]] = found / MGAL
    if off := np.isnan(filtered[observed.survey.order]).sum():
        raise InputError(
            f"{', '.join(keys.dem)}: does not reach {counted(off, 'point')} of the data"
        )
    dems = [read_grid(dem, heights=True) for dem in keys.dem]
    ends = np.array([grid.x[[0, -1]], grid.y[[0, -1]]]).T
    margin = _MARGIN * np.ptp(ends, axis=0).max()

    def clearance(lat: Array, lon: Array) -> tuple[Array, Array]:
        elevation = base + level - geoid_heights(str(keys.geoid), lat, lon)
        return elevation, elevation - ground_height(dems, lat, lon)

    lowest = np.nanmin(
        clearance(*grid.geographic(*(v.ravel() for v in np.meshgrid(grid.x, grid.y))))[1],
        initial=np.inf,
    )
    if lowest < 0:
        notes.add(f"the grid lies up to {-lowest:.0f} m under the ground: raise --height")
    step = grid.step[0] * max(int(min(lowest, margin) / 2 / grid.step[0]), 1)
    pad = int(margin / step) + 2
    x, y = (a[0] + step * np.arange(-pad, np.ptp(a) / step + pad + 1) for a in (grid.x, grid.y))
    lat, lon = grid.geographic(*(v.ravel() for v in np.meshgrid(x, y)))
    elevation, above = clearance(lat, lon)
    parts = np.array_split(np.flatnonzero(np.isfinite(above)), _PARTS)
    effect = np.full(len(lat), np.nan)
    tasks = {
        i: (lat[p], lon[p], elevation[p], dems, keys.density) for i, p in enumerate(parts) if len(p)
    }
    for done, (i, found) in enumerate(run(_attraction, tasks), 1):
        effect[parts[i]] = found
        progress("Terrain on the grid", done / len(tasks))
    heights = np.unique(
        np.append(np.linspace(level, max(np.nanmax(place[:, 2]), level), 3).round(), level).clip(
            level
        )
    )
    long, short = long_and_short(
        effect.reshape(len(y), len(x)), step, pad - 2, longest, heights - level
    )
    at_rows = RectBivariateSpline(y, x, long).ev(*np.nan_to_num(place.T[1::-1]))
    return Terrain(filtered - at_rows, plain - at_rows, Mesh(x, y, heights, short))
