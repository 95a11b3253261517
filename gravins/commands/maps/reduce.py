"""The reduce command: anomalies, terrain, a constant height, and differences from other data."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.dialect import plain_name
from gravins.read.geoid import geoid_heights
from gravins.read.grid_files import read_grid, split_name
from gravins.read.icgem import read_model
from gravins.read.line_tables import LineTable, read_lines
from gravins.write import output
from gravins.write.comparison import statistics
from gravity.maps.anomalies import free_air_anomaly, gravity_and_disturbance, normal_magnitude
from gravity.maps.gridding import fit_surface
from gravity.maps.grids import middle
from gravity.maps.terrain import terrain_effect
from gravity.methods.low_pass import LowPass, filter_stretches
from models.earth import ELLIPSOIDS, Ellipsoid
from models.errors import InputError
from models.types import Array, Progress
from models.units import MGAL

_SEA_LEVEL = ("elevation_m", "height_msl_m", "elevation")
_WILD = 3000 * MGAL  # a value further from normal gravity has a wrong unit
_SUNK = 100.0  # m below sea level; a lower point is likely a depth given as a height
_BURIED = 5.0  # m under the DEM's surface; less may be the DEM's own error
_ENOUGH_COVER = 0.95  # of the disc around a point; with less, the terrain effect gets a warning


@dataclass(frozen=True, kw_only=True)
class Reductions:
    """What is asked for; see the command's options."""

    geoid: str | None
    dems: Sequence[str]
    density: float
    on_ground: bool
    filter_length: float | None
    height: float | None
    model: Path | None
    max_degree: int | None
    reference: Path | None
    reference_value: str | None


@dataclass(frozen=True)
class Points:
    """The rows of a table that have a place. Heights that are not known are NaN."""

    table: LineTable
    rows: Array
    lat: Array
    lon: Array
    height: Array
    elevation: Array
    gravity: Array
    disturbance: Array

    @property
    def trusted(self) -> Array:
        flags = np.nan_to_num(self.table.get("flag_gap") + self.table.get("flag_edge"))
        on_line = (self.table.lines()[1] >= 0) & (flags == 0)
        return np.asarray(on_line[self.rows] & np.isfinite(self.disturbance))

    def need(self, heights: Array, purpose: str) -> None:
        if np.isnan(heights).any():
            raise InputError(
                f"{self.table.name}: {purpose} needs --geoid, to relate sea level and the ellipsoid"
            )


def read_points(
    path: Path, value: str, geoid: str | None, ellipsoid: Ellipsoid, notes: Notes
) -> Points:
    """Values near 980000 mGal are gravity; others are disturbances."""
    table = read_lines(path, value, notes)
    levelled = [
        v for n, v in table.columns.items() if plain_name(n) in _SEA_LEVEL and v.dtype != object
    ]
    if "height_m" not in table.known and not levelled:
        raise InputError(
            f"{path}: has neither height_m, ellipsoidal, nor elevation_m, above sea level"
        )
    given = table.known["height_m"] if "height_m" in table.known else levelled[0]
    lat, lon = np.radians([table.known["lat_deg"], table.known["lon_deg"]])
    rows = np.flatnonzero(np.isfinite(lat + lon + given))
    lat, lon, given, values = lat[rows], lon[rows], given[rows], table.known["value"][rows] * MGAL
    if not np.isfinite(values).any():
        raise InputError(f"{path}: has no row with a place, a height and {value}")
    undulation = geoid_heights(geoid, lat, lon)
    height, elevation = (
        (given, given - undulation) if "height_m" in table.known else (given + undulation, given)
    )
    gravity, disturbance = gravity_and_disturbance(ellipsoid, values, lat, height)
    if (wild := np.abs(gravity - normal_magnitude(ellipsoid, lat, given)) > _WILD).any():
        raise InputError(
            f"{path}: {value} is {values[wild][0] / MGAL:g} in data row {rows[wild][0] + 1}: "
            "neither gravity nor a disturbance in mGal"
        )
    if (sunk := elevation < -_SUNK).any():
        notes.add(
            f"{path}: {sunk.sum()} points lie over {_SUNK:g} m below sea level: at sea, give the "
            "meter's height, not the depth"
        )
    return Points(table, rows, lat, lon, height, elevation, gravity, disturbance)


def _run_summary(path: Path) -> dict[str, Any]:
    """Return the summary of the run that wrote `path`, if one did."""
    try:
        summary = json.loads(path.with_name("summary.json").read_bytes())
        return dict(summary) if path.name in summary["files"] and "gravity" in summary else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _filter_of(run: dict[str, Any], value: str, period: float | None) -> LowPass | None:
    figures = run.get("gravity", {})
    found = figures.get("methods", {}).get(value.removesuffix("_mgal"), {}).get("resolution_s")
    return (
        LowPass(period or found, figures.get("filter", "butterworth")) if period or found else None
    )


