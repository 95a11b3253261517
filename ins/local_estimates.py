"""Turn the filter's states and covariances from its own frames into those of the store."""

from dataclasses import fields

import numpy as np

from ins.estimator import History
from ins.preintegration import vectors
from ins.store import Estimate, Quantity
from models import frames
from models.earth import Ellipsoid
from models.generated import layout
from models.types import Array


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
    starts = {name: 3 * i for i, name in enumerate(layout.STATE_BLOCKS)}
    starts = {f.name: starts[f.name] for f in fields(Estimate) if f.name in starts}
    starts = {name: at for name, at in starts.items() if at // 3 in active // 3}
    blocks = {}
    projection = np.zeros((len(history.covariance), 3 * len(starts), len(active)))
    for row, (name, at) in enumerate(starts.items()):
        columns = np.flatnonzero(active // 3 == at // 3)
        value, variance = vectors(states, at).copy(), np.zeros((len(states), 3))
        if at in history.spatial:
            mat = to_local[at]
            variance = np.einsum("nij,nij->ni", mat @ history.spatial[at], mat)
            projection[:, 3 * row : 3 * row + 3, columns] = mat[:: history.stride]
            if at != layout.POSITION:
                value = euler if at == layout.ATTITUDE else frames.rotate(mat, value)
        else:
            variance[:, active[columns] - at] = history.variance[:, columns]
            projection[:, 3 * row + active[columns] - at, columns] = 1.0
        variance[:, 2] += yaw_sd**2 * (at == layout.ATTITUDE)
        blocks[name] = Quantity(value, np.sqrt(variance).astype(np.float32))
    covariance = projection @ history.covariance @ frames.transpose(projection)
    covariance[:, layout.ATTITUDE + 2, layout.ATTITUDE + 2] += yaw_sd**2
    return Estimate(**blocks, covariance=covariance)
