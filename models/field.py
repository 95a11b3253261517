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

_MIN_SPREAD = 1.001  # equal rates have no eigenvectors; this changes the process by 1e-6


class FieldSteps(NamedTuple):
    """The discretised process over n steps, for the down component.

    Attributes
    ----------
    transition : ndarray, shape (n, 3, 3)
        The transition matrix.
    mean : ndarray, shape (n, 3)
        The weights of the initial state that give the mean disturbance over the step.
    noise : ndarray, shape (n, 3)
        The input vector of a white noise with unit variance, in m/s^2.
    renewal : ndarray, shape (n,)
        The standard deviation of the noise that a turn adds to the slope, in m/s^2.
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
        rates = max(self.spread, _MIN_SPREAD) ** np.array([-1.0, 0.0, 1.0])
        vectors = np.vander(-rates, increasing=True).T
        return rates, np.einsum("ik,kj->kij", vectors, np.linalg.inv(vectors))

    @cached_property
    def stationary_covariance(self) -> Array:
        """The (3, 3) stationary covariance of the process state, for a unit standard deviation."""
        slope = 1 / self._modes[0].sum()
        return np.array([[1, 0, -slope], [0, slope, 0], [-slope, 0, 1]])

    @cached_property
    def driving_density(self) -> float:
        """The spectral density of the driving white noise per unit ``u``, for a unit variance."""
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
        """Return the power spectral density that a moving vehicle observes.

        Parameters
        ----------
        frequency : array_like
            In Hz.
        speed : float
            In m/s.

        Returns
        -------
        ndarray
            The two-sided density in (m/s^2)^2 per Hz, with the shape of `frequency`.
        """
        rate = self.decay * speed
        square = (2 * np.pi * np.asarray(frequency)[..., None] / max(rate, 1e-12)) ** 2
        shape = np.prod(self._modes[0] ** 2 + square, axis=-1)
        return np.asarray(self.driving_density * self.sd**2 / max(rate, 1e-12) / shape)

    def steps(self, distance: Array, bend: Array) -> FieldSteps:
        """Discretise the process along a track.

        In a turn, the along-track slope decorrelates, since the cross-track slope is unknown.

        Parameters
        ----------
        distance : ndarray, shape (n,)
            The length of each step, in m.
        bend : ndarray, shape (n,)
            The change of course during each step, in rad.

        Returns
        -------
        FieldSteps
        """
        rates, modes = self._modes
        u = self.decay * distance
        exponent = u[:, None] * rates
        change, flat = np.expm1(-exponent), modes.reshape(3, 9)
        transition = np.eye(3) + (change @ flat).reshape(-1, 3, 3)
        mean_decay = np.divide(-change, exponent, out=np.ones_like(change), where=exponent > 0)
        mean = np.eye(3) + ((mean_decay - 1) @ flat).reshape(-1, 3, 3)
        slope_correlation = np.exp(-bend)
        transition[:, 1] *= slope_correlation[:, None]
        return FieldSteps(
            transition=transition,
            mean=mean[:, 0],
            noise=mean[:, :, 2] * (self.sd * np.sqrt(self.driving_density * u))[:, None],
            renewal=self.sd
            * np.sqrt((1 - slope_correlation**2) * self.stationary_covariance[1, 1]),
        )
