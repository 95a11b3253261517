"""A rough first pass of the filter, which works before anything is known of gravity or GNSS noise.

It trusts the fixes little, lets the accelerometer biases stand in for gravity, and leaves the lever
arm and the time offset free, so that a mistake in either shows as such.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ins.initialize import rest
from ins.initialize.alignment import align, align_before_fixes, departure
from ins.inputs import Settings
from ins.kalman.gating import OUTLIER
from ins.kalman.passes import Filtered, run_filter, smoothed_states
from ins.kalman.state_space import Course, ErrorModel, Measurements, Problem, Start, pose
from ins.strapdown.preintegration import FEWEST_FIXES, Recording
from models import frames
from models.earth import EARTH_RATE, Ellipsoid
from models.errors import InputError
from models.generated import layout
from models.sensors import CARRIER_PHASE_SD, GnssNoise, ImuNoise, noisier
from models.series import interpolate, typical_interval
from models.types import Array
from models.units import MGAL

_ROUGH_SD = 0.05  # m
_FREE_ARM = 2.0  # m
_FREE_CLOCK = 0.2  # s
_FINE = {
    "gyro_scale",
    "gyro_misalignment",
    "accel_scale",
    "accel_misalignment",
}  # not to align with
_MARGIN = 20.0  # a later pass's prior of the attitude over this pass's last sigma
_HOPELESS = 0.25
_WORST_SD = 10.0
_MOST_OUTLIERS = 0.01

_NOISE_WINDOW = 1800.0  # s after the departure, in which the IMU's noise is judged
_COAST = 5.0  # s between the fixes that judge it: long enough for its errors to outgrow theirs
_NOISIEST_FIXES = 8  # as a power of two
Powers = tuple[int, ...]
_DECISIVE = 20.0  # in log-likelihood, to overrule the preset
# No IMU that is sold is noisier than this: 30 deg/sqrt(h) and 0.1 m/s^2/sqrt(Hz).
_WHITE_NOISES = {"gyro_arw": 0.009, "accel_vrw": 0.1}


def gather_measurements(
    recording: Recording, fix_sd: Array, rest_sd: Array, imu: ImuNoise
) -> list[Measurements]:
    """Return the fixes, their velocities, and rest wherever `rest_sd`, per root Hz, is finite."""
    gnss, epoch = recording.gnss, np.flatnonzero(recording.has_fix)
    fix = recording.epochs.fix[epoch]
    parts = [Measurements(layout.KIND_POSITION, epoch, gnss.position[fix], fix_sd[epoch])]
    if gnss.velocity is not None and gnss.velocity_sd is not None:
        velocity, sd = gnss.velocity[fix], gnss.velocity_sd[fix]
        known = np.isfinite(velocity + sd).all(axis=1)
        parts.append(Measurements(layout.KIND_VELOCITY, epoch[known], velocity[known], sd[known]))
    still = np.flatnonzero(np.isfinite(rest_sd))
    per_second = np.full((len(still), 3), typical_interval(recording.time) ** -0.5)
    zero = np.zeros_like(per_second)
    parts.append(
        Measurements(layout.KIND_ZERO_VELOCITY, still, zero, rest_sd[still, None] * per_second)
    )
    # Only gyros that cannot find north gain by this; a slow swing would mislead better ones.
    if imu.gyro_bias > EARTH_RATE:
        sd = np.hypot(rest.ROTATION_SD, imu.gyro_arw) * per_second
        parts.append(Measurements(layout.KIND_ZERO_ROTATION, still, zero, sd))
    return parts


def course_along(position: Array, ellipsoid: Ellipsoid) -> Course:
    lat, lon, _ = ellipsoid.to_geodetic(position)
    return Course(lat=lat, lon=lon, wander=frames.wander_angle(lat, lon))


@dataclass(frozen=True)
class RoughPass:
    """The pass, and what it was run with.

    Attributes
    ----------
    imu : the settings' noise, or more if the data call for it.
    at_rest, rest_sd : (n,) where the vehicle stands, and the sigma of that as a measurement.
    state, navigation_covariance, alignment : the start, and how it was found.
    sd, relative_sd : (3,) of a typical fix, and (n, 3) each fix's over the typical.
    """

    filtered: Filtered
    imu: ImuNoise
    at_rest: Array
    rest_sd: Array
    state: Array
    navigation_covariance: Array
    alignment: str
    relative_sd: Array
    sd: Array

    @cached_property
    def smoothed(self) -> Array:
        return smoothed_states(self.filtered)

    @property
    def start_covariance(self) -> Array:
        """The prior for a later pass that starts from the smoothed attitude.

        It is far wider than this pass's result, but no more: that would cost the smoother digits.
        """
        covariance = self.navigation_covariance.copy()
        if self.alignment != "given":
            widest = _MARGIN**2 * np.trace(self.filtered.covariance[6:9, 6:9])
            variances, axes = np.linalg.eigh(covariance[6:, 6:])
            covariance[6:, 6:] = axes * np.minimum(variances, widest) @ axes.T
        return covariance

    @property
    def outliers(self) -> float:
        fixes = self.filtered.problem.kind == layout.KIND_POSITION
        return float(np.mean(self.filtered.innovations.weight[fixes] < 1))

    @property
    def too_wide(self) -> Array:
        """The axes, north, east and down, whose innovations are to blame for the outliers."""
        found, fixes = self.filtered.innovations, self.filtered.problem.kind == layout.KIND_POSITION
        spread = np.minimum((found.value / found.sd)[fixes] ** 2, OUTLIER).mean(axis=0)
        return np.asarray(spread >= spread.max() / 2)

    @property
    def cost(self) -> float:
        return _charged_cost(self.filtered)


def _charged_cost(filtered: Filtered) -> float:
    """Return the filter's cost. A restart explains anything, so it is charged for."""
    return filtered.cost() + 100 * np.count_nonzero(filtered.problem.restart[:, 0])


