"""A rough first pass of the filter, which works before anything is known of gravity or GNSS noise.

It trusts the fixes little, and lets the accelerometer biases stand in for gravity.
"""

from dataclasses import dataclass, replace

import numpy as np

from ins import rest
from ins.alignment import align
from ins.estimator import Filtered, run_filter
from ins.inputs import Settings
from ins.preintegration import FEWEST_FIXES, Recording
from ins.problem import ErrorModel, Measurements, Problem, Start, pose
from models import frames
from models.earth import EARTH_RATE
from models.errors import InputError
from models.generated import layout
from models.sensors import CARRIER_PHASE_SD
from models.series import interpolate, typical_interval
from models.types import Array
from models.units import MGAL

_ROUGH_SD = 0.05  # m
_HOPELESS = 0.25
_WORST_SD = 10.0
_MOST_OUTLIERS = 0.01


def gather_measurements(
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


def places_along(position: Array, settings: Settings) -> Array:
    places = np.zeros((len(position), layout.PLACE_SIZE))
    lat, lon, _ = settings.ellipsoid.to_geodetic(position)
    places[:, layout.PLACE_LAT], places[:, layout.PLACE_LON] = lat, lon
    places[:, layout.PLACE_WANDER] = frames.wander_angle(lat, lon)
    return places


@dataclass(frozen=True)
class RoughPass:
    """`sd` is that of a typical fix in this pass, and `relative_sd` each fix's over the typical."""

    filtered: Filtered
    at_rest: Array
    state: Array
    navigation_covariance: Array
    alignment: str
    relative_sd: Array
    sd: Array

    @property
    def fix_weight(self) -> Array:
        kind = self.filtered.problem.kind
        return np.asarray(self.filtered.innovations.weight[kind == layout.KIND_POSITION])

    @property
    def outliers(self) -> float:
        return float(np.mean(self.fix_weight < 1))

    @property
    def cost(self) -> float:
        """The filter's cost. A restart explains anything, so it is charged for."""
        return self.filtered.cost() + 100 * np.count_nonzero(self.filtered.problem.restart[:, 0])


def _attempt(
    recording: Recording, track: Array, relative_sd: Array, sd: Array, settings: Settings
) -> RoughPass:
    imu, fix_sd = settings.imu_noise, relative_sd * sd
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
    places = places_along(track, settings)
    measurements = gather_measurements(recording, fix_sd, at_rest, settings)

    def problem(count: int, start: Start) -> Problem:
        return pose(recording.steps[:count], places, measurements, model, start, settings.ellipsoid)

    early_sd = float(np.median(track_sd[recording.has_fix][:FEWEST_FIXES]))
    state, covariance, alignment = align(recording, track, early_sd, settings, model, problem)
    start = Start(state, model.prior(covariance))
    filtered = run_filter(problem(len(track), start), start)
    return RoughPass(filtered, at_rest, state, covariance, alignment, relative_sd, sd)


def stated_sd(recording: Recording) -> Array | None:
    """Return the stated sigmas of the typical fix."""
    sd = recording.gnss.sd
    return None if sd is None else np.asarray(np.nanmedian(recording.of_fixes(sd), axis=0))


def rough_pass(recording: Recording, settings: Settings) -> RoughPass:
    """Align and filter. Missing or too hopeful sigmas are raised while that is likelier."""
    gnss, stated = recording.gnss, stated_sd(recording)
    relative_sd = recording.of_fixes(
        np.ones_like(gnss.position) if gnss.sd is None else gnss.sd / stated
    )
    if stated is not None and stated[2] <= CARRIER_PHASE_SD:
        # Where a carrier-phase solution's sigmas rise, as when it loses its fixed ambiguities, its
        # error wanders and jumps. As white noise it must count for much more.
        relative_sd = relative_sd * np.maximum(relative_sd / 2, 1.0)
    track = interpolate(recording.time, gnss.time, gnss.position)
    given = settings.gnss_noise.white if settings.gnss_noise else stated
    least = np.maximum(0.0 if given is None else given, np.full(3, _ROUGH_SD))
    rough = _attempt(recording, track, relative_sd, least, settings)
    while rough.outliers > _MOST_OUTLIERS and rough.sd.max() < _WORST_SD:
        wider = _attempt(recording, track, relative_sd, 3 * rough.sd, settings)
        if wider.cost > rough.cost and rough.outliers < _HOPELESS:
            break
        rough = wider
    if rough.outliers > _HOPELESS or rough.sd.min() > _WORST_SD > least.min():
        raise InputError(
            "the IMU and GNSS do not describe the same motion: it takes sigmas of "
            f"{rough.sd.min():.0f} m to fit {1 - rough.outliers:.0%} of the fixes. Check that the "
            "files belong together, and the IMU's sensor, axes, units and clock"
        )
    return rough
