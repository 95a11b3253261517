"""The rows of survey lines as points with both heights and every quantity that they imply."""

from dataclasses import dataclass

import numpy as np

from gravins.lines.channels import ATMOSPHERE, MIXED
from gravins.lines.survey_lines import SurveyLines, flagged, heights, known, sources
from gravins.notes import Notes
from gravins.read.grids.geoid import geoid_heights
from gravins.wording import counted
from gravity.maps.anomalies import atmosphere, free_air_anomaly, normal_magnitude
from models.earth import ELLIPSOIDS, Ellipsoid
from models.errors import InputError
from models.types import Array
from models.units import MGAL

_WILD = 3000 * MGAL  # a value further from normal gravity has a wrong unit
_SUNK = 100.0  # m below sea level; a lower point is likely a depth given as a height


@dataclass(frozen=True, kw_only=True)
class Points:
    """The `rows` that have a place, in SI units. What needs a geoid is NaN without one."""

    lines: SurveyLines
    ellipsoid: Ellipsoid
    rows: Array
    lat: Array
    lon: Array
    height: Array
    elevation: Array
    disturbance: Array
    free_air: Array

    @property
    def trusted(self) -> Array:
        on_line = (known(self.lines, "line") >= 0) & ~flagged(self.lines)
        return np.asarray(on_line[self.rows] & np.isfinite(self.lines[self.lines.value][self.rows]))

    def need(self, values: Array, purpose: str) -> None:
        if np.isnan(values).any():
            raise InputError(
                f"{sources(self.lines)}: {purpose} needs --geoid, to relate sea level and the "
                "ellipsoid"
            )


def _heights(lines: SurveyLines, notes: Notes) -> tuple[Array, Array]:
    """Return those above the ellipsoid and above sea level, as far as the table has them."""
    (height, elevation), name = heights(lines), sources(lines)
    lacking = np.isnan(height) & np.isnan(elevation) & np.isfinite(lines[lines.value])
    if lines.channels[lines.value].quantity == "free_air" or lines.value == "GRA_OBS":
        if lacking.any():
            notes.add(
                f"{name}: {counted(int(lacking.sum()), 'row')} without a height: put at sea level"
            )
        return height, np.where(lacking, 0.0, elevation)
    if np.isnan(height).all() and np.isnan(elevation).all():
        raise InputError(
            f"{name}: has neither height_m, ellipsoidal, nor elevation_m, above sea level; name "
            "one with --columns"
        )
    if lacking.any():
        notes.add(f"{name}: {counted(int(lacking.sum()), 'row')} without a height: left empty")
    return height, elevation


def _check_quantity(lines: SurveyLines, notes: Notes) -> None:
    channel, name = lines.channels[lines.value], f"{sources(lines)}: {lines.value}"
    if channel.quantity in ("bouguer", "other"):
        raise InputError(
            f"{name} holds: {channel.name}. Reduce gravity, a disturbance or a free-air anomaly"
            + "; `gravins adjust` joins ships and aircraft" * (channel.about == MIXED)
        )
    if channel.assumed:
        notes.add(f"{name} was taken for a gravity disturbance; --quantity says what it is")
    elif channel.quantity == "free_air" and not channel.applied:
        notes.add(f"{name} was taken for a free-air anomaly that lacks the atmospheric term")


def to_points(lines: SurveyLines, geoid: str | None, notes: Notes) -> Points:
    _check_quantity(lines, notes)
    channel, ellipsoid = lines.channels[lines.value], ELLIPSOIDS[lines.flights[0].ellipsoid]
    if len({flight.ellipsoid for flight in lines.flights}) > 1:
        notes.add(f"the flights have different ellipsoids, and all were taken as {ellipsoid.name}")
    lat, lon = np.radians([known(lines, "lat_deg"), known(lines, "lon_deg")])
    height, elevation = _heights(lines, notes)
    rows = np.flatnonzero(np.isfinite(lat + lon + np.fmax(height, elevation)))
    lat, lon, height, elevation = (column[rows] for column in (lat, lon, height, elevation))
    if not np.isfinite(values := lines[lines.value][rows] * MGAL).any():
        raise InputError(f"{sources(lines)}: has no row with a place, a height and {lines.value}")
    undulation = geoid_heights(geoid, lat, lon)
    height = np.where(np.isnan(height), elevation + undulation, height)
    elevation = np.where(np.isnan(elevation), height - undulation, elevation)
    normal = normal_magnitude(ellipsoid, lat, height)
    if channel.quantity == "free_air":
        air = atmosphere(np.where(np.isnan(elevation), height, elevation))
        free_air = values if ATMOSPHERE in channel.applied else values + air
        gravity = free_air - free_air_anomaly(ellipsoid, 0 * lat, lat, elevation)
    else:
        gravity = values if channel.quantity == "gravity" else values + normal
        free_air = free_air_anomaly(ellipsoid, gravity, lat, elevation)
    disturbance = values if channel.quantity == "disturbance" else gravity - normal
    if (wild := np.fmin(np.abs(disturbance), np.abs(free_air)) > _WILD).any():
        raise InputError(
            f"{sources(lines)}: {lines.value} is {values[wild][0] / MGAL:g} in data row "
            f"{rows[wild][0] + 1}: neither gravity nor a disturbance in mGal"
        )
    if (sunk := elevation < -_SUNK).any():
        notes.add(
            f"{sources(lines)}: {sunk.sum()} points lie over {_SUNK:g} m below sea level: at sea, "
            "give the meter's height, not the depth"
        )
    return Points(
        lines=lines,
        ellipsoid=ellipsoid,
        rows=rows,
        lat=lat,
        lon=lon,
        height=height,
        elevation=elevation,
        disturbance=disturbance,
        free_air=free_air,
    )
