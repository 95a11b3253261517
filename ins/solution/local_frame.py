"""Turn the filter's states and covariances from its own frames into those of the store."""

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
_AT_ONCE = 128  # covariances, which bounds the temporary arrays


def _present(active: Array) -> dict[str, Array]:
    return {name: rows for name, rows in _STORED.items() if np.isin(active, rows).any()}


def stored_states(active: Array) -> Array:
    """Return the states of the store's covariance: those of its blocks that have an active one."""
    return np.concatenate(list(_present(active).values()))


def to_estimate(history: History, wander: Array, ellipsoid: Ellipsoid, yaw_sd: float) -> Estimate:
    """Use up a history of the `stored_states`: its covariances are too large to copy.

    `yaw_sd` is added to the filter's own, which means nothing if no heading could be found.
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
    blocks, turns, covariance = {}, {}, history.covariance
    for row, (name, rows) in enumerate(_present(active).items()):
        at = int(rows[0])
        value, variance = vectors(states, at).copy(), np.zeros((len(states), 3))
        if at in history.spatial:
            mat = to_local[at]
            variance = np.einsum("nij,nij->ni", mat @ history.spatial[at], mat)
            turns[3 * row] = mat[:: history.stride]
            if at != layout.POSITION:
                value = euler if at == layout.ATTITUDE else frames.rotate(mat, value)
        else:
            variance[:, np.isin(rows, active)] = history.variance[:, np.isin(active, rows)]
        variance[:, 2] += yaw_sd**2 * (at == layout.ATTITUDE)
        blocks[name] = Quantity(value, np.sqrt(np.abs(variance)).astype(np.float32))
    for start in range(0, len(covariance), _AT_ONCE):
        some = covariance[start : start + _AT_ONCE]
        turn = np.tile(np.eye(some.shape[1]), (len(some), 1, 1))
        for at, mat in turns.items():
            turn[:, at : at + 3, at : at + 3] = mat[start : start + _AT_ONCE]
        some[:] = turn @ some @ frames.transpose(turn)
    covariance[:, layout.ATTITUDE + 2, layout.ATTITUDE + 2] += yaw_sd**2
    return Estimate(**blocks, covariance=covariance)
