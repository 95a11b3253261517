"""The stages of `gravins adjust`, from lines to the field on them and on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from gravins.api.maps.adjustment import diagnosis, restore
from gravins.api.maps.adjustment.observed import Observed, gather
from gravins.api.maps.adjustment.sampling import Placer, Sampled, sample, stretches
from gravins.api.maps.grid import suitable_projection
from gravins.job.survey_keys import AdjustKeys
from gravins.lines.survey_lines import SurveyLines
from gravins.notes import Notes
from gravity.adjustment import collocation
from gravity.adjustment.known_fields import from_map
from gravity.adjustment.samples import Samples
from gravity.maps.anomalies import normal_magnitude
from gravity.maps.gridding import data_spacing, grid_axes
from gravity.maps.grids import Grid, local_projection, project
from gravity.maps.tiles import Runner
from gravity.survey.lines import Survey
from models.earth import ELLIPSOIDS, Ellipsoid
from models.errors import InputError
from models.types import Array, Progress
from models.units import MGAL

_SHALLOWEST = 100.0  # m; the first layer lies at least so deep
_MOST_NODES = 600  # along the default grid


@dataclass(frozen=True, kw_only=True)
class Solved:
    """The field on the rows and on the grid, as (2, 5, ...) values and sigmas.

    They are the disturbance in mGal, its gradient in mGal/km, north and east in mGal, and the
    height anomaly in m. `correction` is what each sample of the survey's `rows` was given.
    """

    observed: Observed
    grid: Grid
    spacing: float
    on_rows: Array
    on_grid: Array
    rows: Array
    correction: Array
    figures: dict[str, Any]
    warnings: list[str]


def _spacing(survey: Survey, place: Array) -> float:
    """Return the distance between the lines, or for a single track a twentieth of its extent."""
    x, y = place[survey.order, :2].T
    try:
        return data_spacing(x, y)
    except InputError:
        return max(float(np.hypot(np.ptp(x), np.ptp(y))) / 20, 1.0)


def _grid(place: Array, spacing: float, crs: Any, keys: AdjustKeys) -> Grid:
    """Return a grid with zeros near the data, and NaN elsewhere."""
    step = keys.spacing or float(
        f"{max(spacing / 4, np.ptp(place[:, :2], axis=0).max() / _MOST_NODES):.1g}"
    )
    x, y = grid_axes(place.min(axis=0)[:2] - step, place.max(axis=0)[:2] + step, step)
    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    near = KDTree(place[:, :2]).query(nodes, distance_upper_bound=keys.mask or spacing)[0] < np.inf
    if not near.any():
        raise InputError(f"{'--mask' if keys.mask else '--spacing'}: leaves no node near the data")
    return Grid(x, y, np.where(near, 0.0, np.nan), crs)


def _knots(
    observed: Observed, survey: Survey, sampled: Sampled
) -> list[tuple[Array, Array, Array]]:
    """Return each stretch's rows, their distances, and those at which to work out the field."""
    samples, found = sampled.samples, []
    steps, within = (
        np.linalg.norm(np.diff(samples.place, axis=0), axis=1),
        np.diff(samples.stretch) == 0,
    )
    usual = {
        number: np.median(steps[mine])
        if (mine := within & (samples.flight[1:] == i)).any()
        else 0.0
        for i, number in enumerate(sampled.flights)
    }
    for rows in stretches(survey):
        along, step = (
            survey.along[rows] + 1e-6 * np.arange(len(rows)),
            usual.get(survey.flight[rows[0]]),
        )
        if not step or observed.flights[survey.flight[rows[0]]].are_stations:
            found.append((rows, along, np.arange(len(rows))))
        else:
            even = np.linspace(along[0], along[-1], int(np.ptp(along) / step) + 4)
            found.append(
                (rows, along, np.unique(np.searchsorted(along, even).clip(max=len(rows) - 1)))
            )
    return found


def _in_users_units(
    found: Array, lat: Array, lon: Array, height: Array, grid: Grid, ellipsoid: Ellipsoid
) -> Array:
    """Return (2, 5, m) values and sigmas, from (m, 10) values and sigmas along the map's axes."""
    (down, gradient, x, y, potential), sd = found.T[:5], found.T[5:]
    north, to_metres = grid.north(lat, lon), MGAL / normal_magnitude(ellipsoid, lat, height)
    sides = np.sqrt(np.sum(sd[2:4] ** 2 * np.array([north, north[::-1]]) ** 2, axis=1))
    return np.array(
        [
            [down, 1e3 * gradient, *from_map(north, x, y), potential * to_metres],
            [sd[0], 1e3 * sd[1], *sides, sd[4] * to_metres],
        ]
    )


@dataclass(frozen=True)
class _Map:
    """Where things lie: the rows' `place` and the `nodes` of the grid, at heights above `base`."""

    placer: Placer
    base: float
    spacing: float
    place: Array
    grid: Grid
    nodes: Array

    @property
    def centre(self) -> Array:
        """The node nearest to the middle."""
        apart = np.linalg.norm(self.nodes - self.nodes.mean(axis=0), axis=1)
        return np.asarray(self.nodes[np.argmin(apart)])


