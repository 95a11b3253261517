"""Find where lines cross each other or themselves (Johann 2023, section 5.5.1)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.lines import Survey
from models import frames
from models.types import Array
from models.units import DEGREE

_TURN_BASELINE = 1000.0  # m to either side of a crossover, over which the turn radius is measured
_REPEAT_ANGLE = 2 * DEGREE  # passes that diverge by less than this angle are repeat lines
# m over which that angle is measured; longer than a pilot's track corrections
_REPEAT_BASELINE = 5000.0
# fraction of a segment, so that a crossover exactly at a data point is not missed
_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The criteria that a crossover must meet.

    Attributes
    ----------
    gap_time, gap_distance : float or None
        The maximum time in s, and distance in m, from the crossover to the adjacent data points.
    angle : float
        The minimum intersection angle, in radians.
    height_difference : float
        The maximum height difference of the two passes, in m.
    turn_radius, end_distance : float
        The minimum turn radius, and the minimum distance from the ends of either line, in m.
    rms_g : float
        The maximum turbulence index, in m/s^2.
    with_repeats : bool
        Whether intersections of nearly parallel passes count.
    """

    gap_time: float | None = None
    gap_distance: float | None = None
    angle: float = 0.0
    height_difference: float = 100.0
    turn_radius: float = 0.0
    rms_g: float = np.inf
    end_distance: float = 0.0
    with_repeats: bool = False


@dataclass(frozen=True)
class Crossovers:
    """The m crossovers of a survey.

    Attributes
    ----------
    rows : ndarray of int, shape (2, m, 2)
        For the first and the second pass, the survey's rows before and after each crossover.
    fraction : ndarray, shape (2, m)
        The position of the crossover between those rows, from 0 to 1.
    excluded : dict
        The number of crossovers rejected by each limit.
    """

    rows: Array
    fraction: Array
    excluded: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.rows.shape[1])

    def interpolate(self, values: Array) -> Array:
        """Interpolate a column of the survey to the crossovers. The shape is (2, m, ...)."""
        start, end = values[self.rows[..., 0]], values[self.rows[..., 1]]
        return np.asarray(
            start + (end - start) * self.fraction.reshape(2, -1, *[1] * (values.ndim - 1))
        )

    def difference(self, values: Array) -> Array:
        """Return the (m,) crossover differences: second pass minus first pass."""
        return np.asarray(np.diff(self.interpolate(values), axis=0)[0])

    def position(self, survey: Survey) -> tuple[Array, Array]:
        """Return the latitudes and longitudes of the crossovers, in radians."""
        x, y, z = self.interpolate(survey.point)[0].T
        return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)

    def course(self, survey: Survey) -> Array:
        """Return the (2, m) courses of both passes, in radians clockwise from north."""
        direction = survey.point[self.rows[..., 1]] - survey.point[self.rows[..., 0]]
        local = frames.rotate_back(frames.local_frame(*self.position(survey)), direction)
        return np.asarray(np.arctan2(local[..., 1], local[..., 0]) % (2 * np.pi))


def _segments(survey: Survey, joined: Array) -> Array:
    """Return the (m, 2) indices into `survey.order` of the ends of each track segment.

    Points are thinned where the vehicle is almost stationary, because position noise would
    otherwise produce many self-intersections.
    """
    step = survey.step
    kept = np.ones(len(survey.order), bool)
    for start, stop in zip(survey.bounds, survey.bounds[1:] - 1, strict=False):
        if stop > start + 1:
            lengths = np.sort(step[start:stop] * joined[start:stop])
            min_step = max(
                lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)] / 20, 1e-3
            )
            kept[start + 1 : stop] = (
                np.diff(np.cumsum(step[start : stop - 1]) // min_step, prepend=0) > 0
            )
    kept[:-1] |= ~joined
    kept[1:] |= ~joined
    indices = np.flatnonzero(kept)
    return np.column_stack([indices[:-1], indices[1:]])[joined[indices[:-1]]]


def _candidate_pairs(start: Array, end: Array) -> Array:
    """Return the (2, m) pairs of segments that may intersect. Long segments are subdivided."""
    length = np.linalg.norm(end - start, axis=1)
    spacing = max(1.5 * np.median(length), length.sum() / (3 * len(length) + 1e6), 1e-3)
    counts = np.maximum(np.ceil(length / spacing), 1).astype(int)
    segment = np.repeat(np.arange(len(length)), counts)
    fraction = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment] + 0.5) / counts[
        segment
    ]
    points = start[segment] + fraction[:, None] * (end - start)[segment]
    points *= np.linalg.norm(start[0]) / np.linalg.norm(points, axis=1, keepdims=True)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    first, second = segment[
        tree.query_pairs(1.01 * (length / counts).max(), output_type="ndarray")
    ].T
    return np.array(
        np.divmod(np.unique((first * len(length) + second)[second > first + 1]), len(length))
    )


