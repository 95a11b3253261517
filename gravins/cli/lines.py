"""Groups of options that the commands for survey lines share."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from models.errors import InputError

if TYPE_CHECKING:
    from gravins.api.crossovers import Rules
    from gravins.job.survey_keys import LineLayout

Command = Callable[..., None]


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of each group. It gets what the group returns, by that name."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        added = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def run(**given: Any) -> None:
            made = {
                n: group(**{key: given.pop(key) for key in added[n]}) for n, group in groups.items()
            }
            command(**given, **made)

        parameters = [*own, *(one for group in added.values() for one in group.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {one.name: one.annotation for one in parameters}
        return run

    return decorate


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text)
    return option


def _limit(unit: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=unit, min=0, help=text)
    return option


def _pairs(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    pairs = [part.partition("=") for text in texts or () for part in text.split(",")]
    for key, _, _ in (pair for pair in pairs if not pair[2]):
        raise InputError(f"{option} {key}: must be written as KEY=VALUE")
    return {key.strip(): value.strip() for key, _, value in pairs}


def two_numbers(option: str, text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{option} {text}: must be two numbers with a comma between") from None
    return first, second


def layout(
    columns: Annotated[
        list[str] | None, _option("KEY=NAME,..", "By name or number: lat_deg=2,line=Ln.")
    ] = None,
    units: Annotated[
        list[str] | None, _option("KEY=UNIT,..", "Such as value=um/s^2,height_m=ft.")
    ] = None,
    fill: Annotated[
        list[float] | None, _option("NUMBER", "Stands for no value. May be repeated.")
    ] = None,
    quantity: Annotated[
        str | None, _option("NAME", "gravity, disturbance, free_air or bouguer.")
    ] = None,
    date_order: Annotated[
        str | None, _option("mdy|dmy|ymd", "Of dates such as 03/09/2022.")
    ] = None,
) -> "LineLayout":
    from gravins.job.survey_keys import LineLayout
    from gravins.job.toml_file import validate

    named = {k: int(v) if v.isdecimal() else v for k, v in _pairs("--columns", columns).items()}
    keys = {"columns": named, "units": _pairs("--units", units), "fill": fill or ()}
    said = {"quantity": quantity and quantity.replace("-", "_"), "date_order": date_order}
    return validate(LineLayout, keys | said, "options")


def rules(
    plan: Annotated[str | None, _option("FILE", "A flight plan, which names the lines.")] = None,
    plan_crs: Annotated[str | None, _option("NAME", "Of a plan in x and y.")] = None,
    trim_to_plan: Annotated[
        bool, typer.Option("--trim-to-plan", help="Cut the lines at their planned ends.")
    ] = False,
    trim: Annotated[
        list[str] | None, _option("[LINE=]M,M", "Take metres off start and end.")
    ] = None,
    exclude: Annotated[list[str] | None, _option("LINE", "Leave it out. May be repeated.")] = None,
    hold: Annotated[list[str] | None, _option("LINE", "Level the others onto it.")] = None,
    specification: Annotated[
        Path | None, _option("FILE", "TOML with the lines' limits, or a survey file.")
    ] = None,
    level: Annotated[str, _option("line|flight", "What gets a bias.")] = "line",
    drift: Annotated[bool, typer.Option("--drift", help="Fit a drift besides each bias.")] = False,
    damping: Annotated[
        bool, typer.Option(help="Correct only what is real; or else adjust plainly.")
    ] = True,
    robust: Annotated[bool, typer.Option(help="Level without the outliers.")] = True,
    spread: Annotated[
        bool, typer.Option("--spread", help="Spread what remains along the lines.")
    ] = False,
    max_gap_s: Annotated[float | None, _limit("S", "From a crossing to the data.")] = None,
    max_gap_m: Annotated[float | None, _limit("M", "From a crossing to the data.")] = None,
    min_angle: Annotated[float, _limit("DEG", "Between the two passes.")] = 0.0,
    max_height_difference: Annotated[float, _limit("M", "Between the two passes.")] = 100.0,
    min_turn_radius: Annotated[float, _limit("M", "Of either pass.")] = 0.0,
    max_rms_g: Annotated[float, _limit("MPS2", "Needs the column rms_g_mps2.")] = math.inf,
    min_end_distance: Annotated[float, _limit("M", "From the ends of either line.")] = 0.0,
    repeat_width: Annotated[float, _limit("M", "Lines this close are repeats.")] = 100.0,
) -> "Rules":
    given = dict(locals())
    from gravins.api.crossovers import Rules
    from gravins.job.survey_keys import ControlKeys, LevellingKeys, Specification, SurveyFile
    from gravins.job.toml_file import read_toml, validate

    cuts = (text.rpartition("=") for text in trim or ())
    given |= {"exclude": exclude or (), "hold": hold or ()}
    given["trim"] = {name or "*": two_numbers("--trim", text) for name, _, text in cuts}
    limits = read_toml(specification) if specification else {}
    return Rules(
        validate(ControlKeys, {key: given[key] for key in ControlKeys.model_fields}, "options"),
        validate(LevellingKeys, {key: given[key] for key in LevellingKeys.model_fields}, "options"),
        validate(SurveyFile, limits, str(specification)).specification
        if limits.keys() & SurveyFile.model_fields
        else validate(Specification, limits, str(specification)),
    )
