"""From raw gravity to filtered and smoothed gravity with their variances, for one part of a run."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.error_budget import omission_variance, weighted_variance
from gravity.gravimeter.bridging import at_even_epochs, bridge
from gravity.gravimeter.vertical import (
    Bins,
    Piece,
    VerticalModel,
    blended,
    fit_pieces,
    height_steps,
    in_bins,
)
from gravity.low_pass import LowPass
from ins.alignment.course import way_made_good
from ins.estimation.displacement import FAST
from ins.estimation.vertical_channel import TYPICAL_FIELD
from ins.store import Gravimeter
from models.series import interpolate, moving_mean, typical_interval
from models.types import Array

_MARGIN = 2.0  # filter periods by which the part is continued
_BIN_LENGTH = 100.0  # m of travel; no moving meter resolves less
_BIN_WIDTHS = (FAST, 20.0)  # s, the least and the most
_FEWEST_BINS = 6  # in a filter period
_REACH = 20.0  # bins within which a gap matters
_FIRST_NOISE = (1e-4, 1e-5)  # of climb and height per root Hz, until they are fitted


@dataclass(frozen=True)
class Reduced:
    """Gravity at a part's epochs in m/s^2, with the meter's bias still in it.

    `binned` is only free of swell. The variances hold noise, gaps and what is lost of the field.
    """

    binned: Array
    filtered: Array
    filtered_variance: Array
    smoothed: Array
    smoothed_variance: Array
    pieces: list[Piece]


def _sums(running: Array) -> Array:
    """Return what a running sum of variances gains in each bin."""
    return np.maximum(np.diff(running, prepend=0.0), 0.0)


def _filtered_variance(piece: Piece, speed: Array, low_pass: LowPass, interval: float) -> Array:
    frequency = np.geomspace(0.01, 100, 400) / low_pass.period
    gain, model = low_pass.response(frequency), piece.model
    lost = omission_variance(model.field, gain, frequency, speed[piece.rows]) * piece.roughness**2
    noise = weighted_variance(low_pass.weights(interval), interval, model.noise)
    return np.asarray(lost + noise * piece.scatter**2)


def reduce_part(
    time: Array, raw: Array, velocity: Array, pushes: Array, meter: Gravimeter, low_pass: LowPass
) -> Reduced | None:
    """Bridge, fit, filter and smooth the raw gravity between two breaks.

    Parameters
    ----------
    time, raw : ndarray, shape (n,)
        The epochs in s, and raw gravity in m/s^2 with NaN in gaps.
    velocity : ndarray, shape (n, 3)
        North, east and down in m/s.
    pushes : ndarray, shape (n,)
        The variance in m^2/s^2 of the impulse that known errors may give in each step.
    meter : Gravimeter
        Its expected noise, and the field if the job gives it.
    low_pass : LowPass

    Returns
    -------
    Reduced or None
        None if too little of `raw` is known.
    """
    has_heights = bool(np.abs(velocity[:, 2]).max() > 1e-5)
    even, raw = at_even_epochs(time, raw)
    interval, period = typical_interval(even), low_pass.period
    speed = max(float(np.quantile(np.hypot(*velocity.T[:2]), 0.8)), 1.0)
    width = min(np.clip(_BIN_LENGTH / speed, *_BIN_WIDTHS), period / _FEWEST_BINS)
    size = max(round(width / interval), 1)
    width, margin = size * interval, size * int(_MARGIN * period / (size * interval) + 1)
    raw = np.pad(raw, margin, constant_values=np.nan)
    even = even[0] + interval * (np.arange(len(raw)) - margin)
    at, known = even[::size], moving_mean(np.isfinite(raw) * 1.0, size // 2)[::size] > 0.5
    if known.sum() < _FEWEST_BINS:
        return None

    reach = max(_REACH * width, 1.5 * period)
    model = VerticalModel(meter.noise, *_FIRST_NOISE, meter.field or TYPICAL_FIELD, speed)
    bridged = bridge(raw, interval, model, reach)
    level = np.column_stack([moving_mean(one, size // 2) for one in velocity.T[:2]])
    distance, bend = way_made_good(
        np.pad(interpolate(at, time, level), [(0, 0), (0, 1)]), width, width
    )
    known_pushes = _sums(np.interp(at, time, np.cumsum(pushes, dtype=float)))
    steps = np.zeros(len(raw))
    if has_heights:
        steps = height_steps(bridged.filled, np.isfinite(raw), interval, meter.noise)
    # A step is spread over the bins beside its own.
    steps, gaps = (
        np.convolve(_sums(np.cumsum(one, dtype=float)[::size]), np.ones(3), "same")
        for one in (steps, bridged.steps)
    )
    bins = Bins(
        width=width,
        raw=in_bins(bridged.filled, interval, size),
        known=known,
        distance=distance,
        bend=bend,
        steps=steps + gaps,
        pushes=_sums(np.cumsum(bridged.pushes, dtype=float)[::size]) + known_pushes,
    )
    pieces = fit_pieces(bins, meter.noise, meter.field)
    if len(pieces) == 1:  # over a cruise, no one model is better than the typical
        bridged = bridge(raw, interval, replace(pieces[0].typical, speed=speed), reach)

    def at_epochs(series: Array) -> Array:
        return np.interp(time, at, series)

    half = round(period / 2 / width)
    filtered_variance = blended(
        pieces,
        len(at),
        lambda piece: moving_mean(
            _filtered_variance(piece, distance / width, low_pass, interval), half
        ),
    )
    smoothed = blended(pieces, len(at), lambda piece: piece.smoothed.gravity)
    fitted = np.isfinite(smoothed)
    # The heights' steps, as the smoother sizes them, are taken out of the filtered result too.
    slope = np.diff(low_pass.weights(width), prepend=0.0, append=0.0) / width**2
    step = np.nan_to_num(blended(pieces, len(at), lambda piece: piece.smoothed.step))
    kick = np.convolve(step * (steps > gaps), slope)[len(slope) // 2 :][: len(at)]
    return Reduced(
        binned=at_epochs(bins.raw),
        filtered=np.interp(time, even, low_pass.apply(even - even[0], bridged.filled))
        - CubicSpline(at, kick)(time),
        filtered_variance=at_epochs(filtered_variance) + np.interp(time, even, bridged.excess),
        smoothed=CubicSpline(at[fitted], smoothed[fitted])(time),
        smoothed_variance=at_epochs(
            blended(pieces, len(at), lambda piece: piece.smoothed.variance)
        ),
        pieces=pieces,
    )
