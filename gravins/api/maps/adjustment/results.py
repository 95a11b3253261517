"""What an adjustment returns and writes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.api.maps.adjustment.joint import Solved, solve
from gravins.api.maps.grid import GravityGrid, as_grid, outline, sheet
from gravins.api.studies.workers import Workers
from gravins.job.survey_keys import AdjustKeys, LineLayout, MapKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import Channel
from gravins.lines.survey_lines import SurveyLines, with_channel, with_columns, write_lines
from gravins.read.grids.files import split_name, write_grid
from gravins.read.lines.tables import read_table
from gravins.report.adjustment import adjustment_report
from gravins.write import output
from models.errors import InputError
from models.types import Array, Progress, no_progress

PathLike = str | os.PathLike[str]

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

# Each quantity's name in grid.nc, the start and the end of its columns' names, its unit, and words.
_QUANTITIES = (
    ("gravity", "adjusted", "mgal", "mGal", ""),
    (
        "gradient",
        "adjusted_gradient",
        "mgal_per_km",
        "mGal/km",
        "Upward gradient of the disturbance",
    ),
    ("north", "adjusted_north", "mgal", "mGal", "Northward disturbance"),
    ("east", "adjusted_east", "mgal", "mGal", "Eastward disturbance"),
    ("height_anomaly", "height_anomaly", "m", "m", "Height anomaly"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AdjustedField:
    """What `adjust_lines` returns.

    Attributes
    ----------
    lines : SurveyLines
        The rows of all inputs, with `adjusted_mgal`, `adjusted_sd_mgal` and the other quantities.
        Its `figures` are those of adjustment.json.
    grids : mapping of GravityGrid
        "gravity", "gradient", "north", "east" and "height_anomaly", and each with "_sd".
    """

    lines: SurveyLines
    grids: Mapping[str, GravityGrid]
    _corrections: tuple[Array, Array]

    def save(self, folder: PathLike) -> None:
        """Write what ``gravins adjust`` writes.

        Parameters
        ----------
        folder : path
        """
        write_adjusted(self, Path(folder))


def _wrapped(solved: Solved, keys: AdjustKeys) -> AdjustedField:
    given, steps = solved.observed.quantity, ["a joint adjustment"]
    steps += [
        f"{what} removed and restored"
        for what, key in (("a global model", keys.model), ("the terrain", keys.dem))
        if key
    ]
    gravity = replace(given, sd="adjusted_sd_mgal", applied=(*given.applied, *steps))
    count = len(_QUANTITIES) if given.quantity in ("disturbance", "free_air") else 2
    columns, grids = {}, {}
    for i, (_, start, end, *_) in enumerate(_QUANTITIES[:count]):
        for part, values in zip(("", "_sd"), solved.on_rows[:, i], strict=True):
            columns[f"{start}{part}_{end}"] = (np.abs(values) if part else values).round(4)
    lines = with_columns(solved.observed.lines, columns)
    lines = with_channel(lines, "adjusted_mgal", columns["adjusted_mgal"], gravity)
    lines = replace(lines, figures=output.to_plain(solved.figures), warnings=tuple(solved.warnings))
    for i, (name, *_, unit, about) in enumerate(_QUANTITIES[:count]):
        channel = (
            replace(gravity, quantity="other", about=about, unit=unit, assumed=False)
            if about
            else gravity
        )
        sigma = Channel(
            quantity="other",
            about=f"Sigma of the {channel.name.lower()}",
            unit=unit,
            applied=channel.applied,
        )
        for part, meaning, values in zip(
            ("", "_sd"), (channel, sigma), solved.on_grid[:, i], strict=True
        ):
            grids[name + part] = GravityGrid(
                **vars(solved.grid) | {"values": values},
                channel=meaning,
                figures={
                    "method": "collocation",
                    **{k: solved.figures[k] for k in ("spacing_m", "height_m", "resolution_km")},
                },
                warnings=lines.warnings,
                _lines=lines,
                _outline=outline(solved.spacing, keys.mask),
            )
    return AdjustedField(lines=lines, grids=grids, _corrections=(solved.rows, solved.correction))


def write_adjusted(
    field: AdjustedField, out: Path, inputs: Sequence[Path] = (), title: str | None = None
) -> None:
    lines, first = field.lines, field.grids["gravity"]
    sheets = [sheet(first, MapKeys(title=title)), sheet(field.grids["gravity_sd"], MapKeys())]
    others = {
        name: (one.values, one.channel.unit, one.channel.name)
        for name, one in field.grids.items()
        if one is not first
    }
    with output.staged(out, inputs=inputs) as scratch:
        write_lines(lines, scratch / "lines.csv")
        write_grid(
            scratch, as_grid(first), first.channel.name, others, height_m=first.figures["height_m"]
        )
        output.write_json(
            scratch / "adjustment.json",
            {
                "format_version": 1,
                "warnings": lines.warnings,
                "assumed": lines.assumed,
                **lines.figures,
            },
        )
        sheets[0].savefig(scratch / "map.png", dpi=200)
        sheets[0].savefig(scratch / "map.pdf")
        panels = {
            name: (one.x, one.y, *others[name])
            for name, one in field.grids.items()
            if not name.startswith("gravity")
        }
        adjustment_report(title, lines, sheets, panels, *field._corrections).write(
            scratch / "adjustment.html"
        )


def _table_in(path: Path) -> Path:
    if not path.is_dir():
        return path
    for name in ("lines.csv", "gravity.csv"):
        if (path / name).exists():
            return path / name
    raise InputError(f"{path}: is no folder that campaign or process wrote")


def run_adjust(
    paths: Sequence[Path],
    value: str | None,
    layout: LineLayout,
    keys: AdjustKeys,
    out: Path,
    workers: Workers,
    progress: Progress,
    title: str | None = None,
) -> SurveyLines:
    """Adjust campaign folders and tables. `value` and `layout` are for the tables."""
    files = list(map(_table_in, paths))
    inputs = [*files, *(split_name(name)[0] for name in keys.dem)]
    output.check_free(out, FILES, inputs)
    tables = [
        read_table(file, None, LineLayout()) if path.is_dir() else read_table(file, value, layout)
        for path, file in zip(paths, files, strict=True)
    ]
    chosen = [not path.is_dir() for path in paths]
    field = _wrapped(solve(tables, chosen, keys, workers.all_or_none, progress), keys)
    write_adjusted(field, out, inputs, title)
    return field.lines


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
    """Estimate one field together with each flight's slow errors. This needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines or sequence of SurveyLines
        Flights, cruises and stations, each with the channel that is to be used, best not levelled.
    geoid : path or float, optional
        A grid of its height, or that height in m. Needed to join different quantities.
    dem : path or sequence of paths
        Grids of heights above sea level. The terrain effect is removed and restored.
    density : float
        Of the rock, in kg/m^3.
    model : path, optional
        An ICGEM model, which is removed and restored.
    max_degree : int, optional
        Of the model.
    filter_length : float, optional
        In s, of lines whose filter is not known.
    height : float, optional
        Of the grid in m; by default the points' median.
    spacing : float, optional
        Of the grid's nodes in m.
    mask : float, optional
        Nodes farther from the data, in m, are blank.
    crs : str, optional
        A projection in metres; by default a local one.
    workers : int, optional
        Processes for the tiles of a large survey; by default one for each core.

    Returns
    -------
    AdjustedField

    Raises
    ------
    InputError
        If the inputs cannot be brought to one quantity.
    """
    keys: dict[str, Any] = {k: v for k, v in locals().items() if k in AdjustKeys.model_fields}
    tables = [lines] if isinstance(lines, SurveyLines) else list(lines)
    checked = validate(AdjustKeys, keys, "adjust_lines")
    run = Workers(workers).all_or_none
    return _wrapped(solve(tables, [True] * len(tables), checked, run, no_progress), checked)
