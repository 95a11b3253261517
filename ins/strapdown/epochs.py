"""The filter's epochs: those of GNSS, continued through outages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.series import typical_interval
from models.types import Array
from models.units import DAY

LONGEST_STEP = 1.0
"""Slower GNSS gets epochs in between: a step treats gravity and the biases as nearly constant."""

LONGEST_COAST = 3600.0
"""The time in s for which epochs continue after the last fix, unless a tie or aiding ends later."""


@dataclass(frozen=True)
class Epochs:
    """Times, the index of the fix at each (-1 for none), and which ones are rows of the result."""

    time: Array
    fix: Array
    reported: Array

    def __getitem__(self, part: slice | Array) -> "Epochs":
        return Epochs(self.time[part], self.fix[part], self.reported[part])


def epoch_grid(
    fix_time: Array, ties: Sequence[tuple[float, float]] = (), aided_until: float = -math.inf
) -> Epochs:
    """Return the epochs for fixes at increasing times.

    They cover the `ties`, given as start and end, and go on to `aided_until`.
    """
    interval = typical_interval(fix_time)
    near = [t for tie in ties for t in tie if -DAY < t - np.clip(t, *fix_time[[0, -1]]) < DAY]
    coast = min(max(LONGEST_COAST, aided_until - fix_time[-1] + interval), DAY)
    before = math.ceil(max(fix_time[0] - t for t in [fix_time[0], *near]) / interval)
    after = math.ceil(max([coast, *(t - fix_time[-1] + interval for t in near)]) / interval)
    knots = np.r_[fix_time[0] - interval * before, fix_time, fix_time[-1] + interval * after]
    steps_per_row = math.ceil(interval / LONGEST_STEP - 0.05) or 1
    gaps = np.diff(knots)
    counts = np.maximum(np.round(gaps / interval), 1).astype(np.int64) * steps_per_row
    counts[0] = before * steps_per_row
    knot = np.repeat(np.arange(len(gaps)), counts)
    since = np.arange(len(knot)) - (np.cumsum(counts) - counts)[knot]
    time = knots[knot] + since * gaps[knot] / counts[knot]
    return Epochs(time, np.where(since == 0, knot - 1, -1), since % steps_per_row == 0)
