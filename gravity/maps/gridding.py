"""Grid scattered data with equivalent sources or a biharmonic spline."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import verde
from scipy.spatial import Delaunay, KDTree, QhullError

from gravity.maps.grids import Grid, local_projection, project
from gravity.maps.tiles import Runner, Tile, blended, in_turn, make_tiles
from models.errors import InputError
from models.types import Array

_VALIDATION_POINTS, _MAX_NODES = 900, 4_000_000
_MAX_UNTILED = 3000  # blocks in a single fit; more are split into tiles
# numbers of blocks: in the regional fit, in a tile, and in a tile with its halo
_REGIONAL, _CORE, _WITH_HALO = 1500, 300, 750
_MAX_BLOCKS = 150_000  # beyond this number, the block size grows up to half the data spacing
_DEPTHS = (1.0, 2.5, 6.0)  # source depths, in multiples of the data spacing
_DAMPINGS = {"sources": (1e-5, 1e-3, 1e-1), "spline": (1e-9, 1e-6, 1e-3)}


def data_spacing(x: Array, y: Array) -> float:
    """Estimate the line or station spacing as four times the median distance to the data."""
    points = np.column_stack([x, y])
    try:
        hull = Delaunay(points[:: len(points) // 5000 + 1])
        along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    except (QhullError, ValueError):
        along, across = 1.0, 0.0
    if across < along / 100 or len(points) < 10:
        raise InputError(
            "the points do not cover an area: at least ten non-collinear points are needed"
        )
    positions = np.stack(
        np.meshgrid(*(np.linspace(v.min(), v.max(), 151) for v in (x, y))), axis=-1
    )
    positions = positions[hull.find_simplex(positions) >= 0]
    return float(4 * np.median(KDTree(points).query(positions)[0]))


def grid_axes(low: Array, high: Array, step: float) -> tuple[Array, Array]:
    """Return x and y axes at multiples of `step` that enclose the corners `low` and `high`."""
    ends = np.array([low // step, high // step + 2])
    if np.prod(np.diff(ends, axis=0)) > _MAX_NODES:
        raise InputError(f"a spacing of {step:g} m gives more than {_MAX_NODES} nodes")
    x, y = (step * np.arange(*span) for span in ends.T)
    return x, y


def _block_means(
    table: Array, size: float, max_blocks: int, max_size: float = np.inf
) -> tuple[Array, float]:
    """Average rows of x, y, height and value in blocks, which grow if there are too many."""
    while True:
        block = np.unique(table[:, 0] // size * 1e7 + table[:, 1] // size, return_inverse=True)[1]
        if block.max() < max_blocks or size >= max_size:
            sums = np.column_stack([np.bincount(block, column) for column in table.T])
            return sums / np.bincount(block)[:, None], size
        size = min(size * max(np.sqrt(block.max() / max_blocks), 1.1), max_size)


def _fit(points: Array, method: str, depth: float, damping: float) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries warn of ill conditioning, which is intended
        if method == "spline":
            return verde.Spline(damping=damping).fit(tuple(points.T[:2]), points[:, 3])
        import harmonica

        sources = harmonica.EquivalentSources(damping=damping, depth=depth, parallel=False)
        return sources.fit(tuple(points.T[:3]), points[:, 3])


def _predict(model: Any, x: Array, y: Array, height: Array) -> Array:
    return np.asarray(model.predict((x, y) if isinstance(model, verde.Spline) else (x, y, height)))


def _fit_tile(points: Array, settings: tuple[str, float, float], positions: Array) -> Array:
    return _predict(_fit(points, *settings), *positions.T)[:, None]


@dataclass(frozen=True)
class _Tiled:
    """A regional fit to coarse blocks, plus tile-by-tile fits to its residuals at `points`."""

    regional: Any
    points: Array
    settings: tuple[str, float, float]
    run: Runner

    def predict(self, coordinates: tuple[Array, Array, Array]) -> Array:
        positions = np.column_stack(coordinates)

        def task(tile: Tile, rows: Array) -> tuple[Any, ...]:
            return self.points[tile.data], self.settings, positions[rows]

        tiles = make_tiles(self.points[:, :2], _CORE, _WITH_HALO)
        residual = blended(tiles, positions[:, :2], _fit_tile, task, self.run)[:, 0]
        return np.asarray(_predict(self.regional, *coordinates) + residual)


def _fit_tiled(
    points: Array, size: float, settings: tuple[str, float, float], run: Runner
) -> _Tiled:
    coarse, size = _block_means(points, size, _REGIONAL)
    method, depth, _ = settings
    regional = _fit(coarse, method, max(depth, _DEPTHS[1] * size), _DAMPINGS[method][1])
    residual = points[:, 3] - _predict(regional, *points.T[:3])
    return _Tiled(regional, np.column_stack([points[:, :3], residual]), settings, run)


@dataclass(frozen=True)
class Surface:
    """A field fitted to scattered data.

    Attributes
    ----------
    crs : pyproj.CRS
    data : KDTree
        The projected positions of the data, in m.
    mean : float
        The mean of the data, which was removed before the fit.
    model : object
        The fitted equivalent sources or spline.
    spacing : float
        The line or station spacing, in m.
    validation_rms : float
        The cross-validation error, in the unit of the data.
    """

    crs: pyproj.CRS
    data: KDTree
    mean: float
    model: Any
    spacing: float
    validation_rms: float

    def _at(self, x: Array, y: Array, height: Array, max_distance: float | None) -> Array:
        positions = np.stack([x, y], axis=-1)
        near = (
            self.data.query(positions, distance_upper_bound=max_distance or self.spacing)[0]
            < np.inf
        )
        values = np.full(x.shape, np.nan)
        if near.any():
            values[near] = self.mean + _predict(self.model, x[near], y[near], height[near])
        return values

    def at(self, lat: Array, lon: Array, height: Array) -> Array:
        """Predict at positions in radians and m; NaN farther than `spacing` from the data."""
        return self._at(*project(self.crs, lat, lon), height, None)

    def grid(self, height: float, step: float | None, max_distance: float | None) -> Grid:
        """Predict on a grid at `height`; NaN beyond `max_distance` from the data. All are in m."""
        step = step or float(
            f"{max(self.spacing / 5, np.max(self.data.maxes - self.data.mins) / 1000):.1g}"
        )
        x, y = grid_axes(self.data.mins, self.data.maxes, step)
        east, north = np.meshgrid(x, y)
        return Grid(
            x, y, self._at(east, north, np.full(east.shape, height), max_distance), self.crs
        )


def fit_surface(
    lat: Array,
    lon: Array,
    height: Array,
    values: Array,
    method: str = "sources",
    crs: pyproj.CRS | None = None,
    run: Runner = in_turn,
) -> Surface:
    """Fit a surface to block means, with depth and damping chosen by cross-validation.

    Parameters
    ----------
    lat, lon, height : ndarray, shape (n,)
        In radians and m.
    values : ndarray, shape (n,)
        In any unit, without NaN.
    method : {"sources", "spline"}
        Equivalent sources, or a spline, which ignores the heights.
    crs : pyproj.CRS, optional
        The projection; by default a local one.
    run : callable, optional
        Executes one task for each tile of a large survey.

    Returns
    -------
    Surface

    Raises
    ------
    InputError
        If the points do not cover an area.
    """
    crs = crs or local_projection(lat, lon)
    x, y = project(crs, lat, lon)
    spacing, mean = data_spacing(x, y), float(values.mean())
    table = np.column_stack([x, y, height, values - mean])
    points, block = _block_means(table, spacing / 4, _MAX_BLOCKS, spacing / 2)
    near = np.argsort(np.linalg.norm(points[:, :2] - np.median(points[:, :2], axis=0), axis=1))
    subset = points[near[:_VALIDATION_POINTS]]
    size = max(spacing, float(np.median(KDTree(points[:, :2]).query(points[:, :2], 2)[0][:, 1])))
    fold = (subset[:, 0] // size + 2 * (subset[:, 1] // size)) % 5
    folds = [fold == n for n in range(3) if 0 < np.sum(fold == n) < len(subset) - 2]

    def validation_rms(settings: tuple[float, float]) -> float:
        errors = [
            _predict(_fit(subset[~withheld], method, *settings), *subset[withheld].T[:3])
            - subset[withheld, 3]
            for withheld in folds
        ]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2))) if folds else 0.0

    depths = (
        [size * depth + np.ptp(points[:, 2]) for depth in _DEPTHS] if method == "sources" else [0.0]
    )
    scores = {
        settings: validation_rms(settings)
        for settings in itertools.product(depths, _DAMPINGS[method])
    }
    best = min(scores, key=lambda settings: scores[settings])
    positions = KDTree(np.column_stack([x, y]))
    untiled = len(points) <= _MAX_UNTILED
    model = (
        _fit(points, method, *best) if untiled else _fit_tiled(points, block, (method, *best), run)
    )
    return Surface(crs, positions, mean, model, spacing, scores[best])
