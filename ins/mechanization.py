"""Strapdown mechanization in the Earth frame, one pre-integrated step at a time.

A step is integrated in the inertial frame that coincides with the Earth frame at its start, and
then turned back. That needs no Coriolis or transport term and has no singular place.
"""

import math

from models.compiled import jitable
from models.earth import EARTH_RATE, gravitation
from models.generated import layout
from models.generated.jacobians import advance_processes
from models.types import Array
from models.vectors import (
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

_gravitation = jitable(gravitation)
_SPIN = (0.0, 0.0, EARTH_RATE)


@jitable
def _about_z(a: Vector, angle: float) -> Vector:
    sin, cos = math.sin(angle), math.cos(angle)
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@jitable
def _attraction(position: Vector, earth: Array) -> Vector:
    # The normal field is symmetric about the axis, so it is the same in the inertial frame.
    attraction: Vector = _gravitation(position[0], position[1], position[2], earth)
    return attraction


@jitable
def _times(step: Array, at: int, a: Vector) -> Vector:
    return apply((load(step, at), load(step, at + 3), load(step, at + 6)), a)


@jitable
def _sensor_error(bias: Vector, factor: Vector, reading: Vector) -> Vector:
    return add(bias, (factor[0] * reading[0], factor[1] * reading[1], factor[2] * reading[2]), 1.0)


@jitable
def _wander_to_earth(a: Vector, place: Array) -> Vector:
    north, east, down = _about_z(a, place[layout.PLACE_WANDER])
    sin, cos = math.sin(place[layout.PLACE_LAT]), math.cos(place[layout.PLACE_LAT])
    meridian = (-sin * north - cos * down, east, cos * north - sin * down)
    return _about_z(meridian, place[layout.PLACE_LON])


@jitable
def propagate(state: Array, step: Array, place: Array, noise: Array, earth: Array) -> None:
    """Move `state` on by `step`, in place. `earth` is `Ellipsoid.constants`."""
    dt = step[layout.STEP_DURATION]
    gyro_error = _sensor_error(
        load(state, layout.GYRO_BIAS),
        load(state, layout.GYRO_SCALE),
        load(step, layout.STEP_MEAN_GYRO),
    )
    accel_error = _sensor_error(
        add(load(state, layout.ACCEL_BIAS), load(state, layout.ACCEL_DRIFT), dt / 2),
        load(state, layout.ACCEL_SCALE),
        load(step, layout.STEP_MEAN_ACCEL),
    )
    gained = add(
        load(step, layout.STEP_VELOCITY), _times(step, layout.STEP_ONCE, accel_error), -1.0
    )
    gained = add(gained, _times(step, layout.STEP_VELOCITY_BY_GYRO, gyro_error), 1.0)
    moved = add(
        load(step, layout.STEP_POSITION), _times(step, layout.STEP_TWICE, accel_error), -1.0
    )
    moved = add(moved, _times(step, layout.STEP_POSITION_BY_GYRO, gyro_error), 1.0)
    attitude = load(state, layout.ATTITUDE)
    mat_eb = matrix(quaternion(attitude))
    gained, moved = apply(mat_eb, gained), apply(mat_eb, moved)

    # The disturbance changes along the step as its Taylor series in distance says.
    u = noise[layout.NOISE_FIELD_DECAY] * place[layout.PLACE_DISTANCE]
    value = add(load(state, layout.GRAVITY), (0.0, 0.0, place[layout.PLACE_TIDE]), 1.0)
    slope, curvature = load(state, layout.GRAVITY_SLOPE), load(state, layout.GRAVITY_CURVATURE)
    disturbance = _wander_to_earth(add(add(value, slope, u / 2), curvature, u * u / 6), place)
    gained, moved = add(gained, disturbance, dt), add(moved, disturbance, dt * dt / 2)

    # Simpson's rule for normal gravitation, on the cubic path between the two ends.
    start = load(state, layout.POSITION)
    start_velocity = add(load(state, layout.VELOCITY), cross(_SPIN, start), 1.0)
    at_start = _attraction(start, earth)
    coasted = add(moved, start_velocity, dt)
    halfway = add(add(scale(moved, 0.5), gained, -dt / 8), start_velocity, dt / 2)
    at_middle = _attraction(add(start, add(halfway, at_start, dt * dt / 8), 1.0), earth)
    end = add(start, add(coasted, add(at_start, at_middle, 2.0), dt * dt / 6), 1.0)
    attraction = add(add(at_start, at_middle, 4.0), _attraction(end, earth), 1.0)
    end_velocity = add(add(start_velocity, gained, 1.0), attraction, dt / 6)

    turn = -EARTH_RATE * dt
    end = _about_z(end, turn)
    store(state, layout.POSITION, end)
    store(state, layout.VELOCITY, add(_about_z(end_velocity, turn), cross(_SPIN, end), -1.0))
    correction = scale(_times(step, layout.STEP_ONCE, gyro_error), -1.0)
    rotation = compose(correction, load(step, layout.STEP_ROTATION))
    store(state, layout.ATTITUDE, compose((0.0, 0.0, turn), compose(attitude, rotation)))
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
