"""The commands that calibrate a sensor."""

from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import say, warn

app = typer.Typer(
    help="Thermal and magnetic calibration.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def thermal(
    files: Annotated[list[Path], typer.Argument(metavar="IMU_FILE...", help="One warm-up each.")],
    out: options.OutFile,
    kind: options.Kind = None,
    axes: Annotated[str, typer.Option("--axes", metavar="AXES", help="As in a job.")] = "FRD",
    accel_unit: options.AccelUnit = None,
    level_axes: Annotated[
        bool, typer.Option("--level-axes", help="Calibrate these too; the IMU must not tilt.")
    ] = False,
    time_unit: options.TimeUnit = None,
) -> None:
    """Fit the accelerometer's thermal error to warm-up recordings."""
    from gravins.api.calibrate_thermal import calibrate_thermal

    keys = {"kind": kind, "axes": axes, "accel_unit": accel_unit, "time_unit": time_unit}
    summary, warnings = calibrate_thermal(files, out, level_axes=level_axes, **keys)
    warn(warnings)
    say(f"{summary}\nWrote {out}.")


@app.command()
@options.numbers_checked
def magnetic(
    out: options.OutFile,
    results: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RESULTS...]", help="Folders of processed flights, or of a campaign."
        ),
    ] = None,
    coil: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Readings in known fields.")
    ] = None,
    mounting: Annotated[
        float, typer.Option(metavar="DEG", help="From the forward axis to the IMU's own front.")
    ] = 0.0,
) -> None:
    """Fit the accelerometer's response to a magnetic field, from a coil or from crossovers."""
    from gravins.api.calibrate_magnetic import calibrate_magnetic

    table = calibrate_magnetic(out, coil=coil, results=results or (), mounting_deg=mounting)
    say(f"{table}\nWrote {out}.")
