"""Check a track against the Eötvös steps in the readings, at changes of course and speed."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import correlate

from gravity.gravimeter.decimation import STEP, WINDOW, decimate, difference_sd, differences
from gravity.gravimeter.motion_terms import eotvos_term
from gravity.gravimeter.regression import regress_differences
from ins.store import StateStore
from models.types import Array
from models.units import DEGREE, HOUR, MGAL

_MAX_LAG = 26 * HOUR  # covers any time zone, and an error of one day
_SIGNIFICANT = 8.0  # standard deviations; a step this large is not a feature of the field
_MAX_MISFIT = 0.15  # the fraction of the steps' power that a match may leave unexplained
_AMBIGUITY = 0.25  # of the largest step's power; the best lag must lead any other by this much
_SPAN = 480.0  # s over which a step is measured, which is longer than a turn
_STEADY = 0.1  # m/s^2; in sharper manoeuvres the off-level error exceeds the Eötvös effect
_MIN_STEP = 10 * MGAL  # the field itself may change by this much within the span
_IMPROVEMENT = 0.25  # another interpretation of the coordinates must cut the misfit to this


@dataclass(frozen=True)
class Lag:
    """A correction to the time stamps of the readings.

    Attributes
    ----------
    value, sd : float
        The time to add to the stamps, and its standard deviation, in s.
    gain : float
        The factor by which that reduces the misfit in manoeuvres.
    """

    value: float
    sd: float
    gain: float


def find_lag(reading_grid: Array, reading: Array, grid: Array, predicted: Array) -> Lag | None:
    """Estimate the meter's time offset by matching the steps of the readings to the track's.

    Parameters
    ----------
    reading_grid, reading : ndarray, shape (m,)
        The decimated readings, in s and m/s^2.
    grid, predicted : ndarray, shape (n,)
        The decimated specific force that the track predicts. The two grids need not overlap.

    Returns
    -------
    Lag or None
        None unless one lag matches well, and clearly better than any other.
    """
    observed, steps = differences(reading), np.nan_to_num(differences(predicted))
    largest, known = np.abs(steps).max(), np.isfinite(observed)
    if not known.any() or largest < _SIGNIFICANT * difference_sd(observed[known]):
        return None
    observed = np.clip(observed, -1.5 * largest, 1.5 * largest)  # limits the effect of outliers
    lags = grid[0] - reading_grid[-1] + STEP * np.arange(len(grid) + len(reading_grid) - 1)
    explained = 2 * correlate(steps, np.nan_to_num(observed)) - correlate(steps**2, 1.0 * known)
    explained[np.abs(lags) > _MAX_LAG] = -np.inf
    best, correlated = lags[np.argmax(explained)], WINDOW / STEP
    runner_up = explained[np.abs(lags - best) > _SPAN].max(initial=0.0)
    if explained.max() < runner_up + _AMBIGUITY * largest**2 * correlated:
        return None

    def residual(lag: float) -> tuple[Array, Array]:
        error = np.interp(grid, reading_grid + lag, observed, np.nan, np.nan) - steps
        return np.nan_to_num(error), np.where(np.isnan(error), 0.0, steps)

    def misfit(lag: float) -> float:
        error, matched = residual(lag)
        if not matched.any():
            return np.inf
        return float(np.sum((error * matched) ** 2) / np.sum(matched**4))

    best = min(lags[np.abs(lags - best) <= WINDOW], key=misfit)  # a gap in a turn shifts the peak
    fit = minimize_scalar(lambda lag: min(misfit(lag), 1.0), bounds=(best - STEP, best + STEP))
    if fit.fun > _MAX_MISFIT:
        return None
    error, matched = residual(fit.x)
    rate = np.gradient(steps, STEP) * (matched != 0)
    noise = error**2 + difference_sd(observed[known]) ** 2
    variance = rate**2 @ noise * correlated / 2 / (rate @ rate) ** 2
    return Lag(float(fit.x), float(np.sqrt(variance)), misfit(0.0) / max(fit.fun, 1e-12))


@dataclass(frozen=True)
class StepCheck:
    """The Eötvös steps in the readings, compared with those of the track.

    Attributes
    ----------
    ratio, sd : float
        The ratio of observed to predicted steps, and its standard deviation. NaN if the track has
        no significant step.
    mistake : str
        A misinterpretation of the coordinates that fits far better, or "".
    """

    ratio: float = np.nan
    sd: float = np.nan
    mistake: str = ""


def _alternative_tracks(lat: Array, lon: Array, velocity: Array) -> dict[str, tuple[Array, Array]]:
    """Return latitude and velocity under each common mistake that the coordinates allow."""
    lat_rate, lon_rate = velocity[:, 0], velocity[:, 1] / np.cos(lat)
    mistakes = {
        "latitude and longitude are swapped": (lon, lon_rate, lat_rate),
        "the coordinates are in radians": (lat / DEGREE, lat_rate / DEGREE, lon_rate / DEGREE),
        "longitude counts westward": (lat, lat_rate, -lon_rate),
        "the coordinates are degrees and minutes, as in 4130.5 over 100": (
            lat,
            lat_rate / 0.6,
            lon_rate / 0.6,
        ),
    }
    return {
        name: (other, np.column_stack([north, east * np.cos(other)]))
        for name, (other, north, east) in mistakes.items()
        if np.abs(other).max() <= np.pi / 2
    }


def check_steps(store: StateStore, grid: Array, raw: Array) -> StepCheck:
    """Compare the Eötvös steps in the readings with those that the track predicts.

    Parameters
    ----------
    store : StateStore
    grid, raw : ndarray, shape (m,)
        Decimated raw gravity, in s and m/s^2.

    Returns
    -------
    StepCheck
    """
    nearest = np.minimum(np.searchsorted(store.time, grid), len(store.time) - 1)
    lat, lon, height = (part[nearest] for part in store.geodetic)
    velocity = np.column_stack(
        [decimate(grid, store.time, v) for v in store.smoothed.velocity.value.T[:2]]
    )
    steady = np.linalg.norm(np.gradient(velocity, STEP, axis=0), axis=1) < _STEADY
    term = eotvos_term(lat, height, velocity, store.ellipsoid)
    reading = np.where(steady, term - raw, np.nan)  # the Eötvös effect as the meter senses it

    observed, predicted = differences(reading, _SPAN), differences(term, _SPAN)
    if not (known := np.isfinite(observed + predicted)).any():
        return StepCheck()
    observed, predicted = observed[known], predicted[known]
    fit = regress_differences(reading, term[None], _SPAN)
    others = {
        name: differences(eotvos_term(other, height, speed, store.ellipsoid), _SPAN)[known]
        for name, (other, speed) in _alternative_tracks(lat, lon, velocity).items()
    }
    name = min(others, key=lambda name: np.abs(observed - others[name]).sum())
    threshold = _MIN_STEP + 3 * difference_sd(observed - others[name])
    distinct = np.abs(others[name] - predicted) > threshold
    scaled = predicted * (fit.value[0] if fit else 1.0)
    given, other, rescaled = (
        np.abs(observed - x)[distinct].sum() for x in (predicted, others[name], scaled)
    )
    if other < _IMPROVEMENT * given and other < 2 * rescaled + MGAL * distinct.sum():
        return StepCheck(mistake=name)
    if np.abs(predicted).max() < 2 * _MIN_STEP or not fit:
        return StepCheck()
    return StepCheck(float(fit.value[0]), float(fit.sd[0]))
