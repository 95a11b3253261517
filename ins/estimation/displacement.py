"""The displacement: the fixes minus the double integral of specific force and normal gravity.

Its second derivative is the gravity disturbance plus the accelerometer's bias, and its short-period
part is the GNSS error. The noise models are estimated from it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ins.aiding.rest import stationary_correction
from ins.kalman.error_model import ReferenceTrajectory
from ins.kalman.passes import Filtered
from ins.strapdown.forces import free_acceleration, specific_force
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.series import (
    double_sum,
    interpolate,
    moving_mean,
    moving_median,
    robust_sd,
    typical_interval,
)
from models.types import Array

CUTOFF_PERIOD = 8.0
"""Residuals at periods shorter than this, in seconds, may be removed from the fixes."""

_MAX_SCATTER_RATIO = 0.5  # the scatter of means over half that period, relative to white noise
_PEAK_LIMIT = 12.0  # robust standard deviations of the residual
_MIN_WHITE_SD = 0.001  # m; no carrier-phase solution is better
_CARRIER_PHASE_SCATTER = 0.05  # m; fixes with less scatter are carrier-phase solutions
_LOCAL_WINDOW = 10  # seconds to either side over which the local scatter is taken
_INSIGNIFICANT, _SIGNIFICANT = 1.3, 2.2  # ratios of the local to the typical scatter


def significant_scatter(local: Array) -> Array:
    """Shrink a ratio of local to typical scatter towards 1, unless it is significantly larger."""
    return np.asarray(
        1
        + (local - 1)
        * np.clip((local - _INSIGNIFICANT) / (_SIGNIFICANT - _INSIGNIFICANT), 0.0, 1.0)
    )


@dataclass(frozen=True)
class Displacement:
    """The displacement at n epochs north, east and down; a gravimeter's has a single column.

    Attributes
    ----------
    time : ndarray, shape (n,)
        GPS seconds.
    path : ndarray, shape (n, 3)
        The displacement of the smoothed antenna position, in m.
    residual : ndarray, shape (n, 3)
        The fixes minus that position in m, NaN where there is no fix.
    known : ndarray of bool, shape (n,)
        Where there is an accepted fix.
    relative_sd : ndarray, shape (n, 3)
        The ratio of each fix's standard deviation to the typical one.
    step_variance, impulse_variance : ndarray, shape (n,)
        The variances of known jumps in the displacement (m^2) and in its rate (m^2/s^2) during the
        step before each epoch.
    """

    time: Array
    path: Array
    residual: Array
    known: Array
    relative_sd: Array
    step_variance: Array
    impulse_variance: Array

    @cached_property
    def value(self) -> Array:
        """The displacement, NaN without a good fix."""
        return np.where(self.known[:, None], self.path + self.residual, np.nan)

    @cached_property
    def interpolated_residual(self) -> Array:
        """The residual, interpolated linearly across gaps and outliers."""
        return interpolate(self.time, self.time[self.known], self.residual[self.known])

    def binned(self, width: float) -> tuple[Array, Array, Array]:
        """Return time, mean and relative sigma of each whole group of fixes."""
        good = np.flatnonzero(self.known)
        interval = typical_interval(self.time[good])
        size = max(min(round(width / interval), len(good) // 5), 1)
        groups = good[: len(good) // size * size].reshape(-1, size)
        whole = np.ptp(self.time[groups], axis=1) < (size - 0.5) * interval
        groups = groups[whole] if whole.sum() >= 5 else groups
        sd = np.sqrt(np.mean(self.relative_sd[groups] ** 2, axis=1) / size)
        return self.time[groups].mean(axis=1), self.value[groups].mean(axis=1), sd

    def since_last(self, time: Array, per_step: Array | float) -> Array:
        """Sum a per-step quantity between consecutive values of `time`. The first sum is zero."""
        total = np.interp(time, self.time, np.cumsum(np.broadcast_to(per_step, self.time.shape)))
        return np.maximum(np.diff(total, prepend=total[0]), 0.0)

    def third_differences(self, width: float = 1.0) -> tuple[Array, Array]:
        """Return times and third differences of means over `width`, scaled to one typical fix."""
        time, value, sd = self.binned(width)
        even = time[3:] - time[:-3] < 3.5 * typical_interval(time)
        sd_of_difference = np.sqrt(
            sd[:-3] ** 2 + 9 * sd[1:-2] ** 2 + 9 * sd[2:-1] ** 2 + sd[3:] ** 2
        )
        kept = even if even.any() else slice(None)
        return time[2:-1][kept], (np.diff(value, 3, axis=0) / sd_of_difference)[kept]

    def scatter(self, width: float = 1.0) -> Array:
        """Return the (3,) white noise in m of a typical fix, from means over `width` seconds.

        Fixes faster than 1 Hz are seldom independent, so this is the equivalent white noise.
        """
        return np.maximum(robust_sd(self.third_differences(width)[1]), _MIN_WHITE_SD)

    def local_scatter(self) -> Array:
        """Return the (n, 3) ratio of the local to the typical scatter, which is at least 1."""
        time, third = self.third_differences()
        local = (
            1.4826
            * moving_mean(moving_median(np.abs(third), _LOCAL_WINDOW), _LOCAL_WINDOW)
            / self.scatter()
        )
        return interpolate(self.time, time, significant_scatter(local))

    def low_pass_filtered(self) -> "Displacement | None":
        """Remove the residual at periods under `CUTOFF_PERIOD`; return None if it is insignificant.

        Such a residual arises if the IMU's data were filtered, or if the airframe flexes between
        IMU and antenna. It averages out within seconds, so a white-noise model would overstate it.
        """
        dt = typical_interval(self.time)
        if typical_interval(self.time[self.known]) > 1.01:
            return None
        # The peaks of this residual are not outliers: it would not average out without them.
        limit = _PEAK_LIMIT * robust_sd(self.residual[self.known])
        known = self.known | (np.abs(self.residual) < limit).all(axis=1)
        lags = np.arange(-round(2 * CUTOFF_PERIOD / dt), round(2 * CUTOFF_PERIOD / dt) + 1)
        weights = np.sinc(2 * lags * dt / CUTOFF_PERIOD) * np.blackman(len(lags))
        padded = np.pad(
            replace(self, known=known).interpolated_residual, ((lags[-1],) * 2, (0, 0)), "symmetric"
        )
        slow = np.column_stack([np.convolve(x, weights / weights.sum(), "valid") for x in padded.T])
        filtered = replace(
            self, residual=np.where(known[:, None], slow, self.residual), known=known
        )
        remaining = filtered.scatter(CUTOFF_PERIOD / 2)[-1]
        return (
            filtered
            if _MIN_WHITE_SD < remaining < _MAX_SCATTER_RATIO * self.scatter()[-1]
            else None
        )

    def is_smooth(self) -> bool:
        """Tell whether nearly all fixes are good to centimetres."""
        return bool(np.quantile(np.abs(self.third_differences()[1]), 0.95) < _CARRIER_PHASE_SCATTER)


def displacement_of(
    recording: Recording,
    filtered: Filtered,
    smoothed: Array,
    trajectory: ReferenceTrajectory,
    relative_sd: Array,
    at_rest: Array,
    ellipsoid: Ellipsoid,
) -> Displacement:
    """Return the displacement under the attitude and calibration of a pass's `smoothed` states."""
    time, steps, states = recording.time, recording.steps, smoothed.copy()
    # A bias estimate that follows gravity would remove the signal from the displacement.
    bias = vectors(states, layout.ACCEL_BIAS)
    bias[:] = np.median(bias, axis=0)
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    mat_en, position = frames.local_frame(trajectory.lat, trajectory.lon), states[:, :3]
    gravity = free_acceleration(time, position, ellipsoid) - specific_force(steps, states, mat_eb)
    gravity = frames.rotate_back(mat_en, gravity)
    gravity[:, 2] -= trajectory.tide
    path = double_sum(time, gravity - np.median(gravity, axis=0))

    antenna = position + frames.rotate(mat_eb, vectors(states, layout.LEVER_ARM))
    residual = recording.of_fixes(recording.gnss.position) - antenna
    weight = filtered.innovations_of("position").weight
    known = recording.has_fix.copy()
    if np.count_nonzero(weight == 1) >= len(weight) / 2:
        known[recording.has_fix] = weight == 1
    path += frames.rotate_back(mat_en, stationary_correction(position, at_rest & recording.unaided))
    restart = filtered.problem.restart
    return Displacement(
        time=time,
        path=path,
        residual=frames.rotate_back(mat_en, residual),
        known=known,
        relative_sd=relative_sd,
        step_variance=restart[:, 0],
        impulse_variance=restart[:, 1] + steps[:, layout.STEP_VELOCITY_VARIANCE],
    )
