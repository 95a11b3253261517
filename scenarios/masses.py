"""A gravity disturbance from buried point masses: harmonic, with all three components."""

from dataclasses import dataclass, replace

import numpy as np

from models import frames
from models.earth import GRS80
from models.types import Array
from models.units import MGAL
from scenarios.description import MassField
from scenarios.route import KNOT, Route

_MOST_MASSES = 600


@dataclass(frozen=True)
class Masses:
    """Positions in the Earth frame, and each mass times the gravitational constant."""

    position: Array
    gm: Array

    def attraction(self, position_e: Array) -> Array:
        """Return the disturbance, shape (n, 3), in the Earth frame."""
        origin = position_e.mean(axis=0)
        masses, total = self.position - origin, np.empty_like(position_e)
        for start in range(0, len(position_e), 512):
            points = position_e[start : start + 512] - origin
            square = (
                (points**2).sum(axis=1)[:, None] + (masses**2).sum(axis=1) - 2 * points @ masses.T
            )
            pull = self.gm / (square * np.sqrt(square))
            total[start : start + 512] = pull @ masses - points * pull.sum(axis=1)[:, None]
        return total


def _tour(origin: Array, radius: float) -> Array:
    """Return a path that fills a square around `origin`, 1 km above it."""
    angle = np.linspace(0, 2 * np.pi, 5000)
    mat_en = frames.local_frame(*GRS80.to_geodetic(origin)[:2])
    offset = radius * np.column_stack([np.sin(7 * angle), np.sin(8 * angle), 0 * angle]) @ mat_en.T
    lat, lon, _ = GRS80.to_geodetic(origin + offset)
    return GRS80.to_earth(lat, lon, GRS80.to_geodetic(origin)[2] + 1000 + 0 * lat)


def _scatter(
    path: Array,
    on_line: Array,
    under: Array,
    lowest: float,
    depth_km: tuple[float, float],
    mgal_per_km: float,
    rng: np.random.Generator,
) -> Masses:
    """Scatter masses below the steps of `path` that are `under`, with this gradient on its lines.

    Their depths count from the height `lowest`.
    """
    shallow, deep = sorted(1000 * depth for depth in depth_km)
    step = np.linalg.norm(np.diff(path, axis=0), axis=1) * under
    count = int(np.clip(3 * step.sum() / shallow, 30, _MOST_MASSES))
    above = path[np.searchsorted(np.cumsum(step), rng.uniform(0, step.sum(), count))]
    depth = np.exp(rng.uniform(np.log(shallow), np.log(deep), count))
    lat, lon, height = GRS80.to_geodetic(above)
    offset = np.column_stack([rng.normal(0, deep, (count, 2)), depth + height - lowest])
    lat, lon, _ = GRS80.to_geodetic(above + frames.rotate(frames.local_frame(lat, lon), offset))
    masses = Masses(GRS80.to_earth(lat, lon, lowest - depth), rng.normal(size=count) * depth**2.5)

    down = frames.local_frame(*GRS80.to_geodetic(path)[:2])[:, :, 2]
    profile, rows = np.sum(masses.attraction(path) * down, axis=1), on_line & under
    if step[rows].sum() > 100:
        gradient = np.abs(np.diff(profile))[rows].sum() / step[rows].sum()
    else:  # parked: what such masses typically give
        gradient = np.sqrt(np.mean(masses.gm**2 / depth**6))
    return replace(masses, gm=masses.gm * mgal_per_km * MGAL / 1000 / gradient)


def bury_masses(field: MassField, route: Route, rng: np.random.Generator) -> Masses:
    """Scatter masses below the route, scaled to the mean gradient along its lines.

    Shallower ones lie under the northern half of the lines, if that is to be rugged. A mass at the
    Earth's centre gives the regional level. A field with a seed of its own lies around the route's
    start whatever the route, so that several flights can share it.
    """
    every = round(5 / KNOT)
    path, line = route.position[::every], route.line[::every]
    lowest = GRS80.to_geodetic(path)[2].min()
    if field.seed is not None:
        path, rng = _tour(path[0], 1000 * field.radius_km), np.random.default_rng(field.seed)
        line, lowest = np.ones(len(path)), GRS80.to_geodetic(path)[2].min() - 1000
    everywhere = np.ones(len(path) - 1, bool)
    on_line = line[1:] > 0 if line.any() else everywhere
    layers = [(everywhere, field.depth_km, field.gradient_mgal_per_km)]
    if field.rugged_mgal_per_km:
        lat = GRS80.to_geodetic(path[1:])[0]
        north = lat >= np.median(lat[on_line])
        layers.append((north, field.rugged_depth_km, field.rugged_mgal_per_km))
    parts = [
        _scatter(path, on_line, under, lowest, depth, gradient, rng)
        for under, depth, gradient in layers
    ]
    central = field.regional_mgal * MGAL * np.sum(path[0] ** 2)
    return Masses(
        np.vstack([*(part.position for part in parts), np.zeros(3)]),
        np.hstack([*(part.gm for part in parts), central]),
    )
