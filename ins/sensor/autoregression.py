"""A local autoregressive (AR) model of each IMU channel, which predicts samples from neighbours.

The model gives unknown samples a mean and a variance, and tests whether samples are continuous
across a jump of their timestamps. Unknown samples are NaN throughout.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.types import Array

ORDER = 16
"""The highest order: enough for the vehicle's motion and several lines of vibration."""

_WINDOWS_PER_COEFFICIENT = 10
_ROUNDING = 1e-13  # relative; keeps the normal equations of noise-free data positive definite
_TRIAL_GAPS = 50  # on each side of a jump
_MARGIN = 2.0  # times the largest misfit of intact samples, since real vibration is not Gaussian

Continuity = Literal["continuous", "broken", "unknown"]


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

    def misfit(self, windows: Array) -> Array:
        """Return the sum of the squared, normalized prediction errors in each row of `windows`."""
        lagged = sliding_window_view(windows - self.mean, len(self.whitening), axis=-1)
        return np.asarray(np.sum((lagged @ self.whitening[::-1]) ** 2, axis=-1) / self.variance)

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


def fit_autoregression(series: Array, highest: int = ORDER) -> Autoregression | None:
    """Fit the highest order that the intact stretches of `series` support, if they support any."""
    unknown = np.append(0, np.cumsum(np.isnan(series)))
    for order in (ORDER, ORDER // 2, ORDER // 4, ORDER // 8):
        starts = np.flatnonzero(unknown[order + 1 :] == unknown[: -order - 1])
        if order <= highest and len(starts) >= _WINDOWS_PER_COEFFICIENT * order:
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


def continuity(before: Array, after: Array, lost: int) -> Continuity:
    """Test whether two stretches of samples follow each other directly.

    The misfit across the join is compared with that of intact samples, and with that across trial
    gaps which are cut out of the samples on both sides.

    Parameters
    ----------
    before, after : ndarray, shape (n, 6) and (m, 6)
    lost : int
        The number of samples that would lie between them if they did not.

    Returns
    -------
    {"continuous", "broken", "unknown"}
        "unknown" means that the samples fit, but might also fit across a gap, as they do at rest.
    """
    join, barrier = len(before), np.full((1, before.shape[1]), np.nan)
    apart = np.vstack([barrier, before, barrier, after, barrier])
    distance = np.abs(np.flatnonzero(np.isnan(apart[:, 0])) - join - 1)
    models = [fit_autoregression(series, distance[distance > 0].min() - 1) for series in apart.T]
    samples = np.pad(np.vstack([before, after]), ((0, 1), (0, 0)), constant_values=np.nan)
    if not (order := max(len(model.whitening) - 1 if model else 0 for model in models)):
        return "unknown"

    def misfits(ends: Array, starts: Array) -> Array:
        """Return the known misfits of the samples from `starts` on after those before `ends`."""
        rows = np.hstack([ends[:, None] + np.arange(-order, 0), starts[:, None] + np.arange(order)])
        windows = samples[np.where((rows < 0) | (rows >= len(samples)), -1, rows)]
        total = np.sum([m.misfit(windows[..., i]) for i, m in enumerate(models) if m], axis=0)
        return np.asarray(total[np.isfinite(total)])

    places = np.r_[0 : join - order : order, join + order : len(samples) : order]
    intact, actual = misfits(places, places), misfits(np.array([join]), np.array([join]))
    if not (len(intact) and len(actual)):
        return "unknown"
    if actual[0] > (limit := _MARGIN * intact.max()):
        return "broken"
    # A gap that is longer than the stretches allow is represented by gaps of various lengths.
    offsets = order + 3 * np.arange(_TRIAL_GAPS)
    lengths = np.minimum(lost, max(join, len(after)) // 4 + offsets // 3)
    ends = np.r_[join - offsets - lengths, join + offsets]
    trials = misfits(ends, ends + np.tile(lengths, 2))
    return "continuous" if len(trials) and trials.min() > max(limit, 4 * actual[0]) else "unknown"
