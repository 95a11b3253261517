"""What the engine is given: the two streams, base readings, aiding and settings."""

from dataclasses import dataclass
from typing import Literal

from ins.measurement import Measurement
from models.earth import GRS80, Ellipsoid
from models.field import FieldModel
from models.magnetic import MagneticModel
from models.sensors import GnssNoise, ImuNoise
from models.types import Array
from models.units import DEGREE, MGAL

SHORTEST_TIE = 10.0  # s
TAPE_SD = 0.05  # m; the prior of a lever arm that was measured with a tape


@dataclass(frozen=True)
class ImuChunk:
    """Consecutive IMU samples in the body frame, without gaps.

    Attributes
    ----------
    time : (n,) increasing; each sample covers the interval from the stamp before to its own.
    rates : (n, 6) the mean angular rate and specific force over that interval.
    fill_variance : (n, 2) of the angle and velocity increments that were filled in for missing
        ones, zero elsewhere; or None if there are none.
    thermometer : (m, 2) times and degrees Celsius, if the IMU logs them.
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
    time : (n,)
    position : (n, 3) in the Earth frame.
    sd : (n, 3) stated sigmas north, east and down, or None.
    velocity, velocity_sd : (n, 3) north, east and down, NaN where missing; or None.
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
    """A base reading: from `start` to `end`, gravity at the IMU is known.

    `value` is the down component of the disturbance or, if `absolute`, gravity itself. The ties
    of a state store are never absolute.
    """

    start: float
    end: float
    value: float
    sd: float = 0.03 * MGAL
    absolute: bool = False


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to navigate. A noise model or switch left at None is chosen from the data.

    `given` names the fields of `imu_noise` that stay as they are, whatever the data say.
    `aiding` holds the measurements of further sensors, under distinct names.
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
    gnss_noise: GnssNoise | None = None
    gravity_states: bool | None = None
    separate_filter: bool = False
    field: FieldModel | None = None
    ties: tuple[Tie, ...] = ()
    aiding: tuple[Measurement, ...] = ()
    tides: bool = False
    magnetic: MagneticModel | None = None
    attitude: tuple[float, float, float] | None = None
    attitude_sd: float = 1 * DEGREE
    engine: Literal["compiled", "reference"] = "compiled"
    covariance_interval: float = 10.0
