"""The combine command: one instrument's detail on another's level (Johann 2023, section 9.2.2)."""

from pathlib import Path

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.line_tables import LineTable, read_lines, to_survey
from gravins.write import output
from gravity.methods.low_pass import LowPass
from models.errors import InputError
from models.series import typical_interval
from models.types import Array


def _series(table: LineTable) -> tuple[Array, Array]:
    """Return times, and values with NaN where they are flagged."""
    time = table.get("time")
    if len(time) < 5 or not (np.diff(time) > 0).all():
        raise InputError(f"{table.name}: needs a column time that rises from row to row")
    return time, to_survey([table]).value


def run_combine(
    paths: tuple[Path, Path], values: tuple[str, str], period: float | None, out: Path
) -> list[str]:
    """Write the first table with `combined_mgal`: by line means or, with `period`, by filters."""
    notes = Notes()
    first, second = (
        read_lines(path, value, notes, placed=False)
        for path, value in zip(paths, values, strict=True)
    )
    (time, detail), (other_time, level) = _series(first), _series(second)
    after = np.clip(np.searchsorted(other_time, time), 1, len(other_time) - 1)
    near = np.diff(other_time)[after - 1] < 3.5 * typical_interval(other_time)
    there = np.interp(time, other_time, level, left=np.nan, right=np.nan)
    difference = np.where(near, there, np.nan) - detail
    if np.isnan(difference).all():
        raise InputError(f"{second.name}: has no values at the times of {first.name}")
    if period:
        # The first's high-pass plus the second's low-pass, which are complementary.
        known = np.isfinite(difference)
        correction = LowPass(period, "fir").apply(
            time, np.interp(time, time[known], difference[known])
        )
        correction[(time < time[known][0]) | (time > time[known][-1])] = np.nan
    else:
        names, line = first.lines()
        correction = np.full(len(time), np.nan)
        for number, name in enumerate(names):
            if np.isfinite(difference[line == number]).any():
                correction[line == number] = np.nanmean(difference[line == number])
            else:
                notes.add(f"{second.name}: has no values on line {name}, which stays empty")
    with output.staged_file(out, inputs=paths) as scratch:
        combined = (first.known["value"] + correction).round(4)
        output.write_csv(scratch, first.columns | {"combined_mgal": combined}, rounded=False)
    return notes.texts()
