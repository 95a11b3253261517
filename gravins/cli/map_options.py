"""The commands that lead from lines to maps."""

from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, wrote
from models.errors import InputError

Model = Annotated[Path | None, typer.Option(metavar="FILE", help="An ICGEM .gfc model.")]
Height = Annotated[
    float | None,
    typer.Option(metavar="M", min=-500, max=1e5, help="An ellipsoidal height to continue to."),
]


def reduce(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="With lat_deg, lon_deg and height_m.")
    ],
    value: options.Value,
    out: options.OutFolder,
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
    from gravins.commands.maps.reduce import Reductions, run_reduce

    wanted = Reductions(
        geoid=geoid,
        dems=dem or (),
        density=density,
        on_ground=on_ground,
        filter_length=filter_length,
        height=height,
        model=model,
        max_degree=max_degree,
        reference=reference,
        reference_value=reference_value,
    )
    with progress_bars() as progress:
        summary = run_reduce(table, value, wanted, out, progress)
    for name in ("model", "reference"):
        if figures := summary.get(f"minus_{name}"):
            say(
                f"Less the {name}: mean {figures['mean_mgal']:.2f}, sd {figures['sd_mgal']:.2f} "
                "mGal."
            )
    wrote(out / "reduced.csv", summary["warnings"])


def grid(
    tables: options.Tables,
    value: options.Value,
    out: options.OutFolder,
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
) -> None:
    """Grid and map lines or stations, and export them."""
    from gravins.commands.maps.grid import Gridding, run_grid

    if method not in ("sources", "spline"):
        raise InputError(f"--method {method}: must be sources or spline")
    wanted = Gridding(method=method, spacing=spacing, height=height, mask=mask, crs=crs)
    wrote(out / "map.html", run_grid(tables, value, wanted, out)["warnings"])


def upward(
    data: Annotated[str, typer.Argument(metavar="TABLE|GRID")],
    by: Annotated[float, typer.Option(metavar="M", min=0, max=1e6, help="How far up.")],
    out: options.OutFolder,
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Of a table, in mGal.")
    ] = None,
    model: Model = None,
) -> None:
    """Continue lines or a grid upward."""
    from gravins.commands.maps.upward import run_upward

    wrote(*run_upward(data, value, by, model, out))
