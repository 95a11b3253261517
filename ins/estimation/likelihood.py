"""Maximum-likelihood estimation of the noise parameters from the filter's innovations.

The unknowns are the logarithms of the parameters relative to their initial values. Fisher scoring
needs only first derivatives of the innovations, and so a few filter passes per unknown. A weak
prior keeps unobservable parameters bounded.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ins.estimation.setup import Setup
from ins.inputs import Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.passes import Filtered, forward_only
from ins.measurement import with_noise
from ins.restarts import filter_with_restarts
from models.errors import InputError
from models.types import Array, Progress, no_progress

LIKELIHOOD_DROP = 1.921
"""The fall of the log-likelihood at the ends of a 95 % interval."""

_IMU = ("gyro_arw", "accel_vrw", "gyro_bias_walk", "accel_bias_walk")
_PRIOR_SD = 3.0  # of the logarithms: a factor of 20
_RANGE = np.log(1000.0)  # the search range around the initial value
_MAX_INTERVAL = np.log(5.0)  # a wider confidence interval does not determine a parameter
_QUADRATIC_SD = 0.1  # the likelihood is quadratic in a logarithm that is known this well
_STEP = 2e-3  # of a logarithm, for derivatives: well above the filter's rounding

Profile = dict[float, float]  # the drop in log-likelihood, by the parameter's logarithm


@dataclass(frozen=True)
class Parameter:
    """One noise parameter with its confidence interval and profile likelihood.

    Attributes
    ----------
    name : str
    start, value : float
        The initial value and the estimate, in SI units.
    low, high : float
        The 95 % interval, with 0 or infinity at an open end.
    status : str
        "fitted"; "bounded" if the data exclude the initial value but give only a bound; or
        "undetermined", in which case the initial value is kept.
    profile_values, profile_drop : ndarray, shape (k,)
        Values of the parameter, and the drop in log-likelihood at each.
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
        """Return `start` with the fitted parameters, so that all else is estimated again."""
        imu = replace(start.imu_noise, **{name: getattr(self.model.imu, name) for name in _IMU})
        field = self.model.field if self.model.has_gravity else start.field
        given = start.given | set(_IMU)
        noise = self.model.aiding_noise
        aiding = tuple(
            with_noise(sensor, noise.get(sensor.name, np.nan)) for sensor in start.aiding
        )
        return replace(
            start,
            imu_noise=imu,
            given=given,
            gnss_noise=vars(self.model.gnss),
            field=field,
            aiding=aiding,
        )


# With code solutions only the gyros' noise is fitted. The GNSS errors are so far from Gaussian that
# the most likely model fits the quiet periods and rejects the rest, and their drift would be
# mistaken for accelerometer noise.
_FIXED_WITH_CODE = ("accel_vrw", "accel_bias_walk")


def aiding_parameter(source: str, row: int) -> str:
    """Return the parameter name for the typical standard deviation of an aiding source's row."""
    return f"{source}[{row}]"


def _aiding_noise(setup: Setup, *, in_likelihood: bool) -> dict[str, float]:
    """Return the noise of the aiding sources that count in the likelihood, or of the others."""
    return {
        aiding_parameter(source.name, row): sd
        for source in setup.aiding
        for row, sd in enumerate(setup.model.aiding_noise[source.name])
        if source.in_likelihood == in_likelihood
    }


def _initial_values(setup: Setup) -> dict[str, float]:
    """Return the parameters to fit. The GNSS error is observable as a random walk over minutes."""
    model, fixed = setup.model, _FIXED_WITH_CODE * setup.code
    values = {name: getattr(model.imu, name) for name in _IMU if name not in fixed}
    if (
        not setup.code and setup.short_period_residual is None
    ):  # fixes that were smoothed show no white noise
        white, time = np.array(model.gnss.white), model.gnss.correlation_time
        walk = np.array(model.gnss.correlated) * np.sqrt(2 / time)
        walk = np.where(walk > 0, walk, 0.01 * white)
        for i, axis in enumerate(("north", "east", "up")):
            values |= {f"gnss_white_{axis}": white[i], f"gnss_walk_{axis}": walk[i]}
        values["gnss_correlation_time"] = time
    if model.field and model.has_gravity:
        values |= {"field_sd": model.field.sd, "field_length": model.field.correlation_length}
        # A spread of 1 is not fitted, since its gradient vanishes there.
        values["field_spread"] = model.field.spread * (model.field.spread > 1)
    values |= _aiding_noise(setup, in_likelihood=True)
    return {name: float(value) for name, value in values.items() if value > 0}


