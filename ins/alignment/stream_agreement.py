"""Consistency tests between the IMU and GNSS. They need no filter, and so work if it diverges."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ins.alignment.coarse import InertialWindow
from ins.inputs import ImuChunk, Settings
from ins.strapdown.forces import free_acceleration
from ins.strapdown.preintegration import FEWEST_FIXES, Recording, preintegrate, vectors
from models import frames
from models.generated import layout
from models.series import interpolate, moving_mean, runs, typical_interval, widen
from models.types import Array

_WINDOW = 60.0  # s; a wrong axis or unit costs metres in this time, and a poor IMU decimetres
_WINDOWS = 8
_MIN_FORCE_PEAK, _MIN_TURN_PEAK = 0.8, 0.6  # correlation peaks at which a lag is significant
_MIN_LAG = 0.33  # s; the first pass finds smaller ones
_COURSE_LAG = 8.0  # s by which a ship's course may lag its heading
_MIN_RATE_CORRELATION = 0.9
_CLIMB_WINDOW = 10.0  # s to either side, over which a ship's heave averages out
_CLIMBING = 0.03  # m/s^2 in that mean, which is metres of height


def _track(recording: Recording) -> tuple[Array, Array]:
    """Return the antenna's position at every epoch, and where a gap is too near to trust it."""
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    return track, widen(~recording.has_fix, 1)


def _force_magnitudes(recording: Recording, settings: Settings) -> tuple[Array, Array]:
    """Return the magnitude of the specific force at the antenna, from the IMU and from GNSS."""
    steps, arm = recording.steps[1:], np.array(settings.lever_arm)
    dt = steps[:, layout.STEP_DURATION, None]
    rotation = frames.from_rotation_vector(vectors(steps, layout.STEP_ROTATION))
    moved = (vectors(steps, layout.STEP_POSITION) + rotation @ arm - arm) / dt
    rising = frames.rotate_back(rotation, vectors(steps, layout.STEP_VELOCITY) - moved)
    from_imu = np.linalg.norm(2 * (rising[:-1] + moved[1:]) / (dt[:-1] + dt[1:]), axis=1)
    track, near_gap = _track(recording)
    from_gnss = np.linalg.norm(free_acceleration(recording.time, track, settings.ellipsoid), axis=1)
    return np.pad(from_imu, 1, "edge"), np.where(near_gap, np.nan, from_gnss)


def _turn_rates(recording: Recording, settings: Settings) -> tuple[Array, Array]:
    """Return the rate of turn about down, from the gyros and from the course."""
    time, (track, _) = recording.time, _track(recording)
    half = max(round(1.5 / typical_interval(time)), 1)
    down = -track / np.linalg.norm(track, axis=1, keepdims=True)
    velocity = moving_mean(np.gradient(track, time, axis=0), half)
    speed = np.linalg.norm(np.cross(velocity, down), axis=1)
    turn = np.sum(np.cross(velocity, np.gradient(velocity, time, axis=0)) * down, axis=1)
    gyro = recording.steps[:, layout.STEP_MEAN_GYRO + 2]
    from_imu = moving_mean((gyro + np.roll(gyro, -1)) / 2, half)
    return from_imu, np.where(speed > 2.0, turn / np.maximum(speed, 2.0) ** 2, np.nan)


def turn_ratio(recording: Recording, settings: Settings) -> float | None:
    """Return the ratio of the gyros' turn rate to that of the course, if they are correlated."""
    from_imu, from_gnss = _turn_rates(recording, settings)
    valid = np.isfinite(from_gnss)
    if valid.sum() < 60:
        return None
    from_imu, from_gnss = from_imu[valid] - np.median(from_imu[valid]), from_gnss[valid]
    correlated = from_imu @ from_gnss > _MIN_RATE_CORRELATION * np.sqrt(
        (from_imu @ from_imu) * (from_gnss @ from_gnss)
    )
    return float((from_imu @ from_imu) / (from_imu @ from_gnss)) if correlated else None


def constant_heights(
    recording: Recording, height: Array, settings: Settings
) -> tuple[float, float] | None:
    """Return a time span in which the fixes' `height` is constant while the IMU senses a climb."""
    time, fix_time, half = recording.time, recording.gnss.time, _CLIMB_WINDOW
    spans = fix_time[runs(np.diff(height) == 0)]
    if not len(spans := spans[np.diff(spans)[:, 0] > 6 * half]):
        return None
    from_imu, from_gnss = _force_magnitudes(recording, settings)
    excess = np.nan_to_num(from_imu - from_gnss - np.nanmedian(from_imu - from_gnss))
    half = round(half / typical_interval(time))
    excess = np.abs(moving_mean(moving_mean(excess, half), half))
    for start, end in spans.tolist():
        inner = (time > start + 2.5 * _CLIMB_WINDOW) & (time < end - 2.5 * _CLIMB_WINDOW)
        if excess[inner].max(initial=0.0) > _CLIMBING + settings.imu_noise.accel_bias:
            return start, end
    return None


