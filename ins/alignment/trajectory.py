"""The reference trajectory: local frames, distance travelled, change of course and the tide."""

from dataclasses import replace

import numpy as np

from ins.inputs import Settings, Tie
from ins.kalman.error_model import ReferenceTrajectory
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.series import moving_mean, typical_interval
from models.tides import gravity_tide
from models.types import Array

_AVERAGING_TIME = 5.0  # s to either side, over which heave and rocking average out
_MIN_TURN_RATE = 0.002  # rad/s; a course that changes more slowly counts as straight
_MIN_TURN_RADIUS = 300.0  # m; the field is practically constant around a tighter turn
_MIN_SPEED = 2.0  # m/s; the course is poorly defined at lower speeds
_MIN_RESULTANT = 0.8  # the mean resultant length of a steady direction


def trajectory_along(position: Array, ellipsoid: Ellipsoid) -> ReferenceTrajectory:
    lat, lon, _ = ellipsoid.to_geodetic(position)
    return ReferenceTrajectory(lat=lat, lon=lon, wander=frames.wander_angle(lat, lon))


def stationary_epochs(time: Array, at_rest: Array, ties: tuple[Tie, ...]) -> Array:
    """Return true at rest and during ties, when a moored ship may still rock."""
    return np.asarray(
        np.any([at_rest, *((time >= t.start) & (time <= t.end) for t in ties)], axis=0)
    )


def distance_and_turn(
    velocity: Array, interval: float, duration: Array | float, stationary: Array | bool = False
) -> tuple[Array, Array]:
    """Return the distance in m and the change of course in rad over steps of `duration` seconds."""
    half = round(_AVERAGING_TIME / interval)
    velocity = moving_mean(velocity, half)
    distance = np.where(stationary, 0.0, np.linalg.norm(velocity, axis=1)) * duration
    direction = velocity / np.maximum(np.linalg.norm(velocity, axis=1), 1.0)[:, None]
    turn_angle = np.linalg.norm(
        moving_mean(np.cross(direction, np.roll(direction, 1, axis=0)), 2 * half), axis=1
    )
    return distance, np.clip(
        turn_angle - _MIN_TURN_RATE * duration, 0.0, distance / _MIN_TURN_RADIUS
    )


def survey_trajectory(
    recording: Recording, states: Array, stationary: Array, settings: Settings
) -> ReferenceTrajectory:
    """Return the trajectory of smoothed `states`. No distance is travelled where `stationary`."""
    time, position, velocity = recording.time, states[:, :3], vectors(states, layout.VELOCITY)
    duration = recording.steps[:, layout.STEP_DURATION]
    distance, turn_angle = distance_and_turn(velocity, typical_interval(time), duration, stationary)
    return replace(
        trajectory_along(position, settings.ellipsoid),
        distance=distance,
        turn_angle=turn_angle,
        tide=gravity_tide(settings.gps_week, time, position) if settings.tides else 0.0,
        temperature=recording.temperature,
    )


def crab_angle(states: Array) -> float | None:
    """Return the steady angle from the forward axis to the course, if there is one."""
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    velocity = frames.rotate_back(mat_eb, vectors(states, layout.VELOCITY))
    horizontal = velocity[:, 0] + 1j * velocity[:, 1]
    horizontal = horizontal[np.abs(horizontal) > _MIN_SPEED]
    steady = (
        len(horizontal) >= 30 and abs(horizontal.sum()) >= _MIN_RESULTANT * np.abs(horizontal).sum()
    )
    return float(np.angle(horizontal.sum())) if steady else None
