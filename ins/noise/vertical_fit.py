"""Fit the gravity field's statistics and the GNSS error to the vertical displacement.

The likelihood is that of a small filter of the vertical channel alone. Its smoother gives the
derivatives by the size of every noise, so the field's roughness can be fitted all along the track.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ins.kalman.state_space import Course
from ins.noise.channel_kernel import smooth_noises
from ins.noise.displacement import Displacement
from models.earth import EARTH_RATE
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.series import moving_mean, typical_interval
from models.types import Array
from models.units import MGAL

TYPICAL_FIELD = FieldModel(sd=20 * MGAL, correlation_length=20e3, spread=6.0, local=True)

_CORRELATION_TIME = 1000.0  # s, of the GNSS error, unless the stated sigmas imply a longer one
_USUAL_WALK = 0.1  # of the GNSS height per root second, over its white noise
_BIN = 5.0  # s; gravity is not resolved at periods this short
_RESOLVED = 150.0  # s; about the period at which the data fix the field's spectrum best
_KNOT = 60.0  # s of travel between the points at which the roughness is fitted
_ROUGHNESS_SD = 0.4  # of its logarithm
_ROUGHNESS_KNOTS = 4.0  # its correlation length
_PLAINLY = 1.5  # a figure must be off by this factor to replace the expected one
_DECISIVE = 7.0  # and gain this much in log-likelihood: odds of a thousand to one

# The channel's states, and its noises.
_HEIGHT, _CLIMB, _BIAS, _FIELD = 0, 1, 2, slice(3, 6)
_WALK, _VRW, _BIAS_WALK, _FIELD_NOISE, _RENEWAL, _STEPS, _PUSHES = range(7)

# The unknowns are logarithms of factors of what is expected, with these priors and bounds: the
# sizes of the first three noises, then the field's level near the resolved period, its correlation
# length and its spread. The roughness at each knot follows.
_LEVEL, _LENGTH, _SPREAD, _LOCAL = range(3, 7)
_PRIOR_SD = np.array([1.0, 0.5, 2.0, 3.0, 0.8, 0.8])
_LOW = np.array([-4.0, 0.0, 0.0, -9.0, -4.0, -np.log(TYPICAL_FIELD.spread)])
_HIGH = np.array([5.0, 7.0, 7.0, 9.0, 4.0, 2.5])
_BUT_VRW = np.arange(_LOCAL) != _VRW
_FIELD_SD_PRIOR = 1.0


@dataclass(frozen=True)
class VerticalFit:
    """The field and its (n,) local roughness, the GNSS height's walk, and the VRW."""

    field: FieldModel
    roughness: Array
    walk: float
    vrw: float
    unknowns: Array


