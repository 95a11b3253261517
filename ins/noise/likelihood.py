"""Maximum-likelihood noise models, from the forward filter's innovations.

The unknowns are logarithms of noise figures relative to their start. They are found by Fisher
scoring, which needs only first derivatives of the innovations and so a few passes of the filter
per unknown. A very wide prior keeps those that the data say nothing about from running away.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ins.initialize.setup import Setup
from ins.inputs import Settings
from ins.kalman.passes import Filtered, run_filter
from ins.kalman.state_space import ErrorModel
from models.errors import InputError
from models.generated import layout
from models.types import Array, Progress, no_progress

DROP = 1.921
"""The fall of the log-likelihood at the ends of a 95 % interval."""

_IMU = ("gyro_arw", "accel_vrw", "gyro_bias_walk", "accel_bias_walk")
_PRIOR_SD = 3.0  # of the logarithms: a factor of 20
_RANGE = np.log(1000.0)  # no figure is sought further from its start
_WIDEST = np.log(5.0)  # an interval wider than this determines nothing
_STEP = 2e-3  # of a logarithm, for derivatives: well above the filter's rounding


@dataclass(frozen=True)
class Parameter:
    """One noise figure in SI units, with its interval (0 or infinite where open) and profile.

    `status` is "fitted"; "bounded" if the data rule out the start but fix no value; or
    "undetermined", when it stays at its start.
    """

    name: str
    start: float
    value: float
    low: float
    high: float
    status: str
    profile_values: Array
    profile_drop: Array


@dataclass(frozen=True)
class Tuning:
    model: ErrorModel
    parameters: list[Parameter]

    def settings(self, start: Settings) -> Settings:
        """Return `start` with the fitted figures, so that all else is learnt anew under them."""
        imu = replace(start.imu_noise, **{name: getattr(self.model.imu, name) for name in _IMU})
        field = self.model.field if self.model.has_gravity else start.field
        given = start.given | set(_IMU)
        return replace(start, imu_noise=imu, given=given, gnss_noise=self.model.gnss, field=field)


# With code solutions only the gyros are fitted. Their errors are so far from Gaussian that the
# likeliest GNSS model follows the smooth stretches and rejects the rest, and their wandering would
# pass for accelerometer noise.
_HELD_WITH_CODE = ("accel_vrw", "accel_bias_walk")


def _figures(setup: Setup) -> dict[str, float]:
    """Return the figures to fit. Over minutes the data show the GNSS error's walk, not its sd."""
    model, held = setup.model, _HELD_WITH_CODE * setup.code
    figures = {name: getattr(model.imu, name) for name in _IMU if name not in held}
    if not setup.code and setup.fast_misfit is None:  # fixes that were smoothed show no white noise
        white, time = np.array(model.gnss.white), model.gnss.correlation_time
        walk = np.array(model.gnss.correlated) * np.sqrt(2 / time)
        walk = np.where(walk > 0, walk, 0.01 * white)
        for i, axis in enumerate(("north", "east", "up")):
            figures |= {f"gnss_white_{axis}": white[i], f"gnss_walk_{axis}": walk[i]}
        figures["gnss_correlation_time"] = time
    if model.field and model.has_gravity:
        figures |= {"field_sd": model.field.sd, "field_length": model.field.correlation_length}
        figures["field_spread"] = model.field.spread * (model.field.spread > 1)  # 1 has no slope
    return {name: float(value) for name, value in figures.items() if value > 0}


def _with_figures(model: ErrorModel, figures: dict[str, float]) -> ErrorModel:
    model = replace(model, imu=replace(model.imu, **{n: figures[n] for n in _IMU if n in figures}))
    if time := figures.get("gnss_correlation_time"):
        white, walk = (
            np.array([figures[f"gnss_{part}_{axis}"] for axis in ("north", "east", "up")])
            for part in ("white", "walk")
        )
        correlated = tuple((walk * np.sqrt(time / 2)).tolist())
        gnss = replace(
            model.gnss, white=tuple(white.tolist()), correlated=correlated, correlation_time=time
        )
        model = replace(model, gnss=gnss)
    if model.field and "field_sd" in figures:
        spread = figures.get("field_spread", 1.0)  # its inverse gives the same three rates
        sd, length, spread = figures["field_sd"], figures["field_length"], max(spread, 1 / spread)
        field = replace(model.field, sd=sd, correlation_length=length, spread=spread)
        model = replace(model, field=field)
    return model


