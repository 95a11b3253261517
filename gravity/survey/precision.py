"""The precision of a survey, from the differences at crossovers or along repeat lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gravity.survey.repeats import Repeat
from models.types import Array


@dataclass(frozen=True)
class Precision:
    """The `rms` of the differences between two passes, or NaN if there are none."""

    rms: float

    @property
    def rmse(self) -> float:
        """The error of a single pass, if both passes have independent errors of equal variance."""
        return float(self.rms / np.sqrt(2))


def precision(differences: Array) -> Precision:
    """Return the precision that (m,) differences imply, in their unit. NaN is ignored."""
    differences = differences[np.isfinite(differences)]
    return Precision(float(np.sqrt(np.mean(differences**2))) if len(differences) else np.nan)


def repeat_precision(repeats: Sequence[Repeat], *, zero_mean: bool = False) -> Precision:
    """Return the pooled precision of repeat lines, optionally with each pair's mean removed."""
    differences = [repeat.difference for repeat in repeats if len(repeat.difference)]
    if zero_mean:
        differences = [values - values.mean() for values in differences]
    return precision(np.concatenate([np.empty(0), *differences]))