class _Channel:
    """The likelihood of the binned displacement, as a function of the unknowns."""

    def __init__(
        self,
        displacement: Displacement,
        course: Course,
        white: float,
        imu: ImuNoise,
        field: FieldModel | None,
    ) -> None:
        time, value, relative_sd = displacement.binned(_BIN)
        self.measured, self.sd = value[:, 2] - value[0, 2], white * relative_sd[:, 2]
        self.distance, self.bend = (
            displacement.since_last(time, part) for part in (course.distance, course.bend)
        )
        self.given, dt = field, np.diff(time, prepend=time[0])
        self.dt = dt
        # A step is spread over the epochs that share a bin with it.
        half = round(_BIN / typical_interval(displacement.time))
        steps = displacement.since_last(time, 3 * moving_mean(displacement.step_variance, half))
        pushes = displacement.since_last(time, displacement.push_variance)

        self.mat_f = np.tile(np.eye(6), (len(time), 1, 1))
        self.mat_f[:, _HEIGHT, _CLIMB] = self.mat_f[:, _CLIMB, _BIAS] = dt
        self.mat_f[:, _HEIGHT, _BIAS] = dt**2 / 2
        self.mat_g = np.zeros((len(time), 7, 6))
        self.mat_g[:, _WALK, _HEIGHT] = _USUAL_WALK * white * np.sqrt(dt)
        self.mat_g[:, _VRW, _CLIMB] = imu.accel_vrw * np.sqrt(dt)
        self.mat_g[:, _BIAS_WALK, _BIAS] = imu.accel_bias_walk * np.sqrt(dt)
        self.mat_g[:, _STEPS, _HEIGHT] = np.sqrt(steps)
        self.mat_g[:, _PUSHES, _CLIMB] = np.sqrt(pushes + (2 * EARTH_RATE) ** 2 * steps)
        self.mat_g[:, [_VRW, _PUSHES], _HEIGHT] = self.mat_g[:, [_VRW, _PUSHES], _CLIMB] * (
            dt[:, None] / 2
        )

        speed = self.distance[1:] / dt[1:]
        self.speed = max(float(speed @ speed / max(speed.sum(), 1e-9)), 1.0)
        self.knot = np.cumsum(self.distance) / (self.speed * _KNOT)
        self.knots = int(self.knot[-1]) + 2 if field is None or field.local else 0

    def field(self, logs: Array) -> FieldModel:
        if self.given:
            return self.given
        typical = TYPICAL_FIELD
        length, spread = np.exp(logs[[_LENGTH, _SPREAD]]).tolist()
        length, spread = typical.correlation_length * length, max(typical.spread * spread, 1.0)
        shape = replace(typical, correlation_length=length, spread=spread)
        level, now = (model.density(1 / _RESOLVED, self.speed) for model in (typical, shape))
        return replace(shape, sd=float(shape.sd * np.exp(logs[_LEVEL]) * np.sqrt(level / now)))

    def roughness(self, logs: Array) -> Array:
        if not self.knots:
            return np.ones(len(self.knot))
        return np.asarray(np.exp(np.interp(self.knot, np.arange(self.knots), logs[_LOCAL:])))

    def _run(self, logs: Array, out: Array) -> float:
        field, mat_f, mat_g = self.field(logs), self.mat_f.copy(), self.mat_g.copy()
        steps, roughness = field.steps(self.distance, self.bend), self.roughness(logs)
        mat_f[:, _FIELD, _FIELD] = steps.transition
        mat_f[:, _CLIMB, _FIELD] = steps.mean * self.dt[:, None]
        mat_f[:, _HEIGHT, _FIELD] = steps.mean * self.dt[:, None] ** 2 / 2
        mat_g[:, :_LEVEL] *= np.exp(logs[:_LEVEL, None])
        mat_g[:, _FIELD_NOISE, _FIELD] = steps.noise * roughness[:, None]
        mat_g[:, _RENEWAL, _FIELD.start + 1] = steps.renewal * roughness
        start = np.diag([1.0, 1.0, 1e-4, 0, 0, 0])
        start[_FIELD, _FIELD] = field.sd**2 * field.stationary_covariance
        cost = smooth_noises(mat_f, mat_g, self.measured, self.sd, start, out)
        return cost + float(np.log(field.sd / TYPICAL_FIELD.sd) / _FIELD_SD_PRIOR) ** 2 / 2

    def cost_and_slope(self, logs: Array) -> tuple[float, Array]:
        """Return the negative logarithm of likelihood times prior, and its derivatives."""
        out, slope = np.zeros((2, len(self.dt), 7)), np.zeros(len(logs))
        moved = () if self.given else (_LEVEL, _LENGTH, _SPREAD)
        with ThreadPoolExecutor(2) as pool:
            here = pool.submit(self._run, logs, out)
            near = pool.map(
                lambda i: self._run(logs + 1e-3 * np.eye(1, len(logs), i)[0], out[:0]), moved
            )
            cost = here.result()
            slope[list(moved)] = [(other - cost) / 1e-3 for other in near]
        by_noise = out[1] - out[0] ** 2
        slope[:_LEVEL] = by_noise[:, :_LEVEL].sum(axis=0)
        by_field = by_noise[:, _FIELD_NOISE] + by_noise[:, _RENEWAL]
        cost += np.sum((logs[:_LOCAL] / _PRIOR_SD) ** 2) / 2
        slope[:_LOCAL] += logs[:_LOCAL] / _PRIOR_SD**2
        if self.knots:
            low, share = self.knot.astype(int), self.knot % 1
            slope[_LOCAL:] = np.bincount(low, by_field * (1 - share), self.knots)
            slope[_LOCAL:] += np.bincount(low + 1, by_field * share, self.knots)
            # The logarithm of the roughness is a first-order Gauss-Markov process.
            kept = np.exp(-1 / _ROUGHNESS_KNOTS)
            news = np.append(logs[_LOCAL], logs[_LOCAL + 1 :] - kept * logs[_LOCAL:-1])
            scaled = news / _ROUGHNESS_SD**2 / np.append(1.0, np.full(len(news) - 1, 1 - kept**2))
            cost += news @ scaled / 2
            slope[_LOCAL:] += scaled - kept * np.append(scaled[1:], 0.0)
        return float(cost), slope

    def minimise(self, logs: Array, *, fit_vrw: bool) -> tuple[Array, float]:
        """Return the best unknowns and their cost, searching from `logs`."""
        from scipy.optimize import minimize

        bounds = np.vstack([np.column_stack([_LOW, _HIGH]), np.tile([-4.0, 4.0], (self.knots, 1))])
        bounds[_VRW] *= fit_vrw
        # Each unknown is scaled by about how well the data tell it, which speeds up the search.
        scale = np.full(len(logs), 0.25)
        scale[[_WALK, _LEVEL]] = np.array([3.0, 6.0]) / np.sqrt(len(self.dt) + 100)
        scale[_BIAS_WALK] = 1.0

        def scaled(x: Array) -> tuple[float, Array]:
            cost, slope = self.cost_and_slope(x * scale)
            return cost, slope * scale

        options = {"gtol": 0.3, "maxfun": 60}
        found = minimize(
            scaled, logs / scale, jac=True, bounds=bounds / scale[:, None], options=options
        )
        return found.x * scale, float(found.fun)


