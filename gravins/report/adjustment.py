"""The report of a joint adjustment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gravins.lines.parts import short_flight
from gravins.lines.survey_lines import SurveyLines, known
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, dates, degrees, words
from models.types import Array

Panel = tuple[Array, Array, Array, str, str]  # x, y, values, their unit, and what they are

_MOST_FLIGHTS, _MOST_ROWS = 12, 40  # that are drawn, and that a table lists


def _corrections(page: Page, lines: SurveyLines, rows: Array, correction: Array) -> None:
    page.heading("Each flight's correction")
    keys = (
        "mean_correction_mgal",
        "mean_correction_sd_mgal",
        "correction_range_mgal",
        "noise_mgal",
    )
    page.table(
        ("flight", "from", "mean (mGal)", "its sigma (mGal)", "range (mGal)", "noise (mGal)"),
        (
            [
                short_flight(one["flight"]),
                words(one["channel"].removesuffix("_mgal")),
                *map(one.get, keys),
            ]
            for one in lines.figures["flights"]
        ),
        text_columns=2,
    )
    figure, (ax,) = plots.panels(1, height=2.6)
    flight, time = known(lines, "flight")[rows], known(lines, "time")[rows]
    timed = np.isfinite(time).all()
    for i, number in enumerate(np.unique(flight)[:_MOST_FLIGHTS]):
        mine = np.flatnonzero(flight == number)
        x = (time[mine] - time[mine].min()) / 3600 if timed else np.arange(len(mine))
        every, name = len(mine) // 5000 + 1, short_flight(lines.flights[number].name)
        ax.plot(
            x[::every],
            correction[mine[::every]],
            ".x"[i // 6],
            markersize=3,
            label=plots.short(name, 8),
        )
    plots.label(
        ax, "Hours since the flight's first line" if timed else "Sample", "Correction (mGal)"
    )
    plots.legend(ax, _MOST_FLIGHTS)
    page.figure(figure, "What was added to the data for level, drift, warm-up, heading and line.")


def _checks(page: Page, figures: Mapping[str, Any]) -> None:
    page.heading("Lines left out in turn")
    overall, each = figures["left_out"], figures["left_out_lines"]
    if not each:
        page.paragraph("There is only one line, so none can be left out.")
    else:
        page.paragraph(
            f"The other lines predict a line's data to {overall['rms_mgal']:.2f} mGal rms, "
            f"which is {overall['over_sigma']:.2f} times the sigma of that. The worst come first."
        )
        worst = sorted(each, key=lambda one: -one["over_sigma"])[:_MOST_ROWS]
        page.table(
            ("line", "misfit (mGal rms)", "over its sigma"), ([*one.values()] for one in worst)
        )
    page.heading("Outlying stretches")
    _places(page, figures["outliers"], {"from_km": "from (km)", "to_km": "to (km)"})
    page.heading("Lone anomalies")
    page.paragraph(
        "These are far sharper than the rest of the field. A buried mass explains each and no "
        "other line contradicts it, so they are kept. Only a further line can confirm them."
    )
    _places(page, figures["lone_anomalies"], {"at_km": "at (km)"})


def _places(page: Page, found: Sequence[Mapping[str, Any]], along: Mapping[str, str]) -> None:
    if not found:
        page.paragraph("None was found.")
        return
    page.table(
        ("line", *along.values(), "latitude", "longitude", "size (mGal)"),
        (
            [
                one["line"],
                *(one[key] for key in along),
                degrees(one["lat_deg"], "NS", 4),
                degrees(one["lon_deg"], "EW", 4),
                one["size_mgal"],
            ]
            for one in sorted(found, key=lambda one: -abs(one["size_mgal"]))[:_MOST_ROWS]
        ),
    )


def _others(page: Page, panels: Mapping[str, Panel], zero: Sequence[float] | None) -> None:
    page.heading("The other quantities")
    figure, axes = plots.panels(len(panels) // 2, 2, height=3.3, share=False)
    for ax, (name, (x, y, values, unit, about)) in zip(axes, panels.items(), strict=True):
        ax.grid(False)
        style = "viridis" if name.endswith("_sd") else "RdYlBu_r"
        plots.finish_map(ax, ax.pcolormesh(x / 1000, y / 1000, values, cmap=style), unit)
        plots.label(ax, "Easting (km)", "Northing (km)", about)
    relative = ""
    if zero and "height_anomaly" in panels:
        relative = (
            " Without a global model, the unknown far field dominates the sigmas of north and "
            f"east, and the height anomaly counts from {degrees(zero[0], 'NS', 3)}, "
            f"{degrees(zero[1], 'EW', 3)}."
        )
    page.figure(figure, f"On the grid, each beside its sigma.{relative}")


def adjustment_report(
    title: str | None,
    lines: SurveyLines,
    sheets: Sequence[Figure],
    panels: Mapping[str, Panel],
    rows: Array,
    correction: Array,
) -> Page:
    """Return the page, with the `sheets` of the field and its sigma. `correction` is at `rows`."""
    figures, channel = lines.figures, lines.channels[lines.value]
    page = Page(
        title or "Joint adjustment",
        f"{channel.name} in mGal, from {counted(len(lines.lines), 'line')} of "
        f"{counted(len(lines.flights), 'flight')}, {dates(known(lines, 'datetime_utc'))}.",
    )
    page.warnings(lines.warnings)
    best, worst = figures["resolution_km"]
    page.paragraph(
        f"On the lines the median sigma is {np.nanmedian(lines['adjusted_sd_mgal']):.2f} mGal. "
        "It is that against the true field, and includes what the filters took away. In the middle "
        "of the survey, "
        f"half of a wave's amplitude is kept at a wavelength of {best:.3g} km in the best "
        f"direction, and of {worst:.3g} km in the worst."
    )
    page.figure(sheets[0], "The adjusted field.")
    page.figure(sheets[1], "The error map: the standard deviation of that field.")
    _corrections(page, lines, rows, correction)
    _checks(page, figures)
    _others(page, panels, figures["height_anomaly_zero_at_deg"])
    return page
