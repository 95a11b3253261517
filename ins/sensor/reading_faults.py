"""Test IMU readings for saturation, repeated samples, and increments over several intervals.

Each test has the false-alarm probability `FALSE_ALARM` on a sound sensor, however coarsely that
is quantized. Readings have shape (n, 6), gyros then accelerometers, as rates or increments.
"""

import numpy as np

from ins.sensor.screening import MIN_FROZEN
from models.series import moving_mean, runs
from models.types import Array

FALSE_ALARM = 1e-6
"""The probability that one test, on about ten minutes of sound samples, reports a fault."""

_SIGMAS = 4.75  # the normal quantile of FALSE_ALARM
_LEVELS = (8, 2000)  # the fewest and the most values next to an extreme that it is compared with
_PEAK_RATIO = 3.0  # a smooth peak stays at most 2.4 times as long on its top level as on the next
_BLOCK = 200  # samples; the noise is taken as stationary over three blocks
_BY_CHANCE = 1e-3  # where repeats are more probable than this, a faulty one cannot be singled out
_MAX_REPEATED = 0.3  # fraction of the rows; more are a slower sensor's output, held between updates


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


def _are_surplus(readings: Array, repeated: Array) -> bool:
    """Test whether the repeats were inserted, as by polling faster than the sensor updates.

    If a repeat has replaced a sample, the change after it spans two intervals. A sign test compares
    that change with the one over the two intervals before.
    """
    from scipy.special import bdtr

    rows = np.flatnonzero(repeated[3:-1]) + 3
    rows = rows[~(repeated[rows - 2] | repeated[rows - 1] | repeated[rows + 1])]
    after, before = (np.abs(readings[rows + offset] - readings[rows]) for offset in (1, -3))
    larger, smaller = (after > before).sum(axis=0), (after < before).sum(axis=0)
    return bool(12 * bdtr(np.minimum(larger, smaller), larger + smaller, 0.5).min() < FALSE_ALARM)


def repeated_samples(readings: Array) -> Array:
    """Flag the rows in which the previous sample has replaced the true one, shape (n,).

    A quiet or coarse sensor also repeats rows by chance. That probability is estimated from how
    often single channels and triads repeat in the other rows nearby.
    """
    none = np.zeros(len(readings), bool)
    rows = np.flatnonzero(readings[1:, 5] == readings[:-1, 5])
    for series in readings.T[:5]:
        rows = rows[series[rows] == series[rows + 1]]
    if not 0 < len(rows) < _MAX_REPEATED * len(readings):
        return none
    from scipy.special import pdtrc

    equal = np.pad(readings.T[:, 1:] == readings.T[:, :-1], ((0, 0), (1, 0)))
    repeated = np.asarray(equal.all(axis=0))
    # The rows are counted in blocks, each together with its two neighbours.
    starts = np.arange(0, len(repeated), _BLOCK)
    events = [*equal, equal[:3].all(axis=0), equal[3:].all(axis=0), ~none]
    counts = np.transpose([np.add.reduceat(e & ~repeated, starts, dtype=np.int16) for e in events])
    counts = moving_mean(counts.astype(float), 1)
    rates = counts[:, :8] / np.maximum(counts[:, 8:], 1.0)
    chance = np.maximum(rates[:, :6].prod(axis=1), rates[:, 6:].prod(axis=1)).clip(0.0)
    spans = runs(repeated)
    for start, stop in spans[spans[:, 1] - spans[:, 0] >= MIN_FROZEN] // _BLOCK:
        chance[max(start - 1, 0) : stop + 2] = 1.0  # a noise-free sensor at rest
    repeated &= np.repeat(chance < _BY_CHANCE, _BLOCK)[: len(repeated)]
    count, expected = np.count_nonzero(repeated), _BLOCK * chance[chance < _BY_CHANCE].sum()
    if not count or pdtrc(count - 1, expected) > FALSE_ALARM or _are_surplus(readings, repeated):
        return none
    return repeated


def spanning_increments(increments: Array, slots: Array) -> tuple[Array, Array]:
    """Find the increments after a gap that also cover the gap, by the gravity that they contain.

    Parameters
    ----------
    increments : ndarray, shape (n, 3)
        The velocity increments.
    slots : ndarray of int, shape (n,)
        The number of sample intervals since the previous row.

    Returns
    -------
    spanning, doubtful : ndarray of int
        The rows that cover all their slots, and those that are too large for one slot but do not
        clearly cover all.
    """
    size, rows = np.linalg.norm(increments, axis=1), np.flatnonzero(slots > 1)
    single = np.flatnonzero(slots == 1)
    if not len(single):
        return rows[:0], rows[:0]
    around = np.searchsorted(single, rows)[:, None] + np.arange(-MIN_FROZEN, MIN_FROZEN)
    nearby = size[single[around.clip(0, len(single) - 1)]]
    typical, scatter = nearby.mean(axis=1), nearby.std(axis=1)
    large = size[rows] > 1.5 * typical
    spanning = size[rows] > typical + _SIGMAS * scatter
    spanning &= np.abs(size[rows] / slots[rows] - typical) < typical / 4
    return rows[large & spanning], rows[large & ~spanning]
