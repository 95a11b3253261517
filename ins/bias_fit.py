"""Learn how far the accelerometer's bias leaves a straight line, from the readings at rest.

Gravity is constant during a stop, and known during a tie. So the slopes within stops and the
closure of the ties show the bias alone: its warm-up, its change with temperature, and its walk.
"""

from dataclasses import dataclass, replace

import numpy as np

from ins.displacement import Displacement
from ins.inputs import Tie
from models.sensors import WARM_UP_AXES, GnssNoise, ImuNoise, warm_up_shapes
from models.series import runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import MGAL

_WINDOW = 60.0  # s between readings, which overlap by half
_MOST_READINGS = 200
_PAUSE = 15.0  # s; a vehicle that stirs for less than twice this has not gone anywhere
_UNKNOWN = 300 * MGAL  # the sigma of the bias's level, and of gravity at a stop without a tie

# The factors of the expected figures that are tried, and their log-priors.
_SIZES = np.exp(np.arange(-3.0, 7.1, 0.5))
_SIZE_PRIOR = np.log(  # nine sensors in ten are warm; the others may be far from it
    sum(
        share / sd * np.exp(-((np.log(_SIZES / size) / sd) ** 2) / 2)
        for share, size, sd in ((0.9, 0.2, 0.5), (0.1, 12.0, 1.2))
    )
)
_TIMES = np.exp(np.arange(-2.0, 1.6, 0.25))
_TIME_PRIOR = -((np.log(_TIMES) / 0.9) ** 2) / 2
_WALKS = 2.0 ** np.arange(8)
_WALK_PRIOR = -np.log(_WALKS) - 2.0 * (_WALKS > 1)  # the datasheet stands unless it plainly fails


@dataclass(frozen=True)
class _Readings:
    """Means of raw gravity at rest less what ties say, and their covariance but for the bias."""

    elapsed: Array
    value: Array
    warming: Array
    covariance: Array


def _readings(
    displacement: Displacement,
    stops: list[slice],
    ties: tuple[Tie, ...],
    temperature: Array,
    vrw: float,
    gnss: GnssNoise,
) -> _Readings:
    from scipy.linalg import block_diag

    time, dt = displacement.time, typical_interval(displacement.time)
    raw = second_difference(time, (displacement.path + displacement.bridged)[:, 2])
    fix_interval = typical_interval(time[displacement.known])
    # Per epoch, the variances that enter by the velocity, by the height, and as white noise on it.
    variances = (
        vrw**2 * dt + displacement.push_variance,
        2 * gnss.correlated[2] ** 2 / gnss.correlation_time * dt + displacement.step_variance,
        (gnss.white[2] * np.nan_to_num(displacement.relative_sd[:, 2], nan=1.0)) ** 2
        * (fix_interval / dt),
    )
    spacing = max(_WINDOW, sum(np.ptp(time[stop]) for stop in stops) / _MOST_READINGS)
    rows, blocks = [], []
    for stop in stops:
        within = time[stop] - time[stop][0]
        count = max(round(within[-1] / spacing) - 1, 1)
        phase = within / within[-1] * (count + 1) - np.arange(count)[:, None]
        weights = np.sin(np.pi / 2 * np.clip(phase, 0, 2)) ** 3
        weights /= weights.sum(axis=1, keepdims=True)
        known = [t for t in ties if t.start < time[stop][-1] and t.end > time[stop][0]]
        gravity = np.mean([tie.value for tie in known]) if known else 0.0
        series = [time[stop] - time[0], raw[stop] - gravity, temperature[stop] - temperature[0]]
        rows.append(weights @ np.transpose(series))
        blocks.append(np.full((count, count), (known[0].sd if known else _UNKNOWN) ** 2))
        for variance in variances:
            weights = weights / dt
            blocks[-1] += weights * variance[stop] @ weights.T
            weights = np.diff(weights, prepend=0.0)
    elapsed, value, warming = np.vstack(rows).T
    return _Readings(elapsed, value - np.median(value), warming, block_diag(*blocks))


