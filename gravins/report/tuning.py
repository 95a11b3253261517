"""The report of a noise fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from ins.estimation.likelihood import LIKELIHOOD_DROP, Parameter
from models.types import Array


def _profiles(page: Page, parameters: list[Parameter]) -> None:
    shown = [parameter for parameter in parameters if len(parameter.profile_values)]
    figure, axes = plots.panels(-(-len(shown) // 3), 3, height=1.75, share=False)
    for ax, parameter in zip(axes, shown, strict=False):
        ax.plot(parameter.profile_values, parameter.profile_drop)
        ax.axhline(LIKELIHOOD_DROP, color="#888", linestyle="--", linewidth=0.8)
        ax.axvline(parameter.value, color=plots.COLOURS[1], linewidth=0.8)
        ax.set_ylim(-0.2, 4)
        if parameter.profile_values[-1] > 10 * parameter.profile_values[0]:
            plots.logarithmic(ax, "x")
        else:
            ax.locator_params("x", nbins=3)
        plots.label(
            ax,
            y="Drop in log-likelihood" * (ax in axes[::3]),
            title=plots.short(
                words(parameter.name).rpartition(", ")[2].replace("accelerometer", "accel."), 40
            ),
        )
    for ax in axes[len(shown) :]:
        ax.remove()
    page.figure(
        figure,
        "Likelihood profiles: the drop in log-likelihood as one parameter is varied and the others "
        "are adjusted. The dashed line bounds the 95 % interval, and the orange line is the "
        "adopted value.",
    )


def _innovations(
    page: Page, innovations: Mapping[str, Array], correlations: Mapping[str, Array]
) -> None:
    figure, axes = plots.panels(2, 3, height=2.2, share=False)
    edges = np.linspace(-4.2, 4.2, 43)
    for i, axis in enumerate(("north", "east", "down")):
        for name, values in innovations.items():
            axes[i].stairs(np.histogram(values[:, i], edges, density=True)[0], edges, label=name)
            axes[3 + i].plot(
                np.arange(len(correlations[name])) + 1, correlations[name][:, i], linewidth=0.9
            )
        axes[i].plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k--", linewidth=0.8)
        bound = 1.96 / np.sqrt(len(innovations["after"]))
        axes[3 + i].axhspan(-bound, bound, color="#e3e5ea", zorder=0)
        plots.label(axes[i], f"Innovation / sigma, {axis}", "Density" * (i == 0))
        plots.label(axes[3 + i], f"Lag (fixes), {axis}", "Autocorrelation" * (i == 0))
    plots.legend(axes[2])
    page.figure(
        figure,
        "Normalised position innovations, without outliers. Under the right model they follow the "
        "dashed normal curve, and 95 % of their autocorrelation lies within the grey band.",
    )


def write_tuning_report(
    path: Path,
    name: str,
    summary: Mapping[str, Any],
    parameters: list[Parameter],
    innovations: Mapping[str, Array],
    correlations: Mapping[str, Array],
) -> None:
    """Write tuning.html, with the parameters, their profile likelihoods and the innovations."""
    page = Page("Noise tuning", name)
    page.warnings(summary["warnings"])
    page.heading("Noise parameters")
    page.table(
        ("parameter", "start", "tuned", "95 % from", "to", "status"),
        ((words(p.name), p.start, p.value, p.low or None, p.high, p.status) for p in parameters),
    )
    page.paragraph(
        "An undetermined parameter keeps its initial value. For a bounded one, the data exclude "
        "the initial value but give only a bound."
    )
    _profiles(page, parameters)
    page.heading("Before and after")
    page.table(
        ("statistic", "before", "after"),
        ((words(key), value, summary["after"][key]) for key, value in summary["before"].items()),
    )
    page.paragraph("Under the right model the mean NIS is 3, and whiteness is 1 within about 0.2.")
    _innovations(page, innovations, correlations)
    page.write(path)
