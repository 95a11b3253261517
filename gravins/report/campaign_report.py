"""The report of a campaign."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from gravins.report import plots
from gravins.report.page import Page
from gravins.write.gravity_table import GravityTable
from gravity.survey.crossings import Crossovers
from gravity.survey.levelling import Levelling
from gravity.survey.lines import Survey
from models.errors import InputError

_PRECISION = {
    "crossovers": ("crossovers",),
    "RMSE, as flown (mGal)": ("rmse_mgal",),
    "crossovers between flights": ("levelled_by_flight", "crossovers"),
    "RMSE, levelled by flight (mGal)": ("levelled_by_flight", "rmse_mgal"),
    "crossovers for levelling lines": ("levelled_by_line", "crossovers"),
    "RMSE, levelled by line (mGal)": ("levelled_by_line", "rmse_mgal"),
    "repeated lines (km)": ("repeats", "length_km"),
    "their RMSE (mGal)": ("repeats", "rmse_mgal"),
    "their RMSE without the means (mGal)": ("repeats", "rmse_zero_mean_mgal"),
    "resolution (s)": ("resolution_s",),
    "rms difference from the other methods (mGal)": ("from_other_methods_mgal",),
}


@dataclass(frozen=True)
class Network:
    """One method's crossovers over the campaign, levelled by line, and its figures."""

    survey: Survey
    found: Crossovers
    by_line: Levelling
    figures: dict[str, Any]


def _map(page: Page, method: str, network: Network) -> None:
    survey, found = network.survey, network.found
    rows = survey.order[:: len(survey.order) // 20000 + 1]
    lat, lon = (
        np.degrees(np.append(mine[rows], crossing))
        for mine, crossing in zip((survey.lat, survey.lon), found.place(survey), strict=True)
    )
    east, north, labels = plots.map_kilometres(lat, lon)
    figure, axes = plots.panels(1, 2, height=3.8)
    lines, crossings = np.hsplit(np.array([east, north]), [len(rows)])
    plots.coloured_points(
        axes[0], lines[0], lines[1], survey.value[rows], "Disturbance (mGal)", s=6
    )
    axes[1].plot(*lines, ".", color="#bbb", markersize=1, zorder=0)
    size, name = np.abs(found.difference(survey.value)), "Size of the difference (mGal)"
    plots.coloured_points(
        axes[1], crossings[0], crossings[1], size, name, s=35, cmap="magma_r", vmin=0
    )
    for ax in axes:
        plots.label(ax, *labels)
    page.figure(figure, f"The lines and the crossovers of the {method} method, before levelling.")


def _contours(page: Page, method: str, network: Network) -> None:
    try:
        from gravins.commands.maps.grid import Gridding, grid_survey
        from gravins.report.contours import contour_map

        grid = grid_survey(network.survey, Gridding(method="spline"))[0]
    except InputError as error:
        page.paragraph(f"There is no contour map: {error}.")
    else:
        figure = contour_map(grid, network.survey, f"Disturbance, {method}")
        page.figure(figure, "A spline through the lines as flown, whatever their heights.")


def _residuals(page: Page, networks: Mapping[str, Network]) -> None:
    figure, axes = plots.panels(3, height=2.0, share=False)
    for method, network in networks.items():
        survey, found = network.survey, network.found
        signed = (found.difference(survey.value) * [[-1], [1]]).ravel()
        style = {"linestyle": "", "marker": ".", "markersize": 5, "label": method}
        axes[0].plot(survey.line[found.rows[..., 0]].ravel() + 1, signed, **style)
        axes[1].plot(np.degrees(found.course(survey)).ravel(), signed, **style)
        axes[2].plot(
            found.at(survey.rms_g).max(axis=0), np.abs(found.difference(survey.value)), **style
        )
    plots.label(axes[0], "Line, counted through the campaign", "Difference (mGal)")
    plots.label(axes[1], "Course (deg)", "Difference (mGal)")
    plots.label(axes[2], "RMS-g of the rougher pass (m/s²)", "Its size (mGal)")
    axes[0].locator_params("x", integer=True)
    axes[1].set(xlim=(0, 360), xticks=range(0, 361, 45))
    plots.legend(axes[0])
    page.figure(
        figure,
        "Each line's value less that of the line it crosses, before levelling: by line, by "
        "course, and by turbulence. A wave in the middle panel calls for a magnetic calibration.",
    )


def campaign_report(
    results: Mapping[str, GravityTable], networks: Mapping[str, Network], summary: Mapping[str, Any]
) -> Page:
    """Return the report from the flights by name, the networks by method, and campaign.json."""
    page = Page("Campaign report", f"{len(results)} flights.")
    page.warnings(
        [f"{name} failed: {text}" for name, text in summary["failed"].items()] + summary["warnings"]
    )
    page.heading("Precision")
    by_method = [network.figures for network in networks.values()]
    page.table(
        ("", *networks),
        ([name, *(reduce(getitem, p, f) for f in by_method)] for name, p in _PRECISION.items()),
    )
    page.paragraph(
        "RMSE is the rms of the differences over the root of two. Levelled figures include the "
        "small-sample factors. What a method smooths away repeats too, so read these figures with "
        "its resolution and its difference from the other methods. Those share the recordings: "
        "only another instrument or ground data are fully independent."
    )
    method, network = next(iter(networks.items()))
    if len(network.survey.order):
        _contours(page, method, network)
        _map(page, method, network)
    if len(network.found):
        _residuals(page, networks)
    page.heading("Flights")
    rows = []
    for name, table in results.items():
        figures = table.figures
        drifts = (
            m["drift_mgal_per_day"]
            for m in figures["methods"].values()
            if "drift_mgal_per_day" in m
        )
        rows.append(
            [
                name,
                *(figures[key] for key in ("lines", "ties", "line_speed_mps", "line_rms_g_mps2")),
                next(drifts, None),
            ]
        )
    page.table(("flight", "lines", "ties", "speed (m/s)", "RMS-g (m/s²)", "drift (mGal/day)"), rows)
    return page
