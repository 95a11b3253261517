"""Series without swell and turbulence, on one grid, and regressions between their changes."""

from dataclasses import dataclass

import numpy as np

from gravity.gravimeter.meter import convolved, odd_bell
from models.series import robust_sd, typical_interval
from models.types import Array
from models.units import MGAL

STEP = 10.0  # s between the points of a grid
WINDOW = 120.0  # s; a bell this long leaves 1e-4 of a swell
_LEAST_SCATTER = 0.1 * MGAL  # of the changes; only simulations are quieter


def grid_over(time: Array) -> Array:
    return np.arange(np.floor(time[0] / STEP), time[-1] / STEP + 1) * STEP


def slow(grid: Array, time: Array, values: Array, window: float = WINDOW) -> Array:
    """Return the values smoothed over `window` seconds, at `grid`; NaN near gaps and ends."""
    if not np.isfinite(values).any():
        return np.full(len(grid), np.nan)
    interval, level = typical_interval(time), np.nanmedian(values[:: len(values) // 999 + 1])
    share = np.gradient(time) / interval  # or uneven stamps would let the swell through
    level = np.nan_to_num(level)
    weighted = np.where(share < 1.4, (values - level) * share, np.nan)
    smooth = convolved(weighted, odd_bell(window, interval))
    return np.asarray(level + np.interp(grid, time, smooth, np.nan, np.nan))


def changes(values: Array, span: float = WINDOW) -> Array:
    """Return by how much a series on a grid changes over `span` seconds around each point."""
    half = round(span / 2 / STEP)
    padded = np.pad(values, half, constant_values=np.nan)
    return np.asarray(padded[2 * half :] - padded[: -2 * half])


def scatter(residual: Array) -> float:
    return max(float(robust_sd(residual)), _LEAST_SCATTER)


@dataclass(frozen=True)
class Shares:
    """How much of each of k causes is in a series, (k,), with the (k, k) covariance of that."""

    value: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def shares(series: Array, causes: Array, span: float = WINDOW) -> Shares | None:
    """Regress the changes of a series in m/s^2 on those of (k, m) causes; None if few are known.

    The covariance grows with the misfit where the causes act, which is often in turns.
    """
    target, design = changes(series, span), np.column_stack([changes(c, span) for c in causes])
    known, alike = np.isfinite(target + design.sum(axis=1)), span / STEP  # neighbours share errors
    if known.sum() < alike * len(causes) or not design[known].any(axis=0).all():
        return None
    size = np.abs(design[known]).max(axis=0)
    target, design = target[known], design[known] / size
    inverse = np.linalg.pinv(design.T @ design, 1e-9, hermitian=True)
    value = inverse @ (design.T @ target)
    residual = target - design @ value
    spread = design.T * (residual**2 + scatter(residual) ** 2) @ design * alike / 2
    return Shares(value / size, inverse @ spread @ inverse / np.outer(size, size))
