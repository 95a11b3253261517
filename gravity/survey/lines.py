"""Values along the lines of one or more flights, on a sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.earth import MEAN_RADIUS
from models.types import Array

_TIME_GAP, _DISTANCE_GAP = 3.5, 10.0  # times a line's usual step


def on_sphere(lat: Array, lon: Array) -> Array:
    """Return (n, 3) points in metres, from angles in radians."""
    cos = np.cos(lat)
    return MEAN_RADIUS * np.column_stack([cos * np.cos(lon), cos * np.sin(lon), np.sin(lat)])


@dataclass(frozen=True, kw_only=True)
class Survey:
    """One row per point. What a table does not have is NaN; `value` is in the user's unit.

    `line` indexes `line_names`, and is -1 for a point off the lines. `flight` indexes
    `flight_names`.
    """

    lat: Array
    lon: Array
    value: Array
    line: Array
    flight: Array
    time: Array
    height: Array
    rms_g: Array
    line_names: list[str]
    flight_names: list[str]

    @cached_property
    def point(self) -> Array:
        """(n, 3) in metres on the sphere."""
        return on_sphere(self.lat, self.lon)

    @cached_property
    def order(self) -> Array:
        """The rows on a line that have a place and a value: line by line, in the order of time."""
        rows = np.flatnonzero((self.line >= 0) & np.isfinite(self.lat + self.lon + self.value))
        undated = np.bincount(self.line[rows], np.isnan(self.time[rows]), len(self.line_names)) > 0
        time = np.where(undated[self.line[rows]], 0.0, self.time[rows])
        return np.asarray(rows[np.lexsort((time, self.line[rows]))])

    @cached_property
    def bounds(self) -> Array:
        """Where in `order` each line starts, and the last one ends."""
        return np.searchsorted(self.line[self.order], np.arange(len(self.line_names) + 1))

    def rows_of(self, line: int) -> Array:
        return self.order[self.bounds[line] : self.bounds[line + 1]]

    @cached_property
    def step(self) -> Array:
        """The distance from each point of `order` to the next; zero from one line to another."""
        same = np.diff(self.line[self.order]) == 0
        return np.asarray(np.linalg.norm(np.diff(self.point[self.order], axis=0), axis=1) * same)

    @cached_property
    def along(self) -> Array:
        """Each row's distance from the start of its line."""
        total, along = np.append(0.0, np.cumsum(self.step)), np.full(len(self.line), np.nan)
        along[self.order] = total[: len(self.order)] - total[self.bounds[self.line[self.order]]]
        return along

    @cached_property
    def lengths(self) -> Array:
        """The length of each line."""
        return np.bincount(self.line[self.order[1:]], self.step, len(self.line_names))

    def strain(self, gap_time: float | None, gap_distance: float | None) -> Array:
        """Return the size of each `step` over the limit for a gap; infinite between lines.

        With no limit given, it is 3.5 times a line's usual interval or, without times, ten times
        its usual step.
        """
        interval, strain = np.diff(self.time[self.order]), np.full(len(self.step), np.inf)
        for start, stop in zip(self.bounds, self.bounds[1:] - 1, strict=False):
            if stop > start:
                seconds, metres = interval[start:stop], self.step[start:stop]
                longest, farthest = gap_time or np.inf, gap_distance or np.inf
                if not gap_time and not gap_distance and np.median(seconds) > 0:
                    longest = _TIME_GAP * np.median(seconds)
                elif not gap_distance and not np.median(seconds) > 0:
                    farthest = max(_DISTANCE_GAP * np.quantile(metres, 0.75), 1e-9)
                strain[start:stop] = np.fmax(seconds / longest, metres / farthest)
        return strain
