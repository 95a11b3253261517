"""Regress raw gravity on possible sources of error, in bands where the field itself is weak."""

from dataclasses import dataclass

import numpy as np

from gravity.gravimeter.decimation import STEP, WINDOW, difference_sd, differences
from gravity.gravimeter.signals import convolve, smoothing_window
from models.series import robust_sd
from models.types import Array


def regress_in_band(
    raw: Array, regressors: Array, interval: float, period: float
) -> tuple[Array, Array]:
    """Regress band-passed raw gravity on band-passed regressors, rejecting outliers.

    The band runs from about a quarter of the filter length to the filter length. Longer periods
    are dominated by gravity, and shorter ones by GNSS noise.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        In m/s^2, with NaN in gaps.
    regressors : ndarray, shape (k, n)
    interval, period : float
        The sampling interval and the filter length, in s.

    Returns
    -------
    coefficients, sd : ndarray, shape (k,)
        The coefficients and their standard deviations. NaN if the series is too short.
    """
    short, long = smoothing_window(period / 3, interval), smoothing_window(1.5 * period, interval)
    band = np.pad(short, (len(long) - len(short)) // 2) - long
    table = np.column_stack([convolve(series, band) for series in (raw, *regressors)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2 * len(short) * len(regressors):
        return np.full(len(regressors), np.nan), np.full(len(regressors), np.nan)
    scale = np.maximum(table[:, 1:].std(axis=0), 1e-30)
    design, target, inliers = table[:, 1:] / scale, table[:, 0], np.ones(len(table), bool)
    for _ in range(4):
        coefficients = np.linalg.lstsq(design[inliers], target[inliers])[0]
        residual = target - design @ coefficients
        inliers = np.abs(residual) <= 3 * robust_sd(residual)
    cofactor = np.diag(np.linalg.pinv(design[inliers].T @ design[inliers])) * len(short) / 2
    return coefficients / scale, robust_sd(residual) * np.sqrt(cofactor) / scale


@dataclass(frozen=True)
class Coefficients:
    """The (k,) coefficients of a regression, and their (k, k) covariance."""

    value: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def regress_differences(
    series: Array, regressors: Array, span: float = WINDOW
) -> Coefficients | None:
    """Regress the differences of a decimated series on those of the regressors.

    The covariance is the sandwich estimate, so it grows with the residuals where the regressors
    are large, which is often in turns.

    Parameters
    ----------
    series : ndarray, shape (m,)
        In m/s^2, with NaN in gaps.
    regressors : ndarray, shape (k, m)
    span : float
        The time over which the differences are taken, in s.

    Returns
    -------
    Coefficients or None
        None if there are too few finite differences, or a regressor is constant.
    """
    target = differences(series, span)
    design = np.column_stack([differences(regressor, span) for regressor in regressors])
    known = np.isfinite(target + design.sum(axis=1))
    correlated = span / STEP  # the number of neighbouring differences with a common error
    if known.sum() < correlated * len(regressors) or not design[known].any(axis=0).all():
        return None
    scale = np.abs(design[known]).max(axis=0)
    target, design = target[known], design[known] / scale
    inverse = np.linalg.pinv(design.T @ design, 1e-9, hermitian=True)
    value = inverse @ (design.T @ target)
    residual = target - design @ value
    middle = design.T * (residual**2 + difference_sd(residual) ** 2) @ design * correlated / 2
    return Coefficients(value / scale, inverse @ middle @ inverse / np.outer(scale, scale))
