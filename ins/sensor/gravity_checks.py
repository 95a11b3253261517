"""Infer an IMU's units and axes from the magnitude and direction of gravity in its readings."""

import contextlib
from collections.abc import Mapping

import numpy as np

from models.errors import InputError
from models.frames import sensor_axes
from models.types import Array
from models.units import STANDARD_GRAVITY

_MIN_RESULTANT = 0.8  # length of the mean vector over the typical length, for a steady direction
_LOWEST_NOISE = 5e-7  # g per root hertz, or 0.5 mGal: below that of any IMU at 100 Hz or more


def typical_magnitude(readings: Array) -> float:
    """Return the median length of the (n, 3) readings."""
    return float(np.median(np.linalg.norm(readings, axis=1)))


def is_gravity(magnitude: float, tolerance: float = 0.15) -> bool:
    """Tell whether a specific force in m/s^2 is standard gravity, within a relative tolerance."""
    return bool(abs(magnitude / STANDARD_GRAVITY - 1) < tolerance)


def has_steady_direction(readings: Array) -> bool:
    """Tell whether (n, 3) readings keep their direction, as gravity does and motion does not."""
    mean = np.linalg.norm(readings.mean(axis=0))
    return bool(mean > _MIN_RESULTANT * typical_magnitude(readings))


def units_matching_gravity(
    magnitude: float,
    interval: float,
    units: Mapping[str, Mapping[str, float]],
    tolerance: float = 0.15,
) -> dict[str, str]:
    """Find the units in which an accelerometer reading equals gravity.

    Parameters
    ----------
    magnitude : float
        The length of a typical reading, in an unknown unit.
    interval : float
        The sample interval in seconds.
    units : mapping
        For "increments" and for "rates", the SI value of each candidate unit by its name.
    tolerance : float
        The allowed relative difference from standard gravity.

    Returns
    -------
    dict
        The name of the matching unit for each kind that has one, "increments" first.
    """
    return {
        kind: unit
        for kind, factor in (("increments", 1 / interval), ("rates", 1.0))
        for unit, value in units[kind].items()
        if is_gravity(magnitude * factor * value, tolerance)
    }


def has_plausible_noise(accelerometers: Array, interval: float) -> bool:
    """Tell whether (n, 3) readings `interval` seconds apart are as noisy as a real sensor's."""
    scatter = np.abs(np.diff(accelerometers, axis=0)).mean(axis=0).max()
    return bool(scatter * interval**0.5 > _LOWEST_NOISE * typical_magnitude(accelerometers))


def right_handed_axes() -> list[str]:
    """Return the 24 right-handed axis conventions, such as "FRD", the common ones first."""
    found = []
    for axes in (x + y + z for x in "FRBLDU" for y in "RFLBDU" for z in "DUFBRL"):
        with contextlib.suppress(InputError):
            sensor_axes(axes)
            found.append(axes)
    return found


def points_up(specific_force: Array) -> bool:
    """Tell whether the largest component of a forward-right-down vector is upward."""
    return bool(-specific_force[2] >= np.abs(specific_force).max())


def upright_axes(specific_force: Array) -> list[str]:
    """Return the axis conventions for which a mean specific force in sensor axes points up."""
    return [axes for axes in right_handed_axes() if points_up(sensor_axes(axes) @ specific_force)]
