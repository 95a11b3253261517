"""How much of the crossovers' misfit is bias or drift of whole lines, and how much is noise.

Filtered noise is smooth along a line, so crossings that lie close together share it, and it
passes for a bias unless its correlation is part of the model.
"""

import itertools

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from models.types import Array

_BIAS_RATIOS = np.append(0.0, np.geomspace(0.1, 1e5, 61))
_DRIFT_RATIOS = np.append(0.0, np.geomspace(0.3, 3e4, 16))
_LENGTHS = (1e-9, 0.01, 0.02, 0.04, 0.08, 0.16)  # of the noise's correlation, in usual line lengths
_WHITE = 0.1  # of the noise's variance: interpolation, and the field that each line smooths its way
_MOST_CROSSINGS = 500  # that are looked at; more cost much and add little


def _log_prior(ratios: Array) -> Array:
    """Even odds that there is no such error; otherwise the ratio is half-Cauchy."""
    weights = ratios / (1 + ratios**2)
    return np.log(np.append(1.0, weights[1:] / weights.sum()))


def _median(ratios: Array, weights: Array) -> float:
    return float(ratios[np.searchsorted(np.cumsum(weights), weights.sum() / 2)])


def sample_of(place: Array) -> Array:
    """Return the crossings to look at, of all at (m, 3) `place`: those nearest to their middle."""
    distance = np.linalg.norm(place - np.median(place, axis=0), axis=1)
    return np.sort(np.argsort(distance)[:_MOST_CROSSINGS])


def error_ratios(
    misfit: Array, bias: Array, drift: Array | None, line: Array, along: Array
) -> tuple[float, float]:
    """Return the sigmas of bias and drift over that of the noise, as their posterior medians.

    Parameters
    ----------
    misfit : ndarray, shape (m,)
        The second pass less the first.
    bias, drift : ndarray, shape (m, k)
        What the bias and the drift of each line or flight add to it. None for no drift.
    line, along : ndarray, shape (2, m)
        Each pass's line, and the place on it in usual line lengths.

    Returns
    -------
    bias, drift : float
        Zero where the crossovers do not show such an error to be real.
    """
    count = len(misfit)
    if not misfit.any():
        return 0.0, 0.0
    drifts = _DRIFT_RATIOS[: 1 if drift is None else None]
    sloping = 0.0 if drift is None else drift @ drift.T
    likelihood = np.empty((len(_LENGTHS), len(drifts), len(_BIAS_RATIOS)))
    for i, length in enumerate(_LENGTHS):
        noise = 2 * _WHITE * np.eye(count)
        for a, b in itertools.product((0, 1), repeat=2):
            apart = np.minimum(np.abs(along[a][:, None] - along[b]) / length, 30.0)
            shared = (line[a][:, None] == line[b]) * np.exp(-(apart**2) / 2)
            noise += (-1) ** (a + b) * (1 - _WHITE) * shared
        for j, ratio in enumerate(drifts):
            root = cholesky(noise + ratio**2 * sloping, lower=True)
            white = solve_triangular(root, np.column_stack([misfit, bias]), lower=True)
            directions, sizes, _ = np.linalg.svd(white[:, 1:], full_matrices=False)
            parts = directions.T @ white[:, 0]
            variances = 1 + np.outer(_BIAS_RATIOS, sizes) ** 2
            squares = np.sum((white[:, 0] - directions @ parts) ** 2) + 1 / variances @ parts**2
            volume = 2 * np.log(np.diag(root)).sum() + np.log(variances).sum(axis=1)
            likelihood[i, j] = -(count * np.log(squares) + volume) / 2  # of any size of the noise
    likelihood += _log_prior(_BIAS_RATIOS) + _log_prior(_DRIFT_RATIOS)[: len(drifts), None]
    weights = np.exp(likelihood - likelihood.max()).sum(axis=0)
    return _median(_BIAS_RATIOS, weights.sum(axis=0)), _median(drifts, weights.sum(axis=1))
