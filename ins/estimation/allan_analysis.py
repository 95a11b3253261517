"""The noise terms of all six axes of an IMU, from their Allan deviations."""

from dataclasses import dataclass

import numpy as np

from ins.estimation.allan_variance import TERMS, allan_deviation, fit_terms, term_variances
from models.types import Array
from models.units import DEGREE

AXES = {"gyro": slice(0, 3), "accel": slice(3, 6)}

_MOTION_TAU = 5.0  # s; from this averaging time on, vibration has averaged out and motion has not
_MOTION_GYRO = 0.05 * DEGREE  # rad/s; a larger Allan deviation there is motion, not noise
_MOTION_ACCEL = 0.02  # m/s^2; likewise


@dataclass(frozen=True)
class AllanAnalysis:
    """The Allan deviations of three gyros in rad/s and three accelerometers in m/s^2.

    Attributes
    ----------
    tau : ndarray, shape (m,)
        The averaging times in s.
    deviation : ndarray, shape (m, 6)
        The overlapping Allan deviation of each axis.
    terms : ndarray, shape (6, 5)
        The fitted coefficients of the noise `TERMS` of each axis, in SI units.
    determined : ndarray of bool, shape (6, 5)
        Whether the term dominates a part of the curve.
    vertical : int
        The index of the accelerometer that senses most of gravity, from 0 to 2.
    interval, duration : float
        The sampling interval and the length of the recording, in s.
    """

    tau: Array
    deviation: Array
    terms: Array
    determined: Array
    vertical: int
    interval: float
    duration: float

    @property
    def fitted_deviation(self) -> Array:
        """The (m, 6) Allan deviation of the sum of the fitted terms."""
        return np.asarray(np.sqrt(term_variances(self.tau) @ self.terms.T**2))

    @property
    def terms_at_one_second(self) -> Array:
        """The (6, 5) Allan deviation of each term at 1 s, NaN where it is not determined."""
        return np.where(self.determined, self.terms * np.sqrt(term_variances(np.ones(1))), np.nan)

    @property
    def shows_motion(self) -> bool:
        """Whether the deviation at long averaging times is too large to be noise."""
        slow = self.deviation[self.tau >= min(_MOTION_TAU, self.tau[-1])]
        return bool(slow[:, :3].max() > _MOTION_GYRO or slow[:, 3:].max() > _MOTION_ACCEL)

    def coefficient(self, sensor: str, term: str) -> float | None:
        """Return the rms of a term over the axes of a sensor that determine it; None if none do."""
        cell = AXES[sensor], list(TERMS).index(term)
        used = self.determined[cell]
        if sensor == "accel" and term != "white":  # horizontal axes also sense the slightest tilt
            used = used & (np.arange(3) == self.vertical)
        return float(np.sqrt(np.mean(self.terms[cell][used] ** 2))) if used.any() else None


def analyse(sums: Array, stride: int, mean: Array, interval: float) -> AllanAnalysis:
    """Compute the Allan deviation of each axis, and fit its noise terms.

    Parameters
    ----------
    sums, stride, mean : ndarray of shape (n, 6), int, and ndarray of shape (6,)
        The result of `running_sums` for angular rates in rad/s and specific forces in m/s^2.
    interval : float
        The sampling interval in s.

    Returns
    -------
    AllanAnalysis
    """
    sizes, deviation = allan_deviation(sums, stride)
    tau, duration = sizes * interval, len(sums) * stride * interval
    fits = [fit_terms(tau, axis, duration) for axis in deviation.T]
    terms, determined = map(np.array, zip(*fits, strict=True))
    vertical = int(np.abs(mean[AXES["accel"]]).argmax())
    return AllanAnalysis(tau, deviation, terms, determined, vertical, interval, duration)
