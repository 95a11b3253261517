"""Draw a grid as a map sheet, with contours, a graticule, a scale bar and annotations."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy import ndimage
from scipy.spatial import KDTree

from gravins.job.survey_keys import MapKeys
from gravins.lines.channels import Channel
from gravins.report import plots
from gravins.wording import degrees
from gravity.maps.grids import Grid
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array
from models.units import DEGREE

_WIDTH, _LEFT, _RIGHT = 10.0, 0.95, 1.85  # inches: the sheet, and its margins beside the map
_LINE_HEIGHT = 0.17  # inches per line of annotation
_MAX_CONTOURS = 200
_STEPS = [1, 2, 5, 10]


def projection_name(crs: pyproj.CRS) -> str:
    """Return the name of a projection or, if it has none, its method, origin and ellipsoid."""
    if crs.name != "unknown":
        code = crs.to_authority(min_confidence=100)
        return crs.name + (f" ({':'.join(code)})" if code else "")
    operation = crs.coordinate_operation
    assert operation and crs.ellipsoid
    origin = [
        degrees(float(p.value), "NS" if p.name.startswith("Lat") else "EW")
        for p in operation.params
        if p.name.startswith(("Latitude", "Longitude")) and p.unit_name == "degree"
    ]
    return ", ".join([f"{operation.method_name} projection", *origin, crs.ellipsoid.name])


def _inside(grid: Grid, data: Array, radius: float, margin: float) -> Array:
    """Return the smoothed signed distance from the map's outline in cells, positive inside.

    The mask is a union of discs of this `radius` around the (2, n) `data`. Eroding it by `margin`
    removes its scalloped edge.
    """
    step = grid.step[0]
    pad = min(int(min(radius, 1e9) / step) + 3, max(grid.values.shape))
    mesh = np.meshgrid(*(a[0] + step * np.arange(-pad, len(a) + pad) for a in (grid.x, grid.y)))
    near = KDTree(data.T).query(np.stack(mesh, axis=-1), distance_upper_bound=radius)[0] < np.inf
    depth = ndimage.distance_transform_edt(np.pad(near, 1))
    depth = ndimage.gaussian_filter(depth, 1.0)[pad + 1 : -pad - 1, pad + 1 : -pad - 1]
    return np.asarray(depth - min(max(margin / step, 1.5), depth.max() / 2))


def _levels(values: Array, keys: MapKeys) -> Array:
    low, high = keys.colour_range or np.nanquantile(values, [0.002, 0.998]) + np.array(
        [-0.01, 0.01]
    )
    step = keys.contour or np.diff(MaxNLocator(22, steps=_STEPS).tick_values(low, high))[0]
    if (high - low) / step > _MAX_CONTOURS:
        raise InputError(f"--contour {step:g}: gives over {_MAX_CONTOURS} contours")
    levels = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    return np.unique(np.clip(levels, low, high).round(9)) if keys.colour_range else levels


def _contours(ax: Axes, bar: Axes, grid: Grid, inside: Array, keys: MapKeys, name: str) -> None:
    x, y = grid.x / 1000, grid.y / 1000
    shown = np.where(inside > 0, grid.values, np.nan)
    levels = _levels(shown if np.isfinite(shown).any() else grid.values, keys)
    filled = ax.contourf(x, y, grid.values, levels, cmap="RdYlBu_r", extend="both")
    near = np.where(inside > -1, grid.values, np.nan)
    drawn = ax.contour(x, y, near, levels, colors="#333", linewidths=0.35, linestyles="solid")
    labelled = levels[
        (np.rint(levels / np.median(np.diff(levels))) % 2 == 0) | (len(levels) <= 12)
    ].tolist()
    for text in ax.clabel(drawn, labelled, fontsize=7, fmt="%g"):
        column, row = (
            np.abs(a - at).argmin() for a, at in zip((x, y), text.get_position(), strict=True)
        )
        within = 0 < column < len(x) - 1 and 0 < row < len(y) - 1
        text.set_path_effects([withStroke(linewidth=1.6, foreground="white", alpha=0.8)])
        text.set(zorder=3, visible=bool(within and inside[row, column] > 0.5))
    if inside.min() < 0:
        ax.contourf(x, y, inside, [inside.min() - 1, 0], colors="white", zorder=2.2)
    legend = bar.figure.colorbar(filled, cax=bar, spacing="proportional", format="%g")
    legend.set_label(name, fontsize=10, parse_math=False)
    bar.tick_params(labelsize=8)


def _graticule_lines(grid: Grid, extent: Array) -> Iterator[tuple[str, Array]]:
    """Yield the label and the (2, n) points in km of each parallel and meridian."""
    mesh = np.meshgrid(*(np.linspace(a, b, 41) * 1000 for a, b in extent))
    lat, lon = np.degrees(grid.geographic(*mesh))
    middle, seen = lon[20, 20], np.isfinite(lat + lon)
    lat, lon = lat[seen], (lon[seen] - middle + 180) % 360 - 180 + middle
    south, north, west, east = lat.min(), lat.max(), lon.min(), lon.max()
    if east - west > 300:  # around a pole
        west, east, (south, north) = -180, 180, (south, 90) if north > 0 else (-90, north)
    meridians = MaxNLocator(
        6 if east - west < 300 else 12, steps=_STEPS if east - west < 60 else [1, 1.5, 3, 6, 10]
    )
    along = np.linspace(-0.02, 1.02, 300)
    for value in MaxNLocator(6, steps=_STEPS).tick_values(south, north):
        if abs(value) < 90:
            points = grid.locate(
                (value + 0 * along) * DEGREE, (west + along * (east - west)) * DEGREE
            )
            yield degrees(value, "NS"), np.array(points) / 1000
    for value in meridians.tick_values(west, east):
        up = np.clip(south + along * (north - south), -90, 90)
        yield (
            degrees(value, "EW"),
            np.array(grid.locate(up * DEGREE, (value + 0 * up) * DEGREE)) / 1000,
        )


def _graticule(ax: Axes, grid: Grid, extent: Array) -> None:
    """Draw the graticule, and label the lines that meet the lower or the left edge steeply."""
    ticks: tuple[dict[float, str], ...] = ({}, {})
    for label, points in _graticule_lines(grid, extent):
        points[~np.isfinite(points)] = np.nan
        ax.plot(*points, color="#555", linewidth=0.3, alpha=0.7, zorder=2.4)
        for axis in (0, 1):
            beyond, (low, high) = points[1 - axis] - extent[1 - axis, 0], extent[axis]
            for i in np.flatnonzero(beyond[:-1] * beyond[1:] < 0):
                step, across = points[axis, i + 1] - points[axis, i], beyond[i + 1] - beyond[i]
                at = points[axis, i] - step * beyond[i] / across
                free = all(abs(at - other) > (high - low) / 12 for other in ticks[axis])
                if abs(across) > abs(step) and low < at < high and free:
                    ticks[axis][at] = label
    ax.set_xticks(list(ticks[0]), list(ticks[0].values()))
    ax.set_yticks(list(ticks[1]), list(ticks[1].values()))
    top, right = ax.secondary_xaxis("top"), ax.secondary_yaxis("right")
    top.set_xlabel("Easting (km)", fontsize=8)
    right.set_ylabel("Northing (km)", fontsize=8)
    for secondary in (top, right):
        secondary.ticklabel_format(useOffset=False, style="plain")
    for axes in (ax, top, right):
        axes.tick_params(labelsize=8)


def _scale_bar(ax: Axes, grid: Grid, width: float, below: float) -> None:
    """Draw the scale bar of a map that is `width` km wide, `below` it in units of its height."""
    length = np.diff(MaxNLocator(6, steps=_STEPS).tick_values(0, width))[0]
    middle = grid.geographic(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True))
    bar = AnchoredSizeBar(
        ax.transData,
        length / grid.metres_per_unit(*middle)[0][0],
        f"{length:g} km",
        "upper left",
        pad=0.0,
        borderpad=0.0,
        frameon=False,
        bbox_to_anchor=(0, -below),
        bbox_transform=ax.transAxes,
        sep=3,
        size_vertical=width / 250,
        fontproperties=FontProperties(size=8),
    )
    ax.add_artist(bar)


def contour_map(
    grid: Grid,
    survey: Survey,
    channel: Channel,
    keys: MapKeys,
    outline: tuple[float, float],
    annotations: Sequence[str],
) -> Figure:
    """Return the map sheet. `outline` is the radius of the mask and its erosion margin, in m."""
    title = textwrap.wrap(keys.title or channel.name, 60, max_lines=3, placeholder=" ...")
    notes = [*annotations, f"{projection_name(grid.crs)}. Grey dots are the data."]
    notes = [line for note in notes for line in textwrap.wrap(note, 125)]
    spans = np.array([np.ptp(grid.x), np.ptp(grid.y)]) / 1000
    width = _WIDTH - _LEFT - _RIGHT
    height = width * np.clip(spans[1] / spans[0], 0.45, 1.1)
    below, above = 0.85 + _LINE_HEIGHT * len(notes), 0.75 + 0.27 * len(title)
    total = height + below + above
    figure = Figure((_WIDTH, total), dpi=150)
    ax = figure.add_axes((_LEFT / _WIDTH, below / total, width / _WIDTH, height / total))
    bar = figure.add_axes((0.9, (below + 0.1 * height) / total, 0.018, 0.8 * height / total))
    half = 0.53 * np.max(spans / [width, height]) * np.array([width, height])
    extent = np.array([grid.x.mean(), grid.y.mean()])[:, None] / 1000 + np.outer(half, [-1, 1])
    ax.set(xlim=extent[0], ylim=extent[1], autoscale_on=False)
    data = np.array(grid.locate(survey.lat[survey.order], survey.lon[survey.order]))
    _contours(
        ax, bar, grid, _inside(grid, data, *outline), keys, f"{channel.name} ({channel.unit})"
    )
    x, y = data[:, :: data.shape[1] // 8000 + 1]
    size = 0.8 if len(x) > 1500 else 1.8
    ax.plot(x / 1000, y / 1000, ".", color="#222", markersize=size, mew=0, alpha=0.6, zorder=2.3)
    _graticule(ax, grid, extent)
    _scale_bar(ax, grid, 2 * half[0], 0.4 / height)
    plots.write(figure, _LEFT / _WIDTH, 1 - 0.15 / total, title, 14, "top")
    plots.write(figure, _LEFT / _WIDTH, 0.12 / total, notes, 8, "bottom")
    return figure
