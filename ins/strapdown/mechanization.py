"""Strapdown mechanization in the Earth frame, one pre-integrated step at a time.

A step is integrated in the inertial frame that coincides with the Earth frame at its start, and
then rotated back. That needs no Coriolis or transport term and has no singularity.
"""

import numpy as np

from models.compiled import jitable
from models.earth import EARTH_RATE, gravitation
from models.generated import layout
from models.generated.jacobians import advance_processes, mean_disturbance, sensed
from models.inlined import inlined
from models.types import Array
from models.vectors import (
    Matrix,
    Vector,
    add,
    apply,
    compose,
    cross,
    load,
    matrix,
    quaternion,
    scale,
    store,
)

_EARTH_RATE_VECTOR = (0.0, 0.0, EARTH_RATE)


@inlined
def _about_z(a: Vector, angle: float) -> Vector:
    sin, cos = np.sin(angle), np.cos(angle)
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@inlined
def _attraction(position: Vector, earth: Array) -> Vector:
    # The normal field is symmetric about the axis, so it is the same in the inertial frame.
    attraction: Vector = gravitation(position[0], position[1], position[2], earth)
    return attraction


@inlined
def attitude_matrix(state: Array) -> Matrix:
    return matrix(quaternion(load(state, layout.ATTITUDE)))


@inlined
def mechanize(state: Array, step: Array, place: Array, earth: Array) -> tuple[Vector, Vector]:
    """Propagate position, velocity and attitude by one step, in place.

    Parameters
    ----------
    state : (STATE_SIZE,) array
        In SI units, as `models.derivation.STATE` lays it out.
    step, place : arrays
        One row each, as `models.derivation.ROWS` lays them out.
    earth : array
        `Ellipsoid.constants`.

    Returns
    -------
    delta_velocity, delta_position : Vector
        The increments due to specific force, in m/s and m, in the Earth frame at the step's start.
    """
    dt, attitude = step[layout.STEP_DURATION], load(state, layout.ATTITUDE)
    mat_eb, (correction, delta_velocity, delta_position) = (
        attitude_matrix(state),
        sensed(state, step, place),
    )
    increments = apply(mat_eb, delta_velocity), apply(mat_eb, delta_position)
    (disturbance,) = mean_disturbance(state, step, place)
    delta_velocity, delta_position = (
        add(increments[0], disturbance, dt),
        add(increments[1], disturbance, dt * dt / 2),
    )

    # Simpson's rule for normal gravitation, on the cubic path between the two ends.
    start = load(state, layout.POSITION)
    start_velocity = add(load(state, layout.VELOCITY), cross(_EARTH_RATE_VECTOR, start), 1.0)
    at_start = _attraction(start, earth)
    coasted = add(delta_position, start_velocity, dt)
    halfway = add(add(scale(delta_position, 0.5), delta_velocity, -dt / 8), start_velocity, dt / 2)
    at_middle = _attraction(add(start, add(halfway, at_start, dt * dt / 8), 1.0), earth)
    end = add(start, add(coasted, add(at_start, at_middle, 2.0), dt * dt / 6), 1.0)
    attraction = add(add(at_start, at_middle, 4.0), _attraction(end, earth), 1.0)
    end_velocity = add(add(start_velocity, delta_velocity, 1.0), attraction, dt / 6)

    turn = -EARTH_RATE * dt
    end = _about_z(end, turn)
    store(state, layout.POSITION, end)
    store(
        state,
        layout.VELOCITY,
        add(_about_z(end_velocity, turn), cross(_EARTH_RATE_VECTOR, end), -1.0),
    )
    rotation = compose(correction, load(step, layout.STEP_ROTATION))
    store(state, layout.ATTITUDE, compose((0.0, 0.0, turn), compose(attitude, rotation)))
    return increments


@inlined
def propagate(state: Array, step: Array, place: Array, noise: Array, earth: Array) -> None:
    """Propagate the whole state by one step, in place."""
    mechanize(state, step, place, earth)
    advance_processes(state, step, place, noise)


@jitable
def correct(state: Array, active: Array, correction: Array) -> None:
    """Add the estimated error of the `active` states to `state`, in place."""
    attitude = load(state, layout.ATTITUDE)
    for i in range(len(active)):
        state[active[i]] += correction[i]
    store(state, layout.ATTITUDE, compose(load(correction, layout.ATTITUDE), attitude))


@jitable
def difference(state: Array, origin: Array, active: Array, correction: Array) -> None:
    """Write the correction that takes `origin` to `state`."""
    for i in range(len(active)):
        correction[i] = state[active[i]] - origin[active[i]]
    back = scale(load(origin, layout.ATTITUDE), -1.0)
    store(correction, layout.ATTITUDE, compose(load(state, layout.ATTITUDE), back))
