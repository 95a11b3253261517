"""Outlier handling: the weight of a measurement, from its normalised innovation squared (NIS)."""

import functools
import math

from ins.measurement import OutlierPolicy
from models.compiled import jitable
from models.types import Array

_FALSE_ALARM = 1e-3  # the share of good measurements that are taken for outliers
_FALSE_REJECTION = 7.99e-11  # and that are rejected: those beyond 6.5 sigmas, in a single row


@functools.cache
def nis_limits(rows: int, policy: OutlierPolicy = "downweight") -> tuple[float, float]:
    """Return the NIS above which a measurement is down-weighted, and above which it is rejected.

    Both are quantiles of the chi-square distribution with `rows` degrees of freedom.
    Down-weighting, unlike rejection, lets the filter follow a real change.
    """
    from scipy.special import chdtri  # which would delay the start of every run

    outlier, rejected = (round(float(chdtri(rows, p)), 2) for p in (_FALSE_ALARM, _FALSE_REJECTION))
    limits = {"downweight": (outlier, rejected), "reject": (outlier, outlier)}
    return limits.get(policy, (math.inf, math.inf))


OUTLIER = 16.27
"""The NIS above which a GNSS position or velocity is an outlier: ``nis_limits(3)[0]``."""


@jitable
def weigh(nis: float, limits: Array) -> float:
    """Return the weight by which the innovation's covariance is divided; 0 rejects it."""
    if nis <= limits[0]:
        return 1.0
    return limits[0] / nis if nis <= limits[1] else 0.0
