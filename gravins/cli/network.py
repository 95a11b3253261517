"""The commands that work on many lines or flights."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gravins.cli import lines as line_options
from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn, wrote
from models.errors import InputError

if TYPE_CHECKING:
    from gravins.api.campaign import Flights
    from gravins.api.crossovers import Rules
    from gravins.job.survey_keys import LineLayout


def _precision(figures: Mapping[str, Any]) -> str:
    from gravins.wording import counted

    text = counted(figures["crossovers"], "crossover")
    if figures["crossovers"]:
        text += f", RMS {figures['rms_mgal']:.2f}, RMSE {figures['rmse_mgal']:.2f} mGal"
    if (validated := figures["levelled"]["cross_validated_rmse_mgal"]) is not None:
        text += f"; levelled and cross-validated, RMSE {validated:.2f}"
    return f"{text}."


def _say_quality(figures: Mapping[str, Any]) -> None:
    if figures["passed"] or figures["failed"]:
        say(f"Lines within the specification: {figures['passed']}; outside: {figures['failed']}.")
    if figures["fly_again"]:
        say(f"To fly again: {', '.join(figures['fly_again'])}.")


@line_options.with_options(layout=line_options.layout, rules=line_options.rules)
def crossovers(
    tables: options.Tables,
    value: options.Value,
    out: options.OutFolder,
    layout: "LineLayout",
    rules: "Rules",
) -> None:
    """Find where lines cross, level them, and judge them."""
    from gravins.api.crossovers import run_crossovers

    summary = run_crossovers(tables, value, layout, rules, out)
    for text in summary["assumed"]:
        say(text)
    say(f"As given: {_precision(summary)}")
    if (repeats := summary["repeats"])["pairs"]:
        say(f"Repeat lines: {repeats['length_km']:.0f} km, RMSE {repeats['rmse_mgal']:.2f} mGal.")
        say("Smoothing repeats too: quote that with the resolution and an independent result.")
    _say_quality(summary["quality"])
    wrote(out / "crossovers.html", summary["warnings"])


def _say_campaign(flights: "Flights", summary: Mapping[str, Any]) -> None:
    say(f"{len(flights.processed)} processed, {len(flights.up_to_date)} up to date.")
    for method, figures in summary["methods"].items():
        say(f"{method}: {_precision(figures)}")
    _say_quality(summary["quality"])


def _refuse_failures(flights: "Flights") -> None:
    if flights.failed:
        raise InputError(
            "\n".join(f"{n} is left out: {text}" for n, text in flights.failed.items())
        )


@line_options.with_options(rules=line_options.rules)
def campaign(
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...")],
    out: options.OutFolder,
    rules: "Rules",
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Process many jobs, skipping those that are up to date, and report on them together."""
    from gravins.api.campaign import flight_names, process_flights, write_campaign
    from gravins.api.studies.workers import Workers

    _ = rules.plan  # a fault in it shows before the wait
    with progress_bars() as progress:
        flights = process_flights(flight_names(jobs), out, Workers(workers, scheduler), progress)
    summary = write_campaign(flights, rules, out)
    _say_campaign(flights, summary)
    wrote(out / "campaign.html", summary["warnings"])
    _refuse_failures(flights)


def survey(
    file: Annotated[Path, typer.Argument(metavar="SURVEY", help="The survey file.")],
    out: options.OutFolder,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Take a whole project from its recordings to the map, redoing only what has changed."""
    from gravins.api.maps.project import run_survey
    from gravins.api.studies.workers import Workers

    with progress_bars() as progress:
        outcome = run_survey(file, out, Workers(workers, scheduler), progress)
    _say_campaign(outcome.flights, outcome.summaries["campaign"])
    for name, summary in outcome.summaries.items():
        warn(summary["warnings"])
        say(f"{out / name}: {'written' if name in outcome.made else 'up to date'}.")
    _refuse_failures(outcome.flights)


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
    from gravins.api.combine import run_combine

    warn(run_combine((detail, stable), (value, stable_value or value), filter_length, out))
    say(f"Wrote {out}.")
