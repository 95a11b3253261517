"""What every reader of positions returns."""

from dataclasses import dataclass

import numpy as np

from gravins.job import Gnss
from models.errors import InputError
from models.types import Array


@dataclass(frozen=True, kw_only=True)
class Fixes:
    """One file's rows as they stand, NaN where a value is missing.

    `time` counts from the start of `week`. `position` is latitude and longitude in degrees and
    ellipsoidal height. Sigmas are one-sigma, and they and `velocity` are north, east and down.
    `absolute` is false if the file does not tell its week.
    """

    source: str
    line: Array
    week: int
    time: Array
    position: Array
    sd: Array | None = None
    velocity: Array | None = None
    velocity_sd: Array | None = None
    absolute: bool = True
    row_word: str = "line"


def above_ellipsoid(height: Array, gnss: Gnss, source: str) -> Array:
    """Return ellipsoidal heights for heights above sea level."""
    if gnss.geoid_height_m is None:
        raise InputError(
            f"{source}: its heights are above sea level, not the ellipsoid, and 30 m of difference "
            "is 9 mGal. Export ellipsoidal heights or, for a small area, give geoid_height_m"
        )
    return np.asarray(height + gnss.geoid_height_m)
