"""Free-fall drops, and the motion of the reference mirror (Baumann 2005, 3.3, 6.4 and 8.2).

A drop measures the mirror's specific force for a tenth of a second. An accelerometer on the mirror
measures it all the time, but with bias, scale error and delay. The drops calibrate those.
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

FEWEST_DROPS = 10  # for the medians by which collisions are found
_COLLISION = 4.0  # times the usual residual
_LONGEST_DELAY = 0.1  # s
_QUIET_MIRROR = 0.7  # if this share of the residuals stays, the mirror tells no delay or scale
_SAMPLED = 25  # drops from which the delay and the scale are found


@dataclass(frozen=True)
class Drop:
    """Distances fallen at times `elapsed` since `start`."""

    start: float
    elapsed: Array
    distance: Array

    @property
    def middle(self) -> float:
        return self.start + float(self.elapsed[0] + self.elapsed[-1]) / 2

    def design(self, gradient: float, lines: Sequence[float] = ()) -> Array:
        """Return the columns for g where the distance is zero, place, speed, and the `lines`.

        The falling mirror is nearer at each fringe, so its light takes less time.
        """
        t = self.elapsed + self.distance / LIGHT_SPEED
        bend = gradient * t**2
        phases = 2 * np.pi * np.outer(self.elapsed, lines)
        falling = (t**2 / 2 * (1 + bend / 12), 1 + bend / 2, t * (1 + bend / 6))
        return np.column_stack([*falling, np.cos(phases), np.sin(phases)])


def fit(design: Array, distance: Array) -> tuple[float, Array]:
    """Return the acceleration and the residuals."""
    terms = np.linalg.lstsq(design, distance)[0]
    return float(terms[0]), distance - design @ terms


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _travel(drop: Drop, time: Array, force: Array) -> Callable[[float], Array] | None:
    """Return the double sum of `force` during a drop, as a function of its delay."""
    reach = _LONGEST_DELAY + 3 * (time[1] - time[0])
    span = drop.start + drop.elapsed[[0, -1]] + [-reach, reach]
    first, last = np.searchsorted(time, span)
    near = time[first:last] - drop.start
    if not first or last == len(time) or len(near) < 8 or np.isnan(force[first:last]).any():
        return None
    if np.diff(time[first - 1 : last + 1]).max() > 1.5 * typical_interval(near):
        return None
    summed = CubicSpline(near, force[first:last]).antiderivative(2)
    return lambda delay: np.asarray(summed(drop.elapsed + delay))


def _synchronise(
    pairs: Sequence[tuple[Drop, Callable[[float], Array]]], gradient: float
) -> tuple[float, float]:
    """Return the delay and the scale at which the mirror explains most of the plain residuals."""
    pairs = pairs[:: len(pairs) // _SAMPLED + 1]
    bases = [np.linalg.qr(drop.design(gradient))[0] for drop, _ in pairs]

    def match(delay: float) -> tuple[float, float]:
        left, scales = [], []
        for basis, (drop, travel) in zip(bases, pairs, strict=True):
            seen, felt = (one - basis @ (basis.T @ one) for one in (drop.distance, travel(delay)))
            scales.append(max(seen @ felt, 0.0) / (felt @ felt + 1e-300))
            left.append(_rms(seen - scales[-1] * felt) / (_rms(seen) + 1e-300))
        return float(np.quantile(left, 0.4)), float(np.median(scales))

    delays = np.linspace(-_LONGEST_DELAY, _LONGEST_DELAY, 401)
    best = delays[np.argmin([match(delay)[0] for delay in delays])]
    found = minimize_scalar(
        lambda d: match(d)[0], bounds=(best - 5e-4, best + 5e-4), options={"xatol": 1e-7}
    )
    left, scale = match(found.x)
    return (float(found.x), scale) if left < _QUIET_MIRROR else (0.0, 1.0)


@dataclass(frozen=True)
class Fitted:
    """Upward specific force at `time`, and the figures of the fits."""

    time: Array
    force: Array
    rejected: Array  # s, the start of each rejected drop
    figures: dict[str, float]


def _accepted(residual: Array) -> Array:
    return np.asarray(residual <= _COLLISION * np.nanmedian(residual) + 1e-10)


def _residual_figures(plain: Array, residual: Array, good: Array) -> dict[str, float]:
    return {
        "drops": len(good),
        "drops_rejected": int(np.sum(~good)),
        "plain_residual_nm": float(np.median(plain[good])) * 1e9,
        "residual_nm": float(np.median(residual[good])) * 1e9,
    }


def mirror_force(store: StateStore, imu: Iterable[ImuChunk]) -> tuple[Array, Array]:
    """Return the upward specific force on a mirror that moves with the IMU.

    It is the smoothed acceleration over the Earth plus the Coriolis term, less normal gravity.

    Parameters
    ----------
    store : StateStore
    imu : iterable of ImuChunk
        The samples that made `store`.

    Returns
    -------
    time, force : ndarray, shape (m,)
        The middle of each sample's interval in s, and the force in m/s^2.
    """
    parts = []
    for states in at_imu_rate(store, imu):
        mat_en = frames.local_frame(*states.geodetic.T[:2])
        unsensed = store.ellipsoid.normal_gravity(store.ellipsoid.to_earth(*states.geodetic.T))
        unsensed -= 2 * np.cross(frames.EARTH_RATE_E, frames.rotate(mat_en, states.velocity))
        sinking = frames.rotate(frames.from_euler(states.attitude), states.acceleration)[:, 2]
        parts.append((states.time, frames.rotate_back(mat_en, unsensed)[:, 2] - sinking))
    time, force = map(np.concatenate, zip(*parts, strict=True))
    return time - typical_interval(time) / 2, force


def fit_alone(drops: Sequence[Drop], gradient: float, lines: Sequence[float]) -> Fitted:
    """Fit each drop without a record of the mirror's motion.

    Parameters
    ----------
    drops : sequence of Drop
    gradient : float
        The increase of gravity downward, in 1/s^2.
    lines : sequence of float
        Frequencies of vibration to fit within each drop, in Hz.

    Returns
    -------
    Fitted
        One force in m/s^2 at the middle of each drop. Those of rejected drops are interpolated.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    rows = []
    for drop in drops:
        value, misfit = fit(drop.design(gradient, lines), drop.distance)
        plain = fit(drop.design(gradient), drop.distance)[1]
        rows.append((drop.start, drop.middle, value, _rms(plain), _rms(misfit)))
    start, time, force, plain, residual = np.array(rows).T
    good = _accepted(residual)
    force = np.interp(time, time[good], force[good])
    return Fitted(time, force, start[~good], _residual_figures(plain, residual, good))


