"""The command line. Commands import their modules when they run, so that --help is fast."""

import gc
import os
import sys
from typing import Annotated

import typer

import gravins
from gravins.cli import calibrate as calibrate_options
from gravins.cli import files as file_options
from gravins.cli import gnss as gnss_options
from gravins.cli import maps as map_options
from gravins.cli import network as network_options
from gravins.cli import noise as noise_options
from gravins.cli import options
from gravins.cli import survey as survey_options
from gravins.cli.terminal import announce_compiling, printable, say
from models.errors import InputError

app = typer.Typer(
    help="GNSS/INS integration for gravimetry from aircraft and ships.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

for command in (
    survey_options.demo,
    file_options.init,
    file_options.check,
    file_options.convert,
    survey_options.process,
    survey_options.reprocess,
    survey_options.compare,
    file_options.export,
    survey_options.monitor,
    survey_options.simulate,
    network_options.survey,
    network_options.campaign,
    network_options.crossovers,
    network_options.combine,
    map_options.adjust,
    map_options.reduce,
    map_options.grid,
    map_options.upward,
    noise_options.tune,
    noise_options.allan,
    noise_options.montecarlo,
    noise_options.sweep,
):
    app.command()(options.numbers_checked(command))
app.add_typer(calibrate_options.app, name="calibrate")
app.add_typer(gnss_options.app, name="gnss")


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


def main() -> None:
    # The filter's matrices are small, and idle BLAS threads only take time from the readers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # importing and compiling create millions of long-lived objects
    sys.setswitchinterval(2e-4)  # s; limits how long an importing thread blocks the others
    announce_compiling()
    try:
        app(prog_name="gravins")
    except InputError as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(printable(f"error: {error}. Earlier results are unchanged."), file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # avoids half a second of garbage collection at exit
