"""Prepare a recording for the filter: the track, the ties, and the error models."""

from dataclasses import dataclass, replace

import numpy as np

from ins import noise_fit
from ins.alignment import NO_HEADING
from ins.calibration import magnetic_error, without_errors
from ins.clock import likely_offset
from ins.forces import free_acceleration, specific_force
from ins.inputs import Settings
from ins.preintegration import Recording, vectors
from ins.problem import ErrorModel, Measurements, Problem, Start, pose
from ins.rough import RoughPass, gather_measurements, places_along, rough_pass, stated_sd
from ins.ties import settle_ties
from models import frames
from models.generated import layout
from models.sensors import CARRIER_PHASE_SD, GnssNoise
from models.series import double_sum, moving_mean, typical_interval, widen
from models.tides import gravity_tide
from models.types import Array
from models.units import MGAL

_WOBBLE = 0.002  # rad/s
_TIGHTEST = 300.0  # m; the field is the same all round a tighter bend
_FEELS_GRAVITY = 200 * MGAL  # an accelerometer with a smaller bias needs the gravity states


@dataclass(frozen=True)
class Setup:
    """All that a run of the filter needs, so that it can be repeated with other error models."""

    recording: Recording
    settings: Settings
    places: Array
    at_rest: Array
    relative_sd: Array  # (n, 3) of each fix, NaN where there is none
    state: Array
    navigation_covariance: Array
    alignment: str
    model: ErrorModel
    stated_sd: Array | None  # of the typical fix
    crab_angle: float | None
    glitches: Array  # the variance of velocity that was added to each step for them
    clock_offset: float  # what the IMU's stamps plainly lack, or zero

    def pose(self, model: ErrorModel) -> tuple[Problem, Start]:
        """Return the problem and its start under `model`, which must have a GNSS part."""
        assert model.gnss is not None
        measurements = gather_measurements(
            self.recording, self.relative_sd * model.gnss.white, self.at_rest, self.settings
        )
        if model.field:
            measurements.append(_ties(self.recording.time, self.settings))
        start = Start(self.state, model.prior(self.navigation_covariance))
        steps, ellipsoid = self.recording.steps, self.settings.ellipsoid
        return pose(steps, self.places, measurements, model, start, ellipsoid), start


def _ties(time: Array, settings: Settings) -> Measurements:
    """One measurement in the middle of each tie, since the field stands still throughout."""
    ties = settings.ties
    epoch = np.searchsorted(time, [(tie.start + tie.end) / 2 for tie in ties])
    value = np.reshape([[0.0, 0.0, tie.value] for tie in ties], (-1, 3))
    sd = np.reshape([[1.0, 1.0, tie.sd] for tie in ties], (-1, 3))
    return Measurements(layout.KIND_TIE, epoch, value, sd)


