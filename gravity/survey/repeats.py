"""Find repeat lines and compare them in pairs (Johann 2023, section 5.5.2)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.crossovers import Limits
from gravity.survey.lines import Survey
from models.types import Array

_PARALLEL = np.cos(np.radians(10))
_MIN_OVERLAP = 10  # in multiples of the corridor width


@dataclass(frozen=True)
class Repeat:
    """The second line minus the first, at the points of the first, over `length` m of overlap."""

    lines: tuple[int, int]
    difference: Array
    length: float


def _compare(
    survey: Survey, first: int, second: int, width: float, joined: Array, limits: Limits
) -> Repeat:
    """Interpolate the second line to the points of the first where they overlap, and subtract."""
    rows, other = survey.rows_of(first), survey.rows_of(second)
    start, direction = survey.point[other[:-1]], np.diff(survey.point[other], axis=0)
    nearest = KDTree(start + direction / 2).query(survey.point[rows])[1]
    offset, direction = survey.point[rows] - start[nearest], direction[nearest]
    fraction = np.sum(offset * direction, axis=1) / np.maximum(np.sum(direction**2, axis=1), 1e-12)

    def difference(values: Array) -> Array:
        return np.asarray(
            values[other[nearest]] + fraction * np.diff(values[other])[nearest] - values[rows]
        )

    overlap = (np.linalg.norm(offset - fraction[:, None] * direction, axis=1) <= width) & (
        np.abs(fraction - 0.5) < 0.7
    )
    overlap &= joined[survey.bounds[second] + nearest] & ~(
        np.abs(difference(survey.height)) > limits.height_difference
    )
    length = np.diff(survey.along[rows])[overlap[1:] & overlap[:-1]].sum()
    return Repeat((first, second), difference(survey.value)[overlap], float(length))


def find_repeats(survey: Survey, width: float, limits: Limits) -> list[Repeat]:
    """Find the pairs of lines that overlap for at least ten times the corridor width.

    Parameters
    ----------
    survey : Survey
    width : float
        The maximum cross-track separation, in m.
    limits : Limits
        Only the gap limits and the height difference are used.

    Returns
    -------
    list of Repeat
        With differences in the unit of the survey's values.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.5.2.
    """
    joined = survey.gap_ratio(limits.gap_time, limits.gap_distance) <= 1
    if not width or not joined.any():
        return []
    spacing = max(3 * width, float(np.median(survey.step[joined])))
    indices = np.flatnonzero(
        joined & (np.diff(np.cumsum(survey.step) // spacing, prepend=-1) > 0) & (survey.step > 0)
    )
    points, line = survey.point[survey.order[indices]], survey.line[survey.order[indices]]
    direction = (survey.point[survey.order[indices + 1]] - points) / survey.step[indices, None]
    a, b = KDTree(points).query_pairs(spacing + width, output_type="ndarray").T
    parallel = (line[a] != line[b]) & (
        np.abs(np.sum(direction[a] * direction[b], axis=1)) > _PARALLEL
    )
    parallel &= np.linalg.norm(np.cross(points[b] - points[a], direction[a]), axis=1) < 1.5 * width
    pairs = np.unique(np.column_stack([line[a], line[b]])[parallel], axis=0)
    repeats = (
        _compare(survey, first, second, width, joined, limits) for first, second in pairs.tolist()
    )
    return [repeat for repeat in repeats if repeat.length >= _MIN_OVERLAP * width]
