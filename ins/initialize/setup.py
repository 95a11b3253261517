"""Prepare a recording for the filter: the track, the ties, and the error models."""

from dataclasses import dataclass, replace

import numpy as np

from ins.initialize.alignment import NO_HEADING
from ins.initialize.base_readings import settle_ties, tie_measurements
from ins.initialize.first_pass import (
    RoughPass,
    course_along,
    gather_measurements,
    rough_pass,
    stated_sd,
)
from ins.initialize.priors import calibration_priors, revised_priors, strays
from ins.inputs import Settings, Tie
from ins.kalman.passes import Filtered, run_filter, smoothed_states
from ins.kalman.state_space import Course, ErrorModel, Problem, Start, pose
from ins.noise.bias_fit import FITTED_AT_REST, fit_bias_model
from ins.noise.displacement import FAST, Displacement, displacement_of
from ins.noise.glitches import find_glitches, find_steps
from ins.noise.vertical_fit import TYPICAL_FIELD, VerticalFit, fit_vertical, split_gnss_error
from ins.sensor.known_errors import magnetic_error, without_errors
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.sensors import CARRIER_PHASE_SD, GnssNoise
from models.series import moving_mean, typical_interval, widen
from models.tides import gravity_tide
from models.types import Array
from models.units import MGAL

_WOBBLE = 0.002  # rad/s
_TIGHTEST = 300.0  # m; the field is the same all round a tighter bend
_FEELS_GRAVITY = 200 * MGAL  # an accelerometer with a smaller bias needs the gravity states
_MOST_PASSES = 3
_VELOCITY_MISFIT = 2.0  # times the stated sigma, in rms: beyond it, velocities are not used


@dataclass(frozen=True, kw_only=True)
class Setup:
    """All that a run of the filter needs, so that it can be repeated with other error models.

    Attributes
    ----------
    ties : those of the settings, as disturbances along `rough.smoothed`.
    scatter : (n, 3) the local scatter of the fixes over the typical one.
    fast_misfit : (n, 3) what was taken out of the recording's fixes, in the Earth frame.
    vertical : the latest fit of the vertical channel.
    glitches : (n,) the variance of velocity that was added to each step for them.
    stated_sd : (3,) of the typical fix.
    velocity_misfit : the rms of the GNSS velocities over their sigmas, if that ruled them out.
    """

    recording: Recording
    settings: Settings
    rough: RoughPass
    course: Course
    ties: tuple[Tie, ...]
    model: ErrorModel
    state: Array
    scatter: Array
    fast_misfit: Array | None = None
    vertical: VerticalFit | None = None
    glitches: Array
    stated_sd: Array | None
    velocity_misfit: float | None

    def pose(self, model: ErrorModel) -> tuple[Problem, Start]:
        """Return the problem and its start under `model`."""
        recording, rough, time = self.recording, self.rough, self.recording.time
        fix_sd = rough.relative_sd * self.scatter * model.gnss.white
        measurements = gather_measurements(recording, fix_sd, rough.rest_sd, model.imu)
        if model.has_gravity:
            measurements.append(
                tie_measurements(self.settings.ties, self.ties, time, rough.smoothed, self.course)
            )
        start = Start(self.state, model.prior(rough.start_covariance))
        places, ellipsoid = model.places(self.course, time - time[0]), self.settings.ellipsoid
        return pose(recording.steps, places, measurements, model, start, ellipsoid), start

    def displacement(self, filtered: Filtered, smoothed: Array) -> Displacement:
        rough, ellipsoid = self.rough, self.settings.ellipsoid
        return displacement_of(
            self.recording,
            filtered,
            smoothed,
            self.course,
            rough.relative_sd * self.scatter,
            rough.at_rest,
            ellipsoid,
        )

    @property
    def crab_angle(self) -> float | None:
        """The steady angle from the forward axis to the course, if there is one."""
        states = self.rough.smoothed
        mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
        velocity = frames.rotate_back(mat_eb, vectors(states, layout.VELOCITY))
        course = velocity[:, 0] + 1j * velocity[:, 1]
        course = course[np.abs(course) > 2.0]
        steady = len(course) >= 30 and abs(course.sum()) >= 0.8 * np.abs(course).sum()
        known = steady and self.rough.alignment != NO_HEADING
        return float(np.angle(course.sum())) if known else None


def _still(time: Array, at_rest: Array, ties: tuple[Tie, ...]) -> Array:
    return np.asarray(
        np.any([at_rest, *((time >= t.start) & (time <= t.end) for t in ties)], axis=0)
    )