def fit_vertical(
    displacement: Displacement,
    course: Course,
    white: float,
    imu: ImuNoise,
    field: FieldModel | None,
    *,
    fit_vrw: bool,
    earlier: VerticalFit | None,
) -> VerticalFit:
    """Find the likeliest models of the vertical channel.

    Weak priors hold what the data do not determine, such as the field of a parked vehicle.

    Parameters
    ----------
    white : float
        The white noise of the typical fix's height, in metres.
    imu : ImuNoise
        What is expected of the accelerometer.
    field : FieldModel or None
        If given it stays, and only its local roughness may be fitted.
    fit_vrw : bool
        Whether the velocity random walk may be raised.
    earlier : VerticalFit or None
        Where the search starts.

    Returns
    -------
    VerticalFit
        In SI units. The GNSS walk is in metres per root second.
    """
    channel = _Channel(displacement, course, white, imu, field)
    start = np.zeros(_LOCAL) if earlier is None else earlier.unknowns[:_LOCAL] * _BUT_VRW
    logs, cost = channel.minimise(np.pad(start, (0, channel.knots)), fit_vrw=False)
    # In flight the sensor's noise hides behind the field, so the expected one has the last word
    # unless the data plainly speak against it.
    noisier = logs + np.log(_PLAINLY) * (np.arange(len(logs)) == _VRW)
    if fit_vrw and channel.cost_and_slope(noisier)[0] < cost:
        noisier, lower = channel.minimise(noisier, fit_vrw=True)
        logs = noisier if lower < cost - _DECISIVE and noisier[_VRW] > np.log(_PLAINLY) else logs
    travelled = np.cumsum(np.broadcast_to(course.distance, displacement.time.shape))
    binned = np.interp(displacement.binned(_BIN)[0], displacement.time, travelled)
    return VerticalFit(
        field=channel.field(logs),
        roughness=np.interp(travelled, binned, channel.roughness(logs)),
        walk=float(_USUAL_WALK * white * np.exp(logs[_WALK])),
        unknowns=logs,
        vrw=float(imu.accel_vrw * np.exp(logs[_VRW])),
    )


def split_gnss_error(white: Array, walk: float, stated: Array | None) -> GnssNoise:
    """Return the GNSS model that has this white noise and height walk.

    The correlated part is at least as large as the stated sigmas say, and then that much slower.
    """
    walks = walk * white / white[2]
    correlated = walks * np.sqrt(_CORRELATION_TIME / 2)
    if stated is not None:
        unexplained = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        correlated = correlated * max(unexplained[2] / correlated[2], 1.0)
    return GnssNoise(
        white=tuple(white.tolist()),
        correlated=tuple(correlated.tolist()),
        correlation_time=float(2 * (correlated[2] / walk) ** 2),
    )
