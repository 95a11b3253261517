"""The Cartesian frame of the adjustment, and the output grid in it."""

from dataclasses import dataclass

import numpy as np
import pyproj
from scipy.spatial import KDTree

from gravity.maps.gridding import data_spacing, grid_axes
from gravity.maps.grids import Grid, local_projection, project
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

_MAX_NODES = 600  # along one axis of the default grid


def _to_frame(crs: pyproj.CRS, base: float, lat: Array, lon: Array, height: Array) -> Array:
    return np.column_stack([*project(crs, lat, lon), np.maximum(height - base, 0.0)])


@dataclass(frozen=True)
class MapFrame:
    """A survey and its output grid in map coordinates. All lengths are in m.

    Attributes
    ----------
    base : float
        The height from which the frame's heights are measured.
    spacing : float
        The line or station spacing.
    positions : ndarray, shape (n, 3)
        The survey's rows.
    grid : Grid
        Zero at the nodes near the data, and NaN at the others.
    nodes : ndarray, shape (m, 3)
        The nodes near the data.
    """

    base: float
    spacing: float
    positions: Array
    grid: Grid
    nodes: Array

    def project(self, lat: Array, lon: Array, height: Array) -> Array:
        """Return the (n, 3) positions in this frame of points in radians and m."""
        return _to_frame(self.grid.crs, self.base, lat, lon, height)

    @property
    def grid_height(self) -> float:
        """The height of the grid, in the datum of the survey's heights."""
        return float(self.base + self.nodes[0, 2])

    @property
    def centre(self) -> Array:
        """The node nearest to the centroid of all nodes."""
        distance = np.linalg.norm(self.nodes - self.nodes.mean(axis=0), axis=1)
        return np.asarray(self.nodes[np.argmin(distance)])


def _line_spacing(x: Array, y: Array) -> float:
    """Return the line spacing or, for a single track, a twentieth of its extent."""
    try:
        return data_spacing(x, y)
    except InputError:
        return max(float(np.hypot(np.ptp(x), np.ptp(y))) / 20, 1.0)


def map_frame(
    survey: Survey,
    *,
    crs: pyproj.CRS | None = None,
    height: float | None = None,
    step: float | None = None,
    max_distance: float | None = None,
) -> MapFrame:
    """Project a survey, and lay out a grid over it.

    Parameters
    ----------
    survey : Survey
    crs : pyproj.CRS, optional
        A conformal projection in metres; by default a local stereographic one.
    height : float, optional
        The height of the grid in m; by default the median height of the data.
    step : float, optional
        The node spacing in m; by default about a quarter of the line spacing.
    max_distance : float, optional
        Nodes farther from the data, in m, are masked; by default the line spacing.

    Returns
    -------
    MapFrame
    """
    crs = crs or local_projection(survey.lat[survey.order], survey.lon[survey.order])
    height = float(np.median(survey.height[survey.order])) if height is None else height
    base = min(np.nanmin(survey.height[survey.line >= 0]), height)
    positions = _to_frame(crs, base, survey.lat, survey.lon, survey.height)
    data = positions[survey.order, :2]
    spacing = _line_spacing(*data.T)
    step = step or float(f"{max(spacing / 4, np.ptp(data, axis=0).max() / _MAX_NODES):.1g}")
    x, y = grid_axes(data.min(axis=0) - step, data.max(axis=0) + step, step)
    nodes = np.stack(np.meshgrid(x, y, [height - base]), axis=-1)[:, :, 0]
    distance = KDTree(data).query(nodes[..., :2], distance_upper_bound=max_distance or spacing)[0]
    near = distance < np.inf
    return MapFrame(
        base, spacing, positions, Grid(x, y, np.where(near, 0.0, np.nan), crs), nodes[near]
    )
