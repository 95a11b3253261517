"""The upward command: lines or a grid, continued to a greater height."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gravins.job.survey_keys import LineLayout
from gravins.lines.line_store import read_store
from gravins.lines.survey_lines import raised_by, to_survey, with_channel, write_lines
from gravins.read.grids.files import is_grid, read_grid, split_name, write_grid
from gravins.read.grids.icgem import read_model
from gravins.read.lines.tables import read_table
from gravins.write import output
from gravity.maps.continuation import raise_grid, raise_line
from models.earth import GRS80
from models.errors import InputError
from models.units import MGAL

_WINDING = 10.0  # times its extent; a longer way through undated points is no line


def run_upward(
    name: str, value: str | None, layout: LineLayout, rise: float, model: Path | None, out: Path
) -> tuple[Path, list[str]]:
    """Return the file written, and warnings. A `model` is removed and then restored above."""
    path = split_name(name)[0]
    if is_grid(path) and not read_store(path, with_columns=False):
        if model:
            raise InputError("--model: serves lines only")
        grid = raise_grid(read_grid(name), rise)
        with output.staged(out, inputs=[path]) as scratch:
            write_grid(scratch, grid, f"{path.name}, continued upward by {rise:g} m")
        unused = bool(value) or layout != LineLayout()
        return out / "grid.nc", ["the options for a table have no effect on a grid"] * unused
    if value is None:
        raise InputError(f"{path}: is a table: name its column with --value")
    table = read_table(path, value, layout)
    if (channel := table.channels[table.value]).quantity == "gravity":
        raise InputError(f"{path}: {value} is gravity itself: pass it through `gravins reduce`")
    survey, field = to_survey(table), read_model(model) if model else None
    if field and np.isnan(survey.height[survey.order]).any():
        raise InputError(f"{path}: --model needs height_m in each row")
    if (
        len(table.lines) == 1
        and np.isnan(survey.time).all()
        and survey.lengths[0] > _WINDING * np.ptp(survey.point[survey.order], axis=0).max()
    ):
        raise InputError(f"{path}: its points form no line: grid them, and continue the grid")
    raised = np.full(len(table), np.nan)
    for line in range(len(survey.line_names)):
        if len(rows := survey.rows_of(line)) > 1:
            lat, lon, height = survey.lat[rows], survey.lon[rows], survey.height[rows]
            below, above = (
                field.disturbance(GRS80, lat, lon, height + up) / MGAL if field else 0.0
                for up in (0.0, rise)
            )
            raised[rows] = raise_line(survey.along[rows], survey.value[rows] - below, rise) + above
    if np.isnan(raised).all():
        raise InputError(f"{path}: has no line with two values of {value}")
    channel = replace(
        channel, sd=None, applied=(*channel.applied, f"continuation upward by {rise:g} m")
    )
    lines = with_channel(raised_by(table, rise), "upward_mgal", raised.round(4), channel)
    with output.staged(out, inputs=[path]) as scratch:
        write_lines(lines, scratch / "upward.csv")
    return out / "upward.csv", list(lines.warnings)
