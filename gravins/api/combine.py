"""Combine the survey lines of two instruments on one flight."""

from dataclasses import replace

import numpy as np

from gravins.api.lines import SurveyLines, as_survey_lines
from gravins.lines.channels import MIXED, common_channel
from gravins.lines.table import (
    LineTable,
    sources,
    standard_column,
    to_survey,
    with_channel,
    with_warnings,
)
from gravity.survey.combination import line_mean_correction, low_pass_correction, resample
from models.errors import InputError
from models.types import Array


def _series(table: LineTable) -> tuple[Array, Array]:
    """Return the times, and the values with NaN where they are flagged."""
    time = standard_column(table, "time")
    if len(time) < 5 or not (np.diff(time) > 0).all():
        raise InputError(f"{sources(table)}: needs a column time that increases from row to row")
    return time, to_survey(table).value


def combine_lines(detail: LineTable, stable: LineTable, period: float | None) -> SurveyLines:
    """Correct the long wavelengths of one instrument with those of another.

    Parameters
    ----------
    detail, stable : LineTable
        The instruments with the better short wavelengths and with the more stable bias, in mGal.
    period : float or None
        The cut-off period of complementary filters, in s. With None, the line means are matched.

    Returns
    -------
    SurveyLines
        The rows of `detail`, with the channel `combined_mgal`.

    Raises
    ------
    InputError
        If the times do not increase, or the two tables do not overlap in time.
    """
    time, values = _series(detail)
    difference, warnings = resample(time, *_series(stable)) - values, list(stable.warnings)
    if np.isnan(difference).all():
        raise InputError(f"{sources(stable)}: has no values at the times of {sources(detail)}")
    if period:
        correction = low_pass_correction(time, difference, period)
    else:
        correction = line_mean_correction(standard_column(detail, "line"), difference)
        corrected = set(standard_column(detail, "line")[np.isfinite(correction)])
        warnings += [
            f"{sources(stable)}: has no values on line {line.label}, which stays empty"
            for number, line in enumerate(detail.lines)
            if number not in corrected
        ]
    own, other = (table.channels[table.value] for table in (detail, stable))
    if common_channel([own, other]).about == MIXED:
        warnings.append(
            f"{sources(detail)} holds: {own.name}; the result takes the level of: {other.name}"
        )
    step = f"the {'long periods' if period else 'line means'} of another instrument"
    channel = replace(other, sd=None, filters=own.filters, applied=(*other.applied, step))
    combined = with_channel(
        detail, "combined_mgal", (detail[detail.value] + correction).round(4), channel
    )
    return as_survey_lines(with_warnings(combined, warnings))
