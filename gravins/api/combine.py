"""The combine command: one instrument's detail on another's level (Johann 2023, section 9.2.2)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gravins.job.survey_keys import LineLayout
from gravins.lines.channels import MIXED, in_common
from gravins.lines.survey_lines import (
    SurveyLines,
    known,
    save_lines,
    sources,
    to_survey,
    with_channel,
)
from gravins.notes import Notes
from gravins.read.lines.tables import read_table
from gravity.low_pass import LowPass
from models.errors import InputError
from models.series import typical_interval
from models.types import Array


def _series(table: SurveyLines) -> tuple[Array, Array]:
    """Return times, and values with NaN where they are flagged."""
    time = known(table, "time")
    if len(time) < 5 or not (np.diff(time) > 0).all():
        raise InputError(f"{sources(table)}: needs a column time that rises from row to row")
    return time, to_survey(table).value


def run_combine(
    paths: tuple[Path, Path], values: tuple[str, str], period: float | None, out: Path
) -> list[str]:
    """Write the first table with `combined_mgal`: by line means or, with `period`, by filters."""
    notes = Notes()
    first, second = (
        read_table(path, value, LineLayout(), placed=False)
        for path, value in zip(paths, values, strict=True)
    )
    (time, detail), (other_time, level) = _series(first), _series(second)
    after = np.clip(np.searchsorted(other_time, time), 1, len(other_time) - 1)
    near = np.diff(other_time)[after - 1] < 3.5 * typical_interval(other_time)
    there = np.interp(time, other_time, level, left=np.nan, right=np.nan)
    difference = np.where(near, there, np.nan) - detail
    if np.isnan(difference).all():
        raise InputError(f"{paths[1]}: has no values at the times of {paths[0]}")
    if period:
        # The first's high-pass plus the second's low-pass, which are complementary.
        both = np.isfinite(difference)
        correction = LowPass(period, "fir").apply(
            time, np.interp(time, time[both], difference[both])
        )
        correction[(time < time[both][0]) | (time > time[both][-1])] = np.nan
    else:
        names, line = [one.label for one in first.lines], known(first, "line")
        correction = np.full(len(time), np.nan)
        for number, name in enumerate(names):
            if np.isfinite(difference[line == number]).any():
                correction[line == number] = np.nanmean(difference[line == number])
            else:
                notes.add(f"{paths[1]}: has no values on line {name}, which stays empty")
    own, other = (table.channels[table.value] for table in (first, second))
    if in_common([own, other]).about == MIXED:
        notes.add(f"{paths[0]} holds: {own.name}; the result takes the level of: {other.name}")
    step = f"the {'long periods' if period else 'line means'} of another instrument"
    channel = replace(other, sd=None, filters=own.filters, applied=(*other.applied, step))
    combined = (first[first.value] + correction).round(4)
    save_lines(with_channel(first, "combined_mgal", combined, channel), out, paths)
    return [*first.warnings, *second.warnings, *notes.texts()]
