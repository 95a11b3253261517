"""One tile's normal equations for the systematic errors, and its residual statistics."""

from dataclasses import dataclass

import numpy as np

from gravity.adjustment.covariance import LayeredCovariance
from gravity.adjustment.samples import Samples
from gravity.adjustment.variance_components import inverse
from models.types import Array
from models.units import MGAL

_DIFFUSE = 1e4 * MGAL**2  # the prior variance of a tile's free offset and tilt


@dataclass(frozen=True)
class TileEquations:
    """The contribution of one tile with n samples and p parameters.

    Attributes
    ----------
    normal, right : ndarray, shape (p, p) and (p,)
        The normal matrix and the right-hand side.
    noise : ndarray, shape (2, flights)
        The weighted sum of squared noise residuals, and its expected value (the redundancy).
    cross_validated, cross_validated_sd : ndarray, shape (n,)
        The residual of each sample when its line is left out, and the standard deviation of that
        residual, in m/s^2.
    """

    normal: Array
    right: Array
    noise: Array
    cross_validated: Array
    cross_validated_sd: Array


def tile_equations(samples: Samples, layers: LayeredCovariance, *, alone: bool) -> TileEquations:
    """Form the normal equations of a tile.

    Unless the tile is the whole survey (`alone`), its offset and tilt are left free. Neighbouring
    tiles share these long wavelengths, so they would otherwise be counted more than once.
    """
    error_covariance, design = samples.error_covariance(), samples.design.toarray()
    covariance = samples.signal_covariance(layers) + error_covariance
    if not alone:
        position = samples.position[:, :2] - samples.position[:, :2].mean(axis=0)
        plane = np.column_stack(
            [np.ones(len(position)), position / max(np.abs(position).max(), 1.0)]
        )
        covariance += _DIFFUSE * plane @ plane.T
    weight = inverse(covariance)[0]
    weighted = weight @ design
    normal = design.T @ weighted
    weight -= weighted @ np.linalg.solve(normal + np.eye(len(normal)), weighted.T)
    residual, clean = weight @ samples.value, samples.outlier_sd == 0
    terms = (
        residual * (error_covariance @ residual) * clean,
        np.sum(weight * error_covariance, axis=1) * clean,
    )
    cross_validated = np.full((2, len(samples)), np.nan)
    for rows in (np.flatnonzero(samples.line == line) for line in np.unique(samples.line)):
        if len(rows) < len(samples):
            block_covariance = np.linalg.inv(weight[np.ix_(rows, rows)])
            cross_validated[:, rows] = (
                block_covariance @ residual[rows],
                np.sqrt(np.abs(np.diag(block_covariance))),
            )
    noise = np.array([np.bincount(samples.flight, part) for part in terms])
    return TileEquations(normal, weighted.T @ samples.value, noise, *cross_validated)
