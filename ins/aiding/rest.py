"""Zero-velocity and zero-rotation updates, and the detection of rest."""

from typing import Any

import numpy as np

from ins.inputs import Settings, Tie
from ins.measurement import Measurement
from ins.strapdown.preintegration import Recording, vectors
from models.earth import EARTH_RATE
from models.generated import layout
from models.sensors import ImuNoise
from models.series import moving_mean, moving_sd, robust_sd, runs, typical_interval, widen
from models.types import Array
from models.units import DEGREE

# Limits on means over one second. A rocking vehicle is not at rest in this sense.
_MAX_ACCEL_SD = 0.01  # m/s^2
_MAX_RATE = 0.02 * DEGREE  # per second
_MAX_SPEED = 0.01  # m/s
_WINDOW = 30.0  # s to either side, over which GNSS must show no movement
_AVERAGING_TIME = 5.0  # s to either side, over which rocking averages out
_FORCE_TOLERANCE = 0.005  # m/s^2, or a tilt of 0.03 degrees
_MIN_VELOCITY_SD = 0.001  # m/s per root Hz

_VELOCITY_SD = 0.01  # m/s per root Hz, of detected rest as a measurement
_ROTATION_SD = _MAX_RATE / 2  # per root Hz


class ZeroVelocity(Measurement):
    """The vehicle is at rest. `values` has shape (m, 3), in m/s north, east and down: zeros."""

    name = "zero_velocity"
    rows = {"north": "mps", "east": "mps", "down": "mps"}
    outliers = "reject"  # an assumed rest is either right or wrong
    in_likelihood = False

    def residual(self, state: Any, measured: Any) -> Any:
        return measured - state.velocity_ned


class ZeroRotation(Measurement):
    """The vehicle does not rotate. `values` has shape (m, 3): the gyros' readings in rad/s."""

    name = "zero_rotation"
    rows = {"forward": "deg_per_s", "right": "deg_per_s", "down": "deg_per_s"}
    outliers = "reject"
    in_likelihood = False

    def residual(self, state: Any, measured: Any) -> Any:
        return -state.corrected_rate(measured)


def rest_updates(recording: Recording, rest_sd: Array, imu: ImuNoise) -> list[Measurement]:
    """Return the updates at the epochs where `rest_sd`, in m/s per root Hz, is finite."""
    stationary = np.isfinite(rest_sd)
    time = recording.time[stationary]
    per_epoch = np.full((len(time), 3), typical_interval(recording.time) ** -0.5)
    updates: list[Measurement] = [
        ZeroVelocity(time, np.zeros_like(per_epoch), rest_sd[stationary, None] * per_epoch)
    ]
    # Only gyros that are too poor for gyrocompassing benefit. A slow rotation would bias better
    # ones.
    if imu.gyro_bias > EARTH_RATE:
        gyro = vectors(recording.steps, layout.STEP_MEAN_GYRO)[stationary]
        updates.append(ZeroRotation(time, gyro, np.hypot(_ROTATION_SD, imu.gyro_arw) * per_epoch))
    return updates


def _quiet(recording: Recording, noise: ImuNoise) -> Array:
    """Return true where the IMU senses no motion."""
    per_second = 1 / typical_interval(recording.time)
    half = int(per_second / 2)
    gyro = moving_mean(vectors(recording.steps, layout.STEP_MEAN_GYRO), half)
    accel = moving_mean(vectors(recording.steps, layout.STEP_MEAN_ACCEL), half)
    window = round(2 * per_second)
    rate_limit = _MAX_RATE + 4 * noise.gyro_arw
    moving = (
        (moving_sd(accel, window).max(axis=1) > _MAX_ACCEL_SD + 3 * noise.accel_vrw)
        | (moving_sd(gyro, window).max(axis=1) > rate_limit)
        | (np.abs(gyro).max(axis=1) > rate_limit + EARTH_RATE + 4 * noise.gyro_bias)
    )
    return ~widen(moving, half + 1)


def detect_rest(recording: Recording, track: Array, track_sd: Array, noise: ImuNoise) -> Array:
    """Detect the epochs at which the IMU senses no motion and the fixes do not move.

    Both tests are needed, since the IMU of a ship under way on a calm sea senses no motion either.

    Parameters
    ----------
    recording : Recording
        The n epochs.
    track : ndarray, shape (n, 3)
        The antenna's ECEF position in m.
    track_sd : ndarray, shape (n,)
        Its standard deviation in m, infinite in an outage.
    noise : ImuNoise
        It sets the thresholds.

    Returns
    -------
    ndarray of bool, shape (n,)
    """
    time = recording.time
    at_rest, half_window = np.zeros(len(time), bool), round(_WINDOW / typical_interval(time))
    for start, stop in runs(_quiet(recording, noise)):
        index = np.arange(start, stop)
        low, high = (
            np.maximum(index - half_window, start),
            np.minimum(index + half_window, stop - 1),
        )
        allowed = _MAX_SPEED * (time[high] - time[low]) / 2 + 3 * np.hypot(
            track_sd[low], track_sd[high]
        )
        moved = np.linalg.norm(track[high] - track[low], axis=1)
        at_rest[start:stop] = (moved < allowed) & np.isfinite(allowed)
    return at_rest & ~recording.unaided


def ties_without_fixes(recording: Recording, ties: tuple[Tie, ...], noise: ImuNoise) -> Array:
    """Return the noise density of zero velocity in ties without GNSS, and infinity elsewhere.

    It reflects the vehicle's rocking. The stationary period extends beyond the tie for as long as
    the IMU senses no motion and the specific force is unchanged.
    """
    time, unaided, dt = recording.time, recording.unaided, typical_interval(recording.time)
    sd, half = np.full(len(time), np.inf), round(_AVERAGING_TIME / dt)
    if not unaided.any():
        return sd
    accel = vectors(recording.steps, layout.STEP_MEAN_ACCEL)
    force, quiet = moving_mean(accel, half), _quiet(recording, noise)
    for tie in ties:
        inside = (time >= tie.start) & (time <= tie.end)
        if not (inside & unaided).any():
            continue
        velocity = np.cumsum((accel - force)[inside], axis=0) * dt
        rocking = robust_sd(velocity - moving_mean(velocity, half)).max()
        same = np.abs(force - np.median(force[inside], axis=0)).max(axis=1) < _FORCE_TOLERANCE
        for start, stop in runs(inside | ~widen(~(quiet & same), half)):
            if inside[start:stop].any():
                sd[start:stop] = max(2 * rocking, _MIN_VELOCITY_SD)
    return np.where(unaided, sd, np.inf)


def rest_sigmas(recording: Recording, at_rest: Array, settings: Settings, noise: ImuNoise) -> Array:
    """Return the (n,) noise density of zero velocity in m/s per root Hz, at rest and in ties."""
    detected = np.where(at_rest & settings.rest_updates, _VELOCITY_SD, np.inf)
    return np.asarray(np.minimum(detected, ties_without_fixes(recording, settings.ties, noise)))


def stationary_correction(position: Array, stationary: Array) -> Array:
    """Return the (n, 3) correction in m that keeps `position` constant where it is `stationary`.

    Without fixes, the smoothed position drifts within its uncertainty, as the bias model allows.
    """
    change = np.diff(position, axis=0, prepend=position[:1]) * stationary[:, None]
    return np.asarray(-np.cumsum(change, axis=0))
