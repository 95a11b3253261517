"""The contour map of a grid."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gravins.report import plots
from gravity.maps.grids import Grid
from gravity.survey.lines import Survey


def contour_map(grid: Grid, survey: Survey, name: str) -> Figure:
    figure, (ax,) = plots.panels(1, height=6.0)
    ax.grid(False)
    rows = survey.order[:: len(survey.order) // 15000 + 1]
    low, high = np.nanquantile(grid.values, [0.002, 0.998])
    levels = MaxNLocator(16).tick_values(low - 0.01, high + 0.01)
    surface = (grid.x / 1000, grid.y / 1000, grid.values, levels)
    filled = ax.contourf(*surface, cmap="RdYlBu_r", extend="both")
    ax.contour(*surface, colors="#333", linewidths=0.3, linestyles="solid")
    x, y = grid.locate(survey.lat[rows], survey.lon[rows])
    ax.plot(x / 1000, y / 1000, ",", color="#222", alpha=0.6)
    plots.finish_map(ax, filled, f"{name.removesuffix('_mgal')} (mGal)")
    lat, lon = np.degrees(grid.geographic(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True)))[
        :, 0
    ]
    plots.label(ax, "x (km)", "y (km)", f"Centred on {lat:.3f}°, {lon:.3f}°")
    return figure
