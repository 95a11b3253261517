"""Fit the accelerometers' thermal and magnetic errors, and remove them from a recording."""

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

_SPLINE_SEGMENTS = 24
_DRIFT_PRIOR_SD = 30 * MGAL / DAY


def without_errors(recording: Recording, error: Array) -> Recording:
    """Subtract slowly varying accelerometer errors, (n, 3) in m/s^2, from the increments."""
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
    """Return the (n, 3) IGRF field in tesla: along the heading, to its right, and down."""
    mat_en = frames.local_frame(*WGS84.to_geodetic(position_e)[:2])
    yaw = frames.to_euler(frames.transpose(mat_en) @ mat_eb)[:, 2]
    return frames.rotate_back(mat_en @ frames.about_z(yaw), igrf(week, time, position_e))


def magnetic_error(
    model: MagneticModel, week: int, time: Array, position_e: Array, mat_eb: Array
) -> Array:
    """Return the magnetically induced error of gravity at each epoch, in m/s^2."""
    measured = model.measured
    field = (
        interpolate(time, *measured) if measured else level_field(week, time, position_e, mat_eb)
    )
    return np.asarray(field @ model.sensitivity)


def fit_linear(design: Array, values: Array, wanted: int) -> tuple[Array, Array]:
    """Solve a linear least-squares problem, iteratively rejecting residuals beyond 3.5 sigma.

    Parameters
    ----------
    design : ndarray, shape (n, p)
        The design matrix.
    values : ndarray, shape (n,)
        The observations.
    wanted : int
        The number k of leading coefficients to return. The others are nuisance parameters.

    Returns
    -------
    coefficients : ndarray, shape (k,)
    covariance : ndarray, shape (k, k)
        A coefficient that is not estimable has an infinite variance.
    """
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1.0
    design, kept = design / scale, np.ones(len(values), bool)
    for _ in range(4):
        inverse = np.linalg.pinv(design[kept], 1e-8)
        residual = values - design @ (inverse @ values[kept])
        redundancy = kept.sum() - round(np.trace(inverse @ design[kept]))
        sd = np.sqrt(np.sum(residual[kept] ** 2) / redundancy) if redundancy > 0 else np.inf
        coefficients, resolved = inverse @ values[kept], np.diag(inverse @ design[kept]) > 0.999
        kept = np.abs(residual) <= 3.5 * sd + 1e-12 * np.abs(values).max()
    covariance = inverse @ inverse.T / np.outer(scale, scale) * min(sd, 1e30) ** 2
    covariance[np.diag(~resolved | (redundancy <= 0))] = np.inf
    return (coefficients / scale)[:wanted], covariance[:wanted, :wanted]


@dataclass(frozen=True)
class ThermalFit:
    """The thermal calibration of one accelerometer.

    Attributes
    ----------
    temperature : ndarray, shape (m,)
        Increasing temperatures in degrees Celsius.
    error : ndarray, shape (m,)
        The bias at each temperature in m/s^2, relative to that at the highest.
    drift, drift_sd : ndarray, shape (runs,)
        The linear drift of each run and its standard deviation, in m/s^2 per second.
    residual_sd : float
        The standard deviation of the residuals, in m/s^2.
    """

    temperature: Array
    error: Array
    drift: Array
    drift_sd: Array
    residual_sd: float


def fit_thermal(runs: Sequence[Array]) -> ThermalFit:
    """Fit a smoothing spline in temperature to warm-up runs of one accelerometer.

    Each run has its own offset and linear drift, which the stable temperature at its end separates
    from the spline. The smoothing parameter is chosen by generalised cross-validation.

    Parameters
    ----------
    runs : sequence of ndarray, shape (n, 3)
        Time (s), temperature (°C) and reading (m/s^2).

    Returns
    -------
    ThermalFit
    """
    from scipy.interpolate import BSpline

    time, temperature, reading = np.vstack(
        [run - [run[0, 0], 0, run[:, 2].mean()] for run in runs]
    ).T
    low, high = temperature.min(), temperature.max()
    knots = (
        low + (high - low) * (1 + 1e-12) * np.arange(-3, _SPLINE_SEGMENTS + 4) / _SPLINE_SEGMENTS
    )
    of_run = np.repeat(np.eye(len(runs)), [len(run) for run in runs], axis=0)
    basis = BSpline.design_matrix(temperature, knots, 3).toarray()
    design = np.hstack([basis, of_run * time[:, None] * _DRIFT_PRIOR_SD / MGAL, of_run[:, 1:]])
    size, reading = basis.shape[1], reading / MGAL
    drifts = slice(size, size + len(runs))
    roughness, prior = np.zeros((2, design.shape[1], design.shape[1]))
    differences = np.diff(np.eye(size), 3, axis=0)
    roughness[:size, :size] = differences.T @ differences
    prior[drifts, drifts] = np.eye(len(runs)) * np.var(np.diff(reading)) / 2
    normal, fits = design.T @ design, []
    for weight in np.geomspace(1e-3, 1e5, 17):
        inverse = np.linalg.pinv(normal + weight * roughness + prior, 1e-13, hermitian=True)
        coefficients = inverse @ (design.T @ reading)
        redundancy = max(len(reading) - np.trace(inverse @ normal), 1.0)
        variance = np.sum((reading - design @ coefficients) ** 2) / redundancy
        fits.append((variance / redundancy, variance, coefficients, inverse))
    _, variance, coefficients, inverse = min(fits, key=lambda fit: fit[0])
    grid = np.linspace(low, high, 8 * _SPLINE_SEGMENTS + 1)
    error = BSpline(knots, coefficients[:size], 3)(grid) * MGAL
    drift_sd = np.sqrt(variance * np.diag(inverse)[drifts]) * _DRIFT_PRIOR_SD
    drift = coefficients[drifts] * _DRIFT_PRIOR_SD
    return ThermalFit(grid, error - error[-1], drift, drift_sd, variance**0.5 * MGAL)
