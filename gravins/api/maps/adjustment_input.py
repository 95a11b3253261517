"""Convert the flights of several tables into the observations of a joint adjustment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gravins.api.maps.points import Points, to_points
from gravins.api.maps.terrain import read_terrain, terrain_at_lines
from gravins.job.survey_keys import AdjustKeys
from gravins.lines.channels import MIXED, Channel, Response
from gravins.lines.records import Flight, track_in_radians
from gravins.lines.table import (
    LineTable,
    join,
    select_rows,
    sources,
    standard_column,
    to_survey,
    with_channel,
)
from gravins.notes import Notes
from gravins.read.grids.geoid import geoid_heights
from gravins.wording import counted
from gravity.adjustment.observations import AlongTrackFilter, FlightModel, Observations
from gravity.adjustment.remove_restore import SurveyTerrain
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.types import Array, Progress
from models.units import MGAL

# In order of preference. The errors of a low-pass filter are known best, whereas the result of a
# Kalman smoother already contains a prior model of the field.
_METHODS = ("direct", "scalar", "platform", "absolute", "platform_kalman", "indirect")


@dataclass(frozen=True, kw_only=True)
class FlightInput:
    """The `column` that is used for one flight, its metadata, and the flight's error `model`.

    `points` is set if the values had to be converted to gravity disturbances.
    """

    column: str
    channel: Channel
    response: Response | None
    model: FlightModel
    points: Points | None = None


@dataclass(frozen=True)
class AdjustmentInput:
    """The joined `lines`, and their `observations` in SI units, which are all of one `quantity`."""

    lines: LineTable
    flights: list[FlightInput]
    observations: Observations
    quantity: Channel


def _best_column(table: LineTable, rows: Array, method: str | None) -> str:
    """Return the preferred channel of a flight in Gravins's own results, before levelling."""
    names = [f"{name}_mgal" for name in _METHODS]
    names += [name for name in table.channels if f"{name[:-5]}_levelled_mgal" in table.channels]
    usable = [n for n in names if n in table.channels and np.isfinite(table[n][rows]).any()]
    if not usable:
        return table.value
    return f"{method}_mgal" if f"{method}_mgal" in usable else usable[0]


def _density_in_si(response: Response, frequency: Array) -> Array:
    return response.density(frequency) * MGAL**2


def _with_response(model: FlightModel, response: Response, flight: Flight) -> FlightModel:
    return replace(
        model,
        filter=AlongTrackFilter(response, response.period_s),
        noise_density=partial(_density_in_si, response) if response.noise else None,
        ties=response.ties,
        bias_sd=response.bias_sd and response.bias_sd * MGAL,
        track=track_in_radians(flight),
    )


def _flight_input(
    table: LineTable, number: int, first_row: int, keys: AdjustKeys, explicit: bool
) -> FlightInput:
    """Describe one flight of a table whose rows start at `first_row` of the joined lines."""
    flight, rows = table.flights[number], np.flatnonzero(standard_column(table, "flight") == number)
    column = table.value if explicit else _best_column(table, rows, keys.method)
    channel = table.channels[column]
    if channel.about == MIXED and column.startswith("platform"):
        at_sea = not standard_column(table, "height_m")[rows].any()
        channel = replace(channel, quantity="free_air" if at_sea else "disturbance", about="")
    has_times = np.isfinite(standard_column(table, "time")[rows]).all()
    response = channel.filters.get(flight.name) if has_times else None
    if keys.filter_length and not response and has_times:
        response = Response.of_filter(keys.filter_length)
    unnamed = all(line.label == line.flight for line in table.lines)
    model = FlightModel(
        rows=rows + first_row,
        group=column if flight.name in channel.filters else sources(table),
        are_stations=unnamed and (not has_times or channel.quantity == "gravity"),
    )
    model = _with_response(model, response, flight) if response else model
    return FlightInput(column=column, channel=channel, response=response, model=model)


def _to_disturbance(
    lines: LineTable, flight: FlightInput, name: str, keys: AdjustKeys, notes: Notes
) -> Points:
    """Convert the flight of this `name` to gravity disturbances at ellipsoidal heights."""
    channel = replace(flight.channel, filters={name: flight.response} if flight.response else {})
    part = select_rows(
        with_channel(lines, flight.column, lines[flight.column], channel), flight.model.rows
    )
    points = to_points(part, None if keys.geoid is None else str(keys.geoid), notes)
    disturbance = np.where(np.isnan(part[part.value][points.rows]), 0, points.disturbance)
    points.require_geoid(points.height + disturbance, "the adjustment")
    return points