def _course(recording: Recording, states: Array, still: Array, settings: Settings) -> Course:
    """Heave, rocking and a wobbling course do not count as way made good, nor does a tie."""
    time, position = recording.time, states[:, :3]
    half = round(5 / typical_interval(time))
    velocity = moving_mean(vectors(states, layout.VELOCITY), half)
    duration = recording.steps[:, layout.STEP_DURATION]
    distance = np.where(still, 0.0, np.linalg.norm(velocity, axis=1)) * duration
    ahead = velocity / np.maximum(np.linalg.norm(velocity, axis=1), 1.0)[:, None]
    bend = np.linalg.norm(moving_mean(np.cross(ahead, np.roll(ahead, 1, axis=0)), 2 * half), axis=1)
    return replace(
        course_along(position, settings.ellipsoid),
        distance=distance,
        bend=np.clip(bend - _WOBBLE * duration, 0.0, distance / _TIGHTEST),
        tide=gravity_tide(settings.gps_week, time, position) if settings.tides else 0.0,
        temperature=recording.temperature,
    )


def _velocity_misfit(recording: Recording, rough: RoughPass, course: Course) -> float | None:
    """Return the rms of the velocities against the positions, in sigmas, if it rules them out."""
    gnss, states = recording.gnss, rough.smoothed
    if gnss.velocity is None or gnss.velocity_sd is None or rough.sd[2] > CARRIER_PHASE_SD:
        return None
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    rate = vectors(recording.steps, layout.STEP_END_GYRO)
    swing = frames.rotate(mat_eb, np.cross(rate, vectors(states, layout.LEVER_ARM)))
    velocity = frames.rotate_back(
        frames.local_frame(course.lat, course.lon), vectors(states, layout.VELOCITY) + swing
    )
    sd = np.hypot(recording.of_fixes(gnss.velocity_sd), rough.sd / 10)
    misfit = ((recording.of_fixes(gnss.velocity) - velocity) / sd)[np.asarray(course.distance) > 0]
    misfit = misfit[np.isfinite(misfit).all(axis=1)]
    rms = float(np.sqrt(np.mean(np.minimum(misfit**2, 100), axis=0).max())) if len(misfit) else 0.0
    return rms if rms > _VELOCITY_MISFIT else None


def _code_sd(setup: Setup, displacement: Displacement) -> Array | None:
    """Return the sigmas of a code solution, which jumps about too much for a finer model."""
    stated = setup.rough.sd if setup.rough.sd[2] > CARRIER_PHASE_SD else setup.stated_sd
    coarse = stated is not None and stated[2] > CARRIER_PHASE_SD and setup.fast_misfit is None
    return stated if coarse and not displacement.is_smooth() else None


def _with_scatter(setup: Setup, displacement: Displacement) -> tuple[Setup, Displacement]:
    """Weight the fixes by their local scatter, and take out what cancels within seconds."""
    slow, recording = displacement.without_fast_misfit(), setup.recording
    if slow is None and _code_sd(setup, displacement) is not None:
        return setup, displacement
    setup = replace(setup, scatter=displacement.local_scatter())
    displacement = replace(displacement, relative_sd=displacement.relative_sd * setup.scatter)
    if slow is None:
        return setup, displacement
    fast = np.nan_to_num(displacement.misfit - slow.misfit)
    fast_e = frames.rotate(frames.local_frame(setup.course.lat, setup.course.lon), fast)
    position = recording.gnss.position.copy()
    position[recording.epochs.fix[recording.has_fix]] -= fast_e[recording.has_fix]
    recording = replace(recording, gnss=replace(recording.gnss, position=position))
    return (
        replace(setup, recording=recording, fast_misfit=fast_e),
        replace(slow, relative_sd=displacement.relative_sd),
    )


def _with_glitches(setup: Setup, displacement: Displacement) -> tuple[Setup, Displacement]:
    recording, glitches = setup.recording, find_glitches(displacement)
    # Samples that were filled in have their variance already.
    filled = recording.steps[:, layout.STEP_VELOCITY_VARIANCE] > glitches.max() / 9
    glitches[widen(filled, round(10 / typical_interval(recording.time)))] = 0.0
    if glitches.any():
        recording = replace(recording, steps=recording.steps.copy())
        recording.steps[:, layout.STEP_VELOCITY_VARIANCE] += glitches
    return (
        replace(setup, recording=recording, glitches=glitches),
        replace(displacement, push_variance=displacement.push_variance + glitches),
    )


