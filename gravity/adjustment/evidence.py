"""What each tile's own data say: the flights' noise, their slow errors, and each line's misfit."""

from dataclasses import dataclass

import numpy as np

from gravity.adjustment.layers import Layers
from gravity.adjustment.samples import Samples
from gravity.adjustment.variance_fit import inverse
from models.types import Array

_ANY = 1e4  # mGal^2; the variance of a level or a slope that a tile must not tell


@dataclass(frozen=True)
class Evidence:
    """What one tile tells.

    `normal` and `right` are its normal equations for the slow errors. `noise` has, by flight, the
    weighted squares of its noise and the number that they should come to. `left_out` is each
    sample's misfit when the others predict its line, and `left_out_sd` the sigma of that.
    """

    normal: Array
    right: Array
    noise: Array
    left_out: Array
    left_out_sd: Array


def weigh(samples: Samples, layers: Layers, *, alone: bool) -> Evidence:
    """Unless a tile is `alone`, its level and slope are free, since its neighbours share them."""
    errors, slow = samples.errors(), samples.slow.toarray()
    covariance = samples.signal(layers) + errors
    if not alone:
        place = samples.place[:, :2] - samples.place[:, :2].mean(axis=0)
        plane = np.column_stack([np.ones(len(place)), place / max(np.abs(place).max(), 1.0)])
        covariance += _ANY * plane @ plane.T
    weight = inverse(covariance)[0]
    weighted = weight @ slow
    normal = slow.T @ weighted
    weight -= weighted @ np.linalg.solve(normal + np.eye(len(normal)), weighted.T)
    residual, clean = weight @ samples.value, samples.outlier == 0
    parts = residual * (errors @ residual) * clean, np.sum(weight * errors, axis=1) * clean
    left_out = np.full((2, len(samples)), np.nan)
    for rows in (np.flatnonzero(samples.line == line) for line in np.unique(samples.line)):
        if len(rows) < len(samples):
            spread = np.linalg.inv(weight[np.ix_(rows, rows)])
            left_out[:, rows] = spread @ residual[rows], np.sqrt(np.abs(np.diag(spread)))
    noise = np.array([np.bincount(samples.flight, part) for part in parts])
    return Evidence(normal, weighted.T @ samples.value, noise, *left_out)
