"""The noise of an aiding sensor, from its innovations."""

from typing import NamedTuple

import numpy as np

from ins.kalman.passes import Filtered
from ins.measurement import Measurement
from models.types import Array

MAX_OUTLIERS = 0.25  # the fraction of gross errors that the estimates withstand
MIN_BATCHES = 20
_TRIMMED = 4.0  # sigmas, beyond which an innovation is not used
_MIN_NOISE = 0.02  # of a source's default sigma; the neglected terms of its model are as large
_MIN_FRACTION = 0.25  # of the innovation variance; less cannot be separated from the state's part


def state_variance(filtered: Filtered, name: str) -> Array:
    """Return the (m, r) part of a source's innovation variances that is due to the state."""
    total = filtered.innovations_of(name).sd ** 2
    noise = filtered.problem.sd[filtered.problem.of(name), : total.shape[1]] ** 2
    return np.asarray(np.maximum(total - noise, 0.0))


def informative(innovation: Array, at_rest: Array) -> Array:
    """Return which of (m, r) innovations show the noise. At rest, wheels and logs read zero."""
    finite = np.isfinite(innovation).all(axis=1)
    return np.asarray(finite & ~at_rest if np.sum(finite & ~at_rest) >= MIN_BATCHES else finite)


def white_variance(
    innovation: Array, predicted: Array, relative: Array, min_fraction: float = 0.0
) -> float:
    """Return the variance of a typical measurement, from the trimmed innovations of one row.

    An innovation's variance is the state's part, `predicted`, plus that variance times `relative`.
    Innovations are weighted by their variance, but none more than the median one, so that a few
    quiet periods cannot dominate. The result is at least `min_fraction` of the innovation variance.
    """
    square, predicted = innovation**2 / relative, predicted / relative
    variance = np.quantile(square, 0.95 - MAX_OUTLIERS)
    for _ in range(20):
        total = predicted + variance + np.finfo(float).eps
        weight = (square <= _TRIMMED**2 * total) / np.maximum(total, np.median(total)) ** 2
        observed, state = (np.average(part, weights=weight) for part in (square, predicted))
        variance = max(observed - state, min_fraction * observed)
    return float(variance)


def _long_run_factors(normalised: Array) -> list[float]:
    """Return lower confidence bounds of the variance of batch means, for batches of 1, 2, 4, ...

    They are near 1 for white noise of unit variance, and grow with the batch for correlated noise.
    """
    bounds, sums = [], normalised * (np.abs(normalised) < _TRIMMED)
    while len(sums) >= MIN_BATCHES:
        bounds.append(float(np.mean(sums**2) / (1 + 3 * np.sqrt(2 / len(sums)))))
        sums = (sums[:-1:2] + sums[1::2]) / np.sqrt(2)
    return bounds


class FittedNoise(NamedTuple):
    """The (r,) standard deviations of a typical measurement, and whether its errors are white."""

    sd: Array
    is_white: bool


def fit_noise(
    innovation: Array, predicted: Array, relative: Array, sensor: Measurement
) -> FittedNoise:
    """Estimate a sensor's noise. A stated sigma is raised if necessary, but never lowered.

    The filter takes errors as independent, so correlated ones get their long-run variance.

    Parameters
    ----------
    innovation, predicted, relative : ndarray, shape (m, r)
        The innovations, the state's part of their variance, and each measurement's variance over
        the typical one.
    sensor : Measurement

    Returns
    -------
    FittedNoise
    """
    noise, is_white = sensor.typical_sd, True
    for row in range(len(noise)) if len(innovation) >= MIN_BATCHES else ():
        parts = innovation[:, row], predicted[:, row], relative[:, row]
        if sensor.stated[row]:
            floor = noise[row] ** 2
            white = max(white_variance(*parts), floor)
        else:
            white = floor = max(
                white_variance(*parts, _MIN_FRACTION), (_MIN_NOISE * noise[row]) ** 2
            )
        normalised = parts[0] / np.sqrt(parts[1] + white * parts[2])
        factors = _long_run_factors(normalised)
        is_white &= max(factors) <= float(np.mean(normalised[np.abs(normalised) < _TRIMMED] ** 2))
        if not sensor.fixed_noise[row]:
            noise[row] = np.sqrt(max(white * max(factors), floor))
    return FittedNoise(noise, bool(is_white))
