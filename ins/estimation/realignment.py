"""Align again after each long gap of the IMU.

Interpolated rates can leave the attitude tens of degrees wrong, where the filter is no longer
linear. So the segments between such gaps are aligned separately, and each gap gets increments that
lead from one segment's last state to the next one's first. Their noise makes the gap a step in
velocity and attitude, across which the filter carries only its biases, calibration and gravity.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ins.alignment.coarse import NO_HEADING
from ins.estimation.noise_search import first_pass
from ins.fast_gnss.long_steps import with_long_steps, with_short_steps
from ins.inputs import Settings
from ins.strapdown.preintegration import FEWEST_FIXES, Gap, Recording, complete_steps, vectors
from ins.strapdown.preintegration_kernel import integrate
from models import frames
from models.earth import EARTH_RATE, Ellipsoid
from models.errors import InputError
from models.generated import layout
from models.series import runs, typical_interval
from models.types import Array
from models.units import DEGREE, STANDARD_GRAVITY

_LINEAR = 1 * DEGREE  # up to this attitude error, a gap is left to the filter
_MANOEUVRE = 0.3 * STANDARD_GRAVITY  # the standard deviation of the acceleration within a gap
_SHORTEST_SEGMENT = 30.0  # s


class _Aligned(NamedTuple):
    """The first and the last state of a segment, and a loose variance of their attitude."""

    first: Array
    last: Array
    attitude_variance: float


def _aligned(segment: Recording, settings: Settings) -> _Aligned | None:
    """Align and smooth a segment, or return None if it cannot be aligned."""
    if np.ptp(segment.time) < _SHORTEST_SEGMENT or segment.has_fix.sum() < FEWEST_FIXES:
        return None
    try:
        first = first_pass(with_long_steps(segment, settings.imu_noise), settings)
    except InputError:
        return None
    if first.alignment == NO_HEADING:
        return None
    variance = np.linalg.eigvalsh(first.start_covariance[6:, 6:])[-1]
    return _Aligned(first.smoothed[0], first.smoothed[-1], float(variance))


def _connecting_steps(time: Array, start: Array, end: Array, ellipsoid: Ellipsoid) -> Array:
    """Return the steps between these epochs for a cubic path and a uniform rotation."""
    from scipy.interpolate import CubicHermiteSpline

    elapsed, states = time - time[0], np.array([start, end])
    middle, duration = (elapsed[1:] + elapsed[:-1]) / 2, elapsed[-1]
    first, last = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    rate = (
        frames.to_rotation_vector(first.T @ frames.about_z(EARTH_RATE * duration) @ last) / duration
    )
    mat_eb = frames.about_z(-EARTH_RATE * middle) @ first
    mat_eb = mat_eb @ frames.from_rotation_vector(np.outer(middle, rate))
    path = CubicHermiteSpline([0, duration], states[:, :3], vectors(states, layout.VELOCITY))
    force = path(middle, 2) + 2 * np.cross(frames.EARTH_RATE_E, path(middle, 1))
    force = frames.rotate_back(mat_eb, force - ellipsoid.normal_gravity(path(middle)))
    biases = start[layout.GYRO_BIAS : layout.ACCEL_BIAS + 3]
    rates = np.hstack([np.broadcast_to(rate, force.shape), force]) + biases

    # Two samples for each step, since the slope of a rate needs more than one.
    edges = np.interp(np.arange(2 * len(middle) + 1) / 2, np.arange(len(time)), elapsed)
    steps, samples = np.zeros((len(middle), layout.STEP_SIZE)), np.repeat(rates, 2, axis=0)
    integrate(edges, samples.T.copy(), elapsed[:-1], elapsed[1:], steps, np.zeros((0, 9)))
    steps[:, layout.STEP_VELOCITY_VARIANCE] = _MANOEUVRE**2 * np.diff(elapsed)
    return steps


def _attitude_walk(recording: Recording, duration: float) -> float:
    """Return the random walk in rad per root s that covers the vehicle's rotation in such a gap.

    It bounds 99 % of the recorded deviations from a uniform rotation, over any shorter span.
    """
    measured = recording.steps[recording.steps[:, layout.STEP_ANGLE_VARIANCE] < _LINEAR**2 / 1e3]
    angle, dt = (
        np.cumsum(vectors(measured, layout.STEP_ROTATION), axis=0),
        typical_interval(recording.time),
    )
    walks = []
    for lag in np.unique(
        np.geomspace(1, max(min(duration / dt, len(angle) - 1) / 2, 1), 6).astype(int)
    ):
        deviation = (angle[2 * lag :] + angle[: -2 * lag]) / 2 - angle[lag:-lag]
        sd = np.quantile(np.abs(deviation).max(axis=1), 0.99) / 2.576
        walks.append(sd / np.sqrt(lag * dt / 2))
    return float(max(walks))


def realigned(recording: Recording, settings: Settings) -> Recording:
    """Bridge the gaps of the IMU whose attitude error is too large for the filter.

    Parameters
    ----------
    recording : Recording
        With the variances of its filled samples.
    settings : Settings

    Returns
    -------
    Recording
        With new increments in those gaps, which its `gaps` list. A gap stays as it is if the data
        on either side of it cannot be aligned.
    """
    short = with_short_steps(recording) if recording.every_epoch else recording
    time, variance = short.time, short.steps[:, layout.STEP_ANGLE_VARIANCE]
    fixes, edges = np.flatnonzero(short.has_fix), [0]
    for low, high in runs(variance > 0):
        # Filled samples also enter the rates at the ends of the neighbouring steps. An alignment
        # starts at a fix.
        if variance[low:high].sum() > _LINEAR**2 and low > 1 and high <= fixes[-1]:
            resume = int(fixes[np.searchsorted(fixes, high)])
            if len(edges) > 1 and time[low - 2] - time[edges[-1]] < _SHORTEST_SEGMENT:
                edges[-1] = resume
            else:
                edges += [low - 2, resume]
    if len(edges) == 1:
        return recording

    bounds = np.reshape([*edges, len(time) - 1], (-1, 2))
    later = replace(settings, attitude=None)
    ends = [_aligned(short[a : b + 1], later if a else settings) for a, b in bounds]
    steps, gaps = short.steps.copy(), []
    for ((_, low), (high, _)), (before, after) in zip(
        pairwise(bounds), pairwise(ends), strict=True
    ):
        if before and after:
            span = time[low : high + 1]
            steps[low + 1 : high + 1] = _connecting_steps(
                span, before.last, after.first, settings.ellipsoid
            )
            steps[high, layout.STEP_ANGLE_VARIANCE] = (
                before.attitude_variance + after.attitude_variance
            )
            # A turn in the gap may have come at any time, so halfway its angle is one sigma.
            turn = np.linalg.norm(vectors(steps[low + 1 : high + 1], layout.STEP_ROTATION).sum(0))
            walk = max(_attitude_walk(short, np.ptp(span)), 2 * turn / np.sqrt(np.ptp(span)))
            gaps.append(Gap(float(span[0]), float(span[-1]), float(walk)))
    complete_steps(steps)
    short = replace(short, steps=steps, gaps=tuple(gaps))
    if not recording.every_epoch:
        return short
    return replace(with_long_steps(short, settings.imu_noise), temperature=recording.temperature)
