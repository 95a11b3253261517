"""Survey lines: reading and saving them, and naming, trimming and excluding lines."""

import importlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gravins.job.survey_keys import ControlKeys, LineLayout
from gravins.job.toml_file import validate
from gravins.lines.channels import Channel
from gravins.lines.control import apply_control
from gravins.lines.table import LineTable
from gravins.read.lines.flight_plan import read_plan
from gravins.read.lines.netcdf import read_netcdf
from gravins.read.lines.tables import from_columns, read_table, read_tables
from gravins.write import output
from gravins.write.lines import netcdf_content, write_lines
from models.errors import InputError

if TYPE_CHECKING:
    import pandas
    import xarray

__all__ = ["Channel", "SurveyLines", "control_lines", "read_lines"]

PathLike = str | os.PathLike[str]


def optional_library(name: str) -> Any:
    """Import a library that is not a dependency of Gravins."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install {name}") from None


class SurveyLines(LineTable):
    """Gravity along the lines of one or more flights, with its metadata.

    `read_lines` creates it, and each processing step returns a new one. ``lines[name]`` gives a
    column of shape (n,), and ``len(lines)`` the number of rows n.

    Attributes
    ----------
    value : str
        The name of the active channel, which the next step processes.
    channels : mapping of Channel
        The metadata of each gravity column, by name. These columns are in mGal.
    columns : dict of ndarray, shape (n,)
        All columns of the CSV file.
    lines : tuple
        Each with `name`, `kind` ("traverse", "tie" or "repeat"), `flight`, and a unique `label`.
    flights : tuple
        Each with its `name`.
    warnings : tuple of str
        The warnings of all steps so far.
    assumed : tuple of str
        The defaults that were assumed where a third-party table gave no information.
    figures : mapping
        The statistics of the last step, as in the JSON file of its command.
    """

    def select(self, value: str) -> "SurveyLines":
        """Return the same lines with another active channel.

        Parameters
        ----------
        value : str
            A name in `channels`.

        Returns
        -------
        SurveyLines

        Raises
        ------
        InputError
            If there is no such channel.
        """
        return super().select(value)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the columns as a data frame.

        Returns
        -------
        pandas.DataFrame
            With one row per point, and with `channels` in its `attrs`.
        """
        frame = optional_library("pandas").DataFrame(self.columns)
        frame.attrs["channels"] = dict(self.channels)
        return frame

    def to_xarray(self) -> "xarray.Dataset":
        """Return the variables and attributes of the NetCDF file.

        Returns
        -------
        xarray.Dataset
            With the dimensions "obs" for the rows and "trajectory" for the lines.
        """
        variables, attributes = netcdf_content(self)
        dataset: xarray.Dataset = optional_library("xarray").Dataset(variables, attrs=attributes)
        return dataset

    def save(self, path: PathLike) -> None:
        """Write the lines to a file.

        Parameters
        ----------
        path : path
            A name ending in ``.nc`` gives CF NetCDF. One ending in ``.csv`` gives a table, and a
            NetCDF file of the same name that carries the metadata.

        Raises
        ------
        InputError
            If the name has another suffix, or a file that Gravins did not write would be replaced.
        """
        path = Path(path)
        if path.suffix not in (".csv", ".nc"):
            raise InputError(f"{path}: must end in .csv or .nc")
        save_lines(self, path)


def as_survey_lines(table: LineTable) -> SurveyLines:
    """Give a table the methods of the public class."""
    return SurveyLines(**{field.name: getattr(table, field.name) for field in fields(table)})


