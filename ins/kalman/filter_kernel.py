"""The compiled filter and smoother, over one block of epochs. `ins.reference` says it plainly.

Constant states come last, so F is the identity but for its upper rows, and only those are kept.
Variances span twenty orders of magnitude. So the filter uses Joseph's form, and the smoother is
that of Bryson and Frazier, which inverts no covariance of the states. Its vector r and matrix N
are those of Durbin and Koopman (2012), section 4.4.
"""

import math

import numpy as np

from ins.kalman.gating import weigh
from ins.kalman.state_space import Innovations, Problem, Record
from ins.strapdown.mechanization import correct, propagate
from models.compiled import jitable, kernel
from models.generated import layout
from models.generated.jacobians import measure, transition
from models.types import Array
from models.vectors import load, matrix, quaternion


@jitable
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jitable
def _product(a: Array, b: Array, out: Array) -> None:
    np.dot(a, b, out)


@jitable
def _product_transposed(a: Array, b: Array, out: Array) -> None:
    np.dot(a, b.T, out)


@jitable
def _transposed_product(a: Array, b: Array, out: Array) -> None:
    np.dot(a.T, b, out)


@jitable
def _add_rank_three(left: Array, right: Array, sign: float, out: Array) -> None:
    """Add ``sign * left.T @ right`` to `out`, for factors of three rows."""
    for i in range(len(out)):
        a, b, c = sign * left[0, i], sign * left[1, i], sign * left[2, i]
        for j in range(len(out)):
            out[i, j] += a * right[0, j] + b * right[1, j] + c * right[2, j]


@jitable
def _symmetrize(square: Array) -> None:
    for i in range(len(square)):
        for j in range(i):
            square[i, j] = square[j, i] = (square[i, j] + square[j, i]) / 2


