"""Screen an aiding sensor against the unaided filter, before it can affect the solution.

A filter accepts its first measurements whatever they are, since the sensor's parameters are still
unknown. So the gross errors are found beforehand, by a robust fit of those parameters to all data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ins.estimation.aiding_noise import (
    MAX_OUTLIERS,
    MIN_BATCHES,
    informative,
    state_variance,
    white_variance,
)
from ins.estimation.setup import UnusedSensor
from ins.kalman.gating import nis_limits
from ins.kalman.passes import Filtered
from ins.kalman.residuals import residuals
from ins.kalman.state_space import Observations
from ins.measurement import Measurement
from models.series import interpolate, robust_sd
from models.types import Array

_ITERATIONS = 8
_SAMPLE = 2000  # measurements, spread over the run, to which the parameters are fitted


@dataclass(frozen=True)
class Screened:
    """A sensor's observations with their gross errors marked, and (r,) its preliminary noise."""

    source: Observations
    noise: Array


def _white_noise(residual: Array, source: Observations, sensor: Measurement) -> Array:
    """Return (r,) the sensor's sigmas, raised to what the differences of its residuals show."""
    if len(residual) <= MIN_BATCHES:
        return sensor.typical_sd
    scatter = robust_sd(np.diff(residual / source.sd, axis=0)) / np.sqrt(2)
    return np.fmax(sensor.typical_sd, scatter * ~sensor.fixed_noise)


def screen(
    source: Observations,
    sensor: Measurement,
    unaided: Filtered,
    at_rest: Array,
    at_latency: Callable[[float], Observations],
) -> Screened | UnusedSensor:
    """Compare a sensor with the unaided filter.

    Parameters
    ----------
    source : Observations
        With sigmas relative to the typical one.
    sensor : Measurement
    unaided : Filtered
        A pass in which all of `source` was rejected, and its own states were fixed.
    at_rest : ndarray of bool, shape (n,)
    at_latency : callable
        Returns `source` linearised about another latency.

    Returns
    -------
    Screened or UnusedSensor
        The latter if too many measurements contradict that pass, in spite of all priors.
    """
    if not len(source.time):
        return UnusedSensor(0.0, np.empty(0))
    stamps, of_state, everything = source.time, state_variance(unaided, source.name), slice(None)
    residual, mat_h = residuals(source, unaided.states, source.prior, everything)
    white, limit = _white_noise(residual, source, sensor), nis_limits(residual.shape[1])[1]
    variance = of_state + mat_h**2 @ source.prior_sd**2 + (white * source.sd) ** 2
    contradicts = ~(np.sum(residual**2 / variance, axis=1) <= limit)
    if contradicts.mean() > MAX_OUTLIERS:
        return UnusedSensor(float(contradicts.mean()), np.median(residual[contradicts], axis=0))

    def normalised(own: Array, rows: slice) -> tuple[Array, Array]:
        """Return the residuals and H over sigmas that include the residuals' own scatter."""
        residual, mat_h = residuals(source, unaided.states, own, rows)
        predicted, relative = interpolate(source.time[rows], stamps, of_state), source.sd[rows] ** 2
        used = informative(residual, at_rest[source.epoch[rows]])
        columns = zip(residual[used].T, predicted[used].T, relative[used].T, strict=True)
        scatter = [white_variance(*column) for column in columns] if used.any() else 0.0
        sd = np.sqrt(predicted + np.maximum(scatter, white**2) * relative)
        return residual / sd, mat_h / sd[:, :, None]

    # Gauss-Newton with redescending weights, in units of the prior. The scatter shrinks meanwhile.
    own, scale, latency = source.prior, source.prior_sd, sensor.state_slices.get("latency")
    for _ in range(_ITERATIONS if scale.any() else 0):
        residual, mat_h = normalised(own, slice(None, None, len(source.time) // _SAMPLE + 1))
        root = np.nan_to_num(1 / (1 + np.mean(residual**2, axis=1) / 4))
        design = np.nan_to_num(mat_h * scale * root[:, None, None]).reshape(-1, len(own))
        target = np.nan_to_num((residual + mat_h @ (own - source.prior)) * root[:, None]).ravel()
        information = design.T @ design + np.eye(len(own))
        own = source.prior + scale * np.linalg.solve(information, design.T @ target)
        if latency and abs(own[latency.start] - source.latency) > scale[latency.start] / 10:
            moved = at_latency(float(own[latency.start]))
            source = moved if len(moved.time) else source
    nis = np.sum(normalised(own, everything)[0] ** 2, axis=1)
    return Screened(replace(source, rejected=~(nis <= source.limits[1])), white)
