"""The contour map of a grid."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gravins.report import plots
from gravity.grids import Grid
from gravity.survey import Survey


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
    ax.set_aspect("equal", adjustable="datalim")
    bar = figure.colorbar(filled, ax=ax, fraction=0.05, pad=0.015, aspect=30)
    bar.set_label(f"{name.removesuffix('_mgal')} (mGal)", fontsize=9, parse_math=False)
    bar.ax.tick_params(labelsize=8)
    figure.subplots_adjust(right=0.92)
    lat, lon = np.degrees(grid.geographic(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True)))[
        :, 0
    ]
    plots.label(ax, "x (km)", "y (km)", f"Centred on {lat:.3f}°, {lon:.3f}°")
    return figure