def _intersections(survey: Survey, limits: Limits) -> Crossovers:
    """Return all intersections of the track segments that do not lie in a data gap."""
    gap_ratio = survey.gap_ratio(limits.gap_time, limits.gap_distance)
    segments = _segments(survey, gap_ratio <= (2 if limits.gap_time or limits.gap_distance else 1))
    if len(segments) < 2:
        return Crossovers(np.empty((2, 0, 2), int), np.empty((2, 0)))
    start, end = survey.point[survey.order[segments.T]]
    pairs = _candidate_pairs(start, end)
    start, end = start[pairs], end[pairs]
    # Each segment's ends lie on either side of the plane of the other's great circle.
    normal = np.cross(start, end - start)[::-1]
    before, after = (np.sum(normal * (point - start[::-1]), axis=2) for point in (start, end))
    with np.errstate(divide="ignore", invalid="ignore"):
        fraction = before / (before - after)
    inside = ((fraction > -_TOLERANCE) & (fraction < 1 + _TOLERANCE)).all(axis=0)
    # As in x2sys, an explicit gap limit applies from the crossover to each adjacent point.
    inside &= (
        np.maximum(fraction, 1 - fraction) * gap_ratio[segments[pairs, 0]] <= 1 + _TOLERANCE
    ).all(axis=0)
    ends, fraction = segments[pairs[:, inside]], np.clip(fraction[:, inside], 0.0, 1.0)
    index = ends[..., 0] + fraction * (ends[..., 1] - ends[..., 0])
    distinct = np.unique(np.round(index + 0.123456, 3), axis=1, return_index=True)[1]
    return Crossovers(survey.order[ends[:, distinct]], fraction[:, distinct])


def _chords(survey: Survey, crossovers: Crossovers, distance: float) -> tuple[Array, Array]:
    """Return the (2, m, 3) vectors from the crossovers to `distance` m before and after them."""
    total = np.append(0.0, np.cumsum(survey.step))
    line, along = survey.line[crossovers.rows[..., 0]], crossovers.interpolate(survey.along)
    first, last = survey.bounds[line], survey.bounds[line + 1] - 1
    indices = (
        np.searchsorted(total, total[first] + along + side * distance) - (side < 0)
        for side in (-1, 1)
    )
    before, after = (
        survey.point[survey.order[np.clip(p, first, last)]] - crossovers.interpolate(survey.point)
        for p in indices
    )
    return before, after


def _are_parallel(survey: Survey, crossovers: Crossovers) -> Array:
    """Return whether the two passes stay parallel on every side on which both continue."""
    chords = np.array(_chords(survey, crossovers, _REPEAT_BASELINE))
    sizes = np.linalg.norm(chords, axis=3)
    chords /= np.maximum(sizes, 1e-9)[..., None]
    cosine = np.einsum("amk,bmk->abm", chords[:, 0], chords[:, 1])
    long = sizes > sizes.sum(axis=0) / 4
    same_side = long[:, None, 0] & long[:, 1] & (cosine > 0)
    diverging = same_side & (cosine < np.cos(_REPEAT_ANGLE))
    return np.asarray(same_side.any(axis=(0, 1)) & ~diverging.any(axis=(0, 1)))


def _turn_radius(survey: Survey, crossovers: Crossovers) -> Array:
    """Return the radius of the circle through a crossover and the points 1 km to either side."""
    before, after = _chords(survey, crossovers, _TURN_BASELINE)
    sides = np.prod(
        [np.linalg.norm(side, axis=2) for side in (before, after, after - before)], axis=0
    )
    area = np.linalg.norm(np.cross(before, after), axis=2)
    return np.where(area > 1e-6, sides / np.maximum(2 * area, 1e-6), np.inf)


def find_crossovers(survey: Survey, limits: Limits) -> Crossovers:
    """Find the crossovers of a survey's lines.

    Parameters
    ----------
    survey : Survey
    limits : Limits
        The criteria that a crossover must meet, in SI units.

    Returns
    -------
    Crossovers
        Those that meet the limits, with the number rejected by each limit.
    """
    crossovers = _intersections(survey, limits)
    if not len(crossovers):
        return crossovers
    sine = np.abs(np.sin(np.diff(crossovers.course(survey), axis=0)[0]))
    if not limits.with_repeats:
        crossing = (sine > np.sin(10 * _REPEAT_ANGLE)) | ~_are_parallel(survey, crossovers)
        crossovers, sine = (
            Crossovers(crossovers.rows[:, crossing], crossovers.fraction[:, crossing]),
            sine[crossing],
        )
    along = crossovers.interpolate(survey.along)
    length = survey.lengths[survey.line[crossovers.rows[..., 0]]]
    violated = {
        "angle": sine < np.sin(limits.angle),
        "height_difference": np.abs(crossovers.difference(survey.height))
        > limits.height_difference,
        "turn_radius": (_turn_radius(survey, crossovers) < limits.turn_radius).any(axis=0),
        "rms_g": (crossovers.interpolate(survey.rms_g) > limits.rms_g).any(axis=0),
        "end_distance": (np.minimum(along, length - along) < limits.end_distance - 1e-6).any(
            axis=0
        ),
    }
    kept = ~np.any(list(violated.values()), axis=0)
    return Crossovers(
        crossovers.rows[:, kept],
        crossovers.fraction[:, kept],
        {n: int(b.sum()) for n, b in violated.items()},
    )
