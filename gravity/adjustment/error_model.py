"""The error model of a flight: the autocovariance of its filtered noise."""

from collections.abc import Callable

import numpy as np

from gravity.adjustment.samples import NOISE_COMPONENTS
from models.types import Array
from models.units import MGAL

LAGS = 300  # sampling steps, beyond which the noise is uncorrelated
# the prior standard deviation of a bias that only other data can determine
DIFFUSE_BIAS = 1000.0 * MGAL

_OVERSAMPLING = 4  # of the sampling step, when a spectrum is transformed to an autocovariance
_FILTER_HALF_WIDTH = 1.7  # filter periods; the weights beyond it sum to less than 0.001
_NOISE_FLOOR = 0.01 * MGAL  # allows for rounding and interpolation errors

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
