"""The statistics by which a line is checked against a survey specification."""

from dataclasses import dataclass

import numpy as np

from gravity.survey.crossovers import Crossovers
from gravity.survey.lines import Survey
from gravity.survey.plan import PlannedLine
from models.series import moving_mean, runs
from models.types import Array

_MIN_COVERAGE = 0.9  # fraction of a line's rows that must have the data that a check needs
_SPEED_WINDOW = 10.0  # s; in a shorter window, rounding of the positions disturbs the speed


@dataclass(frozen=True, kw_only=True)
class LineStatistics:
    """The statistics of one line. Those that the data do not determine are NaN.

    Attributes
    ----------
    length : float
        In m.
    cross_track, vertical : float
        The largest deviations from the planned line, in m.
    span : (float, float)
        The part of the planned line that was covered, as distances along it in m.
    min_speed, max_speed : float
        In m/s.
    gap : float
        The longest time without a usable value, in s.
    rms_g : float
        The largest turbulence index, in m/s^2.
    crossover_rms : float
        The rms of the line's crossover residuals, in the unit of the survey's values.
    """

    length: float
    cross_track: float
    vertical: float
    span: tuple[float, float]
    min_speed: float
    max_speed: float
    gap: float
    rms_g: float
    crossover_rms: float


def _sustained(values: Array, along: Array, distance: float) -> float:
    """Return the largest value that is sustained over `distance` m, or over half the line."""
    if not len(values) or (valid := np.isfinite(values)).mean() < _MIN_COVERAGE:
        return np.nan
    levels, along = np.unique(values[valid]), along[valid]
    distance = min(distance, np.ptp(along) / 2)
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high + 1) // 2
        start, stop = runs(values[valid] >= levels[middle]).T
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


def line_statistics(
    survey: Survey,
    line: int,
    crossovers: Crossovers,
    residual: Array,
    planned: PlannedLine | None,
    excursion: float,
    missing: Array,
) -> LineStatistics:
    """Compute the statistics of one line.

    Parameters
    ----------
    survey : Survey
    line : int
        The index of the line, which must have at least two usable rows.
    crossovers : Crossovers
    residual : ndarray, shape (m,)
        The residual of each crossover, or NaN if it is not to be counted.
    planned : PlannedLine or None
        If given, only the rows between its ends are assessed, and not the run-in.
    excursion : float
        The distance in m over which a deviation of track, height, speed or turbulence must persist
        in order to count.
    missing : ndarray of int, shape (k,)
        The rows of the line that should have a value but have none.

    Returns
    -------
    LineStatistics
    """
    rows = survey.rows_of(line)
    cross_track = vertical = np.full(len(rows), np.nan)
    span, inside = (np.nan, np.nan), np.ones(len(rows), bool)
    if planned:
        offsets = planned.offsets(survey.point[rows], survey.height[rows])
        cross_track, vertical = np.abs(offsets.cross_track), np.abs(offsets.vertical)
        span = max(offsets.along.min(), 0.0), min(offsets.along.max(), planned.length)
        inside = (offsets.along >= 0) & (offsets.along <= planned.length)
    time, along = survey.time[rows], survey.along[rows]
    speed, steps = _speed(time, along), np.diff(time)

    def worst(values: Array) -> float:
        return _sustained(values[inside], along[inside], excursion)

    if planned and len(missing):
        along_plan = planned.offsets(survey.point[missing], survey.height[missing]).along
        missing = missing[(along_plan >= 0) & (along_plan <= planned.length)]
    ends = np.append(time[0] - survey.time[missing], survey.time[missing] - time[-1])
    gaps = np.append(steps[inside[1:] | inside[:-1]] - np.median(steps), np.nan_to_num(ends))
    own_residuals = residual[
        (survey.line[crossovers.rows[..., 0]] == line).any(axis=0) & np.isfinite(residual)
    ]
    return LineStatistics(
        length=float(along[-1]),
        cross_track=worst(cross_track),
        vertical=worst(vertical),
        span=span,
        min_speed=-worst(-speed),
        max_speed=worst(speed),
        gap=float(np.max(gaps, initial=0.0)),
        rms_g=worst(survey.rms_g[rows]),
        crossover_rms=float(np.sqrt(np.mean(own_residuals**2))) if len(own_residuals) else np.nan,
    )