def _log_likelihood(readings: _Readings, imu: ImuNoise, walk: float, grid: Array) -> Array:
    """Return it for each row of `grid`: the warm-up's size and time constant, and thermal size."""
    from scipy.linalg import solve_triangular

    t = readings.elapsed
    covariance = readings.covariance + _UNKNOWN**2 + imu.accel_drift**2 * np.outer(t, t)
    factor = np.linalg.cholesky(covariance + walk**2 * np.minimum.outer(t, t))
    times, which = np.unique(grid[:, 1], return_inverse=True)
    products = []
    for time_constant in times:
        shapes = warm_up_shapes(t, time_constant) * WARM_UP_AXES[2:]
        columns = np.column_stack([shapes, readings.warming, readings.value])
        white = solve_triangular(factor, columns, lower=True)
        products.append(white.T @ white)
    sd = np.column_stack([grid[:, [0, 0, 2]], np.ones(len(grid))])
    normal = np.array(products)[which] * sd[:, :, None] * sd[:, None] + np.diag([1.0, 1, 1, 0])
    # The last pivot is the misfit that the three terms leave, and the others make the determinant.
    determinant = np.linalg.det(normal[:, :3, :3])
    misfit = np.linalg.det(normal) / determinant
    return np.asarray(-(misfit + np.log(determinant)) / 2 - np.log(np.diag(factor)).sum())


def fit_bias_model(
    displacement: Displacement,
    still: Array,
    ties: tuple[Tie, ...],
    temperature: Array | None,
    imu: ImuNoise,
    gnss: GnssNoise,
    given: frozenset[str],
) -> ImuNoise:
    """Return `imu` with the warm-up, the thermal term and the bias walk that the stops suggest.

    The sizes are root mean squares over the posterior, so what the stops leave open stays in the
    sigmas. `still` marks the epochs at rest, and the figures that are `given` stay as they are.
    """
    time = displacement.time
    half = round(_PAUSE / typical_interval(time))
    spans = runs(~widen(~widen(still, half), half))
    stops = [slice(a, b) for a, b in spans if time[b - 1] - time[a] >= _WINDOW]
    if not stops:
        return imu

    def choices(name: str, factors: Array, prior: Array) -> Array:
        fixed = name in given or (name == "accel_thermal" and temperature is None)
        return np.array([[1.0], [0.0]] if fixed else [factors, prior]) * [[getattr(imu, name)], [1]]

    axes = [
        choices("accel_warm_up", _SIZES, _SIZE_PRIOR),
        choices("accel_warm_up_time", _TIMES, _TIME_PRIOR),
        choices("accel_thermal", _SIZES, _SIZE_PRIOR),
    ]
    grid, priors = (
        np.stack(np.meshgrid(*(axis[row] for axis in axes)), axis=-1).reshape(-1, 3)
        for row in range(2)
    )
    warmth = np.zeros(len(time)) if temperature is None else temperature
    readings = _readings(displacement, stops, ties, warmth, imu.accel_vrw, gnss)
    walks, walk_prior = choices("accel_bias_walk", _WALKS, _WALK_PRIOR)
    posterior = np.array([_log_likelihood(readings, imu, walk, grid) for walk in walks])
    posterior += walk_prior[:, None] + priors.sum(axis=1)
    weights = np.exp(posterior - posterior.max())
    best = int(weights.sum(axis=1).argmax())
    warm_up, _, thermal = np.sqrt(np.average(grid**2, axis=0, weights=weights[best])).tolist()
    time_constant = np.exp(np.average(np.log(grid[:, 1]), weights=weights[best]))
    found = {
        "accel_warm_up": warm_up,
        "accel_warm_up_time": float(time_constant),
        "accel_thermal": thermal,
        "accel_bias_walk": float(walks[best]),
    }
    return replace(imu, **{name: value for name, value in found.items() if name not in given})
