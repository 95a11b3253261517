"""Gravity values along the lines of one or more flights, with their geometry on a sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.earth import MEAN_RADIUS
from models.types import Array

# default gap limits, in multiples of a line's typical step
_TIME_GAP, _DISTANCE_GAP = 3.5, 10.0


def on_sphere(lat: Array, lon: Array) -> Array:
    """Return (n, 3) Cartesian points in m on the mean sphere, from angles in radians."""
    cos = np.cos(lat)
    return MEAN_RADIUS * np.column_stack([cos * np.cos(lon), cos * np.sin(lon), np.sin(lat)])


@dataclass(frozen=True, kw_only=True)
class Survey:
    """The points of a survey, one per row. Missing data are NaN.

    Attributes
    ----------
    lat, lon : ndarray, shape (n,)
        Latitude and longitude in radians.
    value : ndarray, shape (n,)
        The measured quantity, in the caller's unit.
    line : ndarray of int, shape (n,)
        Index into `line_names`, or -1 for a point that is not on a line.
    flight : ndarray of int, shape (n,)
        Index into `flight_names`.
    time, height : ndarray, shape (n,)
        In s and m.
    rms_g : ndarray, shape (n,)
        The turbulence index RMS-g, in m/s^2.
    line_names, flight_names : list of str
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
        """The (n, 3) Cartesian coordinates on the mean sphere, in m."""
        return on_sphere(self.lat, self.lon)

    @cached_property
    def order(self) -> Array:
        """The rows on a line that have a position and a value, sorted by line and time."""
        rows = np.flatnonzero((self.line >= 0) & np.isfinite(self.lat + self.lon + self.value))
        undated = np.bincount(self.line[rows], np.isnan(self.time[rows]), len(self.line_names)) > 0
        time = np.where(undated[self.line[rows]], 0.0, self.time[rows])
        return np.asarray(rows[np.lexsort((time, self.line[rows]))])

    @cached_property
    def bounds(self) -> Array:
        """The index in `order` at which each line starts, followed by the length of `order`."""
        return np.searchsorted(self.line[self.order], np.arange(len(self.line_names) + 1))

    def rows_of(self, line: int) -> Array:
        """Return the usable rows of a line, in order of time."""
        return self.order[self.bounds[line] : self.bounds[line + 1]]

    @cached_property
    def step(self) -> Array:
        """The distance in m from each point of `order` to the next, or zero between lines."""
        same = np.diff(self.line[self.order]) == 0
        return np.asarray(np.linalg.norm(np.diff(self.point[self.order], axis=0), axis=1) * same)

    @cached_property
    def along(self) -> Array:
        """The along-track distance of each row from the start of its line, in m."""
        total, along = np.append(0.0, np.cumsum(self.step)), np.full(len(self.line), np.nan)
        along[self.order] = total[: len(self.order)] - total[self.bounds[self.line[self.order]]]
        return along

    @cached_property
    def lengths(self) -> Array:
        """The length of each line, in m."""
        return np.bincount(self.line[self.order[1:]], self.step, len(self.line_names))

    def gap_ratio(self, gap_time: float | None = None, gap_distance: float | None = None) -> Array:
        """Return each `step` divided by the gap limit, so that a ratio above 1 marks a gap.

        The limits are in s and m. The default is 3.5 times a line's median sampling interval or,
        without times, ten times its typical step length. Between lines the ratio is infinite.
        """
        interval, ratio = np.diff(self.time[self.order]), np.full(len(self.step), np.inf)
        for start, stop in zip(self.bounds, self.bounds[1:] - 1, strict=False):
            if stop > start:
                seconds, metres = interval[start:stop], self.step[start:stop]
                max_seconds, max_metres = gap_time or np.inf, gap_distance or np.inf
                if not gap_time and not gap_distance and np.median(seconds) > 0:
                    max_seconds = _TIME_GAP * np.median(seconds)
                elif not gap_distance and not np.median(seconds) > 0:
                    max_metres = max(_DISTANCE_GAP * np.quantile(metres, 0.75), 1e-9)
                ratio[start:stop] = np.fmax(seconds / max_seconds, metres / max_metres)
        return ratio

    def continuous_segments(self) -> list[Array]:
        """Return the rows of each part of a line that has no gap."""
        if not len(self.order):
            return []
        return np.split(self.order, np.flatnonzero(self.gap_ratio() > 1) + 1)
