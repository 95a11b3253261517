"""A gravimeter's raw gravity as the vertical channel: its noise, the field, and their smoother."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gravity.low_pass import LowPass, apply_response
from ins.estimation.displacement import FAST, Displacement, real_scatter
from ins.estimation.glitches import find_steps
from ins.estimation.vertical_channel import LOCAL, VRW, WALK, WHITE, Channel, SmoothedChannel
from models.field import FieldModel
from models.series import moving_mean, moving_median, robust_sd
from models.types import Array

_RESOLVED = 20.0  # bins: about the period at which the data fix the field's spectrum best
_PIECE, _OVERLAP = 1500, 60  # bins that share one model, and those that two pieces share
_GUST = 6  # bins to either side over which the local noise is taken
_LEAST_WHITE = 1e-5  # m, for simulations without noise
_EPOCHS_AT_ONCE, _FEWEST_EPOCHS = 30_000, 200  # in a search for steps
_STEP_SIGMAS = 6.0  # more than with an IMU, since the antenna's swing is in the noise
_FREE = {VRW: (-1.5, 5.0), WHITE: (-4.0, 1.0)}  # logarithms, about what is expected


@dataclass(frozen=True)
class VerticalModel:
    """Densities per root Hz of the white noise in reading, climb and height; field and speed."""

    reading: float
    climb: float
    height: float
    field: FieldModel
    speed: float

    def noise(self, frequency: Array) -> Array:
        square = (2 * np.pi * frequency) ** 2
        return np.asarray(self.reading**2 + square * (self.climb**2 + square * self.height**2))

    def response(self, frequency: Array) -> Array:
        """Return the smoother's gain far from any gap."""
        signal = self.field.density(frequency, self.speed)
        return np.asarray(signal / (signal + self.noise(frequency)))

    def smoothed_variance(self) -> float:
        """Return the variance of the smoother's gravity far from any gap."""
        frequency = np.append(0.0, np.geomspace(1e-5, 0.5, 300))
        return float(2 * np.trapezoid(self.response(frequency) * self.noise(frequency), frequency))


def summed_twice(raw: Array, interval: float) -> Array:
    """Return the displacement whose second differences at even epochs are `raw`."""
    return np.append(0.0, np.cumsum(np.cumsum(raw[:-1]))) * interval**2


def in_bins(filled: Array, interval: float, size: int) -> Array:
    """Return raw gravity at every `size`-th epoch, as means of its displacement would give it.

    A swell is taken out first, or it would fold into the band of gravity.
    """
    width = size * interval
    swell = LowPass(4 / 3 * width, order=4)

    def response(frequency: Array) -> Array:
        mean = np.sinc(frequency * width) / np.sinc(frequency * interval)
        return np.asarray(swell.response(frequency) * mean**3)

    even = interval * np.arange(len(filled))
    return apply_response(even, filled, response, 3 * width)[::size].copy() if size > 1 else filled


def height_steps(filled: Array, known: Array, interval: float, reading_noise: float) -> Array:
    """Return the variance, by epoch, of lasting steps in the heights, as when satellites change."""
    variance, half = np.zeros(len(filled)), round(FAST / interval)
    for rows in np.array_split(np.arange(len(filled)), len(filled) // _EPOCHS_AT_ONCE + 1):
        inner, zero = known[rows], np.zeros(len(rows))
        inner[: 2 * half] = inner[len(rows) - 2 * half :] = False
        if inner.sum() > _FEWEST_EPOCHS:
            value = summed_twice(filled[rows] - np.median(filled[rows]), interval)[:, None]
            path = moving_mean(moving_mean(value, half), half)
            misfit = np.where(inner[:, None], value - path, np.nan)
            whole = Displacement(rows * interval, path, misfit, inner, 1 + 0 * path, zero, zero)
            slow = whole.without_fast_misfit()
            own = replace(slow or whole, relative_sd=whole.local_scatter())
            white = own.scatter(FAST / 2 if slow else 1.0)
            variance[rows] = find_steps(own, white, reading_noise, _STEP_SIGMAS)
    return variance


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Raw gravity in m bins, each `width` seconds long. The other series are `Channel`'s."""

    width: float
    raw: Array
    known: Array
    distance: Array
    bend: Array
    steps: Array
    pushes: Array

    def __getitem__(self, rows: slice) -> "Bins":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "width"})


