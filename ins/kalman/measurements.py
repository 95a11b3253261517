"""The measurements of a recording, as the filter takes them."""

import numpy as np

from ins.kalman.state_space import Measurements
from ins.strapdown.preintegration import Recording
from models.earth import EARTH_RATE
from models.generated import layout
from models.sensors import ImuNoise
from models.series import typical_interval
from models.types import Array
from models.units import DEGREE

_ROTATION_SD = 0.01 * DEGREE  # per second and root Hz: half of what still counts as rest


def gather_measurements(
    recording: Recording, fix_sd: Array, rest_sd: Array, imu: ImuNoise
) -> list[Measurements]:
    """Return the fixes, their velocities, and rest wherever `rest_sd`, per root Hz, is finite."""
    gnss, epoch = recording.gnss, np.flatnonzero(recording.has_fix)
    fix = recording.epochs.fix[epoch]
    parts = [Measurements(layout.KIND_POSITION, epoch, gnss.position[fix], fix_sd[epoch])]
    if gnss.velocity is not None and gnss.velocity_sd is not None:
        velocity, sd = gnss.velocity[fix], gnss.velocity_sd[fix]
        known = np.isfinite(velocity + sd).all(axis=1)
        parts.append(Measurements(layout.KIND_VELOCITY, epoch[known], velocity[known], sd[known]))
    still = np.flatnonzero(np.isfinite(rest_sd))
    per_second = np.full((len(still), 3), typical_interval(recording.time) ** -0.5)
    zero = np.zeros_like(per_second)
    parts.append(
        Measurements(layout.KIND_ZERO_VELOCITY, still, zero, rest_sd[still, None] * per_second)
    )
    # Only gyros that cannot find north gain by this; a slow swing would mislead better ones.
    if imu.gyro_bias > EARTH_RATE:
        sd = np.hypot(_ROTATION_SD, imu.gyro_arw) * per_second
        parts.append(Measurements(layout.KIND_ZERO_ROTATION, still, zero, sd))
    return parts
