"""Detect outliers along the lines by data snooping, and tell them from isolated anomalies."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, vstack

from gravity.adjustment.covariance import LayeredCovariance, point_mass_field
from gravity.adjustment.samples import Samples, outlier_correlation
from gravity.adjustment.variance_components import inverse
from models.types import Array
from models.units import MGAL

_THRESHOLD = 5.0  # critical value of the w-test
_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # of the Gaussian pulses that are tested, in sampling steps
_DEPTHS = 2 ** np.arange(0, 5, 0.5)  # of the candidate point masses, in sampling steps
_SIGNAL_INFLATION = 3.0  # factor on the signal variance, because no real field is stationary
_MASS_PREFERENCE = (
    0.9  # a mass is preferred if it reaches this fraction of a pulse's test statistic
)
_MIN_WEIGHT = 1e-5 / MGAL**2  # a hypothesis with less weight is already absorbed by the model
_MAX_OUTLIER_FRACTION = 0.1  # of the samples; beyond it the model is at fault, not the data


def _gaussian_pulses(samples: Samples) -> csr_array:
    """Return the alternative hypotheses, one per row: a pulse of each width at each sample."""
    rows, columns, lags = samples.pairs()
    shapes = []
    for width in _WIDTHS:
        near = lags <= 3 * width
        pulse = np.exp(-((lags[near] / width) ** 2) / 2)
        shapes.append(csr_array((pulse, (rows[near], columns[near])), (len(samples),) * 2))
    return csr_array(vstack(shapes))


def _w_statistics(sums: Array, variances: Array) -> Array:
    """Return Baarda's w-test statistics of hypotheses b, from b' W y and b' W b."""
    return np.asarray(np.abs(sums) / np.sqrt(np.maximum(variances, _MIN_WEIGHT)))


def _worst_offset(samples: Samples, weight: Array) -> tuple[Array, float]:
    """Return the run of samples with the most significant common offset, and its statistic."""
    first, last, _ = samples.pairs()
    first, end = first[first <= last], last[first <= last] + 1
    sums = np.append(0.0, np.cumsum(weight @ samples.value))
    areas = np.pad(weight.cumsum(axis=0).cumsum(axis=1), (1, 0))
    statistics = _w_statistics(
        sums[end] - sums[first], areas[end, end] - 2 * areas[first, end] + areas[first, first]
    )
    shape, worst = np.zeros(len(samples)), np.argmax(statistics)
    shape[first[worst] : end[worst]] = 1.0
    return shape, float(statistics[worst])


def _candidate_masses(positions: Array, step: float) -> Array:
    """Return (k, 4) point masses beneath and between the positions, each with a unit peak."""
    positions = np.vstack([positions, (positions[1:] + positions[:-1]) / 2])
    positions = np.pad(positions, ((0, 0), (0, 1)))
    return np.vstack([positions + np.array([0, 0, -depth, depth**2]) for depth in step * _DEPTHS])


def _outlier_covariance_factor(samples: Samples, error: Array) -> Array:
    """Return an (n, k) factor of the covariance that is added to down-weight an outlier."""
    rows = np.flatnonzero(error)
    lags = np.abs(samples.index[rows, None] - samples.index[rows])
    factor = np.zeros((len(samples), len(rows)))
    factor[rows] = error[rows, None] * np.linalg.cholesky(outlier_correlation(lags))
    return factor


def detect_outliers(
    samples: Samples, layers: LayeredCovariance, step: float
) -> tuple[Array, Array]:
    """Detect pulses, spikes and offsets with Baarda's w-test, the most significant first.

    A real anomaly that only one line crosses must not be rejected, however sharp it is. Each
    suspected error is therefore compared with point masses beneath it, which would also affect the
    neighbouring lines. A mass that overlaps an outlier is treated as part of that outlier.

    Parameters
    ----------
    samples : Samples
    layers : LayeredCovariance
    step : float
        The typical distance between samples, in m.

    Returns
    -------
    outlier_sd : ndarray, shape (n,)
        The size in m/s^2 of the errors that no mass explains.
    masses : ndarray, shape (k, 5)
        The position and GM of each accepted mass, and its peak on the line in m/s^2.
    """
    clean, design = replace(samples, outlier_sd=0 * samples.outlier_sd), samples.design.toarray()
    inflated = LayeredCovariance(layers.depths, _SIGNAL_INFLATION * layers.variances)
    weight = inverse(
        clean.signal_covariance(inflated) + clean.error_covariance() + design @ design.T
    )[0]
    pulses, outlier_sd = _gaussian_pulses(samples), np.zeros(len(samples))
    masses: list[tuple[Array, Array]] = []  # each with the residual that it explains
    pulse_variance = pulses.multiply(pulses @ weight).sum(axis=1)
    while np.count_nonzero(outlier_sd) + len(masses) < _MAX_OUTLIER_FRACTION * len(samples):
        weighted = weight @ samples.value
        smooth = _w_statistics(pulses @ weighted, pulse_variance)
        (shape, to_exceed) = _worst_offset(samples, weight)
        if max(smooth.max(), to_exceed) < _THRESHOLD:
            break
        if smooth.max() > to_exceed:
            shape = pulses[[np.argmax(smooth)]].toarray()[0]
            to_exceed = _MASS_PREFERENCE * smooth.max()
        error = shape * abs(shape @ weighted) / (shape @ weight @ shape)
        candidates = _candidate_masses(samples.position[shape > 0.5], step)
        shapes = samples.weights @ point_mass_field(samples.nodes, candidates)[0]
        sums, variances = weighted @ shapes, np.sum(shapes * (weight @ shapes), axis=0)
        best = int(np.argmax(statistics := _w_statistics(sums, variances)))
        if statistics[best] > to_exceed and not error @ outlier_sd:
            peak = sums[best] / variances[best]
            masses.append((np.append(candidates[best] * [1, 1, 1, peak], peak), error))
            factor = peak * shapes[:, [best]]
        else:
            outlier_sd = np.hypot(outlier_sd, error)
            factor = _outlier_covariance_factor(samples, error)
        columns = weight @ factor
        lower = np.linalg.cholesky(np.eye(factor.shape[1]) + factor.T @ columns)
        columns = solve_triangular(lower, columns.T, lower=True).T
        pulse_variance = pulse_variance - np.sum((pulses @ columns) ** 2, axis=1)
        weight -= columns @ columns.T
    while overlapping := [i for i, (_, error) in enumerate(masses) if error @ outlier_sd]:
        outlier_sd = np.hypot(outlier_sd, masses.pop(overlapping[0])[1])
    return outlier_sd, np.reshape([mass for mass, _ in masses], (-1, 5))
