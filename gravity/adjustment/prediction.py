"""Predict the functionals of the field, and their error variances, from the samples of a tile."""

import numpy as np
from scipy.linalg import blas, cho_factor, lapack
from scipy.spatial import KDTree

from gravity.adjustment.covariance import FUNCTIONALS, LayeredCovariance
from gravity.adjustment.samples import Samples
from models.types import Array

_CHUNK = 200  # targets, whose covariances fit in the processor's cache
_WAVELENGTHS = np.geomspace(300, 3e5, 61)  # m


def interpolate_scattered(probes: Array, values: Array, positions: Array) -> Array:
    """Interpolate smooth (k, q) `values` from the `probes`, by inverse distance weighting."""
    distance, nearest = KDTree(probes[:, :2]).query(
        positions[:, :2], [*range(1, min(len(probes), 6) + 1)]
    )
    weight = (1 / (distance + 1.0) - 1 / (1.001 * distance[:, -1:] + 1.001)) ** 2
    return np.asarray(
        np.einsum("mk,mkq->mq", weight, values[nearest]) / weight.sum(axis=1)[:, None]
    )


def predict(
    samples: Samples,
    layers: LayeredCovariance,
    parameter_covariance: Array | None,
    targets: Array,
    max_depth: float = np.inf,
    origin: Array | None = None,
    every: int = 1,
) -> Array:
    """Predict all functionals by least-squares collocation.

    Parameters
    ----------
    samples : Samples
        With the estimated systematic errors already subtracted.
    layers : LayeredCovariance
    parameter_covariance : ndarray, shape (p, p), or None
        The covariance of those estimates. With None, the prior variances are returned.
    targets : ndarray, shape (m, 3)
        Positions in m.
    max_depth : float
        The deepest layer, in m, that enters the horizontal components and the potential.
    origin : ndarray, shape (3,), optional
        The position at which the potential is zero.
    every : int
        The variances of all functionals but the disturbance are smooth. They are computed at one in
        so many targets, and interpolated.

    Returns
    -------
    ndarray, shape (m, 10)
        The five `FUNCTIONALS` in SI units, followed by their error variances.
    """
    factor = cho_factor(
        samples.signal_covariance(layers) + samples.error_covariance(),
        lower=True,
        check_finite=False,
    )[0]
    whiten = np.asfortranarray(np.tril(lapack.dtrtri(factor, lower=True)[0]))
    whitened = whiten @ np.column_stack([samples.value, samples.design.toarray()])
    at_nodes, count = samples.weights.T @ (whiten.T @ whitened[:, 0]), len(FUNCTIONALS)
    at_origin = (
        0.0
        if origin is None
        else layers.with_disturbance(origin[None], samples.nodes, max_depth)[:, -1]
    )

    def variance_change(cross: Array) -> Array:
        """Return the posterior minus the prior variance, from the covariances with the nodes."""
        cross = (samples.weights @ cross.reshape(len(cross), -1)).T
        projected = blas.dtrmm(1.0, whiten, cross, side=1, lower=1, trans_a=1, overwrite_b=1)
        sensitivity = projected @ whitened[:, 1:]
        return np.asarray(
            np.sum((sensitivity @ parameter_covariance) * sensitivity, axis=1)
            - np.einsum("ij,ij->i", projected, projected)
        )

    value, variance = np.zeros((count, len(targets))), layers.variance(targets, max_depth, origin)
    for start in range(0, len(targets), size := every * (_CHUNK // every)):
        part = slice(start, start + size)
        cross = layers.with_disturbance(targets[part], samples.nodes, max_depth)
        cross[:, -1] -= at_origin
        value[:, part] = (at_nodes @ cross.reshape(len(cross), -1)).reshape(count, -1)
        if parameter_covariance is not None:
            variance[0, part] += variance_change(cross[:, 0])
            variance[1:, part][:, ::every] += variance_change(cross[:, 1:, ::every]).reshape(
                count - 1, -1
            )
    if every > 1:
        variance[1:] = interpolate_scattered(targets[::every], variance[1:, ::every].T, targets).T
    return np.vstack([value, variance]).T


def resolution(samples: Samples, layers: LayeredCovariance) -> tuple[float, float]:
    """Return the half-amplitude wavelengths in m, in the best and the worst direction.

    Plane waves are passed through the filters and the adjustment, and their amplitude is measured
    near the centre of the data.
    """
    centre, rng = np.median(samples.position, axis=0), np.random.default_rng(0)
    extent = np.std(samples.position[:, :2], axis=0) / 2
    probes = centre + np.pad(rng.uniform(-1, 1, (150, 2)) * extent, ((0, 0), (0, 1)))
    design = samples.design.toarray()
    covariance = samples.signal_covariance(layers) + samples.error_covariance() + design @ design.T
    gains = samples.weights.T @ np.linalg.solve(
        covariance, samples.weights @ layers.between(samples.nodes, probes)
    )
    wavelengths = []
    for angle in np.linspace(0, np.pi, 12, endpoint=False):
        phase = 2j * np.pi * np.outer([np.cos(angle), np.sin(angle)], 1 / _WAVELENGTHS)
        response = np.mean(
            gains.T @ np.exp(samples.nodes[:, :2] @ phase) / np.exp(probes[:, :2] @ phase), axis=0
        ).real
        wavelengths.append(
            np.interp(0.5, np.minimum.accumulate(response[::-1])[::-1], _WAVELENGTHS)
        )
    return float(min(wavelengths)), float(max(wavelengths))
