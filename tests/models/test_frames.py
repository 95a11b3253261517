import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from models import frames
from models.earth import GRS80
from models.errors import InputError


def test_local_frame_agrees_with_pymap3d():
    expected = pymap3d.ecef2nedv(1.0, 2.0, 3.0, -33.0, 151.0)
    found = frames.rotate_back(frames.local_frame(*np.radians([-33, 151])), np.array([1.0, 2, 3]))
    np.testing.assert_allclose(found, expected, atol=1e-14)


@given(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(0.01, 6.2))
def test_rotations_agree_with_scipy(roll, pitch, yaw):
    angles, rotation = np.array([roll, pitch, yaw]), Rotation.from_euler("ZYX", [yaw, pitch, roll])
    np.testing.assert_allclose(frames.from_euler(angles), rotation.as_matrix(), atol=1e-14)
    np.testing.assert_allclose(frames.to_euler(rotation.as_matrix()), angles, atol=1e-12)
    np.testing.assert_allclose(
        frames.from_rotation_vector(rotation.as_rotvec()), rotation.as_matrix(), atol=1e-14
    )
    small = np.array([1.0, -2.0, 3.0]) * 1e-8
    turned = frames.to_euler((Rotation.from_rotvec(small) * rotation).as_matrix())
    np.testing.assert_allclose(frames.euler_jacobian(angles) @ small, turned - angles, atol=1e-12)


def test_the_wander_frame_does_not_spin_across_the_pole():
    x = np.linspace(-5e4, 5e4, 2000)
    lat, lon, _ = GRS80.to_geodetic(np.column_stack([x, 0 * x + 30, 0 * x + 6.357e6]))
    mat_ew = frames.local_frame(lat, lon) @ frames.about_z(frames.wander_angle(lat, lon))
    assert np.abs(np.diff(mat_ew, axis=0)).max() < 1e-4


def test_sensor_axes():
    np.testing.assert_array_equal(frames.sensor_axes("RFU") @ [1, 2, 3], [2, 1, -3])
    with pytest.raises(InputError, match="left-handed"):
        frames.sensor_axes("FRU")
    with pytest.raises(InputError, match="one letter each"):
        frames.sensor_axes("FFD")
