"""Rotations between the Earth, local, body and sensor frames, on arrays of any leading shape."""

from typing import Any

import numpy as np

from models.earth import EARTH_RATE
from models.errors import InputError
from models.types import Array

EARTH_RATE_E = np.array([0.0, 0.0, EARTH_RATE])

_DIRECTIONS = {"F": (0, 1), "B": (0, -1), "R": (1, 1), "L": (1, -1), "D": (2, 1), "U": (2, -1)}


def _matrices(*rows: tuple[Any, Any, Any]) -> Array:
    cells = np.broadcast_arrays(*(cell for row in rows for cell in row))
    return np.stack(cells, axis=-1).reshape(*cells[0].shape, 3, 3)


def rotate(mat_ab: Array, vec_b: Array) -> Array:
    """Return ``vec_a``."""
    return np.asarray(np.einsum("...ij,...j->...i", mat_ab, vec_b))


def rotate_back(mat_ab: Array, vec_a: Array) -> Array:
    """Return ``vec_b``."""
    return np.asarray(np.einsum("...ji,...j->...i", mat_ab, vec_a))


def transpose(mat_ab: Array) -> Array:
    """Return ``mat_ba``."""
    return np.swapaxes(mat_ab, -1, -2)


def local_frame(lat: Any, lon: Any) -> Array:
    """Return ``mat_en``, whose columns point north, east and down."""
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    return _matrices(
        (-sin_lat * cos_lon, -sin_lon, -cos_lat * cos_lon),
        (-sin_lat * sin_lon, cos_lon, -cos_lat * sin_lon),
        (cos_lat, 0.0, -sin_lat),
    )


def about_z(angle: Any) -> Array:
    """Return the rotation by `angle` about the third axis."""
    sin, cos = np.sin(angle), np.cos(angle)
    return _matrices((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0))


def wander_angle(lat: Array, lon: Array) -> Array:
    """Return the (n,) azimuth in rad of an axis that starts north and is parallel-transported.

    ``mat_nw`` is `about_z` of it.
    """
    turn = np.diff(np.unwrap(lon)) * np.sin((lat[1:] + lat[:-1]) / 2)
    return np.concatenate([[0.0], np.cumsum(turn)])


# SciPy's Rotation is 8 to 9 times slower than the next two, and its from_matrix raises on NaN.
def from_euler(angles: Array) -> Array:
    """Return ``mat_nb`` for roll, pitch and yaw along the last axis."""
    sr, sp, sy = np.moveaxis(np.sin(angles), -1, 0)
    cr, cp, cy = np.moveaxis(np.cos(angles), -1, 0)
    return _matrices(
        (cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy),
        (cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy),
        (-sp, sr * cp, cr * cp),
    )


def to_euler(mat_nb: Array) -> Array:
    """Return roll, pitch and yaw along the last axis, with yaw from 0 to 2 pi."""
    roll = np.arctan2(mat_nb[..., 2, 1], mat_nb[..., 2, 2])
    pitch = np.arctan2(-mat_nb[..., 2, 0], np.hypot(mat_nb[..., 2, 1], mat_nb[..., 2, 2]))
    yaw = np.arctan2(mat_nb[..., 1, 0], mat_nb[..., 0, 0]) % (2 * np.pi)
    return np.stack([roll, pitch, yaw], axis=-1)


def euler_jacobian(angles: Array) -> Array:
    """Return the Jacobian of roll, pitch and yaw with respect to a small local-frame rotation."""
    pitch, yaw = angles[..., 1], angles[..., 2]
    sin, cos = np.sin(yaw), np.cos(yaw)
    return _matrices(
        (cos / np.cos(pitch), sin / np.cos(pitch), 0.0),
        (-sin, cos, 0.0),
        (cos * np.tan(pitch), sin * np.tan(pitch), 1.0),
    )


def from_rotation_vector(rotation: Array) -> Array:
    """Return the rotation matrices of rotation vectors (Rodrigues' formula)."""
    angle = np.linalg.norm(rotation, axis=-1, keepdims=True)
    x, y, z = np.moveaxis(rotation * np.sinc(angle / (2 * np.pi)) / 2, -1, 0)
    w = np.cos(angle[..., 0] / 2)
    return _matrices(
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def to_rotation_vector(mat: Array) -> Array:
    """Return the rotation vectors of rotation matrices."""
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(mat).as_rotvec())


def sensor_axes(axes: str) -> Array:
    """Return the matrix that transforms a sensor's x, y, z to forward, right, down.

    `axes` says where x, y and z point, such as "RFU".
    """
    directions = [_DIRECTIONS.get(letter, (-1, 0)) for letter in axes.upper()]
    if sorted(row for row, _ in directions) != [0, 1, 2]:
        raise InputError(f"{axes!r} must have one letter each of F/B, R/L and D/U, such as 'FRD'")
    mat = np.zeros((3, 3))
    for column, (row, sign) in enumerate(directions):
        mat[row, column] = sign
    if np.linalg.det(mat) < 0:
        raise InputError(
            f"{axes!r} is left-handed, and sensors are right-handed: "
            "check which way each axis points ('FRD', 'RFU' and 'FLU' are usual)"
        )
    return mat
