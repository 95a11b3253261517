"""How the store's noise models pass into a weighted mean of the down component."""

import numpy as np

from ins.store import StateStore
from models.series import typical_interval
from models.types import Array


def noise_density(store: StateStore, frequency: Array) -> Array:
    """Return the two-sided density per Hz of the noise in raw gravity, without the bias."""
    gnss, angular = store.gnss_noise, 2 * np.pi * frequency
    interval = typical_interval(store.innovations["position"].time)
    tau = gnss.correlation_time
    height = gnss.white[2] ** 2 * interval + 2 * gnss.correlated[2] ** 2 * tau / (
        1 + (angular * tau) ** 2
    )
    return np.asarray(store.imu_noise.accel_vrw**2 + angular**4 * height)


def noise_variance(store: StateStore, weights: Array) -> float:
    """Return the variance of a sum of raw gravity over consecutive epochs with these weights."""
    interval, size = typical_interval(store.time), 4 * len(weights)
    frequency = np.fft.rfftfreq(size, interval)
    power = np.abs(np.fft.rfft(weights, size)) ** 2 * noise_density(store, frequency)
    return float(2 * np.trapezoid(power, frequency))


def omission_variance(store: StateStore, gain: Array, frequency: Array, speed: Array) -> Array:
    """Return, for each speed, the variance of the field that a filter with `gain` takes away."""
    if store.field_model is None:
        return np.zeros_like(speed)
    speeds = np.linspace(0.0, speed.max() + 1e-3, 30)
    lost = [
        np.trapezoid((1 - gain) ** 2 * store.field_model.density(frequency, v), frequency)
        for v in speeds
    ]
    return np.interp(speed, speeds, 2 * np.array(lost))
