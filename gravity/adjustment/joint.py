"""The stages of the joint adjustment: remove, sample, adjust, predict and restore."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from gravity.adjustment import collocation
from gravity.adjustment.diagnostics import Diagnostics, diagnose
from gravity.adjustment.map_frame import MapFrame
from gravity.adjustment.observations import Observations
from gravity.adjustment.remove_restore import SurveyTerrain, model_mesh, residual_terrain
from gravity.adjustment.samples import Samples
from gravity.adjustment.sampling import SampledSurvey, sample_survey
from gravity.maps.anomalies import normal_magnitude
from gravity.maps.tiles import Runner, in_turn
from gravity.reference.global_model import HarmonicModel
from gravity.reference.mesh import to_north_east
from gravity.survey.lines import Survey
from models.earth import Ellipsoid
from models.types import Array, Progress, no_progress

_MIN_DEPTH = 100.0  # m, of the first layer of the covariance model


@dataclass(frozen=True, kw_only=True)
class JointAdjustment:
    """The adjusted field at a survey's n rows and on its grid.

    Attributes
    ----------
    on_rows, on_grid : ndarray, shape (2, 5, n) and (2, 5, ny, nx)
        The values and the standard deviations of five quantities: the gravity disturbance in
        m/s^2, its upward gradient in 1/s^2, its north and east components in m/s^2, and the height
        anomaly in m. They are NaN off the lines and at masked nodes.
    origin : ndarray, shape (2,), or None
        The latitude and longitude in radians at which the height anomaly is set to zero. It is
        None if a global model makes the height anomaly absolute.
    has_datum : bool
        Whether a tie or a global model fixes the level of the field.
    diagnostics : Diagnostics
    """

    on_rows: Array
    on_grid: Array
    origin: Array | None
    has_datum: bool
    diagnostics: Diagnostics


def _sample_steps(samples: Samples) -> tuple[Array, Array]:
    """Return the distances between consecutive samples of a segment, and the flight of each."""
    within = np.diff(samples.segment) == 0
    steps = np.linalg.norm(np.diff(samples.position, axis=0), axis=1)
    return steps[within], samples.flight[1:][within]


def _first_layer_depth(samples: Samples) -> float:
    """Return the typical distance between neighbouring samples, which limits the resolution."""
    steps, position = _sample_steps(samples)[0], samples.position
    if len(steps) < len(samples) / 2:  # mostly stations
        steps = KDTree(position).query(position[:: len(samples) // 5000 + 1], 2)[0][:, 1]
    return max(float(np.quantile(steps, 0.25)), _MIN_DEPTH)


def _knots(survey: Survey, sampled: SampledSurvey) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each segment's rows, their along-track distances, and the subset to predict at."""
    steps, flight = _sample_steps(sampled.samples)
    typical = {sampled.flights[i]: np.median(steps[flight == i]) for i in np.unique(flight)}
    for rows in survey.continuous_segments():
        along = survey.along[rows] + 1e-6 * np.arange(len(rows))  # strictly increasing
        if step := typical.get(survey.flight[rows[0]]):
            regular = np.linspace(along[0], along[-1], int(np.ptp(along) / step) + 4)
            yield rows, along, np.unique(np.searchsorted(along, regular).clip(max=len(rows) - 1))
        else:
            yield rows, along, np.arange(len(rows))


def _predict(
    solution: collocation.Solution,
    knots: list[tuple[Array, Array, Array]],
    frame: MapFrame,
    origin: Array | None,
    run: Runner,
) -> tuple[Array, Array]:
    """Return the (m, 10) functionals and their standard deviations at the rows and the nodes."""
    targets = [frame.nodes, *(frame.positions[rows[subset]] for rows, _, subset in knots)]
    predicted = collocation.evaluate(solution, np.vstack(targets), origin, run)
    predicted[:, 5:] = np.sqrt(np.maximum(predicted[:, 5:], 0.0))
    on_nodes, *parts = np.split(predicted, np.cumsum(list(map(len, targets)))[:-1])
    on_rows = np.full((len(frame.positions), 10), np.nan)
    for (rows, along, subset), part in zip(knots, parts, strict=True):
        on_rows[rows] = part if len(part) == len(rows) else CubicSpline(along[subset], part)(along)
    return on_rows, on_nodes