@dataclass(frozen=True)
class _Pass:
    cost: float
    innovation: Array
    sd: Array
    weight: Array

    @classmethod
    def of(cls, filtered: Filtered) -> "_Pass":
        used, found = filtered.problem.kind <= layout.KIND_VELOCITY, filtered.innovations
        return cls(filtered.cost(), found.value[used], found.sd[used], found.weight[used])


class _Likelihood:
    def __init__(self, setup: Setup, pool: ThreadPoolExecutor) -> None:
        self._setup, self._pool = setup, pool
        self.start = _figures(setup)
        # Restarts are found once, under generous noise, or they would hide a model's faults.
        generous = {n: value * (10 if n in _IMU else 1) for n, value in self.start.items()}
        self._restart = run_filter(
            *setup.pose(_with_figures(setup.model, generous))
        ).problem.restart

    def model(self, logs: Array) -> ErrorModel:
        values = np.array(list(self.start.values())) * np.exp(logs)
        return _with_figures(self._setup.model, dict(zip(self.start, values.tolist(), strict=True)))

    def _run(self, logs: Array) -> _Pass:
        problem, start = self._setup.pose(self.model(logs))
        return _Pass.of(run_filter(problem._replace(restart=self._restart), start, recover=False))

    def passes(self, points: Iterable[Array]) -> list[_Pass]:
        return list(self._pool.map(self._run, points))

    def costs(self, points: Array) -> Array:
        """Return the negative log-likelihood plus the prior's share, for each row."""
        costs = np.nan_to_num([one.cost for one in self.passes(points)], nan=np.inf)
        return np.asarray(costs + np.sum(points**2, axis=1) / (2 * _PRIOR_SD**2))

    def slope_and_information(self, logs: Array, free: Array) -> tuple[Array, Array]:
        centre, *moved = self.passes([logs, *(logs + _STEP * np.eye(len(logs))[free])])
        kept = np.all([one.weight == 1 for one in (centre, *moved)], axis=0)
        shifts = [(one.innovation - centre.innovation)[kept] / centre.sd[kept] for one in moved]
        spreads = [2**0.5 * np.log(one.sd / centre.sd)[kept] for one in moved]
        change = np.concatenate([shifts, spreads], axis=1).reshape(len(moved), -1)
        information = np.inner(change, change) / _STEP**2
        slope = np.array([one.cost - centre.cost for one in moved]) / _STEP
        slope += logs[free] / _PRIOR_SD**2 - np.diag(information) * _STEP / 2
        return slope, information + np.eye(len(slope)) / _PRIOR_SD**2

    def minimise(self, logs: Array, free: Array) -> tuple[Array, float, Array]:
        """Return the best logarithms, their cost, and the information on the `free` ones."""
        cost = self.costs(logs[None])[0]
        for _ in range(30):
            slope, information = self.slope_and_information(logs, free)
            trials = np.tile(logs, (4, 1))
            for trial, damping, length in zip(trials, (0, 0, 1, 30), (2, 1, 1, 0.5), strict=True):
                step = np.linalg.solve(information + damping * np.eye(len(slope)), -slope)
                trial[free] += np.clip(length * step, -1.2, 1.2)
            trials = np.clip(trials, -_RANGE, _RANGE)
            costs = self.costs(trials)
            gain = cost - costs.min()
            if gain > 0:
                logs, cost = trials[costs.argmin()], costs.min()
            if gain < 0.02:
                break
        return logs, float(cost), information

    def profile(self, logs: Array, cost: float, covariance: Array, i: int) -> tuple[Array, Array]:
        """Return values of unknown i and the fall of the log-likelihood at each.

        The others move along with it as their covariance says, or stay, whichever is likelier.
        """
        sd = np.sqrt(covariance[i, i])
        offsets = np.clip(np.array([-4.0, -2.2, -1.2, 1.2, 2.2, 4.0]) * min(sd, 1.2), -5.0, 5.0)
        if abs(logs[i]) > 0.5 * sd and sd > 0.1:
            offsets = np.append(offsets, -logs[i])  # the start itself
        along = covariance[i] / covariance[i, i]
        costs = self.costs(np.clip(logs + np.outer(offsets, along), -2 * _RANGE, 2 * _RANGE))
        if sd > 0.1:
            costs = np.minimum(costs, self.costs(logs + np.outer(offsets, np.eye(len(logs))[i])))
        at = logs[i] + np.append(offsets, 0.0)
        drop = np.append(costs, cost) - at**2 / (2 * _PRIOR_SD**2)
        order = np.argsort(at)
        return at[order], (drop - drop.min())[order]


