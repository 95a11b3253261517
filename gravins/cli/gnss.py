"""The commands that work on RINEX files."""

from pathlib import Path
from typing import Annotated

import typer

from gravins.cli import options
from gravins.cli.terminal import say, warn
from models.errors import InputError

app = typer.Typer(
    help="Positions and accelerations from RINEX.", no_args_is_help=True, rich_markup_mode=None
)

Rover = Annotated[list[Path], typer.Option(metavar="OBS", help="Repeat it for several days.")]
Bases = Annotated[
    list[Path] | None, typer.Option(metavar="OBS", help="Repeat it for more stations or days.")
]
Files = Annotated[list[Path] | None, typer.Option(metavar="FILE", help="May be repeated.")]
Systems = Annotated[
    str, typer.Option(metavar="LETTERS", help="GPS, Galileo, GLONASS, BeiDou, QZSS.")
]


def _file_keys(**files: list[Path] | None) -> dict[str, list[str]]:
    return {role: list(map(str, paths or ())) for role, paths in files.items()}


@app.command()
def position(
    rover: Rover,
    out: options.OutFile,
    base: Bases = None,
    nav: Files = None,
    sp3: Files = None,
    clk: Files = None,
    antex: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Antenna calibrations.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="single, differential or ppp; the best that the files allow by default.",
        ),
    ] = None,
    base_position: Annotated[
        list[str] | None, typer.Option(metavar="X,Y,Z", help="Each station's marker, in metres.")
    ] = None,
    systems: Systems = "GERCJ",
) -> None:
    """Compute the antenna's positions with RTKLIB, and write the plain GNSS table."""
    from gravins.api.gnss import write_positions

    try:
        markers = [list(map(float, text.split(","))) for text in base_position or ()]
    except ValueError:
        raise InputError(
            "--base-position: give three numbers, such as -3959400.6,3385704.5,3667523.1"
        ) from None
    keys = {
        **_file_keys(path=rover, base=base, nav=nav, sp3=sp3, clk=clk),
        "antex": antex and str(antex),
        "position_method": method,
        "base_position_m": markers,
        "systems": systems,
    }
    summary, warnings = write_positions(keys, out)
    warn(warnings)
    say(summary)


@app.command()
def acceleration(
    rover: Rover,
    out: options.OutFile,
    base: Bases = None,
    nav: Files = None,
    sp3: Files = None,
    clk: Files = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="dd, ppp or pop; by the number of bases by default."),
    ] = None,
    filter_length: Annotated[float, typer.Option(metavar="S", help="The -6 dB period.")] = 120.0,
    filter_: options.Filter = None,
    signal: Annotated[
        str, typer.Option(metavar="NAME", help="l1, ionosphere-free or auto.")
    ] = "auto",
    weighting: Annotated[
        str, typer.Option(metavar="NAME", help="king, cosz, jin2 or expz.")
    ] = "king",
    cutoff: Annotated[float, typer.Option(metavar="DEG", help="The elevation mask.")] = 10.0,
    soft_elevation: Annotated[
        bool, typer.Option(help="Weight as if the elevation mask were the horizon.")
    ] = True,
    soft_loss: Annotated[
        float,
        typer.Option(metavar="S", help="Taper a satellite's weight over this time at a loss."),
    ] = 300.0,
    systems: Systems = "GERCJ",
) -> None:
    """Compute the antenna's kinematic acceleration from the carrier phase."""
    from gravins.api.gnss import write_accelerations

    phase = {"method": method, "signal": signal, "weighting": weighting, "cutoff_deg": cutoff}
    phase |= {"soft_elevation": soft_elevation, "soft_loss_s": soft_loss}
    files = _file_keys(path=rover, base=base, nav=nav, sp3=sp3, clk=clk)
    keys = {**files, "phase": phase, "systems": systems}
    summary, warnings = write_accelerations(keys, out, filter_length, filter_ or "fir")
    warn(warnings)
    say(summary)
