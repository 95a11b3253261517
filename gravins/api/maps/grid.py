"""The grid command: a grid, its map, and the lines for other programs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyproj
from matplotlib.figure import Figure

from gravins.api.studies.workers import Workers
from gravins.job.survey_keys import GridKeys, LineLayout, MapKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import Channel
from gravins.lines.survey_lines import SurveyLines, heights, known, library, sources, to_survey
from gravins.read.grids.files import write_grid
from gravins.read.lines.tables import read_tables
from gravins.report.contours import contour_map, projection_name
from gravins.report.lines import describe
from gravins.report.page import Page
from gravins.wording import dates
from gravins.write import line_exports, output
from gravity.maps.gridding import fit_surface
from gravity.maps.grids import Grid
from gravity.maps.tiles import Runner, in_turn
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

if TYPE_CHECKING:
    import xarray

FILES = (
    *("grid.nc", "grid.tif", "grid.json", "map.png", "map.pdf", "map.html"),
    *(f"lines.{end}" for end in ("xyz", "dat", "dfn", "des", "geojson")),
)

_MARGIN = 3.0  # degrees; a projection is often used somewhat beyond its area
_DISTORTED = 0.1  # the relative error of distances that no map for a survey should have
_FEWEST_NODES = 3  # along an axis; data narrower than one cell give up to so many
_OUTLINE = 0.6  # of the data's spacing, by which the map's outline lies within the default mask
_METHODS = {"sources": "equivalent sources", "spline": "a spline", "collocation": "collocation"}


def _is_near(bounds: tuple[float, ...], lon: Array, lat: Array) -> bool:
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    along = (lon - west + _MARGIN) % 360 <= width + 2 * _MARGIN
    return bool(np.any(along & (lat >= south - _MARGIN) & (lat <= north + _MARGIN)))


def suitable_projection(name: str, lat: Array, lon: Array) -> pyproj.CRS:
    """Return the projection, if it suits the places in radians."""
    try:
        crs = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"--crs {name}: is no coordinate system; an example is EPSG:32632"
        ) from None
    if not (crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1):
        raise InputError(f"--crs {name}: must be a projection in metres")
    lat, lon = np.degrees([lat, lon])[:, :: len(lat) // 2000 + 1]
    zone = (32601 if lat[0] > 0 else 32701) + int((lon[0] + 180) % 360 // 6)
    advice = f". Leave it out for a local one, or take UTM, EPSG:{zone}"
    if (area := crs.area_of_use) and not _is_near(area.bounds, lon, lat):
        raise InputError(
            f"--crs {name}: the data lie outside its area: {area.name.rstrip('.')}{advice}"
        )
    factors = pyproj.Proj(crs).get_factors(lon, lat)
    worst = np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max()
    if not worst <= _DISTORTED:
        raise InputError(f"--crs {name}: distorts distances at the data by {worst:.0%}{advice}")
    return crs


@dataclass(frozen=True, kw_only=True, eq=False)
class GravityGrid:
    """What `grid_lines` returns.

    Attributes
    ----------
    x, y : ndarray, shape (m,) and (n,)
        The nodes, in metres of the projection.
    values : ndarray, shape (n, m)
        In mGal, NaN away from the data.
    crs : pyproj.CRS
    channel : Channel
        What the values are.
    figures : mapping
        Those of grid.json.
    warnings : tuple of str
    """

    x: Array
    y: Array
    values: Array
    crs: pyproj.CRS
    channel: Channel
    figures: Mapping[str, Any]
    warnings: tuple[str, ...]
    _lines: SurveyLines
    _outline: tuple[float, float]

    def to_xarray(self) -> "xarray.DataArray":
        """Return the values on their axes, with their meaning as attributes.

        Returns
        -------
        xarray.DataArray
        """
        attributes = {"units": self.channel.unit, "long_name": self.channel.name}
        attributes |= {"crs_wkt": self.crs.to_wkt(), "height_m": self.figures["height_m"]}
        array: xarray.DataArray = library("xarray").DataArray(
            self.values, {"y": self.y, "x": self.x}, name=self._lines.value, attrs=attributes
        )
        return array

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        title: str | None = None,
        colour_range: tuple[float, float] | None = None,
        contour: float | None = None,
    ) -> None:
        """Write the grid, the map and the lines, as ``gravins grid`` does.

        Parameters
        ----------
        folder : path
        title : str, optional
        colour_range : (float, float), optional
            In mGal.
        contour : float, optional
            The interval in mGal.
        """
        keys = {"title": title, "colour_range": colour_range, "contour": contour}
        write_maps(self, validate(MapKeys, keys, "save"), Path(folder))


def make_grid(lines: SurveyLines, keys: GridKeys, run: Runner = in_turn) -> GravityGrid:
    """Points without a height count as level with the others."""
    survey, channel = to_survey(lines), lines.channels[lines.value]
    if not len(rows := survey.order) or channel.quantity == "gravity":
        cause = "is gravity itself: pass it through `gravins reduce`" if len(rows) else "is empty"
        raise InputError(f"{sources(lines)}: {lines.value} {cause}")
    lat, lon, height, value = (
        v[rows] for v in (survey.lat, survey.lon, survey.height, survey.value)
    )
    if keys.height is not None and (keys.method == "spline" or np.isnan(height).all()):
        raise InputError("--height: needs the method sources, and a column height_m")
    usual = float(np.nanmedian(height)) if np.isfinite(height).any() else 0.0
    crs = suitable_projection(keys.crs, lat, lon) if keys.crs else None
    level = usual if keys.height is None else keys.height
    try:
        surface = fit_surface(
            lat, lon, np.nan_to_num(height, nan=usual), value, keys.method, crs, run
        )
        grid = surface.grid(level, keys.spacing, keys.mask)
    except InputError as error:
        raise InputError(f"{sources(lines)}: {error}") from None
    if not np.isfinite(grid.values).any():
        option = "--mask" if keys.mask else "--spacing"
        raise InputError(f"{option}: leaves no node of the grid near the data")
    if keys.spacing and max(grid.values.shape) <= _FEWEST_NODES:
        raise InputError(
            f"--spacing {keys.spacing:g}: is too coarse for the area of the data, and gives only "
            f"{len(grid.x)} by {len(grid.y)} nodes"
        )
    return GravityGrid(
        **vars(grid),
        channel=channel,
        figures={
            "method": keys.method,
            "points": len(rows),
            "data_spacing_m": surface.spacing,
            "spacing_m": grid.step[0],
            "height_m": level,
            "cross_validation_rms_mgal": surface.misfit,
        },
        warnings=lines.warnings,
        _lines=lines,
        _outline=outline(surface.spacing, keys.mask),
    )


def as_grid(made: GravityGrid) -> Grid:
    return Grid(made.x, made.y, made.values, made.crs)


def outline(spacing: float, mask: float | None) -> tuple[float, float]:
    """Return the reach of a grid's mask, and the margin that its map takes off that."""
    return (mask, 0.0) if mask else (spacing, _OUTLINE * spacing)