def fit_with_mirror(
    drops: Sequence[Drop],
    gradient: float,
    lines: Sequence[float],
    time: Array,
    force: Array,
    bias_period: float,
) -> Fitted:
    """Calibrate the delay, scale and bias of the mirror's accelerometer by the drops.

    Parameters
    ----------
    drops : sequence of Drop
    gradient : float
        The increase of gravity downward, in 1/s^2.
    lines : sequence of float
        Frequencies of vibration to fit within each drop, in Hz.
    time, force : ndarray, shape (m,)
        The accelerometer's stamps in s, and its upward specific force in m/s^2.
    bias_period : float
        In s. Slower changes come from the drops, and faster ones from the accelerometer.

    Returns
    -------
    Fitted
        The calibrated record, NaN from half a `bias_period` beyond the drops.

    Raises
    ------
    InputError
        If the record covers too few drops.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    pairs = [(drop, travel) for drop in drops if (travel := _travel(drop, time, force))]
    if len(pairs) < FEWEST_DROPS:
        raise InputError(f"the mirror's motion is recorded during {len(pairs)} drops only")
    delay, scale = _synchronise(pairs, gradient)
    rows = []
    for drop, travel in pairs:
        design = drop.design(gradient, lines)
        value, misfit = fit(design, drop.distance)
        # The mirror stays where it is: the gradient and the light time are not its terms.
        still = Drop(drop.start, drop.elapsed, 0 * drop.distance).design(0.0, lines)
        felt, moved = fit(still, travel(delay))
        change = (fit(still, travel(delay + 1e-5))[0] - felt) / 1e-5
        plain = _rms(fit(design[:, :3], drop.distance)[1])
        rows.append(
            (drop.start, drop.middle, value, felt, change, plain, _rms(misfit - scale * moved))
        )
    start, middle, value, felt, change, plain, residual = np.array(rows).T
    good = _accepted(residual)

    # Vibration tells the scale at tens of Hz. Turbulence tells it where gravity needs it.
    causes, excess = np.column_stack([felt - np.median(felt), change]), value - felt
    half = max(round(bias_period / 4 / typical_interval(middle)), 1)
    terms = np.zeros(2)
    for _ in range(3):
        fast = [one[good] - moving_mean(one[good], half) for one in (causes, excess)]
        noise = robust_sd(fast[1] - fast[0] @ terms) + 1e-12
        prior = np.diag(noise / np.array([0.05, 0.002]))  # a quiet site tells neither
        terms = np.linalg.lstsq(np.vstack([fast[0], prior]), np.append(fast[1], [0, 0]))[0]
        misfit = fast[1] - fast[0] @ terms
        good[good] = np.abs(misfit) <= 5 * robust_sd(misfit) + 1e-12
    bias = moving_mean(moving_mean((excess - causes @ terms)[good], half), half)
    delay += terms[1] / (1 + terms[0])
    time = time - delay
    force = force + terms[0] * (force - np.median(felt)) + np.interp(time, middle[good], bias)
    beyond = (time < middle[good][0] - bias_period / 2) | (
        time > middle[good][-1] + bias_period / 2
    )
    figures = _residual_figures(plain, residual, good) | {
        "mirror_delay_s": delay,
        "mirror_scale": 1 + terms[0],
        "sd_bias_mgal": robust_sd(misfit) / np.sqrt(min(3 * half, len(misfit))) / MGAL,
    }
    return Fitted(time, np.where(beyond, np.nan, force), start[~good], figures)
