"""The commands that work on RINEX files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gravins.cli import options
from gravins.cli.terminal import say, warn
from models.errors import InputError

if TYPE_CHECKING:
    from gravins.read.gnss.rinex.files import RinexSet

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


def _open(files: dict[str, list[Path] | None], **keys: Any) -> "RinexSet":
    from gravins.job.keys import Gnss
    from gravins.job.toml_file import validate
    from gravins.notes import Notes
    from gravins.read.gnss.rinex.files import RinexSet

    keys |= {role: list(map(str, paths or ())) for role, paths in files.items()}
    return RinexSet(validate(Gnss, keys, "the options"), Path, None, Notes())


@app.command()
def position(
    rover: Rover,
    out: options.OutFile,
    base: Bases = None,
    nav: Files = None,
    sp3: Files = None,
    clk: Files = None,
    antex: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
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
    from gravins.api.convert import write_fixes
    from gravins.read.gnss.rinex.positions import positions

    try:
        markers = [list(map(float, text.split(","))) for text in base_position or ()]
    except ValueError:
        raise InputError(
            "--base-position: give three numbers, such as -3959400.6,3385704.5,3667523.1"
        ) from None
    files = _open(
        {"path": rover, "base": base, "nav": nav, "sp3": sp3, "clk": clk},
        antex=antex and str(antex),
        position_method=method,
        base_position_m=markers,
        systems=systems,
    )
    fixes, agreement = positions(files)
    write_fixes(fixes, out, list(files.paths.values()))
    warn(files.notes.texts())
    say("\n".join([*agreement, f"Wrote {len(fixes.time)} fixes to {out}."]))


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
    cutoff: Annotated[float, typer.Option(metavar="DEG", help="The lowest elevation.")] = 10.0,
    soft_elevation: Annotated[
        bool, typer.Option(help="Weight as if the cut-off were the horizon.")
    ] = True,
    soft_loss: Annotated[
        float, typer.Option(metavar="S", help="Fade a satellite in and out over this time.")
    ] = 300.0,
    systems: Systems = "GERCJ",
) -> None:
    """Compute the antenna's kinematic acceleration from the carrier phase."""
    from gravins.job.keys import Gravity
    from gravins.job.toml_file import validate
    from gravins.read.gnss.rinex.accelerations import write_accelerations
    from gravity.low_pass import LowPass

    chosen = validate(
        Gravity,
        {"filter_length_s": filter_length, "filter": filter_ or "fir"},
        "the options",
    )
    phase = {"method": method, "signal": signal, "weighting": weighting, "cutoff_deg": cutoff}
    phase |= {"soft_elevation": soft_elevation, "soft_loss_s": soft_loss}
    files = _open(
        {"path": rover, "base": base, "nav": nav, "sp3": sp3, "clk": clk},
        phase=phase,
        systems=systems,
    )
    # This FIR filter reaches one filter length each way, so no value rests on made-up ends.
    low_pass = LowPass(chosen.filter_length_s, chosen.filter, 2 if chosen.filter == "fir" else None)
    about = write_accelerations(files, low_pass, out)
    warn(files.notes.texts())
    say(f"{about}\nWrote {out}.")
