"""The estimation problem as plain arrays: what both the compiled and the reference filter solve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.earth import Ellipsoid
from models.field import HORIZONTAL_RATIO, STATIONARY_COVARIANCE, FieldModel
from models.generated import layout
from models.sensors import GnssNoise, ImuNoise
from models.types import Array
from models.units import MGAL, STANDARD_GRAVITY

REGIONAL_SD = np.array([20, 20, 100]) * MGAL
"""The prior of the disturbance's regional level. Down is wide, so that ties set the level."""


class Problem(NamedTuple):
    """Steps, places and noise are laid out as `models.derivation.ROWS` says.

    The measurements of epoch k are those from ``first[k]`` up to ``first[k + 1]``. `restart` is
    extra variance of position, velocity and attitude per step, which the filter itself fills in.
    """

    steps: Array  # (n, STEP_SIZE)
    places: Array  # (n, PLACE_SIZE)
    restart: Array  # (n, 3)
    noise: Array  # (NOISE_SIZE,)
    earth: Array
    active: Array  # (k,) the states that are estimated; the first 15 always are
    first: Array  # (n + 1,)
    kind: Array  # (m,)
    measured: Array  # (m, 3)
    sd: Array  # (m, 3)


class Block(NamedTuple):
    """The forward filter's record of a run of epochs, which the smoother needs.

    Row j belongs to the run's epoch j; F and Q lead to it from the epoch before.
    """

    predicted: Array  # (b, STATE_SIZE)
    predicted_covariance: Array  # (b, k, k)
    updated: Array
    updated_covariance: Array
    mat_f: Array
    mat_q: Array


class Innovations(NamedTuple):
    """Per measurement: measured less predicted, its sigma, and how it was judged."""

    value: Array  # (m, 3)
    sd: Array  # (m, 3)
    nis: Array  # (m,) the normalised innovation squared
    log_determinant: Array  # (m,) of the innovation's covariance
    weight: Array  # (m,) 1 as stated, less for an outlier, 0 if rejected


@dataclass(frozen=True)
class Measurements:
    """Measurements of one kind: the epoch of each, and (m, 3) values and sigmas."""

    kind: int
    epoch: Array
    value: Array
    sd: Array


@dataclass(frozen=True)
class Start:
    """The state at the first epoch and the covariance of all its components."""

    state: Array
    covariance: Array


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """Which optional blocks the filter has, and the size of every error."""

    imu: ImuNoise
    gnss: GnssNoise | None = None
    field: FieldModel | None = None
    scale_factors: bool = False
    lever_arm_sd: float = 0.0
    field_walk: float = 0.0  # of the accelerometer biases, where they stand in for gravity states

    def noise_row(self) -> Array:
        row = np.zeros(layout.NOISE_SIZE)
        row[layout.NOISE_GYRO_ARW] = self.imu.gyro_arw
        row[layout.NOISE_ACCEL_VRW] = self.imu.accel_vrw
        row[layout.NOISE_GYRO_BIAS_WALK] = self.imu.gyro_bias_walk
        row[layout.NOISE_ACCEL_BIAS_WALK] = np.hypot(self.imu.accel_bias_walk, self.field_walk)
        if self.gnss:
            row[layout.NOISE_GNSS_SD : layout.NOISE_GNSS_SD + 3] = self.gnss.correlated
            row[layout.NOISE_GNSS_DECAY] = 1 / self.gnss.correlation_time
        if self.field:
            row[layout.NOISE_FIELD_SD] = self.field.sd
            row[layout.NOISE_FIELD_DECAY] = self.field.decay
        return row

    def prior(self, navigation_covariance: Array) -> Array:
        """Return the full covariance at the start. A state with no variance is not estimated."""
        sd = np.zeros(layout.STATE_SIZE)
        sd[layout.GYRO_BIAS : layout.GYRO_BIAS + 3] = max(self.imu.gyro_bias, 1e-13)
        sd[layout.ACCEL_BIAS : layout.ACCEL_BIAS + 3] = max(self.imu.accel_bias, 1e-10)
        sd[layout.LEVER_ARM : layout.LEVER_ARM + 3] = self.lever_arm_sd
        if self.scale_factors:
            sd[layout.GYRO_SCALE : layout.GYRO_SCALE + 3] = self.imu.gyro_scale
            sd[layout.ACCEL_SCALE : layout.ACCEL_SCALE + 3] = self.imu.accel_scale
        else:  # the down axis's scale error then acts as a bias
            sd[layout.ACCEL_BIAS + 2] = np.hypot(
                sd[layout.ACCEL_BIAS + 2], self.imu.accel_scale * STANDARD_GRAVITY
            )
        if self.gnss:
            sd[layout.GNSS_ERROR : layout.GNSS_ERROR + 3] = self.gnss.correlated
        if self.field:  # only the down axis shows a drift: the others' hides in the deflection
            sd[layout.ACCEL_DRIFT + 2] = self.imu.accel_drift
        covariance = np.diag(sd**2)
        covariance[:9, :9] = navigation_covariance
        if self.field:
            axes = (self.field.sd * np.array([HORIZONTAL_RATIO, HORIZONTAL_RATIO, 1.0])) ** 2
            process = slice(layout.GRAVITY, layout.GRAVITY + 9)
            covariance[process, process] = np.kron(STATIONARY_COVARIANCE, np.diag(axes))
            level = np.r_[
                layout.GRAVITY : layout.GRAVITY + 3, layout.GRAVITY_MEAN : layout.GRAVITY_MEAN + 3
            ]
            covariance[np.ix_(level, level)] += np.tile(np.diag(REGIONAL_SD**2), (2, 2))
        return covariance


def pose(
    steps: Array,
    places: Array,
    measurements: list[Measurements],
    model: ErrorModel,
    start: Start,
    ellipsoid: Ellipsoid,
) -> Problem:
    """Put a problem together. Measurements after the last step are left out."""
    epoch = np.concatenate([part.epoch for part in measurements])
    order = np.argsort(epoch, kind="stable")
    order = order[epoch[order] < len(steps)]
    return Problem(
        steps=steps,
        places=places[: len(steps)],
        restart=np.zeros((len(steps), 3)),
        noise=model.noise_row(),
        earth=ellipsoid.constants,
        active=np.flatnonzero(np.diag(start.covariance) > 0),
        first=np.searchsorted(epoch[order], np.arange(len(steps) + 1)),
        kind=np.concatenate([np.full(len(part.epoch), part.kind) for part in measurements])[order],
        measured=np.concatenate([part.value for part in measurements])[order],
        sd=np.concatenate([part.sd for part in measurements])[order],
    )
