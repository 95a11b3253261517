"""Estimate the vertical accelerometer's sensitivity to the magnetic field (Johann 2023, 3.8)."""

from dataclasses import dataclass

import numpy as np

from gravity.bias import tie_weights
from gravity.low_pass import LowPass
from gravity.survey.crossovers import Crossovers, Limits
from ins.sensor.known_errors import fit_linear, level_field
from ins.store import StateStore
from models.types import Array
from models.units import DEGREE

CROSSOVER_LIMITS = Limits(angle=5 * DEGREE)


@dataclass(frozen=True)
class MagneticFit:
    """The apparent gravity per unit of magnetic field.

    Attributes
    ----------
    sensitivity : ndarray, shape (3,)
        To the forward, right and down field, in m/s^2 per T.
    covariance : ndarray, shape (3, 3)
        An undetermined component has an infinite variance.
    """

    sensitivity: Array
    covariance: Array

    @property
    def has_horizontal(self) -> bool:
        """Whether the data determine the horizontal sensitivity."""
        return bool(np.isfinite(self.covariance[:2, :2]).all() and self.sensitivity[:2].any())

    def horizontal(self) -> tuple[float, float, float, float]:
        """Return the amplitude c1 and its sd in m/s^2 per T, and kappa and its sd in radians."""
        amplitude = float(np.hypot(*self.sensitivity[:2]))
        along = self.sensitivity[:2] / amplitude
        along_sd, across_sd = (
            np.sqrt(axis @ self.covariance[:2, :2] @ axis)
            for axis in (along, along[::-1] * [-1, 1])
        )
        kappa = np.arctan2(along[1], along[0])
        return amplitude, float(along_sd), kappa, min(float(across_sd) / amplitude, np.pi)

    def vertical(self) -> tuple[float, float]:
        """Return the vertical sensitivity and its standard deviation, in m/s^2 per T."""
        return self.sensitivity[2], np.sqrt(self.covariance[2, 2])


def fit_coil(field: Array, reading: Array, time: Array) -> MagneticFit:
    """Fit readings in known fields, with a bias and optionally a linear drift.

    Parameters
    ----------
    field : ndarray, shape (n, 3)
        Forward, right and down, in T.
    reading : ndarray, shape (n,)
        Apparent gravity in m/s^2.
    time : ndarray, shape (n, 1) or (n, 0)
        In s. Without this column no drift is fitted.

    Returns
    -------
    MagneticFit
    """
    field, reading, time = (values - np.median(values, axis=0) for values in (field, reading, time))
    return MagneticFit(*fit_linear(np.column_stack([field, np.ones(len(field)), time]), reading, 3))


def effective_field(store: StateStore, period: float) -> Array:
    """Return the IGRF as it enters a flight's gravity, after the ties and the low-pass filter.

    Parameters
    ----------
    store : StateStore
    period : float
        The filter length in s.

    Returns
    -------
    ndarray, shape (m, 3)
        Along the heading, to its right and down, in T, at the store's reported epochs.
    """
    time, (roll, pitch, _) = store.time, store.smoothed.attitude.value.T
    field = level_field(store.gps_week, time, store.smoothed.position.value, store.mat_eb)
    if store.ties:
        ties = sorted(store.ties, key=lambda tie: tie.start)
        at_ties = [field[(time >= tie.start) & (time <= tie.end)].mean(axis=0) for tie in ties]
        tie_times = np.array([(tie.start + tie.end) / 2 for tie in ties])
        field -= tie_weights(time, tie_times, extrapolate=False) @ np.array(at_ties)
    filtered = LowPass(period).apply(time, field * (np.cos(roll) * np.cos(pitch))[:, None])
    return np.asarray(filtered[store.reported])


def fit_crossovers(
    crossovers: Crossovers, flight: Array, field: Array, gravity: Array
) -> MagneticFit:
    """Fit the crossover differences of several flights, with a bias for each flight.

    Both lines of a crossover have the same vertical field, so that component is undetermined.

    Parameters
    ----------
    crossovers : Crossovers
    flight : ndarray of int, shape (n,)
        The index of each row's flight.
    field : ndarray, shape (n, 3)
        The `effective_field` in T.
    gravity : ndarray, shape (n,)
        Without any magnetic correction, in m/s^2.

    Returns
    -------
    MagneticFit
    """
    flights = np.eye(flight.max() + 1)[flight[crossovers.rows[..., 0]]]
    horizontal = [crossovers.difference(component) for component in field.T[:2]]
    design = np.column_stack([*horizontal, np.zeros(len(crossovers)), flights[1] - flights[0]])
    return MagneticFit(*fit_linear(design, crossovers.difference(gravity), 3))
