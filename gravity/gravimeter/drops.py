"""Free-fall drops, and the motion of the reference mirror (Baumann 2005, 3.3, 6.4 and 8.2).

A drop measures the mirror's specific force for a tenth of a second. An accelerometer on the mirror
measures it continuously, but with a bias, a scale error and a delay, which the drops calibrate.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ins.inputs import ImuChunk
from ins.store import StateStore
from ins.strapdown.imu_rate import at_imu_rate
from models import frames
from models.errors import InputError
from models.series import moving_mean, robust_sd, typical_interval
from models.types import Array
from models.units import LIGHT_SPEED, MGAL

MIN_DROPS = 10  # for the median residual against which collisions are detected
_COLLISION = 4.0  # times the median residual
_MAX_DELAY = 0.1  # s
_UNEXPLAINED = 0.7  # if this fraction of the residuals remains, delay and scale are unobservable
_SAMPLED = 25  # drops used to estimate the delay and the scale


@dataclass(frozen=True)
class Drop:
    """One drop: the (m,) distances fallen in m, at (m,) times `elapsed` in s since `start`."""

    start: float
    elapsed: Array
    distance: Array

    @property
    def middle(self) -> float:
        return self.start + float(self.elapsed[0] + self.elapsed[-1]) / 2

    def design(self, gradient: float, frequencies: Sequence[float] = ()) -> Array:
        """Return the design matrix for g at zero distance, position, velocity and the vibration.

        It includes the gravity `gradient` in 1/s^2 and the finite speed of light.
        """
        t = self.elapsed + self.distance / LIGHT_SPEED
        gradient_term = gradient * t**2
        phases = 2 * np.pi * np.outer(self.elapsed, frequencies)
        falling = (
            t**2 / 2 * (1 + gradient_term / 12),
            1 + gradient_term / 2,
            t * (1 + gradient_term / 6),
        )
        return np.column_stack([*falling, np.cos(phases), np.sin(phases)])

    def acceleration(self) -> float:
        """Return the acceleration in m/s^2 of a plain parabolic fit."""
        return fit(self.design(0.0), self.distance)[0]


def fit(design: Array, distance: Array) -> tuple[float, Array]:
    """Return the least-squares acceleration in m/s^2, and the residuals in m."""
    terms = np.linalg.lstsq(design, distance)[0]
    return float(terms[0]), distance - design @ terms


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mirror_displacement(drop: Drop, time: Array, force: Array) -> Callable[[float], Array] | None:
    """Return the mirror's displacement during a drop as a function of the delay; None in a gap."""
    reach = _MAX_DELAY + 3 * (time[1] - time[0])
    span = drop.start + drop.elapsed[[0, -1]] + [-reach, reach]
    first, last = np.searchsorted(time, span)
    near = time[first:last] - drop.start
    if not first or last == len(time) or len(near) < 8 or np.isnan(force[first:last]).any():
        return None
    if np.diff(time[first - 1 : last + 1]).max() > 1.5 * typical_interval(near):
        return None
    integral = CubicSpline(near, force[first:last]).antiderivative(2)
    return lambda delay: np.asarray(integral(drop.elapsed + delay))


