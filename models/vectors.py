"""Vectors and quaternions as tuples, which compiled kernels keep in registers."""

import numpy as np

from models.compiled import jitable
from models.inlined import inlined
from models.types import Array

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # scalar first
Matrix = tuple[Vector, Vector, Vector]  # columns

_TINY = 1e-200  # added to a square, it avoids a branch for a zero rotation
ZERO = (0.0, 0.0, 0.0)


@inlined
def load(row: Array, at: int) -> Vector:
    return row[at], row[at + 1], row[at + 2]


@inlined
def store(row: Array, at: int, a: Vector) -> None:
    row[at], row[at + 1], row[at + 2] = a


@inlined
def store_matrix(row: Array, at: int, mat: Matrix) -> None:
    for column in range(3):
        store(row, at + 3 * column, mat[column])


@inlined
def add(a: Vector, b: Vector, factor: float) -> Vector:
    """Return ``a + factor * b``."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def scale(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def apply(mat: Matrix, a: Vector) -> Vector:
    """Return ``mat @ a``."""
    return add(add(scale(mat[0], a[0]), mat[1], a[1]), mat[2], a[2])


@inlined
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@inlined
def quaternion(rotation: Vector) -> Quaternion:
    """Return the quaternion of a rotation vector."""
    angle = np.sqrt(dot(rotation, rotation) + _TINY)
    cos, sinc = np.cos(angle / 2), np.sin(angle / 2) / angle
    return cos, sinc * rotation[0], sinc * rotation[1], sinc * rotation[2]


@jitable
def small_quaternion(rotation: Vector) -> Quaternion:
    """As `quaternion`, but much faster for the rotation within one sample."""
    square = dot(rotation, rotation)
    if square > 1e-4:  # below, the series is exact to rounding
        return quaternion(rotation)
    cos = 1 - square * (1 / 8 - square * (1 / 384))
    sinc = 0.5 - square * (1 / 48 - square * (1 / 3840))
    return cos, sinc * rotation[0], sinc * rotation[1], sinc * rotation[2]


@inlined
def rotation_vector(q: Quaternion) -> Vector:
    """Return the shortest rotation vector of a quaternion."""
    axis = q[1], q[2], q[3]
    sin = np.sqrt(dot(axis, axis) + _TINY)
    return scale(axis, np.copysign(2 * np.arctan2(sin, abs(q[0])) / sin, q[0]))


@inlined
def compose(a: Vector, b: Vector) -> Vector:
    """Return the rotation vector of ``exp(a) @ exp(b)``."""
    return rotation_vector(multiply(quaternion(a), quaternion(b)))


@inlined
def matrix(q: Quaternion) -> Matrix:
    """Return the rotation matrix of a unit quaternion."""
    w, x, y, z = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)),
        (2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)),
        (2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)),
    )
