"""The vertical channel as a state-space model of height, vertical velocity, bias and gravity.

Its disturbance smoother gives the score for every noise parameter, so the field's roughness can be
estimated along the track. The indirect and the platform methods share it.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ins.estimation.channel_kernel import smooth_channel, smooth_disturbances
from models.earth import EARTH_RATE
from models.field import FieldModel
from models.types import Array
from models.units import MGAL

TYPICAL_FIELD = FieldModel(sd=20 * MGAL, correlation_length=20e3, spread=6.0, local=True)
TYPICAL_WALK = 0.1  # of the GNSS height per root second, over its white noise

_KNOT_SPACING = 0.4  # resolved periods of travel between the points at which roughness is fitted
_ROUGHNESS_SD = 0.4  # of its logarithm
_ROUGHNESS_KNOTS = 4.0  # its correlation length

# The channel's states, and its noises.
_HEIGHT, _VELOCITY, _BIAS, _FIELD = 0, 1, 2, slice(3, 6)
WALK, VRW, _BIAS_WALK, _FIELD_NOISE, _RENEWAL, _STEPS, _IMPULSES = range(7)

# The unknowns are logarithms of factors of the nominal values, with these priors and bounds: the
# first three noises, the field's amplitude near the resolved period, its correlation length and its
# spread, and the white noise of the heights. The roughness at each knot follows.
_AMPLITUDE, _LENGTH, _SPREAD, WHITE, LOCAL = range(3, 8)
_PRIOR_SD = np.array([1.0, 0.5, 2.0, 3.0, 0.8, 0.8, 2.0])
_LOW = np.array([-4.0, 0.0, 0.0, -9.0, -4.0, -np.log(TYPICAL_FIELD.spread), 0.0])
_HIGH = np.array([5.0, 0.0, 7.0, 9.0, 4.0, 2.5, 0.0])
_FIELD_SD_PRIOR = 1.0
_MIN_THREADED_EPOCHS = 2000  # for fewer, a second thread does not pay
_PERTURBATION = 1e-3  # of an unknown, for its finite difference


@lru_cache(maxsize=16)
def _field(level: float, length: float, spread: float, resolved: float, speed: float) -> FieldModel:
    """Return the field for these three unknowns. Its amplitude refers to the `resolved` period."""
    typical = TYPICAL_FIELD
    shape = replace(
        typical,
        correlation_length=typical.correlation_length * math.exp(length),
        spread=max(typical.spread * math.exp(spread), 1.0),
    )
    nominal, current = (model.density(1 / resolved, speed) for model in (typical, shape))
    return replace(shape, sd=float(shape.sd * math.exp(level) * np.sqrt(nominal / current)))


@dataclass(frozen=True)
class SmoothedChannel:
    """The smoothed vertical channel at n epochs.

    Attributes
    ----------
    gravity, variance : ndarray, shape (n,)
        The gravity disturbance plus the bias in m/s^2, and its variance.
    residual : ndarray, shape (n,)
        The displacement minus its smoothed value, in m.
    step : ndarray, shape (n,)
        The estimated jump of the displacement before each epoch, in m.
    step_variance, impulse_variance : ndarray, shape (n,)
        The posterior variances of the channel's steps and impulses.
    """

    gravity: Array
    variance: Array
    residual: Array
    step: Array
    step_variance: Array
    impulse_variance: Array


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A vertical displacement at n epochs and its nominal noise, in SI units.

    Attributes
    ----------
    measured, sd : ndarray, shape (n,)
        The displacement, NaN where it is missing, and its white noise.
    dt, distance, turn_angle : ndarray, shape (n,)
        The time, distance and change of course since the previous epoch.
    steps, impulses : ndarray, shape (n,)
        The variances of known jumps in the displacement and in its rate.
    walk, vrw, bias_walk : float or ndarray of shape (n,)
        The densities of the white noises that drive height, vertical velocity and bias.
    given : FieldModel or None
        The field's statistics, or None to estimate them.
    resolved : float
        The approximate period at which the data determine the field's spectrum best.
    """

    measured: Array
    sd: Array
    dt: Array
    distance: Array
    turn_angle: Array
    steps: Array
    impulses: Array
    walk: Array | float
    vrw: Array | float
    bias_walk: float = 0.0
    given: FieldModel | None = None
    resolved: float = 150.0

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """F and G without the field."""
        dt = self.dt
        mat_f, mat_g = np.tile(np.eye(6), (len(dt), 1, 1)), np.zeros((len(dt), 7, 6))
        mat_f[:, _HEIGHT, _VELOCITY] = mat_f[:, _VELOCITY, _BIAS] = dt
        mat_f[:, _HEIGHT, _BIAS] = dt**2 / 2
        mat_g[:, WALK, _HEIGHT] = self.walk * np.sqrt(dt)
        mat_g[:, VRW, _VELOCITY] = self.vrw * np.sqrt(dt)
        mat_g[:, _BIAS_WALK, _BIAS] = self.bias_walk * np.sqrt(dt)
        mat_g[:, _STEPS, _HEIGHT] = np.sqrt(self.steps)
        mat_g[:, _IMPULSES, _VELOCITY] = np.sqrt(self.impulses + (2 * EARTH_RATE) ** 2 * self.steps)
        mat_g[:, [VRW, _IMPULSES], _HEIGHT] = mat_g[:, [VRW, _IMPULSES], _VELOCITY] * (
            dt[:, None] / 2
        )
        return mat_f, mat_g

    @cached_property
    def speed(self) -> float:
        """The mean speed over the distance."""
        speed = self.distance[1:] / self.dt[1:]
        return max(float(speed @ speed / max(speed.sum(), 1e-9)), 1.0)

    @cached_property
    def _knot(self) -> Array:
        return np.asarray(np.cumsum(self.distance) / (self.speed * _KNOT_SPACING * self.resolved))

    @property
    def knots(self) -> int:
        return int(self._knot[-1]) + 2 if self.given is None or self.given.local else 0

    def field(self, logs: Array) -> FieldModel:
        return self.given or _field(*logs[_AMPLITUDE:WHITE].tolist(), self.resolved, self.speed)

    def roughness(self, logs: Array) -> Array:
        if not self.knots:
            return np.ones(len(self.dt))
        return np.asarray(np.exp(np.interp(self._knot, np.arange(self.knots), logs[LOCAL:])))

    def _model(self, logs: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the first arguments of the kernel."""
        field, (mat_f, mat_g) = self.field(logs), (mat.copy() for mat in self._matrices)
        steps, roughness = field.steps(self.distance, self.turn_angle), self.roughness(logs)
        mat_f[:, _FIELD, _FIELD] = steps.transition
        mat_f[:, _VELOCITY, _FIELD] = steps.mean * self.dt[:, None]
        mat_f[:, _HEIGHT, _FIELD] = steps.mean * self.dt[:, None] ** 2 / 2
        mat_g[:, :_AMPLITUDE] *= np.exp(logs[:_AMPLITUDE, None])
        mat_g[:, _FIELD_NOISE, _FIELD] = steps.noise * roughness[:, None]
        mat_g[:, _RENEWAL, _FIELD.start + 1] = steps.renewal * roughness
        start = np.diag([1.0, 1.0, 1e-4, 0, 0, 0])
        start[_FIELD, _FIELD] = field.sd**2 * field.stationary_covariance
        return mat_f, mat_g, self.measured, self.sd * np.exp(logs[WHITE]), start

    def smooth(self, logs: Array) -> SmoothedChannel:
        """Smooth the channel with these values of the unknowns."""
        functionals, count = np.zeros((2, 6)), len(self.dt)
        functionals[0, _HEIGHT] = functionals[1, _BIAS] = functionals[1, _FIELD.start] = 1.0
        out, states = np.zeros((2, count, 7)), np.zeros((2, count, 2))
        smooth_channel(*self._model(logs), out, functionals, states)
        unexplained = np.abs(1 - out[1])
        return SmoothedChannel(
            gravity=states[0, :, 1],
            variance=np.abs(states[1, :, 1]),
            residual=self.measured - states[0, :, 0],
            step=np.sqrt(self.steps) * out[0, :, _STEPS],
            step_variance=self.steps * unexplained[:, _STEPS],
            impulse_variance=self.impulses * unexplained[:, _IMPULSES],
        )

    def _normalised_log_sd(self, logs: Array) -> float:
        """Return the logarithm of the field's standard deviation, normalised by its prior."""
        return float(np.log(self.field(logs).sd / TYPICAL_FIELD.sd) / _FIELD_SD_PRIOR)

    def _cost(self, logs: Array, out: Array) -> float:
        return smooth_disturbances(*self._model(logs), out) + self._normalised_log_sd(logs) ** 2 / 2

    def cost_and_gradient(self, logs: Array, *, shape: bool = True) -> tuple[float, Array]:
        """Return the negative log-posterior and its gradient.

        The derivatives with respect to the field's `shape` take one filter run each.
        """
        out, gradient = np.zeros((2, len(self.dt), 8)), np.zeros(len(logs))
        if varied := [_AMPLITUDE, _LENGTH, _SPREAD] * (shape and not self.given):
            perturbed = [logs + _PERTURBATION * (np.arange(len(logs)) == i) for i in varied]
            with ThreadPoolExecutor(2) as pool:
                each: Any = pool.map if len(self.dt) > _MIN_THREADED_EPOCHS else map
                cost, *near = each(self._cost, [logs, *perturbed], [out] + [out[:0]] * len(varied))
            gradient[varied] = (np.array(near) - cost) / _PERTURBATION
        else:
            cost = self._cost(logs, out)
        by_noise = out[1] - out[0] ** 2
        gradient[:_AMPLITUDE], gradient[WHITE] = (
            by_noise[:, :_AMPLITUDE].sum(axis=0),
            by_noise[:, -1].sum(),
        )
        by_field = by_noise[:, _FIELD_NOISE] + by_noise[:, _RENEWAL]
        if not (self.given or shape):  # neglecting the initial covariance's term
            gradient[_AMPLITUDE] = by_field.sum() + self._normalised_log_sd(logs) / _FIELD_SD_PRIOR
        cost += np.sum((logs[:LOCAL] / _PRIOR_SD) ** 2) / 2
        gradient[:LOCAL] += logs[:LOCAL] / _PRIOR_SD**2
        if self.knots:
            low, fraction = self._knot.astype(int), self._knot % 1
            gradient[LOCAL:] = np.bincount(low, by_field * (1 - fraction), self.knots)
            gradient[LOCAL:] += np.bincount(low + 1, by_field * fraction, self.knots)
            # The logarithm of the roughness is a first-order Gauss-Markov process.
            correlation = np.exp(-1 / _ROUGHNESS_KNOTS)
            innovation = np.append(logs[LOCAL], logs[LOCAL + 1 :] - correlation * logs[LOCAL:-1])
            scaled = (
                innovation
                / _ROUGHNESS_SD**2
                / np.append(1.0, np.full(len(innovation) - 1, 1 - correlation**2))
            )
            cost += innovation @ scaled / 2
            gradient[LOCAL:] += scaled - correlation * np.append(scaled[1:], 0.0)
        return float(cost), gradient

    def minimise(
        self, logs: Array, free: dict[int, tuple[float, float]], *, shape: bool = True
    ) -> tuple[Array, float]:
        """Return the best unknowns and their cost, searching from `logs`.

        `VRW` and `WHITE` stay as expected unless `free` gives their bounds. Without `shape`, the
        field keeps the correlation length and the spread that it has in `logs`.
        """
        from scipy.optimize import minimize

        bounds = np.vstack([np.column_stack([_LOW, _HIGH]), np.tile([-4.0, 4.0], (self.knots, 1))])
        for unknown, limits in free.items():
            bounds[unknown] = limits
        if not shape:
            bounds[[_LENGTH, _SPREAD]] = logs[[_LENGTH, _SPREAD], None]
        # Each unknown is scaled by its approximate standard deviation, which speeds up the search.
        scale = np.full(len(logs), 0.25)
        scale[[WALK, _AMPLITUDE, WHITE]] = np.array([3.0, 6.0, 3.0]) / np.sqrt(len(self.dt) + 100)
        scale[_BIAS_WALK] = 1.0

        def scaled(x: Array) -> tuple[float, Array]:
            cost, gradient = self.cost_and_gradient(x * scale, shape=shape)
            gradient[WHITE] *= WHITE in free
            return cost, gradient * scale

        options = {"gtol": 0.3, "maxfun": 60}
        found = minimize(
            scaled, logs / scale, jac=True, bounds=bounds / scale[:, None], options=options
        )
        return found.x * scale, float(found.fun)
