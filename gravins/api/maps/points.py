"""Convert the rows of survey lines to points in SI units, with both heights and both anomalies."""

from dataclasses import dataclass

import numpy as np

from gravins.lines.channels import ATMOSPHERE, MIXED
from gravins.lines.table import LineTable, flagged, heights, sources, standard_column
from gravins.notes import Notes
from gravins.read.grids.geoid import geoid_heights
from gravins.wording import counted
from gravity.maps.anomalies import disturbance_and_free_air
from models.earth import ELLIPSOIDS, Ellipsoid
from models.errors import InputError
from models.types import Array
from models.units import MGAL

_MAX_DISTURBANCE = 3000 * MGAL  # a larger difference from normal gravity indicates a wrong unit
_MAX_DEPTH = 100.0  # m below sea level; a lower point is probably a water depth given as a height


@dataclass(frozen=True, kw_only=True)
class Points:
    """The n rows of `lines` that have a position. Values that need a missing geoid are NaN.

    Attributes
    ----------
    lines : LineTable
    ellipsoid : Ellipsoid
    rows : ndarray of int, shape (n,)
    lat, lon : ndarray, shape (n,)
        In radians.
    height, elevation : ndarray, shape (n,)
        Above the ellipsoid and above sea level, in m.
    disturbance, free_air : ndarray, shape (n,)
        The gravity disturbance and the free-air anomaly, in m/s^2.
    """

    lines: LineTable
    ellipsoid: Ellipsoid
    rows: Array
    lat: Array
    lon: Array
    height: Array
    elevation: Array
    disturbance: Array
    free_air: Array

    @property
    def usable(self) -> Array:
        """Whether each point is on a line, is not flagged, and has a value."""
        on_line = (standard_column(self.lines, "line") >= 0) & ~flagged(self.lines)
        return np.asarray(on_line[self.rows] & np.isfinite(self.lines[self.lines.value][self.rows]))

    def require_geoid(self, values: Array, purpose: str) -> None:
        """Raise an InputError that asks for a geoid if any of `values` is NaN."""
        if np.isnan(values).any():
            raise InputError(
                f"{sources(self.lines)}: {purpose} needs --geoid, to relate sea level and the "
                "ellipsoid"
            )


def _heights(lines: LineTable, notes: Notes) -> tuple[Array, Array]:
    """Return the heights above the ellipsoid and above sea level, NaN where the table has none."""
    (height, elevation), name = heights(lines), sources(lines)
    missing = np.isnan(height) & np.isnan(elevation) & np.isfinite(lines[lines.value])
    if lines.channels[lines.value].quantity == "free_air" or lines.value == "GRA_OBS":
        if missing.any():
            notes.add(
                f"{name}: {counted(int(missing.sum()), 'row')} without a height: put at sea level"
            )
        return height, np.where(missing, 0.0, elevation)
    if np.isnan(height).all() and np.isnan(elevation).all():
        raise InputError(
            f"{name}: has neither height_m, ellipsoidal, nor elevation_m, above sea level; name "
            "one with --columns"
        )
    if missing.any():
        notes.add(f"{name}: {counted(int(missing.sum()), 'row')} without a height: left empty")
    return height, elevation


def _check_quantity(lines: LineTable, notes: Notes) -> None:
    channel, name = lines.channels[lines.value], f"{sources(lines)}: {lines.value}"
    if channel.quantity in ("bouguer", "other"):
        raise InputError(
            f"{name} holds: {channel.name}. Reduce gravity, a disturbance or a free-air anomaly"
            + "; `gravins adjust` joins ships and aircraft" * (channel.about == MIXED)
        )
    if channel.assumed:
        notes.add(f"{name} is assumed to be a gravity disturbance; state it with --quantity")
    elif channel.quantity == "free_air" and not channel.applied:
        notes.add(f"{name} is assumed to be a free-air anomaly without the atmospheric term")


def to_points(lines: LineTable, geoid: str | None, notes: Notes) -> Points:
    """Convert the active channel. `geoid` is the name of a grid, a height in m as text, or None."""
    _check_quantity(lines, notes)
    channel, ellipsoid = lines.channels[lines.value], ELLIPSOIDS[lines.flights[0].ellipsoid]
    if len({flight.ellipsoid for flight in lines.flights}) > 1:
        notes.add(f"the flights have different ellipsoids, and all were taken as {ellipsoid.name}")
    lat, lon = np.radians([standard_column(lines, "lat_deg"), standard_column(lines, "lon_deg")])
    height, elevation = _heights(lines, notes)
    rows = np.flatnonzero(np.isfinite(lat + lon + np.fmax(height, elevation)))
    lat, lon, height, elevation = (column[rows] for column in (lat, lon, height, elevation))
    if not np.isfinite(values := lines[lines.value][rows] * MGAL).any():
        raise InputError(
            f"{sources(lines)}: has no row with a position, a height and {lines.value}"
        )
    undulation = geoid_heights(geoid, lat, lon)
    height = np.where(np.isnan(height), elevation + undulation, height)
    elevation = np.where(np.isnan(elevation), height - undulation, elevation)
    disturbance, free_air = disturbance_and_free_air(
        ellipsoid,
        values,
        channel.quantity,
        lat,
        height,
        elevation,
        with_atmosphere=ATMOSPHERE in channel.applied,
    )
    if (implausible := np.fmin(np.abs(disturbance), np.abs(free_air)) > _MAX_DISTURBANCE).any():
        raise InputError(
            f"{sources(lines)}: {lines.value} is {values[implausible][0] / MGAL:g} in data row "
            f"{rows[implausible][0] + 1}: neither gravity nor a disturbance in mGal"
        )
    if (too_deep := elevation < -_MAX_DEPTH).any():
        notes.add(
            f"{sources(lines)}: {too_deep.sum()} points lie over {_MAX_DEPTH:g} m below sea level: "
            "at sea, give the meter's height, not the depth"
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
