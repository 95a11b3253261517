"""The direct method: acceleration from GNSS less specific force, low-pass filtered."""

from dataclasses import replace
from functools import partial

import numpy as np

from gravity import kinematics
from gravity.bias import bias_shapes, fit_bias, tied, untied_variance
from gravity.error_budget import (
    noise_density,
    noise_figures,
    omission_variance,
    weighted_variance,
)
from gravity.low_pass import LowPass
from gravity.methods.interface import GravityEstimate, GravityOptions, needs
from gravity.survey.quality import outages, usable_fixes
from ins.store import Quantity, StateStore
from models.field import HORIZONTAL_RATIO
from models.series import moving_mean, typical_interval
from models.types import Array

_SCALAR_SMOOTHING = LowPass(15.0, "gaussian")


def _variance(store: StateStore, low_pass: LowPass) -> Array:
    """Return the variance of filtered gravity against the true field, but for the bias."""
    time, smoothed = store.time, store.smoothed
    interval = typical_interval(time)
    weights, half = low_pass.weights(interval), round(low_pass.period / 2 / interval)
    relative = np.nan_to_num((store.antenna_sd[:, 2] / store.gnss_noise.white[2]) ** 2, nan=1.0)
    if store.antenna_scatter is not None:
        relative = relative * store.antenna_scatter[:, 2] ** 2
    sensor = store.imu_noise.accel_vrw**2 * np.sum(weights**2) / interval
    gnss = max(weighted_variance(weights, interval, partial(noise_density, store)) - sensor, 0.0)
    variance = sensor + gnss * moving_mean(np.where(usable_fixes(store), relative, 1.0), half)

    frequency = np.geomspace(0.01, 100, 400) / low_pass.period
    speed = np.linalg.norm(moving_mean(smoothed.velocity.value, half // 2), axis=1)
    if store.field_model:
        lost = omission_variance(store.field_model, low_pass.response(frequency), frequency, speed)
        variance += lost * (1.0 if store.field_roughness is None else store.field_roughness**2)

    sideways = np.linalg.norm(low_pass.apply(time, store.specific_force[:, :2]), axis=1)
    variance += (sideways * smoothed.attitude.sd[:, :2].max(axis=1)) ** 2

    # Errors of calibration show as far as attitude and acceleration differ from the ties'.
    errors = store.force_errors
    if errors is None:  # the forward axis's bias is all that such a solution tells of them
        errors = np.sin(smoothed.attitude.value[:, 1:2]) * smoothed.accel_bias.sd[:, :1]
        variance += 0.0 if store.ties else untied_variance(store)
    variance += np.sum(moving_mean(tied(store, errors), half // 2) ** 2, axis=1)

    # Impulses: a jump of velocity, as far as GNSS leaves it open, and the cut at either end.
    impulse = np.minimum(store.velocity_jump_sd, 2 * smoothed.velocity.sd[:, 2]) ** 2
    impulse[[0, -1]] += (2 * store.gnss_noise.white[2] * 2 * np.pi / low_pass.period) ** 2
    spread = moving_mean(impulse, half) * (2 * half + 1)
    variance += np.maximum(spread, 0.0) * (weights.max() / interval) ** 2 / 2

    if smoothed.gravity:  # without fixes the track, and so the result, is the smoother's
        blind = moving_mean(outages(store).astype(float), half)
        variance += np.clip(2 * blind, 0.0, 1.0) * smoothed.gravity.sd[:, 2] ** 2
    return np.asarray(variance)


def _raw(values: Array, options: GravityOptions) -> Array:
    """Weight both sides as the chosen differentiator weights acceleration."""
    weights = kinematics.differentiator_weights(options.differentiator)
    padded = np.pad(values, ((len(weights) // 2,) * 2, (0, 0)), mode="reflect", reflect_type="odd")
    return np.asarray(sum(w * padded[i : i + len(values)] for i, w in enumerate(weights)))


def _finish(store: StateStore, options: GravityOptions, raw: Array) -> GravityEstimate:
    """Tie and filter the down component."""
    roll, pitch, _ = store.smoothed.attitude.value.T
    tilt, low_pass = np.cos(roll) * np.cos(pitch), options.low_pass
    noise, density = store.imu_noise, partial(noise_density, store)
    walk, drift, shapes = noise.accel_bias_walk, noise.accel_drift, bias_shapes(store)
    bias = fit_bias(store, raw, tilt, density, walk=walk, drift=drift, shapes=shapes)
    down = low_pass.apply(store.time, raw - bias.value * tilt)
    down[outages(store, longer_than=low_pass.period / 2)] = np.nan
    return GravityEstimate(
        down=down,
        sd=np.sqrt(_variance(store, low_pass) + bias.variance),
        response=low_pass.response,
        figures=bias.figures() | noise_figures(density, low_pass.period),
    )


@needs("imu", "attitude")
def direct(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Return the force that the GNSS track needs less the specific force, low-pass filtered.

    Tilt and the horizontal components cannot be told apart, so these rest on the filter's attitude
    and have its uncertainty.

    Parameters
    ----------
    store : StateStore
        A solution with an IMU. Its ties fix the accelerometer's bias and drift.
    options : GravityOptions
        The filter, the differentiator and the source of the acceleration.

    Returns
    -------
    GravityEstimate
        All three components in m/s^2, NaN in GNSS outages longer than half a filter length. The sd
        is that against the unfiltered field.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    equation 2.23 and chapter 5.
    """
    raw = _raw(
        kinematics.needed_force(store, options.acceleration) - kinematics.felt_force(store), options
    )
    estimate, smoothed = _finish(store, options, raw[:, 2]), store.smoothed
    tilt_sd = np.abs(store.specific_force[:, 2:]) * smoothed.attitude.sd[:, :2].max(
        axis=1, keepdims=True
    )
    if store.field_model:  # a filter without gravity states takes the deflection for tilt
        tilt_sd = np.hypot(tilt_sd, HORIZONTAL_RATIO * store.field_model.sd)
    sd = smoothed.gravity.sd[:, :2] if smoothed.gravity else np.tile(tilt_sd, 2)
    horizontal = options.low_pass.apply(store.time, raw[:, :2])
    horizontal[np.isnan(estimate.down)] = np.nan
    return replace(estimate, horizontal=Quantity(horizontal, sd))


@needs("imu", "attitude")
def scalar(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Return the rotation-invariant variant of `direct`, from the length of the specific force.

    A tilt error does not harm it, but it neglects the deflection of the vertical. Both sides are
    first smoothed over seconds, or the square of GNSS noise would bias it.

    Parameters
    ----------
    store : StateStore
        A solution with an IMU. Its ties fix the accelerometer's bias and drift.
    options : GravityOptions
        The filter, the differentiator and the source of the acceleration.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2.
    """
    needed, felt = (
        _SCALAR_SMOOTHING.apply(store.time, _raw(side, options))
        for side in (
            kinematics.needed_force(store, options.acceleration),
            kinematics.felt_force(store),
        )
    )
    upward = np.sqrt(np.maximum(np.sum(felt**2, axis=1) - np.sum(needed[:, :2] ** 2, axis=1), 0.0))
    estimate = _finish(store, options, needed[:, 2] + upward)
    return replace(
        estimate, response=lambda f: options.low_pass.response(f) * _SCALAR_SMOOTHING.response(f)
    )
