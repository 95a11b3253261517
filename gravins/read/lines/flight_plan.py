"""Read the waypoints of a flight plan from Geosoft XYZ, GeoJSON or a table."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gravins import text_files
from gravins.notes import Notes
from gravins.read.gnss.positions.plain import POSITION
from gravins.read.lines import values
from gravins.read.lines.labels import as_label, kind_of
from gravins.read.tables.files import open_table
from gravins.read.tables.table import Table
from gravity.survey.lines import on_sphere
from gravity.survey.plan import PlannedLine
from models.errors import InputError
from models.types import Array

Waypoints = tuple[str, str, Array]  # name, kind, and rows of east, north and height

_NAME = ("line_name", "line", "name", "line_no", "line_number", "id")
_KIND = ("line_kind", "kind", "type", "line_type")
_HEIGHT = ("height_m", *POSITION["height_m"], "z", "z_m", "altitude", "altitude_m", "alt", "alt_m")
_GEOGRAPHIC = (("lon_deg", *POSITION["lon_deg"]), ("lat_deg", *POSITION["lat_deg"]))
_PROJECTED = (
    ("x", "x_m", "easting", "easting_m", "east"),
    ("y", "y_m", "northing", "northing_m", "north"),
)
_ENDS = (("{}1", "{}2"), ("{}_1", "{}_2"), ("start_{}", "end_{}"), ("{}_start", "{}_end"))
_MIN_HEIGHT = -500.0  # m; a lower height is a fill value
_DENSIFY = 200.0  # m between the points that are inserted to keep a projected line straight


def _from_geojson(path: Path, text: str) -> Iterator[Waypoints]:
    try:
        content = json.loads(text)
        for number, feature in enumerate(content.get("features", [content]), 1):
            geometry, properties = feature["geometry"] or {}, feature.get("properties") or {}
            if geometry.get("type") not in ("LineString", "MultiLineString"):
                continue
            properties = {"id": feature.get("id")} | {
                key.lower(): item for key, item in properties.items()
            }
            name, kind, height = (
                next((properties[key] for key in keys if properties.get(key) is not None), default)
                for keys, default in ((_NAME, None), (_KIND, ""), (_HEIGHT, np.nan))
            )
            if name is None:
                raise InputError(f'{path}: feature {number} has no property "name" or "line"')
            points = geometry["coordinates"]
            points = itertools.chain(*points) if "Multi" in geometry["type"] else points
            waypoints = np.array([[*p, 0.0][:3] for p in points], float).reshape(-1, 3)
            # GIS programs write z = 0 where there is no height.
            if np.isfinite(float(str(height))) or not waypoints[:, 2].any():
                waypoints[:, 2] = height
            yield as_label(name), str(kind), waypoints
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is not valid GeoJSON ({error})") from None


def _coordinate_columns(table: Table, projected: bool) -> list[dict[str, int]]:
    """Return the coordinate columns of one waypoint per row, or of both ends of a line per row."""
    for axes in (_PROJECTED, _GEOGRAPHIC) if projected else (_GEOGRAPHIC, _PROJECTED):
        for forms in (("{}",), *_ENDS):
            indices = [[table.find(*map(form.format, names)) for names in axes] for form in forms]
            if None not in itertools.chain(*indices):
                return [{"east": east, "north": north} for east, north in indices]  # type: ignore[dict-item]
    wanted = "lat_deg and lon_deg, or x and y"
    raise InputError(f"{table.source}: has no columns {wanted}; it has {', '.join(table.names)}")


def _from_table(path: Path, projected: bool) -> Iterator[Waypoints]:
    table = open_table(
        path, (*_NAME, *_HEIGHT, *itertools.chain(*_GEOGRAPHIC, *_PROJECTED)), Notes()
    )
    shared = {
        "name": table.require("line", *_NAME) if table.find(*_NAME) is None else table.find(*_NAME),
        "kind": table.find(*_KIND),
        "up": table.find(*_HEIGHT),
    }
    columns = {key: column for key, column in shared.items() if column is not None}
    ends, units = [], values.ANGLES | values.LENGTHS
    for coordinates in _coordinate_columns(table, projected):
        ends.append(table.read(columns | coordinates, {"name", "kind"}))
        for key, column in coordinates.items():
            ends[-1].columns[key] = ends[-1][key] * values.unit_size(table, column, units, None)
    height = np.full(len(ends[0].line), np.nan)
    if "up" in columns:
        height = ends[0]["up"] * values.unit_size(table, columns["up"], values.LENGTHS, None)
    points = np.stack([np.column_stack([end["east"], end["north"], height]) for end in ends], 1)
    names = np.array(list(map(as_label, ends[0]["name"])), object)
    if (invalid := np.isnan(points[..., :2]).any(axis=(1, 2)) | (names == "")).any():
        raise InputError(
            f"{table.where(ends[0].line[invalid][0])}: has no line name or no position"
        )
    for name in dict.fromkeys(names):
        if len(ends) > 1 and np.sum(names == name) > 1:
            raise InputError(f"{path}: has more than one line {name}")
        kind = ends[0]["kind"][names == name][0] if "kind" in columns else ""
        yield name, kind, points[names == name].reshape(-1, 3)


def _to_geographic(points: Array, crs: str) -> Array:
    try:
        import pyproj
    except ImportError:
        raise InputError("plan_crs: needs the extra: pip install 'gravins[maps]'") from None
    try:
        projection: Any = pyproj.CRS(crs)
        transformer = pyproj.Transformer.from_crs(projection, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"plan_crs {crs}: is not a coordinate system; an example is EPSG:32632"
        ) from None
    if projection.is_projected:
        distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1)))
        along = np.union1d(
            distance, np.linspace(0, distance[-1], min(int(distance[-1] / _DENSIFY), 10_000))
        )
        points = np.column_stack([np.interp(along, distance, axis) for axis in points.T])
    return np.column_stack([*transformer.transform(*points.T[:2]), points[:, 2]])


def read_plan(path: Path, crs: str | None) -> list[PlannedLine]:
    """Read a flight plan whose coordinates are in degrees, or in the projection `crs`."""
    text, plan = "\n".join(line for _, line in text_files.lines(path)), dict[str, PlannedLine]()
    is_json = text.lstrip().startswith("{")
    for name, kind, points in (
        _from_geojson(path, text) if is_json else _from_table(path, bool(crs))
    ):
        east, north, height = (_to_geographic(points, crs) if crs and len(points) else points).T
        if not (np.all(np.abs(north) <= 90) and np.all(np.abs(east) <= 360)):
            cause = (
                f"is not in {crs}" if crs else "is not in degrees: give its projection as plan_crs"
            )
            raise InputError(f"{path}: line {name} {cause}")
        if np.any(height < _MIN_HEIGHT):
            raise InputError(
                f"{path}: line {name} has the height {np.nanmin(height):g}: leave it empty"
            )
        lat, lon = np.radians([north, east])
        if len(points) < 2 or np.ptp(on_sphere(lat, lon), axis=0).max() < 1:
            raise InputError(f"{path}: line {name} needs two different waypoints")
        if name in plan:
            raise InputError(f"{path}: has more than one line {name}")
        plan[name] = PlannedLine(
            name=name, kind=kind_of(name, kind), lat=lat, lon=lon, height=height
        )
    if not plan:
        raise InputError(f"{path}: has no lines")
    return list(plan.values())