def _small_print(made: GravityGrid, survey: Survey) -> list[str]:
    channel, figures = made.channel, made.figures
    level, filtering = "", channel.filtering
    if "resolution_km" in figures:
        filtering = "half gain at wavelengths of {:.3g} to {:.3g} km".format(
            *figures["resolution_km"]
        )
    if figures["method"] != "spline" and np.isfinite(survey.height).any():
        at_sea = np.isnan(heights(made._lines)[0]).all()
        level = f", {figures['height_m']:.0f} m above {'sea level' if at_sea else 'the ellipsoid'}"
    return [
        f"{channel.name} in {channel.unit}, {dates(known(made._lines, 'datetime_utc'))}; "
        f"{filtering}.",
        *([f"The values are those of the column {made._lines.value}."] * channel.assumed),
        *([f"Applied: {'; '.join(channel.applied)}."] if channel.applied else []),
        f"Gridded by {_METHODS[figures['method']]} at {figures['spacing_m']:g} m spacing{level}.",
    ]


def sheet(made: GravityGrid, keys: MapKeys) -> Figure:
    survey = to_survey(made._lines)
    return contour_map(
        as_grid(made), survey, made.channel, keys, made._outline, _small_print(made, survey)
    )


def write_maps(made: GravityGrid, keys: MapKeys, out: Path, inputs: Sequence[Path] = ()) -> None:
    lines, grid, figure = made._lines, as_grid(made), sheet(made, keys)
    page, survey = Page(keys.title or "Map", describe(lines)), to_survey(lines)
    page.warnings(made.warnings)
    page.figure(figure, "The grid, blank away from the data.")
    page.figures_table(made.figures)
    notes = [*filter(None, [keys.title]), f"easting_m, northing_m: {projection_name(grid.crs)}"]
    export = line_exports.gather(lines, survey, *grid.locate(survey.lat, survey.lon), notes)
    meaning = {"quantity": made.channel.name, "filter": made.channel.filtering}
    summary = {
        "format_version": 1,
        "warnings": made.warnings,
        "assumed": lines.assumed,
        **made.figures,
        **meaning,
    }
    with output.staged(out, inputs=inputs) as scratch:
        applied = "; ".join(made.channel.applied)
        write_grid(
            scratch,
            grid,
            lines.value,
            None,
            height_m=made.figures["height_m"],
            applied=applied,
            **meaning,
        )
        line_exports.write_xyz(scratch / "lines.xyz", export)
        line_exports.write_gdf2(scratch / "lines.dat", export)
        line_exports.write_geojson(scratch / "lines.geojson", lines, survey)
        figure.savefig(scratch / "map.png", dpi=200)
        figure.savefig(scratch / "map.pdf")
        page.write(scratch / "map.html")
        output.write_json(scratch / "grid.json", summary)


def run_grid(
    paths: Sequence[Path],
    value: str,
    layout: LineLayout,
    keys: GridKeys,
    look: MapKeys,
    out: Path,
    workers: Workers,
) -> tuple[str, ...]:
    """Write the results, and return the warnings."""
    output.check_free(out, FILES, paths)
    made = make_grid(read_tables(paths, value, layout), keys, workers.all_or_none)
    write_maps(made, look, out, paths)
    return made.warnings


def grid_lines(
    lines: SurveyLines,
    *,
    method: Literal["sources", "spline"] = "sources",
    spacing: float | None = None,
    height: float | None = None,
    mask: float | None = None,
    crs: str | None = None,
) -> GravityGrid:
    """Grid lines or stations. This needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines
    method : {"sources", "spline"}
        Equivalent sources, which respect the points' heights, or a spline.
    spacing : float, optional
        Of the nodes in m; by default a fifth of the distance between the lines.
    height : float, optional
        Of the grid in m; by default the points' median.
    mask : float, optional
        Nodes farther from the data, in m, are blank; by default the distance between the lines.
    crs : str, optional
        A projection in metres, such as "EPSG:32632"; by default a local one.

    Returns
    -------
    GravityGrid

    Raises
    ------
    InputError
        If the points do not cover an area, or the projection does not suit them.
    """
    keys = {"method": method, "spacing": spacing, "height": height, "mask": mask, "crs": crs}
    return make_grid(lines, validate(GridKeys, keys, "grid_lines"), Workers().all_or_none)
