"""The groups of options that the commands for survey lines share."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from models.errors import InputError

if TYPE_CHECKING:
    from gravins.api.crossovers import Rules
    from gravins.job.survey_keys import LineLayout
    from models.schema import Table

Command = Callable[..., None]
Keys = TypeVar("Keys", bound="Table")


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Add each group's options to a command, which receives the group's result under its name."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        added = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def run(**given: Any) -> None:
            built = {
                n: group(**{key: given.pop(key) for key in added[n]}) for n, group in groups.items()
            }
            command(**given, **built)

        parameters = [
            *own,
            *(parameter for group in added.values() for parameter in group.values()),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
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


def validated(model: type[Keys], options: Mapping[str, Any]) -> Keys:
    """Validate those of a command's `options` that are keys of `model`."""
    from gravins.job.toml_file import validate

    return validate(model, {key: options[key] for key in model.model_fields}, "options")


def layout(
    columns: Annotated[
        list[str] | None, _option("KEY=NAME,..", "By name or number: lat_deg=2,line=Ln.")
    ] = None,
    units: Annotated[
        list[str] | None, _option("KEY=UNIT,..", "Such as value=um/s^2,height_m=ft.")
    ] = None,
    fill: Annotated[
        list[float] | None, _option("NUMBER", "Marks missing data. May be repeated.")
    ] = None,
    quantity: Annotated[
        str | None, _option("NAME", "gravity, disturbance, free_air or bouguer.")
    ] = None,
    date_order: Annotated[
        str | None, _option("mdy|dmy|ymd", "The order in dates such as 03/09/2022.")
    ] = None,
) -> "LineLayout":
    """Collect the options that describe a third-party table."""
    from gravins.job.survey_keys import LineLayout
    from gravins.job.toml_file import validate

    named = {k: int(v) if v.isdecimal() else v for k, v in _pairs("--columns", columns).items()}
    keys = {"columns": named, "units": _pairs("--units", units), "fill": fill or ()}
    stated = {"quantity": quantity and quantity.replace("-", "_"), "date_order": date_order}
    return validate(LineLayout, keys | stated, "options")


def rules(
    plan: Annotated[str | None, _option("FILE", "A flight plan, which names the lines.")] = None,
    plan_crs: Annotated[str | None, _option("NAME", "The projection of a plan in x, y.")] = None,
    trim_to_plan: Annotated[
        bool, typer.Option("--trim-to-plan", help="Cut the lines at their planned ends.")
    ] = False,
    trim: Annotated[
        list[str] | None, _option("[LINE=]M,M", "Metres to cut at start and end.")
    ] = None,
    exclude: Annotated[
        list[str] | None, _option("LINE", "Exclude a line. May be repeated.")
    ] = None,
    hold: Annotated[list[str] | None, _option("LINE", "Hold a line fixed in levelling.")] = None,
    specification: Annotated[
        Path | None, _option("FILE", "TOML with the lines' limits, or a survey file.")
    ] = None,
    level: Annotated[str, _option("line|flight", "Estimate a bias per line or flight.")] = "line",
    drift: Annotated[bool, typer.Option("--drift", help="Also estimate linear drifts.")] = False,
    damping: Annotated[
        bool, typer.Option(help="Damp the corrections with estimated prior variances.")
    ] = True,
    robust: Annotated[bool, typer.Option(help="Exclude outliers from levelling.")] = True,
    spread: Annotated[
        bool, typer.Option("--spread", help="Distribute the residuals along the lines.")
    ] = False,
    max_gap_s: Annotated[float | None, _limit("S", "From a crossover to the data.")] = None,
    max_gap_m: Annotated[float | None, _limit("M", "From a crossover to the data.")] = None,
    min_angle: Annotated[float, _limit("DEG", "Between the two passes.")] = 0.0,
    max_height_difference: Annotated[float, _limit("M", "Between the two passes.")] = 100.0,
    min_turn_radius: Annotated[float, _limit("M", "Of either pass.")] = 0.0,
    max_rms_g: Annotated[float, _limit("MPS2", "Needs the column rms_g_mps2.")] = math.inf,
    min_end_distance: Annotated[float, _limit("M", "From the ends of either line.")] = 0.0,
    repeat_width: Annotated[float, _limit("M", "Lines this close are repeats.")] = 100.0,
) -> "Rules":
    """Collect the options for naming, levelling and accepting lines."""
    given = dict(locals())
    from gravins.api.crossovers import Rules
    from gravins.job.survey_keys import ControlKeys, LevellingKeys, Specification, SurveyFile
    from gravins.job.toml_file import read_toml, validate

    cuts = (text.rpartition("=") for text in trim or ())
    given |= {"exclude": exclude or (), "hold": hold or ()}
    given["trim"] = {name or "*": two_numbers("--trim", text) for name, _, text in cuts}
    limits = read_toml(specification) if specification else {}
    return Rules(
        validated(ControlKeys, given),
        validated(LevellingKeys, given),
        validate(SurveyFile, limits, str(specification)).specification
        if limits.keys() & SurveyFile.model_fields
        else validate(Specification, limits, str(specification)),
    )
