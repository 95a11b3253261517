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
STORED_STATES = np.concatenate(list(_STORED.values()))


def to_estimate(history: History, wander: Array, ellipsoid: Ellipsoid, yaw_sd: float) -> Estimate:
    """`yaw_sd` is added to the filter's own, which means nothing if no heading could be found."""
    states, active = history.states, history.active
    mat_ne = frames.transpose(frames.local_frame(*ellipsoid.to_geodetic(states[:, :3])[:2]))
    euler = frames.to_euler(mat_ne @ frames.from_rotation_vector(vectors(states, layout.ATTITUDE)))
    to_local = {
        layout.POSITION: mat_ne,
        layout.VELOCITY: mat_ne,
        layout.ATTITUDE: frames.euler_jacobian(euler) @ mat_ne,
        layout.GRAVITY: frames.about_z(wander),
    }
    present = {name: rows for name, rows in _STORED.items() if np.isin(active, rows).any()}
    blocks = {}
    projection = np.zeros((len(history.covariance), 3 * len(present), len(history.kept)))
    for row, (name, rows) in enumerate(present.items()):
        at, columns = int(rows[0]), np.flatnonzero(np.isin(history.kept, rows))
        value, variance = vectors(states, at).copy(), np.zeros((len(states), 3))
        if at in history.spatial:
            mat = to_local[at]
            variance = np.einsum("nij,nij->ni", mat @ history.spatial[at], mat)
            projection[:, 3 * row : 3 * row + 3, columns] = mat[:: history.stride]
            if at != layout.POSITION:
                value = euler if at == layout.ATTITUDE else frames.rotate(mat, value)
        else:
            axes = history.kept[columns] - at
            variance[:, axes] = history.variance[:, np.isin(active, rows)]
            projection[:, 3 * row + axes, columns] = 1.0
        variance[:, 2] += yaw_sd**2 * (at == layout.ATTITUDE)
        blocks[name] = Quantity(value, np.sqrt(np.abs(variance)).astype(np.float32))
    covariance = projection @ history.covariance @ frames.transpose(projection)
    covariance[:, layout.ATTITUDE + 2, layout.ATTITUDE + 2] += yaw_sd**2
    return Estimate(**blocks, covariance=covariance)
