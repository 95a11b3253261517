"""The filter's epochs: those of GNSS, continued through outages."""

import math
from dataclasses import dataclass

import numpy as np

from models.series import typical_interval
from models.types import Array

LONGEST_STEP = 1.0
"""Slower GNSS gets epochs in between: a step treats gravity and the biases as nearly constant."""

LONGEST_COAST = 3600.0
"""How far the epochs go on after the last fix."""


@dataclass(frozen=True)
class Epochs:
    """Times, the index of the fix at each (-1 for none), and which ones are rows of the result."""

    time: Array
    fix: Array
    reported: Array

    def __getitem__(self, part: slice) -> "Epochs":
        return Epochs(self.time[part], self.fix[part], self.reported[part])


def lay_epochs(fix_time: Array) -> Epochs:
    """Return the epochs for fixes at increasing times."""
    interval = typical_interval(fix_time)
    corners = np.append(fix_time, fix_time[-1] + interval * math.ceil(LONGEST_COAST / interval))
    steps_per_row = math.ceil(interval / LONGEST_STEP - 0.05) or 1
    gaps = np.diff(corners)
    counts = np.maximum(np.round(gaps / interval), 1).astype(np.int64) * steps_per_row
    fix = np.repeat(np.arange(len(fix_time)), counts)
    since_fix = np.arange(len(fix)) - (np.cumsum(counts) - counts)[fix]
    time = fix_time[fix] + since_fix * (gaps / counts)[fix]
    return Epochs(time, np.where(since_fix == 0, fix, -1), since_fix % steps_per_row == 0)
