"""Add the aiding sensors to the filter: screen them, and estimate their noise and latency."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ins.aiding.placement import place
from ins.estimation.aiding_noise import fit_noise, informative, state_variance
from ins.estimation.aiding_screening import Screened, screen
from ins.estimation.setup import Setup, UnusedSensor
from ins.kalman.passes import Filtered
from ins.kalman.state_space import Observations
from ins.measurement import Measurement
from ins.restarts import filter_with_restarts
from ins.store import Calibration
from models.types import Array

_MAX_PASSES = 5  # of the filter; two are usual
_CONVERGED = 0.1  # the relative change of a sigma below which no further pass is made


def _placed(setup: Setup, sensor: Measurement, latency: float | None = None) -> Observations:
    """Return the sensor's observations, with their sigmas relative to the typical one."""
    recording = setup.recording
    source = place(sensor, recording.time, recording.steps, recording.samples, latency)
    return replace(source, sd=source.sd / sensor.typical_sd)


def _with_sources(setup: Setup, sources: Iterable[tuple[Observations, Array]]) -> Setup:
    """Return `setup` with these sources, each with its (r,) typical sigmas."""
    pairs = list(sources)
    noise = {source.name: tuple(sd.tolist()) for source, sd in pairs}
    model = replace(setup.model, aiding_noise=noise)
    return replace(setup, aiding=tuple(source for source, _ in pairs), model=model)


def _filtered(setup: Setup) -> Filtered:
    return filter_with_restarts(*setup.build_problem(setup.model))


def _screened(setup: Setup) -> Setup:
    sensors = [(_placed(setup, sensor), sensor) for sensor in setup.settings.aiding]
    passive = (
        (
            replace(source, rejected=~source.rejected, prior_sd=0 * source.prior_sd),
            sensor.typical_sd,
        )
        for source, sensor in sensors
    )
    unaided, at_rest = _filtered(_with_sources(setup, passive)), setup.first.at_rest
    found = {
        source.name: screen(source, sensor, unaided, at_rest, partial(_placed, setup, sensor))
        for source, sensor in sensors
    }
    unused = {name: one for name, one in found.items() if isinstance(one, UnusedSensor)}
    kept = ((one.source, one.noise) for one in found.values() if isinstance(one, Screened))
    return replace(_with_sources(setup, kept), unused_aiding=unused)


def _with_free_parameters(setup: Setup, sensors: dict[str, Measurement]) -> dict[str, Calibration]:
    """Estimate the parameters under the priors of their classes, where the given ones are tighter.

    A wrong value that is held fixed would otherwise appear as an error of the IMU.
    """
    sources, tighter = [], []
    for source in setup.aiding:
        declared = sensors[source.name].parameters.values()
        sd = np.hstack([[], *(np.broadcast_to(p.sd, len(p.names)) for p in declared)])
        sources.append(replace(source, prior_sd=np.maximum(source.prior_sd, sd)))
        tighter += [source] * bool((source.prior_sd < sd).any())
    if not tighter:
        return {}
    filtered, estimates = _filtered(replace(setup, aiding=tuple(sources))), {}
    for source in tighter:
        own = filtered.problem.states_of(source.name)
        parts = *(part[own] for part in filtered.final()), source.prior, source.prior_sd
        for name, rows in sensors[source.name].state_slices.items():
            estimates[f"{source.name}_{name}"] = Calibration(*(part[rows] for part in parts))
    return estimates


def _updated(
    setup: Setup, source: Observations, sensor: Measurement, filtered: Filtered
) -> tuple[Observations, Array]:
    """Return a source and its noise, revised by a pass of the aided filter."""
    innovation = filtered.innovations_of(source.name).value
    predicted, relative = state_variance(filtered, source.name), source.sd**2
    used = informative(innovation, setup.first.at_rest[source.epoch])
    noise = fit_noise(innovation[used], predicted[used], relative[used], sensor)
    # The unaided filter may have been the one at fault. A measurement is accepted again if it
    # agrees with the aided one, whose initial uncertainty must not count for that.
    variance = np.fmin(predicted, np.nanmedian(predicted, axis=0)) + noise.sd**2 * relative
    agrees = np.sum(innovation**2 / variance, axis=1) <= source.limits[0]
    rejected = source.time[source.rejected & ~agrees]
    if latency := sensor.state_slices.get("latency"):
        at = filtered.problem.states_of(source.name).start + latency.start
        value, sd = (part[at] for part in filtered.final())
        source = (
            _placed(setup, sensor, float(value)) if abs(value - source.latency) > sd else source
        )
    # The likelihood assumes white errors. Under correlated ones it would blame the IMU.
    counts = sensor.in_likelihood and noise.is_white
    return replace(source, rejected=np.isin(source.time, rejected), in_likelihood=counts), noise.sd


def with_aiding(setup: Setup) -> Setup:
    """Add the aiding sensors of the settings, and estimate their noise and latency.

    Parameters
    ----------
    setup : Setup
        With the error models of the IMU and GNSS.

    Returns
    -------
    Setup
        With `aiding`, `unused_aiding`, `free_parameters` and the model's `aiding_noise`.
    """
    if not setup.settings.aiding:
        return setup
    setup, sensors = _screened(setup), {sensor.name: sensor for sensor in setup.settings.aiding}
    setup = replace(setup, free_parameters=_with_free_parameters(setup, sensors))
    for _ in range(_MAX_PASSES if setup.aiding else 0):
        filtered, before = _filtered(setup), setup
        updates = [_updated(setup, s, sensors[s.name], filtered) for s in setup.aiding]
        setup = _with_sources(setup, updates)
        if all(
            new.latency == old.latency
            and np.allclose(noise, before.model.aiding_noise[old.name], _CONVERGED, 0.0)
            for (new, noise), old in zip(updates, before.aiding, strict=True)
        ):
            break
    return setup
