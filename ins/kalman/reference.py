"""A reference filter and smoother on filterpy, against which the compiled ones are checked."""

import numpy as np

from ins.kalman.gating import weigh
from ins.kalman.state_space import Innovations, Problem, Record
from ins.strapdown.mechanization import attitude_matrix, correct, difference, propagate
from models.generated import layout
from models.generated.jacobians import transition
from models.tape import Tape, evaluate
from models.types import Array


def step_jacobians(state: Array, step: Array, place: Array, noise: Array) -> tuple[Array, Array]:
    """Return F and G of a step from `state`, for all states."""
    mat_f = np.diag(np.arange(len(state)) >= layout.CHANGING_SIZE).astype(float)
    mat_g = np.zeros((len(state), layout.DRIVER_SIZE))
    transition(state, attitude_matrix(state), step, place, noise, mat_f, mat_g)
    return mat_f, mat_g


def linearise_step(problem: Problem, k: int, state: Array) -> tuple[Array, Array]:
    """Return F and Q of the step that leads from `state` to epoch k, for the active states."""
    mat_f, mat_g = step_jacobians(state, problem.steps[k], problem.places[k], problem.noise)
    mat_q = mat_g @ mat_g.T
    mat_q[:9, :9] += np.diag(np.repeat(problem.restart[k, :3], 3))
    mat_q[layout.ACCEL_BIAS + 2, layout.ACCEL_BIAS + 2] += problem.restart[k, 3]
    active = np.ix_(problem.active, problem.active)
    return mat_f[active], mat_q[active]


def residual_and_jacobian(
    tape: Tape, kind: int, state: Array, inputs: Array
) -> tuple[Array, Array]:
    """Evaluate one residual of a tape at `state`, in Python."""
    rows = tape.outputs[slice(*tape.starts[kind : kind + 2, 1]), 1].max() + 1
    residual, mat_h = np.zeros(rows), np.zeros((rows, len(state)))
    attitude, columns = np.ravel(attitude_matrix(state)), np.arange(len(state))
    with np.errstate(all="ignore"):  # as in the compiled filter, for a branch that is not taken
        registers = np.zeros(len(tape.code))
        evaluate(tape, kind, state, attitude, inputs, columns, registers, residual, mat_h)
    return residual, mat_h


def linearise_measurement(problem: Problem, m: int, state: Array) -> tuple[Array, Array]:
    """Return the innovation and H of measurement m."""
    kind = problem.kind[m]
    innovation, mat_h = residual_and_jacobian(problem.tape, kind, state, problem.inputs[m])
    return innovation, mat_h[:, problem.active]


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
    from filterpy.kalman import KalmanFilter  # it imports matplotlib

    kalman = KalmanFilter(dim_x=len(problem.active), dim_z=1)
    kalman.P = covariance
    for j, k in enumerate(range(start, stop)):
        if k > 0:
            mat_f, mat_q = linearise_step(problem, k, state)
            kalman.predict(F=mat_f, Q=mat_q)
            propagate(state, problem.steps[k], problem.places[k], problem.noise, problem.earth)

        for m in range(problem.first[k], problem.first[k + 1]):
            innovation, mat_h = linearise_measurement(problem, m, state)
            rows = kalman.dim_z = len(innovation)
            mat_r = np.diag(problem.sd[m, :rows] ** 2)
            mat_s = mat_h @ kalman.P @ mat_h.T + mat_r
            nis = float(innovation @ np.linalg.solve(mat_s, innovation))
            weight = 0.0 if problem.rejected[m] else weigh(nis, problem.limits[problem.kind[m]])
            innovations.value[m, :rows] = innovation
            innovations.sd[m, :rows] = np.sqrt(np.diag(mat_s))
            innovations.nis[m], innovations.weight[m] = nis, weight
            innovations.log_determinant[m] = np.linalg.slogdet(mat_s)[1]
            if weight > 0:
                kalman.x = np.zeros(len(problem.active))  # closed loop: the error was fed back
                kalman.update(innovation, R=mat_r + mat_s * (1 / weight - 1), H=mat_h)
                correct(state, problem.active, kalman.x)
        record.states[j], record.covariances[j % len(record.covariance)] = state, kalman.P
    covariance[:] = kalman.P


def backward(
    problem: Problem,
    start: int,
    stop: int,
    record: Record,
    innovations: Innovations,
    later_state: Array,
    later_covariance: Array,
) -> None:
    """Smooth `record` in place, as Rauch, Tung and Striebel do, from the epoch after it.

    filterpy's own smoother does not support closed-loop feedback.
    """
    active, change = problem.active, np.zeros(len(problem.active))
    later_state = later_state[0, : problem.state_size]
    later_covariance = later_covariance[:, : len(active)]
    for k in reversed(range(start, stop)):
        state, covariance = record.states[k - start], record.covariances[k - start]
        if k + 1 < len(problem.steps):
            mat_f, mat_q = linearise_step(problem, k + 1, state)
            next_state, next_covariance = state.copy(), mat_f @ covariance @ mat_f.T + mat_q
            step, place = problem.steps[k + 1], problem.places[k + 1]
            propagate(next_state, step, place, problem.noise, problem.earth)
            sd = np.sqrt(np.diag(next_covariance))  # correlations are all of one size
            cross = covariance @ mat_f.T
            gain = np.linalg.solve(next_covariance / np.outer(sd, sd), (cross / sd).T).T / sd
            difference(later_state, next_state, active, change)
            correct(state, active, gain @ change)
            kept = np.eye(len(active)) - gain @ mat_f
            covariance[:] = kept @ covariance @ kept.T + gain @ (mat_q + later_covariance) @ gain.T
        later_state[:], later_covariance[:] = state, covariance
