"""Which calibrations the filter estimates, and how wide their priors are."""

from dataclasses import replace

import numpy as np

from ins.alignment.first_pass import FirstPass
from ins.inputs import TAPE_SD, Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.passes import Filtered
from ins.strapdown.preintegration import Recording
from models.generated import layout
from models.types import Array

BEYOND = 3.0
"""An estimate that lies this many of its prior sigmas from what was expected is beyond it."""

# A triad is a little likelier to be as its datasheet says than two to sixteen times better.
_FACTORS, _ODDS = 0.5 ** np.arange(5), np.array([5.0, 1.0, 1.0, 1.0, 1.0])
_COAST, _OUTDONE = 10.0, 3.0  # s, and the IMU's error after that long over the fixes' sigma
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
    tape = TAPE_SD * settings.self_calibration
    arm_sd = tape if settings.lever_arm_sd is None else settings.lever_arm_sd
    return ErrorModel(imu=settings.imu_noise, lever_arm_sd=arm_sd, fixed_blocks=frozenset(fixed))


def plain_error(first: FirstPass, settings: Settings, name: str) -> Array:
    """Return how far the first pass finds a block from the expected, or zeros if not plainly."""
    (value, sd), block = first.filtered.final(), layout.SLICES[name]
    error = (value - expected_state(settings))[block]
    prior = expected_priors(settings, False).prior_sd()[block]
    return np.asarray(
        error * (np.abs(error) > np.hypot(BEYOND * prior, _FIRST_MARGIN * sd[block])).any()
    )


def offset_beyond_prior(first: FirstPass, settings: Settings) -> float:
    """Return the time offset in seconds if it is estimated, and plainly beyond its prior; or 0."""
    estimated = expected_priors(settings, False).prior_sd()[layout.TIME_OFFSET]
    return float(plain_error(first, settings, "time_offset")[0]) if estimated else 0.0


def _with_prior(model: ErrorModel, name: str, sd: float, settings: Settings) -> ErrorModel:
    """Return `model` with a block's prior raised to `sd`, unless it is off or the job sets it."""
    prior = layout.STATE_BLOCKS[name].prior or ""
    figure = prior.removeprefix("imu.")
    now = model.prior_sd()[layout.SLICES[name]].max()
    if not 0 < now < sd or figure in settings.given:
        return model
    if figure == prior:
        return replace(model, lever_arm_sd=sd) if settings.lever_arm_sd is None else model
    return replace(model, imu=replace(model.imu, **{figure: sd}))


def is_outdone(first: FirstPass, fix_sd: Array | None) -> bool:
    """Tell whether the IMU leaves the track too fast to show the slow errors of such fixes."""
    coasted = first.imu.accel_vrw * np.sqrt(_COAST**3 / 3)
    return fix_sd is not None and bool(coasted > _OUTDONE * fix_sd[2])


def calibration_priors(
    recording: Recording, first: FirstPass, settings: Settings
) -> tuple[ErrorModel, Array]:
    """Return the priors and the state to start from, with the first pass's plain findings.

    An IMU that `is_outdone` by the fixes sees the lever arm in fast rocking only, where its own
    bandwidth passes for decimetres of it. A tape is then better.
    """
    model = replace(expected_priors(settings, recording.temperature is not None), imu=first.imu)
    taped = settings.lever_arm_sd is None and not plain_error(first, settings, "lever_arm").any()
    if taped and is_outdone(first, recording.stated_sd):
        model = replace(model, lever_arm_sd=0.0)
    state, expected = first.state.copy(), expected_state(settings)
    if settings.attitude is None:
        state[layout.SLICES["attitude"]] = first.smoothed[0, layout.SLICES["attitude"]]
    state[layout.CHANGING_SIZE :] = expected[layout.CHANGING_SIZE :]
    for name in ("lever_arm", "time_offset"):
        error = plain_error(first, settings, name)
        wider = _with_prior(model, name, float(np.abs(error).max()), settings)
        if wider is not model:
            state[layout.SLICES[name]] += error
        model = wider
    return model, state


def _shrinkage(error: Array, covariance: Array) -> float:
    """Return the factor of a prior that these estimates suggest; both are in units of that prior.

    It is the posterior's median, so it is 1 unless the survey speaks for a better sensor.
    """
    left, axes = np.linalg.eigh(covariance)
    information, evidence = np.maximum(1 / left - 1, 0.0), error @ axes / left
    square = _FACTORS[:, None] ** 2
    gain = evidence**2 * square / (1 + square * information) - np.log1p(square * information)
    likelihood = np.exp((gain.sum(axis=1) - gain.sum(axis=1).max()) / 2)
    share = np.cumsum(_ODDS * likelihood) / (_ODDS @ likelihood)
    return float(_FACTORS[np.searchsorted(share, 0.5)])


def revised_priors(
    model: ErrorModel, filtered: Filtered, start: Array, settings: Settings
) -> ErrorModel:
    """Revise the priors by what a pass has found.

    A prior that an estimate lies beyond would hold it back, and is widened. And a datasheet gives
    bounds: where a triad is far better in all that the survey shows of it, the rest is taken to be
    better too.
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
            figures = {
                name: getattr(model.imu, name) * factor for name in names - model.fixed_blocks
            }
            model = replace(model, imu=replace(model.imu, **figures))
        for name in names:
            size = np.abs(error[layout.SLICES[name]])
            if (size > BEYOND * prior[layout.SLICES[name]]).any():
                model = _with_prior(model, name, float(size.max()), settings)
    return model
