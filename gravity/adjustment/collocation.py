"""The stages of an adjustment, over as many tiles as it needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from gravity.adjustment import evidence
from gravity.adjustment.bumps import screen
from gravity.adjustment.layers import QUANTITIES, Layers
from gravity.adjustment.prediction import predict, resolution, spread_from
from gravity.adjustment.samples import NOISES, Samples
from gravity.adjustment.variance_fit import Sizes, fit_sizes, inverse, layer_depths, without_empty
from gravity.maps.tiles import Runner, Tile, blended, in_turn, make_tiles, partition
from models.types import Array, Progress, no_progress

Found = TypeVar("Found")

WHOLE = 2200  # samples that are solved at once

_TRIAL, _MOST_TRIALS = 650, 6  # samples in a set that variances are fitted to, and sets
_SCREEN, _CORE, _AROUND = 800, 330, 850  # samples in a tile: for screening, its box, with its halo
_OVERVIEW = 1200  # block means that carry the long waves of a tiled survey
_NOISE_PRIOR = 10.0  # degrees of freedom behind a flight's noise, before its residuals are seen
_ROUGHNESS = (0.2, 30.0)  # limits of a tile's short waves, over those that were fitted
_CHANCE = 1.6  # by so much that ratio varies in an even field
_EVERY = 7  # of a tile's targets, at which the smooth variances are worked out
_BATCH = 40_000  # places in a task


def _cells(places: Array, most: int) -> tuple[Array, float]:
    """Return each place's cell among at most so many, and their size."""
    size = max(float(np.ptp(places[:, :2], axis=0).max()), 1.0) / most
    while True:
        cell = np.unique(places[:, 0] // size * 1e7 + places[:, 1] // size, return_inverse=True)[1]
        if cell.max() < most:
            return cell, size
        size *= max(np.sqrt((cell.max() + 1) / most), 1.05)


def _spread_out(samples: Samples, most: int) -> Array:
    """Return at most so many rows from all over the survey."""
    order = np.random.default_rng(0).permutation(len(samples))
    return np.sort(order[np.unique(_cells(samples.place, most)[0][order], return_index=True)[1]])


def _trials(samples: Samples) -> list[Array]:
    """Return sets of rows: patches that hold every source, and for a wide survey a thin sample."""
    places, source = samples.place[:, :2], samples.source[samples.flight]
    if len(samples) <= 3 * _TRIAL:
        return partition(places, 3 * _TRIAL // 2)
    tiles = partition(places, _TRIAL)
    held = np.array([np.bincount(source[tile], minlength=source.max() + 1) for tile in tiles])
    chosen = dict.fromkeys([*(np.array([1, 3, 5]) * len(tiles) // 6), *held.argmax(axis=0)])
    return [*(tiles[i] for i in list(chosen)[:_MOST_TRIALS]), _spread_out(samples, _TRIAL)]


@dataclass(frozen=True, kw_only=True)
class Field:
    """An adjusted field. `samples` have their fitted errors, and are free of the slow ones.

    `slow` are those in units of their prior sigmas, with their `covariance`. `noise` is the factor
    on each flight's sigma that its residuals asked for, and `roughness` that of the fitted data.
    `left_out` is each sample's misfit, and its sigma, when the others predict its line.
    `lone` are the masses that `screen` found.
    """

    samples: Samples
    layers: Layers
    slow: Array
    covariance: Array
    noise: Array
    roughness: float
    left_out: Array
    lone: Array

    def local_layers(self, rough: Array, places: Array) -> Layers:
        """Return the layers of a tile, whose short waves are as strong as its own `rough` data."""
        size = np.ptp(places[:, :2], axis=0).max()
        near = np.abs(self.layers.masses[:, :2] - places[:, :2].mean(axis=0)).max(axis=1) <= size
        layers = replace(self.layers, masses=self.layers.masses[near])
        if len(self.samples) <= WHOLE or np.isfinite(rough).sum() < 50 or not self.roughness > 0:
            return layers
        ratio = np.nanmean(rough) / self.roughness
        factor = np.clip(ratio / np.clip(ratio, 1 / _CHANCE, _CHANCE), *_ROUGHNESS)
        short = layers.depths < size
        return replace(layers, variances=layers.variances * np.where(short, factor, 1.0))

    def resolution(self) -> tuple[float, float]:
        places = self.samples.place[:, :2]
        middle = places[np.argmin(np.linalg.norm(places - np.median(places, axis=0), axis=1))]
        rows = np.sort(KDTree(places).query(middle, [*range(1, min(len(places), 1500) + 1)])[1])
        return resolution(self.samples.take(rows)[0], self.layers)


def _each_tile(
    field: Field, work: Callable[..., Found], run: Runner
) -> list[tuple[Array, Array, Found]]:
    """Return the rows, the slow errors and the result of `work` for tiles that do not overlap."""
    samples, rough = field.samples, field.samples.roughness()
    tiles = partition(samples.place[:, :2], WHOLE if len(samples) <= WHOLE else _SCREEN)
    parts = [samples.take(tile) for tile in tiles]
    layers = [field.local_layers(rough[tile], samples.place[tile]) for tile in tiles]
    found = dict(run(work, {i: (part[0], layers[i]) for i, part in enumerate(parts)}))
    return [(tile, parts[i][1], found[i]) for i, tile in enumerate(tiles)]


def _weighed(field: Field, run: Runner) -> Field:
    """Return the field with the slow errors and all else that its tiles tell."""
    samples, alone = field.samples, len(field.samples) <= WHOLE
    tiles = _each_tile(field, partial(evidence.weigh, alone=alone), run)
    normal, right = np.eye(samples.slow.shape[1]), np.zeros(samples.slow.shape[1])
    noise, left_out = np.full((2, len(samples.noise)), _NOISE_PRIOR), np.zeros((2, len(samples)))
    for rows, columns, found in tiles:
        normal[np.ix_(columns, columns)] += found.normal
        right[columns] += found.right
        noise[:, np.unique(samples.flight[rows])] += found.noise
        left_out[:, rows] = found.left_out, found.left_out_sd
    if not alone:  # only the whole survey can hold level and slope against the field's prior
        thin, columns = samples.take(_spread_out(samples, _OVERVIEW))
        whole = evidence.weigh(thin, field.layers, alone=True)
        normal[np.ix_(columns, columns)] += whole.normal
        right[columns] += whole.right
    covariance = inverse(normal)[0] if len(normal) else normal
    factor = np.sqrt(np.maximum(noise[0], _NOISE_PRIOR / 2) / noise[1])
    return replace(
        field, slow=covariance @ right, covariance=covariance, noise=factor, left_out=left_out
    )


def adjust(
    samples: Samples,
    shallowest: float,
    stated: Array,
    modelled: float = np.inf,
    run: Runner = in_turn,
    progress: Progress = no_progress,
) -> Field:
    """Estimate one field together with the slow errors of the samples.

    Parameters
    ----------
    samples : Samples
    shallowest : float
        The depth in m of the first layer.
    stated : ndarray, shape (sources,)
        Whether a source states its errors.
    modelled : float
        The shortest wavelength in m that a global model has taken out.
    run : callable
        Runs the tiles' tasks.
    progress : callable

    Returns
    -------
    Field

    References
    ----------
    Moritz (1980), *Advanced Physical Geodesy*.
    """
    trials, depths, empty = _trials(samples), layer_depths(shallowest), np.empty(0)

    def fitted(start: Sizes | None) -> tuple[Sizes, Field]:
        sizes = fit_sizes(
            [samples.take(rows)[0] for rows in trials], depths, stated, modelled, start
        )
        rough = np.where(samples.outlier > 0, np.nan, samples.roughness())[
            np.concatenate(trials[:-1] or trials)
        ]
        roughness = float(np.nanmean(rough)) if np.isfinite(rough).any() else np.nan
        return sizes, Field(
            samples=sizes.applied_to(samples),
            layers=without_empty(sizes.layers),
            slow=empty,
            covariance=empty,
            noise=empty,
            roughness=roughness,
            left_out=empty,
            lone=empty,
        )

    progress("Adjusting", 0.0)
    sizes, field = fitted(None)
    for share in (0.3, 0.5):  # outliers inflate the first fit, behind which smaller ones hide
        outlier = np.zeros(len(samples))
        tiles = _each_tile(field, partial(screen, step=shallowest), run)
        for rows, _, found in tiles:
            outlier[rows] = found[0]
        lone = np.vstack([found[1] for _, _, found in tiles])
        progress("Adjusting", share)
        if not (outlier.any() or samples.outlier.any()):
            break
        samples = replace(samples, outlier=outlier)
        sizes, field = fitted(sizes)
    buried = lone[lone[:, 2] < -shallowest / 2, :4]  # the others may lie above the grid
    field = replace(field, layers=replace(field.layers, masses=buried), lone=lone)
    noise = _weighed(field, run).noise
    progress("Adjusting", 0.75)
    scaled = replace(field.samples, noise=field.samples.noise * noise[:, None, None] ** 2)
    field = _weighed(replace(field, samples=scaled), run)
    progress("Adjusting", 1.0)
    return replace(
        field, noise=noise, samples=replace(scaled, value=scaled.value - scaled.slow @ field.slow)
    )


def _overview(field: Field) -> tuple[Samples, Layers, float]:
    """Return block means as samples, the layers that they resolve, and the blocks' size."""
    samples, layers = field.samples, field.layers
    cell, size = _cells(samples.place, _OVERVIEW)
    weight = 1 / (1 + samples.outlier**2)
    means = csr_array((weight / np.bincount(cell, weight)[cell], (cell, np.arange(len(cell)))))
    count, deep = means.shape[0], layers.depths >= size
    noise = np.zeros((1, NOISES, 1))
    short = layers.variances * (layers.depths / size).clip(max=1.0) ** 2 / 4
    noise[0, 0, 0] = short[~deep].sum() + samples.noise[:, :, 0].sum(axis=1).mean() / 4
    place, zeros = means @ samples.place, np.zeros(count, int)
    blocks = replace(
        samples,
        value=means @ samples.value,
        place=place,
        nodes=place,
        weights=csr_array(eye_array(count)),
        stretch=np.arange(count),
        index=zeros,
        line=zeros,
        flight=zeros,
        scale=np.ones(count),
        outlier=np.zeros(count),
        noise=noise,
        slow=csr_array(means @ samples.slow),
    )
    return blocks, layers.only(deep), size


def _in_batches(
    samples: Samples, layers: Layers, targets: Array, origin: Array | None, run: Runner
) -> Array:
    """Return the (m, 5) quantities without their variances."""
    starts = range(0, len(targets), _BATCH)
    tasks = {i: (samples, layers, None, targets[i : i + _BATCH], np.inf, origin) for i in starts}
    found = dict(run(predict, tasks))
    return np.concatenate([found[start][:, : len(QUANTITIES)] for start in starts])


def without_tile_edges(field: Field, sd: Array) -> Array:
    """Smooth (k, ny, nx) sigmas of all but the disturbance, which rise towards each tile's edge."""
    if len(field.samples) <= WHOLE:
        return sd
    known = np.isfinite(sd)
    cells = np.sqrt(known[0].sum() * _CORE / len(field.samples)) / 2
    total, weight = (
        gaussian_filter(v, (0, cells, cells)) for v in (np.nan_to_num(sd), known * 1.0)
    )
    return np.divide(total, weight, out=np.full(sd.shape, np.nan), where=known)


def evaluate(field: Field, targets: Array, origin: Array | None, run: Runner = in_turn) -> Array:
    """Return the (m, 10) `QUANTITIES` at (m, 3) places, and then their variances.

    With an `origin`, the potential counts from its value there.

    A tile is too small for the long waves, on which the potential and the horizontal components
    depend. So those come from block means of the whole survey, and the tiles add the rest.
    """
    samples, count = field.samples, len(QUANTITIES)
    if len(samples) <= WHOLE:
        return predict(samples, field.layers, field.covariance, targets, origin=origin)
    blocks, deep, size = _overview(field)
    smooth = _in_batches(blocks, deep, np.vstack([targets, samples.nodes]), origin, run)
    rough = samples.roughness()
    samples = replace(samples, value=samples.value - samples.weights @ smooth[len(targets) :, 0])

    def task(tile: Tile, rows: Array) -> tuple[object, ...]:
        part, columns = samples.take(tile.data)
        layers = field.local_layers(rough[tile.data], part.place)
        return (
            part,
            layers,
            field.covariance[np.ix_(columns, columns)],
            targets[rows],
            2 * size,
            None,
            _EVERY,
        )

    found = blended(
        make_tiles(samples.place[:, :2], _CORE, _AROUND), targets[:, :2], predict, task, run
    )
    found[:, :count] += smooth[: len(targets)]
    cell = _cells(targets, 4 * _OVERVIEW)[0]
    probes = (
        np.column_stack([np.bincount(cell, axis) for axis in targets.T])
        / np.bincount(cell)[:, None]
    )
    far = predict(blocks, deep, field.covariance, probes, origin=origin)[:, count + 2 :]
    found[:, count + 2 :] += spread_from(probes, far, targets)
    return found
