"""Least squares at every epoch at once, for the rover's three unknowns and the clocks.

With base stations the satellites' clocks are unknown too, and are eliminated one by one. For one
base that is the same as double differences with their full correlation; for several it is the POP
network of Johann (2023), section 4.4.3.
"""

from dataclasses import dataclass

import numpy as np

from models.series import robust_sd
from models.types import Array

_WORST_DILUTION = 30.0  # of precision; with a worse geometry the rover counts as not fixed
_UNCHECKED = 1e-3  # an observation with a smaller redundancy number is checked by no other
_SNOOPING = 5.0  # normalised residuals beyond this are outliers
_ROUNDS = 8  # outliers per epoch; an epoch with more is dropped


@dataclass(frozen=True)
class Solution:
    """`rover` is (n, 3), NaN where the network does not fix it, and `clock` is the rover's.

    `residual` is by receiver, epoch and satellite, over its own sigma; NaN where nothing checks it.
    """

    rover: Array
    clock: Array
    residual: Array


def adjust(observed: Array, weight: Array, direction: Array) -> Solution:
    """Solve ``observed = -direction . rover + receiver clock - satellite clock`` at each epoch.

    With the rover alone the satellite clocks are known. A station that shares no satellites with
    the rover's network leaves its own clock open and nothing else, so only the rover's part must
    have full rank.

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
    level = np.sum(weight * observed, axis=2) / np.maximum(weight.sum(axis=2), 1e-300)
    observed = np.where(weight > 0, observed - level[..., None], 0.0)  # clocks may jump by 300 km
    away = np.where(weight[0, ..., None] > 0, -direction, 0.0)

    # coupling[a, b] is the weight matrix of one satellite's observations, its clock eliminated.
    share = weight / np.maximum(weight.sum(axis=0), 1e-300) * (receivers > 1)
    coupling = weight[:, None] * (np.eye(receivers)[:, :, None, None] - share)
    reduced = observed - np.sum(share * observed, axis=0)
    normal = np.empty((count, 3 + receivers, 3 + receivers))
    normal[:, :3, :3] = (away * coupling[0, 0, ..., None]).mT @ away
    normal[:, 3:, :3] = coupling[0].swapaxes(0, 1) @ away
    normal[:, :3, 3:] = normal[:, 3:, :3].mT
    normal[:, 3:, 3:] = np.moveaxis(coupling.sum(axis=3), -1, 0)
    right = np.column_stack(
        [((weight * reduced)[0, :, None] @ away)[:, 0], *np.sum(weight * reduced, axis=2)]
    )
    scale = np.maximum(weight.max(axis=(0, 2)), 1e-100)[:, None, None]
    covariance = np.linalg.inv(normal / scale + 1e-9 * np.eye(3 + receivers)) / scale
    unknown = (covariance @ right[..., None])[..., 0]

    fitted = np.broadcast_to(unknown[:, 3:].T[..., None], observed.shape).copy()
    fitted[0] += (away @ unknown[:, :3, None])[..., 0]
    residual = observed - fitted
    residual -= np.sum(share * residual, axis=0)
    redundancy = np.empty_like(residual)
    for a in range(receivers):
        by_rover = away * ((a == 0) - share[0])[..., None]
        by_clocks = np.eye(receivers)[a] - np.moveaxis(share, 0, -1)
        row = np.concatenate([by_rover, by_clocks], axis=2)
        redundancy[a] = 1 - share[a] - weight[a] * np.einsum("nsi,nsi->ns", row @ covariance, row)
    checked = (weight > 0) & (redundancy > _UNCHECKED)
    residual = np.where(
        checked, residual * np.sqrt(weight / np.maximum(redundancy, _UNCHECKED)), np.nan
    )

    variance = np.diagonal(covariance, axis1=1, axis2=2)[:, :3]
    fixed = variance.sum(axis=1) * scale[:, 0, 0] < _WORST_DILUTION**2 * receivers
    rover = np.where(fixed[:, None], unknown[:, :3], np.nan)
    return Solution(rover, unknown[:, 3] + level[0], residual)


def snoop(
    observed: Array, weight: Array, direction: Array, least_sd: float
) -> tuple[Solution, Array]:
    """Adjust, dropping each epoch's worst observation for as long as it is an outlier.

    Parameters
    ----------
    observed, weight, direction : ndarray
        As for `adjust`.
    least_sd : float
        A floor on the sigma of unit weight, which is taken from the residuals.

    Returns
    -------
    solution : Solution
    weight : ndarray, shape (receivers, n, satellites)
        Zero for outliers, and for epochs that stay inconsistent.
    """
    weight = np.where(np.isfinite(observed), np.nan_to_num(weight), 0.0)
    solution = adjust(observed, weight, direction)
    known = solution.residual[np.isfinite(solution.residual)]
    limit = _SNOOPING * max(float(robust_sd(known)) if len(known) else 0.0, least_sd)
    epochs, residual = np.arange(observed.shape[1]), solution.residual
    for left in range(_ROUNDS, -1, -1):
        size = np.nan_to_num(np.abs(residual)).swapaxes(0, 1).reshape(len(epochs), -1)
        bad = size.max(axis=1) > limit
        epochs, size = epochs[bad], size[bad]
        if not len(epochs):
            break
        receiver, satellite = np.divmod(size.argmax(axis=1), observed.shape[2])
        weight[receiver, epochs, satellite] = 0.0
        # With one observation to spare, all residuals are alike and the culprit is unknown.
        blind = (size > 0.999 * size.max(axis=1, keepdims=True)).sum(axis=1) > 4
        weight[:, epochs[blind | (left == 0)]] = 0.0
        again = adjust(observed[:, epochs], weight[:, epochs], direction[epochs])
        solution.rover[epochs], solution.clock[epochs] = again.rover, again.clock
        residual = solution.residual[:, epochs] = again.residual
    return solution, weight
