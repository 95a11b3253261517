"""A gravity disturbance from buried point masses: harmonic, with all three components."""

from dataclasses import dataclass, replace

import numpy as np

from models.types import Array
from models.units import MGAL
from scenarios.coordinates import ecef_to_geodetic, geodetic_to_ecef, ned_axes, ned_to_ecef
from scenarios.description import MassField
from scenarios.route import KNOT_SPACING, Route

_MAX_MASSES = 600


@dataclass(frozen=True)
class Masses:
    """Point masses.

    Attributes
    ----------
    position : ndarray, shape (m, 3)
        ECEF, in m.
    gm : ndarray, shape (m,)
        Each mass times the gravitational constant, in m^3/s^2.
    """

    position: Array
    gm: Array

    def attraction(self, position_e: Array) -> Array:
        """Return the (n, 3) ECEF attraction in m/s^2 at (n, 3) ECEF positions in m."""
        origin = position_e.mean(axis=0)
        masses, total = self.position - origin, np.empty_like(position_e)
        for start in range(0, len(position_e), 512):
            points = position_e[start : start + 512] - origin
            square = (
                (points**2).sum(axis=1)[:, None] + (masses**2).sum(axis=1) - 2 * points @ masses.T
            )
            gm_over_r3 = self.gm / (square * np.sqrt(square))
            total[start : start + 512] = (
                gm_over_r3 @ masses - points * gm_over_r3.sum(axis=1)[:, None]
            )
        return total


def _covering_path(origin: Array, radius: float) -> Array:
    """Return a Lissajous curve that fills a square around `origin`, 1 km above it."""
    angle = np.linspace(0, 2 * np.pi, 5000)
    mat_en = ned_axes(origin)
    offset = radius * np.column_stack([np.sin(7 * angle), np.sin(8 * angle), 0 * angle]) @ mat_en.T
    lat, lon, _ = ecef_to_geodetic(origin + offset)
    return geodetic_to_ecef(lat, lon, ecef_to_geodetic(origin)[2] + 1000 + 0 * lat)


def _random_layer(
    path: Array,
    on_line: Array,
    selected: Array,
    top_height: float,
    depth_km: tuple[float, float],
    mgal_per_km: float,
    rng: np.random.Generator,
) -> Masses:
    """Place random masses below the `selected` segments of `path`.

    They are scaled to the given mean gradient along its lines. Depths count from `top_height`.
    """
    shallow, deep = sorted(1000 * depth for depth in depth_km)
    step = np.linalg.norm(np.diff(path, axis=0), axis=1) * selected
    count = int(np.clip(3 * step.sum() / shallow, 30, _MAX_MASSES))
    above = path[np.searchsorted(np.cumsum(step), rng.uniform(0, step.sum(), count))]
    depth = np.exp(rng.uniform(np.log(shallow), np.log(deep), count))
    height = ecef_to_geodetic(above)[2]
    offset = np.column_stack([rng.normal(0, deep, (count, 2)), depth + height - top_height])
    lat, lon, _ = ecef_to_geodetic(above + ned_to_ecef(offset, above))
    masses = Masses(
        geodetic_to_ecef(lat, lon, top_height - depth), rng.normal(size=count) * depth**2.5
    )

    down = ned_axes(path)[:, :, 2]
    profile, rows = np.sum(masses.attraction(path) * down, axis=1), on_line & selected
    if step[rows].sum() > 100:
        gradient = np.abs(np.diff(profile))[rows].sum() / step[rows].sum()
    else:  # the vehicle is parked, so use the typical gradient of such masses
        gradient = np.sqrt(np.mean(masses.gm**2 / depth**6))
    return replace(masses, gm=masses.gm * mgal_per_km * MGAL / 1000 / gradient)


def place_masses(field: MassField, route: Route, rng: np.random.Generator) -> Masses:
    """Place random point masses below the route, scaled to the mean gradient along its lines.

    A rugged field has shallower masses under the northern half of the lines. A mass at the Earth's
    centre gives the regional level. A field with a seed of its own lies around the start of the
    route, whatever the route is, so that several flights can share it.

    Parameters
    ----------
    field : MassField
        The scenario's ``[field]`` table.
    route : Route
    rng : numpy.random.Generator

    Returns
    -------
    Masses
    """
    stride = round(5 / KNOT_SPACING)
    path, line = route.position[::stride], route.line[::stride]
    top_height = ecef_to_geodetic(path)[2].min()
    if field.seed is not None:
        path, rng = (
            _covering_path(path[0], 1000 * field.radius_km),
            np.random.default_rng(field.seed),
        )
        line, top_height = np.ones(len(path)), ecef_to_geodetic(path)[2].min() - 1000
    everywhere = np.ones(len(path) - 1, bool)
    on_line = line[1:] > 0 if line.any() else everywhere
    layers = [(everywhere, field.depth_km, field.gradient_mgal_per_km)]
    if field.rugged_mgal_per_km:
        lat = ecef_to_geodetic(path[1:])[0]
        north = lat >= np.median(lat[on_line])
        layers.append((north, field.rugged_depth_km, field.rugged_mgal_per_km))
    parts = [
        _random_layer(path, on_line, selected, top_height, depth, gradient, rng)
        for selected, depth, gradient in layers
    ]
    central = field.regional_mgal * MGAL * np.sum(path[0] ** 2)
    return Masses(
        np.vstack([*(part.position for part in parts), np.zeros(3)]),
        np.hstack([*(part.gm for part in parts), central]),
    )
