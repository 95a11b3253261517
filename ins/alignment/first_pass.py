"""The first pass of the filter, which needs no knowledge of gravity or of the GNSS noise.

It gives the fixes a low weight, lets the accelerometer biases absorb the gravity disturbance, and
has loose priors for the lever arm and the time offset, so that a blunder in either is estimated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ins.aiding import rest
from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.alignment.coarse import NO_HEADING, align, align_before_fixes
from ins.alignment.trajectory import trajectory_along
from ins.inputs import Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.gating import OUTLIER
from ins.kalman.passes import Filtered, smoothed_states
from ins.kalman.state_space import Observations, Problem, Start, build_problem
from ins.measurement import Measurement
from ins.restarts import filter_with_restarts
from ins.strapdown.preintegration import FEWEST_FIXES, Recording
from models.sensors import ImuNoise, is_code
from models.series import interpolate
from models.types import Array

FINE_BLOCKS = frozenset({"gyro_scale", "gyro_misalignment", "accel_scale", "accel_misalignment"})
"""Too small to matter in short trial runs, which are three times as fast without them."""

_LEVER_ARM_SD = 2.0  # m, and
_TIME_OFFSET_SD = 0.2  # s: priors that cover any blunder that passes the consistency checks
_MARGIN = 20.0  # the ratio of a later pass's attitude prior to this pass's final uncertainty
_RESTART_COST = 100.0  # a penalty in log-likelihood, since a restart can absorb any error
# Lower bounds of the IMU's errors, so that the biases can follow gravity and the filter is stable.
_NOISE_FLOORS = {
    "accel_vrw": 2e-4,
    "accel_bias": 1e-3,
    "accel_bias_walk": 1e-5,
    "gyro_arw": 3e-7,
}  # SI


@dataclass(frozen=True)
class FirstPass:
    """The result of the first pass over n epochs, and its inputs.

    Attributes
    ----------
    filtered : Filtered
        The forward pass.
    imu : ImuNoise
        The noise of the settings, raised if the data require it.
    at_rest : ndarray of bool, shape (n,)
        Where the vehicle is stationary.
    rest_sd : ndarray, shape (n,)
        The noise density of the zero-velocity update, in m/s per root Hz.
    state, navigation_covariance : ndarray, shapes (STATE_SIZE,) and (9, 9)
        The initial state, and the covariance of its position, velocity and attitude.
    alignment : str
        The method of alignment.
    relative_sd : ndarray, shape (n, 3)
        The ratio of each fix's standard deviation to `sd`.
    sd : ndarray, shape (3,)
        The standard deviation of a typical fix north, east and down, in m.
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
        """Return a copy with this `relative_sd`, without the data that only the smoother needs."""
        ends = replace(self.filtered, states=self.filtered.states[-1:].copy(), checkpoints=[])
        other = replace(self, filtered=ends, relative_sd=relative_sd)
        vars(other)["smoothed"] = self.smoothed
        return other

    @property
    def start_covariance(self) -> Array:
        """The prior for a later pass that starts from the smoothed attitude.

        It is much looser than this pass's result, but bounded, to keep the smoother well
        conditioned.
        """
        covariance = self.navigation_covariance.copy()
        if self.alignment != "given":
            largest = _MARGIN**2 * np.trace(self.filtered.covariance[6:9, 6:9])
            variances, axes = np.linalg.eigh(covariance[6:, 6:])
            covariance[6:, 6:] = axes * np.minimum(variances, largest) @ axes.T
        return covariance

    @property
    def outliers(self) -> float:
        return float(np.mean(self.filtered.innovations_of("position").weight < 1))

    @property
    def outlier_axes(self) -> Array:
        """Which of the axes north, east and down cause the outliers."""
        fixes = self.filtered.innovations_of("position")
        mean_square = np.minimum((fixes.value / fixes.sd) ** 2, OUTLIER).mean(axis=0)
        return np.asarray(mean_square >= mean_square.max() / 2)


