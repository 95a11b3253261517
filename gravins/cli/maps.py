"""The commands for reductions, grids, upward continuation and the joint adjustment."""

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
MaxDegree = Annotated[int | None, typer.Option(metavar="N", min=2, help="Truncate the model.")]
Spacing = Annotated[float | None, typer.Option(metavar="M", min=0.1, help="The node spacing.")]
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
    from gravins.api.maps.reduce import FILES, input_files, reduce_file, save_reduced
    from gravins.job.survey_keys import ReductionKeys
    from gravins.write.output import check_free

    keys = line_options.validated(ReductionKeys, given)
    check_free(out, FILES, inputs := input_files(table, keys, reference))
    with progress_bars() as progress:
        lines = reduce_file(table, value, layout, keys, reference, reference_value, progress)
    save_reduced(lines, out, inputs)
    for name in ("model", "reference"):
        if figures := lines.figures.get(f"minus_{name}"):
            say(
                f"Data minus {name}: mean {figures['mean_mgal']:.2f}, sd {figures['sd_mgal']:.2f} "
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
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The map's title.")] = None,
    colour_range: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="In mGal.")] = None,
    contour: Annotated[
        float | None, typer.Option(metavar="MGAL", help="The contour interval.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Grid and map lines or stations, and export them."""
    given = dict(locals())
    from gravins.api.maps.grid import FILES, make_grid, save_maps
    from gravins.api.studies.workers import Workers
    from gravins.job.survey_keys import GridKeys, MapKeys
    from gravins.read.lines.tables import read_tables
    from gravins.write.output import check_free

    if colour_range:
        given["colour_range"] = line_options.two_numbers("--colour-range", colour_range)
    keys, style = line_options.validated(GridKeys, given), line_options.validated(MapKeys, given)
    check_free(out, FILES, tables)
    lines = read_tables(tables, value, layout)
    gridded = make_grid(lines, keys, Workers(workers, scheduler).all_or_none)
    save_maps(gridded, style, out, tables)
    wrote(out / "map.html", gridded.warnings)


@line_options.with_options(layout=line_options.layout)
def upward(
    data: Annotated[str, typer.Argument(metavar="TABLE|GRID")],
    by: Annotated[float, typer.Option(metavar="M", min=0, max=1e6, help="The height to add.")],
    out: options.OutFolder,
    layout: "LineLayout",
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A table's gravity column, in mGal.")
    ] = None,
    model: Model = None,
) -> None:
    """Continue lines or a grid upward."""
    from gravins.api.maps.upward import continue_file

    continued = continue_file(data, value, layout, by, model)
    wrote(continued.save(out), continued.warnings)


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
            metavar="NAME", help="A campaign's gravity method; direct or platform by default."
        ),
    ] = None,
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The tables' gravity column.")
    ] = None,
    filter_length: Annotated[
        float | None, typer.Option(metavar="S", min=1, help="For tables whose filter is unknown.")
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
    from gravins.api.maps.adjust import FILES, adjust_files, input_files, save_adjusted
    from gravins.api.studies.workers import Workers
    from gravins.job.survey_keys import AdjustKeys
    from gravins.write.output import check_free

    keys = line_options.validated(AdjustKeys, given)
    check_free(out, FILES, inputs := input_files(sources, keys))
    with progress_bars() as progress:
        field = adjust_files(sources, value, layout, keys, Workers(workers, scheduler), progress)
    save_adjusted(field, out, inputs)
    if (validation := field.lines.figures["left_out"])["rms_mgal"] is not None:
        say(
            f"Cross-validation by line: {validation['rms_mgal']:.2f} mGal rms, "
            f"{validation['over_sigma']:.2f} times the predicted standard deviation."
        )
    wrote(out / "adjustment.html", field.lines.warnings)
