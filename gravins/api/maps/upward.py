"""Upward continuation of survey lines and of grids."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gravins.api.lines import SurveyLines, as_survey_lines
from gravins.job.survey_keys import LineLayout
from gravins.lines.table import LineTable, sources, to_survey, with_channel, with_heights_raised
from gravins.read.grids.files import is_grid, read_grid, split_name, write_grid
from gravins.read.grids.icgem import read_model
from gravins.read.lines.netcdf import read_netcdf
from gravins.read.lines.tables import read_table
from gravins.write import output
from gravins.write.lines import write_lines
from gravity.maps.continuation import continue_grid, continue_survey
from gravity.maps.grids import Grid
from models.earth import GRS80
from models.errors import InputError
from models.types import Array
from models.units import MGAL

_MAX_SINUOSITY = 10.0  # path length over extent; beyond it, points without times are not a line


def continue_lines(lines: LineTable, rise: float, model: Path | None = None) -> SurveyLines:
    """Continue each line upward as a profile.

    Parameters
    ----------
    lines : LineTable
        A disturbance or an anomaly, in mGal.
    rise : float
        The continuation distance, in m.
    model : path, optional
        An ICGEM model to remove first, and to restore at the new height.

    Returns
    -------
    SurveyLines
        With the heights raised, and the channel `upward_mgal`.

    Raises
    ------
    InputError
        If the values are absolute gravity, or the points do not form lines.
    """
    name, channel, survey = sources(lines), lines.channels[lines.value], to_survey(lines)
    if channel.quantity == "gravity":
        raise InputError(
            f"{name}: {lines.value} is gravity itself: pass it through `gravins reduce`"
        )
    field = read_model(model) if model else None
    if field and np.isnan(survey.height[survey.order]).any():
        raise InputError(f"{name}: --model needs height_m in each row")
    if (
        len(lines.lines) == 1
        and np.isnan(survey.time).all()
        and survey.lengths[0] > _MAX_SINUOSITY * np.ptp(survey.point[survey.order], axis=0).max()
    ):
        raise InputError(f"{name}: its points form no line: grid them, and continue the grid")

    def reference_mgal(lat: Array, lon: Array, height: Array) -> Array:
        return field.disturbance(GRS80, lat, lon, height) / MGAL if field else 0 * lat

    continued = continue_survey(survey, rise, reference_mgal)
    if np.isnan(continued).all():
        raise InputError(f"{name}: has no line with two values of {lines.value}")
    applied = (*channel.applied, f"continuation upward by {rise:g} m")
    channel = replace(channel, sd=None, applied=applied)
    return as_survey_lines(
        with_channel(with_heights_raised(lines, rise), "upward_mgal", continued.round(4), channel)
    )


@dataclass(frozen=True)
class Continued:
    """The grid or the lines of the file `source`, continued upward by `rise` m."""

    source: Path
    rise: float
    data: Grid | SurveyLines
    warnings: tuple[str, ...]

    def save(self, folder: Path) -> Path:
        """Write the files of ``gravins upward``, and return the path of the main one."""
        with output.staged(folder, inputs=[self.source]) as scratch:
            if isinstance(self.data, Grid):
                write_grid(
                    scratch, self.data, f"{self.source.name}, continued upward by {self.rise:g} m"
                )
            else:
                write_lines(self.data, scratch / "upward.csv")
        return folder / ("grid.nc" if isinstance(self.data, Grid) else "upward.csv")


def continue_file(
    name: str, value: str | None, layout: LineLayout, rise: float, model: Path | None
) -> Continued:
    """Read a grid or a table, and continue it upward by `rise` m. See `continue_lines`."""
    path = split_name(name)[0]
    if is_grid(path) and not read_netcdf(path, with_columns=False):
        if model:
            raise InputError("--model: applies only to lines")
        unused = bool(value) or layout != LineLayout()
        warnings = ("the options for a table have no effect on a grid",) * unused
        return Continued(path, rise, continue_grid(read_grid(name), rise), warnings)
    if value is None:
        raise InputError(f"{path}: is a table: name its column with --value")
    lines = continue_lines(read_table(path, value, layout), rise, model)
    return Continued(path, rise, lines, lines.warnings)
