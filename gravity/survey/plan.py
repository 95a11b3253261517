"""Planned lines, and how the lines that were flown or sailed lie against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.lines import Survey, on_sphere
from models.earth import MEAN_RADIUS
from models.types import Array
from models.units import DEGREE

_PIECE = 500.0  # m; a chord of this length keeps within a centimetre of the sphere
_FARTHEST = 2000.0  # m; a line that keeps farther from a planned one is another line
_PARALLEL = np.cos(20 * DEGREE)
_ACROSS = np.cos(30 * DEGREE)  # a line that leaves the traverses' direction by more is a tie line
_STRAIGHT = 0.8  # from end to end, over the length; a track that bends more has no direction
_SAMPLES = 60  # points by which a line is matched


@dataclass(frozen=True)
class Offsets:
    """Per point, in m: how far it is `along` a planned line, `across` it, and `above` it."""

    along: Array
    across: Array
    above: Array


@dataclass(frozen=True, kw_only=True)
class PlannedLine:
    """Waypoints in radians, joined by great circles. `height` is NaN where none is planned."""

    name: str
    kind: str
    lat: Array
    lon: Array
    height: Array

    @cached_property
    def path(self) -> tuple[Array, Array, Array]:
        """Close points along the line, their distances from its start, and their heights."""
        corners = on_sphere(self.lat, self.lon)
        at = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        along = np.union1d(at, np.linspace(0, at[-1], int(at[-1] / _PIECE) + 2))
        points = np.column_stack([np.interp(along, at, axis) for axis in corners.T])
        points *= MEAN_RADIUS / np.linalg.norm(points, axis=1, keepdims=True)
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        kept = np.append(True, steps > 1e-3)
        height = np.interp(along, at, self.height)
        return points[kept], np.append(0.0, np.cumsum(steps))[kept], height[kept]

    @property
    def length(self) -> float:
        return float(self.path[1][-1])

    def offsets(self, point: Array, height: Array) -> Offsets:
        """Return those of (n, 3) points on the sphere. The line goes on straight past its ends."""
        corners, at, planned = self.path
        piece = KDTree((corners[:-1] + corners[1:]) / 2).query(point)[1]
        ahead = np.diff(corners, axis=0)[piece] / np.diff(at)[piece, None]
        right, offset = np.cross(ahead, corners[piece] / MEAN_RADIUS), point - corners[piece]
        along = at[piece] + np.sum(offset * ahead, axis=1)
        above = height - np.interp(along, at, planned)
        return Offsets(along, np.sum(offset * right, axis=1), above)


def _distance(planned: PlannedLine, point: Array, length: float) -> float:
    """Return how far a line keeps from a planned one, or infinity if it does not follow it."""
    found = planned.offsets(point, np.zeros(len(point)))
    beside = (found.along >= 0) & (found.along <= planned.length)
    if beside.sum() < 2:
        return np.inf
    gained = np.ptp(found.along[beside])
    travelled = np.linalg.norm(np.diff(point[beside], axis=0), axis=1).sum()
    if gained < _PARALLEL * travelled or gained < min(length, planned.length) / 4:
        return np.inf
    return float(np.median(np.abs(found.across[beside])))


def match_plan(survey: Survey, plan: Sequence[PlannedLine]) -> list[int]:
    """Return for each line the index of the nearest planned line that it follows, or -1."""
    owner = np.repeat(np.arange(len(plan)), [len(one.path[0]) for one in plan])
    tree, matches = KDTree(np.concatenate([one.path[0] for one in plan])), []
    for line, length in enumerate(survey.lengths):
        rows = survey.rows_of(line)
        point = survey.point[rows[:: len(rows) // _SAMPLES + 1]]
        near = tree.query_ball_point(point, _FARTHEST + _PIECE)
        candidates = np.unique(owner[[i for found in near for i in found]]).tolist()
        distances = {i: _distance(plan[i], point, length) for i in candidates} | {-1: _FARTHEST}
        matches.append(min(distances, key=lambda i: distances[i]))
    return matches


def runs_across(survey: Survey) -> Array:
    """Tell for each line whether it runs across the direction in which most of the length lies."""
    chords = np.zeros((len(survey.lengths), 3))
    for line in np.flatnonzero(survey.lengths).tolist():
        first, last = survey.point[survey.rows_of(line)[[0, -1]]]
        if (size := np.linalg.norm(last - first)) > _STRAIGHT * survey.lengths[line]:
            chords[line] = (last - first) / size
    if not chords.any():
        return np.zeros(len(chords), bool)
    alike = np.abs(chords @ chords.T) > _ACROSS
    return np.asarray(chords.any(axis=1) & ~alike[np.argmax(alike @ survey.lengths)])
