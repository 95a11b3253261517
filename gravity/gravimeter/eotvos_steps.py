"""The readings as a check of the track: each change of course or speed must show in them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import correlate

from gravity.gravimeter.motion_terms import eotvos_term
from gravity.gravimeter.slow_series import STEP, WINDOW, changes, scatter, shares, slow
from ins.store import StateStore
from models.types import Array
from models.units import DEGREE, HOUR, MGAL

_LONGEST_LAG = 26 * HOUR  # any time zone, or a day
_PLAIN = 8.0  # times the scatter: a step this large is no feature of the field
_MATCH = 0.15  # the share of the steps' power that a match may leave
_RIVAL = 0.25  # of the largest step's power: another lag that is behind by less is as good
_SPAN = 480.0  # s over which a step is taken, which is longer than a turn
_STEADY = 0.1  # m/s^2; in sharper manoeuvres a platform's tilt outweighs the Eötvös term
_LEAST_STEP = 10 * MGAL  # the field may change by as much within the span
_BETTER = 0.25  # another reading of the coordinates must cut the misfit to this share


@dataclass(frozen=True)
class Lag:
    """What to add to the readings' stamps, and its sigma, in s.

    `gain` is by how many times that lessens the misfit in manoeuvres.
    """

    value: float
    sd: float
    gain: float


def find_lag(felt_grid: Array, felt: Array, grid: Array, needed: Array) -> Lag | None:
    """Match the steps of the readings to those of the force that the track needs.

    Parameters
    ----------
    felt_grid, felt : ndarray, shape (m,)
        The readings as a slow series, in s and m/s^2.
    grid, needed : ndarray, shape (n,)
        The same for the track. The two need not overlap.

    Returns
    -------
    Lag or None
        None unless one lag matches plainly, and better than any other.
    """
    seen, steps = changes(felt), np.nan_to_num(changes(needed))
    largest, known = np.abs(steps).max(), np.isfinite(seen)
    if not known.any() or largest < _PLAIN * scatter(seen[known]):
        return None
    seen = np.clip(seen, -1.5 * largest, 1.5 * largest)  # or a bad reading would rule
    lags = grid[0] - felt_grid[-1] + STEP * np.arange(len(grid) + len(felt_grid) - 1)
    explained = 2 * correlate(steps, np.nan_to_num(seen)) - correlate(steps**2, 1.0 * known)
    explained[np.abs(lags) > _LONGEST_LAG] = -np.inf
    best, alike = lags[np.argmax(explained)], WINDOW / STEP
    rival = explained[np.abs(lags - best) > _SPAN].max(initial=0.0)
    if explained.max() < rival + _RIVAL * largest**2 * alike:
        return None

    def residual(lag: float) -> tuple[Array, Array]:
        left = np.interp(grid, felt_grid + lag, seen, np.nan, np.nan) - steps
        return np.nan_to_num(left), np.where(np.isnan(left), 0.0, steps)

    def misfit(lag: float) -> float:
        left, met = residual(lag)
        return float(np.sum((left * met) ** 2) / np.sum(met**4)) if met.any() else np.inf

    best = min(lags[np.abs(lags - best) <= WINDOW], key=misfit)  # a gap in a turn shifts the peak
    found = minimize_scalar(lambda lag: min(misfit(lag), 1.0), bounds=(best - STEP, best + STEP))
    if found.fun > _MATCH:
        return None
    left, met = residual(found.x)
    rate = np.gradient(steps, STEP) * (met != 0)
    variance = rate**2 @ (left**2 + scatter(seen[known]) ** 2) * alike / 2 / (rate @ rate) ** 2
    return Lag(float(found.x), float(np.sqrt(variance)), misfit(0.0) / max(found.fun, 1e-12))


@dataclass(frozen=True)
class StepCheck:
    """The readings' Eötvös steps against the track's.

    Attributes
    ----------
    ratio, sd : the readings' steps over the track's; NaN if the track has none that is plain.
    mistake : another reading of the coordinates that fits far better, or "".
    """

    ratio: float = np.nan
    sd: float = np.nan
    mistake: str = ""


def _other_readings(lat: Array, lon: Array, velocity: Array) -> dict[str, tuple[Array, Array]]:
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
    """Hold the Eötvös steps that the readings show against those of the store's track.

    Parameters
    ----------
    store : StateStore
    grid, raw : ndarray, shape (m,)
        Raw gravity as a slow series, in s and m/s^2.

    Returns
    -------
    StepCheck
    """
    nearest = np.minimum(np.searchsorted(store.time, grid), len(store.time) - 1)
    lat, lon, height = (part[nearest] for part in store.geodetic)
    velocity = np.column_stack(
        [slow(grid, store.time, v) for v in store.smoothed.velocity.value.T[:2]]
    )
    steady = np.linalg.norm(np.gradient(velocity, STEP, axis=0), axis=1) < _STEADY
    term = eotvos_term(lat, height, velocity, store.ellipsoid)
    felt = np.where(steady, term - raw, np.nan)  # the Eötvös term as the meter has it

    seen, due = changes(felt, _SPAN), changes(term, _SPAN)
    if not (known := np.isfinite(seen + due)).any():
        return StepCheck()
    seen, due, found = seen[known], due[known], shares(felt, term[None], _SPAN)
    others = {
        name: changes(eotvos_term(other, height, speed, store.ellipsoid), _SPAN)[known]
        for name, (other, speed) in _other_readings(lat, lon, velocity).items()
    }
    name = min(others, key=lambda name: np.abs(seen - others[name]).sum())
    telling = np.abs(others[name] - due) > _LEAST_STEP + 3 * scatter(seen - others[name])
    scaled = due * (found.value[0] if found else 1.0)
    given, other, rescaled = (np.abs(seen - x)[telling].sum() for x in (due, others[name], scaled))
    if other < _BETTER * given and other < 2 * rescaled + MGAL * telling.sum():
        return StepCheck(mistake=name)
    if np.abs(due).max() < 2 * _LEAST_STEP or not found:
        return StepCheck()
    return StepCheck(float(found.value[0]), float(found.sd[0]))
