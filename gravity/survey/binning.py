"""Average a line's points in bins that lose nothing but noise."""

import numpy as np
from scipy.interpolate import CubicSpline

from models.series import block_means
from models.types import Array

_LOSS = 0.03  # mGal rms, of what a bin may smooth away
_SLACK = 1.15  # of the noise, by which its own estimate may be off
FEWEST_BINS = 6  # on a line
_LINES = 40  # that are looked at


def bin_size(lines: list[tuple[Array, Array]], longest: float) -> int:
    """Return how many points may be averaged, for each line's distances in m and values in mGal.

    A spline through the means must fit the points as well as their white noise allows, and a bin
    must be no longer than `longest`.
    """
    lines = [(along, v) for along, v in lines if len(v) >= 2 * FEWEST_BINS and np.ptp(along)]
    if not (lines := lines[:: len(lines) // _LINES + 1]):
        return 1
    step, size = np.median(np.concatenate([np.diff(along) for along, _ in lines])), 1
    while (larger := max(size + 1, round(1.3 * size))) * step <= longest:
        excess = []
        for along, values in lines:
            at, means = block_means(along, larger), block_means(values, larger)
            if len(at) >= FEWEST_BINS and np.all(np.diff(at) > 0):
                miss = (CubicSpline(at, means)(along) - values)[larger:-larger]
                noise = np.mean(np.diff(values, 4) ** 2) / 70
                excess.append(miss**2 - _SLACK * noise * (1 - 1 / larger))
        if len(excess) < len(lines) / 2 or np.mean(np.concatenate(excess)) > _LOSS**2:
            break
        size = larger
    return size
