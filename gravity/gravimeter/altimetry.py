"""Heights from radar and pressure altimeters (Brozena and Peters, NRL Report 9049)."""

import numpy as np
from scipy.ndimage import median_filter

from models.series import robust_sd
from models.types import Array

SOURCES = ("gnss", "radar", "pressure", "constant")

# The standard atmosphere, for metres and mbar.
_POWER, _LAPSE = 0.190284, 8.4228806e-5


def pressure_height(pressure: Array, at_sea_level: Array | float) -> Array:
    """Return the height above sea level in m in a standard atmosphere, for pressures in mbar."""
    return np.asarray((at_sea_level**_POWER - pressure**_POWER) / _LAPSE)


def sea_level_pressure(pressure: Array, height: Array) -> Array:
    """Return the pressure at sea level in mbar, from `pressure` in mbar at `height` in m."""
    return np.asarray((_LAPSE * height + pressure**_POWER) ** (1 / _POWER))


def despiked(time: Array, values: Array, *, longest: int = 3) -> tuple[Array, Array]:
    """Return the values with spikes and gaps of up to `longest` samples bridged, and the spikes.

    A spike stands out from the running median after the running slope is taken off.
    """
    from scipy.interpolate import CubicSpline

    known, spikes = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), bool)
    width = 4 * longest + 1
    if len(known) <= width:
        return values, spikes
    steps = median_filter(np.diff(values[known]), width, mode="nearest")
    level = values[known] - np.append(0.0, np.cumsum(steps))
    off = level - median_filter(level, width, mode="nearest")
    usual = max(np.quantile(np.abs(off), 0.9), float(robust_sd(np.diff(values[known], 2))))
    spikes[known] = np.abs(off) > 5 * usual
    good = np.flatnonzero(np.isfinite(values) & ~spikes)
    after = np.clip(np.searchsorted(good, np.arange(len(values))), 1, len(good) - 1)
    inside = (time > time[good[0]]) & (time < time[good[-1]])
    bridged = inside & (good[after] - good[after - 1] <= longest + 1)
    bridged[good] = True
    return np.where(bridged, CubicSpline(time[good], values[good])(time), np.nan), spikes


def fit_trend(time: Array, values: Array, degree: int, segment: float | None) -> Array:
    """Fit `values`, which may have NaN, by a polynomial or else by joined straight segments.

    Beyond the first and the last value the trend stays level.
    """
    known = np.isfinite(values)
    first, last = time[known][[0, -1]]
    x = np.clip((time - first) / max(last - first, 1e-9), 0.0, 1.0)
    if segment is None:
        design = np.polynomial.legendre.legvander(2 * x - 1, degree)
    else:
        knots = np.unique(
            np.quantile(x[known], np.linspace(0, 1, round((last - first) / segment) + 2))
        )
        design = np.column_stack([np.interp(x, knots, row) for row in np.eye(len(knots))])
    kept = known
    for _ in range(3):
        trend = design @ np.linalg.lstsq(design[kept], values[kept])[0]
        misfit = np.abs(values - trend)
        kept = misfit <= 4 * robust_sd(misfit[known]) + 1e-9
    return np.asarray(trend)
