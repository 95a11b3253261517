"""Gridding by tiles, on a field of point masses."""

import numpy as np
import pytest

from gravity.maps import gridding
from tests.gravity.adjustment.simulated_block import true_field
from tests.gravity.adjustment.test_joint import MASSES, PLANE, flown
from tests.helpers import rms


@pytest.mark.parametrize("method", ["sources", "spline"])
def test_a_tiled_grid_keeps_its_detail(method, monkeypatch):
    for name, value in {
        "_MAX_UNTILED": 500,
        "_CORE": 150,
        "_WITH_HALO": 400,
        "_REGIONAL": 40,
    }.items():
        monkeypatch.setattr(gridding, name, value)
    table = flown(count=21, points=61, noise=0.0)
    surface = gridding.fit_surface(
        *np.radians([table["lat_deg"], table["lon_deg"]]), table["height_m"], table["true"], method
    )
    lon, lat = PLANE(*np.random.default_rng(1).uniform(-12e3, 12e3, (2, 2000)), inverse=True)
    error = (
        surface.at(*np.radians([lat, lon]), 500 + 0 * lat)
        - true_field(MASSES, lat, lon, 500.0)["gravity"]
    )
    assert rms(error) < 0.05
