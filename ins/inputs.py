"""The inputs of the engine: IMU samples, GNSS fixes, base readings and settings."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ins.measurement import Measurement
from models.earth import GRS80, Ellipsoid
from models.field import FieldModel
from models.magnetic import MagneticModel
from models.sensors import ImuNoise
from models.types import Array
from models.units import DEGREE, MGAL

SHORTEST_TIE = 10.0  # s
MEASURED_LEVER_ARM_SD = 0.05  # m; the prior of a lever arm that was measured with a tape


@dataclass(frozen=True)
class ImuChunk:
    """Consecutive IMU samples in the body frame, without gaps.

    Attributes
    ----------
    time : ndarray, shape (n,)
        Increasing GPS seconds. Each sample covers the interval that ends at its timestamp.
    rates : ndarray, shape (n, 6)
        The mean angular rate in rad/s and specific force in m/s^2 over that interval.
    fill_variance : ndarray of shape (n, 2), or None
        The variances of angle and velocity increments that replace missing ones; zero elsewhere.
    thermometer : ndarray of shape (m, 2), or None
        Times and temperatures in degrees Celsius, if the IMU logs them.
    """

    time: Array
    rates: Array
    fill_variance: Array | None = None
    thermometer: Array | None = None


@dataclass(frozen=True)
class GnssTrack:
    """Fixes of the antenna at increasing times.

    Attributes
    ----------
    time : ndarray, shape (n,)
        GPS seconds.
    position : ndarray, shape (n, 3)
        ECEF coordinates in m.
    sd : ndarray of shape (n, 3), or None
        The stated standard deviations north, east and down, in m.
    velocity, velocity_sd : ndarray of shape (n, 3), or None
        North, east and down in m/s, NaN where missing.
    """

    time: Array
    position: Array
    sd: Array | None = None
    velocity: Array | None = None
    velocity_sd: Array | None = None

    def within(self, start: float, end: float) -> "GnssTrack":
        rows = (self.time >= start) & (self.time <= end)
        return GnssTrack(**{name: v[rows] for name, v in vars(self).items() if v is not None})


@dataclass(frozen=True)
class Tie:
    """A base reading: an interval in which gravity at the IMU is known.

    Attributes
    ----------
    start, end : float
        GPS seconds since the start of the job's week.
    value, sd : float
        The down component of the gravity disturbance and its standard deviation, in m/s^2.
    absolute : bool
        Whether `value` is gravity itself. This is never so in a state store.
    """

    start: float
    end: float
    value: float
    sd: float = 0.03 * MGAL
    absolute: bool = False


@dataclass(frozen=True)
class Tare:
    """A step in the bias of the down accelerometer, whose time may be uncertain.

    Attributes
    ----------
    spans : tuple of (float, float)
        Start and end in GPS seconds. The step is equally likely in each, and uniform within it.
    sd : float
        The prior standard deviation of its size, in m/s^2.
    cause : {"declared", "gap"}
        The job declares it, or the IMU was interrupted.
    """

    spans: tuple[tuple[float, float], ...]
    sd: float
    cause: str

    def probability(self, time: Array) -> Array:
        """Return the probability that the step has occurred by each time."""
        return np.asarray(
            np.mean([np.interp(time, (a, max(b, a + 1e-6)), (0, 1)) for a, b in self.spans], axis=0)
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of navigation. A noise model or switch left at None is chosen from the data.

    `given` names the fields of `imu_noise` that are held fixed. `aiding` holds the measurements of
    further sensors, under distinct names.
    `gnss_noise` holds the fields of `GnssNoise` that are given; the others are estimated.
    """

    imu_noise: ImuNoise
    given: frozenset[str] = frozenset()
    gps_week: int = 0
    ellipsoid: Ellipsoid = GRS80
    lever_arm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    lever_arm_sd: float | None = None
    self_calibration: bool = True
    scale_factors: bool = True
    rest_updates: bool = True
    gnss_noise: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    gravity_states: bool | None = None
    separate_filter: bool = False
    field: FieldModel | None = None
    ties: tuple[Tie, ...] = ()
    aiding: tuple[Measurement, ...] = ()
    tares: tuple[tuple[float, float], ...] = ()
    tides: bool = False
    magnetic: MagneticModel | None = None
    attitude: tuple[float, float, float] | None = None
    attitude_sd: float = 1 * DEGREE
    engine: Literal["compiled", "reference"] = "compiled"
    covariance_interval: float = 10.0
