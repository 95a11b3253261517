"""Heights from radar and pressure altimeters (Brozena and Peters, NRL Report 9049)."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from gravity.gravimeter.signals import interpolate_runs
from models.errors import InputError
from models.series import robust_sd
from models.types import Array

SOURCES = ("gnss", "radar", "pressure", "constant")

# The exponent and the lapse coefficient of the standard atmosphere, for metres and mbar.
_POWER, _LAPSE = 0.190284, 8.4228806e-5
_MIN_HEIGHTS = 30  # needed to fit the sea-level pressure


def pressure_height(pressure: Array, at_sea_level: Array | float) -> Array:
    """Return the height above sea level in m in a standard atmosphere, for pressures in mbar."""
    return np.asarray((at_sea_level**_POWER - pressure**_POWER) / _LAPSE)


def sea_level_pressure(pressure: Array, height: Array) -> Array:
    """Return the pressure at sea level in mbar, from `pressure` in mbar at `height` in m."""
    return np.asarray((_LAPSE * height + pressure**_POWER) ** (1 / _POWER))


def _despike(time: Array, values: Array, *, longest: int = 3) -> tuple[Array, Array]:
    """Interpolate over spikes and gaps of up to `longest` samples. Also return the spike mask.

    A spike is an outlier from the running median, after the running slope has been removed.
    """
    from scipy.interpolate import CubicSpline

    known, spikes = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), bool)
    width = 4 * longest + 1
    if len(known) <= width:
        return values, spikes
    steps = median_filter(np.diff(values[known]), width, mode="nearest")
    detrended = values[known] - np.append(0.0, np.cumsum(steps))
    residual = detrended - median_filter(detrended, width, mode="nearest")
    typical = max(np.quantile(np.abs(residual), 0.9), float(robust_sd(np.diff(values[known], 2))))
    spikes[known] = np.abs(residual) > 5 * typical
    good = np.flatnonzero(np.isfinite(values) & ~spikes)
    after = np.clip(np.searchsorted(good, np.arange(len(values))), 1, len(good) - 1)
    inside = (time > time[good[0]]) & (time < time[good[-1]])
    interpolated = inside & (good[after] - good[after - 1] <= longest + 1)
    interpolated[good] = True
    return np.where(interpolated, CubicSpline(time[good], values[good])(time), np.nan), spikes


def resample_altimeter(
    epochs: Array, time: Array, values: Array, time_offset: float
) -> tuple[Array, Array]:
    """Remove the spikes of an altimeter channel, and interpolate it to the epochs.

    Parameters
    ----------
    epochs : ndarray, shape (n,)
        In s.
    time, values : ndarray, shape (m,)
        The time stamps in s, and the range or pressure. Values that are not positive are missing.
    time_offset : float
        Added to the time stamps, in s.

    Returns
    -------
    values : ndarray, shape (n,)
        NaN in data gaps.
    spikes : ndarray of bool, shape (m,)
    """
    cleaned, spikes = _despike(time, np.where(values > 0, values, np.nan))
    return interpolate_runs(epochs, time + time_offset, cleaned), spikes


def _fit_trend(time: Array, values: Array, degree: int, segment: float | None) -> Array:
    """Fit a polynomial robustly, or a piecewise linear function if `segment` is given.

    The trend is constant before the first and after the last finite value.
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
    inliers = known
    for _ in range(3):
        trend = design @ np.linalg.lstsq(design[inliers], values[inliers])[0]
        residual = np.abs(values - trend)
        inliers = residual <= 4 * robust_sd(residual[known]) + 1e-9
    return np.asarray(trend)


def altimeter_heights(
    time: Array,
    channels: Mapping[str, Array],
    gnss_height: Array,
    *,
    surface_height: float,
    at_sea_level: float | None,
    degree: int,
    segment: float | None,
) -> dict[str, Array]:
    """Convert radar ranges and pressures to ellipsoidal heights.

    Parameters
    ----------
    time : ndarray, shape (n,)
        In s.
    channels : mapping of str to ndarray, shape (n,)
        "radar_m" in m, "pressure_mbar" in mbar, or both.
    gnss_height : ndarray, shape (n,)
        Ellipsoidal heights in m, which calibrate the pressure if there is no radar.
    surface_height : float
        The ellipsoidal height of the sea surface, in m.
    at_sea_level : float or None
        The sea-level pressure in mbar. If None, it is fitted as a function of time.
    degree, segment : int, and float or None
        That function is a polynomial of this degree, or piecewise linear over `segment` seconds.

    Returns
    -------
    dict of str to ndarray, shape (n,)
        The heights in m, under "radar" and "pressure".

    Raises
    ------
    InputError
        If there are too few heights to fit the sea-level pressure.
    """
    heights = {}
    if "radar_m" in channels:
        heights["radar"] = channels["radar_m"] + surface_height
    if (pressure := channels.get("pressure_mbar")) is not None:
        reference: Array | float | None = at_sea_level
        if reference is None:
            implied = sea_level_pressure(
                pressure, heights.get("radar", gnss_height) - surface_height
            )
            if np.isfinite(implied).sum() < _MIN_HEIGHTS:
                raise InputError("altimeter.sea_level_pressure_mbar: too few heights to fit it")
            reference = _fit_trend(time, implied, degree, segment)
        heights["pressure"] = pressure_height(pressure, reference) + surface_height
    return heights
