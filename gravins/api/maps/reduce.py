"""The reduce command: anomalies, terrain, a constant height, and differences from other data."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gravins.api.maps.filtered_terrain import terrain_at_lines, terrain_filters
from gravins.api.maps.points import Points, to_points
from gravins.job.survey_keys import LineLayout, ReductionKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import ATMOSPHERE, Channel
from gravins.lines.survey_lines import (
    SurveyLines,
    sources,
    with_channel,
    with_warnings,
    write_lines,
)
from gravins.notes import Notes
from gravins.read.grids.files import split_name
from gravins.read.grids.icgem import read_model
from gravins.read.lines.tables import read_table
from gravins.report.reduction import reduction_report
from gravins.write import output
from gravity.maps.gridding import fit_surface
from gravity.survey.comparison import statistics
from models.errors import InputError
from models.types import Array, Progress, no_progress
from models.units import MGAL

PathLike = str | os.PathLike[str]
Found = dict[str, tuple[Array, Channel]]  # values in m/s^2 at the points, and their meaning

FILES = ("reduced.csv", "reduced.nc", "reduced.json", "reduced.html")


def _surface_at(source: Points, target: Points, *heights: Array) -> list[Array]:
    """Continue the disturbance of `source` to the places of `target`."""
    for points in (source, target):
        points.need(points.height, "continuation")
    used = source.trusted & np.isfinite(source.disturbance)
    try:
        surface = fit_surface(
            source.lat[used], source.lon[used], source.height[used], source.disturbance[used]
        )
    except InputError as error:
        raise InputError(f"{sources(source.lines)}: {error}") from None
    return [surface.at(target.lat, target.lon, height) for height in heights]


def _anomalies(points: Points, keys: ReductionKeys, notes: Notes, progress: Progress) -> Found:
    given = replace(points.lines.channels[points.lines.value], assumed=False)
    before = tuple(step for step in given.applied if step != ATMOSPHERE)
    free_air = replace(given, quantity="free_air", applied=(*before, ATMOSPHERE))
    found = {
        "disturbance": (points.disturbance, replace(given, quantity="disturbance", applied=before)),
        "free_air": (points.free_air, free_air),
    }
    if keys.dem:
        filters = terrain_filters(points, keys.filter_length)
        terrain = terrain_at_lines(points, keys, filters, notes, progress)[0]
        step = f"the {'filtered ' * bool(filters)}terrain effect at {keys.density:g} kg/m³"
        found["terrain"] = (
            terrain,
            Channel(quantity="other", about="Terrain effect", filters=filters),
        )
        bouguer = replace(free_air, quantity="bouguer", applied=(*free_air.applied, step))
        found["bouguer"] = (
            points.free_air - terrain,
            replace(bouguer, filters=given.filters or filters),
        )
    for name in [name for name, (values, _) in found.items() if np.isnan(values).all()]:
        notes.add(f"the {found.pop(name)[1].name.lower()} needs --geoid")
    return found


def _comparisons(points: Points, keys: ReductionKeys, reference: Points | None) -> Found:
    given, found = points.lines.channels[points.lines.value], Found()

    def add(name: str, values: Array, about: str, *, of_data: bool = True) -> None:
        channel = replace(given, assumed=False) if of_data else Channel(quantity="other")
        found[name] = values, replace(channel, quantity="other", about=about)

    if keys.height is not None:
        level = np.full(len(points.lat), keys.height)
        here, there = _surface_at(points, points, points.height, level)
        add("at_height", points.disturbance + there - here, f"Disturbance at {keys.height:g} m")
    others = {}
    if keys.model:
        points.need(points.height, "a model")
        model = read_model(Path(keys.model), keys.max_degree)
        others["model"] = model.disturbance(points.ellipsoid, points.lat, points.lon, points.height)
    if reference:
        (others["reference"],) = _surface_at(reference, points, points.height)
        if np.isnan(others["reference"]).all():
            raise InputError(
                f"{sources(reference.lines)}: has no data near those of {sources(points.lines)}"
            )
    for name, values in others.items():
        add(name, values, f"Disturbance of the {name}", of_data=False)
        add(f"minus_{name}", points.disturbance - values, f"Disturbance less the {name}")
    return found


def _unused(keys: ReductionKeys) -> list[str]:
    needs = dict.fromkeys(("density", "on_ground", "filter_length"), "dem") | {
        "max_degree": "model"
    }
    return [
        f"--{key.replace('_', '-')}: has no effect without --{needed}"
        for key, needed in needs.items()
        if getattr(keys, key) != getattr(ReductionKeys(), key) and not getattr(keys, needed)
    ]


def apply_reductions(
    lines: SurveyLines, keys: ReductionKeys, reference: SurveyLines | None, progress: Progress
) -> SurveyLines:
    """See `reduce_lines`."""
    notes, geoid = Notes(), None if keys.geoid is None else str(keys.geoid)
    points = to_points(lines, geoid, notes)
    found = _anomalies(points, keys, notes, progress)
    last = f"{list(found)[-1]}_mgal"
    found |= _comparisons(
        points, keys, None if reference is None else to_points(reference, geoid, notes)
    )
    figures, value = dict[str, object](ellipsoid=points.ellipsoid.name), lines.value
    for name, (values, channel) in found.items():
        column, whole = f"{name}_mgal", np.full(len(lines), np.nan)
        if column in lines.columns and column != value:
            notes.add(f"{sources(lines)}: its column {column} is kept as {column}_given")
            given = lines.channels.get(column, Channel(quantity="other", about=column))
            lines = with_channel(lines, f"{column}_given", lines[column], given)
        whole[points.rows] = (values / MGAL).round(4)
        lines = with_channel(lines, column, whole, channel)
        figures[name] = statistics(
            values[points.trusted if points.trusted.any() else slice(None)] / MGAL
        )
    warnings = [*(reference.warnings if reference else ()), *_unused(keys), *notes.texts()]
    return with_warnings(replace(lines, value=last, figures=output.to_plain(figures)), warnings)


def write_reduced(lines: SurveyLines, out: Path, inputs: Sequence[Path]) -> None:
    channel = lines.channels[lines.value]
    meaning = {"filter": channel.filtering, "applied": channel.applied}
    summary = {
        "format_version": 1,
        "warnings": lines.warnings,
        "assumed": lines.assumed,
        **lines.figures,
        **meaning,
    }
    with output.staged(out, inputs=inputs) as scratch:
        write_lines(lines, scratch / "reduced.csv")
        output.write_json(scratch / "reduced.json", summary)
        reduction_report(lines).write(scratch / "reduced.html")


def run_reduce(
    path: Path,
    value: str,
    layout: LineLayout,
    keys: ReductionKeys,
    reference: Path | None,
    reference_value: str | None,
    out: Path,
    progress: Progress,
) -> SurveyLines:
    inputs = [path, *(split_name(name)[0] for name in keys.dem), *filter(None, [reference])]
    output.check_free(out, FILES, inputs)
    other = read_table(reference, reference_value or value, LineLayout()) if reference else None
    lines = apply_reductions(read_table(path, value, layout), keys, other, progress)
    if reference_value and not reference:
        lines = with_warnings(lines, ["--reference-value: has no effect without --reference"])
    write_reduced(lines, out, inputs)
    return lines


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
    """Compute the disturbance and the anomalies. This needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines
        Of gravity, the disturbance or the free-air anomaly.
    geoid : path or float, optional
        A grid of its height, or that height in m.
    dem : path or sequence of paths
        Grids of heights above sea level, for the terrain effect.
    density : float
        Of the rock, in kg/m^3.
    on_ground : bool
        The points are ground stations.
    filter_length : float, optional
        In s, for the terrain effect; by default it passes through the lines' own filter.
    height : float, optional
        An ellipsoidal height in m to continue the disturbance to.
    model : path, optional
        An ICGEM model to compare with.
    max_degree : int, optional
        Of the model.
    reference : SurveyLines, optional
        Ground or ship data to compare with.

    Returns
    -------
    SurveyLines
        With the channels of reduced.csv. Its `value` is the last that could be made of
        `disturbance_mgal`, `free_air_mgal` and `bouguer_mgal`.

    Raises
    ------
    InputError
        If the lines have no heights, or hold a quantity that cannot be reduced.
    """
    keys = {key: item for key, item in locals().items() if key in ReductionKeys.model_fields}
    return apply_reductions(
        lines, validate(ReductionKeys, keys, "reduce_lines"), reference, no_progress
    )
