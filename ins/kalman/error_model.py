"""The stochastic model: the filter's priors and process noise."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from models.field import HORIZONTAL_RATIO, FieldModel
from models.generated import layout
from models.sensors import GnssNoise, ImuNoise, warm_up_shapes
from models.types import Array
from models.units import MGAL, STANDARD_GRAVITY

REGIONAL_SD = np.array([20, 20, 100]) * MGAL
"""The prior of the disturbance's regional mean. It is loose for down: ties set the datum."""

_MIN_BIAS_SD = {"gyro_bias": 1e-13, "accel_bias": 1e-10}  # the biases are always states


@dataclass(frozen=True, kw_only=True)
class ReferenceTrajectory:
    """The quantities at n epochs that are computed before the filter runs.

    Attributes
    ----------
    lat, lon, wander : ndarray, shape (n,)
        Latitude, longitude and wander angle, in rad.
    distance, turn_angle : float or ndarray of shape (n,)
        The distance in m and the change of course in rad during the previous step.
    tide : float or ndarray of shape (n,)
        The tidal acceleration that adds to gravity, in m/s^2.
    temperature : ndarray of shape (n,), or None
        The IMU's temperature in degrees Celsius.
    """

    lat: Array
    lon: Array
    wander: Array
    distance: Array | float = 0.0
    turn_angle: Array | float = 0.0
    tide: Array | float = 0.0
    temperature: Array | None = None


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """The stochastic model. A block with zero variance, or in `fixed_blocks`, is not estimated.

    Attributes
    ----------
    imu, gnss, field : ImuNoise, GnssNoise, FieldModel or None
        The models of the sensors and of the gravity disturbance.
    lever_arm_sd : float
        The prior standard deviation of the lever arm, in m.
    roughness : float or ndarray of shape (n,)
        The local scale factor of the field's process noise.
    step_variance : float or ndarray of shape (n,)
        The variance of steps in the GNSS positions, in m^2.
    tare_variance : float or ndarray of shape (n,)
        The variance of steps in the down accelerometer's bias, in m^2/s^4.
    field_walk : float
        The extra random walk of the accelerometer biases in m/s^2 per root second, where they
        replace the gravity states.
    aiding_noise : mapping of str to tuple of float
        The typical standard deviation of each row of each aiding source, in SI units.
    """

    imu: ImuNoise
    gnss: GnssNoise = GnssNoise(white=(0.0, 0.0, 0.0))  # noqa: RUF009
    field: FieldModel | None = None
    lever_arm_sd: float = 0.0
    fixed_blocks: frozenset[str] = frozenset()
    roughness: Array | float = 1.0
    step_variance: Array | float = 0.0
    tare_variance: Array | float = 0.0
    field_walk: float = 0.0
    aiding_noise: Mapping[str, tuple[float, ...]] = dataclasses.field(default_factory=dict)

    @property
    def has_gravity(self) -> bool:
        return self.field is not None and "gravity" not in self.fixed_blocks

    def noise_row(self) -> Array:
        row = np.zeros(layout.NOISE_SIZE)
        row[layout.NOISE_GYRO_ARW] = self.imu.gyro_arw
        row[layout.NOISE_ACCEL_VRW] = self.imu.accel_vrw
        row[layout.NOISE_GYRO_BIAS_WALK] = self.imu.gyro_bias_walk
        row[layout.NOISE_ACCEL_BIAS_WALK] = np.hypot(self.imu.accel_bias_walk, self.field_walk)
        row[layout.NOISE_GNSS_SD : layout.NOISE_GNSS_SD + 3] = self.gnss.correlated
        row[layout.NOISE_GNSS_DECAY] = 1 / self.gnss.correlation_time
        return row

    def places(self, trajectory: ReferenceTrajectory, elapsed: Array) -> Array:
        """Return the (n, PLACE_SIZE) per-epoch parameters; see `models.derivation.ROWS`."""
        rows = np.zeros((len(elapsed), layout.PLACE_SIZE))

        def put(at: int, values: Array) -> None:
            values = values.reshape(len(rows), -1)
            rows[:, at : at + values.shape[1]] = values

        rows[:, layout.PLACE_LAT], rows[:, layout.PLACE_LON] = trajectory.lat, trajectory.lon
        rows[:, layout.PLACE_WANDER], rows[:, layout.PLACE_TIDE] = (
            trajectory.wander,
            trajectory.tide,
        )
        shapes = warm_up_shapes(elapsed, self.imu.accel_warm_up_time)
        put(layout.PLACE_WARM_UP, np.diff(shapes, axis=0, prepend=shapes[:1]))
        if trajectory.temperature is not None:
            put(
                layout.PLACE_WARMING,
                np.diff(trajectory.temperature, prepend=trajectory.temperature[0]),
            )
        if self.field and self.has_gravity:
            field = self.field.steps(
                np.asarray(trajectory.distance), np.asarray(trajectory.turn_angle)
            )
            put(layout.PLACE_FIELD_TRANSITION, field.transition.swapaxes(1, 2))
            put(layout.PLACE_FIELD_MEAN, field.mean)
            put(layout.PLACE_FIELD_NOISE, (field.noise.T * self.roughness).T)
            put(layout.PLACE_FIELD_RENEWAL, field.renewal * self.roughness)
        return rows

    def prior_sd(self) -> Array:
        """Return the (STATE_SIZE,) prior standard deviations that the blocks declare."""
        sd = np.zeros(layout.STATE_SIZE)
        for name, block in layout.STATE_BLOCKS.items():
            if block.prior and name not in self.fixed_blocks:
                size = np.multiply(attrgetter(block.prior)(self), block.axes)
                sd[layout.SLICES[name]] = np.maximum(size, _MIN_BIAS_SD.get(name, 0.0))
        if "accel_scale" in self.fixed_blocks:  # the down axis's scale error then acts as a bias
            down = layout.ACCEL_BIAS + 2
            sd[down] = np.hypot(sd[down], self.imu.accel_scale * STANDARD_GRAVITY)
        return sd

    def prior(self, navigation_covariance: Array) -> Array:
        """Return the full covariance at the start. A state with no variance is not estimated."""
        covariance = np.diag(self.prior_sd() ** 2)
        covariance[:9, :9] = navigation_covariance
        if self.field and self.has_gravity:
            axes = (self.field.sd * np.array([HORIZONTAL_RATIO, HORIZONTAL_RATIO, 1.0])) ** 2
            process = slice(layout.GRAVITY, layout.GRAVITY + 9)
            covariance[process, process] = np.kron(self.field.stationary_covariance, np.diag(axes))
            level = np.r_[layout.SLICES["gravity"], layout.SLICES["gravity_mean"]]
            covariance[np.ix_(level, level)] += np.tile(np.diag(REGIONAL_SD**2), (2, 2))
        return covariance
