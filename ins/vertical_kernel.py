"""A six-state filter of the vertical channel alone: cheap enough to fit noise models with."""

import math

import numpy as np

from models.compiled import jitable, kernel
from models.field import DRIVING_DENSITY, STATIONARY_COVARIANCE
from models.types import Array

_OUTLIER = 10.83  # chi-square, one degree of freedom, one in 1000


@jitable
def _field_transition(u: float, out: Array) -> None:
    kept, half = math.exp(-u), u * u / 2
    out[3, 3], out[3, 4], out[3, 5] = kept * (1 + u + half), kept * (u + 2 * half), kept * half
    out[4, 3], out[4, 4], out[4, 5] = -kept * half, kept * (1 + u - 2 * half), kept * (u - half)
    out[5, 3], out[5, 4] = kept * (half - u), kept * (2 * half - 3 * u)
    out[5, 5] = kept * (1 - 2 * u + half)


@kernel
def vertical_cost(
    series: Array, field_sd: float, decay: float, gnss_walk: float, bias_walk: float
) -> float:
    """Return the negative log-likelihood of a displacement that gravity and noise have caused.

    A row of `series` is duration, distance, displacement, its variance, the variances added since
    the row before to displacement and to velocity, and the bend of the track. The states are
    displacement, velocity, bias, and the three of `models.field`. GNSS error that wanders is a walk
    of the displacement.
    """
    x, moved, gain = np.zeros(6), np.zeros(6), np.zeros(6)
    mat_p, mat_f, work = np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((6, 6))
    x[0], mat_p[0, 0], mat_p[1, 1], mat_p[2, 2] = series[0, 2], 1.0, 1.0, 1e-3
    for i in range(3):
        mat_f[i, i] = 1.0
        for j in range(3):
            mat_p[3 + i, 3 + j] = field_sd**2 * STATIONARY_COVARIANCE[i, j]
    cost = 0.0
    for k in range(len(series)):
        dt, u = series[k, 0], decay * series[k, 1]
        _field_transition(u / 2, work)
        for i in range(3):
            gain[i] = work[3 + i, 5] * field_sd * math.sqrt(DRIVING_DENSITY * u)
        _field_transition(u, mat_f)
        straight = math.exp(-series[k, 6])
        for i in range(3, 6):
            mat_f[4, i] *= straight
        mat_f[0, 1] = mat_f[1, 2] = mat_f[1, 3] = dt
        mat_f[0, 2] = mat_f[0, 3] = dt * dt / 2
        mat_f[0, 4], mat_f[0, 5] = dt * dt * u / 6, dt * dt * u * u / 24
        mat_f[1, 4], mat_f[1, 5] = dt * u / 2, dt * u * u / 6
        for i in range(6):
            moved[i] = 0.0
            for j in range(6):
                moved[i] += mat_f[i, j] * x[j]
                total = 0.0
                for n in range(6):
                    total += mat_f[i, n] * mat_p[n, j]
                work[i, j] = total
        for i in range(6):
            for j in range(i + 1):
                total = gain[i - 3] * gain[j - 3] if j >= 3 else 0.0
                for n in range(6):
                    total += work[i, n] * mat_f[j, n]
                mat_p[i, j] = mat_p[j, i] = total
        pushed = series[k, 5]
        mat_p[0, 0] += series[k, 4] + gnss_walk**2 * dt + pushed * dt * dt / 3
        mat_p[0, 1] = mat_p[1, 0] = mat_p[0, 1] + pushed * dt / 2
        mat_p[1, 1] += pushed
        mat_p[4, 4] += field_sd**2 * (1 - straight**2) / 3
        mat_p[2, 2] += bias_walk**2 * dt

        innovation, variance = series[k, 2] - moved[0], mat_p[0, 0] + series[k, 3]
        nis = innovation**2 / variance
        excess = max(nis / _OUTLIER, 1.0)
        cost += (math.log(variance) + min(nis, _OUTLIER) + _OUTLIER * math.log(excess)) / 2
        variance *= excess
        for i in range(6):
            gain[i] = mat_p[i, 0] / variance
            x[i] = moved[i] + gain[i] * innovation
        for i in range(6):
            for j in range(6):
                mat_p[i, j] -= gain[i] * gain[j] * variance
    return cost
