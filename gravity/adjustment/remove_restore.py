"""The reference fields that are removed before the adjustment and restored after it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RectBivariateSpline

from gravity.adjustment.map_frame import MapFrame
from gravity.maps.tiles import Runner
from gravity.reference.global_model import HarmonicModel
from gravity.reference.mesh import Mesh, split_spectrum, to_map_axes
from gravity.reference.terrain import TerrainModel
from models.earth import Ellipsoid
from models.types import Array, Progress

_NODES_PER_WAVELENGTH = 8  # of the mesh, in the global model's shortest wavelength
_TAPER = 0.15  # of the grid's extent: the margin over which the residual terrain is tapered
_FILTER_MARGIN = (2e4, 2e4, 100.0)  # m beyond the data, into which the along-track filters extend
_TASKS = 16  # into which the terrain computation is split


def model_mesh(
    model: HarmonicModel, ellipsoid: Ellipsoid, frame: MapFrame, positions: Array
) -> Mesh:
    """Tabulate a global model on a mesh that encloses (n, 3) `positions` in the `frame`."""
    low, high = positions.min(axis=0) - _FILTER_MARGIN, positions.max(axis=0) + _FILTER_MARGIN
    step = model.shortest_wavelength / _NODES_PER_WAVELENGTH
    x, y = (
        np.linspace(start, stop, max(int((stop - start) / step) + 2, 6))
        for start, stop in zip(low[:2], high[:2], strict=True)
    )
    heights = np.linspace(low[2], high[2], 3)
    lat, lon = frame.grid.geographic(*(axis.ravel() for axis in np.meshgrid(x, y)))
    levels = [model.disturbing(ellipsoid, lat, lon, frame.base + h + 0 * lat) for h in heights]
    down, north, east, potential = np.moveaxis(np.array(levels), 1, 0)
    gradient = np.gradient(down, heights, axis=0, edge_order=2)
    horizontal = to_map_axes(frame.grid.north(lat, lon), east, north)
    values = np.array([down, gradient, *horizontal, potential])
    return Mesh(x, y, heights, values.reshape(5, 3, len(y), len(x)))


@dataclass(frozen=True)
class SurveyTerrain:
    """The terrain of a survey with n rows.

    Attributes
    ----------
    model : TerrainModel
    geoid : callable
        Returns the geoid height in m, for latitudes and longitudes in radians.
    filtered, unfiltered : ndarray, shape (n,)
        The terrain effect at the rows in m/s^2, with and without the flights' filters.
    """

    model: TerrainModel
    geoid: Callable[[Array, Array], Array]
    filtered: Array
    unfiltered: Array

    def min_clearance(self, frame: MapFrame) -> float:
        """Return the least height of the grid above the ground in m, negative if it is buried."""
        lat, lon, elevation = self.at_grid_height(frame, frame.grid.x, frame.grid.y)
        return float(np.nanmin(elevation - self.model.ground_height(lat, lon), initial=np.inf))

    def at_grid_height(self, frame: MapFrame, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the flattened latitude, longitude and height above sea level of a mesh."""
        lat, lon = frame.grid.geographic(*(axis.ravel() for axis in np.meshgrid(x, y)))
        return lat, lon, frame.grid_height - self.geoid(lat, lon)


@dataclass(frozen=True)
class ResidualTerrain:
    """The short-wavelength terrain effect: at the rows as in `SurveyTerrain`, and on a `mesh`."""

    filtered: Array
    unfiltered: Array
    mesh: Mesh


def residual_terrain(
    terrain: SurveyTerrain, frame: MapFrame, cutoff: float, run: Runner, progress: Progress
) -> ResidualTerrain:
    """Remove from the terrain effect the long wavelengths that a global model already contains.

    The disturbance is computed from prisms at the height of the grid. The other functionals are
    derived from it in the wavenumber domain.

    Parameters
    ----------
    terrain : SurveyTerrain
    frame : MapFrame
    cutoff : float
        The longest wavelength to keep, in m. With infinity only the mean is removed.
    run : callable
        Executes the tasks of the prism computation.
    progress : callable

    Returns
    -------
    ResidualTerrain
        In SI units.
    """
    grid, level = frame.grid, frame.nodes[0, 2]
    margin = _TAPER * max(np.ptp(grid.x), np.ptp(grid.y))
    decimation = int(min(terrain.min_clearance(frame), margin) / 2 / grid.step[0])
    step = grid.step[0] * max(decimation, 1)
    pad = int(margin / step) + 2
    x, y = (a[0] + step * np.arange(-pad, np.ptp(a) / step + pad + 1) for a in (grid.x, grid.y))
    lat, lon, elevation = terrain.at_grid_height(frame, x, y)
    on_dem = np.isfinite(elevation - terrain.model.ground_height(lat, lon))
    parts = np.array_split(np.flatnonzero(on_dem), _TASKS)
    tasks = {i: (lat[p], lon[p], elevation[p]) for i, p in enumerate(parts) if len(p)}
    effect = np.full(len(lat), np.nan)
    for done, (i, result) in enumerate(run(terrain.model.effect, tasks), 1):
        effect[parts[i]] = result[0]
        progress("Terrain on the grid", done / len(tasks))
    top = max(np.nanmax(frame.positions[:, 2]), level)
    heights = np.unique(np.append(np.linspace(level, top, 3).round(), level).clip(level))
    long, short = split_spectrum(
        effect.reshape(len(y), len(x)), step, pad - 2, cutoff, heights - level
    )
    regional = RectBivariateSpline(y, x, long).ev(*np.nan_to_num(frame.positions.T[1::-1]))
    return ResidualTerrain(
        terrain.filtered - regional, terrain.unfiltered - regional, Mesh(x, y, heights, short)
    )