def _with_noise(setup: Setup, displacement: Displacement) -> Setup:
    """Complete the settings' error models from the data."""
    settings, rough, model = setup.settings, setup.rough, setup.model
    gnss, imu = settings.gnss_noise, replace(model.imu, **_expected(rough))
    stated = setup.stated_sd if rough.sd[2] <= CARRIER_PHASE_SD else rough.sd
    white = displacement.scatter(1.0 if setup.fast_misfit is None else FAST / 2)
    if (code_sd := _code_sd(setup, displacement)) is not None:
        gnss = gnss or GnssNoise(white=tuple(code_sd.tolist()))
    elif stated is not None and strays(rough, stated):  # so the stated sigmas must do
        slow = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        white = np.maximum(white, stated)
        gnss = gnss or GnssNoise(white=tuple(white.tolist()), correlated=tuple(slow.tolist()))
    else:
        found = find_steps(displacement, white, imu.accel_vrw)
        displacement = replace(displacement, step_variance=displacement.step_variance + found)
        model = replace(model, step_variance=model.step_variance + found)
    if gnss is None or model.field:
        fit = fit_vertical(
            displacement,
            setup.course,
            gnss.white[2] if gnss else white[2],
            imu,
            settings.field,
            fit_vrw="accel_vrw" not in settings.given and code_sd is None,
            earlier=setup.vertical,
        )
        gnss, imu = (
            gnss or split_gnss_error(white, fit.walk, stated),
            replace(imu, accel_vrw=fit.vrw),
        )
        setup = replace(setup, vertical=fit)
        if model.field:
            model = replace(model, field=fit.field, roughness=fit.roughness)
    if model.field and "accel_warm_up" not in model.held:
        still = _still(displacement.time, rough.at_rest, setup.ties)
        temperature = setup.course.temperature
        imu = fit_bias_model(
            displacement, still, setup.ties, temperature, imu, gnss, settings.given
        )
    return replace(setup, model=replace(model, imu=imu, gnss=gnss))


def _expected(rough: RoughPass) -> dict[str, float]:
    names = ("accel_vrw", *FITTED_AT_REST)
    return {name: getattr(rough.imu, name) for name in names}


def without_gravity_states(model: ErrorModel, course: Course, interval: float) -> ErrorModel:
    """Return `model` with accelerometer biases that walk with the field, by about 1 mGal/km."""
    speed = np.quantile(course.distance, 0.9) / interval
    slow = {"gravity", "accel_drift", "accel_warm_up", "accel_thermal"}
    return replace(model, held=model.held | slow, field_walk=0.1 * MGAL * float(np.sqrt(speed)))


def set_up(recording: Recording, settings: Settings) -> Setup:
    """Align, make the rough pass, and estimate what the settings leave open."""
    time, rough = recording.time, rough_pass(recording, settings)
    position, ellipsoid = rough.smoothed[:, :3], settings.ellipsoid
    if settings.magnetic:
        mat_eb = frames.from_rotation_vector(vectors(rough.smoothed, layout.ATTITUDE))
        error = magnetic_error(settings.magnetic, settings.gps_week, time, position, mat_eb)
        recording = without_errors(recording, np.outer(error, [0.0, 0.0, -1.0]))
    ties = settle_ties(settings.ties, time, position, float(rough.sd.max()), ellipsoid)
    course = _course(recording, rough.smoothed, _still(time, rough.at_rest, ties), settings)
    if velocity_misfit := _velocity_misfit(recording, rough, course):
        recording = recording.without_velocities()
    model, state = calibration_priors(recording, rough, settings)
    if settings.gravity_states is not None or rough.imu.accel_bias < _FEELS_GRAVITY:
        model = replace(model, field=settings.field or TYPICAL_FIELD)
    setup = Setup(
        recording=recording,
        settings=settings,
        rough=rough,
        course=course,
        ties=ties,
        model=model,
        state=state,
        scatter=np.ones((len(time), 3)),
        glitches=np.zeros(len(time)),
        stated_sd=stated_sd(recording),
        velocity_misfit=velocity_misfit,
    )
    displacement = setup.displacement(rough.filtered, rough.smoothed)
    setup = _with_noise(*_with_glitches(*_with_scatter(setup, displacement)))
    if not model.field or settings.gravity_states is False:
        setup = replace(
            setup, model=without_gravity_states(setup.model, course, typical_interval(time))
        )
    if setup.model.gnss.white[2] > CARRIER_PHASE_SD:
        return setup
    # Errors of calibration would pass for a rough field, so the noise is fitted again without them.
    # A prior that had to be widened has held its estimate back, and calls for one more pass.
    for _ in range(_MOST_PASSES):
        filtered, before = run_filter(*setup.pose(setup.model)), setup.model.prior_sd()
        model = revised_priors(setup.model, filtered, setup.state, settings)
        widened = (model.prior_sd() > before).any()
        setup = replace(setup, model=model, vertical=None if widened else setup.vertical)
        setup = _with_noise(setup, setup.displacement(filtered, smoothed_states(filtered)))
        if not widened:
            break
    return setup
