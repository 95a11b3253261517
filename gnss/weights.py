"""Weights of phase observations (Johann 2023, section 4.4.8)."""

from collections.abc import Callable

import numpy as np

from models.types import Array
from models.units import DEGREE

# Variance in m^2 as a function of elevation in rad, by the name of the model.
VARIANCES: dict[str, Callable[[Array], Array]] = {
    "cosz": lambda elevation: (5e-3 / np.sin(elevation)) ** 2,
    "king": lambda elevation: 4.3e-3**2 + (3e-3 / np.sin(elevation)) ** 2,
    "jin2": lambda elevation: 4.3e-3**2 + (3e-3 * np.cos(elevation)) ** 2,
    "expz": lambda elevation: (1.7e-3 + 3.3e-3 * np.exp(-elevation / (40 * DEGREE))) ** 2,
}


def by_elevation(elevation: Array, weighting: str, cutoff: float, soft: bool) -> Array:
    """Compute elevation-dependent weights.

    Parameters
    ----------
    elevation : ndarray
        In rad.
    weighting : str
        A key of `VARIANCES`.
    cutoff : float
        The elevation mask, in rad.
    soft : bool
        Stretch the elevations so that the mask takes the place of the horizon.

    Returns
    -------
    ndarray
        Of the same shape: 1 at the zenith, and 0 below the mask.
    """
    above = elevation > cutoff
    if soft:
        elevation = (elevation - cutoff) / (1 - cutoff / (np.pi / 2))
    variance = VARIANCES[weighting]
    return np.where(
        above, variance(np.array(np.pi / 2)) / variance(np.where(above, elevation, 1.0)), 0.0
    )


def soft_loss(time: Array, usable: Array, duration: float) -> Array:
    """Compute factors that taper each satellite's weight before and after a loss of its signal.

    Twice-differenced noise cancels only between epochs of nearly equal weight, so an abrupt change
    of the constellation would leave an impulse. The ends of the recording are not tapered.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    usable : ndarray of bool, shape (..., n, satellites)
    duration : float
        Of the taper, in s.

    Returns
    -------
    ndarray, shape (..., n, satellites)
        From 0 to 1.
    """
    if duration <= 0:
        return usable.astype(float)
    epoch = time[:, None]
    before = np.maximum.accumulate(np.where(usable, -np.inf, epoch), axis=-2)
    after = np.flip(
        np.minimum.accumulate(np.flip(np.where(usable, np.inf, epoch), -2), axis=-2), -2
    )
    rising, falling = (
        np.sin(np.pi / 2 * np.minimum(age / duration, 1.0)) ** 2
        for age in (epoch - before, after - epoch)
    )
    return np.asarray(rising * falling)
