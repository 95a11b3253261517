"""Bumps along the lines that the field does not explain: outliers, or lone anomalies."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, vstack

from gravity.adjustment.layers import Layers, of_masses
from gravity.adjustment.samples import Samples, outlier_correlation
from gravity.adjustment.variance_fit import inverse
from models.types import Array

_OUTLIER = 5.0  # sigmas
_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # steps, of the smooth bumps that are looked for
_DEPTHS = 2 ** np.arange(0, 5, 0.5)  # steps, of the masses that may explain one
_ROUGHER = 3.0  # times the fitted variance, since no real field is equally rough everywhere
_AS_WELL = 0.9  # of a smooth bump's test statistic; a mass that reaches it does as well
_TAKEN = 1e-5  # 1/mGal^2; a shape with less weight is already free
_MOST_OUTLYING = 0.1  # of the samples; with more, it is the model that fails


def _bumps(samples: Samples) -> csr_array:
    rows, columns, lags = samples.pairs()
    shapes = []
    for width in _WIDTHS:
        near = lags <= 3 * width
        bump = np.exp(-((lags[near] / width) ** 2) / 2)
        shapes.append(csr_array((bump, (rows[near], columns[near])), (len(samples),) * 2))
    return csr_array(vstack(shapes))


def _ratios(sums: Array, spreads: Array) -> Array:
    """Return Baarda's statistics of shapes b, from b' W y and b' W b."""
    return np.asarray(np.abs(sums) / np.sqrt(np.maximum(spreads, _TAKEN)))


def _worst_offset(samples: Samples, weight: Array) -> tuple[Array, float]:
    """Return the run of samples on one stretch that is most plainly offset, and its statistic."""
    first, last, _ = samples.pairs()
    first, end = first[first <= last], last[first <= last] + 1
    sums = np.append(0.0, np.cumsum(weight @ samples.value))
    areas = np.pad(weight.cumsum(axis=0).cumsum(axis=1), (1, 0))
    ratios = _ratios(
        sums[end] - sums[first], areas[end, end] - 2 * areas[first, end] + areas[first, first]
    )
    shape, worst = np.zeros(len(samples)), np.argmax(ratios)
    shape[first[worst] : end[worst]] = 1.0
    return shape, float(ratios[worst])


def _masses_under(places: Array, step: float) -> Array:
    """Return (k, 4) point masses under and between places, each with a peak of 1 mGal there."""
    places = np.vstack([places, (places[1:] + places[:-1]) / 2])
    places = np.pad(places, ((0, 0), (0, 1)))
    return np.vstack([places + np.array([0, 0, -depth, depth**2]) for depth in step * _DEPTHS])


def _error_root(samples: Samples, bump: Array) -> Array:
    """Return the (n, k) root of the covariance that a bump adds as an outlier."""
    rows = np.flatnonzero(bump)
    lags = np.abs(samples.index[rows, None] - samples.index[rows])
    root = np.zeros((len(samples), len(rows)))
    root[rows] = bump[rows, None] * np.linalg.cholesky(outlier_correlation(lags))
    return root


def screen(samples: Samples, layers: Layers, step: float) -> tuple[Array, Array]:
    """Find bumps, spikes and offset runs along the lines by Baarda's test, the worst first.

    An anomaly that only one line has met is no outlier, however sharp. So each bump competes with
    the point masses beneath it, which would show on the other lines too. Within an outlying stretch
    no mass counts.

    Parameters
    ----------
    samples : Samples
    layers : Layers
    step : float
        The usual distance between samples, in m.

    Returns
    -------
    outlier : ndarray, shape (n,)
        The size in mGal of the bumps that no mass explains.
    masses : ndarray, shape (k, 5)
        The others' masses as for `Layers`, and the peaks in mGal that they give on their lines.
    """
    clean, slow = replace(samples, outlier=0 * samples.outlier), samples.slow.toarray()
    rough = Layers(layers.depths, _ROUGHER * layers.variances)
    weight = inverse(clean.signal(rough) + clean.errors() + slow @ slow.T)[0]
    bumps, outlier = _bumps(samples), np.zeros(len(samples))
    masses: list[tuple[Array, Array]] = []  # each with the bump that it explains
    spread = bumps.multiply(bumps @ weight).sum(axis=1)
    while np.count_nonzero(outlier) + len(masses) < _MOST_OUTLYING * len(samples):
        weighted = weight @ samples.value
        smooth, (shape, needed) = _ratios(bumps @ weighted, spread), _worst_offset(samples, weight)
        if max(smooth.max(), needed) < _OUTLIER:
            break
        if smooth.max() > needed:
            shape, needed = bumps[[np.argmax(smooth)]].toarray()[0], _AS_WELL * smooth.max()
        bump = shape * abs(shape @ weighted) / (shape @ weight @ shape)
        rivals = _masses_under(samples.place[shape > 0.5], step)
        shapes = samples.weights @ of_masses(samples.nodes, rivals)[0]
        sums, spreads = weighted @ shapes, np.sum(shapes * (weight @ shapes), axis=0)
        best = int(np.argmax(ratios := _ratios(sums, spreads)))
        if ratios[best] > needed and not bump @ outlier:
            peak = sums[best] / spreads[best]
            masses.append((np.append(rivals[best] * [1, 1, 1, peak], peak), bump))
            root = peak * shapes[:, [best]]
        else:
            outlier, root = np.hypot(outlier, bump), _error_root(samples, bump)
        columns = weight @ root
        lower = np.linalg.cholesky(np.eye(root.shape[1]) + root.T @ columns)
        columns = solve_triangular(lower, columns.T, lower=True).T
        spread = spread - np.sum((bumps @ columns) ** 2, axis=1)
        weight -= columns @ columns.T
    while touching := [i for i, (_, bump) in enumerate(masses) if bump @ outlier]:
        outlier = np.hypot(outlier, masses.pop(touching[0])[1])
    return outlier, np.reshape([mass for mass, _ in masses], (-1, 5))
