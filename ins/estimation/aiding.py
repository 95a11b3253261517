"""Bring the aiding sensors into the filter: screen them, and estimate their noise and latency."""

from dataclasses import replace

import numpy as np

from ins.aiding.placement import place
from ins.estimation.setup import Setup, UnusedSensor
from ins.kalman.gating import nis_limits
from ins.kalman.passes import Filtered
from ins.kalman.state_space import Observations
from ins.measurement import Measurement
from ins.restarts import filter_with_restarts
from models.series import robust_sd
from models.types import Array

_MOST_PASSES = 5  # of the filter; two are usual
_SETTLED = 0.1  # the relative change of a sigma below which no further pass is made
_MOST_REJECTED = 0.25  # the share beyond which a source contradicts the IMU and GNSS
_LEAST_NOISE = 0.02  # of a source's default sigma; the neglected terms of its model are as large
_LEAST_SHARE = 0.25  # of the innovations' variance; less cannot be told from the state's share
_TRIMMED = 4.0  # sigmas, beyond which an innovation does not count for the noise
_FEWEST_BATCHES = 20


def _white_variance(
    innovation: Array, predicted: Array, relative: Array, least_share: float
) -> float:
    """Return the variance of a typical measurement, from the innovations without their outliers.

    An innovation's variance is the `predicted` one of the state, plus that variance times
    `relative`. Innovations count less where the state is uncertain, but none counts more than the
    median one, so that a few quiet stretches cannot set the level. The result is at least
    `least_share` of the innovations' variance.
    """
    square, predicted = innovation**2 / relative, predicted / relative
    variance = np.quantile(square, 0.9)  # the iteration descends to its largest fixed point
    for _ in range(20):
        total = predicted + variance + np.finfo(float).eps
        weight = (square <= _TRIMMED**2 * total) / np.maximum(total, np.median(total)) ** 2
        observed, state = (np.average(part, weights=weight) for part in (square, predicted))
        variance = max(observed - state, least_share * observed)
    return float(variance)


def _long_run_factor(normalised: Array) -> float:
    """Return a lower confidence bound of the long-run variance, by the method of batch means.

    It is near 1 for white noise of unit variance. The filter takes errors as independent, so
    correlated ones must count as white noise with this variance.
    """
    bounds, sums = [], normalised * (np.abs(normalised) < _TRIMMED)
    while len(sums) >= _FEWEST_BATCHES:
        bounds.append(np.mean(sums**2) / (1 + 3 * np.sqrt(2 / len(sums))))
        sums = (sums[:-1:2] + sums[1::2]) / np.sqrt(2)
    return float(max(bounds, default=0.0))


def _predicted_variance(filtered: Filtered, name: str) -> Array:
    """Return (m, r) the share of the innovations' variance that is the state's."""
    total = filtered.innovations_of(name).sd ** 2
    noise = filtered.problem.sd[filtered.problem.of(name), : total.shape[1]] ** 2
    return np.asarray(np.maximum(total - noise, 0.0))


def _fitted_noise(
    filtered: Filtered, source: Observations, sensor: Measurement, at_rest: Array
) -> Array:
    """Return (r,) the typical sigma. A stated one is raised if need be, but never lowered."""
    innovation, noise = filtered.innovations_of(source.name).value, sensor.typical_sd
    used = np.isfinite(innovation).all(axis=1)
    # At rest, wheels and logs read exactly zero, which says nothing of their noise under way.
    if (moving := used & ~at_rest[source.epoch]).sum() >= _FEWEST_BATCHES:
        used = moving
    parts = innovation, _predicted_variance(filtered, source.name), source.sd**2
    for row in np.flatnonzero(~sensor.fixed_noise) if used.sum() >= _FEWEST_BATCHES else ():
        value, predicted, relative = (part[used, row] for part in parts)
        if sensor.stated[row]:
            white = max(_white_variance(value, predicted, relative, 0.0), noise[row] ** 2)
            least = noise[row] ** 2
        else:
            white = _white_variance(value, predicted, relative, _LEAST_SHARE)
            white = least = max(white, (_LEAST_NOISE * noise[row]) ** 2)
        long_run = white * _long_run_factor(value / np.sqrt(predicted + white * relative))
        noise[row] = np.sqrt(max(long_run, least))
    return noise


