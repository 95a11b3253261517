"""A surface through scattered values: equivalent sources or a spline, tuned by cross-validation."""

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

_TRIAL_POINTS, _MOST_NODES = 900, 4_000_000
_AT_ONCE = 3000  # blocks in one fit; more are split into tiles
_OVERVIEW, _CORE, _AROUND = 1500, 300, 750  # blocks: for the long waves, in a tile, with its halo
_MANY = 150_000  # blocks, beyond which they grow to half the spacing of the data
_DEPTHS = (1.0, 2.5, 6.0)  # times the spacing of the data
_DAMPINGS = {"sources": (1e-5, 1e-3, 1e-1), "spline": (1e-9, 1e-6, 1e-3)}


def data_spacing(x: Array, y: Array) -> float:
    """Return the distance between lines or stations: four times that of a typical place to them."""
    points = np.column_stack([x, y])
    try:
        hull = Delaunay(points[:: len(points) // 5000 + 1])
        along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    except (QhullError, ValueError):
        along, across = 1.0, 0.0
    if across < along / 100 or len(points) < 10:
        raise InputError("the points do not cover an area: ten or more are needed, off one line")
    places = np.stack(np.meshgrid(*(np.linspace(v.min(), v.max(), 151) for v in (x, y))), axis=-1)
    places = places[hull.find_simplex(places) >= 0]
    return float(4 * np.median(KDTree(points).query(places)[0]))


def grid_axes(low: Array, high: Array, step: float) -> tuple[Array, Array]:
    """Return x and y in whole steps, from below `low` to beyond `high`."""
    ends = np.array([low // step, high // step + 2])
    if np.prod(np.diff(ends, axis=0)) > _MOST_NODES:
        raise InputError(f"a spacing of {step:g} m gives more than {_MOST_NODES} nodes")
    x, y = (step * np.arange(*span) for span in ends.T)
    return x, y


def _block_means(
    table: Array, size: float, most: int, largest: float = np.inf
) -> tuple[Array, float]:
    """Average rows of x, y, height and value in blocks, larger ones if there are too many."""
    while True:
        block = np.unique(table[:, 0] // size * 1e7 + table[:, 1] // size, return_inverse=True)[1]
        if block.max() < most or size >= largest:
            sums = np.column_stack([np.bincount(block, one) for one in table.T])
            return sums / np.bincount(block)[:, None], size
        size = min(size * max(np.sqrt(block.max() / most), 1.1), largest)


def _fitted(points: Array, method: str, depth: float, damping: float) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries warn of ill conditioning, which is intended
        if method == "spline":
            return verde.Spline(damping=damping).fit(tuple(points.T[:2]), points[:, 3])
        import harmonica

        sources = harmonica.EquivalentSources(damping=damping, depth=depth, parallel=False)
        return sources.fit(tuple(points.T[:3]), points[:, 3])


def _predict(model: Any, x: Array, y: Array, height: Array) -> Array:
    return np.asarray(model.predict((x, y) if isinstance(model, verde.Spline) else (x, y, height)))


def _in_tile(points: Array, choice: tuple[str, float, float], places: Array) -> Array:
    return _predict(_fitted(points, *choice), *places.T)[:, None]


@dataclass(frozen=True)
class _Tiled:
    """A fit to coarse blocks for the long waves, and by tiles to the `points` that it leaves."""

    overview: Any
    points: Array
    choice: tuple[str, float, float]
    run: Runner

    def predict(self, coordinates: tuple[Array, Array, Array]) -> Array:
        places = np.column_stack(coordinates)

        def task(tile: Tile, rows: Array) -> tuple[Any, ...]:
            return self.points[tile.data], self.choice, places[rows]

        tiles = make_tiles(self.points[:, :2], _CORE, _AROUND)
        rest = blended(tiles, places[:, :2], _in_tile, task, self.run)[:, 0]
        return np.asarray(_predict(self.overview, *coordinates) + rest)


def _tiled(points: Array, size: float, choice: tuple[str, float, float], run: Runner) -> _Tiled:
    coarse, size = _block_means(points, size, _OVERVIEW)
    method, depth, _ = choice
    overview = _fitted(coarse, method, max(depth, _DEPTHS[1] * size), _DAMPINGS[method][1])
    rest = points[:, 3] - _predict(overview, *points.T[:3])
    return _Tiled(overview, np.column_stack([points[:, :3], rest]), choice, run)


@dataclass(frozen=True)
class Surface:
    """`spacing` is the data's. `misfit` is the rms at blocks left out of a trial fit."""

    crs: pyproj.CRS
    data: KDTree
    level: float
    model: Any
    spacing: float
    misfit: float

    def _at(self, x: Array, y: Array, height: Array, reach: float | None) -> Array:
        places = np.stack([x, y], axis=-1)
        near = self.data.query(places, distance_upper_bound=reach or self.spacing)[0] < np.inf
        values = np.full(x.shape, np.nan)
        if near.any():
            values[near] = self.level + _predict(self.model, x[near], y[near], height[near])
        return values

    def at(self, lat: Array, lon: Array, height: Array) -> Array:
        """Return the field, NaN farther from the data than their spacing."""
        return self._at(*project(self.crs, lat, lon), height, None)

    def grid(self, height: float, step: float | None, reach: float | None) -> Grid:
        step = step or float(
            f"{max(self.spacing / 5, np.max(self.data.maxes - self.data.mins) / 1000):.1g}"
        )
        x, y = grid_axes(self.data.mins, self.data.maxes, step)
        east, north = np.meshgrid(x, y)
        return Grid(x, y, self._at(east, north, np.full(east.shape, height), reach), self.crs)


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
        Runs the tasks of the tiles, into which a large survey is split.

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
    spacing, level = data_spacing(x, y), float(values.mean())
    table = np.column_stack([x, y, height, values - level])
    points, block = _block_means(table, spacing / 4, _MANY, spacing / 2)
    near = np.argsort(np.linalg.norm(points[:, :2] - np.median(points[:, :2], axis=0), axis=1))
    trial = points[near[:_TRIAL_POINTS]]
    size = max(spacing, float(np.median(KDTree(points[:, :2]).query(points[:, :2], 2)[0][:, 1])))
    fold = (trial[:, 0] // size + 2 * (trial[:, 1] // size)) % 5
    held = [fold == n for n in range(3) if 0 < np.sum(fold == n) < len(trial) - 2]

    def misfit(choice: tuple[float, float]) -> float:
        errors = [
            _predict(_fitted(trial[~out], method, *choice), *trial[out].T[:3]) - trial[out, 3]
            for out in held
        ]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2))) if held else 0.0

    depths = (
        [size * depth + np.ptp(points[:, 2]) for depth in _DEPTHS] if method == "sources" else [0.0]
    )
    scores = {choice: misfit(choice) for choice in itertools.product(depths, _DAMPINGS[method])}
    best = min(scores, key=lambda choice: scores[choice])
    places = KDTree(np.column_stack([x, y]))
    whole = len(points) <= _AT_ONCE
    model = _fitted(points, method, *best) if whole else _tiled(points, block, (method, *best), run)
    return Surface(crs, places, level, model, spacing, scores[best])
