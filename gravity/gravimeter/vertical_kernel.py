"""A linear Kalman smoother for one measurement, in Durbin and Koopman's form, which inverts
nothing.
"""

import numpy as np

from models.compiled import kernel
from models.types import Array


@kernel
def smooth_states(
    measured: Array,
    restart: Array,
    transition: Array,
    process: Array,
    start: Array,
    variance: float,
    shown: int,
) -> tuple[Array, Array, Array]:
    """Return the smoothed first state, and state `shown` with its variance.

    The first state is `measured` with `variance`, or not at all where that is NaN. The first two
    states start afresh at each `restart`, as in `start`, the first covariance.
    """
    count, size = len(measured), len(start)
    x, p = np.zeros(size), start.copy()
    kept_x, kept_p = np.empty((count, 2)), np.empty((count, 2, size))
    for k in range(count):
        if restart[k]:
            for i in range(2):
                x[i] = 0.0
                for j in range(size):
                    p[i, j] = p[j, i] = start[i, j]
        kept_x[k, 0], kept_x[k, 1] = x[0], x[shown]
        for i in range(size):
            kept_p[k, 0, i], kept_p[k, 1, i] = p[0, i], p[shown, i]
        if np.isfinite(measured[k]):
            innovation_variance, innovation = p[0, 0] + variance, measured[k] - x[0]
            for i in range(size):
                x[i] += kept_p[k, 0, i] / innovation_variance * innovation
                for j in range(size):
                    p[i, j] -= kept_p[k, 0, i] * kept_p[k, 0, j] / innovation_variance
        x, p = transition @ x, transition @ p @ transition.T
        for i in range(size):
            for j in range(i + 1):
                p[i, j] = p[j, i] = (p[i, j] + p[j, i]) / 2 + process[i, j]

    # Durbin and Koopman's r, the weighted sum of the later innovations, and N, its variance.
    r, r_variance = np.zeros(size), np.zeros((size, size))
    first, value, value_variance = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count - 1, -1, -1):
        step, innovation_variance = transition.copy(), kept_p[k, 0, 0] + variance
        if np.isfinite(measured[k]):
            gain = transition @ kept_p[k, 0]
            for i in range(size):
                step[i, 0] -= gain[i] / innovation_variance
        r, r_variance = step.T @ r, step.T @ r_variance @ step
        if np.isfinite(measured[k]):
            r[0] += (measured[k] - kept_x[k, 0]) / innovation_variance
            r_variance[0, 0] += 1 / innovation_variance
        first[k] = kept_x[k, 0] + kept_p[k, 0] @ r
        value[k] = kept_x[k, 1] + kept_p[k, 1] @ r
        value_variance[k] = kept_p[k, 1, shown] - kept_p[k, 1] @ (r_variance @ kept_p[k, 1])
        if restart[k]:
            for i in range(2):
                r[i] = 0.0
                for j in range(size):
                    r_variance[i, j] = r_variance[j, i] = 0.0
    return first, value, value_variance
