"""Filter and smooth the raw gravity of one continuous part of a recording, with its variances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.error_budget import omission_variance, weighted_variance
from gravity.gravimeter.gap_filling import fill_gaps, resample_evenly
from gravity.gravimeter.vertical import (
    Bins,
    Segment,
    VerticalModel,
    bin_average,
    blend,
    fit_segments,
    height_steps,
)
from gravity.low_pass import LowPass
from ins.alignment.trajectory import distance_and_turn
from ins.estimation.displacement import CUTOFF_PERIOD
from ins.estimation.vertical_channel import TYPICAL_FIELD
from ins.store import Gravimeter
from models.series import interpolate, moving_mean, typical_interval
from models.types import Array

_MARGIN = 2.0  # filter lengths by which the part is extended at each end
_BIN_LENGTH = 100.0  # m along the track; no moving meter resolves shorter wavelengths
_BIN_WIDTHS = (CUTOFF_PERIOD, 20.0)  # s; the minimum and the maximum
_MIN_BINS = 6  # per filter length
_REACH = 20.0  # bins; the distance up to which a gap has an effect
_INITIAL_NOISE = (1e-4, 1e-5)  # of vertical velocity in m/s and of height in m, per root Hz


@dataclass(frozen=True)
class Reduced:
    """Gravity at the n epochs of a part, including the meter's bias.

    Attributes
    ----------
    binned : ndarray, shape (n,)
        Raw gravity averaged just enough to remove the swell, in m/s^2.
    filtered, smoothed : ndarray, shape (n,)
        The results of the low-pass filter and of the Kalman smoother, in m/s^2.
    filtered_variance, smoothed_variance : ndarray, shape (n,)
        Their variances due to noise, gaps and the omission error, in (m/s^2)^2.
    segments : list of Segment
        The fitted models.
    """

    binned: Array
    filtered: Array
    filtered_variance: Array
    smoothed: Array
    smoothed_variance: Array
    segments: list[Segment]


def _per_bin(running: Array) -> Array:
    """Return the increase of a cumulative variance in each bin."""
    return np.maximum(np.diff(running, prepend=0.0), 0.0)


def _filtered_variance(segment: Segment, speed: Array, low_pass: LowPass, interval: float) -> Array:
    """Return the omission error variance plus the filtered noise variance, for each bin."""
    frequency = np.geomspace(0.01, 100, 400) / low_pass.period
    gain, model = low_pass.response(frequency), segment.model
    omission = (
        omission_variance(model.field, gain, frequency, speed[segment.rows]) * segment.roughness**2
    )
    noise = weighted_variance(low_pass.weights(interval), interval, model.noise)
    return np.asarray(omission + noise * segment.noise_factor**2)


def reduce_part(
    time: Array,
    raw: Array,
    velocity: Array,
    impulse_variance: Array,
    meter: Gravimeter,
    low_pass: LowPass,
) -> Reduced | None:
    """Fill the gaps of one continuous part, fit its model, and filter and smooth it.

    Parameters
    ----------
    time, raw : ndarray, shape (n,)
        The epochs in s, and raw gravity in m/s^2 with NaN in gaps.
    velocity : ndarray, shape (n, 3)
        North, east and down in m/s.
    impulse_variance : ndarray, shape (n,)
        The variance of the velocity impulse due to known errors at each epoch, in (m/s)^2.
    meter : Gravimeter
        Supplies the expected noise, and the field model if the job gives one.
    low_pass : LowPass

    Returns
    -------
    Reduced or None
        None if `raw` has too few finite values.
    """
    has_heights = bool(np.abs(velocity[:, 2]).max() > 1e-5)
    even, raw = resample_evenly(time, raw)
    interval, period = typical_interval(even), low_pass.period
    speed = max(float(np.quantile(np.hypot(*velocity.T[:2]), 0.8)), 1.0)
    width = min(np.clip(_BIN_LENGTH / speed, *_BIN_WIDTHS), period / _MIN_BINS)
    size = max(round(width / interval), 1)
    width, margin = size * interval, size * int(_MARGIN * period / (size * interval) + 1)
    raw = np.pad(raw, margin, constant_values=np.nan)
    even = even[0] + interval * (np.arange(len(raw)) - margin)
    at, known = even[::size], moving_mean(np.isfinite(raw) * 1.0, size // 2)[::size] > 0.5
    if known.sum() < _MIN_BINS:
        return None

    reach = max(_REACH * width, 1.5 * period)
    model = VerticalModel(meter.noise, *_INITIAL_NOISE, meter.field or TYPICAL_FIELD, speed)
    gapless = fill_gaps(raw, interval, model, reach)
    horizontal = np.column_stack([moving_mean(one, size // 2) for one in velocity.T[:2]])
    distance, turn_angle = distance_and_turn(
        np.pad(interpolate(at, time, horizontal), [(0, 0), (0, 1)]), width, width
    )
    known_impulses = _per_bin(np.interp(at, time, np.cumsum(impulse_variance, dtype=float)))
    steps = np.zeros(len(raw))
    if has_heights:
        steps = height_steps(gapless.filled, np.isfinite(raw), interval, meter.noise)
    # The variance of a step is spread over its own bin and the two neighbours.
    steps, gaps = (
        np.convolve(_per_bin(np.cumsum(one, dtype=float)[::size]), np.ones(3), "same")
        for one in (steps, gapless.step_variance)
    )
    gap_impulses = _per_bin(np.cumsum(gapless.impulse_variance, dtype=float)[::size])
    bins = Bins(
        width=width,
        raw=bin_average(gapless.filled, interval, size),
        known=known,
        distance=distance,
        turn_angle=turn_angle,
        step_variance=steps + gaps,
        impulse_variance=gap_impulses + known_impulses,
    )
    segments = fit_segments(bins, meter.noise, meter.field)
    if len(segments) == 1:  # with several, no single fitted model is better than the initial one
        gapless = fill_gaps(raw, interval, replace(segments[0].typical, speed=speed), reach)

    def at_epochs(series: Array) -> Array:
        return np.interp(time, at, series)

    half = round(period / 2 / width)
    filtered_variance = blend(
        segments,
        len(at),
        lambda segment: moving_mean(
            _filtered_variance(segment, distance / width, low_pass, interval), half
        ),
    )
    smoothed = blend(segments, len(at), lambda segment: segment.smoothed.gravity)
    fitted = np.isfinite(smoothed)
    # Remove the height steps that the smoother estimated from the filtered result too.
    slope = np.diff(low_pass.weights(width), prepend=0.0, append=0.0) / width**2
    step = np.nan_to_num(blend(segments, len(at), lambda segment: segment.smoothed.step))
    step_response = np.convolve(step * (steps > gaps), slope)[len(slope) // 2 :][: len(at)]
    filtered = np.interp(time, even, low_pass.apply(even - even[0], gapless.filled))
    filtered -= CubicSpline(at, step_response)(time)
    gap_variance = np.interp(time, even, gapless.gap_variance)
    return Reduced(
        binned=at_epochs(bins.raw),
        filtered=filtered,
        filtered_variance=at_epochs(filtered_variance) + gap_variance,
        smoothed=CubicSpline(at[fitted], smoothed[fitted])(time),
        smoothed_variance=at_epochs(
            blend(segments, len(at), lambda segment: segment.smoothed.variance)
        ),
        segments=segments,
    )