def _to_geodetic(
    predicted: Array, lat: Array, lon: Array, height: Array, frame: MapFrame, ellipsoid: Ellipsoid
) -> Array:
    """Rotate (m, 10) predictions to north and east, and apply Bruns's formula. Return (2, 5, m)."""
    (down, gradient, x, y, potential), sd = predicted.T[:5], predicted.T[5:]
    north, normal_gravity = frame.grid.north(lat, lon), normal_magnitude(ellipsoid, lat, height)
    horizontal_sd = np.sqrt(np.sum(sd[2:4] ** 2 * np.array([north, north[::-1]]) ** 2, axis=1))
    return np.array(
        [
            [down, gradient, *to_north_east(north, x, y), potential / normal_gravity],
            [sd[0], sd[1], *horizontal_sd, sd[4] / normal_gravity],
        ]
    )


def adjust_survey(
    observations: Observations,
    frame: MapFrame,
    model: HarmonicModel | None = None,
    terrain: SurveyTerrain | None = None,
    run: Runner = in_turn,
    progress: Progress = no_progress,
) -> JointAdjustment:
    """Estimate one gravity field from all flights, together with their systematic errors.

    Parameters
    ----------
    observations : Observations
        In m/s^2. With a reference field they must be gravity disturbances.
    frame : MapFrame
        The projection and the output grid, from `map_frame`.
    model : HarmonicModel, optional
        A global model to remove and restore.
    terrain : SurveyTerrain, optional
        The terrain effect to remove and restore.
    run : callable, optional
        Executes independent tasks, such as the tiles of a large survey.
    progress : callable, optional

    Returns
    -------
    JointAdjustment
        In SI units.
    """
    survey, ellipsoid = observations.survey, observations.ellipsoid
    positions, nodes, grid = frame.positions, frame.nodes, frame.grid
    all_rows = replace(survey, value=0 * survey.height)  # flagged rows are predicted too
    rows, origin = all_rows.order, None if model else frame.centre
    has_datum = bool(model) or any(f.ties is None or len(f.ties) for f in observations.flights)

    # Remove the reference fields, and sample the residual.
    cutoff = model.shortest_wavelength if model else np.inf
    mesh = (
        model_mesh(model, ellipsoid, frame, np.vstack([nodes, positions[rows]])) if model else None
    )
    topography = residual_terrain(terrain, frame, cutoff, run, progress) if terrain else None
    residual = replace(survey, value=survey.value - topography.filtered) if topography else survey
    sampled = sample_survey(replace(observations, survey=residual), frame, has_datum)
    samples = sampled.samples
    if mesh:
        filtered_model = samples.weights @ mesh.at(samples.nodes)[:, 0]
        samples = replace(samples, value=samples.value - filtered_model)

    # Adjust, and predict the residual field.
    depth = _first_layer_depth(samples)
    solution = collocation.adjust(samples, depth, sampled.stated, cutoff, run, progress)
    at_rows, at_nodes = _predict(solution, list(_knots(all_rows, sampled)), frame, origin, run)

    # Restore the reference fields, unfiltered.
    if mesh:
        at_nodes[:, :5] += mesh.at(nodes)
        at_rows[rows, :5] += mesh.at(positions[rows])
    if topography:
        at_origin = 0.0 if origin is None else topography.mesh.at(origin[None])[0] * [0, 0, 0, 0, 1]
        at_nodes[:, :5] += topography.mesh.at(nodes) - at_origin
        at_rows[rows, 1:5] += (topography.mesh.at(positions[rows]) - at_origin)[:, 1:]
        at_rows[rows, 0] += topography.unfiltered[rows]

    on_rows = np.full((2, 5, len(positions)), np.nan)
    on_rows[..., rows] = _to_geodetic(
        at_rows[rows], survey.lat[rows], survey.lon[rows], survey.height[rows], frame, ellipsoid
    )
    on_grid = np.full((2, 5, *grid.values.shape), np.nan)
    on_grid[..., np.isfinite(grid.values)] = _to_geodetic(
        at_nodes, *grid.geographic(*nodes.T[:2]), frame.base + nodes[:, 2], frame, ellipsoid
    )
    on_grid[1, 1:] = collocation.smooth_tile_edges(solution, on_grid[1, 1:])
    return JointAdjustment(
        on_rows=on_rows,
        on_grid=on_grid,
        origin=None if origin is None else np.ravel(grid.geographic(*origin[:2, None])),
        has_datum=has_datum,
        diagnostics=diagnose(sampled, solution),
    )
