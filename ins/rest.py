"""Find the epochs at which the vehicle stands still."""

import numpy as np

from ins.preintegration import Recording, vectors
from models.earth import EARTH_RATE
from models.generated import layout
from models.sensors import ImuNoise
from models.series import moving_mean, moving_sd, runs, typical_interval, widen
from models.types import Array
from models.units import DEGREE

# Limits on means over one second. A rocking vehicle is not at rest in this sense.
_SHAKE = 0.01  # m/s^2
_TURN = 0.02 * DEGREE  # per second
_CREEP = 0.01  # m/s
_WINDOW = 30.0  # s to either side, over which GNSS must show no movement

VELOCITY_SD = 0.01
ROTATION_SD = _TURN / 2


def detect_rest(recording: Recording, track: Array, track_sd: Array, noise: ImuNoise) -> Array:
    """Return true where the IMU is quiet and the fixes do not move.

    A ship under way on a calm sea is quiet too, so both are needed. `track` is the antenna's
    position at every epoch and `track_sd` its sigma in metres, infinite in an outage.
    """
    time = recording.time
    per_second = 1 / typical_interval(time)
    half = int(per_second / 2)
    gyro = moving_mean(vectors(recording.steps, layout.STEP_MEAN_GYRO), half)
    accel = moving_mean(vectors(recording.steps, layout.STEP_MEAN_ACCEL), half)
    window = round(2 * per_second)
    turn_limit = _TURN + 4 * noise.gyro_arw
    lively = (
        (moving_sd(accel, window).max(axis=1) > _SHAKE + 3 * noise.accel_vrw)
        | (moving_sd(gyro, window).max(axis=1) > turn_limit)
        | (np.abs(gyro).max(axis=1) > turn_limit + EARTH_RATE + 4 * noise.gyro_bias)
    )
    at_rest = np.zeros(len(time), bool)
    reach = round(_WINDOW * per_second)
    for start, stop in runs(~widen(lively, half + 1)):
        index = np.arange(start, stop)
        low, high = np.maximum(index - reach, start), np.minimum(index + reach, stop - 1)
        allowed = _CREEP * (time[high] - time[low]) / 2 + 3 * np.hypot(
            track_sd[low], track_sd[high]
        )
        moved = np.linalg.norm(track[high] - track[low], axis=1)
        at_rest[start:stop] = (moved < allowed) & np.isfinite(allowed)
    return at_rest
