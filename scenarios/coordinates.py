"""The simulator's coordinate conversions, on GRS80, with pymap3d and SciPy.

The engine has its own in `models.earth` and `models.frames`. Because the two share none, an error
in either shows as a difference between a solution and the truth.
"""

import numpy as np
import pymap3d
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from models.types import Array

_GRS80 = pymap3d.Ellipsoid.from_name("grs80")


def geodetic_to_ecef(lat: ArrayLike, lon: ArrayLike, height: ArrayLike) -> Array:
    """Return ECEF positions, shape (..., 3), in m, of geodetic coordinates in rad and m."""
    return np.stack(pymap3d.geodetic2ecef(lat, lon, height, _GRS80, deg=False), axis=-1)


def ecef_to_geodetic(position: Array) -> tuple[Array, Array, Array]:
    """Convert ECEF positions to geodetic coordinates.

    pymap3d's method is exact to rounding from 25 km below the ellipsoid to 12 km above it, at the
    poles too. At the height of GNSS satellites its latitude is metres off, so they are never
    converted.

    Parameters
    ----------
    position : ndarray, shape (..., 3)
        In m.

    Returns
    -------
    lat, lon, height : ndarray, shape (...)
        In rad, rad and m.
    """
    geodetic = pymap3d.ecef2geodetic(*position.reshape(-1, 3).T, _GRS80, deg=False)
    lat, lon, height = (np.reshape(values, position.shape[:-1]) for values in geodetic)
    return lat, lon, height


def ned_axes(position: Array) -> Array:
    """Return ``mat_en``, shape (..., 3, 3), whose columns are the NED axes at ECEF positions."""
    lat, lon, _ = ecef_to_geodetic(position)
    return ned_axes_at(lat, lon)


def ned_axes_at(lat: ArrayLike, lon: ArrayLike) -> Array:
    """Return ``mat_en``, shape (..., 3, 3), at a geodetic latitude and longitude in rad."""
    ecef_axes = np.eye(3)
    ned = pymap3d.ecef2nedv(*ecef_axes, np.expand_dims(lat, -1), np.expand_dims(lon, -1), deg=False)
    return np.stack(ned, axis=-1)


def ecef_to_ned(vector: Array, position: Array) -> Array:
    """Resolve ECEF vectors, shape (n, 3), along north, east and down at ECEF positions."""
    lat, lon, _ = ecef_to_geodetic(position)
    return np.stack(pymap3d.ecef2nedv(*vector.T, lat, lon, deg=False), axis=-1)


def ned_to_ecef(vector: Array, position: Array) -> Array:
    """Resolve north-east-down vectors, shape (..., 3), at ECEF positions along the ECEF axes."""
    lat, lon, _ = ecef_to_geodetic(position)
    north, east, down = vector.T
    return np.stack(pymap3d.enu2uvw(east, north, -down, lat, lon, deg=False), axis=-1)


def azimuth_elevation(target: Array, observer: Array) -> tuple[Array, Array]:
    """Return azimuth and elevation in rad of (n, m, 3) ECEF targets from (n, 3) ECEF observers."""
    lat, lon, height = (values[:, None] for values in ecef_to_geodetic(observer))
    x, y, z = np.moveaxis(target, -1, 0)
    azimuth, elevation, _ = pymap3d.ecef2aer(x, y, z, lat, lon, height, _GRS80, deg=False)
    return azimuth, elevation


def euler_to_matrix(angles: Array) -> Array:
    """Return rotation matrices, shape (..., 3, 3), of roll, pitch and yaw (z-y-x) in rad."""
    return np.asarray(Rotation.from_euler("xyz", angles).as_matrix())


def attitude_angles(mat_eb: Array, position: Array) -> Array:
    """Return roll, pitch and yaw (0 to 2 pi), shape (n, 3), of body frames at ECEF positions."""
    angles = Rotation.from_matrix(ned_axes(position).mT @ mat_eb).as_euler("xyz")
    angles[:, 2] %= 2 * np.pi
    return np.asarray(angles)


def z_rotation(angle: Array) -> Array:
    """Return the matrices, shape (n, 3, 3), of rotations about the z axis by `angle` in rad."""
    return np.asarray(Rotation.from_rotvec(np.outer(angle, [0.0, 0.0, 1.0])).as_matrix())
