"""Estimate the non-linear part of the accelerometer's bias from the stationary periods.

Gravity is constant during a stop, and known during a tie. The trends within stops and the
misclosure of the ties therefore depend on the bias alone: its warm-up, its temperature dependence
and its random walk.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ins.estimation.displacement import Displacement
from ins.inputs import Tare, Tie
from models.bias import DRIFT, THERMAL, WARM_UP, bias_basis
from models.sensors import GnssNoise, ImuNoise
from models.series import runs, second_difference, typical_interval, widen
from models.types import Array
from models.units import MGAL

_WINDOW = 60.0  # s between readings, which overlap by half
_MAX_READINGS = 200
_PAUSE = 15.0  # s; stops that are less than twice this apart are merged
_DIFFUSE_SD = 300 * MGAL  # the prior of the constant bias, and of gravity without a tie

Span = tuple[float, float]


def _factors(median: float, sd: float, nominal: float = 1.0, probability: float = 1.0) -> Array:
    """Return (2, k) factors and their log-prior: log-normal with `probability`, else `nominal`."""
    sigmas = np.arange(-2.0, 3.1, 0.5)
    weights = np.exp(-(sigmas**2) / 2)
    probabilities = probability * weights / weights.sum()
    rows = [[*(median * np.exp(sd * sigmas)), nominal], [*probabilities, 1 - probability]]
    factors, prior = np.array(rows)[:, : len(sigmas) + (probability < 1)]
    return np.array([factors, np.log(prior)])


# Priors of the factors by which the nominal parameters may be wrong. Most sensors are warmed up,
# compensated and within their specification, but the others may be far from it.
_PARAMETERS = {
    "accel_warm_up_time": _factors(1.0, 0.7),
    "accel_warm_up": _factors(12.0, 1.2, nominal=0.2, probability=0.1),
    "accel_drift": _factors(15.0, 1.0, probability=0.03),
    "accel_thermal": _factors(5.0, 1.2, nominal=0.2, probability=0.2),
}
# A tare is about as large as the turn-on bias. These are its prior odds in a gap of the IMU, in
# which it may have restarted, and in a span that the job declares.
_TARES = _factors(1.0, 1.0)
_TARE_ODDS = {"gap": 2.0, "declared": np.inf}
_WALKS = _factors(8.0, 1.0, probability=0.1)
_VARIANCE_FACTORS = (1.0, 4.0, 16.0, 64.0)  # factors of a variance
FITTED_AT_REST = (*_PARAMETERS, "accel_bias_walk")


@dataclass(frozen=True)
class _Readings:
    """Means of raw gravity at rest, minus the tie values.

    `gravity_covariance` is due to the errors of the ties, or to unknown gravity. `noises` are the
    covariances due to the accelerometer's white noise, and to the random walk and the white noise
    of the GNSS height.
    """

    elapsed: Array
    value: Array
    temperature_change: Array
    gravity_covariance: Array
    noises: Array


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
    raw = second_difference(time, (displacement.path + displacement.interpolated_residual)[:, 2])
    fix_interval = typical_interval(time[displacement.known])
    # Per epoch, the variances that enter by the velocity, by the height, and as white noise on it.
    variances = (
        vrw**2 * dt + displacement.impulse_variance,
        2 * gnss.correlated[2] ** 2 / gnss.correlation_time * dt + displacement.step_variance,
        (gnss.white[2] * np.nan_to_num(displacement.relative_sd[:, 2], nan=1.0)) ** 2
        * (fix_interval / dt),
    )
    spacing = max(_WINDOW, sum(np.ptp(time[stop]) for stop in stops) / _MAX_READINGS)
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
        blocks.append([np.full((count, count), (known[0].sd if known else _DIFFUSE_SD) ** 2)])
        for variance in variances:
            weights = weights / dt
            blocks[-1].append(weights * variance[stop] @ weights.T)
            weights = np.diff(weights, prepend=0.0)
    elapsed, value, temperature_change = np.vstack(rows).T
    gravity_covariance, *noises = (block_diag(*parts) for parts in zip(*blocks, strict=True))
    return _Readings(
        elapsed, value - np.median(value), temperature_change, gravity_covariance, np.array(noises)
    )


def _log_likelihood(readings: _Readings, noise: Array, walk: float, grid: Array) -> Array:
    """Return the log-likelihood for each row of `_PARAMETERS` in `grid`."""
    from scipy.linalg import solve_triangular

    t = readings.elapsed
    factor = np.linalg.cholesky(
        readings.gravity_covariance + noise + _DIFFUSE_SD**2 + walk**2 * np.minimum.outer(t, t)
    )
    times, which = np.unique(grid[:, 0], return_inverse=True)
    products = []
    for time_constant in times:
        basis = bias_basis(t, time_constant, readings.temperature_change)[
            :, [WARM_UP, DRIFT, THERMAL]
        ]
        columns = np.column_stack([basis, readings.value])
        whitened = solve_triangular(factor, columns, lower=True)
        products.append(whitened.T @ whitened)
    sd = np.column_stack([grid[:, 1:], np.ones(len(grid))])
    normal = np.array(products)[which] * sd[:, :, None] * sd[:, None] + np.eye(4)
    # The last pivot is the norm of the residuals, and the others give the determinant.
    pivots = np.diagonal(np.linalg.cholesky(normal), axis1=1, axis2=2)
    log_determinant = np.log(pivots[:, :3]).sum(axis=1) + np.log(np.diag(factor)).sum()
    return np.asarray(-(pivots[:, 3] ** 2) / 2 - log_determinant)


def _noise_at_rest(readings: _Readings, walks: Array, walk_prior: Array, nominal: Array) -> Array:
    """Return the covariance of the readings' noise.

    On the ground, multipath is slower and larger than in flight, and must not be mistaken for a
    random walk of the bias. Its acceleration spectrum is flat or falls towards long periods,
    whereas that of the bias rises.
    """
    free = np.array(
        [[nominal[0], _DIFFUSE_SD / 30, nominal[2], _DIFFUSE_SD / 100]]
    )  # warm-up and temperature

    def evidence(factors: tuple[float, ...]) -> float:
        noise = np.tensordot([*factors, 1.0], readings.noises, 1)
        each = [_log_likelihood(readings, noise, walk, free)[0] for walk in walks]
        return float(np.logaddexp.reduce(each + walk_prior) - np.log(factors).sum() / 2)

    best = max(itertools.product(_VARIANCE_FACTORS, repeat=2), key=evidence)
    return np.asarray(np.tensordot([*best, 1.0], readings.noises, 1))


def _tares_in_gaps(stops: Array, gaps: Sequence[Span], sd: float) -> list[Tare]:
    """Return the tares that the gaps allow. `stops` has the time at which each stop starts."""
    # The stops cannot tell apart the gaps that lie between the same two.
    groups = itertools.groupby(gaps, lambda gap: np.searchsorted(stops, gap[0]))
    return [Tare(tuple(group), sd, "gap") for _, group in groups]


def _select_tares(
    candidates: list[Tare], time: Array, noise: Array, evidence: Callable[[Array], float]
) -> tuple[list[Tare], Array]:
    """Add tares to the model, the most probable first, as long as each is more probable than not.

    `evidence` gives the log marginal likelihood of the readings at `time` for a covariance of
    their noise. Returned are the tares with their estimated sizes, and that covariance with them.
    """
    tares: list[Tare] = []
    while candidates:
        without, options = evidence(noise), []
        for tare in candidates:
            before = tare.probability(time)
            shape = tare.sd**2 * np.minimum.outer(before, before)
            posterior = _TARES[1] + [evidence(noise + factor**2 * shape) for factor in _TARES[0]]
            total = np.logaddexp.reduce(posterior)
            factor = np.exp(np.exp(posterior - total) @ np.log(_TARES[0]))
            options.append((total - without + np.log(_TARE_ODDS[tare.cause]), factor, shape))
        best = int(np.argmax([log_odds for log_odds, *_ in options]))
        log_odds, factor, shape = options[best]
        if log_odds <= 0:
            break
        tare = candidates.pop(best)
        tares.append(replace(tare, sd=float(tare.sd * factor)))
        noise = noise + factor**2 * shape
    return tares, noise


def fit_bias_model(
    displacement: Displacement,
    stationary: Array,
    ties: tuple[Tie, ...],
    temperature: Array | None,
    imu: ImuNoise,
    gnss: GnssNoise,
    given: frozenset[str],
    gaps: Sequence[Span] = (),
    declared: Sequence[Tare] = (),
) -> tuple[ImuNoise, list[Tare]]:
    """Estimate the magnitudes of the accelerometer's warm-up, drift, thermal term, walk and tares.

    They are posterior root mean squares, so they include what the stops do not determine.

    Parameters
    ----------
    displacement : Displacement
        At n epochs.
    stationary : ndarray of bool, shape (n,)
        The epochs at rest.
    ties : tuple of Tie
        As disturbances, in m/s^2.
    temperature : ndarray of shape (n,), or None
        In degrees Celsius.
    imu, gnss : ImuNoise, GnssNoise
        The nominal noise models.
    given : set of str
        The fields of `imu` that are held fixed.
    gaps : sequence of (float, float)
        The start and end of each long gap of the IMU, in GPS seconds.
    declared : sequence of Tare
        The tares that the job declares.

    Returns
    -------
    imu : ImuNoise
        With the parameters `FITTED_AT_REST` replaced.
    tares : list of Tare
    """
    time = displacement.time
    half = round(_PAUSE / typical_interval(time))
    stationary = ~widen(~widen(stationary, half), half)
    for start, end in gaps:
        stationary &= (time < start) | (time > end)
    stops = [slice(a, b) for a, b in runs(stationary) if time[b - 1] - time[a] >= _WINDOW]
    starts = time[[stop.start for stop in stops]]
    candidates = [*declared, *_tares_in_gaps(starts, gaps, imu.accel_bias)]
    if not stops:
        return imu, candidates

    def choices(name: str, factors: Array) -> Array:
        fixed = name in given or (name == "accel_thermal" and temperature is None)
        return np.array([[1.0], [0.0]] if fixed else factors) * [[getattr(imu, name)], [1]]

    axes = [choices(name, tried) for name, tried in _PARAMETERS.items()]
    meshes = (np.meshgrid(*(axis[row] for axis in axes)) for row in range(2))
    grid, priors = (np.stack(mesh, axis=-1).reshape(-1, len(axes)) for mesh in meshes)
    celsius = np.zeros(len(time)) if temperature is None else temperature
    readings = _readings(displacement, stops, ties, celsius, imu.accel_vrw, gnss)
    walks, walk_prior = choices("accel_bias_walk", _WALKS)
    noise = _noise_at_rest(readings, walks, walk_prior, grid[priors.sum(axis=1).argmax()])

    def log_posterior(noise: Array, tried: slice = slice(None)) -> Array:
        likelihood = [_log_likelihood(readings, noise, walk, grid) for walk in walks[tried]]
        return np.asarray(likelihood + walk_prior[tried, None] + priors.sum(axis=1))

    def evidence(noise: Array) -> float:
        return float(np.logaddexp.reduce(log_posterior(noise, slice(-1, None)), axis=None))

    # With the nominal walk, a tare competes with warm-up, drift and temperature.
    tares, with_tares = _select_tares(candidates, time[0] + readings.elapsed, noise, evidence)
    posterior = log_posterior(with_tares)
    weights = np.exp(posterior - posterior.max())
    # The datasheet's random walk, which comes last, is kept unless another is more probable.
    by_walk = weights.sum(axis=1)
    best = int(by_walk[:-1].argmax()) if by_walk[-1] < by_walk[:-1].sum() else -1
    sizes = np.sqrt(np.average(grid**2, axis=0, weights=weights[best]))
    if sum(any(t.start < time[s][-1] and t.end > time[s][0] for t in ties) for s in stops) > 1:
        # A small misclosure bounds warm-up and drift, so both keep their nominal values if those
        # are more probable.
        nominal = np.array([axis[0, -1] for axis in axes[1:3]])
        if np.average((grid[:, 1:3] == nominal).all(axis=1), weights=weights[best]) > 0.5:
            sizes[1:3] = nominal
    sizes[0] = np.exp(np.average(np.log(grid[:, 0]), weights=weights[best]))
    found = dict(zip(_PARAMETERS, sizes.tolist(), strict=True)) | {
        "accel_bias_walk": float(walks[best])
    }
    return replace(
        imu, **{name: value for name, value in found.items() if name not in given}
    ), tares
