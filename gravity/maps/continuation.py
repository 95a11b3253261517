"""Upward continuation in the wavenumber domain, with a linear trend removed and restored."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt

from gravity.maps.grids import Grid
from gravity.survey.lines import Survey
from models.types import Array


def _continue_regular(values: Array, steps: tuple[float, ...], rise: float) -> Array:
    """Continue regularly spaced samples upward, with mirror padding at the edges."""
    axes = [np.pi * np.arange(n) / (n * step) for n, step in zip(values.shape, steps, strict=True)]
    wavenumber = np.sqrt(sum(k**2 for k in np.meshgrid(*axes, indexing="ij")))
    return np.asarray(fft.idctn(fft.dctn(values) * np.exp(-wavenumber * rise)))


def continue_profile(along: Array, values: Array, rise: float) -> Array:
    """Continue a profile upward, assuming a two-dimensional field that is constant across it.

    Parameters
    ----------
    along : ndarray, shape (n,)
        Increasing along-track distance, in m.
    values : ndarray, shape (n,)
        In any unit.
    rise : float
        The continuation distance, in m.

    Returns
    -------
    ndarray, shape (n,)
    """
    if np.ptp(along) == 0:
        return values
    regular, step = np.linspace(along[0], along[-1], 4 * len(along), retstep=True)
    resampled = np.interp(regular, along, values)
    detrended = resampled - np.polynomial.Polynomial.fit(regular, resampled, 1)(regular)
    return np.asarray(
        values
        + np.interp(along, regular, _continue_regular(detrended, (float(step),), rise) - detrended)
    )


def continue_survey(
    survey: Survey, rise: float, reference: Callable[[Array, Array, Array], Array] | None = None
) -> Array:
    """Continue each line of a survey upward as a profile.

    Parameters
    ----------
    survey : Survey
    rise : float
        The continuation distance, in m.
    reference : callable, optional
        A field to remove at the survey's height and restore at the new one. It takes latitude and
        longitude in radians and height in m, and returns values in the unit of the survey's.

    Returns
    -------
    ndarray, shape (n,)
        NaN for unusable rows, and for lines with fewer than two points.
    """
    continued = np.full(len(survey.value), np.nan)
    for line in range(len(survey.line_names)):
        if len(rows := survey.rows_of(line)) > 1:
            lat, lon, height = survey.lat[rows], survey.lon[rows], survey.height[rows]
            removed, restored = (
                reference(lat, lon, height + up) if reference else 0.0 for up in (0.0, rise)
            )
            residual = survey.value[rows] - removed
            continued[rows] = continue_profile(survey.along[rows], residual, rise) + restored
    return continued


def continue_grid(grid: Grid, rise: float) -> Grid:
    """Continue a grid upward.

    Parameters
    ----------
    grid : Grid
        Gaps are filled with the nearest value for the transform, and are NaN again in the result.
    rise : float
        The continuation distance, in m.

    Returns
    -------
    Grid
    """
    valid = np.isfinite(grid.values)
    rows, columns = np.indices(valid.shape)
    design = np.stack([np.ones(valid.shape), rows, columns], axis=-1)
    trend = design @ np.linalg.lstsq(design[valid], grid.values[valid])[0]
    nearest = distance_transform_edt(~valid, return_distances=False, return_indices=True)
    east, north = grid.metres_per_unit(
        *grid.geographic(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True))
    )
    steps = (grid.step[1] * north[0], grid.step[0] * east[0])
    continued = _continue_regular((grid.values - trend)[tuple(nearest)], steps, rise) + trend
    return replace(grid, values=np.where(valid, continued, np.nan))
