"""The commands that calibrate a sensor."""

from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import say, warn
from models.errors import InputError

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
    """Fit the accelerometer's error by temperature to warm-up recordings."""
    from gravins.api.calibrate_thermal import SHORTEST, calibrate_thermal
    from gravins.read.imu.standalone import StandaloneImu

    keys = {"kind": kind, "axes": axes, "accel_unit": accel_unit, "time_unit": time_unit}
    imus = [StandaloneImu([file], at_rest=True, shortest=SHORTEST, **keys) for file in files]
    summary, warnings = calibrate_thermal(imus, level_axes, out)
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
    from gravins.api import calibrate_magnetic as calibration

    if bool(coil) == bool(results):
        raise InputError("give either --coil or folders of results")
    folders = [
        found
        for given in results or ()
        for found in sorted(p.parent for p in given.glob("*/solution.nc")) or [given]
    ]
    fit = calibration.from_coil(coil) if coil else calibration.from_crossovers(folders)
    say(
        calibration.write_magnetic(
            fit, mounting, str(coil or folders[0]), out, [coil] if coil else []
        )
    )
    say(f"Wrote {out}.")
