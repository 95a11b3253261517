"""The report's section on gravity: each method's precision and resolution, a map and a profile."""

import numpy as np

from gravins.lines.channels import Response
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, stamp, words
from gravins.write.gravity_table import GravityTable
from models.series import parts, typical_interval
from models.types import Array


def _map(page: Page, table: GravityTable) -> None:
    columns, method = table.columns, table.methods[0]
    every = slice(None, None, len(columns["time"]) // 3000 + 1)
    east, north, labels = plots.map_kilometres(columns["lat_deg"][every], columns["lon_deg"][every])
    line, values = columns["line"][every], columns[f"{method}_mgal"][every]
    figure, (ax,) = plots.panels(1, height=4.2)
    plots.track(ax, columns["time"][every], east, north, color="#999", linewidth=0.6, zorder=1)
    shown = line > 0 if line.any() else np.isfinite(values)
    plots.coloured_points(
        ax,
        east[shown],
        north[shown],
        values[shown],
        f"{table.quantity.capitalize()}, {words(method)} (mGal)",
    )
    names = columns["line_name"][every] if "line_name" in columns else None
    for start in np.flatnonzero((line > 0) & (np.diff(line, prepend=0) != 0))[:40]:
        ax.annotate(
            plots.short(names[start], 12) if names is not None else f"{line[start]:.0f}",
            (east[start], north[start]),
            (4, 4),
            textcoords="offset points",
            fontsize=9,
            parse_math=False,
            clip_on=True,
        )
    plots.label(ax, *labels)
    page.figure(figure, f"The {table.quantity} along the lines, which are labelled at their start.")


def _profile(page: Page, table: GravityTable, truth: Array | None) -> None:
    columns = table.columns
    x, name = plots.elapsed(columns["time"], table.gps_week)
    if len(parts(columns["time"])) > 1:  # plot separate lines end to end, without the breaks
        steps = np.ones(len(x))
        steps[[part.start for part in parts(columns["time"])]] = max(len(x) / 200, 1000 / 60)
        x = (np.cumsum(steps) - steps[0]) * typical_interval(columns["time"]) / 60
        name = f"Minutes of data since {stamp(columns['time'][0], table.gps_week)}"
    figure, axes = plots.panels(3, height=1.6)
    if truth is not None:
        plots.curves(axes[0], x, truth, ["truth"], color="black", linewidth=2.0)
    titles = f"{table.quantity.capitalize()} (mGal)", "Sd (mGal)"
    for ax, part, title in zip(axes, ("", "_sd"), titles, strict=False):
        values = np.column_stack([columns[f"{method}{part}_mgal"] for method in table.methods])
        plots.curves(ax, x, values, list(map(words, table.methods)))
        plots.label(ax, y=title)
    typical = np.nanquantile(np.append(values, 0.01), 0.95)
    axes[1].set_ylim(0, min(axes[1].get_ylim()[1], 4 * typical))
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
    """Add the gravity section to `page`. `truth` is the (n,) true gravity in mGal, if known."""
    figures = table.figures
    page.heading("Gravity")
    page.paragraph(
        f"The {table.quantity} on {counted(figures['lines'], 'line')} at "
        f"{figures['line_speed_mps']:.1f} m/s, with {counted(figures['ties'], 'base reading')}. "
        "Resolution is given as the period at which the gain is one half, and as the "
        "corresponding half wavelength at line speed."
    )
    keys = ("median_sd_mgal", "resolution_s", "resolution_km", "drift_mgal_per_day")
    page.table(
        (
            "method",
            "filter",
            "sd on lines (mGal)",
            "resolution (s)",
            "resolution (km)",
            "drift (mGal/day)",
        ),
        (
            [
                words(name),
                getattr(Response.of_method(figures, name), "name", None),
                *map(method.get, keys),
            ]
            for name, method in figures["methods"].items()
        ),
        text_columns=2,
    )
    if "gravimeter" in figures:
        page.figures_table(figures["gravimeter"])
    _map(page, table)
    _profile(page, table, truth)
