"""Combine short steps into long ones, and propagate the long steps' states over the short ones."""

import numpy as np

from ins.strapdown.mechanization import attitude_matrix, correct, difference, mechanize
from models.compiled import kernel_in_place
from models.generated import layout
from models.inlined import inlined
from models.types import Array
from models.vectors import Matrix, add, apply, compose, cross, load, matrix, quaternion, store

DELTA_VELOCITY, DELTA_POSITION, ANTENNA, PROPAGATED_SIZE = (
    9,
    12,
    15,
    18,
)  # columns after position, velocity, attitude
_NAVIGATION = np.arange(9)


@inlined
def _append(total: Array, step: Array, mat: Matrix) -> None:
    """Add a step's integrals to those before it, which have rotated the body by `mat`."""
    dt = step[layout.STEP_DURATION]

    def append(at: int, twice_at: int) -> None:
        once, twice = load(total, at), add(load(total, twice_at), load(total, at), dt)
        store(total, at, add(once, apply(mat, load(step, at)), 1.0))
        store(total, twice_at, add(twice, apply(mat, load(step, twice_at)), 1.0))

    for column in (0, 3, 6):
        by_gyro = layout.STEP_VELOCITY_BY_GYRO + column, layout.STEP_POSITION_BY_GYRO + column
        append(*by_gyro)
        for at, increment in zip(
            by_gyro, (layout.STEP_VELOCITY, layout.STEP_POSITION), strict=True
        ):
            tilted = cross(
                apply(mat, load(step, increment)), load(total, layout.STEP_ONCE + column)
            )
            store(total, at, add(load(total, at), tilted, 1.0))
        append(layout.STEP_ONCE + column, layout.STEP_TWICE + column)
    append(layout.STEP_VELOCITY, layout.STEP_POSITION)
    total[layout.STEP_DURATION] += dt
    for at in (layout.STEP_ANGLE_VARIANCE, layout.STEP_VELOCITY_VARIANCE):
        total[at] += step[at]
    for at in range(layout.STEP_MEAN_GYRO, layout.STEP_END_GYRO):
        total[at] += (step[at] - total[at]) * dt / total[layout.STEP_DURATION]
        total[at + 6] = step[at + 6]  # the rates at the end


@kernel_in_place
def join(short: Array, at: Array, long: Array) -> None:
    """Add to row k of `long` the `short` steps after ``at[k - 1]`` and up to ``at[k]``."""
    for k in range(1, len(at)):
        for j in range(at[k - 1] + 1, at[k] + 1):
            rotation = load(long[k], layout.STEP_ROTATION)
            _append(long[k], short[j], matrix(quaternion(rotation)))
            rotation = compose(rotation, load(short[j], layout.STEP_ROTATION))
            store(long[k], layout.STEP_ROTATION, rotation)


@kernel_in_place
def propagate_states(
    states: Array,
    places: Array,
    earth: Array,
    short: Array,
    at: Array,
    closed: bool,
    out: Array,
    work: Array,
) -> None:
    """Mechanize the `short` steps from each of `states`, which hold at the epochs `at`.

    Each row of `out` but the first gets the navigation states, the step's increments in the Earth
    frame, and the antenna. If `closed`, the misclosure at the next state is distributed linearly.
    """
    state, misclosure, correction = work[0], work[1], work[2]
    for k in range(1, len(at)):
        for i in range(layout.STATE_SIZE):
            state[i] = states[k - 1, i]
        for j in range(at[k - 1] + 1, at[k] + 1):
            delta_velocity, delta_position = mechanize(state, short[j], places[k], earth)
            for i in range(9):
                out[j, i] = state[i]
            store(out[j], DELTA_VELOCITY, delta_velocity)
            store(out[j], DELTA_POSITION, delta_position)
            arm = apply(attitude_matrix(state), load(state, layout.LEVER_ARM))
            store(out[j], ANTENNA, add(load(state, layout.POSITION), arm, 1.0))
        if closed:
            difference(states[k], state, _NAVIGATION, misclosure)
            for j in range(at[k - 1] + 1, at[k] + 1):
                for i in range(9):
                    correction[i] = misclosure[i] * (j - at[k - 1]) / (at[k] - at[k - 1])
                correct(out[j], _NAVIGATION, correction)
