"""The field and its variances at any places, from one tile's samples."""

import numpy as np
from scipy.linalg import blas, cho_factor, lapack
from scipy.spatial import KDTree

from gravity.adjustment.layers import QUANTITIES, Layers
from gravity.adjustment.samples import Samples
from models.types import Array

_AT_ONCE = 200  # places; their covariances then stay in the cache
_WAVELENGTHS = np.geomspace(300, 3e5, 61)  # m


def spread_from(probes: Array, values: Array, places: Array) -> Array:
    """Return smooth (k, q) `values` at other places, weighted by their nearness to the `probes`."""
    distance, nearest = KDTree(probes[:, :2]).query(
        places[:, :2], [*range(1, min(len(probes), 6) + 1)]
    )
    weight = (1 / (distance + 1.0) - 1 / (1.001 * distance[:, -1:] + 1.001)) ** 2
    return np.asarray(
        np.einsum("mk,mkq->mq", weight, values[nearest]) / weight.sum(axis=1)[:, None]
    )


def predict(
    samples: Samples,
    layers: Layers,
    slow_covariance: Array | None,
    targets: Array,
    reach: float = np.inf,
    origin: Array | None = None,
    every: int = 1,
) -> Array:
    """Return the (m, 10) `QUANTITIES` at (m, 3) `targets`, and then their variances.

    The samples' slow errors must have been taken out, to within `slow_covariance`; None asks for no
    variances. Those of all but the disturbance are smooth, and are worked out at `every` so many
    targets. `reach` and `origin` are as for `Layers`.
    """
    root = cho_factor(samples.signal(layers) + samples.errors(), lower=True, check_finite=False)[0]
    whiten = np.asfortranarray(np.tril(lapack.dtrtri(root, lower=True)[0]))
    white = whiten @ np.column_stack([samples.value, samples.slow.toarray()])
    at_nodes, count = samples.weights.T @ (whiten.T @ white[:, 0]), len(QUANTITIES)
    base = (
        0.0
        if origin is None
        else layers.with_disturbance(origin[None], samples.nodes, reach)[:, -1]
    )

    def change(cross: Array) -> Array:
        """Return what the samples take off variances, from the covariances with the nodes."""
        cross = (samples.weights @ cross.reshape(len(cross), -1)).T
        seen = blas.dtrmm(1.0, whiten, cross, side=1, lower=1, trans_a=1, overwrite_b=1)
        slow = seen @ white[:, 1:]
        return np.asarray(
            np.sum((slow @ slow_covariance) * slow, axis=1) - np.einsum("ij,ij->i", seen, seen)
        )

    value, variance = np.zeros((count, len(targets))), layers.variance(targets, reach, origin)
    for start in range(0, len(targets), size := every * (_AT_ONCE // every)):
        part = slice(start, start + size)
        cross = layers.with_disturbance(targets[part], samples.nodes, reach)
        cross[:, -1] -= base
        value[:, part] = (at_nodes @ cross.reshape(len(cross), -1)).reshape(count, -1)
        if slow_covariance is not None:
            variance[0, part] += change(cross[:, 0])
            variance[1:, part][:, ::every] += change(cross[:, 1:, ::every]).reshape(count - 1, -1)
    if every > 1:
        variance[1:] = spread_from(targets[::every], variance[1:, ::every].T, targets).T
    return np.vstack([value, variance]).T


def resolution(samples: Samples, layers: Layers) -> tuple[float, float]:
    """Return the wavelengths in m of half gain, in the best and the worst direction.

    Plane waves are put through the filters and the adjustment, and looked at in the data's middle.
    """
    middle, rng = np.median(samples.place, axis=0), np.random.default_rng(0)
    spread = np.std(samples.place[:, :2], axis=0) / 2
    probes = middle + np.pad(rng.uniform(-1, 1, (150, 2)) * spread, ((0, 0), (0, 1)))
    slow = samples.slow.toarray()
    covariance = samples.signal(layers) + samples.errors() + slow @ slow.T
    gains = samples.weights.T @ np.linalg.solve(
        covariance, samples.weights @ layers.between(samples.nodes, probes)
    )
    found = []
    for angle in np.linspace(0, np.pi, 12, endpoint=False):
        phase = 2j * np.pi * np.outer([np.cos(angle), np.sin(angle)], 1 / _WAVELENGTHS)
        kept = np.mean(
            gains.T @ np.exp(samples.nodes[:, :2] @ phase) / np.exp(probes[:, :2] @ phase), axis=0
        ).real
        found.append(np.interp(0.5, np.minimum.accumulate(kept[::-1])[::-1], _WAVELENGTHS))
    return float(min(found)), float(max(found))
