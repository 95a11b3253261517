"""The stochastic model of the filter on arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ins.kalman.error_model import ErrorModel
from ins.standalone.state import State, finite_array, single
from models import frames
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.types import Array


@dataclass(frozen=True)
class NoiseModel:
    """The process noise, and the priors of the sensor's errors, in SI units.

    Attributes
    ----------
    imu : ImuNoise
        As `imu_noise` returns it. A calibration whose sigma is zero is not estimated.
    gnss_error_sd : tuple of float
        The time-correlated error of the GNSS positions north, east and down, in m.
    gnss_error_time : float
        Its correlation time in seconds.
    lever_arm_sd : float
        The prior of the GNSS antenna's lever arm, in m.
    field : FieldModel, optional
        The statistics of the gravity disturbance. Without it, gravity is not estimated.
    """

    imu: ImuNoise
    gnss_error_sd: tuple[float, float, float] = (0.0, 0.0, 0.0)
    gnss_error_time: float = 1000.0
    lever_arm_sd: float = 0.0
    field: FieldModel | None = None

    def covariance(
        self, start: State, position_sd: ArrayLike, velocity_sd: ArrayLike, attitude_sd: ArrayLike
    ) -> Array:
        """Return a prior covariance of the whole error state.

        Parameters
        ----------
        start : State
            The state to which it belongs.
        position_sd, velocity_sd : float or array_like, shape (3,)
            North, east and down, in m and m/s.
        attitude_sd : float or array_like, shape (3,)
            Of rotations about north, east and down, in radians.

        Returns
        -------
        ndarray, shape (STATE_SIZE, STATE_SIZE)
        """
        single("start", start)
        given = {"position_sd": position_sd, "velocity_sd": velocity_sd, "attitude_sd": attitude_sd}
        sd = np.hstack(
            [finite_array(n, x if np.ndim(x) else np.full(3, x), (3,)) for n, x in given.items()]
        )
        to_earth = np.kron(np.eye(3), start.ned_to_ecef)
        return error_model(self).prior(to_earth * sd**2 @ frames.transpose(to_earth))


def error_model(noise: NoiseModel) -> ErrorModel:
    gnss = GnssNoise(
        white=(0.0, 0.0, 0.0),
        correlated=noise.gnss_error_sd,
        correlation_time=noise.gnss_error_time,
    )
    return ErrorModel(
        imu=noise.imu,
        gnss=gnss,
        field=noise.field,
        lever_arm_sd=noise.lever_arm_sd,
        fixed_blocks=frozenset({"accel_thermal"}),  # there is no temperature
    )
