"""The report of a joint adjustment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gravins.lines.records import short_flight
from gravins.lines.table import LineTable, standard_column
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, dates, degrees, words
from models.types import Array

Panel = tuple[Array, Array, Array, str, str]  # x, y, values, unit and title

_MAX_FLIGHTS, _MAX_ROWS = 12, 40  # flights in a plot, and rows in a table


def _corrections(page: Page, lines: LineTable, rows: Array, correction: Array) -> None:
    page.heading("Corrections by flight")
    keys = (
        "mean_correction_mgal",
        "mean_correction_sd_mgal",
        "correction_range_mgal",
        "noise_mgal",
    )
    page.table(
        (
            "flight",
            "method",
            "mean (mGal)",
            "sd of the mean (mGal)",
            "range (mGal)",
            "noise (mGal)",
        ),
        (
            [
                short_flight(entry["flight"]),
                words(entry["channel"].removesuffix("_mgal")),
                *map(entry.get, keys),
            ]
            for entry in lines.figures["flights"]
        ),
        text_columns=2,
    )
    figure, (ax,) = plots.panels(1, height=2.6)
    flight, time = standard_column(lines, "flight")[rows], standard_column(lines, "time")[rows]
    timed = np.isfinite(time).all()
    for i, number in enumerate(np.unique(flight)[:_MAX_FLIGHTS]):
        samples = np.flatnonzero(flight == number)
        x = (time[samples] - time[samples].min()) / 3600 if timed else np.arange(len(samples))
        every, name = len(samples) // 5000 + 1, short_flight(lines.flights[number].name)
        ax.plot(
            x[::every],
            correction[samples[::every]],
            ".x"[i // 6],
            markersize=3,
            label=plots.short(name, 8),
        )
    plots.label(
        ax, "Hours since the flight's first line" if timed else "Sample", "Correction (mGal)"
    )
    plots.legend(ax, _MAX_FLIGHTS)
    page.figure(figure, "The corrections for bias, drift, warm-up, heading and line bias.")


def _diagnostics(page: Page, figures: Mapping[str, Any]) -> None:
    page.heading("Leave-one-line-out cross-validation")
    overall, each = figures["left_out"], figures["left_out_lines"]
    if not each:
        page.paragraph("There is only one line, so none can be left out.")
    else:
        page.paragraph(
            f"The other lines predict a line's data to {overall['rms_mgal']:.2f} mGal rms, "
            f"which is {overall['over_sigma']:.2f} times the predicted standard deviation. "
            "The worst lines are listed first."
        )
        worst = sorted(each, key=lambda entry: -entry["over_sigma"])[:_MAX_ROWS]
        page.table(
            ("line", "rms residual (mGal)", "normalized rms"),
            ([*entry.values()] for entry in worst),
        )
    page.heading("Outliers")
    _detections(page, figures["outliers"], {"from_km": "from (km)", "to_km": "to (km)"})
    page.heading("Isolated anomalies")
    page.paragraph(
        "These are far sharper than the rest of the field. A buried mass explains each and no "
        "other line contradicts it, so they are kept. Only a further line can confirm them."
    )
    _detections(page, figures["lone_anomalies"], {"at_km": "at (km)"})


def _detections(
    page: Page, detections: Sequence[Mapping[str, Any]], along: Mapping[str, str]
) -> None:
    if not detections:
        page.paragraph("None was found.")
        return
    page.table(
        ("line", *along.values(), "latitude", "longitude", "size (mGal)"),
        (
            [
                entry["line"],
                *(entry[key] for key in along),
                degrees(entry["lat_deg"], "NS", 4),
                degrees(entry["lon_deg"], "EW", 4),
                entry["size_mgal"],
            ]
            for entry in sorted(detections, key=lambda entry: -abs(entry["size_mgal"]))[:_MAX_ROWS]
        ),
    )


def _derived_quantities(
    page: Page, panels: Mapping[str, Panel], origin: Sequence[float] | None
) -> None:
    page.heading("Derived quantities")
    figure, axes = plots.panels(len(panels) // 2, 2, height=3.3, share=False)
    for ax, (name, (x, y, values, unit, title)) in zip(axes, panels.items(), strict=True):
        ax.grid(False)
        style = "viridis" if name.endswith("_sd") else "RdYlBu_r"
        plots.finish_map(ax, ax.pcolormesh(x / 1000, y / 1000, values, cmap=style), unit)
        plots.label(ax, "Easting (km)", "Northing (km)", title)
    relative = ""
    if origin and "height_anomaly" in panels:
        relative = (
            " Without a global model, the unknown far field dominates the errors of north and "
            f"east, and the height anomaly is zero at {degrees(origin[0], 'NS', 3)}, "
            f"{degrees(origin[1], 'EW', 3)}."
        )
    page.figure(figure, f"Each grid beside its standard deviation.{relative}")


def adjustment_report(
    title: str | None,
    lines: LineTable,
    sheets: Sequence[Figure],
    panels: Mapping[str, Panel],
    rows: Array,
    correction: Array,
) -> Page:
    """Return the report, with maps of field and error. `correction` is in mGal at `rows`."""
    figures, channel = lines.figures, lines.channels[lines.value]
    page = Page(
        title or "Joint adjustment",
        f"{channel.name} in mGal, from {counted(len(lines.lines), 'line')} of "
        f"{counted(len(lines.flights), 'flight')}, "
        f"{dates(standard_column(lines, 'datetime_utc'))}.",
    )
    page.warnings(lines.warnings)
    best, worst = figures["resolution_km"]
    page.paragraph(
        "On the lines the median standard deviation is "
        f"{np.nanmedian(lines['adjusted_sd_mgal']):.2f} mGal. It refers to the true field, and so "
        "includes the signal that the filters removed. At the centre of the survey, the "
        f"half-amplitude wavelength is {best:.3g} km in the best direction and {worst:.3g} km in "
        "the worst."
    )
    page.figure(sheets[0], "The adjusted field.")
    page.figure(sheets[1], "The error map: the standard deviation of that field.")
    _corrections(page, lines, rows, correction)
    _diagnostics(page, figures)
    _derived_quantities(page, panels, figures["height_anomaly_zero_at_deg"])
    return page
