"""Error models of inertial sensors and of GNSS positions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.errors import InputError
from models.types import Array
from models.units import DAY, DEGREE, HOUR, MGAL, PPM


@dataclass(frozen=True, kw_only=True)
class ImuNoise:
    """One-sigma errors of an IMU, the same on each axis, in SI units.

    A triad reads ``(I + scale + misalignment) @ truth + bias + white noise``. A bias starts at a
    random value and then follows a random walk.

    Attributes
    ----------
    gyro_arw, accel_vrw : float
        The white noise densities, in rad/sqrt(s) and m/s/sqrt(s).
    gyro_bias, accel_bias : float
        The initial biases, in rad/s and m/s^2.
    gyro_bias_walk, accel_bias_walk : float
        Their random walks, in those units per sqrt(s).
    gyro_scale, accel_scale, gyro_misalignment, accel_misalignment : float
        The scale factor errors as ratios, and the misalignments in radians.
    accel_drift : float
        The constant rate of the accelerometer bias, in m/s^3.
    accel_warm_up, accel_warm_up_time : float
        The part of that bias that decays, in m/s^2, and its time constant in seconds.
    accel_thermal : float
        The change of that bias with temperature, in m/s^2 per kelvin.
    time_offset : float
        The error of the time stamps, in seconds.
    """

    gyro_arw: float
    gyro_bias: float
    gyro_bias_walk: float
    gyro_scale: float
    gyro_misalignment: float = 0.0
    accel_vrw: float
    accel_bias: float
    accel_bias_walk: float
    accel_drift: float
    accel_scale: float
    accel_misalignment: float = 0.0
    accel_warm_up: float = 0.0
    accel_warm_up_time: float = 1800.0
    accel_thermal: float = 0.0
    time_offset: float = 0.0


DATASHEET_UNITS = {
    "gyro_arw_deg_per_sqrt_h": ("gyro_arw", DEGREE / math.sqrt(HOUR)),
    "gyro_bias_deg_per_h": ("gyro_bias", DEGREE / HOUR),
    "gyro_bias_walk_deg_per_h_per_sqrt_h": ("gyro_bias_walk", DEGREE / HOUR / math.sqrt(HOUR)),
    "gyro_scale_ppm": ("gyro_scale", PPM),
    "gyro_misalignment_urad": ("gyro_misalignment", 1e-6),
    "accel_vrw_mgal_per_sqrt_hz": ("accel_vrw", MGAL),
    "accel_bias_mgal": ("accel_bias", MGAL),
    "accel_bias_walk_mgal_per_sqrt_s": ("accel_bias_walk", MGAL),
    "accel_drift_mgal_per_day": ("accel_drift", MGAL / DAY),
    "accel_scale_ppm": ("accel_scale", PPM),
    "accel_misalignment_urad": ("accel_misalignment", 1e-6),
    "time_offset_ms": ("time_offset", 1e-3),
    "accel_warm_up_time_s": ("accel_warm_up_time", 1.0),
    "accel_warm_up_mgal": ("accel_warm_up", MGAL),
    "accel_thermal_mgal_per_k": ("accel_thermal", MGAL),
}
"""For each datasheet quantity, the field of `ImuNoise` and the value of its unit."""

# In the order of DATASHEET_UNITS. "navigation" is a thermally stabilised ring-laser IMU with
# quartz accelerometers (Johann 2023, table 2.3), "tactical" the class of 1 deg/h and 1 mg, "mems"
# an industrial MEMS.
_PRESETS = {
    "navigation": (0.0011, 0.002, 0.0002, 5, 25, 2.0, 15, 0.005, 3, 50, 25, 3, 1800),
    "tactical": (0.125, 1.0, 0.1, 150, 300, 50.0, 1000, 0.5, 100, 300, 300, 3, 1800),
    "mems": (0.3, 200.0, 20.0, 2000, 1000, 150.0, 5000, 10.0, 1000, 2000, 1000, 10, 600),
}
PRESETS = {name: dict(zip(DATASHEET_UNITS, row, strict=False)) for name, row in _PRESETS.items()}

# The part of the turn-on bias that is expected to be warm-up, and to change with each kelvin.
_FRACTIONS_OF_BIAS = {"accel_warm_up_mgal": 0.02, "accel_thermal_mgal_per_k": 0.01}


def imu_noise(preset: str, **overrides: float) -> ImuNoise:
    """Return the error model of a class of IMUs.

    Parameters
    ----------
    preset : {"navigation", "tactical", "mems"}
    **overrides : float
        Values in place of the preset's, named and in units as under the job's ``[imu.noise]``,
        such as ``gyro_arw_deg_per_sqrt_h=0.002``.

    Returns
    -------
    ImuNoise
        In SI units.
    """
    for name, known in [(preset, [*PRESETS]), *((key, [*DATASHEET_UNITS]) for key in overrides)]:
        if name not in known:
            raise InputError(f"{name!r} is not one of {', '.join(known)}")
    values = PRESETS[preset] | overrides
    values = {key: v * values["accel_bias_mgal"] for key, v in _FRACTIONS_OF_BIAS.items()} | values
    return ImuNoise(**{name: values[key] * unit for key, (name, unit) in DATASHEET_UNITS.items()})


def noisier(noise: ImuNoise, white: str, factor: float) -> ImuNoise:
    """Return `noise` with one triad's `white` noise, such as "gyro_arw", raised by `factor`.

    The triad's other errors become at least those of an equally noisy preset, log-interpolated.
    Beyond the poorest preset the biases grow along with the white noise.
    """
    presets, triad = [imu_noise(name) for name in PRESETS], white.partition("_")[0]
    level, levels = (
        np.log(getattr(noise, white) * factor),
        np.log([getattr(p, white) for p in presets]),
    )
    values = {}
    for name in (name for name in vars(noise) if name.startswith(triad) and "time" not in name):
        interpolated = np.interp(
            level, levels, np.log([getattr(preset, name) for preset in presets])
        )
        interpolated += max(level - levels[-1], 0.0) * ("bias" in name)
        values[name] = max(getattr(noise, name), float(np.exp(interpolated)))
    return replace(noise, **values | {white: getattr(noise, white) * factor})


def given_parameters(keys: Iterable[str]) -> frozenset[str]:
    """Return the fields of `ImuNoise` that these datasheet quantities set."""
    return frozenset(DATASHEET_UNITS[key][0] for key in keys)


WARM_UP_AXES = (1.0, 1.0, 1.0, 0.5)
"""The sigmas of the warm-up on each axis and of its second term, relative to `accel_warm_up`."""


def warm_up_shapes(elapsed: Array, time_constant: float) -> Array:
    """Return (n, 2) an exponential, and its derivative with respect to the log time constant.

    The second lets a linear estimator correct the time constant, and propagate its uncertainty.
    """
    x = elapsed / time_constant
    return np.column_stack([np.exp(-x), x * np.exp(-x)])


def to_datasheet(noise: ImuNoise) -> dict[str, float]:
    """Return the datasheet quantities of `noise`."""
    return {key: getattr(noise, name) / unit for key, (name, unit) in DATASHEET_UNITS.items()}


_CARRIER_PHASE_SD = 0.3  # m; float ambiguities still give less, and code solutions more


def is_code(sd: ArrayLike) -> Any:
    """Tell whether fixes with these sigmas, (..., 3) north, east and down, are code solutions."""
    return np.asarray(sd)[..., 2] > _CARRIER_PHASE_SD


@dataclass(frozen=True, kw_only=True)
class GnssNoise:
    """The stochastic model of GNSS positions.

    Attributes
    ----------
    white : tuple of float
        The standard deviation of a typical fix's white noise north, east and down, in m. The stated
        standard deviations of the fixes scale it from epoch to epoch.
    correlated : tuple of float
        The standard deviation of a first-order Gauss-Markov error north, east and down, in m.
    correlation_time : float
        The correlation time of that error, in s.
    """

    white: tuple[float, float, float]
    correlated: tuple[float, float, float] = (0.0, 0.0, 0.0)
    correlation_time: float = 1000.0
