"""Prepare a recording for the filter: alignment, rest, the track, and the error models.

All come from a rough first pass, which trusts GNSS little and lets the accelerometer biases stand
in for gravity, so that it works before anything is known about either.
"""

from dataclasses import dataclass, replace

import numpy as np

from ins import noise_fit, rest
from ins.alignment import NO_HEADING, align
from ins.estimator import Filtered, run_filter
from ins.forces import free_acceleration, specific_force
from ins.inputs import Settings
from ins.preintegration import FEWEST_FIXES, Recording, vectors
from ins.problem import ErrorModel, Measurements, Problem, Start, pose
from ins.ties import settle_ties
from models import frames
from models.earth import EARTH_RATE
from models.errors import InputError
from models.generated import layout
from models.sensors import CARRIER_PHASE_SD, GnssNoise
from models.series import double_sum, interpolate, moving_mean, typical_interval
from models.tides import gravity_tide
from models.types import Array
from models.units import MGAL

_ROUGH_SD = 0.05  # m
_WOBBLE = 0.002  # rad/s
_TIGHTEST = 300.0  # m; the field is the same all round a tighter bend
_HOPELESS = 0.25
_WORST_SD = 10.0
_MOST_OUTLIERS = 0.01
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

    def pose(self, model: ErrorModel) -> tuple[Problem, Start]:
        """Return the problem and its start under `model`, which must have a GNSS part."""
        assert model.gnss is not None
        measurements = _measurements(
            self.recording, self.relative_sd * model.gnss.white, self.at_rest, self.settings
        )
        if model.field:
            measurements.append(_ties(self.recording.time, self.settings))
        start = Start(self.state, model.prior(self.navigation_covariance))
        steps, ellipsoid = self.recording.steps, self.settings.ellipsoid
        return pose(steps, self.places, measurements, model, start, ellipsoid), start


def _measurements(
    recording: Recording, fix_sd: Array, at_rest: Array, settings: Settings
) -> list[Measurements]:
    gnss, epoch = recording.gnss, np.flatnonzero(recording.has_fix)
    fix = recording.epochs.fix[epoch]
    parts = [Measurements(layout.KIND_POSITION, epoch, gnss.position[fix], fix_sd[epoch])]
    if gnss.velocity is not None and gnss.velocity_sd is not None:
        velocity, sd = gnss.velocity[fix], gnss.velocity_sd[fix]
        known = np.isfinite(velocity + sd).all(axis=1)
        parts.append(Measurements(layout.KIND_VELOCITY, epoch[known], velocity[known], sd[known]))
    if settings.rest_updates:
        still = np.flatnonzero(at_rest)
        per_second = np.full((len(still), 3), typical_interval(recording.time) ** -0.5)
        zero = np.zeros_like(per_second)
        parts.append(
            Measurements(layout.KIND_ZERO_VELOCITY, still, zero, rest.VELOCITY_SD * per_second)
        )
        # Only gyros that cannot find north gain by this; a slow swing would mislead better ones.
        if settings.imu_noise.gyro_bias > EARTH_RATE:
            sd = np.hypot(rest.ROTATION_SD, settings.imu_noise.gyro_arw) * per_second
            parts.append(Measurements(layout.KIND_ZERO_ROTATION, still, zero, sd))
    return parts


def _ties(time: Array, settings: Settings) -> Measurements:
    """One measurement in the middle of each tie, since the field stands still throughout."""
    ties = settings.ties
    epoch = np.searchsorted(time, [(tie.start + tie.end) / 2 for tie in ties])
    value = np.reshape([[0.0, 0.0, tie.value] for tie in ties], (-1, 3))
    sd = np.reshape([[1.0, 1.0, tie.sd] for tie in ties], (-1, 3))
    return Measurements(layout.KIND_TIE, epoch, value, sd)


def _places(position: Array, settings: Settings) -> Array:
    places = np.zeros((len(position), layout.PLACE_SIZE))
    lat, lon, _ = settings.ellipsoid.to_geodetic(position)
    places[:, layout.PLACE_LAT], places[:, layout.PLACE_LON] = lat, lon
    places[:, layout.PLACE_WANDER] = frames.wander_angle(lat, lon)
    return places


@dataclass(frozen=True)
class _RoughPass:
    filtered: Filtered
    at_rest: Array
    state: Array
    navigation_covariance: Array
    alignment: str

    @property
    def fix_weight(self) -> Array:
        kind = self.filtered.problem.kind
        return np.asarray(self.filtered.innovations.weight[kind == layout.KIND_POSITION])

    @property
    def cost(self) -> float:
        """The filter's cost. A restart explains anything, so it is charged for."""
        return self.filtered.cost() + 100 * np.count_nonzero(self.filtered.problem.restart[:, 0])


