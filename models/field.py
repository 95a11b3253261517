"""The gravity disturbance along a track, as a third-order Gauss-Markov process in distance.

It is white noise through three first-order filters, which decay at ``decay * (1 / spread, 1,
spread)`` per metre. From one of these wavenumbers to the next the spectrum falls with the second,
the fourth and then the sixth power. A wide spread thus gives the long tail of real terrain, and
a spread of 1 the classical covariance ``sd**2 * (1 + u + u**2 / 3) * exp(-u)``.

The process state is the value and its first two derivatives by ``u = decay * distance``, so all
three are in m/s^2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from models.types import Array

HORIZONTAL_RATIO = 0.5**0.5
"""In a harmonic field the variances of north and east add up to that of down."""

_LEAST_SPREAD = 1.001  # equal rates have no eigenvectors; this changes the process by 1e-6


class FieldSteps(NamedTuple):
    """How the process state moves over each of n steps.

    Attributes
    ----------
    transition : (n, 3, 3)
    mean : (n, 3) the weights of the state at the start that give the step's mean disturbance.
    noise : (n, 3) what unit white noise adds to the state, for the down component.
    renewal : (n,) the sigma of what a bend adds to the slope, for the down component.
    """

    transition: Array
    mean: Array
    noise: Array
    renewal: Array


@dataclass(frozen=True, kw_only=True)
class FieldModel:
    """The statistics of the gravity disturbance's down component along the track.

    It is a third-order Gauss-Markov process in distance.

    Attributes
    ----------
    sd : float
        Its standard deviation in m/s^2.
    correlation_length : float
        The distance in metres at which its correlation is 1/e.
    spread : float
        The ratio between neighbouring decay rates, 1 or more. Rugged terrain has a large one.
    local : bool
        Whether `gravins.process` lets its roughness vary along the track.
    """

    sd: float
    correlation_length: float
    spread: float = 1.0
    local: bool = False

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """The three rates by ``u``, and the (3, 3, 3) projections of the state on their modes."""
        rates = max(self.spread, _LEAST_SPREAD) ** np.array([-1.0, 0.0, 1.0])
        vectors = np.vander(-rates, increasing=True).T
        return rates, np.einsum("ik,kj->kij", vectors, np.linalg.inv(vectors))

    @cached_property
    def stationary_covariance(self) -> Array:
        """Of the process state, for a unit standard deviation."""
        slope = 1 / self._modes[0].sum()
        return np.array([[1, 0, -slope], [0, slope, 0], [-slope, 0, 1]])

    @cached_property
    def driving_density(self) -> float:
        """Of the white noise on the third derivative, per unit ``u``, for a unit sigma."""
        total = float(self._modes[0].sum())
        return 2 * (total - 1 / total)

    @cached_property
    def decay(self) -> float:
        """The middle one of the three rates, per metre."""
        rates, modes = self._modes
        weights, u = modes[:, 0] @ self.stationary_covariance[0], rates[2] + 2.0
        for _ in range(6):  # Newton's method for where the correlation is 1/e
            terms = weights * np.exp(-rates * u)
            u += (terms.sum() - np.exp(-1)) / (terms @ rates)
        return float(u / self.correlation_length)

    def density(self, frequency: Any, speed: float) -> Array:
        """Return the two-sided spectral density per Hz, as met at `speed`."""
        rate = self.decay * speed
        square = (2 * np.pi * np.asarray(frequency)[..., None] / max(rate, 1e-12)) ** 2
        shape = np.prod(self._modes[0] ** 2 + square, axis=-1)
        return np.asarray(self.driving_density * self.sd**2 / max(rate, 1e-12) / shape)

    def steps(self, distance: Array, bend: Array) -> FieldSteps:
        """Return the process over steps of `distance` metres, which turn by `bend` radians.

        Where the track bends, the slope along it gives way to the unknown slope across it.
        """
        rates, modes = self._modes
        u = self.decay * distance
        exponent = u[:, None] * rates
        change, flat = np.expm1(-exponent), modes.reshape(3, 9)
        transition = np.eye(3) + (change @ flat).reshape(-1, 3, 3)
        kept = np.divide(-change, exponent, out=np.ones_like(change), where=exponent > 0)
        mean = np.eye(3) + ((kept - 1) @ flat).reshape(-1, 3, 3)
        straight = np.exp(-bend)
        transition[:, 1] *= straight[:, None]
        return FieldSteps(
            transition=transition,
            mean=mean[:, 0],
            noise=mean[:, :, 2] * (self.sd * np.sqrt(self.driving_density * u))[:, None],
            renewal=self.sd * np.sqrt((1 - straight**2) * self.stationary_covariance[1, 1]),
        )
