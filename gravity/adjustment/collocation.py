"""Least-squares collocation with parameters, split into tiles for large surveys."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from gravity.adjustment import normal_equations
from gravity.adjustment.covariance import FUNCTIONALS, LayeredCovariance
from gravity.adjustment.outliers import detect_outliers
from gravity.adjustment.prediction import interpolate_scattered, predict, resolution
from gravity.adjustment.samples import NOISE_COMPONENTS, Samples
from gravity.adjustment.variance_components import (
    VarianceComponents,
    estimate_components,
    inverse,
    layer_depths,
    without_negligible_layers,
)
from gravity.maps.tiles import Runner, Tile, blended, in_turn, make_tiles, partition
from models.types import Array, Progress, no_progress
from models.units import MGAL

Result = TypeVar("Result")

MAX_UNTILED = 2200  # the largest number of samples that is solved as one system

# samples per subset, and subsets, for variance component estimation
_SUBSET, _MAX_SUBSETS = 650, 6
# samples per tile: for outlier detection, for prediction, and including the halo
_SNOOPING_TILE, _CORE, _WITH_HALO = 800, 330, 850
_REGIONAL = 1200  # block means that represent the long wavelengths of a tiled survey
_NOISE_PRIOR = 10.0  # degrees of freedom of the prior on a flight's noise variance
# bounds on the factor that scales a tile's short-wavelength variance
_ROUGHNESS = (0.2, 30.0)
_ROUGHNESS_SCATTER = 1.6  # the random variation of that factor in a stationary field
_VARIANCE_STRIDE = 7  # the smooth variances are computed at one in so many of a tile's targets
_BATCH = 40_000  # targets per task


def _cells(positions: Array, max_count: int) -> tuple[Array, float]:
    """Assign the positions to at most `max_count` square cells. Return the cells and their size."""
    size = max(float(np.ptp(positions[:, :2], axis=0).max()), 1.0) / max_count
    while True:
        cell = np.unique(
            positions[:, 0] // size * 1e7 + positions[:, 1] // size, return_inverse=True
        )[1]
        if cell.max() < max_count:
            return cell, size
        size *= max(np.sqrt((cell.max() + 1) / max_count), 1.05)


def _sparse_subset(samples: Samples, max_count: int) -> Array:
    """Return the indices of at most `max_count` samples, spread evenly over the survey."""
    order = np.random.default_rng(0).permutation(len(samples))
    return np.sort(
        order[np.unique(_cells(samples.position, max_count)[0][order], return_index=True)[1]]
    )


def _subsets(samples: Samples) -> list[Array]:
    """Return patches that include every group and, for a large survey, a sparse overall subset."""
    positions, group = samples.position[:, :2], samples.group[samples.flight]
    if len(samples) <= 3 * _SUBSET:
        return partition(positions, 3 * _SUBSET // 2)
    tiles = partition(positions, _SUBSET)
    counts = np.array([np.bincount(group[tile], minlength=group.max() + 1) for tile in tiles])
    chosen = dict.fromkeys([*(np.array([1, 3, 5]) * len(tiles) // 6), *counts.argmax(axis=0)])
    return [*(tiles[i] for i in list(chosen)[:_MAX_SUBSETS]), _sparse_subset(samples, _SUBSET)]


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The solution of an adjustment with n samples and p parameters.

    Attributes
    ----------
    samples : Samples
        With the estimated error variances, and with the systematic errors subtracted.
    layers : LayeredCovariance
        The estimated covariance model of the signal.
    parameters, covariance : ndarray, shape (p,) and (p, p)
        The systematic errors in units of their prior standard deviations, and their covariance.
    noise : ndarray, shape (flights,)
        The a posteriori factor on the standard deviation of each flight's noise.
    roughness : float
        The mean of `Samples.roughness` over the data to which the variances were fitted.
    cross_validated : ndarray, shape (2, n)
        Each sample's residual when its line is left out, and its standard deviation, in m/s^2.
    isolated : ndarray, shape (k, 5)
        The point masses that `detect_outliers` accepted as isolated anomalies.
    """

    samples: Samples
    layers: LayeredCovariance
    parameters: Array
    covariance: Array
    noise: Array
    roughness: float
    cross_validated: Array
    isolated: Array

    def local_layers(self, squares: Array, positions: Array) -> LayeredCovariance:
        """Return a tile's covariance model, with its short wavelengths scaled to the local data."""
        size = np.ptp(positions[:, :2], axis=0).max()
        near = np.abs(self.layers.masses[:, :2] - positions[:, :2].mean(axis=0)).max(axis=1) <= size
        layers = replace(self.layers, masses=self.layers.masses[near])
        if (
            len(self.samples) <= MAX_UNTILED
            or np.isfinite(squares).sum() < 50
            or not self.roughness > 0
        ):
            return layers
        ratio = np.nanmean(squares) / self.roughness
        factor = np.clip(
            ratio / np.clip(ratio, 1 / _ROUGHNESS_SCATTER, _ROUGHNESS_SCATTER), *_ROUGHNESS
        )
        short = layers.depths < size
        return replace(layers, variances=layers.variances * np.where(short, factor, 1.0))

    def resolution(self) -> tuple[float, float]:
        """Return the best and the worst half-amplitude wavelength at the survey's centre, in m."""
        positions = self.samples.position[:, :2]
        centre = positions[
            np.argmin(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
        ]
        rows = np.sort(
            KDTree(positions).query(centre, [*range(1, min(len(positions), 1500) + 1)])[1]
        )
        return resolution(self.samples.take(rows)[0], self.layers)


def _each_tile(
    solution: Solution, work: Callable[..., Result], run: Runner
) -> list[tuple[Array, Array, Result]]:
    """Apply `work` to disjoint tiles. Return the rows, parameter indices and result of each."""
    samples, squares = solution.samples, solution.samples.roughness()
    tiles = partition(
        samples.position[:, :2], MAX_UNTILED if len(samples) <= MAX_UNTILED else _SNOOPING_TILE
    )
    parts = [samples.take(tile) for tile in tiles]
    layers = [solution.local_layers(squares[tile], samples.position[tile]) for tile in tiles]
    results = dict(run(work, {i: (part[0], layers[i]) for i, part in enumerate(parts)}))
    return [(tile, parts[i][1], results[i]) for i, tile in enumerate(tiles)]


def _estimate_parameters(solution: Solution, run: Runner) -> Solution:
    """Accumulate and solve the tiles' normal equations, and collect their residual statistics."""
    samples, alone = solution.samples, len(solution.samples) <= MAX_UNTILED
    tiles = _each_tile(solution, partial(normal_equations.tile_equations, alone=alone), run)
    normal, right = np.eye(samples.design.shape[1]), np.zeros(samples.design.shape[1])
    noise = np.full((2, len(samples.noise)), _NOISE_PRIOR)
    cross_validated = np.zeros((2, len(samples)))
    for rows, columns, equations in tiles:
        normal[np.ix_(columns, columns)] += equations.normal
        right[columns] += equations.right
        noise[:, np.unique(samples.flight[rows])] += equations.noise
        cross_validated[:, rows] = equations.cross_validated, equations.cross_validated_sd
    if not alone:  # the tiles leave offset and tilt free, so a regional subset constrains them
        subset, columns = samples.take(_sparse_subset(samples, _REGIONAL))
        regional = normal_equations.tile_equations(subset, solution.layers, alone=True)
        normal[np.ix_(columns, columns)] += regional.normal
        right[columns] += regional.right
    covariance = inverse(normal)[0] if len(normal) else normal
    factor = np.sqrt(np.maximum(noise[0], _NOISE_PRIOR / 2) / noise[1])
    return replace(
        solution,
        parameters=covariance @ right,
        covariance=covariance,
        noise=factor,
        cross_validated=cross_validated,
    )


def adjust(
    samples: Samples,
    shallowest: float,
    stated: Array,
    model_resolution: float = np.inf,
    run: Runner = in_turn,
    progress: Progress = no_progress,
) -> Solution:
    """Estimate the covariance model, the outliers and the systematic errors of the samples.

    Parameters
    ----------
    samples : Samples
    shallowest : float
        The depth of the first layer, in m.
    stated : ndarray of bool, shape (groups,)
        Whether a group states its noise spectrum.
    model_resolution : float
        The shortest wavelength in m that was removed with a global model.
    run : callable
        Executes one task for each tile.
    progress : callable

    Returns
    -------
    Solution

    References
    ----------
    Moritz (1980), *Advanced Physical Geodesy*.
    """
    subsets, depths, empty = _subsets(samples), layer_depths(shallowest), np.empty(0)

    def estimate_variances(start: VarianceComponents | None) -> tuple[VarianceComponents, Solution]:
        components = estimate_components(
            [samples.take(rows)[0] for rows in subsets], depths, stated, model_resolution, start
        )
        squares = np.where(samples.outlier_sd > 0, np.nan, samples.roughness())[
            np.concatenate(subsets[:-1] or subsets)
        ]
        roughness = float(np.nanmean(squares)) if np.isfinite(squares).any() else np.nan
        return components, Solution(
            samples=components.applied_to(samples),
            layers=without_negligible_layers(components.layers),
            parameters=empty,
            covariance=empty,
            noise=empty,
            roughness=roughness,
            cross_validated=empty,
            isolated=empty,
        )

    progress("Adjusting", 0.0)
    components, solution = estimate_variances(None)
    for fraction in (0.3, 0.5):  # two passes, because large outliers mask smaller ones
        outlier_sd = np.zeros(len(samples))
        tiles = _each_tile(solution, partial(detect_outliers, step=shallowest), run)
        for rows, _, result in tiles:
            outlier_sd[rows] = result[0]
        isolated = np.vstack([result[1] for _, _, result in tiles])
        progress("Adjusting", fraction)
        if not (outlier_sd.any() or samples.outlier_sd.any()):
            break
        samples = replace(samples, outlier_sd=outlier_sd)
        components, solution = estimate_variances(components)
    buried = isolated[isolated[:, 2] < -shallowest / 2, :4]  # the others may lie above the grid
    solution = replace(solution, layers=replace(solution.layers, masses=buried), isolated=isolated)
    noise = _estimate_parameters(solution, run).noise
    progress("Adjusting", 0.75)
    scaled = replace(solution.samples, noise=solution.samples.noise * noise[:, None, None] ** 2)
    solution = _estimate_parameters(replace(solution, samples=scaled), run)
    progress("Adjusting", 1.0)
    return replace(
        solution,
        noise=noise,
        samples=replace(scaled, value=scaled.value - scaled.design @ solution.parameters),
    )


def _regional_blocks(solution: Solution) -> tuple[Samples, LayeredCovariance, float]:
    """Return block means as samples, the layers that they resolve, and the block size in m."""
    samples, layers = solution.samples, solution.layers
    cell, size = _cells(samples.position, _REGIONAL)
    weight = 1 / (1 + (samples.outlier_sd / MGAL) ** 2)
    means = csr_array((weight / np.bincount(cell, weight)[cell], (cell, np.arange(len(cell)))))
    count, deep = means.shape[0], layers.depths >= size
    noise = np.zeros((1, NOISE_COMPONENTS, 1))
    short = layers.variances * (layers.depths / size).clip(max=1.0) ** 2 / 4
    noise[0, 0, 0] = short[~deep].sum() + samples.noise[:, :, 0].sum(axis=1).mean() / 4
    position, zeros = means @ samples.position, np.zeros(count, int)
    blocks = replace(
        samples,
        value=means @ samples.value,
        position=position,
        nodes=position,
        weights=csr_array(eye_array(count)),
        segment=np.arange(count),
        index=zeros,
        line=zeros,
        flight=zeros,
        scale=np.ones(count),
        outlier_sd=np.zeros(count),
        noise=noise,
        design=csr_array(means @ samples.design),
    )
    return blocks, layers.only(deep), size


def _in_batches(
    samples: Samples, layers: LayeredCovariance, targets: Array, origin: Array | None, run: Runner
) -> Array:
    """Predict the (m, 5) functionals without their variances."""
    starts = range(0, len(targets), _BATCH)
    tasks = {i: (samples, layers, None, targets[i : i + _BATCH], np.inf, origin) for i in starts}
    results = dict(run(predict, tasks))
    return np.concatenate([results[start][:, : len(FUNCTIONALS)] for start in starts])


def smooth_tile_edges(solution: Solution, sd: Array) -> Array:
    """Smooth (k, ny, nx) standard deviations, which otherwise rise towards each tile's edge."""
    if len(solution.samples) <= MAX_UNTILED:
        return sd
    valid = np.isfinite(sd)
    cells = np.sqrt(valid[0].sum() * _CORE / len(solution.samples)) / 2
    total, weight = (
        gaussian_filter(v, (0, cells, cells)) for v in (np.nan_to_num(sd), valid * 1.0)
    )
    return np.divide(total, weight, out=np.full(sd.shape, np.nan), where=valid)


def evaluate(
    solution: Solution, targets: Array, origin: Array | None, run: Runner = in_turn
) -> Array:
    """Predict the field and its error variances.

    A tile is too small to resolve the long wavelengths, on which the potential and the horizontal
    components depend. These are predicted from block means of the whole survey, and the tiles add
    the residual field.

    Parameters
    ----------
    solution : Solution
    targets : ndarray, shape (m, 3)
        Positions in m.
    origin : ndarray, shape (3,), or None
        The position at which the potential is zero. With None it is absolute.
    run : callable
        Executes one task for each tile.

    Returns
    -------
    ndarray, shape (m, 10)
        The five `FUNCTIONALS` in SI units, followed by their error variances.
    """
    samples, count = solution.samples, len(FUNCTIONALS)
    if len(samples) <= MAX_UNTILED:
        return predict(samples, solution.layers, solution.covariance, targets, origin=origin)
    blocks, deep, size = _regional_blocks(solution)
    regional = _in_batches(blocks, deep, np.vstack([targets, samples.nodes]), origin, run)
    squares = samples.roughness()
    samples = replace(samples, value=samples.value - samples.weights @ regional[len(targets) :, 0])

    def task(tile: Tile, rows: Array) -> tuple[object, ...]:
        part, columns = samples.take(tile.data)
        layers = solution.local_layers(squares[tile.data], part.position)
        return (
            part,
            layers,
            solution.covariance[np.ix_(columns, columns)],
            targets[rows],
            2 * size,
            None,
            _VARIANCE_STRIDE,
        )

    result = blended(
        make_tiles(samples.position[:, :2], _CORE, _WITH_HALO), targets[:, :2], predict, task, run
    )
    result[:, :count] += regional[: len(targets)]
    cell = _cells(targets, 4 * _REGIONAL)[0]
    probes = (
        np.column_stack([np.bincount(cell, axis) for axis in targets.T])
        / np.bincount(cell)[:, None]
    )
    regional_variance = predict(blocks, deep, solution.covariance, probes, origin=origin)[
        :, count + 2 :
    ]
    result[:, count + 2 :] += interpolate_scattered(probes, regional_variance, targets)
    return result
