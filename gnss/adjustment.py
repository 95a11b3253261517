"""Epoch-wise least-squares adjustment for the rover's three unknowns and the clock offsets.

With base stations the satellites' clocks are unknown too, and are eliminated one by one. For one
base that is the same as double differences with their full correlation; for several it is the POP
network of Johann (2023), section 4.4.3.
"""

from dataclasses import dataclass

import numpy as np

from models.series import robust_sd
from models.types import Array

_MAX_DOP = 30.0  # dilution of precision, above which an epoch has no solution
_MIN_REDUNDANCY = 1e-3  # an observation with a smaller redundancy number is uncontrolled
_CRITICAL_VALUE = 5.0  # of the standardized residuals in the outlier test
_MAX_OUTLIERS = 8  # outliers per epoch; an epoch with more is dropped


@dataclass(frozen=True)
class Solution:
    """The result of `adjust`, in the unit of its observations.

    Attributes
    ----------
    rover : ndarray, shape (n, 3)
        The rover's ECEF unknowns, NaN where the geometry does not determine them.
    clock : ndarray, shape (n,)
        The rover's clock term.
    residual : ndarray, shape (receivers, n, satellites)
        Residuals divided by the square root of their cofactor, NaN for uncontrolled observations.
    """

    rover: Array
    clock: Array
    residual: Array


def adjust(observed: Array, weight: Array, direction: Array) -> Solution:
    """Solve ``observed = -direction . rover + receiver clock - satellite clock`` at each epoch.

    With the rover alone the satellite clocks are known. A station that shares no satellites with
    the rover's network leaves only its own clock undetermined, so only the rover's block of the
    normal equations must have full rank.

    Parameters
    ----------
    observed, weight : ndarray, shape (receivers, n, satellites)
        The rover comes first. `observed` is a range in m, or a difference of it; NaN where missing.
    direction : ndarray, shape (n, satellites, 3)
        Unit vectors from the rover to the satellites.

    Returns
    -------
    Solution
        In the unit of `observed`.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 4.4.3.
    """
    receivers, count, _ = observed.shape
    weight = np.where(np.isfinite(observed), np.nan_to_num(weight), 0.0)
    observed = np.where(weight > 0, observed, 0.0)
    mean_range = np.sum(weight * observed, axis=2) / np.maximum(weight.sum(axis=2), 1e-300)
    observed = np.where(
        weight > 0, observed - mean_range[..., None], 0.0
    )  # clocks may jump by 300 km
    design = np.where(weight[0, ..., None] > 0, -direction, 0.0)

    # coupling[a, b] is the weight matrix of one satellite's observations, its clock eliminated.
    fraction = weight / np.maximum(weight.sum(axis=0), 1e-300) * (receivers > 1)
    coupling = weight[:, None] * (np.eye(receivers)[:, :, None, None] - fraction)
    reduced = observed - np.sum(fraction * observed, axis=0)
    normal = np.empty((count, 3 + receivers, 3 + receivers))
    normal[:, :3, :3] = (design * coupling[0, 0, ..., None]).mT @ design
    normal[:, 3:, :3] = coupling[0].swapaxes(0, 1) @ design
    normal[:, :3, 3:] = normal[:, 3:, :3].mT
    normal[:, 3:, 3:] = np.moveaxis(coupling.sum(axis=3), -1, 0)
    rhs = np.column_stack(
        [((weight * reduced)[0, :, None] @ design)[:, 0], *np.sum(weight * reduced, axis=2)]
    )
    scale = np.maximum(weight.max(axis=(0, 2)), 1e-100)[:, None, None]
    covariance = np.linalg.inv(normal / scale + 1e-9 * np.eye(3 + receivers)) / scale
    estimate = (covariance @ rhs[..., None])[..., 0]

    fitted = np.broadcast_to(estimate[:, 3:].T[..., None], observed.shape).copy()
    fitted[0] += (design @ estimate[:, :3, None])[..., 0]
    residual = observed - fitted
    residual -= np.sum(fraction * residual, axis=0)
    redundancy = np.empty_like(residual)
    for a in range(receivers):
        rover_part = design * ((a == 0) - fraction[0])[..., None]
        clock_part = np.eye(receivers)[a] - np.moveaxis(fraction, 0, -1)
        row = np.concatenate([rover_part, clock_part], axis=2)
        redundancy[a] = (
            1 - fraction[a] - weight[a] * np.einsum("nsi,nsi->ns", row @ covariance, row)
        )
    controlled = (weight > 0) & (redundancy > _MIN_REDUNDANCY)
    residual = np.where(
        controlled, residual * np.sqrt(weight / np.maximum(redundancy, _MIN_REDUNDANCY)), np.nan
    )

    variance = np.diagonal(covariance, axis1=1, axis2=2)[:, :3]
    determined = variance.sum(axis=1) * scale[:, 0, 0] < _MAX_DOP**2 * receivers
    rover = np.where(determined[:, None], estimate[:, :3], np.nan)
    return Solution(rover, estimate[:, 3] + mean_range[0], residual)


def data_snooping(
    observed: Array, weight: Array, direction: Array, min_sd: float
) -> tuple[Solution, Array]:
    """Adjust with Baarda's data snooping: reject each epoch's largest outlier, and repeat.

    Parameters
    ----------
    observed, weight, direction : ndarray
        As for `adjust`.
    min_sd : float
        A lower bound on the standard deviation of unit weight, which is estimated robustly.

    Returns
    -------
    solution : Solution
    weight : ndarray, shape (receivers, n, satellites)
        Zero for outliers, and for epochs that stay inconsistent.
    """
    weight = np.where(np.isfinite(observed), np.nan_to_num(weight), 0.0)
    solution = adjust(observed, weight, direction)
    finite = solution.residual[np.isfinite(solution.residual)]
    limit = _CRITICAL_VALUE * max(float(robust_sd(finite)) if len(finite) else 0.0, min_sd)
    epochs, residual = np.arange(observed.shape[1]), solution.residual
    for remaining in range(_MAX_OUTLIERS, -1, -1):
        magnitude = np.nan_to_num(np.abs(residual)).swapaxes(0, 1).reshape(len(epochs), -1)
        bad = magnitude.max(axis=1) > limit
        epochs, magnitude = epochs[bad], magnitude[bad]
        if not len(epochs):
            break
        receiver, satellite = np.divmod(magnitude.argmax(axis=1), observed.shape[2])
        weight[receiver, epochs, satellite] = 0.0
        # With a redundancy of one, all standardized residuals are equal: no outlier is identified.
        ambiguous = (magnitude > 0.999 * magnitude.max(axis=1, keepdims=True)).sum(axis=1) > 4
        weight[:, epochs[ambiguous | (remaining == 0)]] = 0.0
        readjusted = adjust(observed[:, epochs], weight[:, epochs], direction[epochs])
        solution.rover[epochs], solution.clock[epochs] = readjusted.rover, readjusted.clock
        residual = solution.residual[:, epochs] = readjusted.residual
    return solution, weight
