"""The joint adjustment of all flights: its public function, its result and its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.api.lines import PathLike, SurveyLines, as_survey_lines, summary_of
from gravins.api.maps.adjustment_input import AdjustmentInput, adjustment_input, survey_terrain
from gravins.api.maps.adjustment_summary import adjustment_summary, adjustment_warnings
from gravins.api.maps.grid import GravityGrid, as_grid, map_sheet, outline
from gravins.api.maps.projection import suitable_projection
from gravins.api.studies.workers import Workers
from gravins.job.survey_keys import AdjustKeys, LineLayout, MapKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import Channel
from gravins.lines.table import LineTable, with_channel, with_columns
from gravins.notes import Notes
from gravins.read.grids.files import split_name, write_grid
from gravins.read.grids.icgem import read_model
from gravins.read.lines.tables import read_table
from gravins.report.adjustment import adjustment_report
from gravins.write import output
from gravins.write.lines import write_lines
from gravity.adjustment.joint import JointAdjustment, adjust_survey
from gravity.adjustment.map_frame import MapFrame, map_frame
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array, Progress, no_progress
from models.units import MGAL

FILES = (
    "adjustment.json",
    "adjustment.html",
    "lines.csv",
    "lines.nc",
    "grid.nc",
    "grid.tif",
    "map.png",
    "map.pdf",
)


@dataclass(frozen=True)
class _Output:
    """A result's name in grid.nc, its column name with {} for "_sd", and its unit's size in SI."""

    grid: str
    column: str
    unit: str
    unit_size: float
    long_name: str = ""


_OUTPUTS = (
    _Output("gravity", "adjusted{}_mgal", "mGal", MGAL),
    _Output(
        "gradient",
        "adjusted_gradient{}_mgal_per_km",
        "mGal/km",
        MGAL / 1e3,
        "Upward gradient of the disturbance",
    ),
    _Output("north", "adjusted_north{}_mgal", "mGal", MGAL, "Northward disturbance"),
    _Output("east", "adjusted_east{}_mgal", "mGal", MGAL, "Eastward disturbance"),
    _Output("height_anomaly", "height_anomaly{}_m", "m", 1.0, "Height anomaly"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AdjustedField:
    """The gravity field that `adjust_lines` estimates, on the lines and on a grid.

    Attributes
    ----------
    lines : SurveyLines
        The rows of all inputs, with `adjusted_mgal`, `adjusted_sd_mgal` and the other quantities.
        Its `figures` are the statistics of adjustment.json.
    grids : mapping of GravityGrid
        "gravity", "north" and "east" in mGal, "gradient" in mGal/km, and "height_anomaly" in m.
        The same names with "_sd" give their standard deviations.
    """

    lines: SurveyLines
    grids: Mapping[str, GravityGrid]
    _corrections: tuple[Array, Array]  # the row of each sample, and its correction in mGal

    def save(self, folder: PathLike) -> None:
        """Write the files of ``gravins adjust``.

        Parameters
        ----------
        folder : path
            It is created if necessary.
        """
        save_adjusted(self, Path(folder))


def _in_user_units(
    data: AdjustmentInput,
    frame: MapFrame,
    adjusted: JointAdjustment,
    keys: AdjustKeys,
    warnings: Sequence[str],
) -> AdjustedField:
    references = (("a global model", keys.model), ("the terrain", keys.dem))
    steps = [
        "a joint adjustment",
        *(f"{name} removed and restored" for name, key in references if key),
    ]
    gravity = replace(
        data.quantity, sd="adjusted_sd_mgal", applied=(*data.quantity.applied, *steps)
    )
    outputs = _OUTPUTS if gravity.quantity in ("disturbance", "free_air") else _OUTPUTS[:2]
    columns = {}
    for i, result in enumerate(outputs):
        values, sd = adjusted.on_rows[:, i] / result.unit_size
        columns[result.column.format("")] = values.round(4)
        columns[result.column.format("_sd")] = np.abs(sd).round(4)
    table = with_channel(
        with_columns(data.lines, columns), "adjusted_mgal", columns["adjusted_mgal"], gravity
    )
    summary = adjustment_summary(data, frame, adjusted)
    lines = as_survey_lines(
        replace(table, figures=output.to_plain(summary), warnings=tuple(warnings))
    )
    figures = {key: summary[key] for key in ("spacing_m", "height_m", "resolution_km")}

    def grid_of(values: Array, channel: Channel) -> GravityGrid:
        return GravityGrid(
            **vars(replace(frame.grid, values=values)),
            channel=channel,
            figures={"method": "collocation", **figures},
            warnings=lines.warnings,
            _lines=lines,
            _outline=outline(frame.spacing, keys.mask),
        )

    grids = {}
    for i, result in enumerate(outputs):
        values, sd = adjusted.on_grid[:, i] / result.unit_size
        channel = gravity
        if result.long_name:
            channel = replace(
                gravity, quantity="other", about=result.long_name, unit=result.unit, assumed=False
            )
        about = f"Sigma of the {channel.name.lower()}"
        sd_channel = Channel(
            quantity="other", about=about, unit=result.unit, applied=channel.applied
        )
        grids[result.grid] = grid_of(values, channel)
        grids[f"{result.grid}_sd"] = grid_of(sd, sd_channel)
    corrections = adjusted.diagnostics.rows, adjusted.diagnostics.correction / MGAL
    return AdjustedField(lines=lines, grids=grids, _corrections=corrections)


def _checked_frame(survey: Survey, keys: AdjustKeys) -> MapFrame:
    lat, lon = survey.lat[survey.order], survey.lon[survey.order]
    crs = suitable_projection(keys.crs, lat, lon) if keys.crs else None
    frame = map_frame(
        survey, crs=crs, height=keys.height, step=keys.spacing, max_distance=keys.mask
    )
    if not len(frame.nodes):
        raise InputError(f"{'--mask' if keys.mask else '--spacing'}: leaves no node near the data")
    return frame


def _adjust(
    tables: Sequence[LineTable],
    explicit: Sequence[bool],
    keys: AdjustKeys,
    workers: Workers,
    progress: Progress,
) -> AdjustedField:
    notes = Notes()
    data = adjustment_input(tables, explicit, keys, notes)
    frame = _checked_frame(data.observations.survey, keys)
    model = read_model(Path(keys.model), keys.max_degree) if keys.model else None
    terrain = survey_terrain(data, keys, notes, progress) if keys.dem else None
    if terrain and (clearance := terrain.min_clearance(frame)) < 0:
        notes.add(f"the grid lies up to {-clearance:.0f} m under the ground: raise --height")
    adjusted = adjust_survey(
        data.observations, frame, model, terrain, workers.all_or_none, progress
    )
    warnings = [*data.lines.warnings, *notes.texts(), *adjustment_warnings(adjusted)]
    return _in_user_units(data, frame, adjusted, keys, warnings)


def save_adjusted(
    field: AdjustedField, folder: Path, inputs: Sequence[Path] = (), title: str | None = None
) -> None:
    """Write the files of ``gravins adjust``, without replacing any of the `inputs`."""
    lines, gravity = field.lines, field.grids["gravity"]
    sheets = [
        map_sheet(gravity, MapKeys(title=title)),
        map_sheet(field.grids["gravity_sd"], MapKeys()),
    ]
    others = {
        name: (grid.values, grid.channel.unit, grid.channel.name)
        for name, grid in field.grids.items()
        if grid is not gravity
    }
    panels = {
        name: (gravity.x, gravity.y, *content)
        for name, content in others.items()
        if name != "gravity_sd"
    }
    report = adjustment_report(title, lines, sheets, panels, *field._corrections)
    with output.staged(folder, inputs=inputs) as scratch:
        write_lines(lines, scratch / "lines.csv")
        height = gravity.figures["height_m"]
        write_grid(scratch, as_grid(gravity), gravity.channel.name, others, height_m=height)
        output.write_json(scratch / "adjustment.json", summary_of(lines))
        sheets[0].savefig(scratch / "map.png", dpi=200)
        sheets[0].savefig(scratch / "map.pdf")
        report.write(scratch / "adjustment.html")


def _table_in(path: Path) -> Path:
    if not path.is_dir():
        return path
    for name in ("lines.csv", "gravity.csv"):
        if (path / name).exists():
            return path / name
    raise InputError(f"{path}: is not an output folder of campaign or process")


def input_files(paths: Sequence[Path], keys: AdjustKeys) -> list[Path]:
    """Return the tables and the DEMs that `adjust_files` reads."""
    return [*map(_table_in, paths), *(split_name(name)[0] for name in keys.dem)]


def adjust_files(
    paths: Sequence[Path],
    value: str | None,
    layout: LineLayout,
    keys: AdjustKeys,
    workers: Workers,
    progress: Progress,
) -> AdjustedField:
    """Adjust result folders and tables, to which `value` and `layout` apply; see `adjust_lines`."""
    tables = [
        read_table(_table_in(path), None, LineLayout())
        if path.is_dir()
        else read_table(path, value, layout)
        for path in paths
    ]
    return _adjust(tables, [not path.is_dir() for path in paths], keys, workers, progress)


def adjust_lines(
    lines: SurveyLines | Sequence[SurveyLines],
    *,
    geoid: PathLike | float | None = None,
    dem: PathLike | Sequence[PathLike] = (),
    density: float = 2670.0,
    model: PathLike | None = None,
    max_degree: int | None = None,
    filter_length: float | None = None,
    height: float | None = None,
    spacing: float | None = None,
    mask: float | None = None,
    crs: str | None = None,
    workers: int | None = None,
) -> AdjustedField:
    """Estimate one gravity field from all flights, together with their systematic errors.

    The method is least-squares collocation with parameters. It needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines or sequence of SurveyLines
        Flights, cruises and stations. The active channel of each is used, and should preferably not
        be levelled.
    geoid : path or float, optional
        A grid of geoid heights, or a constant geoid height in m. It is needed to combine different
        quantities.
    dem : path or sequence of paths
        Grids of heights above sea level in m. The terrain effect is removed and restored.
    density : float
        The rock density, in kg/m^3.
    model : path, optional
        An ICGEM model, which is removed and restored.
    max_degree : int, optional
        The degree at which the model is truncated.
    filter_length : float, optional
        The filter length in s of lines whose filter is unknown.
    height : float, optional
        The height of the grid in m; by default the median height of the points.
    spacing : float, optional
        The node spacing in m; by default about a quarter of the line spacing.
    mask : float, optional
        Nodes farther than this from the data, in m, are NaN; by default the line spacing.
    crs : str, optional
        A projection in metres; by default a local stereographic one.
    workers : int, optional
        The number of processes for the tiles of a large survey; by default one per core.

    Returns
    -------
    AdjustedField

    Raises
    ------
    InputError
        If the inputs cannot be converted to one quantity.
    """
    keys: dict[str, Any] = {k: v for k, v in locals().items() if k in AdjustKeys.model_fields}
    tables = [lines] if isinstance(lines, SurveyLines) else list(lines)
    checked = validate(AdjustKeys, keys, "adjust_lines")
    return _adjust(tables, [True] * len(tables), checked, Workers(workers), no_progress)
