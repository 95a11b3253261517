"""Combine two gravimeters of one flight (Johann 2023, section 9.2.2).

One instrument resolves the short wavelengths and the other has the more stable bias. The first is
corrected with the slowly varying part of their difference.
"""

import numpy as np

from gravity.low_pass import LowPass
from models.series import typical_interval
from models.types import Array

_MAX_GAP = 3.5  # sampling intervals; longer gaps are not interpolated


def resample(time: Array, other_time: Array, other: Array) -> Array:
    """Interpolate a series to (n,) `time` in s. The result is NaN in gaps and beyond its ends."""
    after = np.clip(np.searchsorted(other_time, time), 1, len(other_time) - 1)
    covered = np.diff(other_time)[after - 1] < _MAX_GAP * typical_interval(other_time)
    return np.where(covered, np.interp(time, other_time, other, left=np.nan, right=np.nan), np.nan)


def low_pass_correction(time: Array, difference: Array, period: float) -> Array:
    """Return the correction that combines two instruments by complementary filters.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    difference : ndarray, shape (n,)
        The stable instrument minus the other, in any unit. It is NaN where either has no value.
    period : float
        The cut-off period, in s.

    Returns
    -------
    ndarray, shape (n,)
        The low-pass filtered difference, NaN before the first and after the last valid one.
    """
    valid = np.isfinite(difference)
    correction = LowPass(period, "fir").apply(time, np.interp(time, time[valid], difference[valid]))
    correction[(time < time[valid][0]) | (time > time[valid][-1])] = np.nan
    return correction


def line_mean_correction(line: Array, difference: Array) -> Array:
    """Return each line's mean (n,) `difference` at its rows, or NaN where `line` is negative."""
    correction = np.full(len(line), np.nan)
    for number in np.unique(line[(line >= 0) & np.isfinite(difference)]):
        correction[line == number] = np.nanmean(difference[line == number])
    return correction
