"""The grid command: a grid, its map, and the lines for other programs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from gravins.checks.notes import Notes
from gravins.read.grid_files import write_grid
from gravins.read.line_tables import joined_columns, read_anomalies, to_survey
from gravins.read.xyz import write_xyz
from gravins.report.contours import contour_map
from gravins.report.page import Page
from gravins.write import output
from gravity.maps.gridding import fit_surface
from gravity.maps.grids import Grid
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

_MARGIN = 3.0  # degrees; a projection is often used somewhat beyond its area
_DISTORTED = 0.1  # the relative error of distances that gives a warning
_FEWEST_NODES = 3  # along an axis; data narrower than one cell give up to so many


@dataclass(frozen=True, kw_only=True)
class Gridding:
    """What is asked for; see the command's options."""

    method: str = "sources"
    spacing: float | None = None
    height: float | None = None
    mask: float | None = None
    crs: str | None = None


def _projection(name: str | None) -> pyproj.CRS | None:
    try:
        crs = pyproj.CRS(name) if name else None
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"--crs {name}: is no coordinate system; an example is EPSG:32632"
        ) from None
    if crs and not (crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1):
        raise InputError(f"--crs {name}: must be a projection in metres")
    return crs


def grid_survey(survey: Survey, wanted: Gridding) -> tuple[Grid, dict[str, Any]]:
    """Return the grid and its figures. Points without a height count as level with the others."""
    rows = survey.order
    usual = (
        float(np.nanmedian(survey.height[rows])) if np.isfinite(survey.height[rows]).any() else 0.0
    )
    if wanted.height is not None and (
        wanted.method == "spline" or np.isnan(survey.height[rows]).all()
    ):
        raise InputError("--height: needs the method sources, and a column height_m")
    height = np.nan_to_num(survey.height[rows], nan=usual)
    lat, lon, value = survey.lat[rows], survey.lon[rows], survey.value[rows]
    surface = fit_surface(lat, lon, height, value, wanted.method, _projection(wanted.crs))
    level = usual if wanted.height is None else wanted.height
    grid = surface.grid(level, wanted.spacing, wanted.mask)
    if not np.isfinite(grid.values).any():
        option = "--mask" if wanted.mask else "--spacing"
        raise InputError(f"{option}: leaves no node of the grid near the data")
    return grid, {
        "method": wanted.method,
        "points": len(rows),
        "data_spacing_m": surface.spacing,
        "spacing_m": grid.step[0],
        "height_m": level,
        "cross_validation_rms_mgal": surface.misfit,
    }


def _is_near(bounds: tuple[float, ...], lon: Array, lat: Array) -> bool:
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    along = (lon - west + _MARGIN) % 360 <= width + 2 * _MARGIN
    return bool(np.any(along & (lat >= south - _MARGIN) & (lat <= north + _MARGIN)))


def _doubts(survey: Survey, grid: Grid, wanted: Gridding) -> list[str]:
    """Return warnings of a projection or a spacing that does not suit the data."""
    texts, rows = [], survey.order
    if wanted.crs:
        lon, lat = np.degrees(survey.lon[rows]), np.degrees(survey.lat[rows])
        factors = pyproj.Proj(grid.crs).get_factors(lon, lat)
        scales = np.array([factors.meridional_scale, factors.parallel_scale])
        if (area := grid.crs.area_of_use) and not _is_near(area.bounds, lon, lat):
            texts.append(f"--crs {wanted.crs}: the data lie outside its area: {area.name}")
        elif (worst := np.abs(scales - 1).max()) > _DISTORTED:
            texts.append(f"--crs {wanted.crs}: distorts distances at the data by {worst:.0%}")
    if wanted.spacing and min(grid.values.shape) <= _FEWEST_NODES:
        texts.append(
            f"--spacing {wanted.spacing:g}: is too coarse for the area of the data, and gives only "
            f"{len(grid.x)} by {len(grid.y)} nodes"
        )
    return texts


def _features(survey: Survey, value: str) -> list[dict[str, Any]]:
    """One feature for each line, cut at gaps and at the date line. Stations are points."""
    features, strains = [], survey.strain(None, None)
    stations = len(survey.line_names) == 1 and np.isnan(survey.time).all()
    for line, name in enumerate(survey.line_names):
        rows = survey.rows_of(line)
        lon = (np.degrees(survey.lon[rows]) + 180) % 360 - 180
        places = np.column_stack([lon, np.degrees(survey.lat[rows])]).round(7)
        strain = strains[survey.bounds[line] :][: max(len(rows) - 1, 0)]
        cuts = np.flatnonzero((strain > 1) | (np.abs(np.diff(lon)) > 180)) + 1
        for part in np.split(np.arange(len(rows)), np.arange(1, len(rows)) if stations else cuts):
            if len(part):
                single = slice(None) if len(part) > 1 else 0
                geometry = {
                    "type": "LineString" if len(part) > 1 else "Point",
                    "coordinates": places[part][single].tolist(),
                }
                properties = {
                    "line": name,
                    value: survey.value[rows[part]].round(4)[single].tolist(),
                }
                features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return features


def run_grid(paths: Sequence[Path], value: str, wanted: Gridding, out: Path) -> dict[str, Any]:
    output.check_free(out, ("grid.nc", "grid.tif", "grid.json", "map.png", "map.html"), paths)
    notes = Notes()
    tables = [read_anomalies(path, value, notes) for path in paths]
    survey = to_survey(tables)
    try:
        grid, figures = grid_survey(survey, wanted)
    except InputError as error:
        named = str(error).startswith("--")
        raise InputError(
            str(error) if named else f"{', '.join(map(str, paths))}: {error}"
        ) from None
    for text in _doubts(survey, grid, wanted):
        notes.add(text)
    page, figure = Page("Map", value), contour_map(grid, survey, value)
    page.warnings(notes.texts())
    page.figure(figure, "The grid, blank away from the data, which are the dots.")
    page.figures_table(figures)
    numbers = {name: v for name, v in joined_columns(tables).items() if v.dtype != object}
    lines = {str(line + 1): survey.rows_of(line) for line in range(len(survey.line_names))}
    if all(name.replace(".", "", 1).isdecimal() for name in survey.line_names):
        lines = dict(zip(survey.line_names, lines.values(), strict=True))
    summary = {"format_version": 1, "warnings": notes.texts(), **figures}
    with output.staged(out, inputs=paths) as scratch:
        write_grid(scratch, grid, value, height_m=figures["height_m"])
        filled = {name: rows for name, rows in lines.items() if len(rows)}
        write_xyz(scratch / "lines.xyz", numbers, filled)
        collection = {"type": "FeatureCollection", "features": _features(survey, value)}
        (scratch / "lines.geojson").write_text(json.dumps(collection), encoding="utf-8")
        figure.savefig(scratch / "map.png")
        page.write(scratch / "map.html")
        output.write_json(scratch / "grid.json", summary)
    return summary
