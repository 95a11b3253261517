"""The commands that measure and tune noise."""

from pathlib import Path
from typing import Annotated

import typer

import gravins
from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn, wrote

Count = Annotated[int, typer.Option(metavar="N", min=1, max=100_000)]
FirstSeed = Annotated[int, typer.Option(metavar="N", min=0, help="The first seed.")]
Time = Annotated[float | None, typer.Option(metavar="S", help="In the file's own seconds.")]


def tune(job: options.JobArgument, out: options.OutFolder) -> None:
    """Fit a job's noise parameters to its data by maximum likelihood."""
    with progress_bars() as progress:
        summary = gravins.tune(job, out, progress=progress)
    for name, found in summary["parameters"].items():
        interval = f"{found['low']:.3g} to {found['high'] or float('inf'):.3g}"
        say(f"{name:38}{found['value']:<10.3g}{interval:24}{found['status']}")
    gain = summary["after"]["log_likelihood"] - summary["before"]["log_likelihood"]
    say(f"The log-likelihood changed by {gain:+.1f}.")
    wrote(out / "tuned.toml", summary["warnings"])


def allan(
    files: Annotated[
        list[Path], typer.Argument(metavar="IMU_FILE...", help="A recording at rest.")
    ],
    out: options.OutFolder = Path("allan"),
    kind: options.Kind = None,
    gyro_unit: options.GyroUnit = None,
    accel_unit: options.AccelUnit = None,
    start: Time = None,
    end: Time = None,
    time_unit: options.TimeUnit = None,
) -> None:
    """Compute an IMU's Allan deviation and its noise parameters."""
    from gravins.api import allan as api

    units = {"gyro_unit": gyro_unit, "accel_unit": accel_unit, "time_unit": time_unit}
    analysis, warnings = api.allan(files, out, start=start, end=end, kind=kind, **units)
    say(f"# From {analysis.duration:.0f} s at {1 / analysis.interval:.4g} Hz.")
    say(api.noise_table(analysis))
    wrote(out / "allan.html", warnings)


def montecarlo(
    scenario: options.ScenarioArgument,
    out: options.OutFolder = Path("montecarlo"),
    runs: Count = 20,
    seed: FirstSeed = 1,
    noise: Annotated[
        Path | None, typer.Option(metavar="JOB", help="Process with this job's noise models.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Process a scenario over many seeds: errors, NEES and NIS."""
    from gravins.api.studies import montecarlo as api
    from gravins.api.studies.workers import Workers

    seeds, pool = range(seed, seed + runs), Workers(workers, scheduler)
    with progress_bars() as progress:
        summary = api.montecarlo(scenario, out, seeds, noise=noise, workers=pool, progress=progress)
    say(f"Simulated, {summary['runs']} runs.")
    for name, error in summary["errors"].items():
        say(f"{name:18}{error['rms']:.3g} rms")
    for name, test in summary["consistency"].items():
        say(f"{name:18}{test['mean']:.2f}, bounds {test['low']:.2f} to {test['high']:.2f}")
    wrote(out / "montecarlo.html", summary["warnings"])


def sweep(
    scenario: options.ScenarioArgument,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,..", help="May be repeated.")],
    out: options.OutFolder = Path("sweep"),
    score: Annotated[
        str, typer.Option(metavar="NAME", help="indirect, direct, attitude, roll, pitch or yaw.")
    ] = "indirect",
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Training seeds.")] = 5,
    held_out: Annotated[int, typer.Option(metavar="N", min=1, help="Validation seeds.")] = 5,
    seed: FirstSeed = 1,
    optimise: Annotated[
        bool, typer.Option("--optimise", help="Search between the values too.")
    ] = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find the noise parameters or filter length with the smallest error on a scenario."""
    from gravins.api.studies import sweep as api
    from gravins.api.studies.workers import Workers

    warn(api.option_warnings(vary, optimise=optimise))
    seeds = range(seed, seed + runs + held_out)
    with progress_bars() as progress:
        summary = api.sweep(
            scenario,
            out,
            vary,
            seeds[:runs],
            seeds[runs:],
            score=score,
            optimise=optimise,
            workers=Workers(workers, scheduler),
            progress=progress,
        )
    say("Simulated. The best setting:")
    for name, value in summary["best"].items():
        say(f"{name:38}{value:.3g}")
    wrote(out / "sweep.html", summary["warnings"])
