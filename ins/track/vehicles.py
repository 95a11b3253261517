"""The dynamics of ships and aircraft, and the classification of a track as one or the other."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.sensors import is_code
from models.series import moving_mean, robust_sd, typical_interval
from models.types import Array

_MAX_SHIP_SPEED = 25.0  # m/s
_SEA_LEVEL_RANGE = 250.0  # m; more than the whole range of the geoid
_CLIMBING = 10.0  # m of `_height_variation`, which no receiver's error reaches
_CODE_VARIATION = 0.03  # m of `_height_variation`; carrier-phase heights at sea show a third of it
_PRECISE = 0.1  # m; heights with a smaller stated standard deviation are trusted
_MAX_HEIGHT_INTERVAL = 2.5  # s; less frequent heights alias a swell
_BASELINE = 10.0  # s over which the speed is averaged, to suppress noise and rolling
_SWELL, _TIDE = 20.0, 200.0  # s; between these periods a ship's height hardly changes


@dataclass(frozen=True)
class Vehicle:
    """Limits on horizontal motion.

    Attributes
    ----------
    name : str
    max_acceleration : float
        The largest acceleration between two fixes, relative to the neighbouring ones, in m/s^2.
    manoeuvre : float
        The spectral density of the acceleration in a turn, in m^2/s^3.
    """

    name: str
    max_acceleration: float
    manoeuvre: float


SHIP, AIRCRAFT = Vehicle("ship", 0.2, 0.05), Vehicle("aircraft", 3.0, 10.0)


def speeds(time: Array, position: Array) -> Array:
    """Return the (n,) mean speed in m/s over the ten seconds before each fix."""
    before = np.maximum(np.searchsorted(time, time - _BASELINE, "right") - 1, 0)
    distance = np.sqrt(sum((axis - axis[before]) ** 2 for axis in position.T))
    return np.asarray(distance / np.maximum(time - time[before], _BASELINE))


def _height_variation(time: Array, height: Array) -> float:
    """Return the robust sd of heights at periods between swell and tide: on a ship, their error."""
    short, long = (round(span / 2 / typical_interval(time)) for span in (_SWELL, _TIDE))
    smooth = moving_mean(moving_mean(moving_mean(height, short), short), short)
    return float(robust_sd(smooth - moving_mean(smooth, max(long, 1))))


def height_defect(
    time: Array, height: Array, sd: Array | None
) -> Literal["aliased", "code"] | None:
    """Test whether a ship's GNSS heights are good enough to remove the heave.

    Parameters
    ----------
    time, height : ndarray, shape (n,)
        In s and m.
    sd : ndarray, shape (m, 3), or None
        The stated north, east and up standard deviations of the fixes, in m.

    Returns
    -------
    {"aliased", "code", None}
        Whether they are sampled too slowly, are as noisy as a code solution, or can be used.
    """
    if typical_interval(time) > _MAX_HEIGHT_INTERVAL:
        return "aliased"
    stated = None if sd is None else np.median(sd, axis=0)
    if stated is not None and is_code(stated):
        return "code"
    precise = stated is not None and stated[2] < _PRECISE
    return "code" if not precise and _height_variation(time, height) > _CODE_VARIATION else None


def classify_vehicle(time: Array, position: Array, height: Array) -> Vehicle:
    """Return `SHIP` for a slow track at a constant height, else `AIRCRAFT`. Outliers do no harm."""
    moved = np.append(True, np.diff(position, axis=0).any(axis=1))
    fast = np.quantile(speeds(time[moved], position[moved]), 0.8) > _MAX_SHIP_SPEED
    climbs = np.ptp(np.quantile(height, [0.1, 0.9])) > _SEA_LEVEL_RANGE
    return AIRCRAFT if fast or climbs or _height_variation(time, height) > _CLIMBING else SHIP
