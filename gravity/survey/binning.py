"""Choose a bin size for averaging along a line that reduces noise but preserves the signal."""

import numpy as np
from scipy.interpolate import CubicSpline

from models.series import block_means
from models.types import Array
from models.units import MGAL

_MAX_SIGNAL_LOSS = 0.03 * MGAL  # rms of the signal that binning may remove
_NOISE_MARGIN = 1.15  # factor that allows for the uncertainty of the noise estimate
MIN_BINS = 6  # per line
_MAX_LINES = 40  # number of lines examined


def bin_size(lines: list[tuple[Array, Array]], max_length: float) -> int:
    """Return the largest number of consecutive points that can be averaged without loss of signal.

    A cubic spline through the bin means must fit the points to within their white noise, whose
    variance is estimated from fourth differences.

    Parameters
    ----------
    lines : list of (ndarray, ndarray)
        For each line, the along-track distances in m and the values in m/s^2.
    max_length : float
        The maximum length of a bin, in m.

    Returns
    -------
    int
    """
    lines = [(along, v) for along, v in lines if len(v) >= 2 * MIN_BINS and np.ptp(along)]
    if not (lines := lines[:: len(lines) // _MAX_LINES + 1]):
        return 1
    step, size = np.median(np.concatenate([np.diff(along) for along, _ in lines])), 1
    while (larger := max(size + 1, round(1.3 * size))) * step <= max_length:
        excess = []
        for along, values in lines:
            centres, means = block_means(along, larger), block_means(values, larger)
            if len(centres) >= MIN_BINS and np.all(np.diff(centres) > 0):
                residual = (CubicSpline(centres, means)(along) - values)[larger:-larger]
                noise_variance = np.mean(np.diff(values, 4) ** 2) / 70
                excess.append(residual**2 - _NOISE_MARGIN * noise_variance * (1 - 1 / larger))
        if len(excess) < len(lines) / 2 or np.mean(np.concatenate(excess)) > _MAX_SIGNAL_LOSS**2:
            break
        size = larger
    return size
