"""Arguments and options that several commands share."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from models.errors import InputError

JobArgument = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
SCENARIO_HELP = (
    "A scenario file, or one of grid, repeat, polar, ship, tactical, drape, helicopter and car."
)
OutFile = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The random seed.")]
WorkerCount = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Local processes; all cores by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
Kind = Annotated[
    str | None,
    typer.Option(
        "--kind", metavar="KIND", help="rates or increments; by default inferred from gravity."
    ),
]
GyroUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="As in a job, such as deg/s.")]
AccelUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="As in a job, such as g.")]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="s|ms|us|ns|hhmmss|hhmm", help="Of a table's time stamps.")
]
Filter = Annotated[
    str | None, typer.Option("--filter", metavar="KIND", help="butterworth, fir, gaussian or rc.")
]
Tables = Annotated[list[Path], typer.Argument(metavar="TABLE...", help="With lat_deg and lon_deg.")]
Value = Annotated[str, typer.Option(metavar="COLUMN", help="The column of gravity, in mGal.")]
_FINITE = ("spacing", "filter_length", "mounting")


def numbers_checked(command: Callable[..., None]) -> Callable[..., None]:
    """Reject nan, which passes any range check, and inf for the options in `_FINITE`."""

    @functools.wraps(command)
    def checked(**given: Any) -> None:
        for name, value in given.items():
            if isinstance(value, float) and (
                math.isnan(value) or (math.isinf(value) and name in _FINITE)
            ):
                raise InputError(f"--{name.replace('_', '-')}: must be a number, not {value}")
        command(**given)

    return checked
