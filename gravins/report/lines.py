"""The report sections on survey lines: crossovers, levelling and repeat lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gravins.lines.network import Network, repeat_summary
from gravins.lines.records import short_names
from gravins.lines.table import LineTable, standard_column
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, dates
from gravity.survey.lines import Survey
from models.types import Array

_MAX_POINTS = 12_000
# groups of repeat lines, and passes in each, that are plotted
_MAX_REPEATS, _MAX_PASSES = 6, 12


def describe(lines: LineTable) -> str:
    """Return a sentence on the quantity, the filter and the extent of the data."""
    channel = lines.channels[lines.value]
    return (
        f"{channel.name} in {channel.unit}; {channel.filtering}. "
        f"{counted(len(lines.lines), 'line').capitalize()} of "
        f"{counted(len(lines.flights), 'flight')}, "
        f"{dates(standard_column(lines, 'datetime_utc'))}."
        + "".join(f" {text}" for text in lines.assumed[:3])
    )


def dots(survey: Survey) -> Array:
    """Return the usable rows, thinned to as many as a map can show."""
    return survey.order[:: len(survey.order) // _MAX_POINTS + 1]


def profile(ax: Axes, survey: Survey, line: int, x: Array, values: Array, **style: Any) -> None:
    """Plot a column along one line against `x`, with breaks at the gaps."""
    gap_ratio = survey.gap_ratio()[survey.bounds[line] : survey.bounds[line + 1] - 1]
    gaps = np.flatnonzero(gap_ratio > 1) + 1
    shown = np.insert(x, gaps, x[gaps]), np.insert(values[survey.rows_of(line)], gaps, np.nan)
    ax.plot(*plots.thinned(*shown), linewidth=1, **style)


def _maps(page: Page, network: Network, name: str) -> None:
    survey = network.survey
    crossovers = network.crossovers
    levelling = network.levelling
    rows = dots(network.survey)
    lat, lon = (
        np.degrees(np.append(coordinate[rows], at_crossovers))
        for coordinate, at_crossovers in zip(
            (survey.lat, survey.lon), crossovers.position(survey), strict=True
        )
    )
    east, north, labels = plots.map_kilometres(lat, lon)
    lines, crossover_points = np.hsplit(np.array([east, north]), [len(rows)])
    figure, axes = plots.panels(1 + bool(len(crossovers)), 2, height=3.7, share=False)
    values = survey.value[rows], (survey.value + levelling.correction)[rows]
    scale = {"vmin": np.min(values), "vmax": np.max(values), "cmap": "RdYlBu_r", "s": 7}
    for ax, shown, title in zip(axes, values, ("Before levelling", "After"), strict=False):
        plots.coloured_points(ax, lines[0], lines[1], shown, f"{name} (mGal)", **scale)
        plots.label(ax, *labels, title)
    for ax, differences in zip(axes[2:], (network.differences, levelling.residual), strict=False):
        ax.plot(*lines, ".", color="#bbb", markersize=1, zorder=0)
        scale = {"vmin": 0, "vmax": np.quantile(np.abs(network.differences), 0.99) + 1e-9}
        size = float(np.clip(20_000 / len(crossovers), 2, 35))
        plots.coloured_points(
            ax,
            crossover_points[0],
            crossover_points[1],
            np.abs(differences),
            "|Difference| (mGal)",
            s=size,
            cmap="magma_r",
            **scale,
        )
        plots.label(ax, *labels, "Crossovers before levelling" if ax is axes[2] else "After")
    page.figure(
        figure,
        "The lines"
        + ", and their crossovers," * bool(len(crossovers))
        + " on one scale before and after levelling.",
    )


def _histograms(page: Page, network: Network) -> None:
    levelling, (figure, axes) = network.levelling, plots.panels(1, 3, height=2.3, share=False)
    shown = {
        "Before levelling": network.differences,
        "After, cross-validated": levelling.cross_validated,
    }
    limit = max(float(np.quantile(np.abs(network.differences), 0.99)), 1e-3) * 1.2
    edges = np.linspace(-limit, limit, int(np.clip(2 * np.sqrt(len(network.differences)), 9, 50)))
    for ax, (title, values) in zip(axes, shown.items(), strict=False):
        ax.hist(values[np.isfinite(values)].clip(-limit, limit), edges.tolist(), zorder=2)
        plots.label(ax, "Crossover difference (mGal)", "Crossovers", title)
    axes[2].hist(
        -levelling.bias,
        15,
        zorder=2,
        color=plots.COLOURS[1],
        range=_symmetric_range(levelling.bias),
    )
    plots.label(axes[2], "Correction (mGal)", f"{network.keys.level.capitalize()}s", "Levelling")
    for ax in axes:
        ax.locator_params("y", integer=True)
    page.figure(
        figure,
        "Second pass minus first pass; the outer bins include all larger values. Right: the "
        "corrections.",
    )


def _symmetric_range(values: Array) -> tuple[float, float]:
    limit = max(1.1 * float(np.abs(values).max()), 0.1)
    return -limit, limit


def add_residuals(page: Page, networks: Mapping[str, Network]) -> None:
    """Plot the crossover differences against line, course and turbulence."""
    has_turbulence = any(np.isfinite(n.survey.rms_g).any() for n in networks.values())
    figure, axes = plots.panels(2 + has_turbulence, height=2.0, share=False)
    for name, network in networks.items():
        survey, crossovers = network.survey, network.crossovers
        signed = (network.differences * [[-1], [1]]).ravel()
        style = {"linestyle": "", "marker": ".", "markersize": 5, "label": name}
        every = slice(None, None, len(signed) // _MAX_POINTS + 1)
        axes[0].plot(survey.line[crossovers.rows[..., 0]].ravel()[every], signed[every], **style)
        axes[1].plot(np.degrees(crossovers.course(survey)).ravel()[every], signed[every], **style)
        for ax in axes[2:]:
            ax.plot(
                crossovers.interpolate(survey.rms_g).max(axis=0),
                np.abs(network.differences),
                **style,
            )
            plots.label(ax, "RMS-g of the rougher pass (m/s²)", "|Difference| (mGal)")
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
        "Each line's value minus that of the line it crosses, before levelling. A sinusoidal "
        "dependence on the course calls for a magnetic calibration.",
    )


def add_levelling(page: Page, network: Network) -> None:
    """Add the maps and the histograms from before and after levelling."""
    page.heading("Levelling")
    levelling, keys = network.levelling, network.keys
    if levelling.used.any():
        size = np.sqrt(np.mean(levelling.correction[network.survey.order] ** 2))
        how = (
            "They are damped with prior variances estimated from the crossovers"
            if keys.damping
            else "They are undamped, and so also absorb noise"
        )
        page.paragraph(
            f"The corrections, by {keys.level}, have an rms of {size:.2f} mGal. {how}."
            if size > 1e-6
            else f"The crossovers show no significant {keys.level} biases, so none is corrected."
        )
    _maps(page, network, network.lines.channels[network.lines.value].name)
    if np.isfinite(levelling.cross_validated).any():
        _histograms(page, network)


def add_repeats(page: Page, network: Network) -> None:
    """Add the statistics and the profiles of the repeat lines, if there are any."""
    if not network.repeats:
        return
    survey, pairs = network.survey, np.array([repeat.lines for repeat in network.repeats])
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(survey.line_names),) * 2)
    labels = connected_components(links, directed=False)[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[pairs[:, 0]])]
    page.heading("Repeat lines")
    rows, names = [], short_names(network.lines.lines)
    for group in groups:
        figures = repeat_summary([repeat for repeat in network.repeats if repeat.lines[0] in group])
        keys = ("length_km", "rmse_mgal", "rmse_zero_mean_mgal")
        rows.append([", ".join(names[i] for i in group), *map(figures.get, keys)])
    page.table(("passes", "compared (km)", "RMSE (mGal)", "without the means (mGal)"), rows)
    groups = sorted(groups, key=len, reverse=True)[:_MAX_REPEATS]
    figure, axes = plots.panels(len(groups), height=2.2, share=False)
    for ax, group in zip(axes, groups, strict=True):
        start, end = survey.point[survey.rows_of(group[0])[[0, -1]]]
        direction = (end - start) / max(np.linalg.norm(end - start), 1e-9)
        for number, line in enumerate(group[:_MAX_PASSES]):
            x = (survey.point[survey.rows_of(line)] - start) @ direction / 1000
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
        plots.legend(ax, _MAX_PASSES)
    page.figure(
        figure,
        "Passes over one track, before levelling. All lack the signal that the filter removes, so "
        "their agreement does not bound the error.",
    )
