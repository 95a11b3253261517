"""The simulator's conversions are independent of the engine's, and agree with them."""

import re

import numpy as np
import pytest

from models import frames
from models.earth import GRS80
from scenarios import coordinates
from tests.helpers import ROOT


def test_the_simulator_uses_no_conversion_of_the_engine():
    engine = (
        r"\.to_geodetic\b|\.to_earth\b|\.geodetic\b|\.mat_en\b|\berfa\b|models\.(frames|vectors)"
    )
    for path in [*(ROOT / "scenarios").glob("*.py"), ROOT / "gravins/api/simulate.py"]:
        code = re.sub(r'(?s)""".*?"""', "", path.read_text(encoding="utf-8"))
        assert not re.search(rf"{engine}|import .*\bframes\b", code), path.name


@pytest.mark.parametrize("height", [-25e3, 0.0, 12e3])
def test_geodetic_coordinates_agree_with_the_engines_from_pole_to_pole(height):
    lat = np.radians([*np.linspace(-90, 90, 181), *(90 - np.logspace(-10, -1, 10))])
    lon = np.linspace(-3.1, 3.1, len(lat))
    position = GRS80.to_earth(lat, lon, height)
    assert np.abs(coordinates.geodetic_to_ecef(lat, lon, height) - position).max() < 2e-8
    found_lat, _, found_height = coordinates.ecef_to_geodetic(position)
    assert np.abs(found_lat - lat).max() * 6.4e6 < 2e-8
    assert np.abs(found_height - height).max() < 2e-8
    axes = coordinates.ned_axes(position)
    np.testing.assert_allclose(axes, frames.local_frame(lat, lon), atol=1e-14)


def test_a_satellite_is_seen_at_the_azimuth_and_elevation_where_it_was_placed():
    lat, lon, azimuth, elevation = np.radians([-89.99, 170.0, 300.0, 7.0])
    horizontal = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    observer = GRS80.to_earth(lat, lon, 3000.0)
    satellite = observer + 25e6 * frames.local_frame(lat, lon) @ [*horizontal, -np.sin(elevation)]
    seen = coordinates.azimuth_elevation(satellite[None, None], observer[None])
    np.testing.assert_allclose(np.ravel(seen), [azimuth, elevation], rtol=0, atol=1e-12)
