"""The command line. Commands import what they need when they run, so that --help is quick."""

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
    warn(result.warnings)
    say(f"Wrote {out / 'report.html'} and the results beside it.")


def main() -> None:
    # The filter's matrices are small, and idle BLAS threads only take time from the readers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="gravins")
    except InputError as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(printable(f"error: {error}. Earlier results are unchanged."), file=sys.stderr)
        sys.exit(1)
