"""Detect isolated faults in the displacement: GNSS position steps and accelerometer impulses."""

import numpy as np

from ins.estimation.channel_kernel import smooth_disturbances
from ins.estimation.displacement import Displacement
from models.series import moving_mean, robust_sd, runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import HOUR, MGAL

_MIN_IMPULSE = 1e-3  # m/s; less leaves under 2 mGal after a survey's filter
_IMPULSE_SIGMAS = 6.0
_STEP_SIGMAS = 4.5  # noise alone exceeds this about once in ten hours
_WALK = 0.3  # per root second, relative to the white noise; it sets the detection window
_JERK = 1 * MGAL  # per root second: an upper bound on the random walk of gravity and tilt
_NEAR = 10  # fixes to either side of a step that it disturbs


def find_glitches(displacement: Displacement) -> Array:
    """Return the (n,) variance in m^2/s^2 of vertical velocity impulses that only the IMU sensed.

    An impulse has the same area in an 8 s window as in a 20 s window. In the longer window, the
    area of a position step is smaller and that of a gravity anomaly is larger.
    """
    time, known = displacement.time, np.isfinite(displacement.value[:, 2])
    interval, variance = typical_interval(time), np.zeros(len(time))
    if time[-1] - time[0] < 300 or typical_interval(time[known]) > 2:
        return variance
    raw = second_difference(time, np.interp(time, time[known], displacement.value[known, 2]))

    def area(width: float) -> Array:
        half = round(width / 2 / interval)
        smooth = moving_mean(moving_mean(moving_mean(raw, half), half), half)
        background = (np.interp(time + side * 2 * width, time, smooth) for side in (-1, 1))
        return np.asarray((smooth - sum(background) / 2) * (2 * half + 1) * interval * 4 / 3)

    short, long = area(8.0), area(20.0)
    poor = ~known | (displacement.relative_sd[:, 2] > 3)
    poor = moving_mean(poor.astype(float), round(20 / interval)) > np.mean(poor) + 0.1
    size = np.where(poor | (time < time[0] + 60) | (time > time[-1] - 60), 0.0, np.abs(short))
    limit, half_width = (
        max(_IMPULSE_SIGMAS * float(robust_sd(short)), _MIN_IMPULSE),
        round(3 / interval),
    )
    while size[peak := int(np.argmax(size))] > limit:
        if 0.6 < long[peak] / short[peak] < 1.6:
            variance[peak - half_width : peak + half_width + 1] = short[peak] ** 2 / half_width
        size[max(peak - 10 * half_width, 0) : peak + 10 * half_width] = 0.0
    return variance


def _step_estimates(
    displacement: Displacement, white: Array, vrw: float, bias_walk: float
) -> tuple[Array, ...]:
    """Return m times, and the (m, 3) estimate of a step before each with its standard deviation."""
    time, value, relative_sd = displacement.binned(1.0)
    dt, count = np.diff(time, prepend=time[0] - 1), len(time)
    mat_f = np.tile(np.eye(3), (count, 1, 1))
    mat_f[:, 0, 1], mat_f[:, 1, 2], mat_f[:, 0, 2] = dt, dt, dt**2 / 2
    mat_g, out = np.zeros((count, 3, 3)), np.zeros((len(white), 2, count, 3))
    mat_g[:, 1, 1] = np.sqrt(
        displacement.since_last(time, displacement.impulse_variance) + vrw**2 * dt
    )
    mat_g[:, 1, 0] = mat_g[:, 1, 1] * dt / 2
    # Across an outage, the walk of the acceleration is what moves the position most.
    mat_g[:, 2] = (
        max(_JERK, bias_walk) * np.sqrt(dt) * [dt**2 / np.sqrt(20), dt / np.sqrt(3), dt**0]
    ).T
    known = displacement.since_last(time, displacement.step_variance)
    walks = np.zeros((len(white), count))
    for axis, sd in enumerate((white * relative_sd).T.copy()):
        walks[axis] = mat_g[:, 0, 0] = np.sqrt((_WALK * sd) ** 2 * dt + known)
        series, start = value[:, axis] - value[0, axis], np.diag([1.0, 1.0, 1e-3])
        smooth_disturbances(mat_f, mat_g, series, sd, start, out[axis])
    noise, information = out[:, 0, :, 0], np.maximum(out[:, 1, :, 0], 1e-12)
    size, sd = (walks * noise / information).T, (walks / np.sqrt(information)).T
    size[(known > 0) | (time == time[0])] = 0.0
    return time, size, sd * np.maximum(robust_sd(size / sd), 0.5)


def find_steps(
    displacement: Displacement,
    white: Array,
    vrw: float,
    threshold: float = _STEP_SIGMAS,
    bias_walk: float = 0.0,
) -> Array:
    """Return the (n,) variance in m^2 of persistent position steps that are not yet modelled.

    The disturbance smoother estimates a hypothetical step at each second. Where that exceeds
    `threshold` standard deviations, its variance is distributed over the neighbouring seconds in
    proportion to their likelihood.
    """
    time, size, sd = _step_estimates(displacement, white, vrw, bias_walk)
    variance, square = np.zeros(len(displacement.time)), np.sum((size / sd) ** 2, axis=1)
    sigmas, hours = np.abs(size / sd).max(axis=1), (time[-1] - time[0]) / HOUR
    detected = len(runs(widen(sigmas > threshold, _NEAR))) + len(
        runs(displacement.step_variance > 0)
    )
    # Where steps are frequent, their prior probability is higher, so the threshold is lowered.
    peaks = np.flatnonzero(
        sigmas**2 > threshold**2 - 2 * np.log(max(detected / max(hours, 0.25), 1))
    )
    # A step lies between the middles of two groups of fixes.
    edges = np.searchsorted(displacement.time, time + 1e-6)
    for peak in peaks[np.argsort(-square[peaks])]:
        near = np.arange(max(peak - _NEAR, 1), min(peak + _NEAR + 1, len(time)))
        if square[peak] == square[near].max():
            likelihood = np.exp((square[near] - square[peak]) / 2)
            for k in near[likelihood > 0.02]:
                probability = likelihood[k - near[0]] / likelihood.sum() / (edges[k] - edges[k - 1])
                variance[edges[k - 1] : edges[k]] = probability * np.sum(size[peak] ** 2)
    return variance
