"""The compiled filter and smoother, over one block of epochs. `ins.reference` says it plainly.

Products go to BLAS through preallocated arrays. Variances span twenty orders of magnitude, so
nothing is inverted but through a Cholesky factor, whose rounding does not depend on the states'
scales, and every covariance is a sum of positive terms (Joseph's form).
"""

import math

import numpy as np

from ins.gating import weigh
from ins.mechanization import correct, difference, propagate
from ins.problem import Block, Innovations, Problem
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
def _add(source: Array, factor: float, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] += factor * source[i, j]


@jitable
def _product(a: Array, b: Array, out: Array) -> None:
    np.dot(a, b, out)


@jitable
def _product_transposed(a: Array, b: Array, out: Array) -> None:
    np.dot(a, b.T, out)


@jitable
def _symmetric_sum(a: Array, b: Array, out: Array) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = (a[i, j] + a[j, i]) / 2 + b[i, j]


@jitable
def _gather(full: Array, rows: Array, columns: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = full[rows[i], columns[j]]


@jitable
def _whitener(covariance: Array, work: Array, out: Array) -> None:
    """Write the inverse of the lower Cholesky factor. A direction without variance gets zeros."""
    size = len(covariance)
    for i in range(size):
        for j in range(size):
            work[i, j] = covariance[i, j]
            out[i, j] = 1.0 if i == j else 0.0
    for i in range(size):
        pivot = work[i, i]
        inverse = 1 / pivot if pivot > 1e-15 * covariance[i, i] else 0.0
        for row in range(i + 1, size):
            factor = work[i, row] * inverse
            # Unsigned indices spare numba the test for negative ones, so these loops vectorise.
            for j in range(np.uint64(row), np.uint64(size)):
                work[row, j] -= factor * work[i, j]
            for j in range(i + 1):
                out[row, j] -= factor * out[i, j]
        for j in range(i + 1):
            out[i, j] *= math.sqrt(inverse)


@kernel
def forward(
    problem: Problem,
    start: int,
    stop: int,
    state: Array,
    covariance: Array,
    block: Block,
    innovations: Innovations,
) -> None:
    """Filter epochs `start` to `stop`; `state` and `covariance` come from the epoch before."""
    active, size = problem.active, len(problem.active)
    every = np.arange(layout.STATE_SIZE)
    full_f = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full_g = np.zeros((layout.STATE_SIZE, layout.DRIVER_SIZE))
    full_h = np.zeros((len(layout.KINDS), 3, layout.STATE_SIZE))
    mat_g = np.zeros((size, layout.DRIVER_SIZE))
    square, other = np.zeros((size, size)), np.zeros((size, size))
    mat_h, mat_hp = np.zeros((3, size)), np.zeros((3, size))
    gain, spread = np.zeros((size, 3)), np.zeros((size, 3))
    mat_s, mat_r, whiten = np.zeros((3, 3)), np.zeros((3, 3)), np.zeros((3, 3))
    inverse_s, correction = np.zeros((3, 3)), np.zeros(size)

    for k in range(start, stop):
        j, step, place = k - start, problem.steps[k], problem.places[k]
        if k > 0:
            mat_f, mat_q = block.mat_f[j], block.mat_q[j]
            mat_eb = matrix(quaternion(load(state, layout.ATTITUDE)))
            transition(state, mat_eb, step, place, problem.noise, full_f, full_g)
            propagate(state, step, place, problem.noise, problem.earth)
            _gather(full_f, active, active, mat_f)
            _gather(full_g, active, every, mat_g)
            _product_transposed(mat_g, mat_g, mat_q)
            for i in range(9):
                mat_q[i, i] += problem.restart[k, i // 3]
            _product(mat_f, covariance, square)
            _product_transposed(square, mat_f, other)
            _symmetric_sum(other, mat_q, covariance)
        _copy(state, block.predicted[j])
        _copy(covariance.ravel(), block.predicted_covariance[j].ravel())

        for m in range(problem.first[k], problem.first[k + 1]):
            kind, innovation = problem.kind[m], innovations.value[m]
            mat_eb = matrix(quaternion(load(state, layout.ATTITUDE)))
            measure(kind, state, mat_eb, step, place, problem.measured[m], innovation, full_h[kind])
            _gather(full_h[kind], every, active, mat_h)
            _product(mat_h, covariance, mat_hp)
            _product_transposed(mat_hp, mat_h, mat_s)
            for i in range(3):
                mat_s[i, i] += problem.sd[m, i] ** 2
                innovations.sd[m, i] = math.sqrt(mat_s[i, i])
            _whitener(mat_s, mat_r, whiten)
            nis = 0.0
            for i in range(3):
                white = 0.0
                for n in range(3):
                    white += whiten[i, n] * innovation[n]
                nis += white * white
            weight = weigh(kind, nis)
            innovations.nis[m], innovations.weight[m] = nis, weight
            innovations.log_determinant[m] = -2 * math.log(
                whiten[0, 0] * whiten[1, 1] * whiten[2, 2]
            )
            if weight == 0.0:
                continue

            for i in range(3):
                for n in range(3):
                    inverse_s[i, n] = weight * (
                        whiten[0, i] * whiten[0, n]
                        + whiten[1, i] * whiten[1, n]
                        + whiten[2, i] * whiten[2, n]
                    )
                    mat_r[i, n] = mat_s[i, n] * (1 / weight - 1)
                mat_r[i, i] += problem.sd[m, i] ** 2
            for i in range(size):
                correction[i] = 0.0
                for n in range(3):
                    gain[i, n] = (
                        mat_hp[0, i] * inverse_s[0, n]
                        + mat_hp[1, i] * inverse_s[1, n]
                        + mat_hp[2, i] * inverse_s[2, n]
                    )
                    correction[i] += gain[i, n] * innovation[n]
            correct(state, active, correction)
            # With A = (I - KH) P, Joseph's form is A + (KR - AH') K'.
            _product(gain, mat_hp, square)
            _add(square, -1.0, covariance)
            _product_transposed(covariance, mat_h, spread)
            for i in range(size):
                for n in range(3):
                    spread[i, n] = (
                        gain[i, 0] * mat_r[0, n]
                        + gain[i, 1] * mat_r[1, n]
                        + gain[i, 2] * mat_r[2, n]
                        - spread[i, n]
                    )
            _product_transposed(spread, gain, square)
            _add(covariance, 1.0, square)
            for i in range(size):
                for n in range(i + 1):
                    covariance[i, n] = covariance[n, i] = (square[i, n] + square[n, i]) / 2
        _copy(state, block.updated[j])
        _copy(covariance.ravel(), block.updated_covariance[j].ravel())


@kernel
def backward(active: Array, count: int, block: Block, states: Array, covariances: Array) -> None:
    """Smooth rows ``count - 2`` down to 0 of `states` and `covariances`, from row ``count - 1``."""
    size = len(active)
    whiten, gain = np.zeros((size, size)), np.zeros((size, size))
    square, other, third = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    later, correction = np.zeros(size), np.zeros(size)
    for j in range(count - 2, -1, -1):
        covariance, mat_f = block.updated_covariance[j], block.mat_f[j + 1]
        _whitener(block.predicted_covariance[j + 1], square, whiten)
        _product_transposed(covariance, mat_f, square)
        _product_transposed(square, whiten, other)
        _product(other, whiten, gain)

        # The loop is closed, so the smoother compares whole states, corrections included.
        difference(states[j + 1], block.predicted[j + 1], active, later)
        for i in range(size):
            correction[i] = 0.0
            for n in range(size):
                correction[i] += gain[i, n] * later[n]
        _copy(block.updated[j], states[j])
        correct(states[j], active, correction)

        # (I - GF) P (I - GF)' + G (Q + later P) G'
        _product(gain, mat_f, third)
        for i in range(size):
            third[i, i] -= 1.0
        _product(third, covariance, square)
        _product_transposed(square, third, other)
        _copy(covariances[j + 1].ravel(), third.ravel())
        _add(block.mat_q[j + 1], 1.0, third)
        _product(gain, third, square)
        _product_transposed(square, gain, third)
        _symmetric_sum(other, third, covariances[j])
