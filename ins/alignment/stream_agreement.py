"""Do the two streams describe one motion? Tests that need no filter, and so work when it fails."""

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
_FORCES_MATCH, _TURNS_MATCH = 0.8, 0.6  # correlations beyond which a lag is real
_LEAST_LAG = 0.33  # s; the first pass finds smaller ones
_COURSE_LAG = 8.0  # s by which a ship's course may lag its heading
_TOGETHER = 0.9  # a correlation
_CLIMB_WINDOW = 10.0  # s to either side, over which a ship's heave averages out
_CLIMBING = 0.03  # m/s^2 in that mean, which is metres of height


def _track(recording: Recording) -> tuple[Array, Array]:
    """Return the antenna's position at every epoch, and where a gap is too near to trust it."""
    track = interpolate(recording.time, recording.gnss.time, recording.gnss.position)
    return track, widen(~recording.has_fix, 1)


def _force_sizes(recording: Recording, settings: Settings) -> tuple[Array, Array]:
    """Return the size of the specific force at the antenna, as the IMU and as GNSS have it."""
    steps, arm = recording.steps[1:], np.array(settings.lever_arm)
    dt = steps[:, layout.STEP_DURATION, None]
    turned = frames.from_rotation_vector(vectors(steps, layout.STEP_ROTATION))
    moved = (vectors(steps, layout.STEP_POSITION) + turned @ arm - arm) / dt
    rising = frames.rotate_back(turned, vectors(steps, layout.STEP_VELOCITY) - moved)
    felt = np.linalg.norm(2 * (rising[:-1] + moved[1:]) / (dt[:-1] + dt[1:]), axis=1)
    track, near_gap = _track(recording)
    seen = np.linalg.norm(free_acceleration(recording.time, track, settings.ellipsoid), axis=1)
    return np.pad(felt, 1, "edge"), np.where(near_gap, np.nan, seen)


def _turn_rates(recording: Recording, settings: Settings) -> tuple[Array, Array]:
    """Return the rate of turn about down, from the gyros and from the course."""
    time, (track, _) = recording.time, _track(recording)
    half = max(round(1.5 / typical_interval(time)), 1)
    down = -track / np.linalg.norm(track, axis=1, keepdims=True)
    velocity = moving_mean(np.gradient(track, time, axis=0), half)
    speed = np.linalg.norm(np.cross(velocity, down), axis=1)
    turn = np.sum(np.cross(velocity, np.gradient(velocity, time, axis=0)) * down, axis=1)
    gyro = recording.steps[:, layout.STEP_MEAN_GYRO + 2]
    felt = moving_mean((gyro + np.roll(gyro, -1)) / 2, half)
    return felt, np.where(speed > 2.0, turn / np.maximum(speed, 2.0) ** 2, np.nan)


def turn_ratio(recording: Recording, settings: Settings) -> float | None:
    """Return the gyros' rate of turn over that of the course, if the two go together."""
    felt, seen = _turn_rates(recording, settings)
    known = np.isfinite(seen)
    if known.sum() < 60:
        return None
    felt, seen = felt[known] - np.median(felt[known]), seen[known]
    together = felt @ seen > _TOGETHER * np.sqrt((felt @ felt) * (seen @ seen))
    return float((felt @ felt) / (felt @ seen)) if together else None


def constant_heights(
    recording: Recording, height: Array, settings: Settings
) -> tuple[float, float] | None:
    """Return a span of time in which `height`, one for each fix, stands while the IMU climbs."""
    time, fix_time, half = recording.time, recording.gnss.time, _CLIMB_WINDOW
    spans = fix_time[runs(np.diff(height) == 0)]
    if not len(spans := spans[np.diff(spans)[:, 0] > 6 * half]):
        return None
    felt, seen = _force_sizes(recording, settings)
    excess = np.nan_to_num(felt - seen - np.nanmedian(felt - seen))
    half = round(half / typical_interval(time))
    excess = np.abs(moving_mean(moving_mean(excess, half), half))
    for start, end in spans.tolist():
        inner = (time > start + 2.5 * _CLIMB_WINDOW) & (time < end - 2.5 * _CLIMB_WINDOW)
        if excess[inner].max(initial=0.0) > _CLIMBING + settings.imu_noise.accel_bias:
            return start, end
    return None