def _placed(setup: Setup, sensor: Measurement, latency: float | None = None) -> Observations:
    """Return the sensor's observations, with their sigmas relative to the typical one."""
    recording = setup.recording
    source = place(sensor, recording.time, recording.steps, recording.samples, latency)
    return replace(source, sd=source.sd / sensor.typical_sd)


def _with_sources(setup: Setup, sources: list[Observations], noise: dict[str, Array]) -> Setup:
    levels = {source.name: tuple(noise[source.name].tolist()) for source in sources}
    return replace(setup, aiding=tuple(sources), model=replace(setup.model, aiding_noise=levels))


def _screened(setup: Setup) -> Setup:
    """Leave out each sensor that the unaided filter contradicts, beyond all priors and noise.

    Its white noise shows in the differences of successive innovations, whatever its offset.
    """
    sensors = {sensor.name: sensor for sensor in setup.settings.aiding}
    noise = {name: sensor.typical_sd for name, sensor in sensors.items()}
    sources = [_placed(setup, sensor) for sensor in sensors.values()]
    passive = _with_sources(setup, [replace(s, limits=(-1.0, -1.0)) for s in sources], noise)
    filtered, unused = filter_with_restarts(*passive.build_problem(passive.model)), {}
    for source in sources:
        name, innovation = source.name, filtered.innovations_of(source.name).value
        if len(innovation) > _FEWEST_BATCHES:
            scatter = robust_sd(np.diff(innovation / source.sd, axis=0)) / np.sqrt(2)
            noise[name] = np.where(
                sensors[name].fixed_noise, noise[name], np.fmax(noise[name], scatter)
            )
        variance = _predicted_variance(filtered, name) + (noise[name] * source.sd) ** 2
        limit = nis_limits(innovation.shape[1])[1]
        rejected = ~(np.sum(innovation**2 / variance, axis=1) <= limit)
        if not len(innovation):
            unused[name] = UnusedSensor(0.0, np.empty(0))
        elif rejected.mean() > _MOST_REJECTED:
            unused[name] = UnusedSensor(
                float(rejected.mean()), np.median(innovation[rejected], axis=0)
            )
    kept = [source for source in sources if source.name not in unused]
    return replace(_with_sources(setup, kept, noise), unused_aiding=unused)


def with_aiding(setup: Setup) -> Setup:
    """Return `setup` with the aiding sensors of its settings.

    Each pass of the filter gives their noise, from the innovations, and their latency, about which
    they are then linearised again.
    """
    if not setup.settings.aiding:
        return setup
    setup, sensors = _screened(setup), {sensor.name: sensor for sensor in setup.settings.aiding}
    for _ in range(_MOST_PASSES if setup.aiding else 0):
        filtered = filter_with_restarts(*setup.build_problem(setup.model))
        (state, sd), sources, noise, settled = filtered.final(), [], {}, True
        for source in setup.aiding:
            sensor, before = sensors[source.name], setup.model.aiding_noise[source.name]
            noise[source.name] = _fitted_noise(filtered, source, sensor, setup.first.at_rest)
            settled &= bool(np.abs(noise[source.name] / before - 1).max() < _SETTLED)
            if latency := sensor.state_slices.get("latency"):
                at = filtered.problem.states_of(source.name).start + latency.start
                if abs(state[at] - source.latency) > sd[at]:
                    source, settled = _placed(setup, sensor, float(state[at])), False
            sources.append(source)
        setup = _with_sources(setup, sources, noise)
        if settled:
            break
    return setup
