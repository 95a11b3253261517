"""Transform the filter's states and covariances to the frames of the store."""

from dataclasses import fields

import numpy as np

from ins.kalman.passes import History
from ins.store import Estimate, Quantity
from ins.strapdown.preintegration import vectors
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.types import Array

_STORED = {
    entry.name: np.r_[layout.SLICES[entry.name]]
    for entry in fields(Estimate)
    if entry.name in layout.SLICES
}
_BATCH_SIZE = 128  # covariances, which bounds the temporary arrays


def _present(active: Array) -> dict[str, Array]:
    return {name: rows for name, rows in _STORED.items() if np.isin(active, rows).any()}


def stored_states(active: Array) -> Array:
    """Return the states of the store's covariance: those of its blocks that have an active one."""
    return np.concatenate(list(_present(active).values()))


def to_estimate(history: History, wander: Array, ellipsoid: Ellipsoid, yaw_sd: float) -> Estimate:
    """Convert a history of the `stored_states`. Its covariances are transformed in place.

    `yaw_sd`, in rad, is added in quadrature, since the filter's own value is meaningless if the
    alignment found no heading.
    """
    states, active = history.states, history.active
    mat_ne = frames.transpose(frames.local_frame(*ellipsoid.to_geodetic(states[:, :3])[:2]))
    euler = frames.to_euler(mat_ne @ frames.from_rotation_vector(vectors(states, layout.ATTITUDE)))
    to_local = {
        layout.POSITION: mat_ne,
        layout.VELOCITY: mat_ne,
        layout.ATTITUDE: frames.euler_jacobian(euler) @ mat_ne,
        layout.GRAVITY: frames.about_z(wander),
    }
    blocks, rotations, covariance = {}, {}, history.covariance
    for row, (name, rows) in enumerate(_present(active).items()):
        at = int(rows[0])
        value, variance = vectors(states, at).copy(), np.zeros((len(states), 3))
        if at in history.spatial:
            mat = to_local[at]
            variance = np.einsum("nij,nij->ni", mat @ history.spatial[at], mat)
            rotations[3 * row] = mat[:: history.stride]
            if at != layout.POSITION:
                value = euler if at == layout.ATTITUDE else frames.rotate(mat, value)
        else:
            variance[:, np.isin(rows, active)] = history.variance[:, np.isin(active, rows)]
        variance[:, 2] += yaw_sd**2 * (at == layout.ATTITUDE)
        blocks[name] = Quantity(value, np.sqrt(np.abs(variance)).astype(np.float32))
    for start in range(0, len(covariance), _BATCH_SIZE):
        batch = covariance[start : start + _BATCH_SIZE]
        rotation = np.tile(np.eye(batch.shape[1]), (len(batch), 1, 1))
        for at, mat in rotations.items():
            rotation[:, at : at + 3, at : at + 3] = mat[start : start + _BATCH_SIZE]
        batch[:] = rotation @ batch @ frames.transpose(rotation)
    covariance[:, layout.ATTITUDE + 2, layout.ATTITUDE + 2] += yaw_sd**2
    return Estimate(**blocks, covariance=covariance)