def best_lag(from_imu: Array, from_gnss: Array, interval: float) -> tuple[float, float, float]:
    """Estimate the lag between two evenly sampled series by cross-correlation.

    Parameters
    ----------
    from_imu, from_gnss : ndarray, shape (n,)
        The same signal from both sensors. `from_gnss` may contain NaN.
    interval : float
        The sampling interval in s.

    Returns
    -------
    lag : float
        The correction to the timestamps of `from_imu`, in s.
    peak, unshifted : float
        The correlation at that lag and at zero lag.
    """
    valid = np.isfinite(from_gnss)
    if valid.sum() < 60:
        return 0.0, 0.0, 0.0
    from_imu, from_gnss = (
        from_imu - np.median(from_imu),
        np.where(valid, from_gnss - np.median(from_gnss[valid]), 0.0),
    )
    limit = np.quantile(np.abs(from_gnss[valid]), 0.98)  # so that outliers do not dominate
    from_imu, from_gnss = np.clip(from_imu, -limit, limit), np.clip(from_gnss, -limit, limit)
    # scipy.signal would do this too, but importing it takes longer than the whole check.
    size = 1 << (2 * len(from_imu)).bit_length()
    products = np.fft.irfft(np.fft.rfft(from_gnss, size) * np.fft.rfft(from_imu, size).conj())
    power = np.fft.irfft(np.fft.rfft(valid, size) * np.fft.rfft(from_imu**2, size).conj())
    correlation = products / np.sqrt(
        np.maximum(power, power.max() / 2) * (from_gnss @ from_gnss) + 1e-300
    )
    top = int(np.argmax(correlation))
    before, peak, after = correlation[[top - 1, top, (top + 1) % size]]
    fraction = (after - before) / (2 * (2 * peak - before - after) + 1e-300)
    lag = ((top + size // 2) % size - size // 2 + fraction) * interval
    return float(lag), float(peak), float(correlation[0])


def clock_error(recording: Recording, settings: Settings) -> float | None:
    """Return the correction to the IMU's timestamps in s, if significant and over 0.33 s."""
    interval = typical_interval(recording.time)
    for signals in (_force_magnitudes, _turn_rates):
        from_imu, from_gnss = signals(recording, settings)
        if half := int(0.5 / interval):  # faster fixes are too noisy one by one
            valid = ~widen(np.isnan(from_gnss), 2 * half)
            from_imu, from_gnss = (
                moving_mean(moving_mean(np.nan_to_num(x), half), half)
                for x in (from_imu, from_gnss)
            )
            from_gnss[~valid] = np.nan
        lag, peak, unshifted = best_lag(from_imu, from_gnss, interval)
        if signals is _force_magnitudes and peak > _MIN_FORCE_PEAK:
            return lag if abs(lag) > _MIN_LAG and 1 - peak < 0.6 * (1 - unshifted) else None
    significant = (
        peak > _MIN_TURN_PEAK and abs(lag) > _COURSE_LAG and 1 - peak < 0.4 * (1 - unshifted)
    )
    return lag if significant else None


def _most_dynamic_windows(recording: Recording) -> list[slice]:
    """Return the windows, full of fixes, in which the vehicle accelerates most."""
    time, (track, _) = recording.time, _track(recording)
    size = max(
        round(_WINDOW / typical_interval(time)), round(FEWEST_FIXES / recording.has_fix.mean()) + 3
    )
    starts = np.flatnonzero(recording.has_fix[: max(len(time) - size, 0)])[
        :: max(round(size * recording.has_fix.mean()), 1)
    ]
    starts = np.array(
        [s for s in starts if recording.has_fix[s : s + size].sum() >= FEWEST_FIXES + 1], int
    )
    curvature = np.linalg.norm(
        np.diff(track[starts[:, None] + size // 4 * np.arange(4)], 2, axis=1), axis=2
    )
    return [
        slice(start, start + size)
        for start in starts[np.argsort(-curvature.min(axis=1))[:_WINDOWS]]
    ]


class WindowResidual:
    """The residual of the fixes against the inertial path in short windows, at the best attitude.

    The IMU's rates are averaged over each step. That is accurate to decimetres, and allows other
    axis conventions to be tried.
    """

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._settings = recording, settings
        self._windows = _most_dynamic_windows(recording)

    def __call__(
        self, imu: Array | None = None, fixes: Callable[[Array], Array] | None = None
    ) -> float:
        """Return the mean residual in m, after transforming the rates by `imu` and the `fixes`."""
        recording, residuals = self._recording, []
        for window in self._windows:
            rates = recording.steps[window, layout.STEP_MEAN_GYRO : layout.STEP_MEAN_GYRO + 6]
            index = recording.epochs.fix[window][recording.has_fix[window]]
            position = recording.gnss.position[index]
            position = fixes(position) if fixes else position
            gnss = replace(recording.gnss, time=recording.gnss.time[index], position=position)
            part = preintegrate(
                [ImuChunk(recording.time[window], rates if imu is None else rates @ imu.T)], gnss
            )
            residuals.append(
                InertialWindow(part, _track(part)[0], self._settings, np.inf).residual()
            )
        return float(np.mean(residuals)) if residuals else 0.0