@dataclass(frozen=True)
class Piece:
    """Some hours' model, and what it gives in their bins.

    Attributes
    ----------
    rows, weight : the bins, and their weights, which fade where pieces overlap.
    roughness, scatter : the local factors of the field's short waves and of the noise.
    smoothed : the smoother's results, with gravity at its level.
    """

    rows: slice
    weight: Array
    model: VerticalModel
    roughness: Array
    scatter: Array
    smoothed: SmoothedChannel

    @property
    def typical(self) -> VerticalModel:
        """The model at the median roughness."""
        field = self.model.field
        field = replace(field, sd=field.sd * float(np.median(self.roughness)))
        return replace(self.model, field=field)


def _noise(bins: Bins) -> tuple[float, Array]:
    """Return the usual white noise of a bin's displacement under way, and its local factor."""
    size = np.abs(np.diff(bins.raw, prepend=bins.raw[0])) * bins.width**2 / np.sqrt(20)
    rows = np.flatnonzero(bins.known)
    under_way = rows[bins.distance[rows] > bins.distance.max() / 10]
    white = max(float(robust_sd(size[under_way if len(under_way) > _GUST else rows])), _LEAST_WHITE)
    local = 1.4826 * moving_mean(moving_median(size[rows], _GUST), _GUST) / white
    return white, np.interp(np.arange(len(size)), rows, real_scatter(local))


def _fit_piece(
    bins: Bins, rows: slice, expected: float, field: FieldModel | None, start: Array | None
) -> tuple[Piece, Array]:
    """Return a piece and its unknowns. The field keeps the shape that it has in `start`."""
    own = bins[rows]
    (white, scatter), level = _noise(own), np.median(own.raw[own.known])
    walk = white * (10 / 6 / own.width) ** 0.5  # it would make half of that scatter
    channel = Channel(
        measured=np.where(own.known, summed_twice(own.raw - level, own.width), np.nan),
        sd=white * scatter,
        dt=np.full(len(scatter), own.width),
        distance=own.distance,
        bend=own.bend,
        steps=own.steps,
        pushes=own.pushes,
        walk=walk * scatter,
        vrw=expected * scatter,
        given=field,
        resolved=_RESOLVED * own.width,
    )
    # From too little noise the search may end with a field that is noise, so it starts twice.
    starts = [np.zeros(LOCAL), 2.0 * (np.arange(LOCAL) == WALK)] if start is None else [start]
    fits = (
        channel.minimise(np.pad(s, (0, channel.knots)), _FREE, shape=start is None) for s in starts
    )
    logs = min(fits, key=lambda fit: fit[1])[0]
    smoothed, factor = channel.smooth(logs), np.exp(logs)
    noise = expected * factor[VRW], walk * factor[WALK], white * factor[WHITE] * own.width**0.5
    inside = np.minimum(np.arange(len(scatter)), np.arange(len(scatter))[::-1])
    piece = Piece(
        rows=rows,
        weight=np.minimum(inside / (2 * _OVERLAP) + 1e-3, 1.0) ** 3,
        model=VerticalModel(*noise, channel.field(logs), channel.speed),
        roughness=channel.roughness(logs),
        scatter=scatter,
        smoothed=replace(smoothed, gravity=level + smoothed.gravity),
    )
    return piece, logs[:LOCAL]


def fit_pieces(bins: Bins, expected: float, field: FieldModel | None) -> list[Piece]:
    """Fit noise and field by their likelihood, and smooth.

    Parameters
    ----------
    bins : Bins
    expected : float
        The reading's noise in m/s^2 per root Hz. Where the data hide it, it stays near this.
    field : FieldModel or None
        If given it stays, and only its local roughness may be fitted.

    Returns
    -------
    list of Piece
        One for each few hours with data, since field and sea change over a cruise. The shape of the
        field's spectrum is that of the most travelled one.
    """
    edges = np.linspace(0, len(bins.raw), len(bins.raw) // _PIECE + 2).astype(int)
    spans = [slice(max(low - _OVERLAP, 0), high + _OVERLAP) for low, high in pairwise(edges)]
    spans = [rows for rows in spans if bins.known[rows].any()]
    spans.sort(key=lambda rows: -bins.distance[rows] @ bins.known[rows])
    first, start = _fit_piece(bins, spans[0], expected, field, None)
    with ThreadPoolExecutor(2) as pool:
        others = pool.map(lambda rows: _fit_piece(bins, rows, expected, field, start)[0], spans[1:])
        return [first, *others]


def blended(pieces: list[Piece], count: int, series: Callable[[Piece], Array]) -> Array:
    """Return one series over all `count` bins from those of the pieces; NaN where there is none."""
    total, weight = np.zeros((2, count))
    for piece in pieces:
        total[piece.rows] += piece.weight * series(piece)
        weight[piece.rows] += piece.weight
    return np.asarray(np.divide(total, weight, out=np.full(count, np.nan), where=weight > 0))
