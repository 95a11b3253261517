"""Test IMU readings for saturation.

Each test has the false-alarm probability `FALSE_ALARM` on a sound sensor, however coarsely that
is quantized. Readings have shape (n, 6), gyros then accelerometers, as rates or increments.
"""

import numpy as np

from models.types import Array

FALSE_ALARM = 1e-6
"""The probability that one test, on about ten minutes of sound samples, reports a fault."""

_LEVELS = (8, 2000)  # the fewest and the most values next to an extreme that it is compared with
_PEAK_RATIO = 3.0  # a smooth peak stays at most 2.4 times as long on its top level as on the next


def _is_limit(readings: Array, channel: int, side: int, extreme: float) -> bool:
    """Test whether more samples lie on a channel's extreme value than on the values next to it."""
    from scipy.special import bdtrc

    triad = readings[:, channel // 3 * 3 :][:, :3]
    series = side * readings[1:, channel][(triad[1:] != triad[:-1]).any(axis=1)]
    if np.count_nonzero(series == side * extreme) < 2:
        return False
    counts = np.unique(series[series >= np.median(series)], return_counts=True)[1]
    if len(counts) <= _LEVELS[0] or counts[-1] < _PEAK_RATIO * counts[-_LEVELS[0] : -1].max():
        return False
    # Without a limit, a recurring value is no more likely to be the extreme than any other level.
    recurrences = np.cumsum(counts[::-1][: _LEVELS[1]] - 1)
    levels = np.arange(1, len(recurrences) + 1)
    chance = bdtrc(recurrences[0] - 1, recurrences, 1 / levels)
    return bool(chance.min() * np.log2(len(levels)) < FALSE_ALARM)


def saturation_limits(readings: Array) -> dict[tuple[int, int], float]:
    """Return the readings at which channels saturate, by channel and side (1 above, -1 below)."""
    limits = {}
    for channel, series in enumerate(readings.T):
        for side, first in ((1, series.argmax()), (-1, series.argmin())):
            extreme = float(series[first])
            recurrences = np.count_nonzero(series[first + 1 :] == extreme)
            if recurrences >= _PEAK_RATIO - 1 and _is_limit(readings, channel, side, extreme):
                limits[channel, side] = extreme
    return limits