def relative_sigmas(recording: Recording, stated: Array | None, sd: Array) -> Array:
    """Return the (n, 3) ratio of each fix's standard deviation to the typical `stated` one.

    `sd` is the standard deviation that the filter assumes for the typical fix.
    """
    gnss = recording.gnss
    relative = recording.of_fixes(
        np.ones_like(gnss.position) if gnss.sd is None else gnss.sd / stated
    )
    # Where the standard deviations of a carrier-phase solution rise, as when it loses its fixed
    # ambiguities, its error drifts and jumps. The equivalent white noise is then much larger.
    return relative if is_code(sd) else np.asarray(relative * np.maximum(relative / 2, 1.0))


def penalized_cost(filtered: Filtered) -> float:
    """Return the negative log-likelihood plus a penalty for each restart."""
    return filtered.cost() + _RESTART_COST * np.count_nonzero(filtered.problem.restart[:, 0])


def first_pass_model(imu: ImuNoise, settings: Settings) -> ErrorModel:
    """Return the first pass's error model for an IMU with this noise."""
    parameters = {name: max(getattr(imu, name), floor) for name, floor in _NOISE_FLOORS.items()}
    return ErrorModel(
        imu=replace(imu, time_offset=_TIME_OFFSET_SD, **parameters),
        lever_arm_sd=max(settings.lever_arm_sd or 0.0, _LEVER_ARM_SD),
        fixed_blocks=frozenset({"accel_drift", "accel_warm_up", "accel_thermal"}),
    )


def problem_builder(
    recording: Recording, track: Array, measurements: list[Observations], settings: Settings
) -> Callable[[int, Start, ErrorModel], Problem]:
    """Return a function that builds the problem for a given number of leading epochs."""
    places = first_pass_model(settings.imu_noise, settings).places(
        trajectory_along(track, settings.ellipsoid), recording.time - recording.time[0]
    )
    return lambda count, start, model: build_problem(
        recording.steps[:count], places, measurements, model, start, settings.ellipsoid
    )


def aligned_pass(
    recording: Recording, relative_sd: Array, sd: Array, imu: ImuNoise, settings: Settings
) -> FirstPass:
    """Align and filter, with this IMU noise and these sigmas of the fixes; see `FirstPass`."""
    fix_sd, model = relative_sd * sd, first_pass_model(imu, settings)
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    track_sd = np.nan_to_num(fix_sd.max(axis=1), nan=np.inf)
    at_rest = rest.detect_rest(recording, track, track_sd, imu)
    rest_sd = rest.rest_sigmas(recording, at_rest, settings, imu)

    def builder_for(
        part: slice, aiding: Sequence[Measurement] = ()
    ) -> Callable[[int, Start], Problem]:
        section = recording[part]
        sources = automatic_observations(section, fix_sd[part], rest_sd[part], imu)
        sources += [
            place(sensor, section.time, section.steps, section.samples) for sensor in aiding
        ]
        build = problem_builder(section, track[part], sources, settings)
        return lambda count, start: build(count, start, model)

    first, problem = int(np.argmax(recording.has_fix)), builder_for(slice(None))
    early_sd = float(np.median(track_sd[recording.has_fix][:FEWEST_FIXES]))
    trial_model = replace(model, fixed_blocks=model.fixed_blocks | FINE_BLOCKS)
    aligned = partial(align, recording[first:], track[first:], early_sd, settings, trial_model)
    state, covariance, alignment = aligned(builder_for(slice(first, None)) if first else problem)
    # An aiding sensor is not screened yet, so it is used here only if nothing else finds north.
    if alignment == NO_HEADING and settings.aiding:
        state, covariance, alignment = aligned(builder_for(slice(first, None), settings.aiding))
    if first:
        state, covariance = align_before_fixes(recording, state, covariance, model, problem)
    start = Start(state, model.prior(covariance))
    filtered = filter_with_restarts(problem(len(track), start), start)
    at_rest |= np.isfinite(rest_sd)
    return FirstPass(filtered, imu, at_rest, rest_sd, state, covariance, alignment, relative_sd, sd)
