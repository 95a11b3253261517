"""The terrain effect of land and sea out to 167 km, from prisms that grow with distance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import harmonica
import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from gravity.maps.grids import Grid, middle
from models.earth import MEAN_RADIUS
from models.types import Array, Progress, no_progress
from models.units import DEGREE, MGAL

REACH = 166_735.0  # m; the outer edge of Hayford's zone O
SEA_WATER = 1030.0  # kg/m^3
_MAX_CELLS = 2e6
_SUBSAMPLES = 16  # points across a coarse cell on the boundary of a finer DEM
_RING = 10  # cells of the next coarser level, to each side of a point, that are subdivided


@dataclass(frozen=True)
class _Level:
    """One level of a DEM pyramid.

    `moments` has shape (5, rows, columns). It holds the fraction of each cell that the DEM covers,
    the mean height and mean squared height above sea level, and the same two below sea level.
    """

    moments: Array
    size: tuple[float, float]


def _cropped(dem: Grid, lat: Array, lon: Array) -> Grid:
    """Return the part of a DEM that lies within the integration radius of the points."""
    dem = dem.around(middle(lat, lon)[1])
    spans = []
    for axis, coordinate, unit, step in zip(
        (dem.x, dem.y), dem.locate(lat, lon), dem.metres_per_unit(lat, lon), dem.step, strict=True
    ):
        reach = 1.2 * REACH / np.maximum(unit, 1e-3) + 2 * step
        first, last = np.searchsorted(
            axis, [np.min(coordinate - reach), np.max(coordinate + reach)]
        )
        spans.append(slice(min(first, len(axis) - 2), max(last, 2)))
    return replace(dem, x=dem.x[spans[0]], y=dem.y[spans[1]], values=dem.values[spans[1], spans[0]])


def _cell_size(dem: Grid, lat: Array, lon: Array) -> float:
    return float(dem.step[1] * dem.metres_per_unit(lat[:1], lon[:1])[1][0])


def _subdivide(dem: Grid, parts: float) -> Grid:
    """Subdivide the cells, so that those on the boundary of a finer DEM are small."""
    count = int(min(np.ceil(parts), max((_MAX_CELLS / dem.values.size) ** 0.5, 1)))
    offsets = (np.arange(count) + 0.5) / count - 0.5
    x, y = (
        (axis[:, None] + offsets * step).ravel()
        for axis, step in zip((dem.x, dem.y), dem.step, strict=True)
    )
    return replace(dem, x=x, y=y, values=dem.values.repeat(count, 0).repeat(count, 1))


def _uncovered_fraction(dem: Grid, finer: Sequence[Grid]) -> Array:
    """Return the fraction of each cell that has a height and is not covered by a finer DEM."""
    fraction = np.isfinite(dem.values).astype(np.float32)
    x, y = np.meshgrid(dem.x, dem.y) if finer else (dem.x, dem.y)
    u, v = (
        axis.ravel()
        for axis in np.meshgrid(*[(np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5] * 2)
    )
    for other in finer:
        covered = np.isfinite(other.sample(*dem.geographic(x, y), "nearest"))
        centre = dem.locate(
            *other.geographic(other.x.mean(keepdims=True), other.y.mean(keepdims=True))
        )
        edge = binary_dilation(covered, np.ones((3, 3))) & ~binary_erosion(covered, np.ones((3, 3)))
        edge |= (np.abs(x - centre[0]) < 1.5 * dem.step[0]) & (
            np.abs(y - centre[1]) < 1.5 * dem.step[1]
        )
        inside = dem.geographic(x[edge, None] + u * dem.step[0], y[edge, None] + v * dem.step[1])
        part = covered.astype(np.float32)
        part[edge] = np.isfinite(other.sample(*inside, "nearest")).mean(axis=1)
        fraction *= 1 - part
    return fraction


def _pyramid(dem: Grid, fraction: Array) -> list[_Level]:
    land, sea = (
        np.maximum(side * np.nan_to_num(dem.values), 0).astype(np.float32) for side in (1, -1)
    )
    levels = [
        _Level(fraction * np.stack([np.ones_like(land), land, land**2, sea, sea**2]), dem.step)
    ]
    while max((last := levels[-1]).moments.shape[1:]) > 2 * _RING:
        even = np.pad(last.moments, [(0, 0), *((0, n % 2) for n in last.moments.shape[1:])])
        halved = even.reshape(5, even.shape[1] // 2, 2, -1, 2).mean(axis=(2, 4))
        levels.append(_Level(halved, (2 * last.size[0], 2 * last.size[1])))
    return levels


def _cells(levels: Sequence[_Level], x: float, y: float, rings: tuple[int, int]) -> Iterator[Array]:
    """Yield rows of x, y, width, length and moments around a point given from the DEM's corner."""
    inner = None
    for level in levels:
        shape = level.moments.shape[:0:-1]
        outer = [
            (2 * (int(coordinate / size // 2) - ring), 2 * (int(coordinate / size // 2) + ring + 1))
            if level is not levels[-1]
            else (0, count)
            for coordinate, size, ring, count in zip((x, y), level.size, rings, shape, strict=True)
        ]
        ranges = (np.arange(max(a, 0), min(b, n)) for (a, b), n in zip(outer, shape, strict=True))
        i, j = (a.ravel() for a in np.meshgrid(*ranges))
        if inner:
            (low_i, high_i), (low_j, high_j) = inner
            kept = (2 * i < low_i) | (2 * i >= high_i) | (2 * j < low_j) | (2 * j >= high_j)
            i, j = i[kept], j[kept]
        inner, (width, length) = outer, level.size
        yield np.vstack(
            [
                (i + 0.5) * width - x,
                (j + 0.5) * length - y,
                np.full(len(i), width),
                np.full(len(i), length),
                level.moments[:, j, i],
            ]
        )


def _attraction(
    cells: Array, height: float, density: float, on_ground: bool
) -> tuple[float, float]:
    """Return the attraction at the origin and the area covered. `cells` are in metres.

    Each prism has the mass and the centre of mass of the terrain in its cell.
    """
    x, y, width, length, fraction, *moments = cells
    distance = np.hypot(x, y)
    within = np.clip((REACH - distance) / np.sqrt(width * length) + 0.5, 0.0, 1.0)
    if on_ground and height > 0:
        under = (np.abs(x) < width) & (np.abs(y) < length)
        for moment, value in zip(moments, (height, height**2, 0.0, 0.0), strict=True):
            moment[under] = value * fraction[under]
    curvature_drop = (distance**2 + (width**2 + length**2) / 12 * (distance > width + length)) / (
        2 * MEAN_RADIUS
    )
    prisms, densities = [], []
    land, sea = (1, density), (-1, SEA_WATER - density)
    for first, second, (side, contrast) in zip(
        moments[::2], moments[1::2], (land, sea), strict=True
    ):
        used = (first > 1e-6) & (within > 0)
        thickness = second[used] / first[used]
        bottom = np.minimum(side * thickness, 0.0) - curvature_drop[used]
        edges = (
            (x - width / 2)[used],
            (x + width / 2)[used],
            (y - length / 2)[used],
            (y + length / 2)[used],
        )
        prisms.append(np.column_stack([*edges, bottom, bottom + thickness]))
        densities.append(contrast * first[used] / thickness * within[used])
    attraction = harmonica.prism_gravity(
        (0.0, 0.0, height),
        np.vstack(prisms),
        np.concatenate(densities),
        "g_z",
        parallel=False,
        disable_checks=True,
    )
    return float(attraction) * MGAL, float(np.sum(fraction * within * width * length))


def terrain_effect(
    lat: Array,
    lon: Array,
    height: Array,
    dems: Sequence[Grid],
    density: float,
    *,
    on_ground: bool = False,
    progress: Progress = no_progress,
) -> tuple[Array, Array]:
    """Compute the attraction of the topography, and of the mass deficit of the sea.

    Parameters
    ----------
    lat, lon, height : ndarray, shape (n,)
        In radians, and in m above sea level.
    dems : sequence of Grid
        Heights above sea level in m. Where they overlap, the finest is used.
    density : float
        The rock density, in kg/m^3.
    on_ground : bool
        Set the cells adjacent to each point to that point's height.
    progress : callable, optional

    Returns
    -------
    effect : ndarray, shape (n,)
        Positive downward, in m/s^2.
    coverage : ndarray, shape (n,)
        The fraction of the integration area around each point that the DEMs cover.
    """
    finest, *others = sorted(
        (_cropped(dem, lat, lon) for dem in dems), key=lambda dem: _cell_size(dem, lat, lon)
    )
    target_size = _cell_size(finest, lat, lon) * min(finest.values.shape) / 50
    dems = [finest, *(_subdivide(dem, _cell_size(dem, lat, lon) / target_size) for dem in others)]
    layers = [
        (
            dem,
            _pyramid(dem, _uncovered_fraction(dem, dems[:i])),
            dem.locate(lat, lon),
            dem.metres_per_unit(lat, lon),
        )
        for i, dem in enumerate(dems)
    ]
    effect, area = np.empty(len(lat)), np.empty(len(lat))
    for k in range(len(lat)):
        parts = []
        for dem, levels, (x, y), (east, north) in layers:
            corner = x[k] - dem.x[0] + dem.step[0] / 2, y[k] - dem.y[0] + dem.step[1] / 2
            aspect_ratio = np.clip(north[k] * dem.step[1] / (east[k] * dem.step[0] + 1e-9), 1, 8)
            cells = np.hstack(list(_cells(levels, *corner, (round(_RING * aspect_ratio), _RING))))
            convergence = (
                np.cos(lat[k] + cells[1] * DEGREE) / np.cos(lat[k])
                if dem.crs.is_geographic
                else 1.0
            )
            cells[[0, 2]] *= east[k] * np.maximum(convergence, 1e-9)
            cells[[1, 3]] *= north[k]
            parts.append(cells)
        effect[k], area[k] = _attraction(np.hstack(parts), height[k], density, on_ground)
        if k % 100 == 0:
            progress("Terrain", k / len(lat))
    return effect, area / (np.pi * REACH**2)


@dataclass(frozen=True)
class TerrainModel:
    """DEMs and a density, with the meanings that `terrain_effect` gives them."""

    dems: Sequence[Grid]
    density: float
    on_ground: bool = False

    def ground_height(self, lat: Array, lon: Array) -> Array:
        """Return the highest DEM surface in m above sea level, or NaN outside all DEMs."""
        centre = middle(lat, lon)[1]
        heights = [dem.around(centre).sample(lat, lon) for dem in self.dems]
        return np.asarray(np.fmax.reduce(heights))

    def effect(
        self, lat: Array, lon: Array, elevation: Array, progress: Progress = no_progress
    ) -> Array:
        """Return the (2, n) results of `terrain_effect`, with NaN outside all DEMs."""
        result, inside = np.full((2, len(lat)), np.nan), np.isfinite(self.ground_height(lat, lon))
        if inside.any():
            position = lat[inside], lon[inside], elevation[inside]
            result[:, inside] = terrain_effect(
                *position, self.dems, self.density, on_ground=self.on_ground, progress=progress
            )
        return result
