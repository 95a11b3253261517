"""What a ship and an aircraft can do, and how their fixes tell them apart."""

from dataclasses import dataclass

import numpy as np

from models.series import moving_mean, robust_sd, typical_interval
from models.types import Array

_FASTEST_SHIP = 25.0  # m/s
_SEA_LEVELS = 250.0  # m; more than the geoid's whole range
_HILLS = 10.0  # m of `slow_heave`, which no receiver's error reaches
_BASELINE = 10.0  # s over which a speed is taken, so that noise and rolling count for little
_SWELL, _TIDE = 20.0, 200.0  # s; between these periods a ship's height hardly changes


@dataclass(frozen=True)
class Vehicle:
    """Limits on horizontal motion.

    Attributes
    ----------
    jolt : the acceleration in m/s^2 that it may show between two fixes, against those around.
    manoeuvre : the density of its acceleration while it turns, in m^2/s^3.
    """

    name: str
    jolt: float
    manoeuvre: float


SHIP, AIRCRAFT = Vehicle("ship", 0.2, 0.05), Vehicle("aircraft", 3.0, 10.0)


def speeds(time: Array, position: Array) -> Array:
    """Return the mean speed over the seconds before each fix."""
    before = np.maximum(np.searchsorted(time, time - _BASELINE, "right") - 1, 0)
    way = np.sqrt(sum((axis - axis[before]) ** 2 for axis in position.T))
    return np.asarray(way / np.maximum(time - time[before], _BASELINE))


def slow_heave(time: Array, height: Array) -> float:
    """Return the robust sd of heights between swell and tide. On a ship, it is their error."""
    short, long = (round(span / 2 / typical_interval(time)) for span in (_SWELL, _TIDE))
    smooth = moving_mean(moving_mean(moving_mean(height, short), short), short)
    return float(robust_sd(smooth - moving_mean(smooth, max(long, 1))))


def vehicle_of(time: Array, position: Array, height: Array) -> Vehicle:
    """Return `SHIP` for what is slow and stays on one level. Some fixes may be wild."""
    moved = np.append(True, np.diff(position, axis=0).any(axis=1))
    fast = np.quantile(speeds(time[moved], position[moved]), 0.8) > _FASTEST_SHIP
    climbs = np.ptp(np.quantile(height, [0.1, 0.9])) > _SEA_LEVELS
    return AIRCRAFT if fast or climbs or slow_heave(time, height) > _HILLS else SHIP
