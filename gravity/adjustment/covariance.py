"""The covariance model of a harmonic field: a sum of reciprocal-distance kernels.

A layer at depth D gives the disturbing potential the covariance 1 / sqrt(s^2 + z^2), where s is the
horizontal distance and z = D + h1 + h2. It represents wavelengths near pi D. The other functionals
are derivatives of the potential, so their covariances follow exactly at any height.
"""

from dataclasses import dataclass, field

import numpy as np

from models.compiled import kernel
from models.types import Array

FUNCTIONALS = ("disturbance", "gradient", "east", "north", "potential")


@kernel
def _disturbance_covariance(
    first: Array, second: Array, depths: Array, weights: Array, out: Array
) -> None:
    """Add the covariances of the disturbance at (m, 3) and (3, n) positions to `out`."""
    x, y, h = second[0], second[1], second[2]
    for i in range(len(first)):
        row, x0, y0 = out[i], first[i, 0], first[i, 1]
        for layer in range(len(depths)):
            z0, weight = depths[layer] + first[i, 2], weights[layer]
            for j in range(len(x)):
                horizontal2, z2 = (x[j] - x0) ** 2 + (y[j] - y0) ** 2, (z0 + h[j]) ** 2
                square = horizontal2 + z2
                row[j] += weight * (2 * z2 - horizontal2) / (square * square * np.sqrt(square))


@kernel
def _cross_covariances(
    first: Array, second: Array, depths: Array, weights: Array, near: Array, out: Array
) -> None:
    """Fill `out` with the covariances of all functionals at `first` with the data at `second`."""
    x, y, h = second[0], second[1], second[2]
    down = np.empty(len(x))
    up = np.empty(len(x))
    horizontal = np.empty(len(x))
    potential = np.empty(len(x))
    for i in range(len(first)):
        x0, y0 = first[i, 0], first[i, 1]
        down[:], up[:], horizontal[:], potential[:] = 0.0, 0.0, 0.0, 0.0
        for layer in range(len(depths)):
            z0, weight, included = depths[layer] + first[i, 2], weights[layer], near[layer]
            for j in range(len(x)):
                horizontal2, z = (x[j] - x0) ** 2 + (y[j] - y0) ** 2, z0 + h[j]
                square = horizontal2 + z * z
                by_square = 1 / square
                third = weight * by_square * by_square * np.sqrt(square)
                fifth = third * by_square
                down[j] += (2 * z * z - horizontal2) * fifth
                up[j] += 3 * z * (3 * horizontal2 - 2 * z * z) * fifth * by_square
                horizontal[j] += 3 * included * z * fifth
                potential[j] += included * z * third
        for j in range(len(x)):
            out[j, 0, i], out[j, 1, i], out[j, 4, i] = down[j], up[j], potential[j]
            out[j, 2, i], out[j, 3, i] = horizontal[j] * (x[j] - x0), horizontal[j] * (y[j] - y0)


def point_mass_field(positions: Array, masses: Array) -> Array:
    """Return the (5, n, k) `FUNCTIONALS` of (k, 4) point masses: position, and GM in m^3/s^2."""
    x, y, z = np.moveaxis(positions[:, None] - masses[:, :3], 2, 0)
    square = x**2 + y**2 + z**2
    return np.array([z, 1 - 3 * z**2 / square, -x, -y, square]) * masses[:, 3] / square**1.5


@dataclass(frozen=True)
class LayeredCovariance:
    """The covariance model of the signal.

    Attributes
    ----------
    depths : ndarray, shape (k,)
        The depth of each layer, in m.
    variances : ndarray, shape (k,)
        The variance of the disturbance that each layer contributes at height zero, in m^2/s^4.
    masses : ndarray, shape (j, 4)
        Point masses that model isolated anomalies: position, and the standard deviation of GM.
    """

    depths: Array
    variances: Array
    masses: Array = field(default_factory=lambda: np.empty((0, 4)))

    @property
    def _weights(self) -> Array:
        return np.asarray(self.variances * self.depths**3 / 2)

    def only(self, kept: Array) -> "LayeredCovariance":
        """Return the model with only the selected layers."""
        return LayeredCovariance(self.depths[kept], self.variances[kept])

    def between(self, first: Array, second: Array) -> Array:
        """Return the (m, n) covariance of the disturbance between two sets of positions."""
        out = np.zeros((len(first), len(second)))
        _disturbance_covariance(
            np.ascontiguousarray(first), second.T.copy(), self.depths, self._weights, out
        )
        if len(self.masses):
            out += (
                point_mass_field(first, self.masses)[0] @ point_mass_field(second, self.masses)[0].T
            )
        return out

    def with_disturbance(
        self, targets: Array, positions: Array, max_depth: float = np.inf
    ) -> Array:
        """Return the (n, 5, m) covariances of the disturbance at `positions` with all functionals.

        The horizontal components and the potential include only the layers down to `max_depth`.
        """
        out = np.empty((len(positions), len(FUNCTIONALS), len(targets)))
        near = self.depths <= max_depth
        targets = np.ascontiguousarray(targets)
        _cross_covariances(targets, positions.T.copy(), self.depths, self._weights, near * 1.0, out)
        if len(self.masses):
            out += np.inner(
                point_mass_field(positions, self.masses)[0], point_mass_field(targets, self.masses)
            )
        return out

    def variance(
        self, targets: Array, max_depth: float = np.inf, origin: Array | None = None
    ) -> Array:
        """Return the (5, m) prior variances. The potential is relative to `origin`, if given."""
        z, weights = self.depths + 2 * targets[:, 2:], self._weights
        near, potential = weights * (self.depths <= max_depth), 1 / z
        if origin is not None:
            horizontal2 = np.sum((targets[:, :2] - origin[:2]) ** 2, axis=1, keepdims=True)
            separation = self.depths + targets[:, 2:] + origin[2]
            potential = (
                potential
                + 1 / (self.depths + 2 * origin[2])
                - 2 / np.sqrt(horizontal2 + separation**2)
            )
        horizontal = z**-3 @ near
        of_point_masses = point_mass_field(targets, self.masses)
        if origin is not None:
            of_point_masses[-1] -= point_mass_field(origin[None], self.masses)[-1]
        layered = [
            2 * z**-3 @ weights,
            24 * z**-5 @ weights,
            horizontal,
            horizontal,
            potential @ near,
        ]
        return np.asarray(layered + np.sum(of_point_masses**2, axis=2))
