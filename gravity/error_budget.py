"""Propagate the noise and field models to the error variance of filtered gravity."""

from collections.abc import Callable

import numpy as np

from ins.store import StateStore
from models.field import FieldModel
from models.types import Array
from models.units import MGAL


def noise_density(store: StateStore, frequency: Array) -> Array:
    """Return the two-sided spectral density of the noise in raw gravity, in (m/s^2)^2/Hz."""
    gnss, angular = store.gnss_noise, 2 * np.pi * frequency
    interval = store.fix_interval
    tau = gnss.correlation_time
    height = gnss.white[2] ** 2 * interval + 2 * gnss.correlated[2] ** 2 * tau / (
        1 + (angular * tau) ** 2
    )
    return np.asarray(store.imu_noise.accel_vrw**2 + angular**4 * height)


def noise_figures(density: Callable[[Array], Array], period: float) -> dict[str, object]:
    """Tabulate a spectral density around the filter's `period` in s, for a run's summary."""
    periods = period * np.geomspace(32, 1 / 8, 17)
    return {"noise": {"period_s": periods, "mgal2_per_hz": density(1 / periods) / MGAL**2}}


def weighted_variance(weights: Array, interval: float, density: Callable[[Array], Array]) -> float:
    """Return the variance of a weighted sum of consecutive samples of noise with this density."""
    size = 4 * len(weights)
    frequency = np.fft.rfftfreq(size, interval)
    power = np.abs(np.fft.rfft(weights, size)) ** 2 * density(frequency)
    return float(2 * np.trapezoid(power, frequency))


def omission_variance(field: FieldModel, gain: Array, frequency: Array, speed: Array) -> Array:
    """Return the variance of the signal that a filter with `gain` removes, for each speed."""
    speeds = np.linspace(0.0, speed.max() + 1e-3, 30)
    omitted = [
        np.trapezoid((1 - gain) ** 2 * field.density(frequency, v), frequency) for v in speeds
    ]
    return np.asarray(2 * np.interp(speed, speeds, omitted))
