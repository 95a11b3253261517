"""Error models of inertial sensors and of GNSS positions."""

import math
from dataclasses import dataclass

from models.units import DAY, DEGREE, HOUR, MGAL, PPM


@dataclass(frozen=True, kw_only=True)
class ImuNoise:
    """One-sigma errors of an IMU, the same on each axis, in SI units.

    A reading is ``truth * (1 + scale) + bias + white noise``. A bias starts at a random value and
    then walks; the accelerometer's also drifts at a constant rate.
    """

    gyro_arw: float
    gyro_bias: float
    gyro_bias_walk: float
    gyro_scale: float
    accel_vrw: float
    accel_bias: float
    accel_bias_walk: float
    accel_drift: float
    accel_scale: float


DATASHEET_UNITS = {
    "gyro_arw_deg_per_sqrt_h": ("gyro_arw", DEGREE / math.sqrt(HOUR)),
    "gyro_bias_deg_per_h": ("gyro_bias", DEGREE / HOUR),
    "gyro_bias_walk_deg_per_h_per_sqrt_h": ("gyro_bias_walk", DEGREE / HOUR / math.sqrt(HOUR)),
    "gyro_scale_ppm": ("gyro_scale", PPM),
    "accel_vrw_mgal_per_sqrt_hz": ("accel_vrw", MGAL),
    "accel_bias_mgal": ("accel_bias", MGAL),
    "accel_bias_walk_mgal_per_sqrt_s": ("accel_bias_walk", MGAL),
    "accel_drift_mgal_per_day": ("accel_drift", MGAL / DAY),
    "accel_scale_ppm": ("accel_scale", PPM),
}
"""For each datasheet quantity, the field of `ImuNoise` and the value of its unit."""

# In the order of DATASHEET_UNITS. "navigation" is a thermally stabilised ring-laser IMU with
# quartz accelerometers, "tactical" the class of 1 deg/h and 1 mg, "mems" an industrial MEMS.
_PRESETS = {
    "navigation": (0.0011, 0.002, 0.0002, 5, 2.0, 15, 0.005, 3, 50),
    "tactical": (0.125, 1.0, 0.1, 150, 50.0, 1000, 0.5, 100, 300),
    "mems": (0.3, 200.0, 20.0, 2000, 150.0, 5000, 10.0, 1000, 2000),
}
PRESETS = {name: dict(zip(DATASHEET_UNITS, row, strict=True)) for name, row in _PRESETS.items()}


def imu_noise(preset: str, **overrides: float) -> ImuNoise:
    """Return a preset in SI units, with any of its datasheet quantities replaced."""
    figures = PRESETS[preset] | overrides
    return ImuNoise(**{name: figures[key] * unit for key, (name, unit) in DATASHEET_UNITS.items()})


def to_datasheet(noise: ImuNoise) -> dict[str, float]:
    """Return the datasheet quantities of `noise`."""
    return {key: getattr(noise, name) / unit for key, (name, unit) in DATASHEET_UNITS.items()}


CARRIER_PHASE_SD = 0.3
"""Fixes with a larger sigma, in metres, count as code solutions: too coarse for gravity."""


@dataclass(frozen=True, kw_only=True)
class GnssNoise:
    """One-sigma errors of GNSS positions, north, east and down.

    `white` is the level of a typical epoch; the sigmas stated with the positions scale it from
    epoch to epoch. `correlated` is a first-order Gauss-Markov process.
    """

    white: tuple[float, float, float]
    correlated: tuple[float, float, float] = (0.0, 0.0, 0.0)
    correlation_time: float = 1000.0
