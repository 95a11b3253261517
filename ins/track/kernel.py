"""A constant-velocity Kalman smoother, whose three axes have the same covariance."""

import math

import numpy as np

from models.compiled import kernel
from models.types import Array

_PRIOR_VARIANCE = 1e6  # of the initial position and velocity, in SI units


@kernel
def smooth_track(
    time: Array, position: Array, variance: Array, manoeuvre: Array, steps: Array
) -> tuple[Array, Array]:
    """Smooth positions in place with the Rauch-Tung-Striebel smoother.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    position : ndarray, shape (n, 3)
        The fixes in m, NaN where there is none. The first must be finite.
    variance : ndarray, shape (n,)
        Of each fix, in m^2.
    manoeuvre : ndarray, shape (n,)
        The spectral density of white acceleration in the interval before each epoch, in m^2/s^3.
    steps : ndarray, shape (n,)
        The variance of a position jump in that interval, in m^2.

    Returns
    -------
    velocity : ndarray, shape (n, 3)
        In m/s.
    covariance : ndarray, shape (n, 3)
        The position variance, the position-velocity covariance and the velocity variance.
    """
    count = len(time)
    velocity, cov = np.zeros((count, 3)), np.empty((count, 3))
    pp, pv, vv = _PRIOR_VARIANCE, 0.0, _PRIOR_VARIANCE
    for k in range(count):
        last = max(k - 1, 0)
        dt, q = time[k] - time[last], manoeuvre[k]
        pp += dt * (2 * pv + dt * vv) + q * dt**3 / 3 + steps[k]
        pv += dt * vv + q * dt**2 / 2
        vv += q * dt
        observed = not math.isnan(position[k, 0])
        precision = 1 / (pp + variance[k]) if observed else 0.0
        for i in range(3):
            predicted = position[last, i] + dt * velocity[last, i]
            scaled = (position[k, i] - predicted) * precision if observed else 0.0
            position[k, i], velocity[k, i] = (
                predicted + pp * scaled,
                velocity[last, i] + pv * scaled,
            )
        if observed:
            reduction = variance[k] * precision
            pp, pv, vv = pp * reduction, pv * reduction, vv - pv * pv * precision
        cov[k, 0], cov[k, 1], cov[k, 2] = pp, pv, vv

    for k in range(count - 2, -1, -1):
        dt, q = time[k + 1] - time[k], manoeuvre[k + 1]
        pp, pv, vv = cov[k, 0], cov[k, 1], cov[k, 2]
        a, b, c, d = pp + dt * pv, pv, pv + dt * vv, vv  # the covariance with the next state
        next_pp = a + dt * c + q * dt**3 / 3 + steps[k + 1]
        next_pv, next_vv = c + q * dt**2 / 2, vv + q * dt
        det = next_pp * next_vv - next_pv**2
        a, b = (a * next_vv - b * next_pv) / det, (b * next_pp - a * next_pv) / det  # the gain
        c, d = (c * next_vv - d * next_pv) / det, (d * next_pp - c * next_pv) / det
        for i in range(3):
            position_residual = position[k + 1, i] - position[k, i] - dt * velocity[k, i]
            velocity_residual = velocity[k + 1, i] - velocity[k, i]
            position[k, i] += a * position_residual + b * velocity_residual
            velocity[k, i] += c * position_residual + d * velocity_residual
        pp, pv, vv = cov[k + 1, 0] - next_pp, cov[k + 1, 1] - next_pv, cov[k + 1, 2] - next_vv
        cov[k, 0] += a * a * pp + 2 * a * b * pv + b * b * vv
        cov[k, 1] += a * c * pp + (a * d + b * c) * pv + b * d * vv
        cov[k, 2] += c * c * pp + 2 * c * d * pv + d * d * vv
    return velocity, cov
