"""The error model of a flight: its filtered noise, and the basis functions of its bias."""

from collections.abc import Callable, Sequence

import numpy as np

from gravity.adjustment.samples import NOISE_COMPONENTS
from models.sensors import warm_up_shapes
from models.types import Array
from models.units import MGAL

LAGS = 300  # sampling steps, beyond which the noise is uncorrelated
# the prior standard deviation of a bias that only other data can determine
DIFFUSE_BIAS = 1000.0 * MGAL

_OVERSAMPLING = 4  # of the sampling step, when a spectrum is transformed to an autocovariance
_FILTER_HALF_WIDTH = 1.7  # filter periods; the weights beyond it sum to less than 0.001
_WARM_UP = 1800.0  # s; the time constant of the warm-up
_NOISE_FLOOR = 0.01 * MGAL  # allows for rounding and interpolation errors
_UNCONSTRAINED_DRIFT = 1.0 * MGAL  # prior rms of a drift that the ties do not constrain

Spectrum = Callable[[Array], Array]


def filter_weights(response: Spectrum, period: float, step: float) -> Array:
    """Return the filter's impulse response at intervals of `step` seconds, with unit sum."""
    half = int(_FILTER_HALF_WIDTH * period / step)
    impulse = np.fft.irfft(response(np.fft.rfftfreq(16 * half, step)))
    weights = np.concatenate([impulse[-half:], impulse[: half + 1]])
    return np.asarray(weights / weights.sum())


def filtered_noise(response: Spectrum, step: float, density: Spectrum | None, sd: float) -> Array:
    """Return the autocovariances of the noise components of a filtered flight.

    Parameters
    ----------
    response : callable
        The filter's gain as a function of frequency in Hz.
    step : float
        The sampling interval, in s.
    density : callable or None
        The power spectral density of the noise before the filter, in m^2/s^4/Hz, if known.
    sd : float
        The stated standard deviation in m/s^2. It is used if the density is unknown.

    Returns
    -------
    ndarray, shape (NOISE_COMPONENTS, LAGS)
        In m^2/s^4. The components are the given density, white noise and noise that rises with the
        square of frequency, all filtered, and an unfiltered noise floor.
    """
    frequency = np.fft.rfftfreq(2 * LAGS * _OVERSAMPLING, step / _OVERSAMPLING)
    power = response(frequency) ** 2

    def autocovariance(spectrum: Array) -> Array:
        return (
            np.fft.irfft(power * spectrum)[: LAGS * _OVERSAMPLING : _OVERSAMPLING]
            * _OVERSAMPLING
            / step
        )

    components = np.zeros((NOISE_COMPONENTS, LAGS))
    if density:
        components[0] = autocovariance(density(frequency))
    variance = components[0, 0] / 10 if density else sd**2 / 3
    for i, shape in enumerate((autocovariance(1 + 0 * frequency), autocovariance(frequency**2)), 1):
        components[i] = variance * shape / shape[0]
    components[3, 0] = _NOISE_FLOOR**2
    return components


def unknown_noise(sd: float, *, on_lines: bool) -> Array:
    """Return the same for an unknown filter: white noise, and three correlation lengths."""
    lags = np.arange(LAGS)
    shapes = np.array(
        [lags == 0, np.exp(-((lags / 1.5) ** 2) / 2), np.exp(-lags / 5), np.exp(-lags / 20)]
    )
    return np.asarray(
        sd**2
        * shapes
        * (np.full((NOISE_COMPONENTS, 1), 0.25) if on_lines else np.eye(NOISE_COMPONENTS, 1))
    )


def bias_basis(time: Array, start: float, ties: Sequence[float], sd: float) -> Array:
    """Return the basis functions of a bias that varies with time and is zero at the ties.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    start : float
        The time at which the warm-up begins, in s.
    ties : sequence of float
        The times of the ties, in s. Without any, the functions have zero mean.
    sd : float
        Their joint rms, in m/s^2. With fewer than two ties it is at least 1 mGal.

    Returns
    -------
    ndarray, shape (n, k)
        A linear drift, the warm-up, and the first Karhunen-Loeve terms of a Brownian bridge.
    """
    epochs, ties = np.append(time, ties), np.sort(ties).tolist()
    elapsed = epochs - min(start, epochs.min())
    fraction = elapsed / max(elapsed.max(), 1.0)
    harmonics = [np.sqrt(2) / (np.pi * k) * np.sin(np.pi * k * fraction) for k in range(1, 5)]
    basis = np.column_stack([fraction, warm_up_shapes(elapsed, _WARM_UP) * [2, 1], *harmonics])
    basis, at_ties = np.split(basis, [len(time)])
    order = np.argsort(epochs[len(time) :])
    basis -= (
        np.transpose([np.interp(time, ties, column[order]) for column in at_ties.T])
        if ties
        else basis.mean(axis=0)
    )
    rms = np.sqrt(np.mean(np.sum(basis**2, axis=1)))
    return np.asarray(
        basis * (sd if len(ties) > 1 else max(sd, _UNCONSTRAINED_DRIFT)) / max(rms, 1e-9)
    )
