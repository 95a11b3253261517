"""Lines that were flown more than once, compared in pairs (Johann 2023, section 5.5.2)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gravity.survey.crossings import Limits
from gravity.survey.lines import Survey
from models.types import Array

_PARALLEL = np.cos(np.radians(10))
_SHORTEST = 10  # in widths


@dataclass(frozen=True)
class Repeat:
    """The second line's values less the first's, at the first's points, over `length` metres."""

    lines: tuple[int, int]
    difference: Array
    length: float


def _compare(
    survey: Survey, first: int, second: int, width: float, joined: Array, limits: Limits
) -> Repeat:
    rows, other = survey.rows_of(first), survey.rows_of(second)
    start, ahead = survey.point[other[:-1]], np.diff(survey.point[other], axis=0)
    nearest = KDTree(start + ahead / 2).query(survey.point[rows])[1]
    offset, ahead = survey.point[rows] - start[nearest], ahead[nearest]
    fraction = np.sum(offset * ahead, axis=1) / np.maximum(np.sum(ahead**2, axis=1), 1e-12)

    def there(values: Array) -> Array:
        return np.asarray(
            values[other[nearest]] + fraction * np.diff(values[other])[nearest] - values[rows]
        )

    beside = (np.linalg.norm(offset - fraction[:, None] * ahead, axis=1) <= width) & (
        np.abs(fraction - 0.5) < 0.7
    )
    beside &= joined[survey.bounds[second] + nearest] & ~(
        np.abs(there(survey.height)) > limits.height_difference
    )
    length = np.diff(survey.along[rows])[beside[1:] & beside[:-1]].sum()
    return Repeat((first, second), there(survey.value)[beside], float(length))


def find_repeats(survey: Survey, width: float, limits: Limits) -> list[Repeat]:
    """Find the pairs of lines that run together for ten widths or more.

    Parameters
    ----------
    survey : Survey
    width : float
        How far apart they may run, in m.
    limits : Limits
        Only the gaps and the height difference are used.

    Returns
    -------
    list of Repeat
        With differences in the unit of the survey's values.

    References
    ----------
    Johann (2023), *Magnetic Calibration and GNSS Processing in Strapdown Dynamic Gravimetry*,
    section 5.5.2.
    """
    joined = survey.strain(limits.gap_time, limits.gap_distance) <= 1
    if not width or not joined.any():
        return []
    spacing = max(3 * width, float(np.median(survey.step[joined])))
    places = np.flatnonzero(
        joined & (np.diff(np.cumsum(survey.step) // spacing, prepend=-1) > 0) & (survey.step > 0)
    )
    points, line = survey.point[survey.order[places]], survey.line[survey.order[places]]
    ahead = (survey.point[survey.order[places + 1]] - points) / survey.step[places, None]
    a, b = KDTree(points).query_pairs(spacing + width, output_type="ndarray").T
    together = (line[a] != line[b]) & (np.abs(np.sum(ahead[a] * ahead[b], axis=1)) > _PARALLEL)
    together &= np.linalg.norm(np.cross(points[b] - points[a], ahead[a]), axis=1) < 1.5 * width
    pairs = np.unique(np.column_stack([line[a], line[b]])[together], axis=0)
    repeats = (
        _compare(survey, first, second, width, joined, limits) for first, second in pairs.tolist()
    )
    return [repeat for repeat in repeats if repeat.length >= _SHORTEST * width]
