"""The commands that work on many lines or flights."""

import math
from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn, wrote
from models.errors import InputError


def _limit(unit: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=unit, min=0, help=text)
    return option


def crossovers(
    tables: options.Tables,
    value: options.Value,
    out: options.OutFolder,
    level: Annotated[
        str, typer.Option(metavar="line|flight", help="Each table is one flight.")
    ] = "line",
    drift: Annotated[bool, typer.Option("--drift", help="Fit a drift besides each bias.")] = False,
    robust: Annotated[bool, typer.Option(help="Level without the outliers.")] = True,
    spread: Annotated[
        bool, typer.Option("--spread", help="Spread what remains along the lines.")
    ] = False,
    max_gap_s: Annotated[float | None, _limit("S", "From a crossing to the data.")] = None,
    max_gap_m: Annotated[float | None, _limit("M", "From a crossing to the data.")] = None,
    min_angle: Annotated[float, _limit("DEG", "Between the two passes.")] = 0.0,
    max_height_difference: Annotated[float, _limit("M", "Between the two passes.")] = 100.0,
    min_turn_radius: Annotated[float, _limit("M", "Of either pass.")] = 0.0,
    max_rms_g: Annotated[float, _limit("MPS2", "Needs the column rms_g_mps2.")] = math.inf,
    min_end_distance: Annotated[float, _limit("M", "From the ends of either line.")] = 0.0,
    repeat_width: Annotated[float, _limit("M", "Lines this close are repeats.")] = 100.0,
) -> None:
    """Find where lines cross, and level them."""
    from gravins.commands.crossovers import Adjustment, run_crossovers
    from gravity.survey.crossings import Limits

    if level not in ("line", "flight"):
        raise InputError(f"--level {level}: must be line or flight")
    limits = Limits(
        gap_time=max_gap_s,
        gap_distance=max_gap_m,
        angle=math.radians(min_angle),
        height_difference=max_height_difference,
        turn_radius=min_turn_radius,
        rms_g=max_rms_g,
        end_distance=min_end_distance,
    )
    adjustment = Adjustment(by_flight=level == "flight", drift=drift, robust=robust, spread=spread)
    summary = run_crossovers(tables, value, limits, adjustment, repeat_width, out)
    for name, figures in (("As given", summary), ("Levelled", summary["levelled"])):
        if figures["crossovers"]:
            say(
                f"{name}: {figures['crossovers']} crossovers, RMS {figures['rms_mgal']:.2f}, RMSE "
                f"{figures['rmse_mgal']:.2f} mGal."
            )
    if (repeats := summary["repeats"])["pairs"]:
        say(f"Repeat lines: {repeats['pairs']} pairs, RMSE {repeats['rmse_mgal']:.2f} mGal.")
        say("Smoothing repeats too: quote that with the resolution and an independent result.")
    wrote(out / "crossovers.csv", summary["warnings"])


def campaign(
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...")],
    out: options.OutFolder,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Process many jobs, skipping those that are up to date, and report on them together."""
    from gravins.commands.campaign import run_campaign
    from gravins.commands.studies.workers import Workers

    with progress_bars() as progress:
        summary = run_campaign(jobs, out, Workers(workers, scheduler), progress)
    say(f"{len(summary['processed'])} processed, {len(summary['up_to_date'])} up to date.")
    for method, figures in summary["methods"].items():
        precision = f", RMSE {figures['rmse_mgal']:.2f} mGal" if figures["crossovers"] else ""
        say(f"{method}: {figures['crossovers']} crossovers{precision}.")
    wrote(out / "campaign.html", summary["warnings"])
    if summary["failed"]:
        raise InputError(
            "\n".join(f"{name} is left out: {text}" for name, text in summary["failed"].items())
        )


def combine(
    detail: Annotated[
        Path, typer.Argument(metavar="DETAIL", help="The table with the better short wavelengths.")
    ],
    stable: Annotated[
        Path, typer.Argument(metavar="STABLE", help="The table with the better level.")
    ],
    value: options.Value,
    out: options.OutFile,
    stable_value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="If it has another name there.")
    ] = None,
    filter_length: Annotated[
        float | None,
        typer.Option(metavar="S", min=1, help="Join by filters at this period, not by line means."),
    ] = None,
) -> None:
    """Combine two instruments of one flight."""
    from gravins.commands.combine import run_combine

    warn(run_combine((detail, stable), (value, stable_value or value), filter_length, out))
    say(f"Wrote {out}.")
