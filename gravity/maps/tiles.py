"""Split a plane into tiles with overlapping data, whose results blend without a seam."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from models.types import Array

Tasks = Mapping[int, tuple[Any, ...]]
Runner = Callable[[Callable[..., Any], Tasks], Iterator[tuple[int, Any]]]  # yields keys and results

_FAR = 1e9  # m; the outer tiles reach so far


def in_turn(function: Callable[..., Any], tasks: Tasks) -> Iterator[tuple[int, Any]]:
    """The runner without workers."""
    return ((key, function(*arguments)) for key, arguments in tasks.items())


@dataclass(frozen=True)
class Tile:
    """A box from `low` to `high` with the points in its `core`, and the `data` in and around it.

    Its weight falls to nothing over `blend` metres to either side of its edge.
    """

    low: Array
    high: Array
    core: Array
    data: Array
    blend: float

    def weight(self, places: Array) -> Array:
        inside = np.minimum(places - self.low, self.high - places) / self.blend
        return np.asarray(np.prod(0.5 + 0.5 * np.sin(np.pi / 2 * inside.clip(-1, 1)), axis=1))


def _boxes(
    places: Array, rows: Array, low: Array, high: Array, count: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield `count` boxes with equal shares of the `rows`, cut across their longer side."""
    if count == 1:
        yield low, high, np.sort(rows)
        return
    axis = int(np.argmax(np.ptp(places[rows], axis=0)))
    rows, half = rows[np.argsort(places[rows, axis])], len(rows) * (count // 2) // count
    middle, is_cut = places[rows[half - 1 : half + 1], axis].mean(), np.arange(2) == axis
    yield from _boxes(places, rows[:half], low, np.where(is_cut, middle, high), count // 2)
    yield from _boxes(places, rows[half:], np.where(is_cut, middle, low), high, count - count // 2)


def _all_boxes(places: Array, most: int) -> Iterator[tuple[Array, Array, Array]]:
    far = np.full(2, _FAR)
    return _boxes(places, np.arange(len(places)), -far, far, -(-len(places) // most))


def partition(places: Array, most: int) -> list[Array]:
    """Return the rows of (n, 2) places in boxes that hold at `most` so many."""
    return [rows for *_, rows in _all_boxes(places, most)]


def make_tiles(places: Array, core: int, most: int) -> list[Tile]:
    """Return tiles for (n, 2) places, with up to `core` in a box and `most` with those around."""
    tree, tiles = KDTree(places), []
    for low, high, rows in _all_boxes(places, core):
        middle, size = places[rows].mean(axis=0), np.ptp(places[rows], axis=0).max()
        near = np.union1d(rows, tree.query(middle, min(5 * most, len(places)), p=np.inf)[1])
        outside = np.maximum(low - places[near], places[near] - high).max(axis=1)
        kept = np.argsort(np.where(np.isin(near, rows), -np.inf, outside))[: max(most, len(rows))]
        halo = outside[kept[-1]] if len(kept) < len(places) else np.inf
        tiles.append(
            Tile(low, high, rows, np.sort(near[kept]), max(min(halo, size) / 4, size / 20, 1.0))
        )
    return tiles


def blended(
    tiles: list[Tile],
    places: Array,
    work: Callable[..., Array],
    task: Callable[[Tile, Array], tuple[Any, ...]],
    run: Runner,
) -> Array:
    """Return the weighted mean of the tiles' (m, k) results at (m, 2) places.

    `task` gives the arguments of `work`, from a tile and the rows of the places that it covers.
    """
    order = np.argsort(places[:, 0])
    east, covered = places[order, 0], {}
    for number, tile in enumerate(tiles):
        rows = order[
            slice(*np.searchsorted(east, [tile.low[0] - tile.blend, tile.high[0] + tile.blend]))
        ]
        north = places[rows, 1]
        rows = rows[(north > tile.low[1] - tile.blend) & (north < tile.high[1] + tile.blend)]
        if len(rows):
            covered[number] = rows
    total, sums = np.zeros(len(places)), np.zeros((len(places), 1))
    for number, found in run(work, {n: task(tiles[n], rows) for n, rows in covered.items()}):
        rows = covered[number]
        weight = tiles[number].weight(places[rows])
        sums = sums if sums.shape[1] == found.shape[1] else np.zeros((len(places), found.shape[1]))
        total[rows] += weight
        sums[rows] += weight[:, None] * found
    return np.asarray(sums / total[:, None])
