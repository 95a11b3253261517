"""Detect frozen readings, and outliers in readings or heights."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from gravity.gravimeter.signals import convolve, smoothing_window
from gravity.low_pass import sine_window
from ins.store import StateStore
from models.series import robust_sd, runs, widen
from models.types import Array
from models.units import MGAL

_FROZEN = 15  # consecutive equal readings, which a working meter does not give under way
_UNDER_WAY = 1.0  # m/s; at lower speeds equal readings may be correct
_THRESHOLD = 7.0  # robust standard deviations, which noise does not reach
_WINDOWS = (7.0, 7.0, 21.0)  # s; the smoothing windows of successive searches
_MIN_AREA = 0.4  # the fraction of a peak's area that must remain under a longer window
_HEAVE_WINDOW = 63.0  # s; needed to find an outlier if the heave has not been removed


def frozen_readings(store: StateStore, time: Array, values: Array) -> Array:
    """Return which of the (m,) readings at `time` stay constant while the vehicle moves."""
    frozen = np.zeros(len(time), bool)
    speed = np.hypot(*store.smoothed.velocity.value.T[:2])
    same = (np.diff(values) == 0) & (np.interp(time[1:], store.time, speed) > _UNDER_WAY)
    for start, stop in runs(same) if same.mean() < 0.5 else ():
        frozen[start : stop + 1] = stop - start >= _FROZEN
    return frozen


def _exceeds_local_sd(values: Array, width: int) -> Array:
    """Return where `values` far exceed their robust standard deviation over `width` epochs."""
    known, outlier = np.isfinite(values), np.zeros(len(values), bool)
    if known.any():
        size = np.abs(values[known])
        local_sd = 1.4826 * median_filter(size, min(width, len(size)), mode="reflect")
        outlier[known] = size > _THRESHOLD * np.maximum(local_sd, max(float(robust_sd(size)), MGAL))
    return outlier


def find_outliers(raw: Array, interval: float, *, has_heave: bool) -> Array:
    """Find the epochs at which a reading or a height is an outlier.

    A single wrong reading is hidden by the noise of twice-differenced heights. That noise averages
    out within seconds and the outlier does not, so the search is repeated on band-passed series.

    Parameters
    ----------
    raw : ndarray, shape (n,)
        Raw gravity in m/s^2, NaN in gaps.
    interval : float
        The sampling interval in s.
    has_heave : bool
        Whether `raw` still contains the vehicle's vertical acceleration.

    Returns
    -------
    ndarray of bool, shape (n,)
    """
    known = np.isfinite(raw)
    if not known.any():
        return known
    outlier = widen(_exceeds_local_sd((raw - np.median(raw[known])) / 1.5, 61), 1)
    for duration in (*_WINDOWS, *[_HEAVE_WINDOW] * has_heave):
        short = smoothing_window(max(duration, 4 * interval), interval)
        long, good = sine_window(3 * len(short)), np.where(outlier, np.nan, raw)
        band = convolve(good, np.pad(short, len(short)) - long)
        size = np.nan_to_num(np.abs(band))
        peaks = _exceeds_local_sd(band, 6 * len(long) + 1)
        peaks &= size == maximum_filter1d(size, len(long))
        if peaks.any():  # the sway of a mast has zero area, and vanishes under a longer window
            longer = convolve(good, np.pad(long, len(long)) - sine_window(3 * len(long)))
            peaks &= ~(np.abs(longer) < size / 3 * _MIN_AREA)
        outlier |= widen(peaks, len(short) // 3)
    return np.asarray(outlier & known)
