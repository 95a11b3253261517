"""The report's section on the aiding sensors."""

import numpy as np

from gravins.checks.aiding import aiding_figures
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from ins.store import StateStore
from models.units import unit_of, with_unit

_SHOWN_SIGMAS = 9.0


def _innovations(page: Page, store: StateStore, name: str) -> None:
    series, rows = store.innovations[name], store.aiding[name].rows
    x, title = plots.elapsed(store.time, store.gps_week)
    when, rejected = np.interp(series.time, store.time, x), series.weight == 0
    figure, axes = plots.panels(len(rows), height=1.45)
    for i, (ax, (row, unit)) in enumerate(zip(axes, rows.items(), strict=True)):
        value, sd = (part[:, i] / unit_of(unit)[0] for part in (series.value, series.sd))
        limit = _SHOWN_SIGMAS * np.nanmedian(sd)
        value = np.clip(value, -limit, limit)
        plots.curves(
            ax, when[~rejected], value[~rejected], linestyle="", marker=".", markersize=1.5
        )
        ax.plot(when[rejected], value[rejected], "kx", markersize=4)
        for sign in (-1, 1):
            plots.curves(ax, when, 3 * sign * sd, color="#888", linewidth=0.6)
        ax.set_ylim(-1.1 * limit, 1.1 * limit)
        plots.label(ax, title * (i == len(rows) - 1), plots.short(words(with_unit(row, unit)), 24))
    axes[-1].set_xlim(x[0], x[-1])
    page.figure(
        figure,
        f"The forward filter's innovations of {name}, cut off at {_SHOWN_SIGMAS:g} times their "
        "typical sigma. The grey lines are three sigmas, and crosses mark rejected measurements.",
    )


def add_aiding(page: Page, store: StateStore) -> None:
    """Add a table of the aiding sensors, and a figure of each one's innovations."""
    page.heading("Aiding")
    page.paragraph(
        "The sigma is the one that the filter gave a typical measurement. With white errors of "
        "that size, the mean NIS equals the number of rows; with correlated errors it is smaller. "
        "The sensors' estimated parameters are listed under Self-calibration."
    )
    page.table(
        ("sensor", "measurements", "down-weighted", "rejected", "rows", "mean NIS", "sigma"),
        (
            [
                name,
                *(
                    row[key]
                    for key in ("measurements", "down_weighted", "rejected", "rows", "mean_nis")
                ),
                ", ".join(f"{words(key)} {sd:.3g}" for key, sd in row["noise"].items()),
            ]
            for name, row in aiding_figures(store).items()
        ),
    )
    for name in store.aiding:
        _innovations(page, store, name)
