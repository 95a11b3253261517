"""A local autoregressive (AR) model of each IMU channel, which predicts samples from neighbours.

The model gives unknown samples a mean and a variance. Unknown samples are NaN throughout.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.types import Array

ORDER = 16
"""The highest order: enough for the vehicle's motion and several lines of vibration."""

_WINDOWS_PER_COEFFICIENT = 10
_ROUNDING = 1e-13  # relative; keeps the normal equations of noise-free data positive definite


@dataclass(frozen=True)
class Autoregression:
    """The model of one channel.

    Attributes
    ----------
    mean : float
    whitening : ndarray, shape (order + 1,)
        The filter that turns deviations from the mean into prediction errors. It starts with 1.
    variance : float
        The variance of the prediction errors.
    """

    mean: float
    whitening: Array
    variance: float

    def interpolate(self, series: Array, wanted: Array) -> tuple[Array, Array]:
        """Estimate the unknown samples jointly, by minimizing the squared prediction errors.

        Parameters
        ----------
        series : ndarray, shape (n,)
        wanted : ndarray of int, shape (m,)
            Increasing indices of unknown samples.

        Returns
        -------
        mean : ndarray, shape (m,)
            The conditional mean of each wanted sample.
        covariance : ndarray, shape (m,)
            Its covariance with the sum of all wanted samples.
        """
        from scipy.linalg import solveh_banded

        order = len(self.whitening) - 1
        # The samples beyond both ends are unknown too.
        padded = np.pad(series - self.mean, order, constant_values=np.nan)
        unknown = np.flatnonzero(np.isnan(padded))
        padded[unknown] = 0.0
        precision = np.correlate(self.whitening, self.whitening, "full")
        later = sliding_window_view(np.append(unknown, [2 * len(padded)] * order), order + 1)
        bands = np.append(precision[order:], 0.0)[np.minimum(later.T - unknown, order + 1)]
        bands[0] *= 1 + _ROUNDING
        rows, right = np.searchsorted(unknown, wanted + order), np.zeros((len(unknown), 2))
        right[:, 0], right[rows, 1] = -np.convolve(padded, precision, "same")[unknown], 1.0
        mean, covariance = solveh_banded(bands, right, lower=True, check_finite=False)[rows].T
        return mean + self.mean, covariance * self.variance


def fit_autoregression(series: Array) -> Autoregression | None:
    """Fit the highest order that the intact stretches of `series` support, if they support any."""
    unknown = np.append(0, np.cumsum(np.isnan(series)))
    for order in (ORDER, ORDER // 2, ORDER // 4, ORDER // 8):
        starts = np.flatnonzero(unknown[order + 1 :] == unknown[: -order - 1])
        if len(starts) >= _WINDOWS_PER_COEFFICIENT * order:
            break
    else:
        return None
    mean = float(series[starts].mean())
    windows = sliding_window_view(series - mean, order + 1)[starts]
    normal = windows.T @ windows
    normal = normal + normal[::-1, ::-1]  # forward and backward prediction share the coefficients
    ridge = (_ROUNDING * normal[0, 0] + 1e-200) * np.eye(order)
    whitening = np.append(1.0, -np.linalg.solve(normal[1:, 1:] + ridge, normal[1:, 0]))
    variance = np.sum((windows @ whitening[::-1]) ** 2) / (len(starts) - order)
    return Autoregression(mean, whitening, float(variance) + 1e-200)
