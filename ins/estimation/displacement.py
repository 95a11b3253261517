"""The displacement: the fixes less the doubly integrated IMU and normal gravity.

Its second derivative is the gravity disturbance with the accelerometer's bias, and its roughness
is the GNSS error. The noise models are read off it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ins.aiding.rest import held_in_place
from ins.kalman.error_model import Course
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

FAST = 8.0
"""Misfit at shorter periods than this, in seconds, may be taken out of the fixes."""

_CANCELS = 0.5  # the scatter of means over half that period, over what white noise would leave
_PEAKS = 12.0  # times its typical size
_LEAST_WHITE = 0.001  # m; no carrier-phase solution is better
_SMOOTH = 0.05  # m; fixes that scatter less come from the carrier phase, whatever their sigmas
_GUST = 10  # seconds to either side over which the local scatter is taken
_CHANCE, _CERTAIN = 1.3, 2.2  # local over typical scatter: up to the first it may be chance


def real_scatter(local: Array) -> Array:
    """Return the local over the typical scatter, less what may be chance: 1 or more."""
    return np.asarray(1 + (local - 1) * np.clip((local - _CHANCE) / (_CERTAIN - _CHANCE), 0.0, 1.0))


@dataclass(frozen=True)
class Displacement:
    """Per epoch, north, east and down; or for a gravimeter, with one column in place of three.

    Attributes
    ----------
    path : (n, 3) the displacement of the smoothed antenna.
    misfit : (n, 3) the fixes less that antenna, NaN where there is none.
    known : (n,) where there is a good fix.
    relative_sd : (n, 3) each fix's sigma over the typical one.
    step_variance, push_variance : (n,) what is known to have disturbed the displacement and its
        rate in the step before the epoch, besides the IMU's white noise.
    """

    time: Array
    path: Array
    misfit: Array
    known: Array
    relative_sd: Array
    step_variance: Array
    push_variance: Array

    @cached_property
    def value(self) -> Array:
        """The displacement, NaN without a good fix."""
        return np.where(self.known[:, None], self.path + self.misfit, np.nan)

    @cached_property
    def bridged(self) -> Array:
        """The misfit, carried through gaps and outliers on straight lines."""
        return interpolate(self.time, self.time[self.known], self.misfit[self.known])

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
        """Return the sums of a quantity per step from each of `time` to the next, led by zero."""
        total = np.interp(time, self.time, np.cumsum(np.broadcast_to(per_step, self.time.shape)))
        return np.maximum(np.diff(total, prepend=total[0]), 0.0)

    def third_differences(self, width: float = 1.0) -> tuple[Array, Array]:
        """Return times and third differences of means over `width`, as one typical fix's noise."""
        time, value, sd = self.binned(width)
        even = time[3:] - time[:-3] < 3.5 * typical_interval(time)
        spread = np.sqrt(sd[:-3] ** 2 + 9 * sd[1:-2] ** 2 + 9 * sd[2:-1] ** 2 + sd[3:] ** 2)
        kept = even if even.any() else slice(None)
        return time[2:-1][kept], (np.diff(value, 3, axis=0) / spread)[kept]

    def scatter(self, width: float = 1.0) -> Array:
        """Return the typical fix's scatter from one mean over `width` to the next, shape (3,).

        Fixes faster than 1 Hz are seldom independent; this is the white noise of the same effect.
        """
        return np.maximum(robust_sd(self.third_differences(width)[1]), _LEAST_WHITE)

    def local_scatter(self) -> Array:
        """Return (n, 3) the scatter around each epoch over the typical one: 1 or more."""
        time, third = self.third_differences()
        local = 1.4826 * moving_mean(moving_median(np.abs(third), _GUST), _GUST) / self.scatter()
        return interpolate(self.time, time, real_scatter(local))

    def without_fast_misfit(self) -> "Displacement | None":
        """Take out the misfit at periods under `FAST`, or return None unless it is plainly there.

        It is where the IMU's data were filtered, or the airframe flexes between IMU and antenna.
        Such misfit cancels within seconds, so as white noise it would count for far too much.
        """
        dt = typical_interval(self.time)
        if typical_interval(self.time[self.known]) > 1.01:
            return None
        # Its peaks are no outliers: without them it would not cancel.
        usual = _PEAKS * robust_sd(self.misfit[self.known])
        known = self.known | (np.abs(self.misfit) < usual).all(axis=1)
        lags = np.arange(-round(2 * FAST / dt), round(2 * FAST / dt) + 1)
        weights = np.sinc(2 * lags * dt / FAST) * np.blackman(len(lags))
        padded = np.pad(replace(self, known=known).bridged, ((lags[-1],) * 2, (0, 0)), "symmetric")
        slow = np.column_stack([np.convolve(x, weights / weights.sum(), "valid") for x in padded.T])
        rest = replace(self, misfit=np.where(known[:, None], slow, self.misfit), known=known)
        left = rest.scatter(FAST / 2)[-1]
        return rest if _LEAST_WHITE < left < _CANCELS * self.scatter()[-1] else None

    def is_smooth(self) -> bool:
        """Tell whether nearly all fixes are good to centimetres."""
        return bool(np.quantile(np.abs(self.third_differences()[1]), 0.95) < _SMOOTH)


def displacement_of(
    recording: Recording,
    filtered: Filtered,
    smoothed: Array,
    course: Course,
    relative_sd: Array,
    at_rest: Array,
    ellipsoid: Ellipsoid,
) -> Displacement:
    """Return the displacement under the attitude and calibration of a pass's `smoothed` states."""
    time, steps, states = recording.time, recording.steps, smoothed.copy()
    # A bias that follows gravity would take it out of the displacement.
    bias = vectors(states, layout.ACCEL_BIAS)
    bias[:] = np.median(bias, axis=0)
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    mat_en, position = frames.local_frame(course.lat, course.lon), states[:, :3]
    gravity = free_acceleration(time, position, ellipsoid) - specific_force(steps, states, mat_eb)
    gravity = frames.rotate_back(mat_en, gravity)
    gravity[:, 2] -= course.tide
    path = double_sum(time, gravity - np.median(gravity, axis=0))

    antenna = position + frames.rotate(mat_eb, vectors(states, layout.LEVER_ARM))
    misfit = recording.of_fixes(recording.gnss.position) - antenna
    weight = filtered.innovations_of("position").weight
    known = recording.has_fix.copy()
    if np.count_nonzero(weight == 1) >= len(weight) / 2:
        known[recording.has_fix] = weight == 1
    path += frames.rotate_back(mat_en, held_in_place(position, at_rest & recording.unaided))
    restart = filtered.problem.restart
    return Displacement(
        time=time,
        path=path,
        misfit=frames.rotate_back(mat_en, misfit),
        known=known,
        relative_sd=relative_sd,
        step_variance=restart[:, 0],
        push_variance=restart[:, 1] + steps[:, layout.STEP_VELOCITY_VARIANCE],
    )
