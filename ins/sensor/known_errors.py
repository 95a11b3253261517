"""Fit the accelerometers' thermal and magnetic errors, and take known errors out of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ins.strapdown.preintegration import Recording, matrices, vectors
from models import frames
from models.earth import WGS84
from models.generated import layout
from models.magnetic import MagneticModel, igrf
from models.series import interpolate
from models.types import Array
from models.units import DAY, MGAL

_PIECES = 24
_LIKELY_DRIFT = 30 * MGAL / DAY


def without_errors(recording: Recording, error: Array) -> Recording:
    """Take (n, 3) slowly changing accelerometer errors out of the increments."""
    steps, mean = recording.steps.copy(), (error + np.vstack([error[:1], error[:-1]])) / 2
    vectors(steps, layout.STEP_VELOCITY)[:] -= frames.rotate(
        matrices(steps, layout.STEP_ONCE), mean
    )
    vectors(steps, layout.STEP_POSITION)[:] -= frames.rotate(
        matrices(steps, layout.STEP_TWICE), mean
    )
    vectors(steps, layout.STEP_MEAN_ACCEL)[:] -= mean
    if short := recording.every_epoch:
        short = without_errors(short, interpolate(short.time, recording.time, error))
    return replace(recording, steps=steps, every_epoch=short)


def level_field(week: int, time: Array, position_e: Array, mat_eb: Array) -> Array:
    """Return the IGRF along the heading, to the right of it, and down."""
    mat_en = frames.local_frame(*WGS84.to_geodetic(position_e)[:2])
    yaw = frames.to_euler(frames.transpose(mat_en) @ mat_eb)[:, 2]
    return frames.rotate_back(mat_en @ frames.about_z(yaw), igrf(week, time, position_e))


def magnetic_error(
    model: MagneticModel, week: int, time: Array, position_e: Array, mat_eb: Array
) -> Array:
    """Return by how much gravity reads too high at each epoch."""
    measured = model.measured
    field = (
        interpolate(time, *measured) if measured else level_field(week, time, position_e, mat_eb)
    )
    return np.asarray(field @ model.sensitivity)


def fit_linear(design: Array, values: Array, wanted: int) -> tuple[Array, Array]:
    """Return the first `wanted` coefficients and their covariance. Gross outliers are left out.

    A coefficient that the design does not determine gets an infinite variance.
    """
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1.0
    design, kept = design / scale, np.ones(len(values), bool)
    for _ in range(4):
        inverse = np.linalg.pinv(design[kept], 1e-8)
        residual = values - design @ (inverse @ values[kept])
        spare = kept.sum() - round(np.trace(inverse @ design[kept]))
        sd = np.sqrt(np.sum(residual[kept] ** 2) / spare) if spare > 0 else np.inf
        coefficients, resolved = inverse @ values[kept], np.diag(inverse @ design[kept]) > 0.999
        kept = np.abs(residual) <= 3.5 * sd + 1e-12 * np.abs(values).max()
    covariance = inverse @ inverse.T / np.outer(scale, scale) * min(sd, 1e30) ** 2
    covariance[np.diag(~resolved | (spare <= 0))] = np.inf
    return (coefficients / scale)[:wanted], covariance[:wanted, :wanted]


@dataclass(frozen=True)
class ThermalFit:
    """An axis's error at `temperature`, zero at the warmest; each run's drift and its sd; the
    misfit.
    """

    temperature: Array
    error: Array
    drift: Array
    drift_sd: Array
    residual_sd: float


def fit_thermal(runs: Sequence[Array]) -> ThermalFit:
    """Fit a smoothing spline in temperature to warm-up runs, each (n, 3): time, temperature,
    reading.

    Every run has a level and a linear drift of its own, which its steady end tells from the
    spline. The smoothness is chosen by generalised cross-validation.
    """
    from scipy.interpolate import BSpline

    time, temperature, reading = np.vstack(
        [run - [run[0, 0], 0, run[:, 2].mean()] for run in runs]
    ).T
    low, high = temperature.min(), temperature.max()
    knots = low + (high - low) * (1 + 1e-12) * np.arange(-3, _PIECES + 4) / _PIECES
    of_run = np.repeat(np.eye(len(runs)), [len(run) for run in runs], axis=0)
    basis = BSpline.design_matrix(temperature, knots, 3).toarray()
    design = np.hstack([basis, of_run * time[:, None] * _LIKELY_DRIFT / MGAL, of_run[:, 1:]])
    size, reading = basis.shape[1], reading / MGAL
    drifts = slice(size, size + len(runs))
    rough, prior = np.zeros((2, design.shape[1], design.shape[1]))
    bends = np.diff(np.eye(size), 3, axis=0)
    rough[:size, :size] = bends.T @ bends
    prior[drifts, drifts] = np.eye(len(runs)) * np.var(np.diff(reading)) / 2
    normal, fits = design.T @ design, []
    for weight in np.geomspace(1e-3, 1e5, 17):
        inverse = np.linalg.pinv(normal + weight * rough + prior, 1e-13, hermitian=True)
        coefficients = inverse @ (design.T @ reading)
        spare = max(len(reading) - np.trace(inverse @ normal), 1.0)
        variance = np.sum((reading - design @ coefficients) ** 2) / spare
        fits.append((variance / spare, variance, coefficients, inverse))
    _, variance, coefficients, inverse = min(fits, key=lambda fit: fit[0])
    grid = np.linspace(low, high, 8 * _PIECES + 1)
    error = BSpline(knots, coefficients[:size], 3)(grid) * MGAL
    drift_sd = np.sqrt(variance * np.diag(inverse)[drifts]) * _LIKELY_DRIFT
    drift = coefficients[drifts] * _LIKELY_DRIFT
    return ThermalFit(grid, error - error[-1], drift, drift_sd, variance**0.5 * MGAL)
