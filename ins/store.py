"""The state store: all that navigation found, and all that a gravity method needs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ins.inputs import Tie
from models import frames
from models.blocks import Block
from models.earth import Ellipsoid
from models.errors import InputError
from models.field import FieldModel
from models.generated.layout import STATE_BLOCKS
from models.sensors import GnssNoise, ImuNoise
from models.series import by_rows, typical_interval
from models.types import Array
from models.units import unit_of


@dataclass(frozen=True)
class Quantity:
    """Components at each epoch with their uncertainty, in SI units.

    Attributes
    ----------
    value, sd : (n, 3) array
        The estimates and their standard deviations; (n, 2) for north and east alone.
    """

    value: Array
    sd: Array


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The states at each epoch, in SI units. A block that was not estimated is None.

    Attributes
    ----------
    position : of the IMU in the Earth frame; its sigmas are north, east and down.
    velocity, gnss_error, gravity : north, east and down. `gravity` is the disturbance.
    attitude : roll, pitch and yaw.
    gyro_bias, accel_bias, accel_drift, gyro_scale, accel_scale, lever_arm : in the body frame.
    covariance : (m, 3 b, 3 b) of the b `blocks`, on the axes of their sigmas, at the store's
        `covariance_time`.
    """

    position: Quantity
    velocity: Quantity
    attitude: Quantity
    gyro_bias: Quantity
    accel_bias: Quantity
    accel_drift: Quantity | None = None
    gyro_scale: Quantity | None = None
    accel_scale: Quantity | None = None
    lever_arm: Quantity | None = None
    gnss_error: Quantity | None = None
    gravity: Quantity | None = None
    covariance: Array

    @property
    def blocks(self) -> dict[str, Quantity]:
        """The estimated blocks by name, in the order of `covariance`."""
        named = ((entry.name, getattr(self, entry.name)) for entry in fields(self))
        return {name: block for name, block in named if isinstance(block, Quantity)}


@dataclass(frozen=True)
class Calibration:
    """A block of constants that the filter estimated, and its prior, each of shape (k,)."""

    value: Array
    sd: Array
    prior: Array
    prior_sd: Array


@dataclass(frozen=True)
class InnovationSeries:
    """The forward filter's innovations of one kind of measurement.

    Attributes
    ----------
    time : (m,) array
        The stamps of the measurements, in GPS seconds.
    value, sd : (m, r) array
        Measured less predicted, and its standard deviation, in SI units.
    nis : (m,) array
        The normalised innovation squared, whose expected value is r.
    weight : (m,) array
        1 for a measurement used as stated, less for an outlier, and 0 for a rejected one.
    """

    time: Array
    value: Array
    sd: Array
    nis: Array
    weight: Array


@dataclass(frozen=True, kw_only=True)
class AidingSource:
    """An aiding sensor that the filter used. Its innovations are stored under its name.

    Attributes
    ----------
    rows : mapping of str to str
        The name of each row of its residual, and the unit in which results show it.
    noise : tuple of float
        The standard deviation that the filter gave each row of a typical measurement, in SI units.
    parameters : mapping of str to (str, tuple of str)
        For each of its own constant states, that unit and the names of the components. The
        estimates are in the store's `calibration`, under ``f"{name}_{parameter}"``.
    """

    rows: Mapping[str, str]
    noise: tuple[float, ...]
    parameters: Mapping[str, tuple[str, tuple[str, ...]]]


@dataclass(frozen=True, kw_only=True)
class Gravimeter:
    """A platform or absolute gravimeter at the store's n epochs, NaN where it has no good value.

    Attributes
    ----------
    force : (n,) its upward specific force, weighted like the store's, with its bias still in it.
    position : (n, 3) as measured, in the Earth frame.
    height_source : (n,) 0 for GNSS, 1 radar, 2 pressure, 3 a constant.
    line : (n,) index into `line_names`, or -1.
    noise : the expected density of its white noise, per root Hz.
    drift_sd : of its bias, per second.
    figures : its time offset and factors, as given or estimated.
    error_sd : (n,) the size of its slow errors, such as those of tilt and cross-coupling.
    field : the statistics of gravity, if the job gives them.
    """

    force: Array
    position: Array
    height_source: Array
    line: Array
    line_names: tuple[str, ...]
    noise: float
    drift_sd: float
    figures: Mapping[str, float]
    error_sd: Array | None = None
    field: FieldModel | None = None


