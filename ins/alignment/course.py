"""What a track says of the epochs: their frames, the way made good, and the tide."""

from dataclasses import replace

import numpy as np

from ins.inputs import Settings, Tie
from ins.kalman.error_model import Course
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.series import moving_mean, typical_interval
from models.tides import gravity_tide
from models.types import Array

_SWELL = 5.0  # s to either side, over which heave and rocking average out
_WOBBLE = 0.002  # rad/s; a course that changes more slowly counts as straight
_TIGHTEST = 300.0  # m; the field is the same all round a tighter bend
_UNDER_WAY = 2.0  # m/s; below it a course means little
_STEADY = 0.8  # the length of the mean direction, for a steady one


def course_along(position: Array, ellipsoid: Ellipsoid) -> Course:
    lat, lon, _ = ellipsoid.to_geodetic(position)
    return Course(lat=lat, lon=lon, wander=frames.wander_angle(lat, lon))


def still_epochs(time: Array, at_rest: Array, ties: tuple[Tie, ...]) -> Array:
    """Return true at rest and during ties, when a moored ship may still rock."""
    return np.asarray(
        np.any([at_rest, *((time >= t.start) & (time <= t.end) for t in ties)], axis=0)
    )


def distance_and_bend(
    velocity: Array, interval: float, duration: Array | float, still: Array | bool = False
) -> tuple[Array, Array]:
    """Return the distance and the bend, in m and rad, of steps that last `duration` seconds."""
    half = round(_SWELL / interval)
    velocity = moving_mean(velocity, half)
    distance = np.where(still, 0.0, np.linalg.norm(velocity, axis=1)) * duration
    ahead = velocity / np.maximum(np.linalg.norm(velocity, axis=1), 1.0)[:, None]
    bend = np.linalg.norm(moving_mean(np.cross(ahead, np.roll(ahead, 1, axis=0)), 2 * half), axis=1)
    return distance, np.clip(bend - _WOBBLE * duration, 0.0, distance / _TIGHTEST)


def survey_course(recording: Recording, states: Array, still: Array, settings: Settings) -> Course:
    """Return the course along smoothed `states`. No way is made good where it is `still`."""
    time, position, velocity = recording.time, states[:, :3], vectors(states, layout.VELOCITY)
    duration = recording.steps[:, layout.STEP_DURATION]
    distance, bend = distance_and_bend(velocity, typical_interval(time), duration, still)
    return replace(
        course_along(position, settings.ellipsoid),
        distance=distance,
        bend=bend,
        tide=gravity_tide(settings.gps_week, time, position) if settings.tides else 0.0,
        temperature=recording.temperature,
    )


def crab_angle(states: Array) -> float | None:
    """Return the steady angle from the forward axis to the course, if there is one."""
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    velocity = frames.rotate_back(mat_eb, vectors(states, layout.VELOCITY))
    course = velocity[:, 0] + 1j * velocity[:, 1]
    course = course[np.abs(course) > _UNDER_WAY]
    steady = len(course) >= 30 and abs(course.sum()) >= _STEADY * np.abs(course).sum()
    return float(np.angle(course.sum())) if steady else None
