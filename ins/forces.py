"""Specific force and what is left of the acceleration without it, at the filter's epochs."""

import numpy as np

from ins.preintegration import matrices, vectors
from models import frames
from models.earth import EARTH_RATE, Ellipsoid
from models.generated import layout
from models.series import second_difference
from models.types import Array


def specific_force(steps: Array, states: Array, mat_eb: Array) -> Array:
    """Return the specific force in the Earth frame, less the sensor errors in `states`.

    It is rotated at the IMU's rate and averaged with a triangle that spans the two steps at each
    epoch. That is the weighting of a second difference of positions, so vibration and turbulence
    cancel between the two instead of aliasing. The ends repeat their neighbours.
    """
    steps, states = steps[1:], states[:-1]
    dt = steps[:, layout.STEP_DURATION, None]
    gyro = vectors(states, layout.GYRO_BIAS)
    gyro = gyro + vectors(states, layout.GYRO_SCALE) * vectors(steps, layout.STEP_MEAN_GYRO)
    accel = vectors(states, layout.ACCEL_BIAS)
    accel = accel + vectors(states, layout.ACCEL_SCALE) * vectors(steps, layout.STEP_MEAN_ACCEL)

    def corrected(at: int, by_accel: int, by_gyro: int) -> Array:
        sensed = vectors(steps, at) - frames.rotate(matrices(steps, by_accel), accel)
        return frames.rotate(mat_eb[:-1], sensed + frames.rotate(matrices(steps, by_gyro), gyro))

    velocity = corrected(layout.STEP_VELOCITY, layout.STEP_ONCE, layout.STEP_VELOCITY_BY_GYRO)
    falling = corrected(layout.STEP_POSITION, layout.STEP_TWICE, layout.STEP_POSITION_BY_GYRO) / dt
    rising = frames.rotate(frames.about_z(-EARTH_RATE * dt[:, 0]), velocity - falling)
    inner = 2 * (rising[:-1] + falling[1:]) / (dt[:-1] + dt[1:])
    return np.concatenate([inner[:1], inner, inner[-1:]])


def free_acceleration(time: Array, position: Array, ellipsoid: Ellipsoid) -> Array:
    """Return the specific force that would move a body along `position` in the normal field.

    That is acceleration plus the Coriolis term less normal gravity, in the Earth frame. There it
    holds the whole Eötvös effect. Less the measured specific force, it is the disturbance.
    """
    coriolis = 2 * np.cross(frames.EARTH_RATE_E, np.gradient(position, time - time[0], axis=0))
    needed = second_difference(time, position) + coriolis - ellipsoid.normal_gravity(position)
    needed[0], needed[-1] = needed[1], needed[-2]
    return np.asarray(needed)
