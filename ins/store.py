"""The state store: the navigation solution, with everything that a gravity method needs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ins.inputs import Tare, Tie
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
    value, sd : ndarray, shape (n, 3)
        The estimates and their standard deviations. The shape is (n, 2) for a quantity that has
        only north and east components.
    """

    value: Array
    sd: Array


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The states at n epochs, in SI units. A block that was not estimated is None.

    Attributes
    ----------
    position : Quantity
        The IMU's ECEF position in m. The standard deviations are north, east and down.
    velocity : Quantity
        North, east and down, in m/s.
    attitude : Quantity
        Roll, pitch and yaw, in rad.
    gyro_bias, accel_bias : Quantity
        In the body frame, in rad/s and m/s^2.
    accel_drift : Quantity or None
        The rate of the accelerometer bias in the body frame, in m/s^3.
    gyro_scale, accel_scale : Quantity or None
        The dimensionless scale factor errors of the body axes.
    lever_arm : Quantity or None
        From the IMU to the antenna in the body frame, in m.
    gnss_error : Quantity or None
        The time-correlated error of the fixes north, east and down, in m.
    gravity : Quantity or None
        The gravity disturbance north, east and down, in m/s^2.
    covariance : ndarray, shape (m, 3 b, 3 b)
        The covariance of the b `blocks` at the store's `covariance_time`, on the same axes as their
        standard deviations.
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
    """A block of k constant states that the filter estimated, in SI units and radians.

    Attributes
    ----------
    value, sd : ndarray, shape (k,)
        The estimates and their standard deviations.
    prior, prior_sd : ndarray, shape (k,)
        The prior means and standard deviations.
    """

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
        The timestamps of the measurements, in GPS seconds.
    value, sd : (m, r) array
        Measured minus predicted, and its standard deviation, in SI units.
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
    """The readings of a platform or absolute gravimeter at the store's n epochs.

    Attributes
    ----------
    force : ndarray, shape (n,)
        The upward specific force in m/s^2, including the meter's bias, and NaN where it is invalid.
        It is averaged like `StateStore.specific_force`.
    position : ndarray, shape (n, 3)
        The measured ECEF position in m.
    height_source : ndarray, shape (n,)
        0 for GNSS, 1 for radar, 2 for pressure and 3 for a constant height.
    line : ndarray of int, shape (n,)
        The index into `line_names`, or -1 between lines.
    line_names : tuple of str
        The names of the survey lines.
    noise : float
        The nominal white noise density, in m/s^2 per root Hz.
    drift_sd : float
        The prior standard deviation of the drift, in m/s^3.
    figures : mapping of str to float
        The time offset and the calibration factors, as given or estimated.
    error_sd : ndarray of shape (n,), or None
        The standard deviation of slowly varying errors, such as tilt and cross-coupling, in m/s^2.
    field : FieldModel or None
        The statistics of the gravity field, if the job gives them.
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
    """The provenance of a run. As a mapping, it gives the texts that solution.nc holds.

    Attributes
    ----------
    input_sha256 : mapping of str to str
        The checksum of each input file, by its name in the job.
    warnings : tuple of str
        The warnings from reading and navigation.
    imu_time_offset_s, imu_time_drift_ppm : float
        The correction that was added to the IMU's timestamps.
    job : str
        The text of the job file.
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

    The optional series are None in a run without an IMU, and in solutions of format version 1.

    Attributes
    ----------
    gps_week : int
        The GPS week from whose start all times are counted.
    ellipsoid : Ellipsoid
        The reference ellipsoid and its normal gravity field.
    time : ndarray, shape (n,)
        GPS seconds since the start of `gps_week`.
    reported : ndarray of bool, shape (n,)
        True for the rows of the result files, and false for epochs inserted between slow fixes.
    forward, smoothed : Estimate
        The estimates of the forward filter and of the smoother.
    covariance_time : ndarray, shape (m,)
        The times at which their full covariances are stored.
    specific_force : ndarray, shape (n, 3)
        North, east and down in m/s^2, corrected for the estimated sensor errors. It is averaged
        with a triangular window over two steps, like a second difference of positions.
    antenna : ndarray, shape (n, 3)
        The GNSS fixes in ECEF in m, NaN where there is none.
    antenna_sd : ndarray, shape (n, 3)
        The standard deviation of their white noise north, east and down, in m.
    antenna_scatter : ndarray of shape (n, 3), or None
        The factor by which their local scatter exceeds that, as in turbulence.
    antenna_weight : ndarray, shape (n,)
        As `InnovationSeries.weight`, and 0 where there is no fix.
    antenna_acceleration : ndarray of shape (n, 3), or None
        The ECEF acceleration from the carrier phase in m/s^2, NaN where it is invalid. None unless
        the job requests it.
    at_rest : ndarray of bool, shape (n,)
        Where the vehicle was detected as stationary, or is in a tie without fixes.
    position_jump_sd, velocity_jump_sd : ndarray, shape (n,)
        The standard deviations, in m and m/s, of jumps in the step before each epoch. They are due
        to steps in the fixes, restarts of the filter and missing IMU samples.
    tide : ndarray, shape (n,)
        The tidal acceleration that adds to gravity in m/s^2, or zero if tides are off. The states
        are corrected for it.
    temperature : ndarray of shape (n,), or None
        The IMU's temperature in degrees Celsius, if it was logged.
    field_roughness : ndarray of shape (n,), or None
        The local scale factor of the field's short wavelengths.
    calibration : mapping of str to Calibration
        The estimated constant states, by the name of their block.
    force_errors : ndarray of shape (n, k), or None
        Independent one-sigma error modes of the down specific force in m/s^2, due to the
        uncertainty of the bias and the calibration.
    without_gravity : StateStore or None
        The solution of a filter without gravity states, if it was requested.
    innovations : mapping of str to InnovationSeries
        By the name of the measurement source.
    aiding : mapping of str to AidingSource
        The aiding sensors among those sources.
    lever_arm : tuple of float
        The given vector from the IMU to the antenna in the body frame, in m.
    ties : tuple of Tie
        The base readings, as gravity disturbances.
    tares : tuple of Tare
        The steps of the down accelerometer's bias that the filter allowed.
    imu_noise, gnss_noise, field_model : ImuNoise, GnssNoise, FieldModel or None
        The stochastic models that the filter used.
    alignment : str
        The method that gave the initial attitude.
    log_likelihood : float
        The log-likelihood of the GNSS and aiding measurements, up to a constant.
    gravimeter : Gravimeter or None
        The readings of a gravimeter, if the job has one.
    notes : RunRecord
        The job, the checksums of its input, its warnings and its clock correction.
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
    tares: tuple[Tare, ...] = ()
    imu_noise: ImuNoise
    gnss_noise: GnssNoise
    field_model: FieldModel | None
    alignment: str
    log_likelihood: float
    gravimeter: Gravimeter | None = None
    notes: RunRecord = field(default_factory=RunRecord)

    @property
    def has_imu(self) -> bool:
        """Whether the run had an IMU. If not, the track is that of GNSS, and IMU series are NaN."""
        return bool(self.innovations)

    @cached_property
    def fix_interval(self) -> float:
        """The typical interval between GNSS fixes, in s."""
        return typical_interval(self.time[np.isfinite(self.antenna[:, 0])])

    @cached_property
    def geodetic(self) -> tuple[Array, Array, Array]:
        """The IMU's smoothed latitude and longitude in rad and height in m, each of shape (n,)."""
        return self.ellipsoid.to_geodetic(self.smoothed.position.value)

    @cached_property
    def mat_en(self) -> Array:
        """The (n, 3, 3) rotation matrices from north, east and down to ECEF."""
        return by_rows(frames.local_frame, *self.geodetic[:2])

    @cached_property
    def mat_eb(self) -> Array:
        """The (n, 3, 3) smoothed rotation matrices from the body frame to ECEF."""
        return np.asarray(self.mat_en @ by_rows(frames.from_euler, self.smoothed.attitude.value))

    def attitude_at(self, time: Array | float) -> Array:
        """Interpolate the smoothed attitude.

        It is a spline in ECEF, which is valid across north and at the poles. Motion
        that is faster than the epochs is resolved only by the output at the IMU's rate.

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
