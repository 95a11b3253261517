"""Gravity reductions: anomalies, the terrain effect, and comparisons with other data."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gravins.api.lines import PathLike, SurveyLines, as_survey_lines, summary_of
from gravins.api.maps.points import Points, to_points
from gravins.api.maps.terrain import read_terrain, terrain_at_lines, terrain_filters
from gravins.job.survey_keys import LineLayout, ReductionKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import ATMOSPHERE, Channel
from gravins.lines.table import LineTable, sources, with_channel, with_warnings
from gravins.notes import Notes
from gravins.read.grids.files import split_name
from gravins.read.grids.icgem import read_model
from gravins.read.lines.tables import read_table
from gravins.report.reduction import reduction_report
from gravins.write import output
from gravins.write.lines import write_lines
from gravity.maps.gridding import fit_surface
from gravity.survey.comparison import statistics
from models.errors import InputError
from models.types import Array, Progress, no_progress
from models.units import MGAL

Results = dict[str, tuple[Array, Channel]]  # values in m/s^2 at the points, and their metadata

FILES = ("reduced.csv", "reduced.nc", "reduced.json", "reduced.html")


def _continue_to(source: Points, target: Points, *heights: Array) -> list[Array]:
    """Continue the disturbance of `source` to the points of `target`, at each of `heights`."""
    for points in (source, target):
        points.require_geoid(points.height, "continuation")
    used = source.usable & np.isfinite(source.disturbance)
    try:
        surface = fit_surface(
            source.lat[used], source.lon[used], source.height[used], source.disturbance[used]
        )
    except InputError as error:
        raise InputError(f"{sources(source.lines)}: {error}") from None
    return [surface.at(target.lat, target.lon, height) for height in heights]


def _anomalies(points: Points, keys: ReductionKeys, notes: Notes, progress: Progress) -> Results:
    given = replace(points.lines.channels[points.lines.value], assumed=False)
    before = tuple(step for step in given.applied if step != ATMOSPHERE)
    free_air = replace(given, quantity="free_air", applied=(*before, ATMOSPHERE))
    results = {
        "disturbance": (points.disturbance, replace(given, quantity="disturbance", applied=before)),
        "free_air": (points.free_air, free_air),
    }
    if keys.dem:
        filters = terrain_filters(points, keys.filter_length)
        model = read_terrain(keys.dem, keys.density, keys.on_ground)
        terrain = terrain_at_lines(points, model, keys.dem, filters, notes, progress)[0]
        step = f"the {'filtered ' * bool(filters)}terrain effect at {keys.density:g} kg/m³"
        results["terrain"] = (
            terrain,
            Channel(quantity="other", about="Terrain effect", filters=filters),
        )
        bouguer = replace(free_air, quantity="bouguer", applied=(*free_air.applied, step))
        results["bouguer"] = (
            points.free_air - terrain,
            replace(bouguer, filters=given.filters or filters),
        )
    for name in [name for name, (values, _) in results.items() if np.isnan(values).all()]:
        notes.add(f"the {results.pop(name)[1].name.lower()} needs --geoid")
    return results


def _comparisons(points: Points, keys: ReductionKeys, reference: Points | None) -> Results:
    given, results = points.lines.channels[points.lines.value], Results()

    def add(name: str, values: Array, about: str, *, of_data: bool = True) -> None:
        channel = replace(given, assumed=False) if of_data else Channel(quantity="other")
        results[name] = values, replace(channel, quantity="other", about=about)

    if keys.height is not None:
        level = np.full(len(points.lat), keys.height)
        at_points, at_level = _continue_to(points, points, points.height, level)
        add(
            "at_height",
            points.disturbance + at_level - at_points,
            f"Disturbance at {keys.height:g} m",
        )
    others = {}
    if keys.model:
        points.require_geoid(points.height, "a model")
        model = read_model(Path(keys.model), keys.max_degree)
        others["model"] = model.disturbance(points.ellipsoid, points.lat, points.lon, points.height)
    if reference:
        (others["reference"],) = _continue_to(reference, points, points.height)
        if np.isnan(others["reference"]).all():
            raise InputError(
                f"{sources(reference.lines)}: has no data near those of {sources(points.lines)}"
            )
    for name, values in others.items():
        add(name, values, f"Disturbance of the {name}", of_data=False)
        add(f"minus_{name}", points.disturbance - values, f"Disturbance minus the {name}")
    return results


def _unused_options(keys: ReductionKeys) -> list[str]:
    needs = dict.fromkeys(("density", "on_ground", "filter_length"), "dem") | {
        "max_degree": "model"
    }
    return [
        f"--{key.replace('_', '-')}: has no effect without --{needed}"
        for key, needed in needs.items()
        if getattr(keys, key) != getattr(ReductionKeys(), key) and not getattr(keys, needed)
    ]


def apply_reductions(
    lines: LineTable, keys: ReductionKeys, reference: LineTable | None, progress: Progress
) -> SurveyLines:
    """Compute the reductions that validated `keys` ask for; see `reduce_lines`."""
    notes, geoid = Notes(), None if keys.geoid is None else str(keys.geoid)
    points = to_points(lines, geoid, notes)
    results = _anomalies(points, keys, notes, progress)
    last = f"{list(results)[-1]}_mgal"
    results |= _comparisons(
        points, keys, None if reference is None else to_points(reference, geoid, notes)
    )
    figures, value = dict[str, object](ellipsoid=points.ellipsoid.name), lines.value
    for name, (values, channel) in results.items():
        column, all_rows = f"{name}_mgal", np.full(len(lines), np.nan)
        if column in lines.columns and column != value:
            notes.add(f"{sources(lines)}: its column {column} is kept as {column}_given")
            given = lines.channels.get(column, Channel(quantity="other", about=column))
            lines = with_channel(lines, f"{column}_given", lines[column], given)
        all_rows[points.rows] = (values / MGAL).round(4)
        lines = with_channel(lines, column, all_rows, channel)
        figures[name] = statistics(
            values[points.usable if points.usable.any() else slice(None)] / MGAL
        )
    warnings = [*(reference.warnings if reference else ()), *_unused_options(keys), *notes.texts()]
    lines = replace(lines, value=last, figures=output.to_plain(figures))
    return as_survey_lines(with_warnings(lines, warnings))


def save_reduced(lines: LineTable, out: Path, inputs: Sequence[Path]) -> None:
    """Write the files of ``gravins reduce``, without replacing any of the `inputs`."""
    channel = lines.channels[lines.value]
    summary = summary_of(lines) | {"filter": channel.filtering, "applied": channel.applied}
    with output.staged(out, inputs=inputs) as scratch:
        write_lines(lines, scratch / "reduced.csv")
        output.write_json(scratch / "reduced.json", summary)
        reduction_report(lines).write(scratch / "reduced.html")


def input_files(path: Path, keys: ReductionKeys, reference: Path | None) -> list[Path]:
    """Return the tables and the DEMs that `reduce_file` reads."""
    return [path, *(split_name(name)[0] for name in keys.dem), *filter(None, [reference])]


def reduce_file(
    path: Path,
    value: str,
    layout: LineLayout,
    keys: ReductionKeys,
    reference: Path | None,
    reference_value: str | None,
    progress: Progress,
) -> SurveyLines:
    """Read a table, and a `reference` table if given, and reduce it; see `reduce_lines`."""
    other = read_table(reference, reference_value or value, LineLayout()) if reference else None
    lines = read_table(path, value, layout)
    if reference_value and not reference:
        lines = with_warnings(lines, ["--reference-value: has no effect without --reference"])
    return apply_reductions(lines, keys, other, progress)


def reduce_lines(
    lines: SurveyLines,
    *,
    geoid: PathLike | float | None = None,
    dem: PathLike | Sequence[PathLike] = (),
    density: float = 2670.0,
    on_ground: bool = False,
    filter_length: float | None = None,
    height: float | None = None,
    model: PathLike | None = None,
    max_degree: int | None = None,
    reference: SurveyLines | None = None,
) -> SurveyLines:
    """Compute the gravity disturbance and the anomalies. This needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines
        Gravity, gravity disturbances or free-air anomalies.
    geoid : path or float, optional
        A grid of geoid heights, or a constant geoid height in m.
    dem : path or sequence of paths
        Grids of heights above sea level in m, for the terrain effect.
    density : float
        The rock density, in kg/m^3.
    on_ground : bool
        Whether the points are ground stations.
    filter_length : float, optional
        The length in s of the filter for the terrain effect; by default the lines' own filter.
    height : float, optional
        An ellipsoidal height in m to continue the disturbance to.
    model : path, optional
        An ICGEM model to compare with.
    max_degree : int, optional
        The degree at which the model is truncated.
    reference : SurveyLines, optional
        Ground or ship data to compare with.

    Returns
    -------
    SurveyLines
        With the channels of reduced.csv, in mGal. The active one is the last of `disturbance_mgal`,
        `free_air_mgal` and `bouguer_mgal` that the inputs allow.

    Raises
    ------
    InputError
        If the lines have no heights, or hold a quantity that cannot be reduced.
    """
    keys = {key: item for key, item in locals().items() if key in ReductionKeys.model_fields}
    return apply_reductions(
        lines, validate(ReductionKeys, keys, "reduce_lines"), reference, no_progress
    )
