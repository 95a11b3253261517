"""What a flight's errors may look like: the noise behind its filter, and its slow errors."""

from collections.abc import Callable, Sequence

import numpy as np

from gravity.adjustment.samples import NOISES
from models.sensors import warm_up_shapes
from models.types import Array

LAGS = 300  # steps, beyond which noise is unrelated
UNKNOWN = 1000.0  # mGal; the prior of a level that only other data can tell

_FINER = 4  # samples in a step, on which a spectrum is turned into an autocovariance
_REACH = 1.7  # filter periods; the weights beyond add under a thousandth
_WARM_UP = 1800.0  # s
_LEAST_NOISE = 0.01  # mGal, for rounding and what the samples miss between them
_DRIFT = 1.0  # mGal over a flight whose ties leave it open; the fit enlarges it as needed

Spectrum = Callable[[Array], Array]


def filter_weights(response: Spectrum, period: float, step: float) -> Array:
    """Return the filter's weights at nodes `step` seconds apart."""
    half = int(_REACH * period / step)
    impulse = np.fft.irfft(response(np.fft.rfftfreq(16 * half, step)))
    weights = np.concatenate([impulse[-half:], impulse[: half + 1]])
    return np.asarray(weights / weights.sum())


def filtered_noise(response: Spectrum, step: float, density: Spectrum | None, sd: float) -> Array:
    """Return the (NOISES, LAGS) autocovariances of a filtered flight, in mGal^2.

    The first is the stated `density`. The next two, white and rising with the square of frequency,
    are what it may lack; without one they share the stated sigma. The last is unfiltered.
    """
    frequency = np.fft.rfftfreq(2 * LAGS * _FINER, step / _FINER)
    power = response(frequency) ** 2

    def through(spectrum: Array) -> Array:
        return np.fft.irfft(power * spectrum)[: LAGS * _FINER : _FINER] * _FINER / step

    parts = np.zeros((NOISES, LAGS))
    if density:
        parts[0] = through(density(frequency))
    share = parts[0, 0] / 10 if density else sd**2 / 3
    for i, shape in enumerate((through(1 + 0 * frequency), through(frequency**2)), 1):
        parts[i] = share * shape / shape[0]
    parts[3, 0] = _LEAST_NOISE**2
    return parts


def unknown_noise(sd: float, *, on_lines: bool) -> Array:
    """Return the same without a known filter: white, and alike over more and more steps."""
    lags = np.arange(LAGS)
    shapes = np.array(
        [lags == 0, np.exp(-((lags / 1.5) ** 2) / 2), np.exp(-lags / 5), np.exp(-lags / 20)]
    )
    return np.asarray(
        sd**2 * shapes * (np.full((NOISES, 1), 0.25) if on_lines else np.eye(NOISES, 1))
    )


def time_shapes(time: Array, start: float, ties: Sequence[float], sd: float) -> Array:
    """Return (n, k) curves of warm-up, drift and wander that are zero at the ties.

    Together they have the rms `sd`. What the ties leave open of the drift is at least `_DRIFT`.
    """
    at, ties = np.append(time, ties), np.sort(ties).tolist()
    elapsed = at - min(start, at.min())
    share = elapsed / max(elapsed.max(), 1.0)
    waves = [np.sqrt(2) / (np.pi * k) * np.sin(np.pi * k * share) for k in range(1, 5)]
    shapes = np.column_stack([share, warm_up_shapes(elapsed, _WARM_UP) * [2, 1], *waves])
    shapes, at_ties = np.split(shapes, [len(time)])
    order = np.argsort(at[len(time) :])
    shapes -= (
        np.transpose([np.interp(time, ties, one[order]) for one in at_ties.T])
        if ties
        else shapes.mean(axis=0)
    )
    size = np.sqrt(np.mean(np.sum(shapes**2, axis=1)))
    return np.asarray(shapes * (sd if len(ties) > 1 else max(sd, _DRIFT)) / max(size, 1e-9))