def best_lag(felt: Array, seen: Array, interval: float) -> tuple[float, float, float]:
    """Return what to add to the stamps of `felt` to match `seen`, which may have NaN.

    Also returned: the correlation there, and without the shift. Epochs are taken as evenly spaced.
    """
    known = np.isfinite(seen)
    if known.sum() < 60:
        return 0.0, 0.0, 0.0
    felt, seen = felt - np.median(felt), np.where(known, seen - np.median(seen[known]), 0.0)
    limit = np.quantile(np.abs(seen[known]), 0.98)  # or the fixes' outliers would rule
    felt, seen = np.clip(felt, -limit, limit), np.clip(seen, -limit, limit)
    # scipy.signal would do this too, but importing it takes longer than the whole check.
    size = 1 << (2 * len(felt)).bit_length()
    products = np.fft.irfft(np.fft.rfft(seen, size) * np.fft.rfft(felt, size).conj())
    power = np.fft.irfft(np.fft.rfft(known, size) * np.fft.rfft(felt**2, size).conj())
    correlation = products / np.sqrt(np.maximum(power, power.max() / 2) * (seen @ seen) + 1e-300)
    top = int(np.argmax(correlation))
    before, peak, after = correlation[[top - 1, top, (top + 1) % size]]
    fraction = (after - before) / (2 * (2 * peak - before - after) + 1e-300)
    lag = ((top + size // 2) % size - size // 2 + fraction) * interval
    return float(lag), float(peak), float(correlation[0])


def clock_error(recording: Recording, settings: Settings) -> float | None:
    """Return what to add to the IMU's stamps, if that is plain and over a third of a second."""
    interval = typical_interval(recording.time)
    for signals in (_force_sizes, _turn_rates):
        felt, seen = signals(recording, settings)
        if half := int(0.5 / interval):  # faster fixes are too noisy one by one
            known = ~widen(np.isnan(seen), 2 * half)
            felt, seen = (
                moving_mean(moving_mean(np.nan_to_num(x), half), half) for x in (felt, seen)
            )
            seen[~known] = np.nan
        lag, peak, unshifted = best_lag(felt, seen, interval)
        if signals is _force_sizes and peak > _FORCES_MATCH:
            return lag if abs(lag) > _LEAST_LAG and 1 - peak < 0.6 * (1 - unshifted) else None
    plain = peak > _TURNS_MATCH and abs(lag) > _COURSE_LAG and 1 - peak < 0.4 * (1 - unshifted)
    return lag if plain else None


def _liveliest(recording: Recording) -> list[slice]:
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
    bends = np.linalg.norm(
        np.diff(track[starts[:, None] + size // 4 * np.arange(4)], 2, axis=1), axis=2
    )
    return [
        slice(start, start + size) for start in starts[np.argsort(-bends.min(axis=1))[:_WINDOWS]]
    ]


class Misfit:
    """How far the fixes stay from the IMU's path in short windows, at the best attitude.

    The IMU is taken at the epochs' rate, which is good to decimetres and lets its axes be changed.
    """

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._settings = recording, settings
        self._windows = _liveliest(recording)

    def __call__(
        self, imu: Array | None = None, fixes: Callable[[Array], Array] | None = None
    ) -> float:
        """Return the mean in metres, with the rates times `imu` and the `fixes` mapped."""
        recording, misfits = self._recording, []
        for window in self._windows:
            rates = recording.steps[window, layout.STEP_MEAN_GYRO : layout.STEP_MEAN_GYRO + 6]
            index = recording.epochs.fix[window][recording.has_fix[window]]
            position = recording.gnss.position[index]
            position = fixes(position) if fixes else position
            gnss = replace(recording.gnss, time=recording.gnss.time[index], position=position)
            part = preintegrate(
                [ImuChunk(recording.time[window], rates if imu is None else rates @ imu.T)], gnss
            )
            misfits.append(InertialWindow(part, _track(part)[0], self._settings, np.inf).misfit())
        return float(np.mean(misfits)) if misfits else 0.0