@dataclass(frozen=True, kw_only=True)
class RunRecord(Mapping[str, str]):
    """What a run was made from. As a mapping, it gives the texts that solution.nc holds.

    Attributes
    ----------
    input_sha256 : the checksum of each input file, by the name that the job gives it.
    warnings : those of reading and navigation.
    imu_time_offset_s, imu_time_drift_ppm : what was added to the IMU's stamps.
    job : the job file's text.
    """

    input_sha256: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    imu_time_offset_s: float = 0.0
    imu_time_drift_ppm: float = 0.0
    job: str = ""

    @classmethod
    def parse(cls, texts: Mapping[str, str]) -> "RunRecord":
        """Return the record that gives these texts."""
        names = {entry.name for entry in fields(cls)} & texts.keys()
        values: dict[str, Any] = {
            n: texts[n] if n == "job" else json.loads(texts[n]) for n in names
        }
        values["warnings"] = tuple(values.get("warnings", ()))
        return cls(**values)

    def __getitem__(self, name: str) -> str:
        return self.job if name == "job" else json.dumps(vars(self)[name])

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


@dataclass(frozen=True, kw_only=True)
class StateStore:
    """A navigation solution at the filter's n epochs, in SI units and radians.

    Attributes
    ----------
    time : (n,) GPS seconds since the start of `gps_week`.
    reported : (n,) true for the rows of the result files; false between slow GNSS epochs.
    forward, smoothed : the filter's and the smoother's estimates.
    covariance_time : (m,) when their full covariances are kept.
    specific_force : (n, 3) north, east and down, less the estimated sensor errors. It is weighted
        as a second difference of positions weights acceleration: with a triangle over two steps.
    antenna : (n, 3) the GNSS fixes in the Earth frame, NaN where there is none.
    antenna_sd : (n, 3) their white noise north, east and down.
    antenna_scatter : (n, 3) the factor by which they scatter more than that, as in turbulence.
    antenna_weight : (n,) as in `InnovationSeries`; 0 also where there is no fix.
    antenna_acceleration : (n, 3) from the carrier phase, in the Earth frame and NaN where not
        valid; None unless the job asked for it.
    at_rest : (n,) where rest was detected, or a tie without fixes says so.
    position_jump_sd, velocity_jump_sd : (n,) how far each may have jumped in the step before the
        epoch, because the fixes step, the filter had to restart, or IMU samples were missing.
    tide : (n,) what the tide adds to gravity; zero if tides are off. The states are free of it.
    temperature : (n,) the IMU's in degrees Celsius, if it was logged.
    field_roughness : (n,) the local factor of the field's short waves.
    calibration : the constants that were estimated, by the name of their block.
    force_errors : (n, k) independent one-sigma errors of the down specific force, which the
        uncertainty of bias and calibration leaves.
    without_gravity : the same recording through a filter without gravity states, if asked for.
    innovations : by the name of the measurements' source.
    aiding : the aiding sensors among those sources.
    lever_arm : as given, from the IMU to the antenna in the body frame.
    imu_noise, gnss_noise, field_model : the error models that the filter ran with.
    alignment : how the first attitude was found.
    log_likelihood : of the GNSS and aiding measurements.
    gravimeter : the readings of one, if the job has it.
    notes : the job, the checksums of its input, its warnings and its clock.

    The series that may be None are so without an IMU, and in solutions of format version 1.
    """

    gps_week: int
    ellipsoid: Ellipsoid
    time: Array
    reported: Array
    forward: Estimate
    smoothed: Estimate
    covariance_time: Array
    specific_force: Array
    antenna: Array
    antenna_sd: Array
    antenna_scatter: Array | None = None
    antenna_weight: Array
    antenna_acceleration: Array | None = None
    at_rest: Array
    position_jump_sd: Array
    velocity_jump_sd: Array
    tide: Array
    temperature: Array | None = None
    field_roughness: Array | None = None
    calibration: Mapping[str, Calibration] = field(default_factory=dict)
    force_errors: Array | None = None
    without_gravity: "StateStore | None" = None
    innovations: Mapping[str, InnovationSeries]
    aiding: Mapping[str, AidingSource] = field(default_factory=dict)
    lever_arm: tuple[float, float, float]
    ties: tuple[Tie, ...]
    imu_noise: ImuNoise
    gnss_noise: GnssNoise
    field_model: FieldModel | None
    alignment: str
    log_likelihood: float
    gravimeter: Gravimeter | None = None
    notes: RunRecord = field(default_factory=RunRecord)

    @property
    def has_imu(self) -> bool:
        """Without an IMU the track is that of the fixes, and what needs an IMU is NaN."""
        return bool(self.innovations)

    @cached_property
    def fix_interval(self) -> float:
        """The usual time between GNSS fixes."""
        return typical_interval(self.time[np.isfinite(self.antenna[:, 0])])

    @cached_property
    def geodetic(self) -> tuple[Array, Array, Array]:
        """Smoothed latitude, longitude and ellipsoidal height of the IMU."""
        return self.ellipsoid.to_geodetic(self.smoothed.position.value)

    @cached_property
    def mat_en(self) -> Array:
        """(n, 3, 3) from north, east and down to the Earth frame."""
        return by_rows(frames.local_frame, *self.geodetic[:2])

    @cached_property
    def mat_eb(self) -> Array:
        """(n, 3, 3) from the body frame to the Earth frame, smoothed."""
        return np.asarray(self.mat_en @ by_rows(frames.from_euler, self.smoothed.attitude.value))

    def attitude_at(self, time: Array | float) -> Array:
        """Interpolate the smoothed attitude.

        A rotation spline in the Earth frame, so it holds across north and the poles. It cannot
        show motion that is faster than the epochs; the output at the IMU's rate does.

        Parameters
        ----------
        time : float or array
            GPS seconds since the start of `gps_week`, within the solution.

        Returns
        -------
        (..., 3) array
            Roll, pitch and yaw in radians.
        """
        from scipy.interpolate import CubicSpline
        from scipy.spatial.transform import Rotation, RotationSpline

        if not self.has_imu:
            raise InputError("this solution has no attitude: its job had no IMU")
        flat = np.ravel(time).astype(float)
        outside = ~((flat >= self.time[0]) & (flat <= self.time[-1]))
        if outside.any():
            raise InputError(
                f"time {flat[outside][0]:.3f} is outside the solution, which runs from "
                f"{self.time[0]:.3f} to {self.time[-1]:.3f}"
            )
        if not flat.size:
            return np.empty((*np.shape(time), 3))
        low, high = np.searchsorted(self.time, [flat.min(), flat.max()])
        near = slice(max(low - 20, 0), high + 20)
        mat_eb = RotationSpline(self.time[near], Rotation.from_matrix(self.mat_eb[near]))(flat)
        position = CubicSpline(self.time[near], self.smoothed.position.value[near])(flat)
        mat_en = frames.local_frame(*self.ellipsoid.to_geodetic(position)[:2])
        angles = frames.to_euler(frames.transpose(mat_en) @ mat_eb.as_matrix())
        return angles.reshape(*np.shape(time), 3)


def calibration_blocks(store: StateStore) -> dict[str, Block]:
    """Return the description of each entry of the store's `calibration`."""
    blocks = dict(STATE_BLOCKS)
    for source, found in store.aiding.items():
        for name, (unit, components) in found.parameters.items():
            size, si_unit = unit_of(unit)
            about = f"{name} of the aiding source {source}"
            blocks[f"{source}_{name}"] = Block(
                si_unit, about, components, constant=True, shown_as=(unit, size)
            )
    return {name: blocks[name] for name in store.calibration}
