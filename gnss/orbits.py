"""Satellite positions and clocks at any time, by interpolation in tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import make_interp_spline

from models.series import runs, typical_interval
from models.types import Array

_MARGIN = 1.0  # s beyond a table's end, for the signal's travel time


@dataclass(frozen=True)
class Tabulated:
    """One satellite's positions or clock offsets, interpolated by a spline between gaps.

    Attributes
    ----------
    time : ndarray, shape (m,)
        Increasing GPS seconds.
    values : ndarray, shape (m, 3) or (m,)
        ECEF positions in m, or clock offsets in s.
    degree : int
        Of the spline.
    """

    time: Array
    values: Array
    degree: int

    def _arcs(self) -> list[tuple[float, float, Callable[..., Array]]]:
        """Return the start, the end and the spline of each arc without a gap."""
        if len(self.time) <= self.degree:
            return []
        continuous = np.diff(self.time) < 1.5 * typical_interval(self.time)
        return [
            (
                self.time[a],
                self.time[b],
                make_interp_spline(self.time[a : b + 1], self.values[a : b + 1], self.degree),
            )
            for a, b in runs(continuous)
            if b - a >= self.degree
        ]

    def __call__(self, time: Array, derivatives: int = 0) -> Array:
        """Return values and derivatives along a new first axis; NaN outside the table."""
        result = np.full((derivatives + 1, len(time), *self.values.shape[1:]), np.nan)
        for start, end, spline in self._arcs():
            inside = (time >= start - _MARGIN) & (time <= end + _MARGIN)
            for order in range(derivatives + 1):
                result[order, inside] = spline(time[inside], order)
        return result


@dataclass(frozen=True)
class Product:
    """An orbit or clock product: a table for each satellite, and the names of its source files."""

    source: str
    tables: dict[str, Tabulated] = field(default_factory=dict)

    def covers(self, time: Array) -> Array:
        """Return a mask of the times at which four or more satellites have values."""
        count = np.zeros(len(time), int)
        for table in self.tables.values():
            after = np.clip(np.searchsorted(table.time, time), 1, len(table.time) - 1)
            step = typical_interval(table.time) if len(table.time) > table.degree else -1.0
            low, high = table.time[after - 1], table.time[after]
            count += (time >= low - _MARGIN) & (time <= high + _MARGIN) & (high - low < 1.5 * step)
        return np.asarray(count >= 4)
