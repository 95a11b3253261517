"""Which calibrations the filter estimates, and how wide their priors are."""

from dataclasses import replace

import numpy as np

from ins.alignment.first_pass import FirstPass
from ins.inputs import MEASURED_LEVER_ARM_SD, Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.passes import Filtered
from ins.strapdown.preintegration import Recording
from models.generated import layout
from models.types import Array

PRIOR_LIMIT_SIGMAS = 3.0
"""An estimate this many prior standard deviations from its prior mean contradicts the prior."""

# Factors of a triad's datasheet errors, and their prior odds.
_FACTORS, _ODDS = 0.5 ** np.arange(5), np.array([5.0, 1.0, 1.0, 1.0, 1.0])
_COASTING_TIME, _MAX_ERROR_RATIO = 10.0, 3.0  # s, and inertial error relative to that of the fixes
_FIRST_MARGIN = 5.0  # sigmas; the first pass leaves much unmodelled


def expected_state(settings: Settings) -> Array:
    """Return a state with the calibration as the settings give it."""
    state = np.zeros(layout.STATE_SIZE)
    state[layout.SLICES["lever_arm"]] = settings.lever_arm
    return state


def expected_priors(settings: Settings, has_temperature: bool) -> ErrorModel:
    """Return a model with the priors that the settings and the sensor's preset give."""
    fixed = set() if has_temperature else {"accel_thermal"}
    if not settings.scale_factors:
        fixed |= {"gyro_scale", "accel_scale"}
    if not settings.self_calibration:
        fixed |= {"gyro_misalignment", "accel_misalignment", "time_offset"}
        fixed |= {"accel_warm_up", "accel_thermal"}
    default_sd = MEASURED_LEVER_ARM_SD * settings.self_calibration
    arm_sd = default_sd if settings.lever_arm_sd is None else settings.lever_arm_sd
    return ErrorModel(imu=settings.imu_noise, lever_arm_sd=arm_sd, fixed_blocks=frozenset(fixed))


def significant_error(first: FirstPass, settings: Settings, name: str) -> Array:
    """Return the first pass's estimate of a block minus its prior, or zeros if insignificant."""
    (value, sd), block = first.filtered.final(), layout.SLICES[name]
    error = (value - expected_state(settings))[block]
    prior = expected_priors(settings, False).prior_sd()[block]
    return np.asarray(
        error
        * (np.abs(error) > np.hypot(PRIOR_LIMIT_SIGMAS * prior, _FIRST_MARGIN * sd[block])).any()
    )


def offset_beyond_prior(first: FirstPass, settings: Settings) -> float:
    """Return the time offset in s if it is estimated and contradicts its prior, or else 0."""
    estimated = expected_priors(settings, False).prior_sd()[layout.TIME_OFFSET]
    return float(significant_error(first, settings, "time_offset")[0]) if estimated else 0.0


def _with_prior(model: ErrorModel, name: str, sd: float, settings: Settings) -> ErrorModel:
    """Return `model` with a block's prior raised to `sd`, unless it is off or the job sets it."""
    prior = layout.STATE_BLOCKS[name].prior or ""
    parameter = prior.removeprefix("imu.")
    current = model.prior_sd()[layout.SLICES[name]].max()
    if not 0 < current < sd or parameter in settings.given:
        return model
    if parameter == prior:
        return replace(model, lever_arm_sd=sd) if settings.lever_arm_sd is None else model
    return replace(model, imu=replace(model.imu, **{parameter: sd}))


def imu_is_too_noisy(first: FirstPass, fix_sd: Array | None) -> bool:
    """Tell whether the IMU is too noisy to observe the correlated errors of such fixes."""
    coasting_error = first.imu.accel_vrw * np.sqrt(_COASTING_TIME**3 / 3)
    return fix_sd is not None and bool(coasting_error > _MAX_ERROR_RATIO * fix_sd[2])


def calibration_priors(
    recording: Recording, first: FirstPass, settings: Settings
) -> tuple[ErrorModel, Array]:
    """Return the priors and the initial state, updated with significant first-pass estimates.

    The lever arm is not estimated when the IMU is too noisy to observe it. Only fast rocking would
    then reveal it, and there the IMU's limited bandwidth biases it by decimetres.
    """
    model = replace(expected_priors(settings, recording.temperature is not None), imu=first.imu)
    measured = (
        settings.lever_arm_sd is None and not significant_error(first, settings, "lever_arm").any()
    )
    if measured and imu_is_too_noisy(first, recording.stated_sd):
        model = replace(model, lever_arm_sd=0.0)
    state, expected = first.state.copy(), expected_state(settings)
    if settings.attitude is None:
        state[layout.SLICES["attitude"]] = first.smoothed[0, layout.SLICES["attitude"]]
    state[layout.CHANGING_SIZE :] = expected[layout.CHANGING_SIZE :]
    for name in ("lever_arm", "time_offset"):
        error = significant_error(first, settings, name)
        wider = _with_prior(model, name, float(np.abs(error).max()), settings)
        if wider is not model:
            state[layout.SLICES[name]] += error
        model = wider
    return model, state


def _shrinkage(error: Array, covariance: Array) -> float:
    """Return the posterior median of a prior's scale factor, from estimates normalised by it.

    It is 1 unless the data show that the sensor is better than its datasheet.
    """
    variances, axes = np.linalg.eigh(covariance)
    information, evidence = np.maximum(1 / variances - 1, 0.0), error @ axes / variances
    square = _FACTORS[:, None] ** 2
    gain = evidence**2 * square / (1 + square * information) - np.log1p(square * information)
    likelihood = np.exp((gain.sum(axis=1) - gain.sum(axis=1).max()) / 2)
    cumulative = np.cumsum(_ODDS * likelihood) / (_ODDS @ likelihood)
    return float(_FACTORS[np.searchsorted(cumulative, 0.5)])


def revised_priors(
    model: ErrorModel, filtered: Filtered, start: Array, settings: Settings
) -> ErrorModel:
    """Revise the priors with the estimates of a pass.

    A prior that an estimate contradicts would bias it, and is widened. A datasheet gives upper
    bounds, so if the observable errors of a triad are much smaller, the priors of all its errors
    are narrowed.
    """
    error = filtered.final()[0][: layout.STATE_SIZE] - start
    prior, active = model.prior_sd(), filtered.problem.active
    for triad in ("gyro", "accel"):
        names = {f"{triad}_scale", f"{triad}_misalignment"} - settings.given
        rows = np.intersect1d(active, [i for name in names for i in np.r_[layout.SLICES[name]]])
        if len(rows):
            rows, at = rows.astype(int), np.searchsorted(active, rows)
            covariance = filtered.covariance[np.ix_(at, at)] / np.outer(prior[rows], prior[rows])
            factor = _shrinkage(error[rows] / prior[rows], covariance)
            parameters = {
                name: getattr(model.imu, name) * factor for name in names - model.fixed_blocks
            }
            model = replace(model, imu=replace(model.imu, **parameters))
        for name in names:
            size = np.abs(error[layout.SLICES[name]])
            if (size > PRIOR_LIMIT_SIGMAS * prior[layout.SLICES[name]]).any():
                model = _with_prior(model, name, float(size.max()), settings)
    return model
