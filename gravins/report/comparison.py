"""The report's section that compares the methods."""

import numpy as np

from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from gravins.write.comparison import Comparison

_STATISTICS = ("mean_mgal", "sd_mgal", "rms_mgal")


def _tables(page: Page, comparison: Comparison) -> None:
    keys = _STATISTICS + ("error_over_sd",) * (comparison.truth is not None)
    page.table(
        ("on all lines", "mean (mGal)", "sd (mGal)", "rms (mGal)", "rms / stated sd")[
            : 1 + len(keys)
        ],
        (
            [words(name), *(row.get(key) for key in keys)]
            for name, row in comparison.figures().items()
        ),
    )
    names = [pair.name for pair in comparison.pairs if "filtered" not in pair.name]
    cells = {
        (row["line"], row["pair"]): [f"{row[key]:.2f}" for key in _STATISTICS]
        for row in comparison.by_line()
    }
    page.paragraph("Mean / sd / rms on each line, in mGal:")
    lines, columns = dict.fromkeys(line for line, _ in cells), comparison.table.columns
    line_names = dict(zip(columns["line"], columns.get("line_name", ()), strict=False))
    page.table(
        ("line", *map(words, names)),
        ([line_names.get(line, line), *(cells[line, name] for name in names)] for line in lines),
    )


def _differences(page: Page, comparison: Comparison) -> None:
    x, name = plots.elapsed(comparison.time, comparison.table.gps_week)
    pairs = [pair for pair in comparison.pairs if not pair.matched]
    groups = [g for g in (pairs, [p for p in comparison.pairs if "truth" not in p.name]) if g]
    figure, axes = plots.panels(len(groups), height=1.7)
    for ax, group in zip(axes, groups, strict=True):
        values = np.column_stack([pair.difference for pair in group])
        plots.curves(ax, x, values, [words(pair.name) for pair in group])
        plots.shade(ax, x, comparison.line == 0, "#eceef2")
        plots.label(ax, name if ax is axes[-1] else "", "Difference (mGal)")
    page.figure(
        figure, "Differences along the survey. Grey spans are excluded from the statistics."
    )


def _spectra(page: Page, comparison: Comparison) -> None:
    chosen = [pair for pair in comparison.pairs if not pair.matched] or comparison.pairs
    spectra = {pair.name: found for pair in chosen if (found := comparison.spectra(pair))}
    if not spectra:
        page.paragraph("The lines are too few or too short for spectra.")
        return
    figure, axes = plots.panels(1, 3, height=2.6)
    top = 3000 / comparison.table.figures["filter_length_s"]
    first = next(iter(spectra.values()))
    band = first.frequency * 1000 <= top
    axes[0].plot(first.frequency[band] * 1000, first.signal[band], "k", label="field")
    for name, found in spectra.items():
        band = found.frequency * 1000 <= top
        axes[0].plot(found.frequency[band] * 1000, found.difference[band])
        axes[1].plot(found.frequency[band] * 1000, found.coherence[band], label=words(name))
    frequency = np.linspace(0, top, 200)
    for method in comparison.table.methods:
        if response := comparison.responses[method]:
            axes[2].plot(frequency, response(frequency / 1000), label=words(method))
    plots.logarithmic(axes[0])
    for ax, title in zip(axes, ("Density (mGal²/Hz)", "Coherence", "Gain"), strict=True):
        plots.label(ax, "Frequency (mHz)", title)
        ax.set_xlim(0, top)
        if ax.get_legend_handles_labels()[1]:
            plots.legend(ax)
    page.figure(
        figure,
        "Left: spectra of the field and of the differences, coloured as in the middle. Middle: "
        "magnitude-squared coherence. Both are Welch averages within the lines. Right: each "
        "method's gain at line speed.",
    )


def add_comparison(page: Page, comparison: Comparison, *, spectra: bool) -> None:
    """Add the statistics and plots of a comparison to `page`, with or without the spectra."""
    page.heading("Comparison")
    page.paragraph(
        "Two methods are compared after each has been filtered with the other's response, so that "
        "their resolutions match."
        + " The filtered truth has been filtered with the method's response."
        * (comparison.truth is not None)
    )
    if comparison.independence:
        page.paragraph(comparison.independence)
    _tables(page, comparison)
    _differences(page, comparison)
    if spectra:
        _spectra(page, comparison)
