"""The stochastic model: the size of every error, as the filter's priors and process noise."""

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
"""The prior of the disturbance's regional level. Down is wide, so that ties set the level."""

_LEAST_BIAS_SD = {"gyro_bias": 1e-13, "accel_bias": 1e-10}  # the biases are always states


@dataclass(frozen=True, kw_only=True)
class Course:
    """What is known of the n epochs before the filter runs.

    Attributes
    ----------
    lat, lon, wander : (n,) the local and the wander frame, in radians.
    distance, bend : (n,) the distance travelled in the previous step, and the change of course.
    tide : (n,) what the tide adds to gravity.
    temperature : (n,) the IMU's, or None.
    """

    lat: Array
    lon: Array
    wander: Array
    distance: Array | float = 0.0
    bend: Array | float = 0.0
    tide: Array | float = 0.0
    temperature: Array | None = None


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """The size of every error. A block with no variance, or in `fixed_blocks`, is not estimated.

    Attributes
    ----------
    roughness : (n,) the factor of the field's short waves at each epoch.
    step_variance : (n,) of the steps that the GNSS positions make, by epoch.
    field_walk : of the accelerometer biases, where they stand in for gravity states.
    aiding_noise : by the name of an aiding source, the typical sigma of each of its rows.
    """

    imu: ImuNoise
    gnss: GnssNoise = GnssNoise(white=(0.0, 0.0, 0.0))  # noqa: RUF009
    field: FieldModel | None = None
    lever_arm_sd: float = 0.0
    fixed_blocks: frozenset[str] = frozenset()
    roughness: Array | float = 1.0
    step_variance: Array | float = 0.0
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

    def places(self, course: Course, elapsed: Array) -> Array:
        """Return the place row of each epoch."""
        rows = np.zeros((len(elapsed), layout.PLACE_SIZE))

        def put(at: int, values: Array) -> None:
            values = values.reshape(len(rows), -1)
            rows[:, at : at + values.shape[1]] = values

        rows[:, layout.PLACE_LAT], rows[:, layout.PLACE_LON] = course.lat, course.lon
        rows[:, layout.PLACE_WANDER], rows[:, layout.PLACE_TIDE] = course.wander, course.tide
        shapes = warm_up_shapes(elapsed, self.imu.accel_warm_up_time)
        put(layout.PLACE_WARM_UP, np.diff(shapes, axis=0, prepend=shapes[:1]))
        if course.temperature is not None:
            put(layout.PLACE_WARMING, np.diff(course.temperature, prepend=course.temperature[0]))
        if self.field and self.has_gravity:
            field = self.field.steps(np.asarray(course.distance), np.asarray(course.bend))
            put(layout.PLACE_FIELD_TRANSITION, field.transition.swapaxes(1, 2))
            put(layout.PLACE_FIELD_MEAN, field.mean)
            put(layout.PLACE_FIELD_NOISE, (field.noise.T * self.roughness).T)
            put(layout.PLACE_FIELD_RENEWAL, field.renewal * self.roughness)
        return rows

    def prior_sd(self) -> Array:
        """Return the sigma at the start of each state whose block declares one."""
        sd = np.zeros(layout.STATE_SIZE)
        for name, block in layout.STATE_BLOCKS.items():
            if block.prior and name not in self.fixed_blocks:
                size = np.multiply(attrgetter(block.prior)(self), block.axes)
                sd[layout.SLICES[name]] = np.maximum(size, _LEAST_BIAS_SD.get(name, 0.0))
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
