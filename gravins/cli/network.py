"""The commands for crossovers, campaigns, whole surveys and the combination of instruments."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gravins.cli import lines as line_options
from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn, wrote
from models.errors import InputError

if TYPE_CHECKING:
    from gravins.api.campaign import ProcessedFlights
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
    """Find where lines cross, level them, and check them against a specification."""
    from gravins.api.crossovers import analyse_crossovers, check_output
    from gravins.read.lines.tables import read_tables

    check_output(out, inputs := [*tables, *rules.files])
    analysis = analyse_crossovers(read_tables(tables, value, layout), rules)
    analysis.save(out, inputs)
    _say_crossovers(analysis.summary)
    wrote(out / "crossovers.html", analysis.lines.warnings)


def _say_crossovers(summary: Mapping[str, Any]) -> None:
    for text in summary["assumed"]:
        say(text)
    say(f"Before levelling: {_precision(summary)}")
    if (repeats := summary["repeats"])["pairs"]:
        say(f"Repeat lines: {repeats['length_km']:.0f} km, RMSE {repeats['rmse_mgal']:.2f} mGal.")
        say("This omits the filter's error: quote it with the resolution and an independent check.")
    _say_quality(summary["quality"])


def _say_campaign(flights: "ProcessedFlights", summary: Mapping[str, Any]) -> None:
    say(f"{len(flights.processed)} processed, {len(flights.up_to_date)} up to date.")
    for method, figures in summary["methods"].items():
        say(f"{method}: {_precision(figures)}")
    _say_quality(summary["quality"])


def _refuse_failures(flights: "ProcessedFlights") -> None:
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
    from gravins.api.campaign import assess_campaign, flight_names, process_flights
    from gravins.api.studies.workers import Workers

    _ = rules.plan  # report an error in the plan before the flights are processed
    with progress_bars() as progress:
        flights = process_flights(flight_names(jobs), out, Workers(workers, scheduler), progress)
    assessed = assess_campaign(flights, rules)
    assessed.save(out, rules.files)
    _say_campaign(flights, assessed.summary)
    wrote(out / "campaign.html", assessed.summary["warnings"])
    _refuse_failures(flights)


def survey(
    file: Annotated[Path, typer.Argument(metavar="SURVEY", help="The survey file.")],
    out: options.OutFolder,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Take a whole project from its recordings to the map, redoing only what has changed."""
    from gravins.api.studies.workers import Workers
    from gravins.api.survey import run_survey

    with progress_bars() as progress:
        outcome = run_survey(file, out, Workers(workers, scheduler), progress)
    _say_campaign(outcome.flights, outcome.summaries["campaign"])
    for name, summary in outcome.summaries.items():
        warn(summary["warnings"])
        say(f"{out / name}: {'written' if name in outcome.written else 'up to date'}.")
    _refuse_failures(outcome.flights)


def combine(
    detail: Annotated[
        Path, typer.Argument(metavar="DETAIL", help="The table with the better short wavelengths.")
    ],
    stable: Annotated[
        Path, typer.Argument(metavar="STABLE", help="The table with the more stable bias.")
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
    from gravins.api.combine import combine_lines
    from gravins.api.lines import save_lines
    from gravins.job.survey_keys import LineLayout
    from gravins.read.lines.tables import read_table

    first = read_table(detail, value, LineLayout(), with_positions=False)
    second = read_table(stable, stable_value or value, LineLayout(), with_positions=False)
    combined = combine_lines(first, second, filter_length)
    save_lines(combined, out, (detail, stable))
    warn(combined.warnings)
    say(f"Wrote {out}.")
