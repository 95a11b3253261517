"""The report of a sweep: its table and heat maps."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, words
from models.types import Array


def _heat_map(
    page: Page, names: tuple[str, ...], axes: Mapping[str, list[float]], errors: Array, score: str
) -> None:
    """Draw `errors`, whose dimensions are the one or two `names`."""
    errors = np.atleast_2d(errors)
    figure, (ax,) = plots.panels(1, height=0.5 + 0.45 * len(errors))
    image = ax.imshow(errors, origin="lower", aspect="auto", cmap="viridis_r")
    for (row, column), value in np.ndenumerate(errors):
        colour = "white" if image.norm(value) > 0.5 else "black"
        ax.text(column, row, f"{value:.3g}", ha="center", va="center", fontsize=9, color=colour)
    ax.grid(False)
    ax.set_xticks(range(errors.shape[1]), [f"{value:g}" for value in axes[names[-1]]])
    ax.set_yticks(range(len(errors)), [f"{v:g}" for v in axes[names[0]]] if names[1:] else [""])
    plots.label(ax, words(names[-1]), title=f"Rows: {words(names[0])}" if names[1:] else "")
    page.figure(
        figure,
        f"The error, {words(score)}, on the held-out seeds. "
        "Parameters that are not shown are at their best grid value.",
    )


def sweep_report(
    name: str,
    axes: Mapping[str, list[float]],
    columns: Mapping[str, Array],
    grid_size: int,
    summary: Mapping[str, Any],
) -> Page:
    """Return the report of a sweep. The first `grid_size` rows of `columns` are its grid."""
    score = summary["score"]
    page = Page(
        "Tuning against the truth",
        f"Simulated: {name}. Chosen by the error, {words(score)}, on "
        f"{counted(len(summary['training_seeds']), 'seed')}, and validated on "
        f"{counted(len(summary['held_out_seeds']), 'other')}.",
    )
    page.warnings(summary["warnings"])
    page.heading("The best setting")
    page.figures_table(summary["best"])
    shape = [len(values) for values in axes.values()]
    training, held_out = (
        columns[f"{part}_{score}"][:grid_size].reshape(shape) for part in ("training", "held_out")
    )
    best = np.unravel_index(np.argmin(training), shape)
    varied = [key for key, values in axes.items() if len(values) > 1]
    for names in itertools.combinations(varied, min(len(varied), 2)) if varied else ():
        cut = tuple(slice(None) if key in names else at for key, at in zip(axes, best, strict=True))
        _heat_map(page, names, axes, held_out[cut], score)
    page.heading("All settings, best first")
    shown = [*axes, f"training_{score}", f"held_out_{score}"]
    order = np.argsort(columns[f"training_{score}"], kind="stable")
    page.table(list(map(words, shown)), ([columns[key][row] for key in shown] for row in order))
    return page
