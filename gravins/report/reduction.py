"""The report of a gravity reduction."""

import numpy as np

from gravins.lines.records import short_names
from gravins.lines.table import LineTable, to_survey
from gravins.report import plots
from gravins.report.lines import describe, dots, profile
from gravins.report.page import Page
from gravity.survey.lines import Survey


def _maps(page: Page, lines: LineTable, survey: Survey, names: list[str]) -> None:
    rows = dots(survey)
    east, north, labels = plots.map_kilometres(*np.degrees([survey.lat[rows], survey.lon[rows]]))
    figure, axes = plots.panels(-(-len(names) // 2), min(len(names), 2), height=3.7, share=False)
    for ax, name in zip(axes, names, strict=False):
        title = f"{lines.channels[name].name} (mGal)"
        plots.coloured_points(ax, east, north, lines[name][rows], title, s=7, cmap="RdYlBu_r")
        plots.label(ax, *labels)
    for ax in axes[len(names) :]:
        ax.remove()
    page.figure(figure, "Each quantity at the data, on a scale of its own.")


def _profile(page: Page, lines: LineTable, survey: Survey, names: list[str]) -> None:
    line, (figure, (ax,)) = int(np.argmax(survey.lengths)), plots.panels(1, height=2.6)
    x = survey.along[survey.rows_of(line)] / 1000
    for name in names[:4]:
        profile(ax, survey, line, x, lines[name], label=lines.channels[name].name)
    plots.label(ax, "Distance along the line (km)", "Value (mGal)")
    plots.legend(ax)
    page.figure(figure, f"The longest line, {short_names(lines.lines)[line]}.")


def reduction_report(lines: LineTable) -> Page:
    """Return the report of the lines that `reduce_lines` returned."""
    figures = {
        f"{name}_mgal": statistics
        for name, statistics in lines.figures.items()
        if name != "ellipsoid"
    }
    page, survey = Page("Reduction", describe(lines)), to_survey(lines)
    page.warnings(lines.warnings)
    applied = "; ".join(lines.channels[lines.value].applied) or "nothing"
    page.paragraph(f"Normal gravity is that of {lines.figures['ellipsoid']}. Applied: {applied}.")
    page.table(
        ("on the lines", "mean (mGal)", "standard deviation (mGal)", "rms (mGal)"),
        ([lines.channels[name].name, *statistics.values()] for name, statistics in figures.items()),
    )
    if len(survey.order) > 1:
        _maps(page, lines, survey, list(figures))
        if len(lines.lines) > 1 or np.isfinite(survey.time).any():
            _profile(page, lines, survey, list(figures))
    return page
