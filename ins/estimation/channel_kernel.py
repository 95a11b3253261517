"""A small linear filter and disturbance smoother for one axis: cheap enough to fit noise with.

See Durbin and Koopman (2012), sections 4.4, 4.5 and 7.3.3.
"""

import math

import numpy as np

from models.compiled import jitable, kernel_in_place
from models.types import Array

SIZE = 6  # states; a constant lets the compiler unroll every loop


@jitable
def _multiply_twice(mat: Array, square: Array, work: Array) -> None:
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
    shown: Array,
    states: Array,
    room: tuple[Array, ...],
) -> float:
    count, drivers, size = len(mat_g), mat_g.shape[1], SIZE
    vectors, squares, gains, scaled, precision, with_states = room
    x, moved, vec_r, cost = vectors[0], vectors[1], vectors[2], 0.0
    mat_p, work, mat_n, back = squares[0], squares[1], squares[2], squares[3]
    for k in range(count):
        _multiply_twice(mat_f[k], mat_p, work)
        for d in range(drivers):
            for i in range(size):
                cell = mat_g[k, d, i]
                if cell != 0.0:
                    for j in range(size):
                        mat_p[i, j] += cell * mat_g[k, d, j]
        gain = gains[k]
        for i in range(size):
            moved[i], gain[i] = 0.0, (mat_p[i, 0] + mat_p[0, i]) / 2
            for j in range(size):
                moved[i] += mat_f[k, i, j] * x[j]
        for s in range(len(shown)):
            states[0, k, s] = states[1, k, s] = 0.0
            for i in range(size):
                for j in range(size):
                    with_states[k, s, i] += shown[s, j] * (mat_p[i, j] + mat_p[j, i]) / 2
                states[0, k, s] += shown[s, i] * moved[i]
                states[1, k, s] += shown[s, i] * with_states[k, s, i]
        innovation, variance = measured[k] - moved[0], gain[0] + sd[k] * sd[k]
        if not math.isnan(innovation):
            scaled[k], precision[k] = innovation / variance, 1 / variance
            cost += (math.log(variance) + innovation * scaled[k]) / 2
        for i in range(size):
            x[i] = moved[i] + gain[i] * scaled[k]
            for j in range(size):
                mat_p[i, j] -= gain[i] * gain[j] * precision[k]
    if not len(out):
        return cost

    for k in range(count - 1, -1, -1):
        noise, information = scaled[k], precision[k]
        for i in range(size):
            moved[i] = 0.0
            for j in range(size):
                moved[i] += mat_n[i, j] * gains[k, j] * precision[k]
            noise -= gains[k, i] * precision[k] * vec_r[i]
            information += gains[k, i] * precision[k] * moved[i]
        if out.shape[2] > drivers:
            out[0, k, drivers], out[1, k, drivers] = sd[k] * noise, sd[k] * sd[k] * information
        for i in range(size):
            x[i] = vec_r[i]
            mat_n[0, i] -= moved[i]
            mat_n[i, 0] -= moved[i]
        x[0] += noise
        mat_n[0, 0] += information
        for s in range(len(shown)):
            for i in range(size):
                states[0, k, s] += with_states[k, s, i] * x[i]
                for j in range(size):
                    states[1, k, s] -= with_states[k, s, i] * mat_n[i, j] * with_states[k, s, j]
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
        _multiply_twice(back, mat_n, work)
    return cost


def smooth_channel(
    mat_f: Array,
    mat_g: Array,
    measured: Array,
    sd: Array,
    start: Array,
    out: Array,
    shown: Array,
    states: Array,
) -> float:
    """Return the negative log-likelihood of `measured`, and write what it tells of each noise.

    Parameters
    ----------
    mat_f : (n, k, k) the transition to each epoch, of at most `SIZE` states.
    mat_g : (n, d, k) what each of d unit white noises adds to the state there.
    measured, sd : (n,) the measurements of the first state, and the sigma of their white noise.
        NaN is no measurement.
    start : (k, k) the covariance before the first epoch.
    out : (2, n, d), or empty to skip the smoother. It gets each smoothed noise and the variance of
        that estimate. The square of the first less the second is the derivative of the
        log-likelihood by the logarithm of that noise's size. One more column, if there is one, gets
        the same for the measurements' noise.
    shown : (s, k) the weights of s sums of states; s may be 0.
    states : (2, n, s) gets those sums, smoothed, and their variances.
    """
    count, size = len(measured), SIZE
    if more := SIZE - len(start):
        mat_f, start = np.pad(mat_f, [(0, 0), (0, more), (0, more)]), np.pad(start, (0, more))
        mat_g, shown = (
            np.pad(mat_g, [(0, 0), (0, 0), (0, more)]),
            np.pad(shown, [(0, 0), (0, more)]),
        )
    with_states = np.zeros((count, len(shown), size))  # the sums' covariances with the states
    squares, gains = np.zeros((4, size, size)), np.zeros((count, size))
    squares[0] = start
    room = np.zeros((3, size)), squares, gains, *np.zeros((2, count)), with_states
    measured, sd = np.ascontiguousarray(measured), np.ascontiguousarray(sd)
    return _smooth(mat_f, mat_g, measured, sd, out, shown, states, room)


def smooth_noises(
    mat_f: Array, mat_g: Array, measured: Array, sd: Array, start: Array, out: Array
) -> float:
    """Call `smooth_channel` for no states."""
    nothing = np.empty((0, len(start))), np.empty((2, len(measured), 0))
    return smooth_channel(mat_f, mat_g, measured, sd, start, out, *nothing)