def _with_values(model: ErrorModel, values: dict[str, float]) -> ErrorModel:
    model = replace(model, imu=replace(model.imu, **{n: values[n] for n in _IMU if n in values}))
    if time := values.get("gnss_correlation_time"):
        white, walk = (
            np.array([values[f"gnss_{part}_{axis}"] for axis in ("north", "east", "up")])
            for part in ("white", "walk")
        )
        correlated = tuple((walk * np.sqrt(time / 2)).tolist())
        gnss = replace(
            model.gnss, white=tuple(white.tolist()), correlated=correlated, correlation_time=time
        )
        model = replace(model, gnss=gnss)
    if model.field and "field_sd" in values:
        spread = values.get("field_spread", 1.0)  # its inverse gives the same three rates
        sd, length, spread = values["field_sd"], values["field_length"], max(spread, 1 / spread)
        field = replace(model.field, sd=sd, correlation_length=length, spread=spread)
        model = replace(model, field=field)
    aiding = {
        source: tuple(values.get(aiding_parameter(source, row), sd) for row, sd in enumerate(noise))
        for source, noise in model.aiding_noise.items()
    }
    return replace(model, aiding_noise=aiding)


@dataclass(frozen=True)
class _Pass:
    cost: float
    innovation: Array
    sd: Array
    weight: Array

    @classmethod
    def of(cls, filtered: Filtered) -> "_Pass":
        used, found = filtered.problem.in_likelihood, filtered.innovations
        return cls(filtered.cost(), found.value[used], found.sd[used], found.weight[used])