def _synchronise(
    pairs: Sequence[tuple[Drop, Callable[[float], Array]]], gradient: float
) -> tuple[float, float]:
    """Return the delay and scale at which the mirror's motion best explains the drop residuals."""
    pairs = pairs[:: len(pairs) // _SAMPLED + 1]
    bases = [np.linalg.qr(drop.design(gradient))[0] for drop, _ in pairs]

    def match(delay: float) -> tuple[float, float]:
        unexplained, scales = [], []
        for basis, (drop, displacement) in zip(bases, pairs, strict=True):
            observed, predicted = (
                one - basis @ (basis.T @ one) for one in (drop.distance, displacement(delay))
            )
            scales.append(max(observed @ predicted, 0.0) / (predicted @ predicted + 1e-300))
            unexplained.append(_rms(observed - scales[-1] * predicted) / (_rms(observed) + 1e-300))
        return float(np.quantile(unexplained, 0.4)), float(np.median(scales))

    delays = np.linspace(-_MAX_DELAY, _MAX_DELAY, 401)
    best = delays[np.argmin([match(delay)[0] for delay in delays])]
    found = minimize_scalar(
        lambda d: match(d)[0], bounds=(best - 5e-4, best + 5e-4), options={"xatol": 1e-7}
    )
    unexplained, scale = match(found.x)
    return (float(found.x), scale) if unexplained < _UNEXPLAINED else (0.0, 1.0)


@dataclass(frozen=True)
class DropFit:
    """The specific force that a series of drops gives.

    Attributes
    ----------
    time, force : ndarray, shape (m,)
        The time in s, and the upward specific force in m/s^2.
    rejected : ndarray, shape (r,)
        The start of each rejected drop, in s.
    figures : dict of str to float
        Statistics of the fits, each with its unit in its name.
    """

    time: Array
    force: Array
    rejected: Array
    figures: dict[str, float]


def _accepted(residual: Array) -> Array:
    """Return which drops have an rms residual that indicates no collision."""
    return np.asarray(residual <= _COLLISION * np.nanmedian(residual) + 1e-10)


def _residual_figures(uncorrected: Array, residual: Array, good: Array) -> dict[str, float]:
    """Return the numbers of drops, and their median residuals before and after correction."""
    return {
        "drops": len(good),
        "drops_rejected": int(np.sum(~good)),
        "plain_residual_nm": float(np.median(uncorrected[good])) * 1e9,
        "residual_nm": float(np.median(residual[good])) * 1e9,
    }


def mirror_force(store: StateStore, imu: Iterable[ImuChunk]) -> tuple[Array, Array]:
    """Return the upward specific force on a mirror that moves with the IMU.

    It is the smoothed kinematic acceleration plus the Coriolis term, minus normal gravity.

    Parameters
    ----------
    store : StateStore
    imu : iterable of ImuChunk
        The IMU samples from which `store` was computed.

    Returns
    -------
    time, force : ndarray, shape (m,)
        The middle of each sample's interval in s, and the force in m/s^2.
    """
    parts = []
    for states in at_imu_rate(store, imu):
        mat_en = frames.local_frame(*states.geodetic.T[:2])
        free_fall = store.ellipsoid.normal_gravity(store.ellipsoid.to_earth(*states.geodetic.T))
        free_fall -= 2 * np.cross(frames.EARTH_RATE_E, frames.rotate(mat_en, states.velocity))
        downward = frames.rotate(frames.from_euler(states.attitude), states.acceleration)[:, 2]
        parts.append((states.time, frames.rotate_back(mat_en, free_fall)[:, 2] - downward))
    time, force = map(np.concatenate, zip(*parts, strict=True))
    return time - typical_interval(time) / 2, force


def fit_without_mirror(
    drops: Sequence[Drop], gradient: float, frequencies: Sequence[float]
) -> DropFit:
    """Fit each drop without a record of the mirror's motion.

    Parameters
    ----------
    drops : sequence of Drop
    gradient : float
        The increase of gravity downward, in 1/s^2.
    frequencies : sequence of float
        Frequencies of vibration to fit within each drop, in Hz.

    Returns
    -------
    DropFit
        One force in m/s^2 at the middle of each drop. Those of rejected drops are interpolated.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    rows = []
    for drop in drops:
        value, fit_residual = fit(drop.design(gradient, frequencies), drop.distance)
        uncorrected = fit(drop.design(gradient), drop.distance)[1]
        rows.append((drop.start, drop.middle, value, _rms(uncorrected), _rms(fit_residual)))
    start, time, force, uncorrected, residual = np.array(rows).T
    good = _accepted(residual)
    force = np.interp(time, time[good], force[good])
    return DropFit(time, force, start[~good], _residual_figures(uncorrected, residual, good))


def fit_with_mirror(
    drops: Sequence[Drop],
    gradient: float,
    frequencies: Sequence[float],
    time: Array,
    force: Array,
    bias_period: float,
) -> DropFit:
    """Calibrate the delay, scale and bias of the mirror's accelerometer by the drops.

    Parameters
    ----------
    drops : sequence of Drop
    gradient : float
        The increase of gravity downward, in 1/s^2.
    frequencies : sequence of float
        Frequencies of vibration to fit within each drop, in Hz.
    time, force : ndarray, shape (m,)
        The accelerometer's stamps in s, and its upward specific force in m/s^2.
    bias_period : float
        In s. Longer periods are taken from the drops, and shorter ones from the accelerometer.

    Returns
    -------
    DropFit
        The calibrated record. It is NaN more than half a `bias_period` beyond the drops.

    Raises
    ------
    InputError
        If the record covers too few drops.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    pairs = [
        (drop, displacement)
        for drop in drops
        if (displacement := _mirror_displacement(drop, time, force))
    ]
    if len(pairs) < MIN_DROPS:
        raise InputError(f"the mirror's motion is recorded during {len(pairs)} drops only")
    delay, scale = _synchronise(pairs, gradient)
    rows = []
    for drop, displacement in pairs:
        design = drop.design(gradient, frequencies)
        value, fit_residual = fit(design, drop.distance)
        # The mirror does not fall, so the gradient and light-time terms do not apply to it.
        mirror_design = Drop(drop.start, drop.elapsed, 0 * drop.distance).design(0.0, frequencies)
        mirror, mirror_residual = fit(mirror_design, displacement(delay))
        per_delay = (fit(mirror_design, displacement(delay + 1e-5))[0] - mirror) / 1e-5
        uncorrected = _rms(fit(design[:, :3], drop.distance)[1])
        corrected = _rms(fit_residual - scale * mirror_residual)
        rows.append((drop.start, drop.middle, value, mirror, per_delay, uncorrected, corrected))
    start, middle, value, mirror, per_delay, uncorrected, residual = np.array(rows).T
    good = _accepted(residual)

    # Vibration gives the scale at tens of Hz. Turbulence refines it at the periods of gravity.
    regressors, excess = np.column_stack([mirror - np.median(mirror), per_delay]), value - mirror
    half = max(round(bias_period / 4 / typical_interval(middle)), 1)
    terms = np.zeros(2)
    for _ in range(3):
        fast = [one[good] - moving_mean(one[good], half) for one in (regressors, excess)]
        noise = robust_sd(fast[1] - fast[0] @ terms) + 1e-12
        prior = np.diag(noise / np.array([0.05, 0.002]))  # neither is observable at a quiet site
        terms = np.linalg.lstsq(np.vstack([fast[0], prior]), np.append(fast[1], [0, 0]))[0]
        fit_residual = fast[1] - fast[0] @ terms
        good[good] = np.abs(fit_residual) <= 5 * robust_sd(fit_residual) + 1e-12
    bias = moving_mean(moving_mean((excess - regressors @ terms)[good], half), half)
    delay += terms[1] / (1 + terms[0])
    time = time - delay
    force = force + terms[0] * (force - np.median(mirror)) + np.interp(time, middle[good], bias)
    first, last = middle[good][[0, -1]]
    beyond = (time < first - bias_period / 2) | (time > last + bias_period / 2)
    figures = _residual_figures(uncorrected, residual, good) | {
        "mirror_delay_s": delay,
        "mirror_scale": 1 + terms[0],
        "sd_bias_mgal": robust_sd(fit_residual) / np.sqrt(min(3 * half, len(fit_residual))) / MGAL,
    }
    return DropFit(time, np.where(beyond, np.nan, force), start[~good], figures)