def _filtered(points: Points, values: Array, low_pass: LowPass) -> Array:
    time = points.table.get("time")[points.rows]
    if np.isnan(time).any() or len(time) < 3:
        raise InputError(
            f"{points.table.name}: filtering the terrain effect needs a time in each row"
        )
    return filter_stretches(low_pass, time, values)


def _terrain(points: Points, wanted: Reductions, notes: Notes, progress: Progress) -> Array:
    points.need(points.elevation, "the terrain effect")
    dems, place = [read_grid(name, heights=True) for name in wanted.dems], (points.lat, points.lon)
    ground = np.fmax.reduce([dem.around(middle(*place)[1]).sample(*place) for dem in dems])
    if np.isnan(ground).all():
        raise InputError(
            f"{', '.join(wanted.dems)}: no point of {points.table.name} lies on the DEM"
        )
    effect, cover = terrain_effect(
        *place,
        points.elevation,
        dems,
        wanted.density,
        on_ground=wanted.on_ground,
        progress=progress,
    )
    if cover.min() < _ENOUGH_COVER:
        notes.add(
            f"the DEM covers as little as {cover.min():.0%} of the 167 km around a point, and the "
            "rest counts as sea level: add a coarse one"
        )
    if not wanted.on_ground and (buried := points.elevation < ground - _BURIED).any():
        notes.add(
            f"{buried.sum()} points lie under the DEM's surface: for stations give --on-ground"
        )
    if np.isnan(ground).any():
        notes.add(f"{np.isnan(ground).sum()} points lie off the DEM and have no terrain effect")
    return np.where(np.isnan(ground), np.nan, effect)


def _surface_at(source: Points, target: Points, *heights: Array) -> list[Array]:
    """Continue the disturbance of `source` to the places of `target`."""
    for points in (source, target):
        points.need(points.height, "continuation")
    used = source.trusted
    try:
        surface = fit_surface(
            source.lat[used], source.lon[used], source.height[used], source.disturbance[used]
        )
    except InputError as error:
        raise InputError(f"{source.table.name}: {error}") from None
    return [surface.at(target.lat, target.lon, height) for height in heights]


def run_reduce(
    path: Path, value: str, wanted: Reductions, out: Path, progress: Progress
) -> dict[str, Any]:
    notes, run = Notes(), _run_summary(path)
    ellipsoid = ELLIPSOIDS[run.get("ellipsoid", "GRS80")]
    points = read_points(path, value, wanted.geoid, ellipsoid, notes)
    free_air = free_air_anomaly(ellipsoid, points.gravity, points.lat, points.elevation)
    found = {"disturbance": points.disturbance, "free_air": free_air}
    if wanted.dems:
        found["terrain"] = _terrain(points, wanted, notes, progress)
        if low_pass := _filter_of(run, value, wanted.filter_length):
            found["terrain"] = _filtered(points, found["terrain"], low_pass)
        found["bouguer"] = free_air - found["terrain"]
    if wanted.height is not None:
        here, there = _surface_at(
            points, points, points.height, np.full(len(points.lat), wanted.height)
        )
        found["at_height"] = points.disturbance + there - here
    if wanted.model:
        points.need(points.height, "a model")
        found["model"] = read_model(wanted.model, wanted.max_degree).disturbance(
            ellipsoid, points.lat, points.lon, points.height
        )
        found["minus_model"] = points.disturbance - found["model"]
    if wanted.reference:
        other = read_points(
            wanted.reference, wanted.reference_value or value, wanted.geoid, ellipsoid, notes
        )
        (found["reference"],) = _surface_at(other, points, points.height)
        if np.isnan(found["reference"]).all():
            raise InputError(f"{wanted.reference}: has no data near those of {path}")
        found["minus_reference"] = points.disturbance - found["reference"]
    if np.isnan(free_air).all():
        notes.add("the free-air anomaly needs --geoid")

    columns, figures = dict(points.table.columns), {}
    for name, values in found.items():
        if np.isfinite(values).any() or name not in ("disturbance", "free_air"):
            column = f"{name}_mgal"
            if column in columns and column != value:
                notes.add(f"{path}: its column {column} is kept as {column}_given")
                columns[f"{column}_given"] = columns[column]
            columns[column] = np.full(len(points.table), np.nan)
            columns[column][points.rows] = (values / MGAL).round(4)
            figures[name] = statistics(
                values[points.trusted if points.trusted.any() else slice(None)] / MGAL
            )
    summary = {
        "format_version": 1,
        "warnings": notes.texts(),
        "ellipsoid": ellipsoid.name,
    } | figures
    dems = [split_name(name)[0] for name in wanted.dems]
    inputs = [path, *dems, *filter(None, [wanted.reference])]
    with output.staged(out, inputs=inputs) as scratch:
        output.write_csv(scratch / "reduced.csv", columns, rounded=False)
        output.write_json(scratch / "reduced.json", summary)
    return summary