def save_lines(lines: LineTable, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Write the lines atomically. Neither `inputs` nor another kind of NetCDF file is replaced."""
    netcdf = path.with_suffix(".nc")
    replaces_netcdf = path.suffix in (".csv", ".nc") and netcdf.exists()
    if replaces_netcdf and not read_netcdf(netcdf, with_columns=False):
        raise InputError(
            f"{netcdf}: holds no survey lines, and would be replaced: use another name"
        )
    with output.staged(path.parent, inputs=inputs) as scratch:
        write_lines(lines, scratch / path.name)


def summary_of(lines: LineTable) -> dict[str, Any]:
    """Return the entries that the JSON files of all steps on survey lines have in common."""
    return {
        "format_version": 1,
        "warnings": lines.warnings,
        "assumed": lines.assumed,
        **lines.figures,
    }


def read_lines(
    tables: PathLike | Sequence[PathLike] | Mapping[str, Any],
    value: str | int | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    fill: Sequence[float] = (),
    quantity: Literal["gravity", "disturbance", "free_air", "bouguer"] | None = None,
    date_order: Literal["mdy", "dmy", "ymd"] | None = None,
) -> SurveyLines:
    """Read survey lines from files or from columns in memory.

    Parameters
    ----------
    tables : path, sequence of paths, or mapping of arrays of shape (n,)
        Gravins's own results, or any table with positions. A data frame is accepted.
    value : str or int, optional
        The gravity column, by name or by number from 1. Gravins's own files have a default.
    columns : mapping, optional
        The names, or numbers from 1, of columns that are not recognized: ``{"line": "Ln"}``.
    units : mapping, optional
        The units that the header does not state: ``{"value": "um/s^2", "height_m": "ft"}``.
    fill : sequence of float
        The fill values, which mark missing data.
    quantity : {"gravity", "disturbance", "free_air", "bouguer"}, optional
        The quantity in the gravity column of a third-party table.
    date_order : {"mdy", "dmy", "ymd"}, optional
        The order of ambiguous dates such as 03/09/2022.

    Returns
    -------
    SurveyLines
        In mGal, degrees and metres.

    Raises
    ------
    InputError
        If a column is missing, a unit is unknown, or a value looks like an undeclared fill value.
    """
    value = None if value is None else str(value)
    given = {"columns": columns or {}, "units": units or {}, "fill": np.ravel(fill).tolist()}
    layout = validate(
        LineLayout, given | {"quantity": quantity, "date_order": date_order}, "read_lines"
    )
    if isinstance(tables, str | os.PathLike):
        return as_survey_lines(read_table(Path(tables), value, layout))
    if isinstance(tables, Sequence) and tables:
        return as_survey_lines(read_tables(list(map(Path, tables)), value, layout))
    return as_survey_lines(from_columns(tables, value, layout))  # type: ignore[arg-type]


def control_lines(
    lines: SurveyLines,
    *,
    plan: str | os.PathLike[str] | None = None,
    plan_crs: str | None = None,
    trim_to_plan: bool = False,
    trim: Mapping[str, tuple[float, float]] | None = None,
    exclude: Sequence[str] = (),
) -> SurveyLines:
    """Name the lines after a flight plan, and trim or exclude them.

    Parameters
    ----------
    lines : SurveyLines
    plan : path, optional
        The flight plan, as Geosoft XYZ, GeoJSON or a table. A reflown line gets a version number,
        as in L100.1.
    plan_crs : str, optional
        The projection of the plan's x and y, such as "EPSG:32632".
    trim_to_plan : bool
        Exclude the rows beyond the planned ends of each line.
    trim : mapping, optional
        For each line name, the distances in m to exclude at its start and at its end. The name "*"
        matches all lines.
    exclude : sequence of str
        The names of the lines to exclude entirely.

    Returns
    -------
    SurveyLines
        With all rows. The excluded ones have `flag_excluded` set.

    Raises
    ------
    InputError
        If the plan cannot be read, or a name matches no line.
    """
    given = {"plan": plan, "plan_crs": plan_crs, "trim_to_plan": trim_to_plan, "exclude": exclude}
    keys = validate(ControlKeys, given | {"trim": trim or {}}, "control_lines")
    planned = read_plan(Path(keys.plan), plan_crs) if keys.plan else []
    return as_survey_lines(apply_control(lines, planned, keys))
