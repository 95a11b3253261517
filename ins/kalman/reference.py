"""The filter and smoother written plainly on filterpy, to read and to check the compiled ones."""

import numpy as np
from filterpy.kalman import KalmanFilter

from ins.kalman.gating import weigh
from ins.kalman.state_space import Innovations, Problem, Record
from ins.strapdown.mechanization import attitude_matrix, correct, difference, propagate
from models.generated import layout
from models.generated.jacobians import measure, transition
from models.types import Array


def linearise_step(problem: Problem, k: int, state: Array) -> tuple[Array, Array]:
    """Return F and Q of the step that leads from `state` to epoch k."""
    mat_f = np.diag(np.arange(layout.STATE_SIZE) >= layout.CHANGING_SIZE).astype(float)
    mat_g = np.zeros((layout.STATE_SIZE, layout.DRIVER_SIZE))
    step, place = problem.steps[k], problem.places[k]
    transition(state, attitude_matrix(state), step, place, problem.noise, mat_f, mat_g)
    mat_q = mat_g @ mat_g.T
    mat_q[:9, :9] += np.diag(np.repeat(problem.restart[k], 3))
    active = np.ix_(problem.active, problem.active)
    return mat_f[active], mat_q[active]


def linearise_measurement(problem: Problem, k: int, m: int, state: Array) -> tuple[Array, Array]:
    """Return the innovation and H of measurement m, which belongs to epoch k."""
    innovation, mat_h = np.zeros(3), np.zeros((3, layout.STATE_SIZE))
    step, place, measured = problem.steps[k], problem.places[k], problem.measured[m]
    measure(
        problem.kind[m], state, attitude_matrix(state), step, place, measured, innovation, mat_h
    )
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
    kalman = KalmanFilter(dim_x=len(problem.active), dim_z=3)
    kalman.P = covariance
    for j, k in enumerate(range(start, stop)):
        if k > 0:
            mat_f, mat_q = linearise_step(problem, k, state)
            kalman.predict(F=mat_f, Q=mat_q)
            propagate(state, problem.steps[k], problem.places[k], problem.noise, problem.earth)

        for m in range(problem.first[k], problem.first[k + 1]):
            innovation, mat_h = linearise_measurement(problem, k, m, state)
            mat_r = np.diag(problem.sd[m] ** 2)
            mat_s = mat_h @ kalman.P @ mat_h.T + mat_r
            nis = float(innovation @ np.linalg.solve(mat_s, innovation))
            weight = weigh(problem.kind[m], nis)
            innovations.value[m], innovations.sd[m] = innovation, np.sqrt(np.diag(mat_s))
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

    filterpy's own smoother knows nothing of a closed loop.
    """
    active, change = problem.active, np.zeros(len(problem.active))
    later_state = later_state[0, : layout.STATE_SIZE]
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