@jitable
def _gather(full: Array, rows: Array, columns: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = full[rows[i], columns[j]]


@jitable
def _invert(s: Array, out: Array) -> float:
    """Write the inverse of the 3 x 3 covariance `s`, and return its log-determinant."""
    d0 = s[0, 0]
    a, b = s[1, 0] / d0, s[2, 0] / d0
    d1 = s[1, 1] - a * s[1, 0]
    c = (s[2, 1] - a * s[2, 0]) / d1
    d2 = s[2, 2] - b * s[2, 0] - c * c * d1
    e = a * c - b
    out[0, 0], out[1, 1], out[2, 2] = 1 / d0 + a * a / d1 + e * e / d2, 1 / d1 + c * c / d2, 1 / d2
    out[0, 1] = out[1, 0] = -a / d1 - e * c / d2
    out[0, 2] = out[2, 0] = e / d2
    out[1, 2] = out[2, 1] = -c / d2
    return math.log(d0 * d1 * d2)


@kernel
def forward(
    problem: Problem,
    start: int,
    stop: int,
    state: Array,
    covariance: Array,
    record: Record,
    innovations: Innovations,
) -> None:
    """Filter epochs `start` to `stop`; `state` and `covariance` come from the epoch before."""
    active, size, changing = problem.active, len(problem.active), record.mat_f.shape[1]
    every, smoothing = np.arange(layout.STATE_SIZE), len(record.covariance) > 1
    full_f = np.zeros((layout.CHANGING_SIZE, layout.STATE_SIZE))
    full_g = np.zeros((layout.CHANGING_SIZE, layout.DRIVER_SIZE))
    full_h = np.zeros((len(layout.KINDS), 3, layout.STATE_SIZE))
    mat_g, mat_fp = np.zeros((changing, layout.DRIVER_SIZE)), np.zeros((changing, size))
    mat_q, mat_fpf = np.zeros((changing, changing)), np.zeros((changing, changing))
    mat_hp, spread = np.zeros((3, size)), np.zeros((3, size))
    mat_s, mat_r, correction = np.zeros((3, 3)), np.zeros((3, 3)), np.zeros(size)

    for k in range(start, stop):
        j, step, place = (k - start) * smoothing, problem.steps[k], problem.places[k]
        if k > 0:
            mat_f, mat_eb = record.mat_f[j], matrix(quaternion(load(state, layout.ATTITUDE)))
            transition(state, mat_eb, step, place, problem.noise, full_f, full_g)
            propagate(state, step, place, problem.noise, problem.earth)
            _gather(full_f, active, active, mat_f)
            _gather(full_g, active, every, mat_g)
            _product_transposed(mat_g, mat_g, mat_q)
            for i in range(9):
                mat_q[i, i] += problem.restart[k, i // 3]
            _product(mat_f, covariance, mat_fp)
            _product_transposed(mat_fp, mat_f, mat_fpf)
            for i in range(changing):
                for n in range(i + 1):
                    covariance[i, n] = covariance[n, i] = mat_fpf[i, n] + mat_q[i, n]
                for n in range(changing, size):
                    covariance[i, n] = covariance[n, i] = mat_fp[i, n]

        for m in range(problem.first[k], problem.first[k + 1]):
            kind, innovation = problem.kind[m], innovations.value[m]
            row = (m - problem.first[start]) * smoothing
            mat_h, gain, inverse_s = record.mat_h[row], record.gain[row], record.inverse_s[row]
            mat_eb = matrix(quaternion(load(state, layout.ATTITUDE)))
            measure(kind, state, mat_eb, step, place, problem.measured[m], innovation, full_h[kind])
            _gather(full_h[kind], every, active, mat_h)
            _product(mat_h, covariance, mat_hp)
            _product_transposed(mat_hp, mat_h, mat_s)
            for i in range(3):
                mat_s[i, i] += problem.sd[m, i] ** 2
                innovations.sd[m, i] = math.sqrt(mat_s[i, i])
            innovations.log_determinant[m] = _invert(mat_s, inverse_s)
            nis = 0.0
            for i in range(3):
                for n in range(3):
                    nis += innovation[i] * inverse_s[i, n] * innovation[n]
            weight = weigh(kind, nis)
            innovations.nis[m], innovations.weight[m] = nis, weight
            if weight == 0.0:
                continue

            for i in range(3):
                for n in range(3):
                    inverse_s[i, n] *= weight
                    mat_r[i, n] = mat_s[i, n] * (1 / weight - 1)
                mat_r[i, i] += problem.sd[m, i] ** 2
            _product(inverse_s, mat_hp, gain)
            for i in range(size):
                a, b, c = gain[0, i], gain[1, i], gain[2, i]
                correction[i] = a * innovation[0] + b * innovation[1] + c * innovation[2]
            correct(state, active, correction)
            # With A = (I - KH) P, Joseph's form is A + (KR - AH') K'.
            _add_rank_three(gain, mat_hp, -1.0, covariance)
            _product_transposed(mat_h, covariance, mat_hp)
            _product(mat_r, gain, spread)
            for i in range(3):
                for n in range(size):
                    spread[i, n] -= mat_hp[i, n]
            _add_rank_three(spread, gain, 1.0, covariance)
            _symmetrize(covariance)
        _copy(state, record.states[k - start])
        if smoothing:
            _copy(covariance.ravel(), record.covariance[j].ravel())


@kernel
def backward(
    problem: Problem,
    start: int,
    stop: int,
    record: Record,
    innovations: Innovations,
    vec_r: Array,
    mat_n: Array,
) -> None:
    """Smooth `record` in place; `vec_r` and `mat_n` come from the epoch after and are handed on.

    With an empty `mat_n` only the states are smoothed.
    """
    active, size, changing = problem.active, len(problem.active), record.mat_f.shape[1]
    square, other = np.zeros((size, size)), np.zeros((size, size))
    three, correction = np.zeros((3, size)), np.zeros(size)
    tall, pushed = np.zeros((size, changing)), np.zeros(3)
    for k in range(stop - 1, start - 1, -1):
        covariance = record.covariance[k - start]
        # The loop is closed: the filter's error state is zero, so the correction is all of P r.
        for i in range(size):
            correction[i] = 0.0
        for n in range(size):
            for i in range(size):
                correction[i] += covariance[n, i] * vec_r[n]
        correct(record.states[k - start], active, correction)
        if len(mat_n):
            _product(covariance, mat_n, square)
            _product(square, covariance, other)
            for i in range(size):
                for n in range(size):
                    covariance[i, n] -= other[i, n]

        for m in range(problem.first[k + 1] - 1, problem.first[k] - 1, -1):
            if innovations.weight[m] == 0.0:
                continue
            row = m - problem.first[start]
            mat_h, gain, inverse_s = record.mat_h[row], record.gain[row], record.inverse_s[row]
            for i in range(3):
                pushed[i] = 0.0
                for n in range(3):
                    pushed[i] += inverse_s[i, n] * innovations.value[m, n]
                for n in range(size):
                    pushed[i] -= gain[i, n] * vec_r[n]
            for i in range(3):
                for n in range(size):
                    vec_r[n] += mat_h[i, n] * pushed[i]
            if len(mat_n):  # (I - KH)' N (I - KH) + H' S^-1 H, one factor at a time
                _product(gain, mat_n, three)
                _add_rank_three(three, mat_h, -1.0, mat_n)
                _product(gain, mat_n, three)
                _add_rank_three(mat_h, three, -1.0, mat_n)
                _product(inverse_s, mat_h, three)
                _add_rank_three(mat_h, three, 1.0, mat_n)

        mat_f = record.mat_f[k - start]
        for i in range(size):
            correction[i] = vec_r[i] * (i >= changing)
        for n in range(changing):
            for i in range(size):
                correction[i] += mat_f[n, i] * vec_r[n]
        _copy(correction, vec_r)
        if len(mat_n):
            # F' (N F), where the lower rows of F are those of the identity.
            for i in range(size):
                for n in range(changing):
                    tall[i, n] = mat_n[i, n]
            _product(tall, mat_f, square)
            for i in range(size):
                for n in range(np.uint64(changing), np.uint64(size)):
                    square[i, n] += mat_n[i, n]
            _transposed_product(mat_f, square[:changing], mat_n)
            for i in range(changing, size):
                for n in range(size):
                    mat_n[i, n] += square[i, n]
            _symmetrize(mat_n)