def _displacement(
    recording: Recording, rough: RoughPass, places: Array, settings: Settings
) -> noise_fit.Displacement:
    time, steps, states = recording.time, recording.steps, rough.filtered.states.copy()
    # A bias that follows gravity would take it out of the displacement.
    bias = vectors(states, layout.ACCEL_BIAS)
    bias[:] = np.median(bias[len(bias) // 2 :], axis=0)
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    mat_en = frames.local_frame(places[:, layout.PLACE_LAT], places[:, layout.PLACE_LON])
    force = specific_force(steps, states, mat_eb)
    gravity = free_acceleration(time, states[:, :3], settings.ellipsoid) - force
    antenna = states[:, :3] + frames.rotate(mat_eb, vectors(states[-1], layout.LEVER_ARM))
    misfit = recording.of_fixes(recording.gnss.position) - antenna
    weight = rough.fix_weight
    if np.count_nonzero(weight == 1) >= len(weight) / 2:
        misfit[np.flatnonzero(recording.has_fix)[weight < 1]] = np.nan

    # In a turn the forward filter's tilt error leaks into the vertical, for about a minute.
    duration = steps[:, layout.STEP_DURATION]
    sideways = moving_mean(
        frames.rotate_back(mat_en, force)[:, :2], round(5 / typical_interval(time))
    )
    tilt = 1e-4 + settings.imu_noise.accel_bias / 100
    leak = tilt**2 * np.sum(sideways**2, axis=1) * 60 * duration
    restart = rough.filtered.problem.restart
    return noise_fit.Displacement(
        time=time,
        value=frames.rotate_back(mat_en, misfit)
        + double_sum(time, frames.rotate_back(mat_en, gravity)),
        relative_sd=rough.relative_sd,
        distance=places[:, layout.PLACE_DISTANCE],
        bend=places[:, layout.PLACE_BEND],
        step_variance=restart[:, 0],
        push_variance=restart[:, 1] + steps[:, layout.STEP_VELOCITY_VARIANCE] + leak,
    )


def _error_model(
    displacement: noise_fit.Displacement, stated: Array | None, settings: Settings
) -> ErrorModel:
    """Complete the settings' error models from the data."""
    imu, gnss, field = settings.imu_noise, settings.gnss_noise, settings.field
    with_gravity = settings.gravity_states
    if with_gravity is None:
        with_gravity = imu.accel_bias < _FEELS_GRAVITY
    if (
        gnss is None
        and stated is not None
        and stated[2] > CARRIER_PHASE_SD
        and not noise_fit.is_smooth(displacement)
    ):
        # A code solution jumps about too much for a split into white and slow error.
        gnss = GnssNoise(white=tuple(stated.tolist()))
    if gnss is None or (with_gravity and field is None):
        white = np.array(gnss.white) if gnss else noise_fit.white_noise(displacement)
        field, walk = noise_fit.fit_vertical(displacement, white[2], imu, field)
        gnss = gnss or noise_fit.split_gnss_error(white, walk, stated)
    speed = np.quantile(displacement.distance, 0.9) / typical_interval(displacement.time)
    return ErrorModel(
        imu=imu,
        gnss=gnss,
        field=field if with_gravity else None,
        scale_factors=settings.scale_factors,
        lever_arm_sd=settings.lever_arm_sd,
        field_walk=0.0 if with_gravity else 0.1 * MGAL * float(np.sqrt(speed)),  # about 1 mGal/km
    )


def _travel(recording: Recording, rough: RoughPass, settings: Settings) -> tuple[Array, Array]:
    """Return the way made good in each step, and the angle by which it bends.

    Heave, rocking and a wobbling course do not count, nor does anything during a tie.
    """
    time, still = recording.time, rough.at_rest.copy()
    for tie in settings.ties:
        still |= (time >= tie.start) & (time <= tie.end)
    half = round(5 / typical_interval(time))
    velocity = moving_mean(vectors(rough.filtered.states, layout.VELOCITY), half)
    speed = np.where(still, 0.0, np.linalg.norm(velocity, axis=1))
    duration = recording.steps[:, layout.STEP_DURATION]
    ahead = velocity / np.maximum(np.linalg.norm(velocity, axis=1), 1.0)[:, None]
    bend = np.linalg.norm(moving_mean(np.cross(ahead, np.roll(ahead, 1, axis=0)), 2 * half), axis=1)
    bend = np.clip(bend - _WOBBLE * duration, 0.0, speed * duration / _TIGHTEST)
    return speed * duration, bend


def _crab_angle(states: Array) -> float | None:
    """Return the steady angle from the forward axis to the course, if there is one."""
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    velocity = frames.rotate_back(mat_eb, vectors(states, layout.VELOCITY))
    course = velocity[:, 0] + 1j * velocity[:, 1]
    course = course[np.abs(course) > 2.0]
    if len(course) < 30 or abs(course.sum()) < 0.8 * np.abs(course).sum():
        return None
    return float(np.angle(course.sum()))


def set_up(recording: Recording, settings: Settings) -> Setup:
    """Align, make the rough pass, and estimate what the settings leave open."""
    time, rough, stated = recording.time, rough_pass(recording, settings), stated_sd(recording)
    position = rough.filtered.states[:, :3]
    if settings.magnetic:
        mat_eb = frames.from_rotation_vector(vectors(rough.filtered.states, layout.ATTITUDE))
        error = magnetic_error(settings.magnetic, settings.gps_week, time, position, mat_eb)
        recording = without_errors(recording, np.outer(error, [0.0, 0.0, -1.0]))
    ties = settle_ties(settings.ties, time, position, float(rough.sd.max()), settings.ellipsoid)
    settings = replace(settings, ties=ties)
    places = places_along(position, settings)
    places[:, layout.PLACE_DISTANCE], places[:, layout.PLACE_BEND] = _travel(
        recording, rough, settings
    )
    if settings.tides:
        places[:, layout.PLACE_TIDE] = gravity_tide(settings.gps_week, time, position)
    displacement = _displacement(recording, rough, places, settings)
    glitches = noise_fit.find_glitches(displacement)
    # Samples that were filled in have their variance already.
    glitches[
        widen(
            recording.steps[:, layout.STEP_VELOCITY_VARIANCE] > glitches.max() / 9,
            round(10 / typical_interval(time)),
        )
    ] = 0.0
    if glitches.any():
        recording = replace(recording, steps=recording.steps.copy())
        recording.steps[:, layout.STEP_VELOCITY_VARIANCE] += glitches
        displacement = replace(displacement, push_variance=displacement.push_variance + glitches)
    return Setup(
        recording=recording,
        settings=settings,
        places=places,
        at_rest=rough.at_rest,
        relative_sd=rough.relative_sd,
        state=rough.state,
        navigation_covariance=rough.navigation_covariance,
        alignment=rough.alignment,
        model=_error_model(
            displacement, rough.sd if rough.sd[2] > CARRIER_PHASE_SD else stated, settings
        ),
        stated_sd=stated,
        glitches=glitches,
        clock_offset=likely_offset(recording, rough),
        crab_angle=None if rough.alignment == NO_HEADING else _crab_angle(rough.filtered.states),
    )
