"""The upward command: lines or a grid, continued to a greater height."""

from pathlib import Path

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.grid_files import is_grid, read_grid, split_name, write_grid
from gravins.read.icgem import read_model
from gravins.read.line_tables import read_anomalies, to_survey
from gravins.write import output
from gravity.maps.continuation import raise_grid, raise_line
from models.earth import GRS80
from models.errors import InputError
from models.units import MGAL


def run_upward(
    name: str, value: str | None, rise: float, model: Path | None, out: Path
) -> tuple[Path, list[str]]:
    """Return the file written, and warnings. A `model` is removed and then restored above."""
    path, notes = split_name(name)[0], Notes()
    if is_grid(path):
        if model:
            raise InputError("--model: serves lines only")
        grid = raise_grid(read_grid(name), rise)
        with output.staged(out, inputs=[path]) as scratch:
            write_grid(scratch, grid, f"{path.name}, continued upward by {rise:g} m")
        return out / "grid.nc", ["--value: has no effect on a grid"] if value else []
    if value is None:
        raise InputError(f"{path}: is a table: name its column with --value")
    table = read_anomalies(path, value, notes)
    survey, field = to_survey([table]), read_model(model) if model else None
    if field and np.isnan(survey.height[survey.order]).any():
        raise InputError(f"{path}: --model needs height_m in each row")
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
    # The rows now stand for the greater height.
    columns = {
        n: v + rise if v is table.known.get("height_m") else v for n, v in table.columns.items()
    }
    with output.staged(out, inputs=[path]) as scratch:
        output.write_csv(
            scratch / "upward.csv", columns | {"upward_mgal": raised.round(4)}, rounded=False
        )
    return out / "upward.csv", notes.texts()
