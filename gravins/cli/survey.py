"""The commands that simulate, process and compare one survey."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import gravins
from gravins.cli.options import (
    SCENARIO_HELP,
    Filter,
    JobArgument,
    OutFolder,
    ScenarioArgument,
    Seed,
)
from gravins.cli.preload import preloading
from gravins.cli.terminal import progress_bars, say, warn, wrote


def _headline(pairs: dict[str, dict[str, float]]) -> str:
    """Return the rms differences of a comparison as one sentence."""
    rms = {name: pair["rms_mgal"] for name, pair in pairs.items() if "filtered" not in name}
    parts = (f"{name} {value:.2f}" for name, value in rms.items() if value is not None)
    return f"On the lines, in mGal rms: {'; '.join(parts)}."


def process(job: JobArgument, out: OutFolder) -> None:
    """Compute trajectory, attitude and gravity from a job's recordings."""
    from gravins.api.result import check_folder
    from gravins.job.keys import read_job

    check_folder(out, read_job(job).keys)
    with progress_bars() as progress:
        with preloading(progress) as report:
            result = gravins.process(job, progress=report)
        result.save(out, progress=progress)
    wrote(out / "report.html", result.warnings)


def reprocess(
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION", help="A solution.nc.")],
    out: OutFolder,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated.")
    ] = None,
    filter_length: Annotated[
        float | None, typer.Option(metavar="S", help="The -6 dB period.")
    ] = None,
    filter_: Filter = None,
    filter_order: Annotated[int | None, typer.Option(metavar="N")] = None,
    differentiator: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    acceleration: Annotated[
        str | None, typer.Option(metavar="NAME", help="positions or phase.")
    ] = None,
) -> None:
    """Run the gravity methods again on a solution, without the raw files."""
    keys = {
        "methods": method or None,
        "filter_length_s": filter_length,
        "filter": filter_,
        "filter_order": filter_order,
        "differentiator": differentiator,
        "acceleration": acceleration,
    }
    result = gravins.reprocess(solution, **{k: v for k, v in keys.items() if v is not None})
    result.save(out)
    wrote(out / "report.html", result.warnings)


def compare(
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="A folder that process wrote.")
    ],
    out: OutFolder,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with time and disturbance_mgal.")
    ] = None,
) -> None:
    """Compare the methods with each other, and with the truth if there is one."""
    from gravins.api.compare import compare_results

    comparison = compare_results(results, truth, out)
    say(f"{_headline(comparison.figures())}\n{comparison.independence}".strip())
    wrote(out / "comparison.html")


def monitor(
    job: JobArgument,
    interval: Annotated[float, typer.Option(metavar="S", min=0.01, help="Between updates.")] = 5.0,
    stall: Annotated[
        float, typer.Option(metavar="S", min=0, help="Report a stall after this long without data.")
    ] = 10.0,
    replay: Annotated[
        float | None,
        typer.Option(metavar="SPEED", min=1, help="Replay finished files at this speed-up."),
    ] = None,
) -> None:
    """Follow a job's files as they are written. Ctrl-C ends it."""
    from gravins.api import monitor as monitoring
    from gravins.job.keys import read_job

    plan = (read_job(job), interval, stall)
    with suppress(KeyboardInterrupt):
        for line in monitoring.replay(*plan, replay) if replay else monitoring.follow(*plan):
            say(line)


def _warn_of_unused_keys(scenario: str) -> None:
    from gravins.api.simulate import read_scenario
    from gravins.checks.unused_scenario_keys import unused_scenario_keys

    warn(unused_scenario_keys(read_scenario(scenario)[0]))


def simulate(scenario: ScenarioArgument, out: OutFolder, seed: Seed = 1) -> None:
    """Write a scenario's IMU and GNSS recordings, its truth, and a ready job."""
    _warn_of_unused_keys(scenario)
    with progress_bars() as progress:
        say(f"Wrote {gravins.simulate(scenario, out, seed=seed, progress=progress)} and its data.")


def demo(
    out: OutFolder,
    scenario: Annotated[str, typer.Option(metavar="NAME", help=SCENARIO_HELP)] = "grid",
    seed: Seed = 1,
) -> None:
    """Simulate a survey, process it with both methods, and compare with the truth."""
    from gravins.api.demo import run_demo

    _warn_of_unused_keys(scenario)
    with progress_bars() as progress:
        comparison, warnings = run_demo(scenario, out, seed, progress)
    say(f"Simulated survey. {_headline(comparison)}")
    wrote(out / "report.html", warnings)
