"""The direct method: GNSS acceleration minus specific force, low-pass filtered."""

from dataclasses import replace
from functools import partial

import numpy as np

from gravity import kinematics
from gravity.bias import bias_shapes, fit_bias, residual_after_ties, tare_variance, untied_variance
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
    """Return the error variance of filtered gravity against the true field, excluding the bias."""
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
        omission = omission_variance(
            store.field_model, low_pass.response(frequency), frequency, speed
        )
        variance += omission * (1.0 if store.field_roughness is None else store.field_roughness**2)

    horizontal_force = np.linalg.norm(low_pass.apply(time, store.specific_force[:, :2]), axis=1)
    variance += (horizontal_force * smoothed.attitude.sd[:, :2].max(axis=1)) ** 2

    # Calibration errors matter only where attitude and acceleration differ from those at the ties.
    errors = store.force_errors
    if errors is None:  # such a solution has only the bias of the forward axis to estimate them
        errors = np.sin(smoothed.attitude.value[:, 1:2]) * smoothed.accel_bias.sd[:, :1]
        variance += 0.0 if store.ties else untied_variance(store)
    variance += np.sum(moving_mean(residual_after_ties(store, errors), half // 2) ** 2, axis=1)

    # Velocity impulses: jumps that GNSS does not determine, and the truncation at both ends.
    determined = np.where(kinematics.isolated_jumps(store), 2 * smoothed.velocity.sd[:, 2], np.inf)
    impulse = np.minimum(store.velocity_jump_sd, determined) ** 2
    impulse[[0, -1]] += (2 * store.gnss_noise.white[2] * 2 * np.pi / low_pass.period) ** 2
    nearby = moving_mean(impulse, half) * (2 * half + 1)
    variance += np.maximum(nearby, 0.0) * (weights.max() / interval) ** 2 / 2

    if smoothed.gravity:  # in an outage the track, and hence the result, is the smoother's
        in_outage = moving_mean(outages(store).astype(float), half)
        variance += np.clip(2 * in_outage, 0.0, 1.0) * smoothed.gravity.sd[:, 2] ** 2
    return np.asarray(variance)


def _differentiator_weighted(values: Array, options: GravityOptions) -> Array:
    """Apply the weights that the chosen differentiator applies to the kinematic acceleration."""
    weights = kinematics.differentiator_weights(options.differentiator)
    padded = np.pad(values, ((len(weights) // 2,) * 2, (0, 0)), mode="reflect", reflect_type="odd")
    return np.asarray(sum(w * padded[i : i + len(values)] for i, w in enumerate(weights)))


def _tied_estimate(store: StateStore, options: GravityOptions, raw: Array) -> GravityEstimate:
    """Remove the bias that the ties determine from the down component, and filter it."""
    roll, pitch, _ = store.smoothed.attitude.value.T
    tilt, low_pass = np.cos(roll) * np.cos(pitch), options.low_pass
    noise, density = store.imu_noise, partial(noise_density, store)
    walk, drift, shapes = noise.accel_bias_walk, noise.accel_drift, bias_shapes(store)
    bias = fit_bias(store, raw, tilt, density, walk=walk, drift=drift, shapes=shapes)
    down = low_pass.apply(store.time, raw - bias.value * tilt)
    down[outages(store, longer_than=low_pass.period / 2)] = np.nan
    return GravityEstimate(
        down=down,
        sd=np.sqrt(_variance(store, low_pass) + bias.variance + tare_variance(store)),
        response=low_pass.response,
        figures=bias.figures() | noise_figures(density, low_pass.period),
    )


@needs("imu", "attitude")
def direct(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity as kinematic acceleration minus specific force, low-pass filtered.

    Tilt cannot be separated from the horizontal components of gravity, so those depend on the
    Kalman filter's attitude and have its uncertainty.

    Parameters
    ----------
    store : StateStore
        A solution with an IMU, at n epochs. Its ties determine the accelerometer's bias and drift.
    options : GravityOptions
        The low-pass filter, the differentiator and the source of the acceleration.

    Returns
    -------
    GravityEstimate
        The down component, shape (n,), and the horizontal ones, shape (n, 2), in m/s^2. They are
        NaN in GNSS outages longer than half a filter length. The standard deviation includes the
        omission error of the filter.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    equation 2.23 and chapter 5.
    """
    predicted = kinematics.predicted_force(store, options.acceleration)
    raw = _differentiator_weighted(predicted - kinematics.specific_force(store), options)
    estimate, smoothed = _tied_estimate(store, options, raw[:, 2]), store.smoothed
    tilt_sd = np.abs(store.specific_force[:, 2:]) * smoothed.attitude.sd[:, :2].max(
        axis=1, keepdims=True
    )
    if store.field_model:  # without gravity states, the deflection is absorbed into the tilt
        tilt_sd = np.hypot(tilt_sd, HORIZONTAL_RATIO * store.field_model.sd)
    sd = smoothed.gravity.sd[:, :2] if smoothed.gravity else np.tile(tilt_sd, 2)
    horizontal = options.low_pass.apply(store.time, raw[:, :2])
    horizontal[np.isnan(estimate.down)] = np.nan
    return replace(estimate, horizontal=Quantity(horizontal, sd))


@needs("imu", "attitude")
def scalar(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity by rotation-invariant scalar gravimetry (RISG).

    This variant of `direct` uses the magnitude of the specific force. It is insensitive to tilt
    errors, but neglects the deflection of the vertical. Both inputs are first smoothed over some
    seconds, since squared GNSS noise would bias the result.

    Parameters
    ----------
    store : StateStore
        A solution with an IMU, at n epochs. Its ties determine the accelerometer's bias and drift.
    options : GravityOptions
        The low-pass filter, the differentiator and the source of the acceleration.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, shape (n,).
    """
    predicted, measured = (
        _SCALAR_SMOOTHING.apply(store.time, _differentiator_weighted(force, options))
        for force in (
            kinematics.predicted_force(store, options.acceleration),
            kinematics.specific_force(store),
        )
    )
    upward = np.sqrt(
        np.maximum(np.sum(measured**2, axis=1) - np.sum(predicted[:, :2] ** 2, axis=1), 0.0)
    )
    estimate = _tied_estimate(store, options, predicted[:, 2] + upward)
    return replace(
        estimate, response=lambda f: options.low_pass.response(f) * _SCALAR_SMOOTHING.response(f)
    )
