"""The vertical channel as a small state-space model: height, climb, bias and the gravity field.

Its smoother gives the derivatives of the likelihood by the size of every noise, so the field's
roughness can be fitted all along the track. The indirect and the platform methods share it.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ins.estimation.channel_kernel import smooth_channel, smooth_noises
from models.earth import EARTH_RATE
from models.field import FieldModel
from models.types import Array
from models.units import MGAL

TYPICAL_FIELD = FieldModel(sd=20 * MGAL, correlation_length=20e3, spread=6.0, local=True)
USUAL_WALK = 0.1  # of the GNSS height per root second, over its white noise

_KNOTS_APART = 0.4  # resolved periods of travel between the points at which roughness is fitted
_ROUGHNESS_SD = 0.4  # of its logarithm
_ROUGHNESS_KNOTS = 4.0  # its correlation length

# The channel's states, and its noises.
_HEIGHT, _CLIMB, _BIAS, _FIELD = 0, 1, 2, slice(3, 6)
WALK, VRW, _BIAS_WALK, _FIELD_NOISE, _RENEWAL, _STEPS, _PUSHES = range(7)

# The unknowns are logarithms of factors of what is expected, with these priors and bounds: the
# sizes of the first three noises, the field's level near the resolved period, its correlation
# length and its spread, and the heights' white noise. The roughness at each knot follows.
_LEVEL, _LENGTH, _SPREAD, WHITE, LOCAL = range(3, 8)
_PRIOR_SD = np.array([1.0, 0.5, 2.0, 3.0, 0.8, 0.8, 2.0])
_LOW = np.array([-4.0, 0.0, 0.0, -9.0, -4.0, -np.log(TYPICAL_FIELD.spread), 0.0])
_HIGH = np.array([5.0, 0.0, 7.0, 9.0, 4.0, 2.5, 0.0])
_FIELD_SD_PRIOR = 1.0
_LONG = 2000  # epochs, from which a second thread is worth its start
_NUDGE = 1e-3  # of an unknown, for its finite difference


@lru_cache(maxsize=16)
def _field(level: float, length: float, spread: float, resolved: float, speed: float) -> FieldModel:
    """Return the field for these three unknowns. Its level holds at the `resolved` period."""
    typical = TYPICAL_FIELD
    shape = replace(
        typical,
        correlation_length=typical.correlation_length * math.exp(length),
        spread=max(typical.spread * math.exp(spread), 1.0),
    )
    usual, now = (model.density(1 / resolved, speed) for model in (typical, shape))
    return replace(shape, sd=float(shape.sd * math.exp(level) * np.sqrt(usual / now)))


@dataclass(frozen=True)
class SmoothedChannel:
    """The smoother's results at the n epochs.

    Attributes
    ----------
    gravity, variance : of the field plus the bias.
    residual : the displacement less its smoothed value.
    step : the jump of the displacement before each epoch.
    step_variance, push_variance : what remains unknown of the channel's steps and pushes.
    """

    gravity: Array
    variance: Array
    residual: Array
    step: Array
    step_variance: Array
    push_variance: Array


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A displacement at n epochs, and the noise that is expected of it, in SI units.

    Attributes
    ----------
    measured, sd : (n,) the displacement, NaN where unknown, and its white noise.
    dt, distance, bend : (n,) the time, way and turn since the epoch before.
    steps, pushes : (n,) the variances of known jumps of the displacement and of its rate.
    walk, vrw, bias_walk : the densities of the white noise on height, climb and bias; or (n,) each.
    given : the field's statistics, unless they are to be fitted.
    resolved : about the period at which the data fix the field's spectrum best.
    """

    measured: Array
    sd: Array
    dt: Array
    distance: Array
    bend: Array
    steps: Array
    pushes: Array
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
        mat_f[:, _HEIGHT, _CLIMB] = mat_f[:, _CLIMB, _BIAS] = dt
        mat_f[:, _HEIGHT, _BIAS] = dt**2 / 2
        mat_g[:, WALK, _HEIGHT] = self.walk * np.sqrt(dt)
        mat_g[:, VRW, _CLIMB] = self.vrw * np.sqrt(dt)
        mat_g[:, _BIAS_WALK, _BIAS] = self.bias_walk * np.sqrt(dt)
        mat_g[:, _STEPS, _HEIGHT] = np.sqrt(self.steps)
        mat_g[:, _PUSHES, _CLIMB] = np.sqrt(self.pushes + (2 * EARTH_RATE) ** 2 * self.steps)
        mat_g[:, [VRW, _PUSHES], _HEIGHT] = mat_g[:, [VRW, _PUSHES], _CLIMB] * (dt[:, None] / 2)
        return mat_f, mat_g

    @cached_property
    def speed(self) -> float:
        """The mean speed over the distance."""
        speed = self.distance[1:] / self.dt[1:]
        return max(float(speed @ speed / max(speed.sum(), 1e-9)), 1.0)

    @cached_property
    def _knot(self) -> Array:
        return np.asarray(np.cumsum(self.distance) / (self.speed * _KNOTS_APART * self.resolved))

    @property
    def knots(self) -> int:
        return int(self._knot[-1]) + 2 if self.given is None or self.given.local else 0

    def field(self, logs: Array) -> FieldModel:
        return self.given or _field(*logs[_LEVEL:WHITE].tolist(), self.resolved, self.speed)

    def roughness(self, logs: Array) -> Array:
        if not self.knots:
            return np.ones(len(self.dt))
        return np.asarray(np.exp(np.interp(self._knot, np.arange(self.knots), logs[LOCAL:])))

    def _model(self, logs: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the first arguments of the kernel."""
        field, (mat_f, mat_g) = self.field(logs), (mat.copy() for mat in self._matrices)
        steps, roughness = field.steps(self.distance, self.bend), self.roughness(logs)
        mat_f[:, _FIELD, _FIELD] = steps.transition
        mat_f[:, _CLIMB, _FIELD] = steps.mean * self.dt[:, None]
        mat_f[:, _HEIGHT, _FIELD] = steps.mean * self.dt[:, None] ** 2 / 2
        mat_g[:, :_LEVEL] *= np.exp(logs[:_LEVEL, None])
        mat_g[:, _FIELD_NOISE, _FIELD] = steps.noise * roughness[:, None]
        mat_g[:, _RENEWAL, _FIELD.start + 1] = steps.renewal * roughness
        start = np.diag([1.0, 1.0, 1e-4, 0, 0, 0])
        start[_FIELD, _FIELD] = field.sd**2 * field.stationary_covariance
        return mat_f, mat_g, self.measured, self.sd * np.exp(logs[WHITE]), start

    def smooth(self, logs: Array) -> SmoothedChannel:
        """Return what the displacement tells under these unknowns."""
        shown, count = np.zeros((2, 6)), len(self.dt)
        shown[0, _HEIGHT] = shown[1, _BIAS] = shown[1, _FIELD.start] = 1.0
        out, states = np.zeros((2, count, 7)), np.zeros((2, count, 2))
        smooth_channel(*self._model(logs), out, shown, states)
        left = np.abs(1 - out[1])
        return SmoothedChannel(
            gravity=states[0, :, 1],
            variance=np.abs(states[1, :, 1]),
            residual=self.measured - states[0, :, 0],
            step=np.sqrt(self.steps) * out[0, :, _STEPS],
            step_variance=self.steps * left[:, _STEPS],
            push_variance=self.pushes * left[:, _PUSHES],
        )

    def _size(self, logs: Array) -> float:
        """Return by how many of its prior's sigmas the field's sd is unusual."""
        return float(np.log(self.field(logs).sd / TYPICAL_FIELD.sd) / _FIELD_SD_PRIOR)

    def _cost(self, logs: Array, out: Array) -> float:
        return smooth_noises(*self._model(logs), out) + self._size(logs) ** 2 / 2

    def cost_and_slope(self, logs: Array, *, shape: bool = True) -> tuple[float, Array]:
        """Return the negative logarithm of likelihood times prior, and its derivatives.

        Those by the field's `shape` take a run of the filter each.
        """
        out, slope = np.zeros((2, len(self.dt), 8)), np.zeros(len(logs))
        if moved := [_LEVEL, _LENGTH, _SPREAD] * (shape and not self.given):
            nudged = [logs + _NUDGE * (np.arange(len(logs)) == i) for i in moved]
            with ThreadPoolExecutor(2) as pool:
                each: Any = pool.map if len(self.dt) > _LONG else map
                cost, *near = each(self._cost, [logs, *nudged], [out] + [out[:0]] * len(moved))
            slope[moved] = (np.array(near) - cost) / _NUDGE
        else:
            cost = self._cost(logs, out)
        by_noise = out[1] - out[0] ** 2
        slope[:_LEVEL], slope[WHITE] = by_noise[:, :_LEVEL].sum(axis=0), by_noise[:, -1].sum()
        by_field = by_noise[:, _FIELD_NOISE] + by_noise[:, _RENEWAL]
        if not (self.given or shape):  # nearly: the start's share is left out
            slope[_LEVEL] = by_field.sum() + self._size(logs) / _FIELD_SD_PRIOR
        cost += np.sum((logs[:LOCAL] / _PRIOR_SD) ** 2) / 2
        slope[:LOCAL] += logs[:LOCAL] / _PRIOR_SD**2
        if self.knots:
            low, share = self._knot.astype(int), self._knot % 1
            slope[LOCAL:] = np.bincount(low, by_field * (1 - share), self.knots)
            slope[LOCAL:] += np.bincount(low + 1, by_field * share, self.knots)
            # The logarithm of the roughness is a first-order Gauss-Markov process.
            kept = np.exp(-1 / _ROUGHNESS_KNOTS)
            news = np.append(logs[LOCAL], logs[LOCAL + 1 :] - kept * logs[LOCAL:-1])
            scaled = news / _ROUGHNESS_SD**2 / np.append(1.0, np.full(len(news) - 1, 1 - kept**2))
            cost += news @ scaled / 2
            slope[LOCAL:] += scaled - kept * np.append(scaled[1:], 0.0)
        return float(cost), slope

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
        # Each unknown is scaled by about how well the data tell it, which speeds up the search.
        scale = np.full(len(logs), 0.25)
        scale[[WALK, _LEVEL, WHITE]] = np.array([3.0, 6.0, 3.0]) / np.sqrt(len(self.dt) + 100)
        scale[_BIAS_WALK] = 1.0

        def scaled(x: Array) -> tuple[float, Array]:
            cost, slope = self.cost_and_slope(x * scale, shape=shape)
            slope[WHITE] *= WHITE in free
            return cost, slope * scale

        options = {"gtol": 0.3, "maxfun": 60}
        found = minimize(
            scaled, logs / scale, jac=True, bounds=bounds / scale[:, None], options=options
        )
        return found.x * scale, float(found.fun)
