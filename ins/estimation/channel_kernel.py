"""A small Kalman filter and disturbance smoother for one axis, for fitting noise parameters.

See Durbin and Koopman (2012), sections 4.4, 4.5 and 7.3.3.
"""

import math

import numpy as np

from models.compiled import jitable, kernel_in_place
from models.types import Array

SIZE = 6  # states; a constant lets the compiler unroll every loop


@jitable
def _congruence(mat: Array, square: Array, work: Array) -> None:
    """Replace the symmetric `square` by ``mat @ square @ mat.T``. Most cells of `mat` are zero."""
    size = SIZE
    for _ in range(2):
        for i in range(size):
            for j in range(size):
                work[i, j] = 0.0
            for n in range(size):
                cell = mat[i, n]
                if cell != 0.0:
                    for j in range(size):
                        work[i, j] += cell * square[n, j]
        for i in range(size):
            for j in range(size):
                square[i, j] = work[j, i]


@kernel_in_place
def _smooth(
    mat_f: Array,
    mat_g: Array,
    measured: Array,
    sd: Array,
    out: Array,
    functionals: Array,
    states: Array,
    workspace: tuple[Array, ...],
) -> float:
    count, drivers, size = len(mat_g), mat_g.shape[1], SIZE
    vectors, squares, gains, scaled, precision, cross_covariance = workspace
    x, predicted, vec_r, cost = vectors[0], vectors[1], vectors[2], 0.0
    mat_p, work, mat_n, back = squares[0], squares[1], squares[2], squares[3]
    for k in range(count):
        _congruence(mat_f[k], mat_p, work)
        for d in range(drivers):
            for i in range(size):
                cell = mat_g[k, d, i]
                if cell != 0.0:
                    for j in range(size):
                        mat_p[i, j] += cell * mat_g[k, d, j]
        gain = gains[k]
        for i in range(size):
            predicted[i], gain[i] = 0.0, (mat_p[i, 0] + mat_p[0, i]) / 2
            for j in range(size):
                predicted[i] += mat_f[k, i, j] * x[j]
        for s in range(len(functionals)):
            states[0, k, s] = states[1, k, s] = 0.0
            for i in range(size):
                for j in range(size):
                    cross_covariance[k, s, i] += functionals[s, j] * (mat_p[i, j] + mat_p[j, i]) / 2
                states[0, k, s] += functionals[s, i] * predicted[i]
                states[1, k, s] += functionals[s, i] * cross_covariance[k, s, i]
        innovation, variance = measured[k] - predicted[0], gain[0] + sd[k] * sd[k]
        if not math.isnan(innovation):
            scaled[k], precision[k] = innovation / variance, 1 / variance
            cost += (math.log(variance) + innovation * scaled[k]) / 2
        for i in range(size):
            x[i] = predicted[i] + gain[i] * scaled[k]
            for j in range(size):
                mat_p[i, j] -= gain[i] * gain[j] * precision[k]
    if not len(out):
        return cost

    for k in range(count - 1, -1, -1):
        noise, information = scaled[k], precision[k]
        for i in range(size):
            predicted[i] = 0.0
            for j in range(size):
                predicted[i] += mat_n[i, j] * gains[k, j] * precision[k]
            noise -= gains[k, i] * precision[k] * vec_r[i]
            information += gains[k, i] * precision[k] * predicted[i]
        if out.shape[2] > drivers:
            out[0, k, drivers], out[1, k, drivers] = sd[k] * noise, sd[k] * sd[k] * information
        for i in range(size):
            x[i] = vec_r[i]
            mat_n[0, i] -= predicted[i]
            mat_n[i, 0] -= predicted[i]
        x[0] += noise
        mat_n[0, 0] += information
        for s in range(len(functionals)):
            for i in range(size):
                states[0, k, s] += cross_covariance[k, s, i] * x[i]
                for j in range(size):
                    states[1, k, s] -= (
                        cross_covariance[k, s, i] * mat_n[i, j] * cross_covariance[k, s, j]
                    )
        for d in range(drivers):
            noise = information = 0.0
            for i in range(size):
                cell = mat_g[k, d, i]
                if cell != 0.0:
                    noise += cell * x[i]
                    for j in range(size):
                        information += cell * mat_n[i, j] * mat_g[k, d, j]
            out[0, k, d], out[1, k, d] = noise, information
        for i in range(size):
            vec_r[i] = 0.0
            for j in range(size):
                back[i, j] = mat_f[k, j, i]
                vec_r[i] += back[i, j] * x[j]
        _congruence(back, mat_n, work)
    return cost


def smooth_channel(
    mat_f: Array,
    mat_g: Array,
    measured: Array,
    sd: Array,
    start: Array,
    out: Array,
    functionals: Array,
    states: Array,
) -> float:
    """Filter and smooth a series of measurements of the first state.

    Parameters
    ----------
    mat_f : ndarray, shape (n, k, k)
        The transition matrix to each epoch, with k at most `SIZE`.
    mat_g : ndarray, shape (n, d, k)
        The transposed input matrix of d white noises with unit variance.
    measured, sd : ndarray, shape (n,)
        The measurements, NaN where missing, and their standard deviations.
    start : ndarray, shape (k, k)
        The initial covariance.
    out : ndarray, shape (2, n, d)
        Receives each smoothed disturbance and the variance of that estimate. The square of the
        first minus the second is the score with respect to the logarithm of the disturbance's
        standard deviation. An extra column receives the same for the measurement noise. If it is
        empty, the smoother is skipped.
    functionals : ndarray, shape (s, k)
        The coefficients of s linear combinations of the states; s may be 0.
    states : ndarray, shape (2, n, s)
        Receives the smoothed combinations and their variances.

    Returns
    -------
    float
        The negative log-likelihood, up to a constant.
    """
    count, size = len(measured), SIZE
    if padding := SIZE - len(start):
        mat_f, start = (
            np.pad(mat_f, [(0, 0), (0, padding), (0, padding)]),
            np.pad(start, (0, padding)),
        )
        mat_g, functionals = (
            np.pad(mat_g, [(0, 0), (0, 0), (0, padding)]),
            np.pad(functionals, [(0, 0), (0, padding)]),
        )
    # The covariances of the functionals with the states.
    cross_covariance = np.zeros((count, len(functionals), size))
    squares, gains = np.zeros((4, size, size)), np.zeros((count, size))
    squares[0] = start
    workspace = np.zeros((3, size)), squares, gains, *np.zeros((2, count)), cross_covariance
    measured, sd = np.ascontiguousarray(measured), np.ascontiguousarray(sd)
    return _smooth(mat_f, mat_g, measured, sd, out, functionals, states, workspace)


def smooth_disturbances(
    mat_f: Array, mat_g: Array, measured: Array, sd: Array, start: Array, out: Array
) -> float:
    """Call `smooth_channel` for the disturbances alone."""
    no_states = np.empty((0, len(start))), np.empty((2, len(measured), 0))
    return smooth_channel(mat_f, mat_g, measured, sd, start, out, *no_states)
