"""The commands that lead from lines to maps."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gravins.cli import line_options, options
from gravins.cli.terminal import progress_bars, say, wrote

if TYPE_CHECKING:
    from gravins.job.survey_keys import LineLayout

Model = Annotated[Path | None, typer.Option(metavar="FILE", help="An ICGEM .gfc model.")]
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
    geoid: Annotated[str | None, typer.Option(metavar="GRID|M", help="The geoid's height.")] = None,
    dem: Annotated[list[str] | None, typer.Option(metavar="GRID", help="May be repeated.")] = None,
    density: Annotated[float, typer.Option(metavar="KG/M3", min=100, max=6000)] = 2670.0,
    on_ground: Annotated[
        bool, typer.Option("--on-ground", help="The points are ground stations.")
    ] = False,
    filter_length: Annotated[
        float | None,
        typer.Option(metavar="S", min=1, help="For the terrain; the run's own by default."),
    ] = None,
    height: Height = None,
    model: Model = None,
    max_degree: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Of the model.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Ground or ship data to compare with.")
    ] = None,
    reference_value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="If it has another name there.")
    ] = None,
) -> None:
    """Compute free-air and Bouguer anomalies, and compare with a model or other data."""
    given = dict(locals()) | {"dem": dem or (), "model": model and str(model)}
    from gravins.commands.maps.reduce import run_reduce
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
    spacing: Annotated[
        float | None, typer.Option(metavar="M", min=0.1, help="Of the nodes.")
    ] = None,
    height: Height = None,
    mask: Annotated[
        float | None, typer.Option(metavar="M", min=0.1, help="Blank nodes this far from data.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="NAME", help="A projection, such as EPSG:32632.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Of the map.")] = None,
    colour_range: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="In mGal.")] = None,
    contour: Annotated[float | None, typer.Option(metavar="MGAL", help="The interval.")] = None,
) -> None:
    """Grid and map lines or stations, and export them."""
    given = dict(locals())
    from gravins.commands.maps.grid import run_grid
    from gravins.job.survey_keys import GridKeys, MapKeys
    from gravins.job.toml_file import validate

    given["colour_range"] = colour_range and line_options.two_numbers(
        "--colour-range", colour_range
    )
    keys = validate(GridKeys, {key: given[key] for key in GridKeys.model_fields}, "options")
    look = validate(MapKeys, {key: given[key] for key in MapKeys.model_fields}, "options")
    wrote(out / "map.html", run_grid(tables, value, layout, keys, look, out))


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
    from gravins.commands.maps.upward import run_upward

    wrote(*run_upward(data, value, layout, by, model, out))
