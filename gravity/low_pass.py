"""Zero-phase low-pass filters, each specified by the period at which its gain is one half."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.series import column, double_sum, interpolate, second_difference, typical_interval
from models.types import Array

Kind = Literal["butterworth", "fir", "gaussian", "rc"]
_ORDERS = {"butterworth": 3, "fir": 3, "gaussian": 1, "rc": 3}
_REACH = 4.0  # periods; the impulse response of every filter is negligible beyond this


def sine_window(count: int) -> Array:
    """Return a fourth-power sine window of `count` weights that sum to one."""
    weights = np.sin(np.pi * (np.arange(count) + 1) / (count + 1)) ** 4
    return np.asarray(weights / weights.sum())


def _extended(values: Array, count: int, level_count: int) -> Array:
    """Extend both ends by odd reflection about the local mean.

    Twice-differenced noise is large but cancels between neighbours. Truncation or even reflection
    would leave an impulse of tens of mGal at the end, whereas odd reflection does not.
    """
    weights = sine_window(min(level_count, len(values)))
    ends = []
    for series in (values, values[::-1]):
        level = weights @ series[: len(weights)]
        reflected = 2 * level - series[1 : count + 1]
        ends.append(np.vstack([level, reflected, np.tile(level, (count - len(reflected), 1))]))
    return np.vstack([ends[0][::-1], values[1:-1], ends[1]])


def apply_response(
    time: Array, values: Array, response: Callable[[Array], Array], period: float
) -> Array:
    """Apply a zero-phase filter in the frequency domain.

    Unevenly spaced values are resampled through their double integral, so that differenced noise
    does not alias into the passband.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Increasing, in s.
    values : ndarray, shape (n,) or (n, k)
        In any unit. NaN is interpolated linearly for the filter.
    response : callable
        Maps frequencies in Hz to the gain.
    period : float
        The approximate cutoff period in s, which sets the padding.

    Returns
    -------
    ndarray
        With the shape and unit of `values`, and NaN where they are NaN.
    """
    series, interval = values.reshape(len(time), -1).astype(float), typical_interval(time)
    missing = np.isnan(series)
    for one, gaps in zip(series.T, missing.T, strict=True):
        if gaps.any() and not gaps.all():
            one[gaps] = np.interp(time[gaps], time[~gaps], one[~gaps])
    even = time
    if np.abs(np.diff(time) - interval).max() > 1e-4 * interval:
        from scipy.interpolate import CubicSpline

        even = np.linspace(time[0], time[-1], round((time[-1] - time[0]) / interval) + 1)
        interval, level = even[1] - even[0], np.median(np.nan_to_num(series), axis=0)
        integral = CubicSpline(time, double_sum(time, np.nan_to_num(series) - level))(even)
        series = second_difference(even, integral) + level
    count = int(_REACH * period / interval) + 1
    padded = _extended(series, count, max(int(period / interval), 1))
    size = 1 << len(padded).bit_length()
    level = np.linspace(padded[0], padded[-1], len(padded))  # every filter preserves a linear trend
    spectrum = np.fft.rfft(padded - level, size, axis=0)
    spectrum *= column(response(np.fft.rfftfreq(size, interval)), spectrum)
    filtered = (np.fft.irfft(spectrum, axis=0)[: len(padded)] + level)[count:-count]
    if even is not time:
        filtered = interpolate(time, even, filtered)
    return np.where(missing, np.nan, filtered).reshape(values.shape)


@dataclass(frozen=True)
class LowPass:
    """A zero-phase low-pass filter, specified by the period at which its gain is one half.

    Attributes
    ----------
    period : float
        The -6 dB period in s.
    kind : {"butterworth", "fir", "gaussian", "rc"}
        The FIR filter is a Blackman-windowed sinc.
    order : int, optional
        The order of the Butterworth filter or the number of RC stages, each run forward and
        backward, or the length of the FIR filter in periods. The default is 3. The Gaussian filter
        has none.
    """

    period: float
    kind: Kind = "butterworth"
    order: int | None = None

    def response(self, frequency: Array) -> Array:
        """Return the gain, which is real since the phase is zero.

        Parameters
        ----------
        frequency : ndarray
            In Hz.

        Returns
        -------
        ndarray
            With the shape of `frequency`. It is 1 at zero, and 0.5 at ``1 / period``.
        """
        x, order = np.abs(frequency) * self.period, self.order or _ORDERS[self.kind]
        if self.kind == "butterworth":
            return np.asarray(1 / (1 + x ** (2 * order)))
        if self.kind == "gaussian":
            return np.asarray(0.5 ** (x**2))
        if self.kind == "rc":
            return np.asarray((1 + (2 ** (1 / order) - 1) * x**2) ** -order)
        return _fir_response(x, order)

    def apply(self, time: Array, values: Array) -> Array:
        """Filter one or several series.

        Parameters
        ----------
        time : ndarray, shape (n,)
            Increasing, in s. The spacing may be uneven.
        values : ndarray, shape (n,) or (n, k)
            In any unit. NaN is interpolated linearly for the filter.

        Returns
        -------
        ndarray
            With the shape and unit of `values`, and NaN where they are NaN.
        """
        return apply_response(time, values, self.response, self.period)

    def weights(self, interval: float) -> Array:
        """Return the impulse response.

        Parameters
        ----------
        interval : float
            The sampling interval in s.

        Returns
        -------
        ndarray, shape (2 m + 1,)
            Centred, and extending four periods to either side.
        """
        half = int(_REACH * self.period / interval) + 1
        impulse = np.fft.irfft(self.response(np.fft.rfftfreq(2 * half, interval)))
        return np.concatenate([impulse[half + 1 :], impulse[:half]])


def filter_stretches(
    time: Array, values: Array, response: Callable[[Array], Array], period: float
) -> Array:
    """Filter (n,) values in separate runs, split at each gap or backward step of `time`."""
    steps, result = np.diff(time), values.copy()
    breaks = (steps <= 0) | (steps > max(period / 4, 3 * typical_interval(time)))
    for rows in np.split(np.arange(len(time)), np.flatnonzero(breaks) + 1):
        if len(rows) > 3:
            result[rows] = apply_response(time[rows], values[rows], response, period)
    return result


def _fir_response(x: Array, length: float) -> Array:
    """Return the gain of a Blackman-windowed sinc whose cutoff gives a gain of 0.5 at x = 1."""
    from scipy.optimize import brentq
    from scipy.special import sici

    def gain(at: Array, cutoff: float) -> Array:
        terms = ((-2, 0.04), (-1, 0.25), (0, 0.42), (1, 0.25), (2, 0.04))
        return np.asarray(
            sum(
                weight * sici(np.pi * (length * (cutoff + sign * at) + shift))[0]
                for shift, weight in terms
                for sign in (-1, 1)
            )
        )

    def normalised(at: Array, cutoff: float) -> Array:
        return np.asarray(gain(at, cutoff) / gain(np.zeros(1), cutoff))

    return normalised(x, brentq(lambda cutoff: normalised(np.ones(1), cutoff)[0] - 0.5, 0.3, 2.0))


def cutoff_period(response: Callable[[Array], Array]) -> float:
    """Return the -6 dB period of a response in s, or NaN if its gain never reaches one half."""
    frequency = np.geomspace(1e-5, 1.0, 2000)
    gain = response(frequency)
    passed = np.flatnonzero(gain[:-1] >= 0.5)
    if not len(passed):
        return np.nan
    across = [passed[-1] + 1, passed[-1]]
    return float(1 / np.interp(0.5, gain[across], frequency[across]))
