"""Weights of phase observations (Johann 2023, section 4.4.8)."""

from collections.abc import Callable

import numpy as np

from models.types import Array
from models.units import DEGREE

VARIANCES: dict[str, Callable[[Array], Array]] = {
    "cosz": lambda elevation: (5e-3 / np.sin(elevation)) ** 2,
    "king": lambda elevation: 4.3e-3**2 + (3e-3 / np.sin(elevation)) ** 2,
    "jin2": lambda elevation: 4.3e-3**2 + (3e-3 * np.cos(elevation)) ** 2,
    "expz": lambda elevation: (1.7e-3 + 3.3e-3 * np.exp(-elevation / (40 * DEGREE))) ** 2,
}


def by_elevation(elevation: Array, weighting: str, cutoff: float, soft: bool) -> Array:
    """Return weights, one at the zenith. If `soft`, the cut-off counts as the horizon."""
    above = elevation > cutoff
    if soft:
        elevation = (elevation - cutoff) / (1 - cutoff / (np.pi / 2))
    variance = VARIANCES[weighting]
    return np.where(
        above, variance(np.array(np.pi / 2)) / variance(np.where(above, elevation, 1.0)), 0.0
    )


def soft_loss(time: Array, usable: Array, duration: float) -> Array:
    """Return factors that fade each satellite in and out over `duration` around its losses.

    Twice-differenced noise cancels only between epochs of nearly equal weight, so a sudden change
    of the satellites in use would leave an impulse. The ends of the recording are no losses.
    """
    if duration <= 0:
        return usable.astype(float)
    now = time[:, None]
    before = np.maximum.accumulate(np.where(usable, -np.inf, now), axis=-2)
    after = np.flip(np.minimum.accumulate(np.flip(np.where(usable, np.inf, now), -2), axis=-2), -2)
    rising, falling = (
        np.sin(np.pi / 2 * np.minimum(age / duration, 1.0)) ** 2
        for age in (now - before, after - now)
    )
    return np.asarray(rising * falling)
