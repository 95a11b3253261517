"""Low-pass filter series to remove swell and turbulence, and decimate them to a common grid."""

import numpy as np

from gravity.gravimeter.signals import convolve, smoothing_window
from models.series import robust_sd, typical_interval
from models.types import Array
from models.units import MGAL

STEP = 10.0  # s; the spacing of the grid
WINDOW = 120.0  # s; a window this long attenuates a swell to 1e-4
_MIN_SD = 0.1 * MGAL  # of the differences; only simulated data are less noisy


def coarse_grid(time: Array) -> Array:
    """Return the multiples of `STEP` that cover `time`, in s."""
    return np.arange(np.floor(time[0] / STEP), time[-1] / STEP + 1) * STEP


def decimate(grid: Array, time: Array, values: Array, window: float = WINDOW) -> Array:
    """Smooth (n,) values over `window` seconds, sampled at `grid`; NaN near gaps and ends."""
    if not np.isfinite(values).any():
        return np.full(len(grid), np.nan)
    interval, level = typical_interval(time), np.nanmedian(values[:: len(values) // 999 + 1])
    width = np.gradient(time) / interval  # weights that stop swell leaking through uneven stamps
    level = np.nan_to_num(level)
    weighted = np.where(width < 1.4, (values - level) * width, np.nan)
    smooth = convolve(weighted, smoothing_window(window, interval))
    return np.asarray(level + np.interp(grid, time, smooth, np.nan, np.nan))


def differences(values: Array, span: float = WINDOW) -> Array:
    """Return the central differences of a decimated series over `span` seconds."""
    half = round(span / 2 / STEP)
    padded = np.pad(values, half, constant_values=np.nan)
    return np.asarray(padded[2 * half :] - padded[: -2 * half])


def difference_sd(residual: Array) -> float:
    """Return the robust standard deviation of differences in m/s^2, with a lower limit."""
    return max(float(robust_sd(residual)), _MIN_SD)
