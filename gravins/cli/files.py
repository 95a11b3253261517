"""The commands that inspect, convert and export files."""

import datetime
from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import progress_bars, say, warn

Week = Annotated[
    int | None, typer.Option(metavar="N", min=0, max=9999, help="If the files do not contain it.")
]


def init(
    imu: Annotated[Path, typer.Argument(metavar="IMU_FILE")],
    gnss: Annotated[Path, typer.Argument(metavar="POSITIONS")],
    out: options.OutFile = Path("job.toml"),
    gps_week: Week = None,
) -> None:
    """Draft a commented job from an IMU file and a position file."""
    from gravins.api.init import draft_job

    warn(draft_job(imu, gnss, gps_week, out))
    say(f"Wrote {out}. Look at its lines marked CHECK.")


def check(job: options.JobArgument) -> None:
    """Report the faults in a job and its data, without writing results."""
    from gravins.api.check import check_job

    with progress_bars() as progress:
        facts, warnings = check_job(job, progress)
    say("\n".join([*facts, *(f"warning: {text}" for text in warnings)]))
    say(f"The job can be processed{'' if warnings else ', and nothing looks wrong'}.")


def convert(
    positions: Annotated[list[Path], typer.Argument(metavar="POSITIONS...")],
    out: options.OutFile,
    gps_week: Week = None,
    time_system: Annotated[
        str | None, typer.Option(metavar="gps|utc", help="Of a plain table.")
    ] = None,
    date: Annotated[
        datetime.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="For times of day."),
    ] = None,
    geoid_height: Annotated[
        float | None, typer.Option(metavar="M", help="Added to heights above sea level.")
    ] = None,
    geoid: Annotated[
        str | None, typer.Option(metavar="GRID", help="In place of that constant.")
    ] = None,
    talker: Annotated[
        str | None, typer.Option(metavar="GP", help="Of an NMEA log with several.")
    ] = None,
    time_unit: options.TimeUnit = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="mdy|dmy|ymd", help="Of dates such as 03/09/2022.")
    ] = None,
) -> None:
    """Convert position files of any supported format to the plain GNSS table."""
    from gravins.api.convert import convert_positions

    keys = {
        "time_system": time_system,
        "time_unit": time_unit,
        "date_order": date_order,
        "date": date and date.date(),
        "geoid_height_m": geoid_height,
        "geoid": geoid,
        "talker": talker,
    }
    count, warnings = convert_positions(positions, out, gps_week, keys)
    warn(warnings)
    say(f"Wrote {count} fixes to {out}.")


def export(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that process wrote.")],
    out: options.OutFile,
    format_: Annotated[str, typer.Option("--format", metavar="mgd77t|r2r")] = "mgd77t",
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The cruise; by default the file's name.")
    ] = None,
    interval: Annotated[float, typer.Option(metavar="S", min=0.01, help="Between records.")] = 60,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="The first by default.")
    ] = None,
    geoid_height: Annotated[
        float | None,
        typer.Option(
            metavar="M", min=-120, max=120, help="Converts a disturbance to a free-air anomaly."
        ),
    ] = None,
) -> None:
    """Write a run's results for the marine archives, as MGD77T or as R2R navigation."""
    from gravins.api.export import export_results

    count = export_results(
        results, format_, out, survey or out.stem, interval, method, geoid_height
    )
    say(f"Wrote {count} records to {out}.")
