"""Estimate the GNSS error and the gravity field's statistics from a rough first pass.

Both are read off the *displacement*: the fixes less the doubly integrated IMU and normal gravity.
Its second derivative is the gravity disturbance, and its roughness is the GNSS error.
"""

from dataclasses import dataclass

import numpy as np

from ins.vertical_kernel import vertical_cost
from models.earth import EARTH_RATE
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.series import moving_mean, robust_sd, second_difference, typical_interval
from models.types import Array
from models.units import MGAL

TYPICAL_FIELD = FieldModel(sd=20 * MGAL, correlation_length=15e3)

_LEAST_WHITE = 0.001  # m; no carrier-phase solution is better
_CORRELATION_TIME = 1000.0  # unless the stated sigmas imply a longer one
_LEAST_KICK = 1e-3  # m/s
_BIN = 5.0  # s; gravity is not resolved at periods this short


@dataclass(frozen=True)
class Displacement:
    """Per epoch, north, east and down; NaN without a good fix.

    `relative_sd` is each fix's stated sigma over the typical one. `distance`, `bend` and the
    variances belong to the step before the epoch; the last two are what is known to have
    disturbed the displacement and its rate besides the IMU's white noise.
    """

    time: Array
    value: Array
    relative_sd: Array
    distance: Array
    bend: Array
    step_variance: Array
    push_variance: Array

    def binned(self, width: float) -> tuple[Array, Array, Array, int]:
        """Return time, mean and relative sigma of each whole group of fixes, and the group size."""
        good = np.flatnonzero(np.isfinite(self.value[:, 0]))
        interval = typical_interval(self.time[good])
        size = max(min(round(width / interval), len(good) // 5), 1)
        groups = good[: len(good) // size * size].reshape(-1, size)
        whole = np.ptp(self.time[groups], axis=1) < (size - 0.5) * interval
        groups = groups[whole] if whole.sum() >= 5 else groups
        sd = np.sqrt(np.mean(self.relative_sd[groups] ** 2, axis=1) / size)
        return self.time[groups].mean(axis=1), self.value[groups].mean(axis=1), sd, size


def _third_differences(displacement: Displacement) -> tuple[Array, Array]:
    """Return times and third differences of one-second means, scaled to one typical fix's noise."""
    time, value, sd, _ = displacement.binned(1.0)
    even = time[3:] - time[:-3] < 3.5 * typical_interval(time)
    spread = np.sqrt(sd[:-3] ** 2 + 9 * sd[1:-2] ** 2 + 9 * sd[2:-1] ** 2 + sd[3:] ** 2)
    kept = even if even.any() else slice(None)
    return time[2:-1][kept], (np.diff(value, 3, axis=0) / spread)[kept]


def white_noise(displacement: Displacement) -> Array:
    """Return the typical fix's white noise.

    Fixes faster than 1 Hz are seldom independent; this is the white noise of the same effect.
    """
    return np.maximum(robust_sd(_third_differences(displacement)[1]), _LEAST_WHITE)


def is_smooth(displacement: Displacement) -> bool:
    """Tell whether nearly all fixes are good to centimetres, whatever their sigmas say."""
    return bool(np.quantile(np.abs(_third_differences(displacement)[1]), 0.95) < 0.05)


def find_glitches(displacement: Displacement) -> Array:
    """Return the variance, per step, of kicks that the IMU's vertical velocity got, but not GNSS's.

    A kick has the same area whether it is seen over 8 s or over 20 s. A step in the fixes fades on
    the longer view, and a feature of the field grows.
    """
    time, known = displacement.time, np.isfinite(displacement.value[:, 2])
    interval, variance = typical_interval(time), np.zeros(len(time))
    if time[-1] - time[0] < 300 or typical_interval(time[known]) > 2:
        return variance
    raw = second_difference(time, np.interp(time, time[known], displacement.value[known, 2]))

    def area(width: float) -> Array:
        half = round(width / 2 / interval)
        smooth = moving_mean(moving_mean(moving_mean(raw, half), half), half)
        aside = (np.interp(time + side * 2 * width, time, smooth) for side in (-1, 1))
        return np.asarray((smooth - sum(aside) / 2) * (2 * half + 1) * interval * 4 / 3)

    short, long = area(8.0), area(20.0)
    doubtful = ~known | (displacement.relative_sd[:, 2] > 3)
    doubtful = moving_mean(doubtful.astype(float), round(20 / interval)) > np.mean(doubtful) + 0.1
    size = np.where(doubtful | (time < time[0] + 60) | (time > time[-1] - 60), 0.0, np.abs(short))
    limit, reach = max(6 * float(robust_sd(short)), _LEAST_KICK), round(3 / interval)
    while size[peak := int(np.argmax(size))] > limit:
        if 0.6 < long[peak] / short[peak] < 1.6:
            variance[peak - reach : peak + reach + 1] = short[peak] ** 2 / reach
        size[max(peak - 10 * reach, 0) : peak + 10 * reach] = 0.0
    return variance


def _steps(displacement: Displacement, white: float) -> Array:
    """Return the variance of steps in the fixes, spread over the epochs that share a bin with one.

    Steps too small for the rough pass to notice would pass for a rough field.
    """
    time, third = _third_differences(displacement)
    large = np.abs(third[:, 2]) > 4.5 * white
    variance = displacement.step_variance.copy()
    variance[np.searchsorted(displacement.time, time[large] - 1e-6)] += 20 * third[large, 2] ** 2
    half = round(_BIN / typical_interval(displacement.time))
    return np.maximum(moving_mean(variance, half) * 3, 0.0)


def fit_vertical(
    displacement: Displacement, white: float, imu: ImuNoise, field: FieldModel | None
) -> tuple[FieldModel, float]:
    """Return the likeliest field, unless one is given, and GNSS height walk in m/sqrt(s).

    Weak priors hold what the data do not determine, such as the field of a parked vehicle.
    """
    from scipy.optimize import minimize

    time, value, relative_sd, _ = displacement.binned(_BIN)

    def since_last(per_step: Array) -> Array:
        total = np.interp(time, displacement.time, np.cumsum(per_step))
        return np.diff(total, prepend=total[0])

    steps = _steps(displacement, white)
    duration = np.diff(time, prepend=time[0])
    series = np.column_stack(
        [
            duration,
            since_last(displacement.distance),
            value[:, 2],
            (white * relative_sd[:, 2]) ** 2,
            since_last(steps),
            since_last(displacement.push_variance + (2 * EARTH_RATE) ** 2 * steps)
            + imu.accel_vrw**2 * duration,
            since_last(displacement.bend),
        ]
    )
    prior = field or TYPICAL_FIELD

    def models(logs: Array) -> tuple[FieldModel, float]:
        # The data fix sd^2 / length^5 far better than either, so that is one of the unknowns.
        walk, size, roughness = np.exp(np.pad(logs, (0, 3 - len(logs)))).tolist()
        length = prior.correlation_length * (size / roughness) ** 0.4
        return FieldModel(sd=prior.sd * size, correlation_length=length), 0.1 * white * walk

    def cost(logs: Array) -> float:
        trial, walk = models(logs)
        penalty = np.sum((logs / np.array([2.0, 1.0, 4.0])[: len(logs)]) ** 2) / 2
        return vertical_cost(series, trial.sd, trial.decay, walk, imu.accel_bias_walk) + penalty

    bounds = [(-4.0, 4.0), (-3.0, 3.0), (-9.0, 9.0)][: 1 if field else 3]
    options = {"eps": 1e-3, "ftol": 0.02 / max(abs(cost(np.zeros(1))), 1.0)}
    return models(minimize(cost, np.zeros(len(bounds)), bounds=bounds, options=options).x)


def split_gnss_error(white: Array, walk: float, stated: Array | None) -> GnssNoise:
    """Return the GNSS model that has this white noise and height walk.

    The correlated part is at least as large as the stated sigmas say, and then that much slower.
    """
    walks = walk * white / white[2]
    correlated = walks * np.sqrt(_CORRELATION_TIME / 2)
    if stated is not None:
        unexplained = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        correlated = correlated * max(unexplained[2] / correlated[2], 1.0)
    return GnssNoise(
        white=tuple(white.tolist()),
        correlated=tuple(correlated.tolist()),
        correlation_time=float(2 * (correlated[2] / walk) ** 2),
    )
