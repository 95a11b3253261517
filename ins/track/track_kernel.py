"""A Kalman smoother of position and velocity, whose three axes share one covariance."""

import math

import numpy as np

from models.compiled import kernel
from models.types import Array

_UNKNOWN = 1e6  # the variance of position and velocity at the start, in SI units


@kernel
def smooth_track(
    time: Array, position: Array, variance: Array, manoeuvre: Array, steps: Array
) -> tuple[Array, Array]:
    """Smooth `position` in place, as Rauch, Tung and Striebel do.

    Parameters
    ----------
    time : (n,)
    position : (n, 3) the fixes, NaN where there is none. The first is known.
    variance : (n,) of each fix.
    manoeuvre : (n,) the density of white acceleration in the step before each epoch.
    steps : (n,) the variance of a jump of the fixes in that step.

    Returns
    -------
    velocity : (n, 3)
    covariance : (n, 3) of position, of position with velocity, and of velocity.
    """
    count = len(time)
    velocity, cov = np.zeros((count, 3)), np.empty((count, 3))
    pp, pv, vv = _UNKNOWN, 0.0, _UNKNOWN
    for k in range(count):
        last = max(k - 1, 0)
        dt, q = time[k] - time[last], manoeuvre[k]
        pp += dt * (2 * pv + dt * vv) + q * dt**3 / 3 + steps[k]
        pv += dt * vv + q * dt**2 / 2
        vv += q * dt
        seen = not math.isnan(position[k, 0])
        precision = 1 / (pp + variance[k]) if seen else 0.0
        for i in range(3):
            predicted = position[last, i] + dt * velocity[last, i]
            scaled = (position[k, i] - predicted) * precision if seen else 0.0
            position[k, i], velocity[k, i] = (
                predicted + pp * scaled,
                velocity[last, i] + pv * scaled,
            )
        if seen:
            kept = variance[k] * precision
            pp, pv, vv = pp * kept, pv * kept, vv - pv * pv * precision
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
            moved = position[k + 1, i] - position[k, i] - dt * velocity[k, i]
            faster = velocity[k + 1, i] - velocity[k, i]
            position[k, i] += a * moved + b * faster
            velocity[k, i] += c * moved + d * faster
        pp, pv, vv = cov[k + 1, 0] - next_pp, cov[k + 1, 1] - next_pv, cov[k + 1, 2] - next_vv
        cov[k, 0] += a * a * pp + 2 * a * b * pv + b * b * vv
        cov[k, 1] += a * c * pp + (a * d + b * c) * pv + b * d * vv
        cov[k, 2] += c * c * pp + 2 * c * d * pv + d * d * vv
    return velocity, cov
