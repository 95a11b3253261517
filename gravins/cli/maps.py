"""The commands that lead from lines to maps."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gravins.cli import lines as line_options
from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, wrote

if TYPE_CHECKING:
    from gravins.job.survey_keys import LineLayout

Model = Annotated[Path | None, typer.Option(metavar="FILE", help="An ICGEM .gfc model.")]
Geoid = Annotated[str | None, typer.Option(metavar="GRID|M", help="The geoid's height.")]
Dems = Annotated[list[str] | None, typer.Option(metavar="GRID", help="May be repeated.")]
Density = Annotated[float, typer.Option(metavar="KG/M3", min=100, max=6000)]
MaxDegree = Annotated[int | None, typer.Option(metavar="N", min=2, help="Of the model.")]
Spacing = Annotated[float | None, typer.Option(metavar="M", min=0.1, help="Of the nodes.")]
Mask = Annotated[
    float | None, typer.Option(metavar="M", min=0.1, help="Blank nodes this far from data.")
]
Crs = Annotated[str | None, typer.Option(metavar="NAME", help="A projection, such as EPSG:32632.")]
Height = Annotated[
    float | None,
    typer.Option(metavar="M", min=-500, max=1e5, help="An ellipsoidal height to continue to."),
]


@line_options.with_options(layout=line_options.layout)
def reduce(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="With lat_deg, lon_deg and height_m.")
    ],
    value: options.Value,
    out: options.OutFolder,
    layout: "LineLayout",
    geoid: Geoid = None,
    dem: Dems = None,
    density: Density = 2670.0,
    on_ground: Annotated[
        bool, typer.Option("--on-ground", help="The points are ground stations.")
    ] = False,
    filter_length: Annotated[
        float | None,
        typer.Option(metavar="S", min=1, help="For the terrain; the run's own by default."),
    ] = None,
    height: Height = None,
    model: Model = None,
    max_degree: MaxDegree = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Ground or ship data to compare with.")
    ] = None,
    reference_value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="If it has another name there.")
    ] = None,
) -> None:
    """Compute free-air and Bouguer anomalies, and compare with a model or other data."""
    given = dict(locals()) | {"dem": dem or ()}
    from gravins.api.maps.reduce import run_reduce
    from gravins.job.survey_keys import ReductionKeys
    from gravins.job.toml_file import validate

    keys = validate(
        ReductionKeys, {key: given[key] for key in ReductionKeys.model_fields}, "options"
    )
    with progress_bars() as progress:
        lines = run_reduce(table, value, layout, keys, reference, reference_value, out, progress)
    for name in ("model", "reference"):
        if figures := lines.figures.get(f"minus_{name}"):
            say(
                f"Less the {name}: mean {figures['mean_mgal']:.2f}, sd {figures['sd_mgal']:.2f} "
                "mGal."
            )
    wrote(out / "reduced.html", lines.warnings)


@line_options.with_options(layout=line_options.layout)
def grid(
    tables: options.Tables,
    value: options.Value,
    out: options.OutFolder,
    layout: "LineLayout",
    method: Annotated[str, typer.Option(metavar="sources|spline")] = "sources",
    spacing: Spacing = None,
    height: Height = None,
    mask: Mask = None,
    crs: Crs = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Of the map.")] = None,
    colour_range: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="In mGal.")] = None,
    contour: Annotated[float | None, typer.Option(metavar="MGAL", help="The interval.")] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Grid and map lines or stations, and export them."""
    given = dict(locals())
    from gravins.api.maps.grid import run_grid
    from gravins.api.studies.workers import Workers
    from gravins.job.survey_keys import GridKeys, MapKeys
    from gravins.job.toml_file import validate

    given["colour_range"] = colour_range and line_options.two_numbers(
        "--colour-range", colour_range
    )
    keys = validate(GridKeys, {key: given[key] for key in GridKeys.model_fields}, "options")
    look = validate(MapKeys, {key: given[key] for key in MapKeys.model_fields}, "options")
    wrote(
        out / "map.html",
        run_grid(tables, value, layout, keys, look, out, Workers(workers, scheduler)),
    )


@line_options.with_options(layout=line_options.layout)
def upward(
    data: Annotated[str, typer.Argument(metavar="TABLE|GRID")],
    by: Annotated[float, typer.Option(metavar="M", min=0, max=1e6, help="How far up.")],
    out: options.OutFolder,
    layout: "LineLayout",
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Of a table, in mGal.")
    ] = None,
    model: Model = None,
) -> None:
    """Continue lines or a grid upward."""
    from gravins.api.maps.upward import run_upward

    wrote(*run_upward(data, value, layout, by, model, out))


@line_options.with_options(layout=line_options.layout)
def adjust(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="CAMPAIGN_DIR...", help="And any tables of lines or stations."),
    ],
    out: options.OutFolder,
    layout: "LineLayout",
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Of a campaign; by default the direct or the platform method."
        ),
    ] = None,
    value: Annotated[str | None, typer.Option(metavar="COLUMN", help="Of the tables.")] = None,
    filter_length: Annotated[
        float | None, typer.Option(metavar="S", min=1, help="Of tables that do not tell theirs.")
    ] = None,
    geoid: Geoid = None,
    dem: Dems = None,
    density: Density = 2670.0,
    model: Model = None,
    max_degree: MaxDegree = None,
    height: Height = None,
    spacing: Spacing = None,
    mask: Mask = None,
    crs: Crs = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Estimate one field for all flights, with its error map, the vector and the height anomaly."""
    given = dict(locals()) | {"dem": dem or ()}
    from gravins.api.maps.adjustment.results import run_adjust
    from gravins.api.studies.workers import Workers
    from gravins.job.survey_keys import AdjustKeys
    from gravins.job.toml_file import validate

    keys = validate(AdjustKeys, {key: given[key] for key in AdjustKeys.model_fields}, "options")
    with progress_bars() as progress:
        lines = run_adjust(sources, value, layout, keys, out, Workers(workers, scheduler), progress)
    if (left_out := lines.figures["left_out"])["rms_mgal"] is not None:
        say(
            f"Lines left out in turn: {left_out['rms_mgal']:.2f} mGal rms, "
            f"{left_out['over_sigma']:.2f} sigmas."
        )
    wrote(out / "adjustment.html", lines.warnings)
