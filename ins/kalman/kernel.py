"""The compiled filter and smoother, over one block of epochs. `reference` is the readable one.

Constant states come last, so F is the identity but for its upper rows, and only those are kept.
Variances span twenty orders of magnitude. So the filter uses Joseph's form, and the smoother is
that of Bryson and Frazier, which inverts no covariance of the states. Its vector r and matrix N
are those of Durbin and Koopman (2012), section 4.4.
"""

import math

import numpy as np

from ins.kalman.gating import weigh
from ins.kalman.row_products import WIDE, product
from ins.kalman.state_space import Innovations, Problem, Record
from ins.strapdown.mechanization import attitude_matrix, correct, propagate
from models.compiled import jitable, kernel_in_place
from models.generated import layout
from models.generated.jacobians import transition
from models.tape import evaluate
from models.types import Array
from models.vectors import store_matrix

_DOWN_BIAS = layout.ACCEL_BIAS + 2


@jitable
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@jitable
def _gather(source: Array, rows: Array, columns: Array, out: Array) -> None:
    for i in range(len(rows)):
        for n in range(len(columns)):
            out[i, n] = source[np.uint64(rows[i]), np.uint64(columns[n])]


@jitable
def _copy_rows(source: Array, count: int, target: Array) -> None:
    for i in range(count):
        for n in range(WIDE):  # a constant length is unrolled
            target[i, n] = source[i, n]
        for n in range(WIDE, source.shape[1]):
            target[i, n] = source[i, n]


@jitable
def _transpose(source: Array, rows: int, columns: int, target: Array) -> None:
    for n in range(columns):
        for i in range(rows):
            target[n, i] = source[i, n]


@jitable
def _symmetrize(square: Array, size: int) -> None:
    for i in range(size):
        for j in range(i):
            square[i, j] = square[j, i] = (square[i, j] + square[j, i]) / 2


@jitable
def _invert(covariance: Array, size: int, out: Array) -> float:
    """Write the inverse by Gauss-Jordan elimination, and return the log-determinant."""
    for i in range(size):
        for j in range(i + 1):
            out[i, j] = out[j, i] = covariance[i, j]
    log_determinant = 0.0
    for p in range(size):
        log_determinant += np.log(out[p, p])
        reciprocal, out[p, p] = 1 / out[p, p], 1.0
        for j in range(size):
            out[p, j] *= reciprocal
        for i in range(size):
            if i != p:
                factor, out[i, p] = out[i, p], 0.0
                for j in range(size):
                    out[i, j] -= factor * out[p, j]
    return log_determinant


