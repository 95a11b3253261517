"""The gravity disturbance along a track, as a third-order Gauss-Markov process in distance.

With ``u = decay * distance`` the covariance is ``sd**2 * (1 + u + u**2 / 3) * exp(-u)``. The
process state is the value and its first two derivatives by ``u``, so all three are in m/s^2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models.types import Array

STATIONARY_COVARIANCE = np.array([[1, 0, -1 / 3], [0, 1 / 3, 0], [-1 / 3, 0, 1]])
"""Of the process state, for a unit standard deviation."""

DRIVING_DENSITY = 16 / 3
"""Of the white noise on the third derivative, per unit ``u``, for a unit standard deviation."""

HORIZONTAL_RATIO = 0.5**0.5
"""In a harmonic field the variances of north and east add up to that of down."""

_U_AT_ONE_OVER_E = 2.904630


@dataclass(frozen=True, kw_only=True)
class FieldModel:
    """The down component's standard deviation, and the distance at which correlation is 1/e."""

    sd: float
    correlation_length: float

    @property
    def decay(self) -> float:
        return _U_AT_ONE_OVER_E / self.correlation_length

    def density(self, frequency: Any, speed: float) -> Array:
        """Return the two-sided spectral density per Hz, as met at `speed`."""
        rate = self.decay * speed
        return np.asarray(
            DRIVING_DENSITY * self.sd**2 * rate**5 / (rate**2 + (2 * np.pi * frequency) ** 2) ** 3
        )
