"""The report of a Monte Carlo simulation."""

from collections.abc import Mapping
from typing import Any

from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, words
from models.types import Array
from scenarios.trial import METHODS


def montecarlo_report(
    scenario: str,
    columns: Mapping[str, Array],
    series: Mapping[str, Array],
    summary: Mapping[str, Any],
) -> Page:
    """Return the report of the `columns` and `series` of a `MonteCarlo`, and its summary."""
    page = Page("Monte Carlo study", f"Simulated: {scenario}, {counted(summary['runs'], 'run')}.")
    page.warnings(summary["warnings"])
    page.heading("Errors on the lines")
    page.table(
        ("rms error", "all runs", "best run", "worst run"),
        ([words(n), *e.values()] for n, e in summary["errors"].items()),
    )
    page.table(("method", "error / stated sd"), summary["error_over_sd"].items())
    figure, (ax,) = plots.panels(1, height=2.2)
    for method in METHODS:
        ax.plot(columns["seed"], columns[f"{method}_mgal"], "o", label=method, markersize=4)
    ax.set_ylim(bottom=0)
    ax.locator_params("x", integer=True)
    plots.label(ax, "Seed", "Gravity error (mGal rms)")
    plots.legend(ax)
    page.figure(figure, "Each run's error against the unfiltered truth.")
    page.heading("Consistency")
    page.table(
        ("statistic", "mean", "expected", "99 % from", "to", "fraction of times inside"),
        ([words(name), *test.values()] for name, test in summary["consistency"].items()),
    )
    figure, axes = plots.panels(len(summary["consistency"]), height=1.5)
    for ax, (name, test) in zip(axes, summary["consistency"].items(), strict=True):
        ax.axhspan(test["low"], test["high"], color="#e3e5ea", zorder=0)
        ax.plot(series["elapsed_s"] / 60, series[name], ".-", linewidth=0.9)
        plots.label(ax, "Minutes since the start" * (ax is axes[-1]), words(name))
    page.figure(
        figure,
        "Means over the runs, and their 99 % chi-square bounds: the normalised estimation error "
        "squared of position, velocity and attitude, and the normalised innovation squared of a "
        "fix.",
    )
    return page