def _rough_pass(
    recording: Recording, track: Array, fix_sd: Array, settings: Settings
) -> _RoughPass:
    imu = settings.imu_noise
    track_sd = np.nan_to_num(fix_sd.max(axis=1), nan=np.inf)
    at_rest = rest.detect_rest(recording, track, track_sd, imu)
    model = ErrorModel(
        imu=replace(
            imu,
            accel_vrw=max(imu.accel_vrw, 50 * MGAL),
            accel_bias=max(imu.accel_bias, 100 * MGAL),
            accel_bias_walk=max(imu.accel_bias_walk, 1 * MGAL),
            gyro_arw=max(imu.gyro_arw, 3e-7),
        ),
        lever_arm_sd=settings.lever_arm_sd,
    )
    places = _places(track, settings)
    measurements = _measurements(recording, fix_sd, at_rest, settings)

    def problem(count: int, start: Start) -> Problem:
        return pose(recording.steps[:count], places, measurements, model, start, settings.ellipsoid)

    early_sd = float(np.median(track_sd[recording.has_fix][:FEWEST_FIXES]))
    state, covariance, alignment = align(recording, track, early_sd, settings, model, problem)
    start = Start(state, model.prior(covariance))
    filtered = run_filter(problem(len(track), start), start)
    return _RoughPass(filtered, at_rest, state, covariance, alignment)


def _displacement(
    recording: Recording, rough: _RoughPass, relative_sd: Array, places: Array, settings: Settings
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
        relative_sd=relative_sd,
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
    if gnss is None and stated is not None and stated[2] > CARRIER_PHASE_SD:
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


def _travel(recording: Recording, rough: _RoughPass, settings: Settings) -> tuple[Array, Array]:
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
    time, gnss = recording.time, recording.gnss
    fix_sd = recording.of_fixes(np.ones_like(gnss.position) if gnss.sd is None else gnss.sd)
    typical_sd = np.nanmedian(fix_sd, axis=0)
    relative_sd, stated = fix_sd / typical_sd, None if gnss.sd is None else typical_sd

    track = interpolate(time, gnss.time, gnss.position)
    given = settings.gnss_noise.white if settings.gnss_noise else stated
    rough_sd = np.maximum(0.0 if given is None else given, np.full(3, _ROUGH_SD))
    rough, given_sd = (
        _rough_pass(recording, track, relative_sd * rough_sd, settings),
        rough_sd.min(),
    )
    # Sigmas that are missing or far too hopeful are raised for as long as that is likelier.
    while np.mean(rough.fix_weight < 1) > _MOST_OUTLIERS and rough_sd.max() < _WORST_SD:
        wider = _rough_pass(recording, track, relative_sd * rough_sd * 3, settings)
        if wider.cost > rough.cost and np.mean(rough.fix_weight < 1) < _HOPELESS:
            break
        rough, rough_sd = wider, rough_sd * 3
        if rough_sd[2] > CARRIER_PHASE_SD:
            stated = rough_sd

    if (
        outliers := np.mean(rough.fix_weight < 1)
    ) > _HOPELESS or rough_sd.min() > _WORST_SD > given_sd:
        raise InputError(
            "the IMU and GNSS do not describe the same motion: even with sigmas of "
            f"{rough_sd.min():.0f} m, {outliers:.0%} of the fixes miss the IMU's path. Check that "
            "the files belong together, and the IMU's axes, units and clock"
        )

    position = rough.filtered.states[:, :3]
    ties = settle_ties(settings.ties, time, position, float(rough_sd.max()), settings.ellipsoid)
    settings = replace(settings, ties=ties)
    places = _places(position, settings)
    places[:, layout.PLACE_DISTANCE], places[:, layout.PLACE_BEND] = _travel(
        recording, rough, settings
    )
    if settings.tides:
        places[:, layout.PLACE_TIDE] = gravity_tide(settings.gps_week, time, position)
    displacement = _displacement(recording, rough, relative_sd, places, settings)
    return Setup(
        recording=recording,
        settings=settings,
        places=places,
        at_rest=rough.at_rest,
        relative_sd=relative_sd,
        state=rough.state,
        navigation_covariance=rough.navigation_covariance,
        alignment=rough.alignment,
        model=_error_model(displacement, stated, settings),
        stated_sd=None if gnss.sd is None else typical_sd,
        crab_angle=None if rough.alignment == NO_HEADING else _crab_angle(rough.filtered.states),
    )
