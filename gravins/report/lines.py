"""The parts of a page that show survey lines: their crossovers, levelling and repeats."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gravins.lines.network import Network, repeat_figures
from gravins.lines.parts import short_names
from gravins.lines.survey_lines import SurveyLines, known
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, dates
from gravity.survey.lines import Survey
from models.types import Array

_MOST_DOTS = 12_000
_MOST_REPEATS, _MOST_PASSES = 6, 12  # that are drawn


def describe(lines: SurveyLines) -> str:
    """Return the sentence that says what a page shows."""
    channel = lines.channels[lines.value]
    return (
        f"{channel.name} in {channel.unit}; {channel.filtering}. "
        f"{counted(len(lines.lines), 'line').capitalize()} of "
        f"{counted(len(lines.flights), 'flight')}, "
        f"{dates(known(lines, 'datetime_utc'))}."
        + "".join(f" {text}" for text in lines.assumed[:3])
    )


def dots(survey: Survey) -> Array:
    """Return as many of the usable rows as a map can show."""
    return survey.order[:: len(survey.order) // _MOST_DOTS + 1]


def profile(ax: Axes, survey: Survey, line: int, x: Array, values: Array, **style: Any) -> None:
    """Draw a column along a line at places `x`, broken at its gaps."""
    strain = survey.strain(None, None)[survey.bounds[line] : survey.bounds[line + 1] - 1]
    gaps = np.flatnonzero(strain > 1) + 1
    shown = np.insert(x, gaps, x[gaps]), np.insert(values[survey.rows_of(line)], gaps, np.nan)
    ax.plot(*plots.thinned(*shown), linewidth=1, **style)


def _maps(page: Page, network: Network, name: str) -> None:
    survey, found, levelling, rows = (
        network.survey,
        network.found,
        network.levelling,
        dots(network.survey),
    )
    lat, lon = (
        np.degrees(np.append(mine[rows], crossing))
        for mine, crossing in zip((survey.lat, survey.lon), found.place(survey), strict=True)
    )
    east, north, labels = plots.map_kilometres(lat, lon)
    lines, crossings = np.hsplit(np.array([east, north]), [len(rows)])
    figure, axes = plots.panels(1 + bool(len(found)), 2, height=3.7, share=False)
    values = survey.value[rows], (survey.value + levelling.correction)[rows]
    scale = {"vmin": np.min(values), "vmax": np.max(values), "cmap": "RdYlBu_r", "s": 7}
    for ax, shown, title in zip(axes, values, ("Before levelling", "After"), strict=False):
        plots.coloured_points(ax, lines[0], lines[1], shown, f"{name} (mGal)", **scale)
        plots.label(ax, *labels, title)
    for ax, misfit in zip(axes[2:], (network.misfit, levelling.residual), strict=False):
        ax.plot(*lines, ".", color="#bbb", markersize=1, zorder=0)
        scale = {"vmin": 0, "vmax": np.quantile(np.abs(network.misfit), 0.99) + 1e-9}
        size = float(np.clip(20_000 / len(found), 2, 35))
        plots.coloured_points(
            ax,
            crossings[0],
            crossings[1],
            np.abs(misfit),
            "Misfit (mGal)",
            s=size,
            cmap="magma_r",
            **scale,
        )
        plots.label(ax, *labels, "Crossovers before levelling" if ax is axes[2] else "After")
    page.figure(
        figure,
        "The lines"
        + ", and their crossovers," * bool(len(found))
        + " on one scale before and after levelling.",
    )


def _histograms(page: Page, network: Network) -> None:
    levelling, (figure, axes) = network.levelling, plots.panels(1, 3, height=2.3, share=False)
    shown = {"Before levelling": network.misfit, "After, each left out in turn": levelling.left_out}
    reach = max(float(np.quantile(np.abs(network.misfit), 0.99)), 1e-3) * 1.2
    edges = np.linspace(-reach, reach, int(np.clip(2 * np.sqrt(len(network.misfit)), 9, 50)))
    for ax, (title, values) in zip(axes, shown.items(), strict=False):
        ax.hist(values[np.isfinite(values)].clip(-reach, reach), edges.tolist(), zorder=2)
        plots.label(ax, "Crossover difference (mGal)", "Crossovers", title)
    axes[2].hist(
        -levelling.bias, 15, zorder=2, color=plots.COLOURS[1], range=_about_zero(levelling.bias)
    )
    plots.label(axes[2], "Correction (mGal)", f"{network.keys.level.capitalize()}s", "Levelling")
    for ax in axes:
        ax.locator_params("y", integer=True)
    page.figure(
        figure,
        "The second pass less the first; the outer bars hold all beyond. Right: corrections.",
    )


def _about_zero(values: Array) -> tuple[float, float]:
    reach = max(1.1 * float(np.abs(values).max()), 0.1)
    return -reach, reach


def add_residuals(page: Page, networks: Mapping[str, Network]) -> None:
    rough = any(np.isfinite(one.survey.rms_g).any() for one in networks.values())
    figure, axes = plots.panels(2 + rough, height=2.0, share=False)
    for name, network in networks.items():
        survey, found = network.survey, network.found
        signed = (network.misfit * [[-1], [1]]).ravel()
        style = {"linestyle": "", "marker": ".", "markersize": 5, "label": name}
        every = slice(None, None, len(signed) // _MOST_DOTS + 1)
        axes[0].plot(survey.line[found.rows[..., 0]].ravel()[every], signed[every], **style)
        axes[1].plot(np.degrees(found.course(survey)).ravel()[every], signed[every], **style)
        for ax in axes[2:]:
            ax.plot(found.at(survey.rms_g).max(axis=0), np.abs(network.misfit), **style)
            plots.label(ax, "RMS-g of the rougher pass (m/s²)", "Misfit (mGal)")
    names = [
        plots.short(name, 11) for name in short_names(next(iter(networks.values())).lines.lines)
    ]
    step = -(-len(names) * (max(map(len, names)) + 2) // 125)
    axes[0].set_xticks(range(0, len(names), step), names[::step], parse_math=False)
    axes[0].set_xlim(-0.5 - len(names) / 25, len(names) * 1.04 - 0.5)
    plots.label(axes[0], "Line", "Difference (mGal)")
    plots.label(axes[1], "Course (deg)", "Difference (mGal)")
    axes[1].set(xlim=(-5, 365), xticks=range(0, 361, 45))
    if len(networks) > 1:
        plots.legend(axes[0])
    page.figure(
        figure,
        "Each line's value less that of the line it crosses, before levelling. A wave along the "
        "courses calls for a magnetic calibration.",
    )


def add_levelling(page: Page, network: Network) -> None:
    page.heading("Levelling")
    levelling, keys = network.levelling, network.keys
    if levelling.used.any():
        size = np.sqrt(np.mean(levelling.correction[network.survey.order] ** 2))
        how = (
            "They are damped by how far the crossovers show them to be real"
            if keys.damping
            else "They are those of the plain adjustment, which also fits noise"
        )
        page.paragraph(
            f"The corrections, by {keys.level}, have an rms of {size:.2f} mGal. {how}."
            if size > 1e-6
            else f"The crossovers show no error of whole {keys.level}s, so none is corrected."
        )
    _maps(page, network, network.lines.channels[network.lines.value].name)
    if np.isfinite(levelling.left_out).any():
        _histograms(page, network)


def add_repeats(page: Page, network: Network) -> None:
    if not network.repeats:
        return
    survey, pairs = network.survey, np.array([one.lines for one in network.repeats])
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(survey.line_names),) * 2)
    labels = connected_components(links, directed=False)[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[pairs[:, 0]])]
    page.heading("Repeat lines")
    rows, names = [], short_names(network.lines.lines)
    for group in groups:
        figures = repeat_figures([one for one in network.repeats if one.lines[0] in group])
        keys = ("length_km", "rmse_mgal", "rmse_zero_mean_mgal")
        rows.append([", ".join(names[i] for i in group), *map(figures.get, keys)])
    page.table(("passes", "compared (km)", "RMSE (mGal)", "without the means (mGal)"), rows)
    groups = sorted(groups, key=len, reverse=True)[:_MOST_REPEATS]
    figure, axes = plots.panels(len(groups), height=2.2, share=False)
    for ax, group in zip(axes, groups, strict=True):
        start, end = survey.point[survey.rows_of(group[0])[[0, -1]]]
        ahead = (end - start) / max(np.linalg.norm(end - start), 1e-9)
        for number, line in enumerate(group[:_MOST_PASSES]):
            x = (survey.point[survey.rows_of(line)] - start) @ ahead / 1000
            style = "-" if number < len(plots.COLOURS) else "--"
            profile(
                ax,
                survey,
                line,
                x,
                survey.value,
                label=plots.short(names[line], 14 if len(group) < 7 else 8),
                linestyle=style,
            )
        plots.label(
            ax,
            "Distance along the first pass (km)",
            f"{plots.short(network.lines.channels[network.lines.value].name, 20)} (mGal)",
        )
        plots.legend(ax, _MOST_PASSES)
    page.figure(
        figure,
        "Passes over one track, before levelling. What the filter smooths away repeats too, so "
        "their agreement does not bound the error.",
    )
