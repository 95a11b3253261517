"""The schema of a scenario file. docs/scenarios.md explains each key."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.schema import (
    NoiseTable,
    NotNegative,
    Number,
    Positive,
    Preset,
    Sigmas,
    Switch,
    Table,
    Triple,
    Week,
)

BUILT_IN = Path(__file__).parent / "builtin"


class Origin(Table):
    """Where the survey starts, and the initial heading."""

    lat_deg: Annotated[Number, Field(ge=-90, le=90)] = 50.0
    lon_deg: Annotated[Number, Field(ge=-360, le=360)] = 9.0
    height_m: Number = 150.0
    heading_deg: Number = 0.0


class Leg(Table):
    """One leg of the route. Speed and height change smoothly to the values given, if any."""

    kind: Literal["rest", "tie", "transit", "turn", "line"]
    duration_s: Annotated[Number, Field(ge=1, le=1e6)]
    speed_mps: Annotated[Number, Field(ge=0, le=400)] | None = None
    height_m: Number | None = None
    turn_deg: Number = 0.0


class Motion(Table):
    """The vehicle, and its random motion about the nominal route."""

    vehicle: Literal["aircraft", "ship", "car"] = "aircraft"
    rms_g_mps2: NotNegative = 0.0
    period_s: Annotated[Number, Field(ge=2)] = 5.0
    wobble_deg: Sigmas = (0.0, 0.0, 0.0)
    trim_deg: Number = 0.0
    rotor_tilt: Switch = False
    slip_deg_per_g: Annotated[Number, Field(ge=0, le=20)] = 2.0
    phugoid_m: NotNegative = 0.0
    phugoid_period_s: Annotated[Number, Field(ge=2)] = 40.0
    hills_mps2: NotNegative = 0.0
    hill_periods_s: tuple[Annotated[Number, Field(ge=10)], Annotated[Number, Field(le=900)]] = (
        70.0,
        400.0,
    )
    speed_variation: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    rocking_deg: NotNegative = 0.0
    moored_heave_m: NotNegative = 0.0
    vibration_mps2: NotNegative = 0.0
    vibration_deg: NotNegative = 0.0
    vibration_hz: Positive = 31.7

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.hill_periods_s[1] < 1.5 * self.hill_periods_s[0]:
            raise ValueError("hill_periods_s: the second must be 1.5 times the first, or more")
        return self


class MassField(Table):
    """The gravity disturbance, from buried point masses."""

    gradient_mgal_per_km: NotNegative = 1.0
    depth_km: tuple[Positive, Positive] = (4.0, 25.0)
    rugged_mgal_per_km: NotNegative = 0.0
    rugged_depth_km: tuple[Positive, Positive] = (4.0, 12.0)
    regional_mgal: Number = 0.0
    tides: Switch = True
    seed: Annotated[int, Field(strict=True, ge=0)] | None = None
    radius_km: Positive = 60.0


class Thermal(Table):
    """An exponential warm-up, with a bias of the gravity reading that is quadratic in T - end_c."""

    start_c: Number = 30.0
    end_c: Number = 55.0
    time_constant_s: Positive = 3000.0
    mgal_per_k: Number = 1.0
    mgal_per_k2: Number = 0.02


class Magnetic(Table):
    """A heading-dependent bias of the gravity reading, caused by the geomagnetic field."""

    c1_ugal_per_ut: Number = 85.0
    kappa_deg: Number = 7.0


class Imu(Table):
    """The IMU and its errors."""

    rate_hz: Annotated[Number, Field(ge=10, le=2000)] = 200.0
    sensor: Preset = "navigation"
    noise: NoiseTable = NoiseTable()
    thermal: Thermal | None = None
    magnetic: Magnetic | None = None
    time_offset_s: Number = 0.0
    time_drift_ppm: Number = 0.0
    latency_s: Number = 0.0
    warm_up_mgal: Number = 0.0
    warm_up_time_s: Positive = 1800.0
    scale_errors: Switch = False
    accel_scale_ppm: NotNegative | None = None
    misalignment_urad: NotNegative = 0.0
    gyro_quantum_urad: NotNegative = 0.0
    accel_quantum_mps: NotNegative = 0.0


class Gnss(Table):
    """The GNSS solution and its errors. Triples of errors are north, east and vertical."""

    rate_hz: Annotated[Number, Field(ge=0.01, le=50)] = 1.0
    lever_arm_m: Triple = (1.2, -0.4, -1.55)
    lever_arm_error_m: NotNegative = 0.0
    white_sd_m: Sigmas = (0.003, 0.003, 0.006)
    correlated_sd_m: Sigmas = (0.01, 0.01, 0.02)
    correlation_time_s: Positive = 2000.0
    multipath_sd_m: Sigmas = (0.0, 0.0, 0.0)
    multipath_time_s: Positive = 40.0
    step_sd_m: Sigmas = (0.0, 0.0, 0.0)
    step_interval_s: Positive = 400.0
    velocity_sd_mps: Positive | None = None
    outages_s: tuple[tuple[NotNegative, Positive], ...] = ()
    outliers: Annotated[int, Field(strict=True, ge=0)] = 0
    outlier_m: NotNegative = 50.0
    rinex: Switch = False


class Aiding(Table):
    """An aiding sensor, with its true installation and errors."""

    kind: Literal["heading", "speed", "body_velocity"]
    rate_hz: Annotated[Number, Field(ge=0.1, le=200)] = 1.0
    sd_deg: Positive = 0.1
    sd_mps: Positive = 0.02
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    boresight_deg: Triple = (0.0, 0.0, 0.0)
    scale_percent: Annotated[Number, Field(gt=-100)] = 0.0
    latency_s: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    outages_s: tuple[tuple[NotNegative, Positive], ...] = ()
    outliers: Annotated[int, Field(strict=True, ge=0)] = 0
    outlier_sigmas: Positive = 50.0

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        for key in ("sd_mps", "scale_percent") if self.kind == "heading" else ("sd_deg",):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} does not apply to kind = "{self.kind}"')
        return self


class Platform(Table):
    """A gravimeter on a stabilised platform."""

    rate_hz: Annotated[Number, Field(ge=0.5, le=10)] = 1.0
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    noise_mgal_per_sqrt_hz: NotNegative = 2.0
    bias_mgal: Number = -970000.0
    drift_mgal_per_day: Number = 0.3
    period_s: Positive = 5060.0
    k_factor: Number | None = None
    cross_coupling_mgal: Number = 0.0
    rc_time_constants_s: tuple[Positive, ...] = ()
    time_offset_s: Number = 0.0


class Altimeter(Table):
    """A radar altimeter and a pressure altimeter."""

    radar_sd_m: NotNegative = 0.02
    spikes: Annotated[int, Field(strict=True, ge=0, le=20)] = 10
    sea_level_pressure_mbar: Positive = 1013.25
    pressure_mbar_per_h: Number = 0.0
    pressure_sd_mbar: NotNegative = 0.003


class Absolute(Table):
    """A free-fall gravimeter.

    The default `vibration`, in Hz and m/s^2, is table 8-6 of Baumann (2005).
    """

    interval_s: Annotated[Number, Field(ge=0.5)] = 2.0
    duration_s: Annotated[Number, Field(ge=0.05, le=0.3)] = 0.1
    pairs: Annotated[int, Field(strict=True, ge=30, le=2000)] = 100
    noise_nm: NotNegative = 2.0
    collision_fraction: Annotated[Number, Field(ge=0, le=1)] = 0.05
    vibration: tuple[tuple[Positive, NotNegative], ...] = (
        (27, 0.173),
        (38, 0.059),
        (53, 0.029),
        (82, 0.035),
    )
    line_width_hz: NotNegative = 0.3
    accelerometer_hz: Annotated[Number, Field(ge=100, le=2000)] = 500.0
    accelerometer_scale: Positive = 1.01
    accelerometer_bias_mgal: Number = 3000.0
    accelerometer_delay_s: Number = 0.004
    accelerometer_noise_mgal_per_sqrt_hz: NotNegative = 5.0


class Scenario(Table):
    """A whole scenario file."""

    description: str = ""
    gps_week: Week = 2200
    start_s: NotNegative = 302400.0
    filter_length_s: Positive = 120.0
    perfect_sensors: Switch = False
    legs: tuple[Leg, ...] = ()
    track: str | None = None
    origin: Origin = Origin()
    motion: Motion = Motion()
    field: MassField = MassField()
    imu: Imu = Imu()
    gnss: Gnss = Gnss()
    aiding: tuple[Aiding, ...] = ()
    platform: Platform | None = None
    absolute: Absolute | None = None
    altimeter: Altimeter | None = None

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        if bool(self.legs) == bool(self.track):
            raise ValueError("give either legs or track")
        if self.platform and self.absolute:
            raise ValueError("give either platform or absolute")
        speed = self.start_speed
        for number, leg in enumerate(self.legs, 1):
            if leg.kind in ("rest", "tie") and (speed or leg.speed_mps or leg.turn_deg):
                raise ValueError(
                    f"leg {number} is a {leg.kind}, but the vehicle moves: "
                    "end the leg before it with speed_mps = 0"
                )
            speed = speed if leg.speed_mps is None else leg.speed_mps
        if self.legs and sum(leg.duration_s for leg in self.legs) < 20:
            raise ValueError("the legs must last 20 s or more")
        return self

    @model_validator(mode="after")
    def _check_car(self) -> Self:
        for number, sensor in enumerate(self.aiding, 1):
            if sensor.kind != "speed" or not self.odometer:
                continue
            if self.motion.vehicle != "car":
                raise ValueError(
                    f'aiding[{number}]: kind = "speed" implies the non-holonomic constraints of a '
                    'wheeled vehicle: set motion.vehicle = "car", or use kind = "body_velocity"'
                )
            if any(
                getattr(sensor, key) != getattr(self.odometer, key)
                for key in ("lever_arm_m", "boresight_deg")
            ):
                raise ValueError(
                    f"aiding[{number}]: lever_arm_m and boresight_deg define the car's axle, "
                    "so they must equal those of the first speed sensor"
                )
        speed, height = self.start_speed, self.origin.height_m
        for number, leg in enumerate(self.legs if self.motion.vehicle == "car" else (), 1):
            end_speed = speed if leg.speed_mps is None else leg.speed_mps
            if not (speed or end_speed) and (leg.turn_deg or leg.height_m not in (None, height)):
                raise ValueError(f"leg {number}: a car cannot turn or climb at a speed of 0")
            speed, height = end_speed, height if leg.height_m is None else leg.height_m
        return self

    @property
    def odometer(self) -> Aiding | None:
        """The first speed sensor, whose lever arm and boresight define a car's axle."""
        return next((sensor for sensor in self.aiding if sensor.kind == "speed"), None)

    @property
    def aiding_names(self) -> list[str]:
        """A unique name for each aiding sensor: "heading", "heading_2", "speed" and so on."""
        kinds = [sensor.kind for sensor in self.aiding]
        numbers = [kinds[: i + 1].count(kind) for i, kind in enumerate(kinds)]
        return [k if n == 1 else f"{k}_{n}" for k, n in zip(kinds, numbers, strict=True)]

    @property
    def start_speed(self) -> float:
        """The initial speed in m/s, which is 0 unless the first leg is a line or a turn."""
        under_way = self.legs and self.legs[0].kind in ("line", "turn")
        return self.legs[0].speed_mps or 0.0 if under_way else 0.0
