"""The covariance of a harmonic field, as a sum of reciprocal distances at several depths.

A layer at depth D gives the disturbing potential the covariance 1 / sqrt(s^2 + z^2), for a
horizontal distance s and z = D + h1 + h2. It holds the wavelengths near pi D. All other quantities
are derivatives of it, so their covariances are exact at any heights. Places are (east, north,
height) in m on a conformal map, with heights from the lowest of them.
"""

from dataclasses import dataclass, field

import numpy as np

from models.compiled import kernel
from models.types import Array

QUANTITIES = ("disturbance", "gradient", "east", "north", "potential")


@kernel
def _disturbance(first: Array, second: Array, depths: Array, weights: Array, out: Array) -> None:
    x, y, h = second[0], second[1], second[2]
    for i in range(len(first)):
        row, x0, y0 = out[i], first[i, 0], first[i, 1]
        for layer in range(len(depths)):
            z0, weight = depths[layer] + first[i, 2], weights[layer]
            for j in range(len(x)):
                flat, z2 = (x[j] - x0) ** 2 + (y[j] - y0) ** 2, (z0 + h[j]) ** 2
                square = flat + z2
                row[j] += weight * (2 * z2 - flat) / (square * square * np.sqrt(square))


@kernel
def _all(
    first: Array, second: Array, depths: Array, weights: Array, near: Array, out: Array
) -> None:
    x, y, h = second[0], second[1], second[2]
    down, up, side, potential = (
        np.empty(len(x)),
        np.empty(len(x)),
        np.empty(len(x)),
        np.empty(len(x)),
    )
    for i in range(len(first)):
        x0, y0 = first[i, 0], first[i, 1]
        down[:], up[:], side[:], potential[:] = 0.0, 0.0, 0.0, 0.0
        for layer in range(len(depths)):
            z0, weight, share = depths[layer] + first[i, 2], weights[layer], near[layer]
            for j in range(len(x)):
                flat, z = (x[j] - x0) ** 2 + (y[j] - y0) ** 2, z0 + h[j]
                square = flat + z * z
                by_square = 1 / square
                third = weight * by_square * by_square * np.sqrt(square)
                fifth = third * by_square
                down[j] += (2 * z * z - flat) * fifth
                up[j] += 3 * z * (3 * flat - 2 * z * z) * fifth * by_square
                side[j] += 3 * share * z * fifth
                potential[j] += share * z * third
        for j in range(len(x)):
            out[j, 0, i], out[j, 1, i], out[j, 4, i] = down[j], up[j], potential[j]
            out[j, 2, i], out[j, 3, i] = side[j] * (x[j] - x0), side[j] * (y[j] - y0)


def of_masses(places: Array, masses: Array) -> Array:
    """Return the (5, n, k) `QUANTITIES` of (k, 4) point masses: a place, and GM in mGal m^2."""
    x, y, z = np.moveaxis(places[:, None] - masses[:, :3], 2, 0)
    square = x**2 + y**2 + z**2
    return np.array([z, 1 - 3 * z**2 / square, -x, -y, square]) * masses[:, 3] / square**1.5


@dataclass(frozen=True)
class Layers:
    """`depths` in m, and the `variances` of the disturbance that each gives at height zero.

    Lone anomalies add (k, 4) point `masses` of unknown size: a place, and the sigma of GM.
    """

    depths: Array
    variances: Array
    masses: Array = field(default_factory=lambda: np.empty((0, 4)))

    @property
    def _weights(self) -> Array:
        return np.asarray(self.variances * self.depths**3 / 2)

    def only(self, kept: Array) -> "Layers":
        return Layers(self.depths[kept], self.variances[kept])

    def between(self, first: Array, second: Array) -> Array:
        """Return the (m, n) covariance of the disturbance at two sets of places."""
        out = np.zeros((len(first), len(second)))
        _disturbance(np.ascontiguousarray(first), second.T.copy(), self.depths, self._weights, out)
        if len(self.masses):
            out += of_masses(first, self.masses)[0] @ of_masses(second, self.masses)[0].T
        return out

    def with_disturbance(self, targets: Array, places: Array, reach: float = np.inf) -> Array:
        """Return the (n, 5, m) covariances of the disturbance at `places` with all `QUANTITIES`.

        The last three get only the layers down to `reach`.
        """
        out, near = np.empty((len(places), len(QUANTITIES), len(targets))), self.depths <= reach
        targets = np.ascontiguousarray(targets)
        _all(targets, places.T.copy(), self.depths, self._weights, near * 1.0, out)
        if len(self.masses):
            out += np.inner(of_masses(places, self.masses)[0], of_masses(targets, self.masses))
        return out

    def variance(self, targets: Array, reach: float = np.inf, origin: Array | None = None) -> Array:
        """Return the (5, m) variances. With an `origin`, the potential counts from there."""
        z, weights = self.depths + 2 * targets[:, 2:], self._weights
        near, potential = weights * (self.depths <= reach), 1 / z
        if origin is not None:
            flat = np.sum((targets[:, :2] - origin[:2]) ** 2, axis=1, keepdims=True)
            across = self.depths + targets[:, 2:] + origin[2]
            potential = (
                potential + 1 / (self.depths + 2 * origin[2]) - 2 / np.sqrt(flat + across**2)
            )
        side = z**-3 @ near
        lone = of_masses(targets, self.masses)
        if origin is not None:
            lone[-1] -= of_masses(origin[None], self.masses)[-1]
        layered = [2 * z**-3 @ weights, 24 * z**-5 @ weights, side, side, potential @ near]
        return np.asarray(layered + np.sum(lone**2, axis=2))