class _Likelihood:
    def __init__(self, setup: Setup, pool: ThreadPoolExecutor) -> None:
        self._setup, self._pool = setup, pool
        self.start = _initial_values(setup)
        # Restarts are located once, with inflated noise, so that they cannot mask a poor model.
        inflated = {n: value * (10 if n in _IMU else 1) for n, value in self.start.items()}
        self._restart = filter_with_restarts(
            *setup.build_problem(_with_values(setup.model, inflated))
        ).problem.restart

    def model(self, logs: Array) -> ErrorModel:
        values = np.array(list(self.start.values())) * np.exp(logs)
        return _with_values(self._setup.model, dict(zip(self.start, values.tolist(), strict=True)))

    def _run(self, logs: Array) -> _Pass:
        problem, start = self._setup.build_problem(self.model(logs))
        return _Pass.of(forward_only(problem._replace(restart=self._restart), start))

    def _cost(self, logs: Array) -> float:
        return float(
            np.nan_to_num(self._run(logs).cost, nan=np.inf) + logs @ logs / (2 * _PRIOR_SD**2)
        )

    def passes(self, points: Iterable[Array]) -> list[_Pass]:
        return list(self._pool.map(self._run, points))

    def costs(self, points: Array) -> Array:
        """Return the negative log-posterior for each row."""
        return np.array(list(self._pool.map(self._cost, points)))

    def gradient_and_information(self, logs: Array, free: Array) -> tuple[Array, Array]:
        centre, *moved = self.passes([logs, *(logs + _STEP * np.eye(len(logs))[free])])
        kept = np.all([one.weight == 1 for one in (centre, *moved)], axis=0)
        shifts = [(one.innovation - centre.innovation)[kept] / centre.sd[kept] for one in moved]
        log_ratios = [2**0.5 * np.log(one.sd / centre.sd)[kept] for one in moved]
        change = np.concatenate([shifts, log_ratios], axis=1).reshape(len(moved), -1)
        information = np.inner(change, change) / _STEP**2
        gradient = np.array([one.cost - centre.cost for one in moved]) / _STEP
        gradient += logs[free] / _PRIOR_SD**2 - np.diag(information) * _STEP / 2
        return gradient, information + np.eye(len(gradient)) / _PRIOR_SD**2

    def minimise(self, logs: Array, free: Array) -> tuple[Array, float, Array]:
        """Return the best logarithms, their cost, and the information on the `free` ones."""
        cost = self.costs(logs[None])[0]
        for _ in range(30):
            gradient, information = self.gradient_and_information(logs, free)
            trials = np.tile(logs, (4, 1))
            for trial, damping, length in zip(trials, (0, 0, 1, 30), (2, 1, 1, 0.5), strict=True):
                step = np.linalg.solve(information + damping * np.eye(len(gradient)), -gradient)
                trial[free] += np.clip(length * step, -1.2, 1.2)
            trials = np.clip(trials, -_RANGE, _RANGE)
            costs = self.costs(trials)
            gain = cost - costs.min()
            if gain > 0:
                logs, cost = trials[costs.argmin()], costs.min()
            if gain < 0.02:
                break
        return logs, float(cost), information

    def _side(self, logs: Array, cost: float, along: Array, i: int, step: float) -> Profile:
        """Evaluate one side of a profile, in multiples of `step`, to beyond the interval's end.

        The other unknowns move `along` with unknown i or stay fixed, whichever is more likely.
        """
        found, alone = dict[float, float](), np.eye(len(logs))[i]

        def drop(offset: float) -> float:
            at, lowest = logs[i] + offset, np.inf
            for direction in (along, alone)[: 1 + (abs(step) > _QUADRATIC_SD)]:
                if lowest > LIKELIHOOD_DROP:
                    point = np.clip(logs + offset * direction, -2 * _RANGE, 2 * _RANGE)
                    rise = self._cost(point) - cost - (at**2 - logs[i] ** 2) / (2 * _PRIOR_SD**2)
                    lowest = min(lowest, rise)
            found[at] = lowest
            return lowest

        if (first := drop(2.2 * step)) < LIKELIHOOD_DROP:
            drop(4 * step)
        elif first > 2 * LIKELIHOOD_DROP:  # far steeper than the information says
            drop(1.2 * step)
        if (
            logs[i] * step < 0
            and 4 * abs(step) < abs(logs[i])
            and max(found.values()) < LIKELIHOOD_DROP
        ):
            drop(-logs[i])  # the start itself
        return found

    def profiles(
        self, logs: Array, cost: float, information: Array, free: Array, wanted: Array
    ) -> list[Profile]:
        """Return the profiles of the `wanted` unknowns, given `information` on the `free` ones."""
        covariance, sides = np.zeros((len(logs),) * 2), []
        covariance[np.ix_(free, free)] = np.linalg.inv(information)
        for i in wanted:
            along, step = covariance[i] / covariance[i, i], min(np.sqrt(covariance[i, i]), 1.2)
            sides.append(
                [self._pool.submit(self._side, logs, cost, along, i, s) for s in (-step, step)]
            )
        return [
            low.result() | {logs[i]: 0.0} | high.result()
            for i, (low, high) in zip(wanted, sides, strict=True)
        ]


def _interval(profile: Profile, estimate: float) -> tuple[float, float]:
    """Return where the profile first falls by `LIKELIHOOD_DROP`, to either side of the estimate."""
    ends = []
    for sign in (-1, 1):
        at = sorted((x for x in profile if sign * (x - estimate) >= 0), reverse=sign < 0)
        root = np.sqrt(np.clip([profile[x] for x in at], 0.0, 1e6))
        beyond = np.flatnonzero(root > LIKELIHOOD_DROP**0.5)
        pair = slice(beyond[0] - 1, beyond[0] + 1) if len(beyond) else None
        ends.append(
            np.interp(LIKELIHOOD_DROP**0.5, root[pair], at[pair]) if pair else sign * np.inf
        )
    return float(ends[0]), float(ends[1])


