"""Where lines cross each other or themselves (Johann 2023, section 5.5.1)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.lines import Survey
from models import frames
from models.types import Array
from models.units import DEGREE

_REACH = 1000.0  # m to either side, over which the radius of a turn is taken
_TOGETHER = 2 * DEGREE  # passes that part at a smaller angle repeat each other
_PARTING = 5000.0  # m over which they do, which is longer than a pilot's weaving
_SLACK = 1e-6  # of a segment: a crossing at a shared point must not fall between two segments


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a crossing must meet, in SI units. Passes that run together count `with_repeats`."""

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
    """`rows` (2, m, 2) are the survey's rows around each crossing on its first and second pass.

    `fraction` (2, m) is how far between them it lies. `excluded` counts those left out, by limit.
    """

    rows: Array
    fraction: Array
    excluded: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.rows.shape[1])

    def at(self, values: Array) -> Array:
        """Return a column of the survey at the crossings, on both passes."""
        start, end = values[self.rows[..., 0]], values[self.rows[..., 1]]
        return np.asarray(
            start + (end - start) * self.fraction.reshape(2, -1, *[1] * (values.ndim - 1))
        )

    def difference(self, values: Array) -> Array:
        """Return the second pass's value less the first's."""
        return np.asarray(np.diff(self.at(values), axis=0)[0])

    def place(self, survey: Survey) -> tuple[Array, Array]:
        x, y, z = self.at(survey.point)[0].T
        return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)

    def course(self, survey: Survey) -> Array:
        """Return the (2, m) directions of travel, from north."""
        ahead = survey.point[self.rows[..., 1]] - survey.point[self.rows[..., 0]]
        local = frames.rotate_back(frames.local_frame(*self.place(survey)), ahead)
        return np.asarray(np.arctan2(local[..., 1], local[..., 0]) % (2 * np.pi))


