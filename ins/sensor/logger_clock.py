"""Remove a logger's jitter from the timestamps of an instrument that samples about once a second.

For a gravimeter in a swell, 10 ms of jitter causes errors of tens of mGal. Unlike an IMU's sample
clock, the fitted clock may drift slowly. Times are in seconds and have shape (n,).
"""

import numpy as np

from models.series import moving_mean, typical_interval
from models.types import Array

_SMOOTHING_HALF_WIDTH = 100  # samples over which jitter averages out
_LOOK_AHEAD = 20  # samples, of which at least one is logged without delay
_EXACT = 2e-5  # s; in a heavy swell, jitter of this size causes 0.1 mGal


def _interval(time: Array) -> float:
    """Return the typical interval, averaged over ten samples unless gaps would bias that."""
    single = typical_interval(time)
    several = np.median(time[10:] - time[:-10]) / 10 if len(time) > 10 else single
    return float(several) if abs(several / single - 1) < 0.05 else single


def _gaps(time: Array, interval: float) -> list[int]:
    """Return the rows that follow lost samples. Unlike a delay, a gap shifts all later rows."""
    delay, gaps = time - interval * np.arange(len(time)), [0]
    for row in np.flatnonzero(np.diff(time) > 1.5 * interval) + 1:
        before = delay[max(row - _LOOK_AHEAD, gaps[-1]) : row].min()
        if delay[row : row + _LOOK_AHEAD].min() - before > interval / 2:
            gaps.append(int(row))
    return gaps[1:]


def has_jitter(time: Array) -> bool:
    """Tell whether any timestamp is late, which shows as a long step followed by a short one."""
    excess = np.diff(time) - _interval(time)
    return bool(((excess[:-1] > _EXACT) & (excess[1:] < -_EXACT)).any())


def smooth_timestamps(time: Array) -> Array:
    """Fit a line to the timestamps between gaps, and add their low-pass filtered residuals."""
    pieces = np.split(time, _gaps(time, _interval(time)))
    for i, piece in enumerate(pieces):
        if len(piece) > 2:
            count = np.arange(len(piece))
            line = piece[0] + np.polyval(np.polyfit(count, piece - piece[0], 1), count)
            drift = moving_mean(piece - line, _SMOOTHING_HALF_WIDTH)
            pieces[i] = line + moving_mean(drift, _SMOOTHING_HALF_WIDTH)
    return np.concatenate(pieces)


def is_consistent(time: Array, smoothed: Array) -> bool:
    """Tell whether the smoothed times increase, and lie within an interval of the timestamps."""
    too_far = np.quantile(np.abs(smoothed - time), 0.999) > _interval(time)
    return not (too_far or (np.diff(smoothed) <= 0).any())
