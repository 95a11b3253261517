"""The figures by which a client accepts a line."""

from dataclasses import dataclass

import numpy as np

from gravity.survey.crossings import Crossovers
from gravity.survey.lines import Survey
from gravity.survey.plan import PlannedLine
from models.series import moving_mean, runs
from models.types import Array

_ENOUGH = 0.9  # of a line's rows must have what a check needs
_SPEED_WINDOW = 10.0  # s; over less, the rounding of positions shows as speed


@dataclass(frozen=True, kw_only=True)
class LineFigures:
    """In SI units and the unit of the survey's values; NaN where the data do not tell.

    `across` and `above` are the largest deviations from the plan, and `span` the part of the
    planned line that was covered. `gap` is the longest time without a usable value. `misfit` is
    the rms of the line's crossovers.
    """

    length: float
    across: float
    above: float
    span: tuple[float, float]
    slowest: float
    fastest: float
    gap: float
    rms_g: float
    misfit: float


def _sustained(values: Array, along: Array, distance: float) -> float:
    """Return the largest value that is reached throughout `distance`, or half the line."""
    if not len(values) or (known := np.isfinite(values)).mean() < _ENOUGH:
        return np.nan
    levels, along = np.unique(values[known]), along[known]
    distance = min(distance, np.ptp(along) / 2)
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high + 1) // 2
        start, stop = runs(values[known] >= levels[middle]).T
        lasts = np.max(along[stop - 1] - along[start]) >= distance
        low, high = (middle, high) if lasts else (low, middle - 1)
    return float(levels[low])


def _speed(time: Array, along: Array) -> Array:
    steps = np.diff(time)
    if not np.all(steps >= 0) or not np.median(steps) > 0:
        return np.full(len(time), np.nan)
    half = round(_SPEED_WINDOW / 2 / np.median(steps))
    speed = moving_mean(np.diff(along), half) / np.maximum(moving_mean(steps, half), 1e-9)
    return np.append(speed, speed[-1])


def line_figures(
    survey: Survey,
    line: int,
    found: Crossovers,
    misfit: Array,
    planned: PlannedLine | None,
    excursion: float,
    lost: Array,
) -> LineFigures:
    """Measure one line.

    Parameters
    ----------
    survey : Survey
    line : int
        Its index. It must have two usable rows.
    found : Crossovers
    misfit : ndarray, shape (m,)
        Of each crossover, NaN for one that does not count.
    planned : PlannedLine or None
        With one, only the rows between its ends are judged, and not the run-in.
    excursion : float
        In m. A deviation of track, height, speed or turbulence counts if it lasts so far.
    lost : ndarray, shape (k,)
        The rows of the line that should have had a value.

    Returns
    -------
    LineFigures
    """
    rows = survey.rows_of(line)
    across = above = np.full(len(rows), np.nan)
    span, inside = (np.nan, np.nan), np.ones(len(rows), bool)
    if planned:
        offsets = planned.offsets(survey.point[rows], survey.height[rows])
        across, above = np.abs(offsets.across), np.abs(offsets.above)
        span = max(offsets.along.min(), 0.0), min(offsets.along.max(), planned.length)
        inside = (offsets.along >= 0) & (offsets.along <= planned.length)
    time, along = survey.time[rows], survey.along[rows]
    speed, steps = _speed(time, along), np.diff(time)

    def worst(values: Array) -> float:
        return _sustained(values[inside], along[inside], excursion)

    if planned and len(lost):
        beside = planned.offsets(survey.point[lost], survey.height[lost]).along
        lost = lost[(beside >= 0) & (beside <= planned.length)]
    ends = np.append(time[0] - survey.time[lost], survey.time[lost] - time[-1])
    gaps = np.append(steps[inside[1:] | inside[:-1]] - np.median(steps), np.nan_to_num(ends))
    mine = misfit[(survey.line[found.rows[..., 0]] == line).any(axis=0) & np.isfinite(misfit)]
    return LineFigures(
        length=float(along[-1]),
        across=worst(across),
        above=worst(above),
        span=span,
        slowest=-worst(-speed),
        fastest=worst(speed),
        gap=float(np.max(gaps, initial=0.0)),
        rms_g=worst(survey.rms_g[rows]),
        misfit=float(np.sqrt(np.mean(mine**2))) if len(mine) else np.nan,
    )
