"""Bring the flights of all tables to one quantity, each from its best channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gravins.api.maps.points import Points, to_points
from gravins.job.survey_keys import AdjustKeys
from gravins.lines.channels import MIXED, Channel, Response
from gravins.lines.survey_lines import (
    SurveyLines,
    join,
    known,
    sources,
    taken,
    to_survey,
    with_channel,
)
from gravins.notes import Notes
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array
from models.units import MGAL

# A filter's errors are known best. A smoother has put a model of the field into its result.
_METHODS = ("direct", "scalar", "platform", "absolute", "platform_kalman", "indirect")


@dataclass(frozen=True, kw_only=True)
class FlightData:
    """A flight's `rows` of the joined lines. Flights of one `source` share their errors' sizes."""

    rows: Array
    column: str
    channel: Channel
    response: Response | None
    source: str
    are_stations: bool
    points: Points | None = None


@dataclass(frozen=True)
class Observed:
    """All rows, the same as a `survey` of one `quantity`, and their stated `sd`."""

    lines: SurveyLines
    flights: list[FlightData]
    survey: Survey
    sd: Array
    quantity: Channel


def _column(table: SurveyLines, rows: Array, method: str | None, chosen: bool) -> str:
    """Return a flight's channel. In Gravins's own results that is one which is not yet levelled."""
    names = [f"{name}_mgal" for name in _METHODS]
    others = [name for name in table.channels if f"{name[:-5]}_levelled_mgal" in table.channels]
    own = [
        n for n in (*names, *others) if n in table.channels and np.isfinite(table[n][rows]).any()
    ]
    if chosen or not own:
        return table.value
    return f"{method}_mgal" if f"{method}_mgal" in own else own[0]


def _flights(
    tables: Sequence[SurveyLines], chosen: Sequence[bool], keys: AdjustKeys
) -> list[FlightData]:
    flights, start = [], 0
    for table, as_it_is in zip(tables, chosen, strict=True):
        for number, flight in enumerate(table.flights):
            rows = np.flatnonzero(known(table, "flight") == number)
            column = _column(table, rows, keys.method, as_it_is)
            channel = table.channels[column]
            if channel.about == MIXED and column.startswith("platform"):
                at_sea = not known(table, "height_m")[rows].any()
                channel = replace(
                    channel, quantity="free_air" if at_sea else "disturbance", about=""
                )
            response, timed = (
                channel.filters.get(flight.name),
                np.isfinite(known(table, "time")[rows]).all(),
            )
            unnamed = all(one.label == one.flight for one in table.lines)
            if keys.filter_length and not response and timed:
                response = Response.of_filter(keys.filter_length)
            flights.append(
                FlightData(
                    rows=rows + start,
                    column=column,
                    channel=channel,
                    response=response if timed else None,
                    source=column if flight.name in channel.filters else sources(table),
                    are_stations=unnamed and (not timed or channel.quantity == "gravity"),
                )
            )
        start += len(table)
    if keys.method and f"{keys.method}_mgal" not in {one.column for one in flights}:
        raise InputError(f"--method {keys.method}: no flight has it")
    return flights


def gather(
    tables: Sequence[SurveyLines], chosen: Sequence[bool], keys: AdjustKeys, notes: Notes
) -> Observed:
    """Join the tables. Those whose channel was not `chosen` give each flight's best."""
    lines = replace(join(tables), warnings=tuple(w for table in tables for w in table.warnings))
    flights, survey = _flights(tables, chosen, keys), to_survey(lines)
    kinds = {(one.channel.quantity, one.channel.about) for one in flights}
    convert = len(kinds) > 1 or ("gravity", "") in kinds or bool(keys.model or keys.dem)
    value, sd, height = (
        np.full(len(lines), np.nan),
        np.full(len(lines), np.nan),
        survey.height.copy(),
    )
    for i, one in enumerate(flights):
        value[one.rows] = lines[one.column][one.rows]
        if one.channel.sd:
            sd[one.rows] = lines[one.channel.sd][one.rows]
        if convert and np.isfinite(value[one.rows]).any():
            filters = {lines.flights[i].name: one.response} if one.response else {}
            part = with_channel(
                lines, one.column, lines[one.column], replace(one.channel, filters=filters)
            )
            points = to_points(
                taken(part, one.rows), None if keys.geoid is None else str(keys.geoid), notes
            )
            points.need(
                points.height
                + np.where(np.isnan(value[one.rows][points.rows]), 0, points.disturbance),
                "the adjustment",
            )
            value[one.rows], height[one.rows] = np.nan, np.nan
            value[one.rows[points.rows]] = points.disturbance / MGAL
            height[one.rows[points.rows]] = points.height
            flights[i] = replace(one, points=points)
    if not convert and (lacking := np.isnan(height)).any():
        height[lacking] = 0.0 if lacking.all() else np.nanmedian(height)
        if not lacking.all():
            notes.add(f"rows without a height were put at {height[lacking][0]:.0f} m")
    observed = to_survey(with_channel(lines, "observed", value + 0 * height, flights[0].channel))
    if len(observed.order) < 10:
        raise InputError(f"{sources(lines)}: has under ten rows with a position and a value")
    first = flights[0].channel
    quantity = (
        Channel(quantity="disturbance")
        if convert
        else Channel(
            quantity=first.quantity,
            about=first.about,
            assumed=first.assumed,
            applied=first.applied if len({one.channel.applied for one in flights}) == 1 else (),
        )
    )
    return Observed(lines, flights, replace(observed, height=height), sd, quantity)
