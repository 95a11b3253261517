"""Planned lines, and the deviation of the surveyed lines from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.lines import Survey, on_sphere
from models.earth import MEAN_RADIUS
from models.types import Array
from models.units import DEGREE

_SEGMENT_LENGTH = 500.0  # m; a chord of this length stays within a centimetre of the sphere
# m; a line with a larger cross-track offset does not follow the planned line
_MAX_OFFSET = 2000.0
_PARALLEL = np.cos(20 * DEGREE)
# a line that deviates more from the traverse direction is a tie line
_TIE_LINE = np.cos(30 * DEGREE)
# end-to-end distance over track length; below it, a line has no defined direction
_MIN_STRAIGHTNESS = 0.8
_SAMPLES = 60  # points per line used for matching


@dataclass(frozen=True)
class Offsets:
    """The along-track, cross-track and vertical offsets of points from a planned line, in m."""

    along: Array
    cross_track: Array
    vertical: Array


@dataclass(frozen=True, kw_only=True)
class PlannedLine:
    """Waypoints in radians, joined by great circles. `height` is in m, or NaN if not planned."""

    name: str
    kind: str
    lat: Array
    lon: Array
    height: Array

    @cached_property
    def path(self) -> tuple[Array, Array, Array]:
        """Closely spaced points on the line, their distances from its start, and their heights."""
        corners = on_sphere(self.lat, self.lon)
        distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        along = np.union1d(
            distance, np.linspace(0, distance[-1], int(distance[-1] / _SEGMENT_LENGTH) + 2)
        )
        points = np.column_stack([np.interp(along, distance, axis) for axis in corners.T])
        points *= MEAN_RADIUS / np.linalg.norm(points, axis=1, keepdims=True)
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        kept = np.append(True, steps > 1e-3)
        height = np.interp(along, distance, self.height)
        return points[kept], np.append(0.0, np.cumsum(steps))[kept], height[kept]

    @property
    def length(self) -> float:
        return float(self.path[1][-1])

    def offsets(self, point: Array, height: Array) -> Offsets:
        """Return the offsets of (n, 3) points on the sphere from the line, extended at its ends."""
        corners, distance, planned = self.path
        segment = KDTree((corners[:-1] + corners[1:]) / 2).query(point)[1]
        direction = np.diff(corners, axis=0)[segment] / np.diff(distance)[segment, None]
        right = np.cross(direction, corners[segment] / MEAN_RADIUS)
        offset = point - corners[segment]
        along = distance[segment] + np.sum(offset * direction, axis=1)
        vertical = height - np.interp(along, distance, planned)
        return Offsets(along, np.sum(offset * right, axis=1), vertical)


def _median_offset(planned: PlannedLine, point: Array, length: float) -> float:
    """Return a line's median cross-track offset, or infinity if it does not follow the plan."""
    offsets = planned.offsets(point, np.zeros(len(point)))
    abreast = (offsets.along >= 0) & (offsets.along <= planned.length)
    if abreast.sum() < 2:
        return np.inf
    advance = np.ptp(offsets.along[abreast])
    travelled = np.linalg.norm(np.diff(point[abreast], axis=0), axis=1).sum()
    if advance < _PARALLEL * travelled or advance < min(length, planned.length) / 4:
        return np.inf
    return float(np.median(np.abs(offsets.cross_track[abreast])))


def match_plan(survey: Survey, plan: Sequence[PlannedLine]) -> list[int]:
    """Return, for each line, the index of the nearest planned line that it follows, or -1."""
    planned_index = np.repeat(np.arange(len(plan)), [len(planned.path[0]) for planned in plan])
    tree, matches = KDTree(np.concatenate([planned.path[0] for planned in plan])), []
    for line, length in enumerate(survey.lengths):
        rows = survey.rows_of(line)
        point = survey.point[rows[:: len(rows) // _SAMPLES + 1]]
        near = tree.query_ball_point(point, _MAX_OFFSET + _SEGMENT_LENGTH)
        candidates = np.unique(planned_index[[i for indices in near for i in indices]]).tolist()
        distances = {i: _median_offset(plan[i], point, length) for i in candidates} | {
            -1: _MAX_OFFSET
        }
        matches.append(min(distances, key=lambda i: distances[i]))
    return matches


def uncovered_length(spans: Sequence[tuple[float, float]], length: float) -> float:
    """Return how much of the interval from 0 to `length` lies in none of the `spans`."""
    reached = covered = 0.0
    for start, stop in sorted(spans):
        covered, reached = covered + max(stop - max(start, reached), 0.0), max(reached, stop)
    return length - covered


def runs_across(survey: Survey) -> Array:
    """Return, for each line, whether it runs across the survey's dominant line direction."""
    chords = np.zeros((len(survey.lengths), 3))
    for line in np.flatnonzero(survey.lengths).tolist():
        first, last = survey.point[survey.rows_of(line)[[0, -1]]]
        if (size := np.linalg.norm(last - first)) > _MIN_STRAIGHTNESS * survey.lengths[line]:
            chords[line] = (last - first) / size
    if not chords.any():
        return np.zeros(len(chords), bool)
    parallel = np.abs(chords @ chords.T) > _TIE_LINE
    return np.asarray(chords.any(axis=1) & ~parallel[np.argmax(parallel @ survey.lengths)])
