"""The first pass of the filter, which works before anything is known of gravity or GNSS noise.

It trusts the fixes little, lets the accelerometer biases stand in for gravity, and leaves the lever
arm and the time offset free, so that a mistake in either shows as such.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ins.aiding import rest
from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.alignment.coarse import NO_HEADING, align, align_before_fixes
from ins.alignment.course import course_along
from ins.inputs import Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.gating import OUTLIER
from ins.kalman.passes import Filtered, smoothed_states
from ins.kalman.state_space import Observations, Problem, Start, pose
from ins.measurement import Measurement
from ins.restarts import filter_with_restarts
from ins.strapdown.preintegration import FEWEST_FIXES, Recording
from models.sensors import ImuNoise, is_code
from models.series import interpolate
from models.types import Array

FINE_BLOCKS = frozenset({"gyro_scale", "gyro_misalignment", "accel_scale", "accel_misalignment"})
"""Too small to matter in short trial runs, which are three times as fast without them."""

_FREE_ARM = 2.0  # m, and
_FREE_CLOCK = 0.2  # s: sigmas that take in any mistake which the checks of the streams let by
_MARGIN = 20.0  # a later pass's prior of the attitude over this pass's last sigma
_RESTART_COST = 100.0  # in log-likelihood: a restart explains anything, so it is charged for
# The least errors that are assumed, so that the biases can follow gravity and the filter holds.
_LEAST = {"accel_vrw": 2e-4, "accel_bias": 1e-3, "accel_bias_walk": 1e-5, "gyro_arw": 3e-7}  # SI


@dataclass(frozen=True)
class FirstPass:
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

    def after_smoothing(self, relative_sd: Array) -> "FirstPass":
        """Return it with these sigmas, and without what only the smoother needs."""
        ends = replace(self.filtered, states=self.filtered.states[-1:].copy(), checkpoints=[])
        other = replace(self, filtered=ends, relative_sd=relative_sd)
        vars(other)["smoothed"] = self.smoothed
        return other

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
        return float(np.mean(self.filtered.innovations_of("position").weight < 1))

    @property
    def too_wide(self) -> Array:
        """The axes, north, east and down, whose innovations are to blame for the outliers."""
        fixes = self.filtered.innovations_of("position")
        spread = np.minimum((fixes.value / fixes.sd) ** 2, OUTLIER).mean(axis=0)
        return np.asarray(spread >= spread.max() / 2)


def relative_sigmas(recording: Recording, stated: Array | None, sd: Array) -> Array:
    """Return (n, 3) each fix's sigma over the typical one, which is `stated` and taken as `sd`."""
    gnss = recording.gnss
    relative = recording.of_fixes(
        np.ones_like(gnss.position) if gnss.sd is None else gnss.sd / stated
    )
    # Where a carrier-phase solution's sigmas rise, as when it loses its fixed ambiguities, its
    # error wanders and jumps. As white noise it must count for much more.
    return relative if is_code(sd) else np.asarray(relative * np.maximum(relative / 2, 1.0))


def charged_cost(filtered: Filtered) -> float:
    """Return the filter's cost plus that of its restarts."""
    return filtered.cost() + _RESTART_COST * np.count_nonzero(filtered.problem.restart[:, 0])


def wide_model(imu: ImuNoise, settings: Settings) -> ErrorModel:
    """Return the first pass's error model for an IMU with this noise."""
    figures = {name: max(getattr(imu, name), least) for name, least in _LEAST.items()}
    return ErrorModel(
        imu=replace(imu, time_offset=_FREE_CLOCK, **figures),
        lever_arm_sd=max(settings.lever_arm_sd or 0.0, _FREE_ARM),
        fixed_blocks=frozenset({"accel_drift", "accel_warm_up", "accel_thermal"}),
    )


def posed_by_count(
    recording: Recording, track: Array, measurements: list[Observations], settings: Settings
) -> Callable[[int, Start, ErrorModel], Problem]:
    """Return a function that poses the first so many epochs."""
    places = wide_model(settings.imu_noise, settings).places(
        course_along(track, settings.ellipsoid), recording.time - recording.time[0]
    )
    return lambda count, start, model: pose(
        recording.steps[:count], places, measurements, model, start, settings.ellipsoid
    )


def aligned_pass(
    recording: Recording, relative_sd: Array, sd: Array, imu: ImuNoise, settings: Settings
) -> FirstPass:
    """Align and filter, with this IMU noise and these sigmas of the fixes; see `FirstPass`."""
    fix_sd, model = relative_sd * sd, wide_model(imu, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    track_sd = np.nan_to_num(fix_sd.max(axis=1), nan=np.inf)
    at_rest = rest.detect_rest(recording, track, track_sd, imu)
    rest_sd = rest.rest_sigmas(recording, at_rest, settings, imu)

    def posing(part: slice, aiding: Sequence[Measurement] = ()) -> Callable[[int, Start], Problem]:
        piece = recording[part]
        sources = automatic_observations(piece, fix_sd[part], rest_sd[part], imu)
        sources += [place(sensor, piece.time, piece.steps, piece.samples) for sensor in aiding]
        poser = posed_by_count(piece, track[part], sources, settings)
        return lambda count, start: poser(count, start, model)

    first, problem = int(np.argmax(recording.has_fix)), posing(slice(None))
    early_sd = float(np.median(track_sd[recording.has_fix][:FEWEST_FIXES]))
    trial_model = replace(model, fixed_blocks=model.fixed_blocks | FINE_BLOCKS)
    aligned = partial(align, recording[first:], track[first:], early_sd, settings, trial_model)
    state, covariance, alignment = aligned(posing(slice(first, None)) if first else problem)
    # An aiding sensor is not screened yet, so it is used here only if nothing else finds north.
    if alignment == NO_HEADING and settings.aiding:
        state, covariance, alignment = aligned(posing(slice(first, None), settings.aiding))
    if first:
        state, covariance = align_before_fixes(recording, state, covariance, model, problem)
    start = Start(state, model.prior(covariance))
    filtered = filter_with_restarts(problem(len(track), start), start)
    at_rest |= np.isfinite(rest_sd)
    return FirstPass(filtered, imu, at_rest, rest_sd, state, covariance, alignment, relative_sd, sd)
