"""Fit the noise and the field model of the vertical channel to raw gravity, and smooth it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gravity.low_pass import LowPass, apply_response
from ins.estimation.displacement import CUTOFF_PERIOD, Displacement, significant_scatter
from ins.estimation.glitches import find_steps
from ins.estimation.vertical_channel import LOCAL, VRW, WALK, WHITE, Channel, SmoothedChannel
from models.field import FieldModel
from models.series import moving_mean, moving_median, robust_sd
from models.types import Array

_RESOLVED = 20.0  # bins; roughly the period at which the field's spectrum is best determined
_SEGMENT, _OVERLAP = 1500, 60  # bins that have one model, and by which segments overlap
_NOISE_WINDOW = 6  # bins; the half-width over which the local noise is estimated
_MIN_WHITE = 1e-5  # m, for simulations without noise
_MAX_EPOCHS, _MIN_EPOCHS = 30_000, 200  # in one search for height steps
_STEP_SIGMAS = 6.0  # higher than with an IMU, since the noise includes the antenna's sway
_BOUNDS = {VRW: (-1.5, 5.0), WHITE: (-4.0, 1.0)}  # of the log ratio to the expected noise


@dataclass(frozen=True)
class VerticalModel:
    """The stochastic model of raw gravity.

    Attributes
    ----------
    reading, climb, height : float
        The white noise densities of the reading, the vertical velocity and the height, in m/s^2,
        m/s and m per root Hz.
    field : FieldModel
    speed : float
        In m/s.
    """

    reading: float
    climb: float
    height: float
    field: FieldModel
    speed: float

    def noise(self, frequency: Array) -> Array:
        """Return the two-sided spectral density of the noise, in (m/s^2)^2/Hz."""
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


def double_integral(raw: Array, interval: float) -> Array:
    """Return the displacement whose second differences at evenly spaced epochs are `raw`."""
    return np.append(0.0, np.cumsum(np.cumsum(raw[:-1]))) * interval**2


def bin_average(filled: Array, interval: float, size: int) -> Array:
    """Return raw gravity at every `size`-th epoch, as bin averages of its displacement give it.

    The swell is removed first, since it would alias into the band of the gravity signal.
    """
    width = size * interval
    swell = LowPass(4 / 3 * width, order=4)

    def response(frequency: Array) -> Array:
        mean = np.sinc(frequency * width) / np.sinc(frequency * interval)
        return np.asarray(swell.response(frequency) * mean**3)

    even = interval * np.arange(len(filled))
    return apply_response(even, filled, response, 3 * width)[::size].copy() if size > 1 else filled


def height_steps(filled: Array, known: Array, interval: float, reading_noise: float) -> Array:
    """Return the (n,) variance in m^2 of height steps, such as changes of satellites cause."""
    variance, half = np.zeros(len(filled)), round(CUTOFF_PERIOD / interval)
    for rows in np.array_split(np.arange(len(filled)), len(filled) // _MAX_EPOCHS + 1):
        inner, zero = known[rows], np.zeros(len(rows))
        inner[: 2 * half] = inner[len(rows) - 2 * half :] = False
        if inner.sum() > _MIN_EPOCHS:
            value = double_integral(filled[rows] - np.median(filled[rows]), interval)[:, None]
            path = moving_mean(moving_mean(value, half), half)
            misfit = np.where(inner[:, None], value - path, np.nan)
            whole = Displacement(rows * interval, path, misfit, inner, 1 + 0 * path, zero, zero)
            slow = whole.low_pass_filtered()
            own = replace(slow or whole, relative_sd=whole.local_scatter())
            white = own.scatter(CUTOFF_PERIOD / 2 if slow else 1.0)
            variance[rows] = find_steps(own, white, reading_noise, _STEP_SIGMAS)
    return variance


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Raw gravity in m bins of `width` seconds. The other (m,) series are those of `Channel`."""

    width: float
    raw: Array
    known: Array
    distance: Array
    turn_angle: Array
    step_variance: Array
    impulse_variance: Array

    def __getitem__(self, rows: slice) -> "Bins":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "width"})


@dataclass(frozen=True)
class Segment:
    """The model of a few hours of data, and its results in their m bins.

    Attributes
    ----------
    rows : slice
        The bins.
    weight : ndarray, shape (m,)
        Their weights, which taper where segments overlap.
    model : VerticalModel
    roughness, noise_factor : ndarray, shape (m,)
        The local scale factors of the field's short wavelengths and of the noise.
    smoothed : SmoothedChannel
        The smoother's results, with the mean of gravity restored.
    """

    rows: slice
    weight: Array
    model: VerticalModel
    roughness: Array
    noise_factor: Array
    smoothed: SmoothedChannel

    @property
    def typical(self) -> VerticalModel:
        """The model at the median roughness."""
        field = self.model.field
        field = replace(field, sd=field.sd * float(np.median(self.roughness)))
        return replace(self.model, field=field)


