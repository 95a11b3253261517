"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import gravins
from gravins.terminal import printable, progress_bars, say, warn
from models.errors import InputError

app = typer.Typer(
    help="GNSS/INS integration for gravimetry from aircraft and ships.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

JobArgument = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
_SCENARIO_HELP = "A scenario file, or one of grid, repeat, polar, ship and tactical."
ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all that is random.")]


def _headline(pairs: dict[str, dict[str, float]]) -> str:
    rms = {name: pair["rms_mgal"] for name, pair in pairs.items() if "filtered" not in name}
    parts = (f"{name} {value:.2f}" for name, value in rms.items() if value is not None)
    return f"On the lines, in mGal rms: {'; '.join(parts)}."


def _finish(warnings: list[str], out: Path) -> None:
    warn(warnings)
    say(f"Wrote {out / 'report.html'} and the results beside it.")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"gravins {gravins.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def process(job: JobArgument, out: OutFolder) -> None:
    """Turn a job's recordings into trajectory, attitude and gravity."""
    with progress_bars() as progress:
        result = gravins.process(job, progress=progress)
        result.save(out, progress=progress)
    _finish(result.warnings, out)


@app.command()
def reprocess(
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION", help="A solution.nc.")],
    out: OutFolder,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated.")
    ] = None,
    filter_length: Annotated[
        float | None, typer.Option(metavar="S", help="The -6 dB period.")
    ] = None,
    filter_: Annotated[
        str | None,
        typer.Option("--filter", metavar="KIND", help="butterworth, fir, gaussian or rc."),
    ] = None,
    filter_order: Annotated[int | None, typer.Option(metavar="N")] = None,
    differentiator: Annotated[str | None, typer.Option(metavar="NAME")] = None,
) -> None:
    """Run the gravity methods again on a solution, without the raw files."""
    keys = {
        "methods": method or None,
        "filter_length_s": filter_length,
        "filter": filter_,
        "filter_order": filter_order,
        "differentiator": differentiator,
    }
    result = gravins.reprocess(solution, **{k: v for k, v in keys.items() if v is not None})
    result.save(out)
    _finish(result.warnings, out)


@app.command()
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
    from gravins.compare import compare_results

    say(_headline(compare_results(results, truth, out).figures()))
    say(f"Wrote {out / 'comparison.html'} and the results beside it.")


@app.command()
def simulate(scenario: ScenarioArgument, out: OutFolder, seed: Seed = 1) -> None:
    """Write a scenario's IMU and GNSS recordings, its truth, and a ready job."""
    with progress_bars() as progress:
        say(f"Wrote {gravins.simulate(scenario, out, seed=seed, progress=progress)} and its data.")


@app.command()
def demo(
    out: OutFolder,
    scenario: Annotated[str, typer.Option(metavar="NAME", help=_SCENARIO_HELP)] = "grid",
    seed: Seed = 1,
) -> None:
    """Simulate a survey, process it both ways, and compare with the truth."""
    with progress_bars() as progress:
        job = gravins.simulate(scenario, out / "input", seed=seed, progress=progress)
        result = gravins.process(job, progress=progress)
        result.save(out, truth=job.with_name("truth.csv"), progress=progress)
    say(
        "Simulated survey. "
        + _headline(json.loads((out / "summary.json").read_bytes()).get("comparison", {}))
    )
    _finish(result.warnings, out)


def main() -> None:
    # The filter's matrices are small, and idle BLAS threads only take time from the readers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports and compiling make millions of objects that all live on
    try:
        app(prog_name="gravins")
    except InputError as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(printable(f"error: {error}. Earlier results are unchanged."), file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # or Python spends half a second looking through them on its way out