def _rough_model(imu: ImuNoise, settings: Settings) -> ErrorModel:
    return ErrorModel(
        imu=replace(
            imu,
            accel_vrw=max(imu.accel_vrw, 20 * MGAL),
            accel_bias=max(imu.accel_bias, 100 * MGAL),
            accel_bias_walk=max(imu.accel_bias_walk, 1 * MGAL),
            gyro_arw=max(imu.gyro_arw, 3e-7),
            time_offset=_FREE_CLOCK,
        ),
        lever_arm_sd=max(settings.lever_arm_sd or 0.0, _FREE_ARM),
        held=frozenset({"accel_drift", "accel_warm_up", "accel_thermal"}),
    )


def _poser(
    recording: Recording, track: Array, measurements: list[Measurements], settings: Settings
) -> Callable[[int, Start, ErrorModel], Problem]:
    """Return a function that poses the first so many epochs."""
    places = _rough_model(settings.imu_noise, settings).places(
        course_along(track, settings.ellipsoid), recording.time - recording.time[0]
    )
    return lambda count, start, model: pose(
        recording.steps[:count], places, measurements, model, start, settings.ellipsoid
    )


def _attempt(
    recording: Recording, relative_sd: Array, sd: Array, imu: ImuNoise, settings: Settings
) -> RoughPass:
    fix_sd, model = relative_sd * sd, _rough_model(imu, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    track_sd = np.nan_to_num(fix_sd.max(axis=1), nan=np.inf)
    at_rest = rest.detect_rest(recording, track, track_sd, imu)
    rest_sd = np.minimum(
        np.where(at_rest & settings.rest_updates, rest.VELOCITY_SD, np.inf),
        rest.ties_without_fixes(recording, settings.ties, imu),
    )

    def posing(part: slice) -> Callable[[int, Start], Problem]:
        measurements = gather_measurements(recording[part], fix_sd[part], rest_sd[part], imu)
        poser = _poser(recording[part], track[part], measurements, settings)
        return lambda count, start: poser(count, start, model)

    first, problem = int(np.argmax(recording.has_fix)), posing(slice(None))
    early_sd = float(np.median(track_sd[recording.has_fix][:FEWEST_FIXES]))
    state, covariance, alignment = align(
        recording[first:],
        track[first:],
        early_sd,
        settings,
        replace(model, held=model.held | _FINE),
        posing(slice(first, None)) if first else problem,
    )
    if first:
        state, covariance = align_before_fixes(recording, state, covariance, model, problem)
    start = Start(state, model.prior(covariance))
    filtered = run_filter(problem(len(track), start), start)
    at_rest |= np.isfinite(rest_sd)
    return RoughPass(filtered, imu, at_rest, rest_sd, state, covariance, alignment, relative_sd, sd)


def _descend(cost: Callable[[Powers], float], start: Powers, limits: Powers) -> Powers:
    """Return a local minimum of `cost`, by changing one whole number at a time."""
    steps = np.vstack([np.eye(len(start), dtype=int) * size for size in (-1, 1, -3, 3)])
    while True:
        best = min(map(tuple, np.clip(start + steps, 0, limits).tolist()), key=cost)
        if cost(best) >= cost(start):
            return start
        start = best


def _likeliest_imu(recording: Recording, rough: RoughPass, settings: Settings) -> ImuNoise:
    """Return the settings' IMU noise, raised if that explains the misfit far better than GNSS can.

    The filter coasts between the fixes that it is given here. An IMU's errors grow faster and
    faster meanwhile, while those of GNSS are white or a random walk. The unknowns are powers of
    two: for the gyros, the accelerometers, and the fixes' level noise, height noise and walk.
    """
    preset, time, sd = settings.imu_noise, recording.time, rough.sd
    end = int(np.searchsorted(time, departure(recording, float(sd.max())) + _NOISE_WINDOW))
    recording, relative_sd = recording[:end], rough.relative_sd[:end]

    def raised(powers: Powers) -> ImuNoise:
        imu = preset
        for white, power in zip(_WHITE_NOISES, powers, strict=False):
            imu = noisier(imu, white, 2.0**power) if power else imu
        return replace(imu, **{name: getattr(preset, name) for name in settings.given})

    gyro, accel = (
        int(np.log2(max(worst / max(getattr(preset, name), 1e-12), 1)))
        * (name not in settings.given)
        for name, worst in _WHITE_NOISES.items()
    )
    if not gyro + accel:
        return preset
    # Poor gyros need another alignment, which would be unfair to good ones.
    generous = raised((max(gyro - 3, 0), max(accel - 3, 0)))
    realigned = _attempt(recording, relative_sd, sd, generous, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    fixes = gather_measurements(recording, relative_sd * sd, realigned.rest_sd, generous)[0]
    every = slice(None, None, max(round(_COAST / typical_interval(time[fixes.epoch])), 1))
    fixes = Measurements(fixes.kind, fixes.epoch[every], fixes.value[every], fixes.sd[every])

    @cache
    def cost(powers: Powers) -> float:
        aligned, model = realigned if powers[0] else rough, _rough_model(raised(powers), settings)
        walk = GnssNoise(white=(0, 0, 0), correlated=tuple(sd * (2.0 ** powers[4] - 1)))
        model = replace(model, gnss=walk, held=model.held | _FINE)
        start = Start(aligned.state, model.prior(aligned.navigation_covariance))
        noisy = [replace(fixes, sd=fixes.sd * 2.0 ** np.array(powers)[[2, 2, 3]])]
        problem = _poser(recording, track, noisy, settings)(end, start, model)
        # Each power costs a little, so that noise is not raised where it makes no difference.
        return _charged_cost(run_filter(problem, start)) + sum(powers) / 2

    by_fixes: Powers = min(((0, 0, n, n, 0) for n in range(0, _NOISIEST_FIXES, 2)), key=cost)
    by_fixes = _descend(cost, by_fixes, (0, 0, *[_NOISIEST_FIXES] * 3))
    ladder = [(max(gyro - n, 0), max(accel - n, 0), 0, 0, 0) for n in range(0, max(gyro, accel), 2)]
    best = _descend(cost, min(ladder, key=cost), (gyro, accel, *[_NOISIEST_FIXES] * 3))
    plain = cost(best) < cost(by_fixes) - _DECISIVE and max(best[:2]) > 1
    return raised(best) if plain else preset


def stated_sd(recording: Recording) -> Array | None:
    """Return the stated sigmas of the typical fix."""
    sd = recording.gnss.sd
    return None if sd is None else np.asarray(np.nanmedian(recording.of_fixes(sd), axis=0))


def rough_pass(recording: Recording, settings: Settings) -> RoughPass:
    """Align and filter. Noise that is plainly too hopeful is raised, of the IMU or of the fixes."""
    gnss, stated, imu = recording.gnss, stated_sd(recording), settings.imu_noise
    relative_sd = recording.of_fixes(
        np.ones_like(gnss.position) if gnss.sd is None else gnss.sd / stated
    )
    if stated is not None and stated[2] <= CARRIER_PHASE_SD:
        # Where a carrier-phase solution's sigmas rise, as when it loses its fixed ambiguities, its
        # error wanders and jumps. As white noise it must count for much more.
        relative_sd = relative_sd * np.maximum(relative_sd / 2, 1.0)
    given = settings.gnss_noise.white if settings.gnss_noise else stated
    least = np.maximum(0.0 if given is None else given, np.full(3, _ROUGH_SD))
    if (
        least[2] <= CARRIER_PHASE_SD
    ):  # such positions need no help, and can then test the velocities
        recording = recording.without_velocities()
    rough = _attempt(recording, relative_sd, least, imu, settings)
    # The wandering of a code solution would pass for noise of the IMU.
    if rough.outliers > _MOST_OUTLIERS and least[2] <= CARRIER_PHASE_SD:
        imu = _likeliest_imu(recording, rough, settings)
        if imu != rough.imu:
            rough = _attempt(recording, relative_sd, least, imu, settings)
    while rough.outliers > _MOST_OUTLIERS and rough.sd.max() < _WORST_SD:
        wider = _attempt(
            recording, relative_sd, np.where(rough.too_wide, 3, 1) * rough.sd, imu, settings
        )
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
