"""Gridding of survey lines, with the map and the line exports that go with the grid."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyproj
from matplotlib.figure import Figure

from gravins.api.lines import SurveyLines, optional_library, summary_of
from gravins.api.maps.projection import suitable_projection
from gravins.api.studies.workers import Workers
from gravins.job.survey_keys import GridKeys, MapKeys
from gravins.job.toml_file import validate
from gravins.lines.channels import Channel
from gravins.lines.table import LineTable, heights, sources, standard_column, to_survey
from gravins.read.grids.files import write_grid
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

_MIN_NODES = 3  # along an axis; data narrower than one cell already give this many
_OUTLINE = 0.6  # of the data spacing: how far the map's outline lies inside the default mask
_METHODS = {"sources": "equivalent sources", "spline": "a spline", "collocation": "collocation"}


@dataclass(frozen=True, kw_only=True, eq=False)
class GravityGrid:
    """A gravity quantity on a regular projected grid, from `grid_lines` or `adjust_lines`.

    Attributes
    ----------
    x, y : ndarray, shape (nx,) and (ny,)
        The easting and northing of the nodes, in m.
    values : ndarray, shape (ny, nx)
        In `channel.unit`, which is mGal for gravity. Nodes far from the data are NaN.
    crs : pyproj.CRS
        The projection.
    channel : Channel
        The quantity and its processing history.
    figures : mapping
        The statistics of grid.json.
    warnings : tuple of str
    """

    x: Array
    y: Array
    values: Array
    crs: pyproj.CRS
    channel: Channel
    figures: Mapping[str, Any]
    warnings: tuple[str, ...]
    _lines: LineTable
    _outline: tuple[float, float]

    def to_xarray(self) -> "xarray.DataArray":
        """Return the grid as a labelled array.

        Returns
        -------
        xarray.DataArray, shape (ny, nx)
            With the unit, the projection and the height as attributes.
        """
        attributes = {"units": self.channel.unit, "long_name": self.channel.name}
        attributes |= {"crs_wkt": self.crs.to_wkt(), "height_m": self.figures["height_m"]}
        array: xarray.DataArray = optional_library("xarray").DataArray(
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
        """Write the grid, the map and the line exports, as ``gravins grid`` does.

        Parameters
        ----------
        folder : path
            It is created if necessary.
        title : str, optional
            The title of the map; by default the name of the quantity.
        colour_range : (float, float), optional
            The limits of the colour scale, in mGal.
        contour : float, optional
            The contour interval, in mGal.
        """
        keys = {"title": title, "colour_range": colour_range, "contour": contour}
        save_maps(self, validate(MapKeys, keys, "save"), Path(folder))


def make_grid(lines: LineTable, keys: GridKeys, run: Runner = in_turn) -> GravityGrid:
    """Grid lines as validated `keys` ask; see `grid_lines`. Missing heights take the median."""
    survey, channel = to_survey(lines), lines.channels[lines.value]
    if not len(rows := survey.order) or channel.quantity == "gravity":
        cause = "is gravity itself: pass it through `gravins reduce`" if len(rows) else "is empty"
        raise InputError(f"{sources(lines)}: {lines.value} {cause}")
    lat, lon, height, value = (
        v[rows] for v in (survey.lat, survey.lon, survey.height, survey.value)
    )
    if keys.height is not None and (keys.method == "spline" or np.isnan(height).all()):
        raise InputError("--height: needs the method sources, and a column height_m")
    median_height = float(np.nanmedian(height)) if np.isfinite(height).any() else 0.0
    crs = suitable_projection(keys.crs, lat, lon) if keys.crs else None
    grid_height = median_height if keys.height is None else keys.height
    try:
        surface = fit_surface(
            lat, lon, np.nan_to_num(height, nan=median_height), value, keys.method, crs, run
        )
        grid = surface.grid(grid_height, keys.spacing, keys.mask)
    except InputError as error:
        raise InputError(f"{sources(lines)}: {error}") from None
    if not np.isfinite(grid.values).any():
        option = "--mask" if keys.mask else "--spacing"
        raise InputError(f"{option}: leaves no node of the grid near the data")
    if keys.spacing and max(grid.values.shape) <= _MIN_NODES:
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
            "height_m": grid_height,
            "cross_validation_rms_mgal": surface.validation_rms,
        },
        warnings=lines.warnings,
        _lines=lines,
        _outline=outline(surface.spacing, keys.mask),
    )


def as_grid(gridded: GravityGrid) -> Grid:
    return Grid(gridded.x, gridded.y, gridded.values, gridded.crs)


def outline(spacing: float, mask: float | None) -> tuple[float, float]:
    """Return the radius of a grid's mask, and the margin by which the map shrinks it, in m."""
    return (mask, 0.0) if mask else (spacing, _OUTLINE * spacing)