def _interval(at: Array, drop: Array) -> tuple[float, float]:
    """Return where the profile first falls by `DROP` to either side of its top."""
    top, root, ends = int(drop.argmin()), np.sqrt(np.minimum(drop, 1e6)), []
    for side, sign in ((slice(top, None, -1), -1), (slice(top, None), 1)):
        beyond = np.flatnonzero(drop[side] > DROP)
        pair = slice(beyond[0] - 1, beyond[0] + 1) if len(beyond) else None
        ends.append(
            np.interp(DROP**0.5, root[side][pair], at[side][pair]) if pair else sign * np.inf
        )
    return float(ends[0]), float(ends[1])


def tune(setup: Setup, *, threads: int = 2, progress: Progress = no_progress) -> Tuning:
    """Fit the noise figures of an error model by maximum likelihood.

    Parameters
    ----------
    setup : Setup
        The recording, and in `model` the figures to start from.
    threads : int
        How many passes of the filter run at once.

    Returns
    -------
    Tuning
        The fitted model, and each figure in SI units with its 95 % interval and profile.
    """
    with ThreadPoolExecutor(threads) as pool:
        likelihood = _Likelihood(setup, pool)
        if not (count := len(likelihood.start)):
            raise InputError("imu.noise: there is nothing to tune, since a zero stays zero")
        progress("Tuning", 0.05)
        logs, cost, information = likelihood.minimise(np.zeros(count), np.arange(count))
        # A noise that is far too small has no slope, so each is also tried much larger.
        jumps = np.clip(
            logs + np.vstack([np.eye(count)[: len(_IMU)] * j for j in (1.2, 2.4)]), None, _RANGE
        )
        if (costs := likelihood.costs(jumps)).min() < cost:
            logs, cost, information = likelihood.minimise(jumps[costs.argmin()], np.arange(count))
        covariance, profiles = np.linalg.inv(information), []
        for i in range(count):
            progress("Tuning", 0.5 + 0.4 * i / count)
            profiles.append(likelihood.profile(logs, cost, covariance, i))
        low, high = np.array([_interval(*profile) for profile in profiles]).T
        fitted = high - low < _WIDEST
        stays = ~fitted & (low < 0) & (high > 0)
        if stays.all():
            logs = np.zeros(count)
        elif stays.any():
            held, held_cost, _ = likelihood.minimise(
                np.where(stays, 0.0, logs), np.flatnonzero(~stays)
            )
            if held_cost < cost + DROP * stays.sum():
                logs = held
            else:  # each could stay, but not all together
                stays[:] = False
        progress("Tuning", 1.0)
    status = np.where(fitted, "fitted", np.where(stays, "undetermined", "bounded")).tolist()
    parameters = []
    for i, (name, start) in enumerate(likelihood.start.items()):
        value, lowest, highest = (start * np.exp([logs[i], low[i], high[i]])).tolist()
        at, drop = profiles[i]
        parameters.append(
            Parameter(name, start, value, lowest, highest, status[i], start * np.exp(at), drop)
        )
    for name in _HELD_WITH_CODE * setup.code:
        start, none = getattr(setup.model.imu, name), np.empty(0)
        parameters.append(Parameter(name, start, start, 0.0, np.inf, "undetermined", none, none))
    return Tuning(likelihood.model(logs), parameters)