def _noise(bins: Bins) -> tuple[float, Array]:
    """Return the typical white noise of the binned displacement in m, and its local factor."""
    size = np.abs(np.diff(bins.raw, prepend=bins.raw[0])) * bins.width**2 / np.sqrt(20)
    rows = np.flatnonzero(bins.known)
    under_way = rows[bins.distance[rows] > bins.distance.max() / 10]
    white = max(
        float(robust_sd(size[under_way if len(under_way) > _NOISE_WINDOW else rows])), _MIN_WHITE
    )
    local = 1.4826 * moving_mean(moving_median(size[rows], _NOISE_WINDOW), _NOISE_WINDOW) / white
    return white, np.interp(np.arange(len(size)), rows, significant_scatter(local))


def _fit_segment(
    bins: Bins, rows: slice, expected: float, field: FieldModel | None, start: Array | None
) -> tuple[Segment, Array]:
    """Return a segment and its log parameters. A given `start` fixes the field's spectral shape."""
    own = bins[rows]
    (white, noise_factor), level = _noise(own), np.median(own.raw[own.known])
    walk = white * (10 / 6 / own.width) ** 0.5  # the random walk that explains half of the noise
    channel = Channel(
        measured=np.where(own.known, double_integral(own.raw - level, own.width), np.nan),
        sd=white * noise_factor,
        dt=np.full(len(noise_factor), own.width),
        distance=own.distance,
        turn_angle=own.turn_angle,
        steps=own.step_variance,
        impulses=own.impulse_variance,
        walk=walk * noise_factor,
        vrw=expected * noise_factor,
        given=field,
        resolved=_RESOLVED * own.width,
    )
    # A start with too little noise may converge to a field that absorbs the noise, so try two.
    starts = [np.zeros(LOCAL), 2.0 * (np.arange(LOCAL) == WALK)] if start is None else [start]
    fits = (
        channel.minimise(np.pad(s, (0, channel.knots)), _BOUNDS, shape=start is None)
        for s in starts
    )
    logs = min(fits, key=lambda fit: fit[1])[0]
    smoothed, factor = channel.smooth(logs), np.exp(logs)
    noise = expected * factor[VRW], walk * factor[WALK], white * factor[WHITE] * own.width**0.5
    inside = np.minimum(np.arange(len(noise_factor)), np.arange(len(noise_factor))[::-1])
    segment = Segment(
        rows=rows,
        weight=np.minimum(inside / (2 * _OVERLAP) + 1e-3, 1.0) ** 3,
        model=VerticalModel(*noise, channel.field(logs), channel.speed),
        roughness=channel.roughness(logs),
        noise_factor=noise_factor,
        smoothed=replace(smoothed, gravity=level + smoothed.gravity),
    )
    return segment, logs[:LOCAL]


def fit_segments(bins: Bins, expected: float, field: FieldModel | None) -> list[Segment]:
    """Fit the noise and the field model by maximum likelihood, and smooth.

    Parameters
    ----------
    bins : Bins
    expected : float
        The prior of the reading's noise density, in m/s^2 per root Hz.
    field : FieldModel or None
        If given, it is held fixed except for its local roughness.

    Returns
    -------
    list of Segment
        One for every few hours of data, since the field and the sea state change during a cruise.
        All take the shape of the field's spectrum from the segment with the longest track.
    """
    edges = np.linspace(0, len(bins.raw), len(bins.raw) // _SEGMENT + 2).astype(int)
    spans = [slice(max(low - _OVERLAP, 0), high + _OVERLAP) for low, high in pairwise(edges)]
    spans = [rows for rows in spans if bins.known[rows].any()]
    spans.sort(key=lambda rows: -bins.distance[rows] @ bins.known[rows])
    first, start = _fit_segment(bins, spans[0], expected, field, None)
    with ThreadPoolExecutor(2) as pool:
        others = pool.map(
            lambda rows: _fit_segment(bins, rows, expected, field, start)[0], spans[1:]
        )
        return [first, *others]


def blend(segments: list[Segment], count: int, series: Callable[[Segment], Array]) -> Array:
    """Return the weighted mean of the segments' series in all `count` bins; NaN outside them."""
    total, weight = np.zeros((2, count))
    for segment in segments:
        total[segment.rows] += segment.weight * series(segment)
        weight[segment.rows] += segment.weight
    return np.asarray(np.divide(total, weight, out=np.full(count, np.nan), where=weight > 0))