def _on_a_map(survey: Survey, keys: AdjustKeys) -> _Map:
    lat, lon, height = (v[survey.order] for v in (survey.lat, survey.lon, survey.height))
    crs = suitable_projection(keys.crs, lat, lon) if keys.crs else local_projection(lat, lon)
    level = float(np.median(height)) if keys.height is None else keys.height
    base = min(np.nanmin(survey.height[survey.line >= 0]), level)

    def placer(lat: Array, lon: Array, height: Array) -> Array:
        return np.column_stack([*project(crs, lat, lon), np.maximum(height - base, 0.0)])

    place = placer(survey.lat, survey.lon, survey.height)
    spacing = _spacing(survey, place)
    grid = _grid(place[survey.order], spacing, crs, keys)
    x, y = (v[np.isfinite(grid.values)] for v in np.meshgrid(grid.x, grid.y))
    return _Map(placer, base, spacing, place, grid, np.column_stack([x, y, 0 * x + level - base]))


def _shallowest(samples: Samples) -> float:
    """Return the first layer's depth: the usual distance from one sample to the next."""
    steps = np.linalg.norm(np.diff(samples.place, axis=0), axis=1)[np.diff(samples.stretch) == 0]
    if len(steps) < len(samples) / 2:  # stations
        steps = KDTree(samples.place).query(samples.place[:: len(samples) // 5000 + 1], 2)[0][:, 1]
    return max(float(np.quantile(steps, 0.25)), _SHALLOWEST)


def _evaluated(
    field: collocation.Field,
    knots: Sequence[tuple[Array, Array, Array]],
    map_: _Map,
    origin: Array | None,
    run: Runner,
) -> tuple[Array, Array]:
    """Return the (m, 10) quantities and sigmas on the rows, and on the nodes."""
    targets = [map_.nodes, *(map_.place[rows[at]] for rows, _, at in knots)]
    found = collocation.evaluate(field, np.vstack(targets), origin, run)
    found[:, 5:] = np.sqrt(np.maximum(found[:, 5:], 0.0))
    on_nodes, *parts = np.split(found, np.cumsum(list(map(len, targets)))[:-1])
    on_rows = np.full((len(map_.place), 10), np.nan)
    for (rows, along, at), part in zip(knots, parts, strict=True):
        on_rows[rows] = part if len(at) == len(rows) else CubicSpline(along[at], part)(along)
    return on_rows, on_nodes


def solve(
    tables: Sequence[SurveyLines],
    chosen: Sequence[bool],
    keys: AdjustKeys,
    run: Runner,
    progress: Progress,
) -> Solved:
    """Remove what is known, sample the lines, adjust, evaluate, and restore."""
    notes = Notes()
    observed = gather(tables, chosen, keys, notes)
    survey, ellipsoid = observed.survey, ELLIPSOIDS[observed.lines.flights[0].ellipsoid]
    map_ = _on_a_map(survey, keys)
    place, nodes, grid, base = map_.place, map_.nodes, map_.grid, map_.base
    everywhere = replace(survey, value=0 * survey.height)  # all rows on the lines, flagged or not
    rows, origin = everywhere.order, None if keys.model else map_.centre

    model, shortest, terrain = None, np.inf, None
    if keys.model:
        model, shortest = restore.model_mesh(
            keys, ellipsoid, grid, np.vstack([nodes, place[rows]]), base
        )
    if keys.dem:
        terrain = restore.terrain_field(
            observed, keys, grid, place, nodes[0, 2], base, shortest, run, notes, progress
        )
        survey = replace(survey, value=survey.value - terrain.filtered)

    ties = [one.response.ties if one.response else None for one in observed.flights]
    anchored = bool(model) or any(one is None or len(one) for one in ties)
    sampled = sample(observed, survey, place, map_.placer, map_.spacing, anchored)
    samples = sampled.samples
    if model:
        samples = replace(
            samples, value=samples.value - samples.weights @ model.at(samples.nodes)[:, 0]
        )
    field = collocation.adjust(
        samples, _shallowest(samples), sampled.stated, shortest, run, progress
    )
    on_rows, on_nodes = _evaluated(field, _knots(observed, everywhere, sampled), map_, origin, run)

    if model:
        on_nodes[:, :5] += model.at(nodes)
        on_rows[rows, :5] += model.at(place[rows])
    if terrain:
        start = (
            np.zeros(5) if origin is None else terrain.mesh.at(origin[None])[0] * [0, 0, 0, 0, 1]
        )
        on_nodes[:, :5] += terrain.mesh.at(nodes) - start
        on_rows[rows, 1:5] += (terrain.mesh.at(place[rows]) - start)[:, 1:]
        on_rows[rows, 0] += terrain.plain[rows]

    lines, grids = np.full((2, 5, len(place)), np.nan), np.full((2, 5, *grid.values.shape), np.nan)
    lines[..., rows] = _in_users_units(
        on_rows[rows], survey.lat[rows], survey.lon[rows], survey.height[rows], grid, ellipsoid
    )
    lat, lon = grid.geographic(*nodes.T[:2])
    grids[..., np.isfinite(grid.values)] = _in_users_units(
        on_nodes, lat, lon, base + nodes[:, 2], grid, ellipsoid
    )
    grids[1, 1:] = collocation.without_tile_edges(field, grids[1, 1:])
    zero = None if origin is None else np.degrees(grid.geographic(*origin[:2, None]))[:, 0]
    figures = {
        "height_m": base + nodes[0, 2],
        "spacing_m": grid.step[0],
        "data_spacing_m": map_.spacing,
        "height_anomaly_zero_at_deg": zero,
        **diagnosis.adjustment_figures(observed, sampled, field),
    }
    warnings = diagnosis.adjustment_warnings(figures, anchored)
    return Solved(
        observed=observed,
        grid=grid,
        spacing=map_.spacing,
        on_rows=lines,
        on_grid=grids,
        rows=sampled.rows,
        correction=-(field.samples.slow @ field.slow),
        figures=figures,
        warnings=[*observed.lines.warnings, *notes.texts(), *warnings],
    )
