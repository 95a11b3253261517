"""Find single events in the displacement: steps of the fixes, and kicks that the IMU alone got."""

import numpy as np

from ins.estimation.channel_kernel import smooth_noises
from ins.estimation.displacement import Displacement
from models.series import moving_mean, robust_sd, runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import HOUR, MGAL

_LEAST_KICK = 1e-3  # m/s; less leaves under 2 mGal after a survey's filter
_KICK_SIGMAS = 6.0
_STEP_SIGMAS = 4.5  # noise alone exceeds this about once in ten hours
_WALK = 0.3  # per root second, over the white noise: it sets the few seconds that show a step
_JERK = 1 * MGAL  # per root second: a generous walk of gravity and tilt
_NEAR = 10  # fixes to either side of a step that it disturbs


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
    poor = ~known | (displacement.relative_sd[:, 2] > 3)
    poor = moving_mean(poor.astype(float), round(20 / interval)) > np.mean(poor) + 0.1
    size = np.where(poor | (time < time[0] + 60) | (time > time[-1] - 60), 0.0, np.abs(short))
    limit, reach = max(_KICK_SIGMAS * float(robust_sd(short)), _LEAST_KICK), round(3 / interval)
    while size[peak := int(np.argmax(size))] > limit:
        if 0.6 < long[peak] / short[peak] < 1.6:
            variance[peak - reach : peak + reach + 1] = short[peak] ** 2 / reach
        size[max(peak - 10 * reach, 0) : peak + 10 * reach] = 0.0
    return variance


def _step_estimates(displacement: Displacement, white: Array, vrw: float) -> tuple[Array, ...]:
    """Return times, and (m, 3) the size that a step just before each would have, and its sigma."""
    time, value, relative_sd = displacement.binned(1.0)
    dt, count = np.diff(time, prepend=time[0] - 1), len(time)
    mat_f = np.tile(np.eye(3), (count, 1, 1))
    mat_f[:, 0, 1], mat_f[:, 1, 2], mat_f[:, 0, 2] = dt, dt, dt**2 / 2
    mat_g, out = np.zeros((count, 3, 3)), np.zeros((len(white), 2, count, 3))
    mat_g[:, 1, 1] = np.sqrt(
        displacement.since_last(time, displacement.push_variance) + vrw**2 * dt
    )
    mat_g[:, 1, 0], mat_g[:, 2, 2] = mat_g[:, 1, 1] * dt / 2, _JERK * np.sqrt(dt)
    known = displacement.since_last(time, displacement.step_variance)
    walks = np.zeros((len(white), count))
    for axis, sd in enumerate((white * relative_sd).T.copy()):
        walks[axis] = mat_g[:, 0, 0] = np.sqrt((_WALK * sd) ** 2 * dt + known)
        series, start = value[:, axis] - value[0, axis], np.diag([1.0, 1.0, 1e-3])
        smooth_noises(mat_f, mat_g, series, sd, start, out[axis])
    noise, information = out[:, 0, :, 0], np.maximum(out[:, 1, :, 0], 1e-12)
    size, sd = (walks * noise / information).T, (walks / np.sqrt(information)).T
    size[(known > 0) | (time == time[0])] = 0.0
    return time, size, sd * np.maximum(robust_sd(size / sd), 0.5)


def find_steps(
    displacement: Displacement, white: Array, vrw: float, least: float = _STEP_SIGMAS
) -> Array:
    """Return the variance, by epoch, of lasting steps in the fixes that are not yet known.

    The disturbance smoother gives the size of a step at each second, if there were one. Where that
    stands out by `least` sigmas, the variance is shared among the seconds by their likelihood.
    """
    time, size, sd = _step_estimates(displacement, white, vrw)
    variance, square = np.zeros(len(displacement.time)), np.sum((size / sd) ** 2, axis=1)
    sigmas, hours = np.abs(size / sd).max(axis=1), (time[-1] - time[0]) / HOUR
    plain = len(runs(widen(sigmas > least, _NEAR))) + len(runs(displacement.step_variance > 0))
    # Where steps are common, a doubtful one is that much likelier to be real.
    peaks = np.flatnonzero(sigmas**2 > least**2 - 2 * np.log(max(plain / max(hours, 0.25), 1)))
    # A step lies between the middles of two groups of fixes.
    edges = np.searchsorted(displacement.time, time + 1e-6)
    for peak in peaks[np.argsort(-square[peaks])]:
        near = np.arange(max(peak - _NEAR, 1), min(peak + _NEAR + 1, len(time)))
        if square[peak] == square[near].max():
            likelihood = np.exp((square[near] - square[peak]) / 2)
            for k in near[likelihood > 0.02]:
                share = likelihood[k - near[0]] / likelihood.sum() / (edges[k] - edges[k - 1])
                variance[edges[k - 1] : edges[k]] = share * np.sum(size[peak] ** 2)
    return variance
