"""The measured and the kinematic specific force at the filter's epochs."""

import numpy as np

from ins.strapdown.preintegration import vectors
from models import frames
from models.earth import EARTH_RATE, Ellipsoid
from models.generated import layout
from models.generated.jacobians import sensed, sensor_errors
from models.series import second_difference
from models.types import Array


def specific_force(steps: Array, states: Array, mat_eb: Array) -> Array:
    """Return the specific force in the Earth frame, corrected for the sensor errors in `states`.

    It is rotated at the IMU's rate and averaged with a triangle that spans the two steps at each
    epoch. That is the weighting of a second difference of positions, so vibration and turbulence
    cancel between the two instead of aliasing. The ends repeat their neighbours.
    """
    _, delta_velocity, delta_position = sensed(states[:-1].T, steps[1:].T, np.empty(0))
    return triangle_mean(
        steps,
        *(frames.rotate(mat_eb[:-1], np.transpose(v)) for v in (delta_velocity, delta_position)),
    )


def triangle_mean(steps: Array, velocity: Array, delta_position: Array) -> Array:
    """Return that force from each step's increments, in the Earth frame at its start."""
    dt = steps[1:, layout.STEP_DURATION, None]
    falling = delta_position / dt
    rising = frames.rotate(frames.about_z(-EARTH_RATE * dt[:, 0]), velocity - falling)
    inner = 2 * (rising[:-1] + falling[1:]) / (dt[:-1] + dt[1:])
    return np.concatenate([inner[:1], inner, inner[-1:]])


def calibration_errors(steps: Array, down_b: Array, active: Array, covariance: Array) -> Array:
    """Return (n, k) independent one-sigma errors of the down specific force.

    They are the eigenmodes of the accelerometers' errors under the `active` states' `covariance`.
    `down_b` is (n, 3), the direction down in the body frame.
    """
    active = active[active < layout.STATE_SIZE]
    _, errors = sensor_errors(np.eye(layout.STATE_SIZE)[:, active], steps[0] + 1, np.empty(0))
    rows, columns = np.flatnonzero(np.any(errors, axis=0)), []
    sd = np.sqrt(np.abs(np.diag(covariance)[rows]))
    eigenvalues, modes = np.linalg.eigh(covariance[np.ix_(rows, rows)] / np.outer(sd, sd))
    for mode in (sd[:, None] * modes * np.sqrt(np.abs(eigenvalues))).T:
        state = np.zeros(layout.STATE_SIZE)
        state[active[rows]] = mode
        _, errors = sensor_errors(state, steps.T, np.empty(0))
        columns.append(np.einsum("ni,in->n", down_b, errors))
    return np.column_stack(columns).astype(np.float32)


def antenna_velocity(steps: Array, states: Array) -> Array:
    """Return (n, 3) the velocity of the antenna in the Earth frame."""
    tangential = np.cross(vectors(steps, layout.STEP_END_GYRO), vectors(states, layout.LEVER_ARM))
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    return np.asarray(vectors(states, layout.VELOCITY) + frames.rotate(mat_eb, tangential))


def free_acceleration(time: Array, position: Array, ellipsoid: Ellipsoid) -> Array:
    """Return the specific force that would move a body along `position` in the normal field.

    It is the acceleration plus the Coriolis term minus normal gravity, in ECEF, and so includes the
    whole Eötvös effect. Subtracting the measured specific force gives the gravity disturbance.
    """
    coriolis = 2 * np.cross(frames.EARTH_RATE_E, np.gradient(position, time - time[0], axis=0))
    force = second_difference(time, position) + coriolis - ellipsoid.normal_gravity(position)
    force[0], force[-1] = force[1], force[-2]
    return np.asarray(force)