def _segments(survey: Survey, joined: Array) -> Array:
    """Return the (m, 2) places in `survey.order` between which the lines run.

    Where a vehicle almost stands, points are skipped, or their scatter would cross itself
    endlessly.
    """
    step = survey.step
    kept = np.ones(len(survey.order), bool)
    for start, stop in zip(survey.bounds, survey.bounds[1:] - 1, strict=False):
        if stop > start + 1:
            lengths = np.sort(step[start:stop] * joined[start:stop])
            least = max(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)] / 20, 1e-3)
            kept[start + 1 : stop] = (
                np.diff(np.cumsum(step[start : stop - 1]) // least, prepend=0) > 0
            )
    kept[:-1] |= ~joined
    kept[1:] |= ~joined
    places = np.flatnonzero(kept)
    return np.column_stack([places[:-1], places[1:]])[joined[places[:-1]]]


def _near_pairs(start: Array, end: Array) -> Array:
    """Return the (2, m) pairs of segments that may touch. Long ones are sampled at intervals."""
    length = np.linalg.norm(end - start, axis=1)
    reach = max(1.5 * np.median(length), length.sum() / (3 * len(length) + 1e6), 1e-3)
    counts = np.maximum(np.ceil(length / reach), 1).astype(int)
    owner = np.repeat(np.arange(len(length)), counts)
    fraction = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[owner]
    points = start[owner] + fraction[:, None] * (end - start)[owner]
    points *= np.linalg.norm(start[0]) / np.linalg.norm(points, axis=1, keepdims=True)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    first, second = owner[tree.query_pairs(1.01 * (length / counts).max(), output_type="ndarray")].T
    return np.array(
        np.divmod(np.unique((first * len(length) + second)[second > first + 1]), len(length))
    )


def _crossings(survey: Survey, limits: Limits) -> Crossovers:
    strain = survey.strain(limits.gap_time, limits.gap_distance)
    segments = _segments(survey, strain <= (2 if limits.gap_time or limits.gap_distance else 1))
    if len(segments) < 2:
        return Crossovers(np.empty((2, 0, 2), int), np.empty((2, 0)))
    start, end = survey.point[survey.order[segments.T]]
    pairs = _near_pairs(start, end)
    start, end = start[pairs], end[pairs]
    # Each segment's ends lie on either side of the plane of the other's great circle.
    normal = np.cross(start, end - start)[::-1]
    before, after = (np.sum(normal * (point - start[::-1]), axis=2) for point in (start, end))
    with np.errstate(divide="ignore", invalid="ignore"):
        fraction = before / (before - after)
    inside = ((fraction > -_SLACK) & (fraction < 1 + _SLACK)).all(axis=0)
    # As in x2sys, a given limit holds from the crossing to the points on either side.
    inside &= (np.maximum(fraction, 1 - fraction) * strain[segments[pairs, 0]] <= 1 + _SLACK).all(
        axis=0
    )
    ends, fraction = segments[pairs[:, inside]], np.clip(fraction[:, inside], 0.0, 1.0)
    place = ends[..., 0] + fraction * (ends[..., 1] - ends[..., 0])
    single = np.unique(np.round(place + 0.123456, 3), axis=1, return_index=True)[1]
    return Crossovers(survey.order[ends[:, single]], fraction[:, single])


def _chords(survey: Survey, found: Crossovers, reach: float) -> tuple[Array, Array]:
    """Return the (2, m, 3) ways from the crossings to the points `reach` before and after them."""
    total = np.append(0.0, np.cumsum(survey.step))
    line, along = survey.line[found.rows[..., 0]], found.at(survey.along)
    first, last = survey.bounds[line], survey.bounds[line + 1] - 1
    places = (
        np.searchsorted(total, total[first] + along + side * reach) - (side < 0) for side in (-1, 1)
    )
    before, after = (
        survey.point[survey.order[np.clip(p, first, last)]] - found.at(survey.point) for p in places
    )
    return before, after


def _run_together(survey: Survey, found: Crossovers) -> Array:
    """Tell where the passes keep beside each other, on each side on which both go on."""
    chords = np.array(_chords(survey, found, _PARTING))
    sizes = np.linalg.norm(chords, axis=3)
    chords /= np.maximum(sizes, 1e-9)[..., None]
    cosine = np.einsum("amk,bmk->abm", chords[:, 0], chords[:, 1])
    long = sizes > sizes.sum(axis=0) / 4
    one_side = long[:, None, 0] & long[:, 1] & (cosine > 0)
    parting = one_side & (cosine < np.cos(_TOGETHER))
    return np.asarray(one_side.any(axis=(0, 1)) & ~parting.any(axis=(0, 1)))


def _turn_radius(survey: Survey, found: Crossovers) -> Array:
    """Return the radius of the circle through a crossing and the points 1 km to either side."""
    before, after = _chords(survey, found, _REACH)
    sides = np.prod(
        [np.linalg.norm(side, axis=2) for side in (before, after, after - before)], axis=0
    )
    area = np.linalg.norm(np.cross(before, after), axis=2)
    return np.where(area > 1e-6, sides / np.maximum(2 * area, 1e-6), np.inf)


def find_crossovers(survey: Survey, limits: Limits) -> Crossovers:
    """Find where a survey's lines cross.

    Parameters
    ----------
    survey : Survey
    limits : Limits
        What a crossing must meet, in SI units.

    Returns
    -------
    Crossovers
        Those that meet the limits, and how many broke each limit.
    """
    found = _crossings(survey, limits)
    if not len(found):
        return found
    sine = np.abs(np.sin(np.diff(found.course(survey), axis=0)[0]))
    if not limits.with_repeats:
        real = (sine > np.sin(10 * _TOGETHER)) | ~_run_together(survey, found)
        found, sine = Crossovers(found.rows[:, real], found.fraction[:, real]), sine[real]
    along = found.at(survey.along)
    length = survey.lengths[survey.line[found.rows[..., 0]]]
    broken = {
        "angle": sine < np.sin(limits.angle),
        "height_difference": np.abs(found.difference(survey.height)) > limits.height_difference,
        "turn_radius": (_turn_radius(survey, found) < limits.turn_radius).any(axis=0),
        "rms_g": (found.at(survey.rms_g) > limits.rms_g).any(axis=0),
        "end_distance": (np.minimum(along, length - along) < limits.end_distance - 1e-6).any(
            axis=0
        ),
    }
    kept = ~np.any(list(broken.values()), axis=0)
    return Crossovers(
        found.rows[:, kept], found.fraction[:, kept], {n: int(b.sum()) for n, b in broken.items()}
    )
