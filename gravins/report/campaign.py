"""The quality reports of a campaign and of a crossover analysis."""

from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gravins.lines.acceptance import Acceptance
from gravins.lines.network import Network
from gravins.lines.table import LineTable
from gravins.report import lines as line_sections
from gravins.report.acceptance import add_acceptance
from gravins.report.page import Page
from gravins.wording import stamp, words
from gravins.write.gravity_table import GravityTable

_PRECISION = {
    "crossovers": ("crossovers",),
    "RMSE before levelling (mGal)": ("rmse_mgal",),
    "RMSE after levelling, cross-validated (mGal)": ("levelled", "cross_validated_rmse_mgal"),
    "crossovers left out as outliers": ("levelled", "outliers"),
    "repeated lines (km)": ("repeats", "length_km"),
    "RMSE of repeated lines (mGal)": ("repeats", "rmse_mgal"),
}
_RESOLUTION = {
    "resolution (s)": ("resolution_s",),
    "rms difference from the other methods (mGal)": ("from_other_methods_mgal",),
}
_RMSE = (
    "The RMSE is the rms of the differences divided by √2. The cross-validated RMSE uses "
    "leave-one-out residuals. Signal that the filter removes is missing from both passes, so read "
    "these figures together with the resolution and the difference from an independent result."
)


def _precision(page: Page, figures: Mapping[str, Any], rows: Mapping[str, tuple[str, ...]]) -> None:
    page.heading("Precision")
    page.table(
        ("", *map(words, figures)),
        ([name, *(reduce(getitem, p, f) for f in figures.values())] for name, p in rows.items()),
    )
    page.paragraph(_RMSE)


def _network(page: Page, networks: Mapping[str, Network]) -> None:
    network = next(iter(networks.values()))
    if len(network.survey.order):
        line_sections.add_levelling(page, network)
    if len(network.crossovers):
        line_sections.add_residuals(page, networks)
    line_sections.add_repeats(page, network)


def _map(page: Page, contour_map: Figure | str) -> None:
    page.heading("Map")
    if isinstance(contour_map, str):
        page.paragraph(f"There is no contour map: {contour_map}.")
    else:
        page.figure(contour_map, "A spline through the lines as levelled, ignoring their heights.")


def _flights(page: Page, results: Mapping[str, GravityTable]) -> None:
    page.heading("Flights")
    rows = []
    for name, table in results.items():
        figures = table.figures
        tied = (m for m in figures["methods"].values() if len(m.get("tie_bias_mgal", ())) > 1)
        ties: Mapping[str, Any] = next(tied, {})
        rows.append(
            [
                name,
                stamp(table.columns["time"][0], table.gps_week),
                *(figures[key] for key in ("lines", "line_speed_mps", "line_rms_g_mps2", "ties")),
                np.diff(ties["tie_bias_mgal"]) if ties else None,
                ties.get("drift_mgal_per_day"),
            ]
        )
    header = ("flight", "start", "lines", "speed (m/s)", "RMS-g (m/s²)", "base readings")
    page.table((*header, "closure (mGal)", "drift (mGal/day)"), rows, text_columns=2)
    page.paragraph(
        "A closure is the change of the sensor's bias from one base reading to the next. It has "
        "been corrected. The indirect method on its own does not give a closure."
    )


def crossover_report(network: Network, lines: LineTable, acceptance: Acceptance) -> Page:
    """Return the report of a network. Its levelled `lines` carry the statistics."""
    page = Page("Crossovers and levelling", line_sections.describe(lines))
    page.warnings(lines.warnings)
    _precision(page, {"": lines.figures}, _PRECISION)
    add_acceptance(page, acceptance)
    _network(page, {"": network})
    return page


def campaign_report(
    title: str | None,
    results: Mapping[str, GravityTable],
    networks: Mapping[str, Network],
    lines: LineTable,
    acceptance: Acceptance,
    summary: Mapping[str, Any],
    contour_map: Figure | str,
) -> Page:
    """Return the report of a campaign.

    `lines` are the levelled lines of the first of the `networks`, which are keyed by method.
    `contour_map` is their map, or the reason why there is none.
    """
    method = words(next(iter(networks)))
    page = Page(
        title or "Campaign report",
        f"{line_sections.describe(lines)} Lines and maps are those of the {method} method.",
    )
    page.warnings(
        [f"{name} failed: {text}" for name, text in summary["failed"].items()] + summary["warnings"]
    )
    _precision(page, summary["methods"], _PRECISION | _RESOLUTION)
    page.paragraph(
        "The methods share the recordings: only another instrument or ground data are independent."
    )
    add_acceptance(page, acceptance)
    _flights(page, results)
    _network(page, {words(name): network for name, network in networks.items()})
    _map(page, contour_map)
    return page
