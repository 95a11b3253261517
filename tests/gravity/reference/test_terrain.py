"""The terrain effect, against the closed forms of a cylinder and a spherical cap."""

import numpy as np
import pyproj
import pytest
from scipy.integrate import quad

from gravity.maps.grids import GEOGRAPHIC, Grid
from gravity.reference.terrain import REACH, terrain_effect
from models.earth import MEAN_RADIUS

G = 6.6743e-11
PLANE = pyproj.CRS("+proj=stere +lat_0=46 +lon_0=8 +datum=WGS84")
CENTRE = np.radians([46.0]), np.radians([8.0])
CYLINDERS = [(800.0, 800.0), (800.0, 2000.0), (-800.0, 0.0)]  # its top and the point's height, m


def cylinder_error(top, height):
    """Return the terrain effect minus its closed form in mGal, and the DEM's coverage."""
    x, radius = np.arange(-6000, 6001, 25.0), 3000.0
    dem = Grid(x, x, top * (np.hypot(*np.meshgrid(x, x)) <= radius), PLANE)
    near, far = height - max(top, 0), height - min(top, 0)
    exact = (
        2
        * np.pi
        * G
        * (2670 if top > 0 else 1030 - 2670)
        * (far - near + np.hypot(radius, near) - np.hypot(radius, far))
    )
    effect, coverage = terrain_effect(*CENTRE, np.array([height]), [dem], 2670.0)
    return (effect[0] - exact) * 1e5, coverage[0]


@pytest.mark.parametrize(("top", "height"), CYLINDERS)
def test_a_cylinder_agrees_with_its_closed_form(top, height):
    error, coverage = cylinder_error(top, height)
    assert abs(error) < 0.04 and coverage < 0.01


def cap_error():
    """Return the same for a plateau from two DEMs, against the spherical cap."""
    lon, x = np.arange(-180, 180, 0.05), np.arange(-20e3, 20e3, 100.0)
    coarse = Grid(lon, np.arange(40, 52, 0.05), np.full((240, len(lon)), 1000.0), GEOGRAPHIC)
    seam = pyproj.CRS("+proj=stere +lat_0=46 +lon_0=180 +datum=WGS84")
    fine, r, edge = (
        Grid(x, x, np.full((400, 400), 1000.0), seam),
        MEAN_RADIUS + 3000,
        np.cos(REACH / MEAN_RADIUS),
    )

    def shell(s):
        return s**2 / r**2 * (1 - (r * edge - s) / np.sqrt(r**2 + s**2 - 2 * r * s * edge))

    exact = 2 * np.pi * G * 2670 * quad(shell, MEAN_RADIUS, MEAN_RADIUS + 1000)[0]
    effect, coverage = terrain_effect(
        CENTRE[0], np.array([np.pi]), np.array([3000.0]), [coarse, fine], 2670.0
    )
    return (effect[0] - exact) * 1e5, coverage[0]


def test_a_plateau_from_two_dems_is_the_spherical_cap():
    error, coverage = cap_error()
    assert abs(error) < 0.04 and coverage == pytest.approx(1, abs=0.02)