def _map_notes(gridded: GravityGrid, survey: Survey) -> list[str]:
    channel, figures = gridded.channel, gridded.figures
    level, filtering = "", channel.filtering
    period = dates(standard_column(gridded._lines, "datetime_utc"))
    if "resolution_km" in figures:
        filtering = "half gain at wavelengths of {:.3g} to {:.3g} km".format(
            *figures["resolution_km"]
        )
    if figures["method"] != "spline" and np.isfinite(survey.height).any():
        at_sea = np.isnan(heights(gridded._lines)[0]).all()
        level = f", {figures['height_m']:.0f} m above {'sea level' if at_sea else 'the ellipsoid'}"
    return [
        f"{channel.name} in {channel.unit}, {period}; {filtering}.",
        *([f"The values are those of the column {gridded._lines.value}."] * channel.assumed),
        *([f"Applied: {'; '.join(channel.applied)}."] if channel.applied else []),
        f"Gridded by {_METHODS[figures['method']]} at {figures['spacing_m']:g} m spacing{level}.",
    ]


def map_sheet(gridded: GravityGrid, keys: MapKeys) -> Figure:
    """Draw the contour map of a grid."""
    survey = to_survey(gridded._lines)
    return contour_map(
        as_grid(gridded),
        survey,
        gridded.channel,
        keys,
        gridded._outline,
        _map_notes(gridded, survey),
    )


def save_maps(gridded: GravityGrid, keys: MapKeys, out: Path, inputs: Sequence[Path] = ()) -> None:
    """Write the files of ``gravins grid``, without replacing any of the `inputs`."""
    lines, grid, figure = gridded._lines, as_grid(gridded), map_sheet(gridded, keys)
    page, survey = Page(keys.title or "Map", describe(lines)), to_survey(lines)
    page.warnings(gridded.warnings)
    page.figure(figure, "The grid, blank away from the data.")
    page.figures_table(gridded.figures)
    notes = [*filter(None, [keys.title]), f"easting_m, northing_m: {projection_name(grid.crs)}"]
    export = line_exports.gather(lines, survey, *grid.locate(survey.lat, survey.lon), notes)
    metadata = {"quantity": gridded.channel.name, "filter": gridded.channel.filtering}
    summary = {**summary_of(replace(lines, figures=gridded.figures)), **metadata}
    with output.staged(out, inputs=inputs) as scratch:
        applied = "; ".join(gridded.channel.applied)
        write_grid(
            scratch,
            grid,
            lines.value,
            None,
            height_m=gridded.figures["height_m"],
            applied=applied,
            **metadata,
        )
        line_exports.write_xyz(scratch / "lines.xyz", export)
        line_exports.write_gdf2(scratch / "lines.dat", export)
        line_exports.write_geojson(scratch / "lines.geojson", lines, survey)
        figure.savefig(scratch / "map.png", dpi=200)
        figure.savefig(scratch / "map.pdf")
        page.write(scratch / "map.html")
        output.write_json(scratch / "grid.json", summary)


def grid_lines(
    lines: SurveyLines,
    *,
    method: Literal["sources", "spline"] = "sources",
    spacing: float | None = None,
    height: float | None = None,
    mask: float | None = None,
    crs: str | None = None,
) -> GravityGrid:
    """Interpolate lines or stations onto a regular grid. This needs the extra "maps".

    Parameters
    ----------
    lines : SurveyLines
        A disturbance or an anomaly, in mGal.
    method : {"sources", "spline"}
        Equivalent sources, which account for the heights of the points, or a biharmonic spline.
    spacing : float, optional
        The node spacing in m; by default a fifth of the line spacing.
    height : float, optional
        The height of the grid in m; by default the median height of the points.
    mask : float, optional
        Nodes farther than this from the data, in m, are NaN; by default the line spacing.
    crs : str, optional
        A projection in metres, such as "EPSG:32632"; by default a local stereographic one.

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
