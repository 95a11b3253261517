"""Split a plane into overlapping tiles, and blend their results smoothly."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from models.types import Array

Tasks = Mapping[int, tuple[Any, ...]]
Runner = Callable[[Callable[..., Any], Tasks], Iterator[tuple[int, Any]]]  # yields keys and results

_UNBOUNDED = 1e9  # m; the extent of the outermost tiles


def in_turn(function: Callable[..., Any], tasks: Tasks) -> Iterator[tuple[int, Any]]:
    """Run the tasks one after another in this process."""
    return ((key, function(*arguments)) for key, arguments in tasks.items())


@dataclass(frozen=True)
class Tile:
    """A rectangular tile.

    Attributes
    ----------
    low, high : ndarray, shape (2,)
        Its corners, in m.
    core, data : ndarray of int
        The indices of the points inside it, and of those together with its halo.
    blend : float
        The half-width in m of the cosine taper across its edges.
    """

    low: Array
    high: Array
    core: Array
    data: Array
    blend: float

    def weight(self, positions: Array) -> Array:
        inside = np.minimum(positions - self.low, self.high - positions) / self.blend
        return np.asarray(np.prod(0.5 + 0.5 * np.sin(np.pi / 2 * inside.clip(-1, 1)), axis=1))


def _boxes(
    positions: Array, rows: Array, low: Array, high: Array, count: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield `count` boxes with equal numbers of points, by bisecting the longer side."""
    if count == 1:
        yield low, high, np.sort(rows)
        return
    axis = int(np.argmax(np.ptp(positions[rows], axis=0)))
    rows, half = rows[np.argsort(positions[rows, axis])], len(rows) * (count // 2) // count
    middle, is_cut = positions[rows[half - 1 : half + 1], axis].mean(), np.arange(2) == axis
    yield from _boxes(positions, rows[:half], low, np.where(is_cut, middle, high), count // 2)
    yield from _boxes(
        positions, rows[half:], np.where(is_cut, middle, low), high, count - count // 2
    )


def _all_boxes(positions: Array, max_points: int) -> Iterator[tuple[Array, Array, Array]]:
    far = np.full(2, _UNBOUNDED)
    return _boxes(positions, np.arange(len(positions)), -far, far, -(-len(positions) // max_points))


def partition(positions: Array, max_points: int) -> list[Array]:
    """Split (n, 2) positions into boxes of at most `max_points`, and return their indices."""
    return [rows for *_, rows in _all_boxes(positions, max_points)]


def make_tiles(positions: Array, core: int, max_points: int) -> list[Tile]:
    """Tile (n, 2) positions, with up to `core` points per tile and `max_points` with its halo."""
    tree, tiles = KDTree(positions), []
    for low, high, rows in _all_boxes(positions, core):
        middle, size = positions[rows].mean(axis=0), np.ptp(positions[rows], axis=0).max()
        near = np.union1d(
            rows, tree.query(middle, min(5 * max_points, len(positions)), p=np.inf)[1]
        )
        outside = np.maximum(low - positions[near], positions[near] - high).max(axis=1)
        kept = np.argsort(np.where(np.isin(near, rows), -np.inf, outside))[
            : max(max_points, len(rows))
        ]
        halo = outside[kept[-1]] if len(kept) < len(positions) else np.inf
        tiles.append(
            Tile(low, high, rows, np.sort(near[kept]), max(min(halo, size) / 4, size / 20, 1.0))
        )
    return tiles


def blended(
    tiles: list[Tile],
    positions: Array,
    work: Callable[..., Array],
    task: Callable[[Tile, Array], tuple[Any, ...]],
    run: Runner,
) -> Array:
    """Return the weighted mean of the tiles' (m, k) results at (m, 2) positions.

    `task` builds the arguments of `work` from a tile and the indices of the positions it covers.
    """
    order = np.argsort(positions[:, 0])
    east, covered = positions[order, 0], {}
    for number, tile in enumerate(tiles):
        rows = order[
            slice(*np.searchsorted(east, [tile.low[0] - tile.blend, tile.high[0] + tile.blend]))
        ]
        north = positions[rows, 1]
        rows = rows[(north > tile.low[1] - tile.blend) & (north < tile.high[1] + tile.blend)]
        if len(rows):
            covered[number] = rows
    total, sums = np.zeros(len(positions)), np.zeros((len(positions), 1))
    for number, result in run(work, {n: task(tiles[n], rows) for n, rows in covered.items()}):
        rows = covered[number]
        weight = tiles[number].weight(positions[rows])
        sums = (
            sums
            if sums.shape[1] == result.shape[1]
            else np.zeros((len(positions), result.shape[1]))
        )
        total[rows] += weight
        sums[rows] += weight[:, None] * result
    return np.asarray(sums / total[:, None])
