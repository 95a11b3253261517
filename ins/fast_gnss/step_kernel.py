"""Join short steps into long ones, and carry the states of the long ones over the short."""

import numpy as np

from ins.strapdown.mechanization import attitude_matrix, correct, difference, mechanize
from models.compiled import kernel_in_place
from models.generated import layout
from models.inlined import inlined
from models.types import Array
from models.vectors import Matrix, add, apply, compose, cross, load, matrix, quaternion, store

GAINED, MOVED, ANTENNA, CARRIED_SIZE = 9, 12, 15, 18  # columns after position, velocity, attitude
_NAVIGATION = np.arange(9)


@inlined
def _append(total: Array, step: Array, mat: Matrix) -> None:
    """Add a step's integrals to those before it, which have turned the body by `mat`."""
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
            turned = load(long[k], layout.STEP_ROTATION)
            _append(long[k], short[j], matrix(quaternion(turned)))
            turned = compose(turned, load(short[j], layout.STEP_ROTATION))
            store(long[k], layout.STEP_ROTATION, turned)


@kernel_in_place
def carry(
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
    frame, and the antenna. If `closed`, what is left against the next state is spread over the way.
    """
    state, closure, share = work[0], work[1], work[2]
    for k in range(1, len(at)):
        for i in range(layout.STATE_SIZE):
            state[i] = states[k - 1, i]
        for j in range(at[k - 1] + 1, at[k] + 1):
            gained, moved = mechanize(state, short[j], places[k], earth)
            for i in range(9):
                out[j, i] = state[i]
            store(out[j], GAINED, gained)
            store(out[j], MOVED, moved)
            arm = apply(attitude_matrix(state), load(state, layout.LEVER_ARM))
            store(out[j], ANTENNA, add(load(state, layout.POSITION), arm, 1.0))
        if closed:
            difference(states[k], state, _NAVIGATION, closure)
            for j in range(at[k - 1] + 1, at[k] + 1):
                for i in range(9):
                    share[i] = closure[i] * (j - at[k - 1]) / (at[k] - at[k - 1])
                correct(out[j], _NAVIGATION, share)
