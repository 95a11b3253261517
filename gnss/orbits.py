"""Satellite positions and clocks at any time, from tables of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import make_interp_spline

from models.series import runs, typical_interval
from models.types import Array

_MARGIN = 1.0  # s beyond a table's end, for the signal's travel time


@dataclass(frozen=True)
class Tabulated:
    """One satellite's values at increasing times, splined over each stretch without a gap."""

    time: Array
    values: Array
    degree: int

    def _pieces(self) -> list[tuple[float, float, Callable[..., Array]]]:
        if len(self.time) <= self.degree:
            return []
        joined = np.diff(self.time) < 1.5 * typical_interval(self.time)
        return [
            (
                self.time[a],
                self.time[b],
                make_interp_spline(self.time[a : b + 1], self.values[a : b + 1], self.degree),
            )
            for a, b in runs(joined)
            if b - a >= self.degree
        ]

    def __call__(self, time: Array, derivatives: int = 0) -> Array:
        """Return values and derivatives along a new first axis; NaN outside the table."""
        found = np.full((derivatives + 1, len(time), *self.values.shape[1:]), np.nan)
        for start, end, spline in self._pieces():
            inside = (time >= start - _MARGIN) & (time <= end + _MARGIN)
            for order in range(derivatives + 1):
                found[order, inside] = spline(time[inside], order)
        return found


@dataclass(frozen=True)
class Product:
    """Tables by satellite, and the names of the files that they came from."""

    source: str
    tables: dict[str, Tabulated] = field(default_factory=dict)

    def covers(self, time: Array) -> Array:
        """Return true at the times for which four satellites or more have values."""
        count = np.zeros(len(time), int)
        for table in self.tables.values():
            after = np.clip(np.searchsorted(table.time, time), 1, len(table.time) - 1)
            step = typical_interval(table.time) if len(table.time) > table.degree else -1.0
            low, high = table.time[after - 1], table.time[after]
            count += (time >= low - _MARGIN) & (time <= high + _MARGIN) & (high - low < 1.5 * step)
        return np.asarray(count >= 4)
