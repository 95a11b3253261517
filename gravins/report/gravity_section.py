"""The report's pages on gravity: what each method reached, a map, and the profile."""

import numpy as np

from gravins.report import plots
from gravins.report.page import Page
from gravins.write.gravity_table import GravityTable
from models.series import parts, runs, typical_interval
from models.types import Array


def _map(page: Page, table: GravityTable) -> None:
    columns, method = table.columns, table.methods[0]
    every = slice(None, None, len(columns["time"]) // 3000 + 1)
    east, north, labels = plots.map_kilometres(columns["lat_deg"][every], columns["lon_deg"][every])
    line, values = columns["line"][every], columns[f"{method}_mgal"][every]
    figure, (ax,) = plots.panels(1, height=4.2)
    ax.plot(east, north, color="#999", linewidth=0.6, zorder=1)
    shown = line > 0 if line.any() else np.isfinite(values)
    plots.coloured_points(
        ax,
        east[shown],
        north[shown],
        values[shown],
        f"{table.quantity.capitalize()}, {method} (mGal)",
    )
    for start, _ in runs(line > 0)[:40]:
        ax.annotate(
            f"{line[start]:.0f}",
            (east[start], north[start]),
            (4, 4),
            textcoords="offset points",
            fontsize=9,
        )
    plots.label(ax, *labels)
    page.figure(figure, f"The {table.quantity} along the lines, which are numbered at their start.")


def _profile(page: Page, table: GravityTable, truth: Array | None) -> None:
    columns = table.columns
    x, name = plots.elapsed(columns["time"])
    if len(parts(columns["time"])) > 1:  # separate lines follow each other without their breaks
        x = np.arange(len(x)) * typical_interval(columns["time"]) / 60
        name = "Minutes of data"
    figure, axes = plots.panels(3, height=1.6)
    if truth is not None:
        plots.curves(axes[0], x, truth, ["truth"], color="black", linewidth=2.0)
    titles = f"{table.quantity.capitalize()} (mGal)", "Sigma (mGal)"
    for ax, part, title in zip(axes, ("", "_sd"), titles, strict=False):
        values = np.column_stack([columns[f"{method}{part}_mgal"] for method in table.methods])
        plots.curves(ax, x, values, table.methods)
        plots.label(ax, y=title)
    axes[1].set_ylim(bottom=0)
    plots.curves(axes[2], x, columns["rms_g_mps2"].round(6), color="#555")
    plots.label(axes[2], name, "RMS-g (m/s²)")
    for ax in axes:
        plots.shade(ax, x, columns["line"] == 0, "#eceef2")
        plots.shade(ax, x, columns["flag_gap"] > 0, "#f8d9c4")
    page.figure(
        figure,
        f"The {table.quantity}, its reported standard deviation, and the "
        "turbulence index. Grey is off the lines, and orange is flagged for a gap in the data.",
    )


def add_gravity(page: Page, table: GravityTable, truth: Array | None) -> None:
    figures = table.figures
    page.heading("Gravity")
    page.paragraph(
        f"{figures['lines']} lines at {figures['line_speed_mps']:.1f} m/s, with {figures['ties']} "
        "base readings. Resolution is the period at which half of a wave's amplitude is kept, and "
        "half the wavelength that this period covers on a line."
    )
    keys = ("median_sd_mgal", "resolution_s", "resolution_km", "drift_mgal_per_day")
    page.table(
        ("method", "sd on lines (mGal)", "resolution (s)", "resolution (km)", "drift (mGal/day)"),
        ([name, *(method.get(key) for key in keys)] for name, method in figures["methods"].items()),
    )
    if "gravimeter" in figures:
        page.figures_table(figures["gravimeter"])
    _map(page, table)
    _profile(page, table, truth)