def _parameter(name: str, start: float, logs: Array, status: str, profile: Profile) -> Parameter:
    """`logs` are the estimate and the ends of its interval."""
    value, low, high = (start * np.exp(logs)).tolist()
    if name == "field_spread":  # its inverse is the same field
        ends = sorted(max(end, 1 / max(end, 1e-300)) for end in (low, high))
        value, low, high = (
            max(value, 1 / value),
            1.0 if low < 1 < high else ends[0],
            ends[1] if low else np.inf,
        )
    at, drop = np.array(sorted(profile.items())).T
    # Near its maximum the profile is a parabola, so its square root is interpolated linearly.
    fine, root = (
        np.union1d(at, np.linspace(at[0], at[-1], 41)),
        np.sqrt(np.minimum(drop - drop.min(), 1e6)),
    )
    return Parameter(
        name, start, value, low, high, status, start * np.exp(fine), np.interp(fine, at, root) ** 2
    )


def tune(setup: Setup, *, threads: int = 2, progress: Progress = no_progress) -> Tuning:
    """Fit the noise parameters of an error model by maximum likelihood.

    Parameters
    ----------
    setup : Setup
        The recording, and in `model` the initial values.
    threads : int
        How many passes of the filter run at once.

    Returns
    -------
    Tuning
        The fitted model, and each parameter in SI units with its 95 % interval and profile.
    """
    with ThreadPoolExecutor(threads) as pool:
        likelihood = _Likelihood(setup, pool)
        if not (count := len(likelihood.start)):
            raise InputError("imu.noise: there is nothing to tune, since a zero stays zero")
        progress("Tuning", 0.05)
        every = np.arange(count)
        logs, cost, information = likelihood.minimise(np.zeros(count), every)
        # The gradient vanishes for a noise that is far too small, so larger values are also tried.
        jumps = np.clip(
            logs + np.vstack([np.eye(count)[: len(_IMU)] * j for j in (1.2, 2.4)]), None, _RANGE
        )
        if (costs := likelihood.costs(jumps)).min() < cost:
            logs, cost, information = likelihood.minimise(jumps[costs.argmin()], every)
        progress("Tuning", 0.6)
        profiles = likelihood.profiles(logs, cost, information, every, every)
        low, high = np.array(list(map(_interval, profiles, logs))).T
        undetermined = (high - low >= _MAX_INTERVAL) & (low < 0) & (high > 0)
        if undetermined.all():
            logs = np.zeros(count)
        elif undetermined.any():
            free = every[~undetermined]
            constrained, constrained_cost, information = likelihood.minimise(
                np.where(undetermined, 0.0, logs), free
            )
            if constrained_cost < cost + LIKELIHOOD_DROP * undetermined.sum():
                # A parameter that changes much in the constrained fit gets the union of both
                # intervals.
                moved = free[
                    ((constrained < (logs + low) / 2) | (constrained > (logs + high) / 2))[free]
                ]
                refitted = likelihood.profiles(
                    constrained, constrained_cost, information, free, moved
                )
                for i, profile in zip(moved, refitted, strict=True):
                    ends = _interval(profile, constrained[i])
                    low[i], high[i] = min(low[i], ends[0]), max(high[i], ends[1])
                logs = constrained
            else:  # the initial values are acceptable singly, but not jointly
                undetermined[:] = False
        progress("Tuning", 1.0)
    status = np.where(
        undetermined, "undetermined", np.where(high - low < _MAX_INTERVAL, "fitted", "bounded")
    ).tolist()
    parameters = [
        _parameter(name, start, np.array([logs[i], low[i], high[i]]), status[i], profiles[i])
        for i, (name, start) in enumerate(likelihood.start.items())
    ]
    fixed, none = (
        {n: getattr(setup.model.imu, n) for n in _FIXED_WITH_CODE * setup.code},
        np.empty(0),
    )
    for name, start in (fixed | _aiding_noise(setup, in_likelihood=False)).items():
        parameters.append(Parameter(name, start, start, 0.0, np.inf, "undetermined", none, none))
    return Tuning(likelihood.model(logs), parameters)