def _common_quantity(channels: Sequence[Channel]) -> Channel:
    first, same_steps = channels[0], len({channel.applied for channel in channels}) == 1
    applied = first.applied if same_steps else ()
    return Channel(
        quantity=first.quantity, about=first.about, assumed=first.assumed, applied=applied
    )


def adjustment_input(
    tables: Sequence[LineTable], explicit: Sequence[bool], keys: AdjustKeys, notes: Notes
) -> AdjustmentInput:
    """Join the tables, and convert them to one quantity in SI units.

    Parameters
    ----------
    tables : sequence of LineTable
    explicit : sequence of bool
        Whether the user chose a table's channel. If not, each flight's preferred method is used.
    keys : AdjustKeys
    notes : Notes
        Receives the warnings.

    Returns
    -------
    AdjustmentInput
    """
    lines = replace(join(tables), warnings=tuple(w for table in tables for w in table.warnings))
    first_rows = np.cumsum([0, *map(len, tables[:-1])])
    flights = [
        _flight_input(table, number, first_row, keys, is_explicit)
        for table, first_row, is_explicit in zip(tables, first_rows, explicit, strict=True)
        for number in range(len(table.flights))
    ]
    if keys.method and f"{keys.method}_mgal" not in {flight.column for flight in flights}:
        raise InputError(f"--method {keys.method}: no flight has it")
    quantities = {(flight.channel.quantity, flight.channel.about) for flight in flights}
    convert = len(quantities) > 1 or ("gravity", "") in quantities or bool(keys.model or keys.dem)
    (value, sd), height = np.full((2, len(lines)), np.nan), to_survey(lines).height.copy()
    for i, flight in enumerate(flights):
        rows = flight.model.rows
        value[rows] = lines[flight.column][rows] * MGAL
        if flight.channel.sd:
            sd[rows] = lines[flight.channel.sd][rows] * MGAL
        if convert and np.isfinite(value[rows]).any():
            points = _to_disturbance(lines, flight, lines.flights[i].name, keys, notes)
            value[rows], height[rows] = np.nan, np.nan
            value[rows[points.rows]], height[rows[points.rows]] = points.disturbance, points.height
            flights[i] = replace(flight, points=points)
    if not convert and (missing := np.isnan(height)).any():
        height[missing] = 0.0 if missing.all() else np.nanmedian(height)
        if not missing.all():
            notes.add(f"rows without a height were put at {height[missing][0]:.0f} m")
    survey = to_survey(with_channel(lines, "observed", value + 0 * height, flights[0].channel))
    if len(survey.order) < 10:
        raise InputError(f"{sources(lines)}: has fewer than ten rows with a position and a value")
    models, ellipsoid = [flight.model for flight in flights], ELLIPSOIDS[lines.flights[0].ellipsoid]
    observations = Observations(replace(survey, height=height), sd, models, ellipsoid)
    channels = [flight.channel for flight in flights]
    quantity = Channel(quantity="disturbance") if convert else _common_quantity(channels)
    return AdjustmentInput(lines, flights, observations, quantity)


def survey_terrain(
    data: AdjustmentInput, keys: AdjustKeys, notes: Notes, progress: Progress
) -> SurveyTerrain:
    """Read the DEMs, and compute the terrain effect at all rows in m/s^2."""
    terrain, effect = read_terrain(keys.dem, keys.density), np.full((2, len(data.lines)), np.nan)
    for flight in data.flights:
        if points := flight.points:
            own = replace(terrain, on_ground=flight.model.are_stations)
            filters = points.lines.channels[flight.column].filters
            rows = flight.model.rows[points.rows]
            effect[:, rows] = terrain_at_lines(points, own, keys.dem, filters, notes, progress)
    if outside := np.isnan(effect[0, data.observations.survey.order]).sum():
        raise InputError(
            f"{', '.join(keys.dem)}: does not cover {counted(outside, 'point')} of the data"
        )
    return SurveyTerrain(terrain, partial(geoid_heights, str(keys.geoid)), *effect)
