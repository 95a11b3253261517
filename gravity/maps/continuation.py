"""Upward continuation of a line and of a grid. A trend is removed first and restored after."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt

from gravity.maps.grids import Grid
from models.types import Array


def _raised(values: Array, steps: tuple[float, ...], rise: float) -> Array:
    """Continue even samples, mirrored at their edges."""
    axes = [np.pi * np.arange(n) / (n * step) for n, step in zip(values.shape, steps, strict=True)]
    wavenumber = np.sqrt(sum(k**2 for k in np.meshgrid(*axes, indexing="ij")))
    return np.asarray(fft.idctn(fft.dctn(values) * np.exp(-wavenumber * rise)))


def raise_line(along: Array, values: Array, rise: float) -> Array:
    """Continue a profile upward, taking the field to be the same to either side of it.

    Parameters
    ----------
    along : ndarray, shape (n,)
        Increasing distance in m.
    values : ndarray, shape (n,)
        In any unit.
    rise : float
        In m.

    Returns
    -------
    ndarray, shape (n,)
    """
    if np.ptp(along) == 0:
        return values
    even, step = np.linspace(along[0], along[-1], 4 * len(along), retstep=True)
    level = np.interp(even, along, values)
    rest = level - np.polynomial.Polynomial.fit(even, level, 1)(even)
    return np.asarray(values + np.interp(along, even, _raised(rest, (float(step),), rise) - rest))


def raise_grid(grid: Grid, rise: float) -> Grid:
    """Continue a grid upward.

    Parameters
    ----------
    grid : Grid
        Its holes count as the nearest known value, and stay holes.
    rise : float
        In m.

    Returns
    -------
    Grid
    """
    known = np.isfinite(grid.values)
    rows, columns = np.indices(known.shape)
    design = np.stack([np.ones(known.shape), rows, columns], axis=-1)
    trend = design @ np.linalg.lstsq(design[known], grid.values[known])[0]
    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    east, north = grid.metres_per_unit(
        *grid.geographic(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True))
    )
    steps = (grid.step[1] * north[0], grid.step[0] * east[0])
    raised = _raised((grid.values - trend)[tuple(nearest)], steps, rise) + trend
    return replace(grid, values=np.where(known, raised, np.nan))