@kernel_in_place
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
    active, size, changing = problem.active, len(problem.active), record.changing
    every, drivers, mat_eb = (
        record.counter[:size],
        record.counter[: layout.DRIVER_SIZE],
        record.mat_eb,
    )
    smoothing, moving = len(record.covariance) > 1, active[:changing]
    mat_p, mat_fp, mat_g, mat_gt = record.work[0], record.work[1], record.work[2], record.work[3]
    mat_hp, scratch, mat_s, mat_r = record.thin[0], record.thin[1], record.thin[2], record.thin[3]
    _gather(covariance, every, every, mat_p)

    for k in range(start, stop):
        j, step, place = (k - start) * smoothing, problem.steps[k], problem.places[k]
        if k > 0:
            mat_f = record.mat_f[j]
            transition(state, attitude_matrix(state), step, place, problem.noise, mat_f, mat_g)
            propagate(state, step, place, problem.noise, problem.earth)
            product(mat_fp, False, 1.0, mat_f, moving, active, mat_p)
            _transpose(mat_fp, changing, size, mat_p)  # which makes it P F'
            product(mat_fp, False, 1.0, mat_f, moving, active, mat_p)
            _gather(mat_g.T, drivers, moving, mat_gt)
            product(mat_fp, True, 1.0, mat_g, moving, drivers, mat_gt)
            for i in range(9):
                mat_fp[i, i] += problem.restart[k, i // 3]
            mat_fp[_DOWN_BIAS, _DOWN_BIAS] += problem.restart[k, 3]
            _copy_rows(mat_fp, changing, mat_p)

        for m in range(problem.first[k], problem.first[k + 1]):
            kind, innovation = problem.kind[m], innovations.value[m]
            count, slot = problem.rows[kind], (m - problem.first[start]) * smoothing
            mat_h, gain, inverse_s = record.mat_h[slot], record.gain[slot], record.inverse_s[slot]
            rows = record.counter[:count]
            for i in range(count):
                for n in range(size):
                    mat_h[i, n] = 0.0
            store_matrix(mat_eb, 0, attitude_matrix(state))
            evaluate(
                problem.tape,
                kind,
                state,
                mat_eb,
                problem.inputs[m],
                record.columns,
                record.registers,
                innovation,
                mat_h,
            )
            product(mat_hp, False, 1.0, mat_h, rows, every, mat_p)
            for i in range(count):
                for n in range(count):
                    total = 0.0
                    for cell in range(size):
                        total += mat_hp[i, cell] * mat_h[n, cell]
                    mat_s[i, n] = total
                mat_s[i, i] += problem.sd[m, i] * problem.sd[m, i]
                innovations.sd[m, i] = math.sqrt(mat_s[i, i])
            innovations.log_determinant[m] = _invert(mat_s, count, inverse_s)
            nis = 0.0
            for i in range(count):
                for n in range(count):
                    nis += innovation[i] * inverse_s[i, n] * innovation[n]
            weight = 0.0 if problem.rejected[m] else weigh(nis, problem.limits[kind])
            innovations.nis[m], innovations.weight[m] = nis, weight
            if weight == 0.0:
                continue

            for i in range(count):
                for n in range(count):
                    inverse_s[i, n] *= weight
                    mat_r[i, n] = mat_s[i, n] * (1 / weight - 1)
                mat_r[i, i] += problem.sd[m, i] * problem.sd[m, i]
            product(gain, False, 1.0, inverse_s, rows, rows, mat_hp)
            product(scratch, False, 1.0, innovations.value[m:], rows[:1], rows, gain)
            correct(state, active, scratch[0])
            # With A = (I - KH) P, Joseph's form is A + (KR - AH') K'. Here `mat_p` becomes A'.
            product(mat_p, True, -1.0, mat_hp.T, every, rows, gain)
            product(scratch, False, 1.0, mat_r, rows, rows, gain)
            product(scratch, True, -1.0, mat_h, rows, every, mat_p)
            product(mat_p, True, 1.0, gain.T, every, rows, scratch)
            _symmetrize(mat_p, size)
        _copy(state, record.states[k - start])
        if smoothing:
            _copy_rows(mat_p, size, record.covariance[j])
    _gather(mat_p, every, every, covariance)


@kernel_in_place
def backward(
    problem: Problem,
    start: int,
    stop: int,
    record: Record,
    innovations: Innovations,
    vec_r: Array,
    mat_n: Array,
) -> None:
    """Smooth `record` in place; `vec_r` and `mat_n` are those of the next epoch, and are updated.

    They are `padded`. With an empty `mat_n` only the states are smoothed. Of the covariances, only
    the rows of the states that change are.
    """
    active, size, changing = problem.active, len(problem.active), record.changing
    every, upper, one = record.counter[:size], record.counter[:changing], record.counter[:1]
    square, other, thin = record.work[0], record.work[1], record.thin[0]
    moving, with_covariance = active[:changing], len(mat_n) > 0
    for k in range(stop - 1, start - 1, -1):
        mat_p, mat_f = record.covariance[k - start], record.mat_f[k - start]
        # The loop is closed: the filter's error state is zero, so the correction is all of P r.
        product(thin, False, 1.0, vec_r, one, every, mat_p)
        correct(record.states[k - start], active, thin[0])
        if with_covariance:
            product(square, False, 1.0, mat_p, upper, every, mat_n)
            _copy_rows(mat_p, changing, other)
            product(other, True, -1.0, square, upper, every, mat_p)
            _copy_rows(other, changing, mat_p)

        for m in range(problem.first[k + 1] - 1, problem.first[k] - 1, -1):
            if innovations.weight[m] == 0.0:
                continue
            count, slot = problem.rows[problem.kind[m]], m - problem.first[start]
            mat_h, gain, inverse_s = record.mat_h[slot], record.gain[slot], record.inverse_s[slot]
            rows = record.counter[:count]
            for i in range(count):
                total = 0.0
                for n in range(count):
                    total += inverse_s[i, n] * innovations.value[m, n]
                for n in range(size):
                    total -= gain[i, n] * vec_r[0, n]
                thin[0, i] = total
            product(vec_r, True, 1.0, thin, one, rows, mat_h)
            if with_covariance:  # (I - KH)' N (I - KH) + H' S^-1 H, one factor at a time
                product(thin, False, 1.0, gain, rows, every, mat_n)
                product(mat_n, True, -1.0, thin.T, every, rows, mat_h)
                product(thin, False, 1.0, gain, rows, every, mat_n)
                product(thin, True, -1.0, inverse_s, rows, rows, mat_h)
                product(mat_n, True, -1.0, mat_h.T, every, rows, thin)

        _copy_rows(vec_r, 1, thin)
        for i in range(size):
            total = thin[0, i] if i >= changing else 0.0
            for n in range(changing):
                total += mat_f[np.uint64(active[n]), np.uint64(active[i])] * thin[0, n]
            vec_r[0, i] = total
        if with_covariance:  # F' (F' N)', where the lower rows of F are those of the identity
            _copy_rows(mat_n, size, square)
            product(square, False, 1.0, mat_f.T, moving, moving, mat_n)
            product(square[changing:], True, 1.0, mat_f.T, active[changing:], moving, mat_n)
            _transpose(square, size, size, mat_n)
            _copy_rows(mat_n, changing, other)
            product(mat_n, False, 1.0, mat_f.T, moving, moving, other)
            product(mat_n[changing:], True, 1.0, mat_f.T, active[changing:], moving, other)
            _symmetrize(mat_n, size)
