"""The commands that measure and tune noise."""

from pathlib import Path
from typing import Annotated

import typer

import gravins
from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn, wrote
from models.errors import InputError

Count = Annotated[int, typer.Option(metavar="N", min=1, max=100_000)]
FirstSeed = Annotated[int, typer.Option(metavar="N", min=0, help="The first seed.")]
Time = Annotated[float | None, typer.Option(metavar="S", help="In the file's own seconds.")]


def tune(job: options.JobArgument, out: options.OutFolder) -> None:
    """Fit a job's noise figures to its data by maximum likelihood."""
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
    """Compute an IMU's Allan deviation and its noise figures."""
    from gravins.api.allan import analyse, write_analysis
    from gravins.read.imu.standalone import StandaloneImu

    units = {"gyro_unit": gyro_unit, "accel_unit": accel_unit, "time_unit": time_unit}
    imu = StandaloneImu(files, at_rest=True, shortest=0.0, kind=kind, **units)
    analysis = analyse(imu, start, end)
    write_analysis(analysis, imu, out)
    say(f"# From {analysis.duration:.0f} s at {1 / analysis.interval:.4g} Hz.")
    say(analysis.job_block())
    wrote(out / "allan.html", analysis.warnings)


def montecarlo(
    scenario: options.ScenarioArgument,
    out: options.OutFolder = Path("montecarlo"),
    runs: Count = 20,
    seed: FirstSeed = 1,
    noise: Annotated[
        Path | None, typer.Option(metavar="JOB", help="Process with this job's noise figures.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Process a scenario over many seeds: errors, NEES and NIS."""
    from gravins.api.studies import montecarlo as study
    from gravins.api.studies.trials import Trials
    from gravins.api.studies.workers import Workers
    from gravins.write.output import check_free
    from scenarios.trial import Variant

    check_free(out, ("runs.csv", "montecarlo.json", "montecarlo.html"))
    variant = study.variant_of(noise) if noise else Variant()
    with progress_bars() as progress:
        trials = Trials(scenario, out, Workers(workers, scheduler), progress)
        summary = study.montecarlo(trials, range(seed, seed + runs), variant, out)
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
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Seeds to choose on.")] = 5,
    held_out: Annotated[int, typer.Option(metavar="N", min=1, help="Seeds to judge on.")] = 5,
    seed: FirstSeed = 1,
    optimise: Annotated[
        bool, typer.Option("--optimise", help="Search between the values too.")
    ] = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find the noise figures or filter length with the least error on a scenario."""
    from gravins.api.studies.sweep import SCORES, Sweep, parse_axes
    from gravins.api.studies.trials import Trials
    from gravins.api.studies.workers import Workers
    from gravins.write.output import check_free

    check_free(out, ("sweep.csv", "sweep.json", "sweep.html"))
    scores = {name.partition("_")[0]: name for name in SCORES}
    if score not in scores:
        raise InputError(f"--score {score}: must be one of {', '.join(scores)}")
    axes, seeds = parse_axes(vary), range(seed, seed + runs + held_out)
    if len(axes) < len(vary):
        warn(["--vary: a key is given twice, and only its last values are used"])
    if optimise and all(len(values) == 1 for values in axes.values()):
        warn(["--optimise: has no effect unless --vary gives a key two values or more"])
    with progress_bars() as progress:
        trials = Trials(scenario, out, Workers(workers, scheduler), progress)
        summary = Sweep(trials, axes, scores[score]).run(seeds[:runs], seeds[runs:], optimise, out)
    say("Simulated. The best setting:")
    for name, value in summary["best"].items():
        say(f"{name:38}{value:.3g}")
    wrote(out / "sweep.html", summary["warnings"])
