"""The common style of all plots, and the plot types that the reports share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from gravins.wording import degrees, stamp
from models import frames
from models.earth import GRS80
from models.series import runs
from models.types import Array
from models.units import DEGREE

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_WIDTH, _DPI = 10.0, 120
_BAR_ROOM = 0.09  # of the figure's width
_MAX_POINTS = 2400
_GAP = 3.5  # times the typical interval


def panels(
    rows: int, columns: int = 1, *, height: float = 1.7, share: bool = True
) -> tuple[Figure, Any]:
    """Return a figure and its axes, row by row. Margins are fixed: automatic layout is slow."""
    total = rows * height + 0.75
    figure = Figure((_WIDTH, total), dpi=_DPI)
    spacing = {"left": 0.085, "right": 0.985, "bottom": 0.5 / total, "top": 1 - 0.25 / total}
    spacing |= {"wspace": 0.27, "hspace": (0.27 if share else 0.7) / height}
    axes = figure.subplots(rows, columns, sharex=share, squeeze=False, gridspec_kw=spacing).ravel()
    for ax in axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.grid(color="#e3e5ea", linewidth=0.6)
        ax.tick_params(labelsize=8)
        ax.ticklabel_format(useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(8 if columns == 1 else 6, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure, axes


def label(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label the axes. The text may come from users, so dollar signs do not start a formula."""
    ax.set_xlabel(x, fontsize=9, parse_math=False)
    ax.set_ylabel(y, fontsize=9, parse_math=False)
    ax.set_title(title, fontsize=9, loc="left", y=1.0, pad=3, parse_math=False)


def write(figure: Figure, x: float, y: float, lines: Sequence[str], size: float, side: str) -> None:
    """Write lines of text on a figure, with their top or bottom `side` at the height `y`."""
    figure.text(x, y, "\n".join(lines), fontsize=size, va=side, linespacing=1.4, parse_math=False)


def short(name: str, most: int) -> str:
    """Truncate a name to `most` characters, keeping its end, which is the more distinctive part."""
    return name if len(name) <= most else f"…{name[1 - most :]}"


def legend(ax: Axes, columns: int = 6) -> None:
    """Add a legend above the axes."""
    box = ax.legend(
        fontsize=8,
        ncols=columns,
        columnspacing=1.2 if columns <= 6 else 0.6,
        handlelength=2.0 if columns <= 6 else 1.2,
        handletextpad=0.4,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        borderpad=0,
        borderaxespad=0.1,
        markerscale=1.5,
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def logarithmic(ax: Axes, which: str = "y") -> None:
    """Make an axis logarithmic. Its labels are plain numbers, which render faster than powers."""
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = np.maximum(axis.get_data_interval(), 1e-30)
    ax.set(**{f"{which}scale": "log"})
    low = max(low, high * 1e-8)
    steps = (1.0, 2.0, 5.0) if high < 100 * low and which == "y" else (1.0,)
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    ticks = [step * 10.0**power for power in decades for step in steps]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())
    ax.set(**{f"{which}lim": (low / 1.6, high * 1.6)})


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Decimate a curve to the minimum and maximum of each bin, so that spikes and gaps remain."""
    size = 2 * len(x) // _MAX_POINTS
    if size < 3:
        return x, y
    groups = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    low = np.argmin(np.nan_to_num(groups, nan=np.inf), axis=1)
    high = np.argmax(np.nan_to_num(groups, nan=-np.inf), axis=1)
    index = np.sort(np.column_stack([low, high]), axis=1) + size * np.arange(len(groups))[:, None]
    index = np.minimum(index.ravel(), len(x) - 1)
    index = np.union1d(index, runs(np.isnan(y))[:, 0])
    return x[index], y[index]


def _gaps(time: Array) -> Array:
    """Return the rows that follow a gap."""
    steps = np.diff(time)
    return np.flatnonzero(steps > _GAP * np.quantile(steps, 0.9) if len(steps) else []) + 1


def curves(ax: Axes, x: Array, values: Array, names: Sequence[str] = (), **style: Any) -> None:
    """Draw each column of `values`, broken at gaps in `x`, with a legend if they have names."""
    style.setdefault("linewidth", 0.9)
    gaps = _gaps(x)
    for i, y in enumerate(values.reshape(len(x), -1).T):
        ax.plot(
            *thinned(np.insert(x, gaps, x[gaps]), np.insert(y * 1.0, gaps, np.nan)),
            label=names[i] if names else None,
            **style,
        )
    if names:
        legend(ax)


def elapsed(time: Array, week: int) -> tuple[Array, str]:
    """Return time since the start in minutes or hours, and the label for it."""
    unit, name = (3600, "Hours") if time[-1] - time[0] > 4 * 3600 else (60, "Minutes")
    return (time - time[0]) / unit, f"{name} since {stamp(time[0], week)}"


def map_kilometres(lat_deg: Array, lon_deg: Array) -> tuple[Array, Array, tuple[str, str]]:
    """Return east and north in km on the tangent plane at the centre, and the axis labels."""
    position = GRS80.to_earth(lat_deg * DEGREE, lon_deg * DEGREE, np.zeros_like(lat_deg))
    middle = np.nanmean(position, axis=0)
    lat, lon, _ = GRS80.to_geodetic(middle * np.linalg.norm(position[0]) / np.linalg.norm(middle))
    north, east, _ = frames.rotate_back(frames.local_frame(lat, lon), position - middle).T / 1000
    return (
        east,
        north,
        (
            f"km east of {degrees(float(lon / DEGREE), 'EW', 3)}",
            f"km north of {degrees(float(lat / DEGREE), 'NS', 3)}",
        ),
    )


def track(ax: Axes, time: Array, east: Array, north: Array, **style: Any) -> None:
    """Draw a track, broken where its `time` has a gap."""
    gaps = _gaps(time)
    ax.plot(np.insert(east, gaps, np.nan), np.insert(north, gaps, np.nan), **style)


def shade(ax: Axes, x: Array, where: Array, colour: str) -> None:
    """Shade the spans of `x` in which `where` is true."""
    spans = [(x[start], x[stop - 1] - x[start]) for start, stop in runs(where)]
    ax.broken_barh(
        spans, (0, 1), color=colour, linewidth=0, zorder=0, transform=ax.get_xaxis_transform()
    )


def coloured_points(ax: Axes, x: Array, y: Array, values: Array, name: str, **style: Any) -> None:
    """Draw a map of values, with equal scales and a colour bar."""
    style.setdefault("s", 14)
    finish_map(ax, ax.scatter(x, y, c=values, linewidths=0, **style), name)


def finish_map(ax: Axes, coloured: Any, name: str) -> None:
    """Give a map equal scales, and a colour bar for the artist `coloured`."""
    ax.set_aspect("equal", adjustable="datalim")
    share = _BAR_ROOM / ax.get_position().width  # its ticks and label must fit beside it
    bar = ax.figure.colorbar(coloured, ax=ax, fraction=share, pad=0.015, aspect=30)
    bar.set_label(name, fontsize=9, parse_math=False)
    bar.ax.tick_params(labelsize=8)
