"""Estimate how much of the crossover variance is due to line biases, drifts and noise.

Filtered noise is correlated along a line, so neighbouring crossovers share it. Unless that
correlation is modelled, the noise is mistaken for a bias.
"""

import itertools

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from models.types import Array

_BIAS_RATIOS = np.append(0.0, np.geomspace(0.1, 1e5, 61))
_DRIFT_RATIOS = np.append(0.0, np.geomspace(0.3, 3e4, 16))
# of the noise, as fractions of the median line length
_CORRELATION_LENGTHS = (1e-9, 0.01, 0.02, 0.04, 0.08, 0.16)
_WHITE_FRACTION = (
    0.1  # of the noise variance: interpolation error and direction-dependent smoothing
)
_MAX_CROSSOVERS = 500  # used for the estimate; more are costly and add little


def _log_prior(ratios: Array) -> Array:
    """Return a spike-and-slab prior: zero with probability 1/2, otherwise half-Cauchy."""
    weights = ratios / (1 + ratios**2)
    return np.log(np.append(1.0, weights[1:] / weights.sum()))


def _weighted_median(ratios: Array, weights: Array) -> float:
    return float(ratios[np.searchsorted(np.cumsum(weights), weights.sum() / 2)])


def central_subset(position: Array) -> Array:
    """Return the indices of the crossovers nearest to the centre of the (m, 3) positions."""
    distance = np.linalg.norm(position - np.median(position, axis=0), axis=1)
    return np.sort(np.argsort(distance)[:_MAX_CROSSOVERS])


def error_ratios(
    difference: Array, bias: Array, drift: Array | None, line: Array, along: Array
) -> tuple[float, float]:
    """Estimate the standard deviations of bias and drift, divided by that of the noise.

    Parameters
    ----------
    difference : ndarray, shape (m,)
        The crossover differences: second pass minus first pass.
    bias, drift : ndarray, shape (m, k)
        The design matrices of the biases and the drifts. `drift` is None if none is estimated.
    line, along : ndarray, shape (2, m)
        The line of each pass, and the distance along it in median line lengths.

    Returns
    -------
    bias, drift : float
        The posterior medians. They are zero if the crossovers give no evidence of such an error.
    """
    count = len(difference)
    if not difference.any():
        return 0.0, 0.0
    drifts = _DRIFT_RATIOS[: 1 if drift is None else None]
    drift_covariance = 0.0 if drift is None else drift @ drift.T
    likelihood = np.empty((len(_CORRELATION_LENGTHS), len(drifts), len(_BIAS_RATIOS)))
    for i, length in enumerate(_CORRELATION_LENGTHS):
        noise = 2 * _WHITE_FRACTION * np.eye(count)
        for a, b in itertools.product((0, 1), repeat=2):
            distance = np.minimum(np.abs(along[a][:, None] - along[b]) / length, 30.0)
            correlation = (line[a][:, None] == line[b]) * np.exp(-(distance**2) / 2)
            noise += (-1) ** (a + b) * (1 - _WHITE_FRACTION) * correlation
        for j, ratio in enumerate(drifts):
            factor = cholesky(noise + ratio**2 * drift_covariance, lower=True)
            whitened = solve_triangular(factor, np.column_stack([difference, bias]), lower=True)
            directions, singular_values, _ = np.linalg.svd(whitened[:, 1:], full_matrices=False)
            projections = directions.T @ whitened[:, 0]
            variances = 1 + np.outer(_BIAS_RATIOS, singular_values) ** 2
            squares = (
                np.sum((whitened[:, 0] - directions @ projections) ** 2)
                + 1 / variances @ projections**2
            )
            log_determinant = 2 * np.log(np.diag(factor)).sum() + np.log(variances).sum(axis=1)
            # The noise variance is marginalized out.
            likelihood[i, j] = -(count * np.log(squares) + log_determinant) / 2
    likelihood += _log_prior(_BIAS_RATIOS) + _log_prior(_DRIFT_RATIOS)[: len(drifts), None]
    weights = np.exp(likelihood - likelihood.max()).sum(axis=0)
    return _weighted_median(_BIAS_RATIOS, weights.sum(axis=0)), _weighted_median(
        drifts, weights.sum(axis=1)
    )
