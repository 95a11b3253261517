import boule
import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import frames
from models.earth import EARTH_RATE, GRS80, WGS84
from models.units import MGAL

LATITUDES = np.array([-90, -86, -45, 0, 12.3, 45, 70, 89.999, 90])


def local_gravity(ellipsoid, lat_deg, height):
    lat = np.radians(lat_deg)
    vector = ellipsoid.normal_gravity(ellipsoid.to_earth(lat, 0 * lat + 1.0, 0 * lat + height))
    return frames.rotate_back(frames.local_frame(lat, 1.0), vector)


@pytest.mark.parametrize(("ours", "theirs"), [(GRS80, boule.GRS80), (WGS84, boule.WGS84)])
@pytest.mark.parametrize("height", [0.0, 3000.0, 12000.0])
def test_magnitude_agrees_with_boule(ours, theirs, height):
    expected = theirs.normal_gravity((0 * LATITUDES, LATITUDES, 0 * LATITUDES + height))
    found = np.linalg.norm(local_gravity(ours, LATITUDES, height), axis=1) / MGAL
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


def test_published_values_of_grs80():
    down = local_gravity(GRS80, np.array([0.0, 90.0]), 0.0)[:, 2]
    np.testing.assert_allclose(down, [9.7803267715, 9.8321863685], rtol=0, atol=2e-10)
    assert GRS80.constants[2] == pytest.approx(108263e-8, rel=1e-9)


def test_the_vector_is_normal_on_the_ellipsoid_and_tilts_above_it():
    assert np.abs(local_gravity(GRS80, LATITUDES, 0.0)[:, :2]).max() < 1e-6 * MGAL
    north = local_gravity(GRS80, np.array([45.0, -45.0]), 5000.0)[:, 0] / MGAL
    np.testing.assert_allclose(north, [-4.07, 4.07], atol=0.005)


def closed_form_potential(position):
    """Normal potential in ellipsoidal harmonics (Heiskanen and Moritz, equation 2-62)."""
    import mpmath as mp

    x, y, z = position
    a = mp.mpf(GRS80.semimajor_axis)
    b = a * (1 - mp.mpf(GRS80.flattening))
    focus = mp.sqrt(a**2 - b**2)
    excess = x**2 + y**2 + z**2 - focus**2
    u = mp.sqrt(excess / 2 + mp.sqrt(excess**2 / 4 + focus**2 * z**2))

    def q(u):
        return ((1 + 3 * u**2 / focus**2) * mp.atan(focus / u) - 3 * u / focus) / 2

    oblate = EARTH_RATE**2 * a**2 / 2 * q(u) / q(b) * ((z / u) ** 2 - mp.mpf(1) / 3)
    return GRS80.gm / focus * mp.atan(focus / u) + oblate + EARTH_RATE**2 * (x**2 + y**2) / 2


@pytest.mark.parametrize("height", [-11000.0, -100.0, 5000.0, 1e5])
def test_the_vector_is_the_gradient_of_the_closed_form_below_and_above(height):
    import mpmath as mp

    position = GRS80.to_earth(0.9, -2.0, height)
    with mp.workdps(40):
        gradient = [
            float(mp.diff(lambda *p: closed_form_potential(p), position.tolist(), order))
            for order in np.eye(3, dtype=int).tolist()
        ]
    np.testing.assert_allclose(GRS80.normal_gravity(position), gradient, rtol=0, atol=1e-6 * MGAL)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 20000))
def test_coordinates_round_trip(lat, lon, height):
    position = GRS80.to_earth(np.radians(lat), np.radians(lon), height)
    assert np.linalg.norm(GRS80.to_earth(*GRS80.to_geodetic(position)) - position) < 1e-6


def test_coordinates_agree_with_pymap3d_and_keep_nan():
    place = pymap3d.geodetic2ecef(-33.0, 151.0, 3000.0)
    assert WGS84.to_earth(*np.radians([-33, 151]), 3000) == pytest.approx(place, abs=1e-6)
    assert np.isnan(WGS84.to_geodetic(np.full(3, np.nan))).all()
