"""A model of a gravimeter's raw gravity, fitted to its own spectrum, and the smoother for it.

Raw gravity, summed twice, is a displacement: that of the field and the meter's noise, plus the
error of the heights. After a gap its level and slope are unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.signal import periodogram

from gravity.gravimeter.vertical_kernel import smooth_states
from gravity.methods.low_pass import bell
from models.field import FieldModel
from models.series import runs, widen
from models.types import Array
from models.units import MGAL

_SHORTEST_PERIOD = 1 / 5  # of the filter's: how far the fit reaches
_LEAKING = 2.5  # frequency bins, within which the window leaks the level and the trend
_SEGMENT = 20  # filter periods
_UNKNOWN = 1e6  # times the variance of a height


@dataclass(frozen=True)
class VerticalModel:
    """Densities per root Hz of the white noise in reading, climb and height, and the field.

    The field is one in time: its correlation length is in seconds, and its speed is 1.
    """

    reading: float
    climb: float
    height: float
    field: FieldModel

    def noise(self, frequency: Array) -> Array:
        square = (2 * np.pi * frequency) ** 2
        return np.asarray(self.reading**2 + square * (self.climb**2 + square * self.height**2))

    def response(self, frequency: Array) -> Array:
        """Return the smoother's gain far from any gap."""
        signal = self.field.density(frequency, 1.0)
        return np.asarray(signal / (signal + self.noise(frequency)))


def fit_model(
    stretches: Sequence[Array], interval: float, period: float, expected: float
) -> VerticalModel:
    """Fit noise and field to raw gravity by Whittle's likelihood, with weak priors.

    Parameters
    ----------
    stretches : sequence of ndarray
        Raw gravity without gaps, in m/s^2.
    interval, period : float
        The step between epochs and the filter length, in s.
    expected : float
        The reading's noise in m/s^2 per root Hz. Field and heights hide it, so it stays near this.

    Returns
    -------
    VerticalModel
    """
    frequency, power = np.empty(0), np.empty(0)
    for stretch in stretches:
        for part in np.array_split(stretch, int(len(stretch) * interval / period / _SEGMENT) + 1):
            at, found = periodogram(
                part, 1 / interval, bell(len(part)), detrend="linear", return_onesided=False
            )
            band = (at > _LEAKING * at[1]) & (at < 1 / (_SHORTEST_PERIOD * period))
            frequency, power = np.append(frequency, at[band]), np.append(power, found[band])
    prior = np.log([expected, 1e-3, 0.02, 20 * MGAL, 5 * period])
    prior_sd = np.array([0.7, 2.0, 3.0, 1.0, 1.0])

    def model(logs: Array) -> VerticalModel:
        reading, climb, height, sd, length = np.exp(logs)
        return VerticalModel(reading, climb, height, FieldModel(sd=sd, correlation_length=length))

    def cost(logs: Array) -> float:
        density = model(logs).noise(frequency) + model(logs).field.density(frequency, 1.0)
        misfit = np.sum(np.log(density / MGAL**2) + power / density) / 2  # the window ties bins
        return float(misfit + np.sum(((logs - prior) / prior_sd) ** 2) / 2)

    bounds = np.column_stack([prior - 4 * prior_sd, prior + 4 * prior_sd])
    starts = (prior - np.log([1, 1, 1, 3, shorter]) for shorter in (1, 4, 12))
    fits = (minimize(cost, start, method="L-BFGS-B", bounds=bounds) for start in starts)
    return model(min(fits, key=lambda fit: fit.fun).x)


@dataclass(frozen=True)
class Smoothed:
    """Gravity and its variance; the displacement's residual; and raw gravity without gaps.

    `filled` goes on through gaps such that the noise at their edges cancels.
    """

    gravity: Array
    variance: Array
    residual: Array
    filled: Array


def _state_space(model: VerticalModel, interval: float) -> tuple[Array, Array, Array]:
    """The states are displacement, its next step, and the field's three in units of its sd."""
    step = model.field.steps(np.array([interval]), np.zeros(1))
    field, noise = step.transition[0], step.noise[0] / model.field.sd
    transition, process, start = np.eye(5), np.zeros((5, 5)), np.zeros((5, 5))
    transition[0, 1], transition[2:, 2:] = 1.0, field
    transition[1, 2:] = field[0] * model.field.sd * interval**2
    process[0, 0], process[1, 1] = model.climb**2 * interval, model.reading**2 * interval**3
    process[2:, 2:] = np.outer(noise, noise)
    start[2:, 2:] = model.field.stationary_covariance
    start[0, 0] = start[1, 1] = _UNKNOWN * model.height**2 / interval
    return transition, process, start


def usable(raw: Array) -> Array:
    """Return where raw gravity is known, less what is too short to use between gaps."""
    missing = np.isnan(raw)
    missing[1:] |= missing[:-1]  # two epochs at least, so that no displacement is shared
    missing[[0, -1]] = True
    return np.asarray(widen(~widen(missing, 2), 2) & ~missing)


def smooth(raw: Array, interval: float, model: VerticalModel) -> Smoothed:
    """Smooth raw gravity at even epochs.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        In m/s^2, with NaN in gaps. Some of it must be `usable`.
    interval : float
        Between the epochs, in s.
    model : VerticalModel

    Returns
    -------
    Smoothed
        Series of shape (n,), in SI units.

    References
    ----------
    Durbin and Koopman (2012), section 4.4.
    """
    known = usable(raw)
    spans = runs(known)
    level = np.average(
        [bell(b - a) @ raw[a:b] for a, b in spans], weights=np.diff(spans)[:, 0] ** 4.0
    )
    displacement, restart = np.full(len(raw), np.nan), np.zeros(len(raw), bool)
    for start, stop in spans:
        summed = np.cumsum(np.cumsum(raw[start:stop] - level)) * interval**2
        displacement[start - 1 : stop + 1] = np.append([0.0, 0.0], summed)
        restart[start - 1] = True
    fitted, field, variance = smooth_states(
        displacement, restart, *_state_space(model, interval), model.height**2 / interval, 2
    )
    gravity, residual = level + model.field.sd * field, np.nan_to_num(displacement - fitted)
    filled = np.where(known, raw, gravity + np.convolve(residual, [1, -2, 1], "same") / interval**2)
    return Smoothed(gravity, model.field.sd**2 * np.abs(variance), residual, filled)


def with_fast_noise(model: VerticalModel, smoothed: Smoothed, interval: float) -> VerticalModel:
    """Count noise above the fitted band, such as a ship's heave, as white: it matters at gaps."""
    residual = smoothed.residual[smoothed.residual != 0]
    scatter = np.quantile(np.abs(residual), 0.68) if len(residual) else 0.0
    return replace(model, height=max(model.height, float(scatter) * interval**0.5))
