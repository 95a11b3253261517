"""The table of survey lines, and the operations that derive one table from another."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gravins.lines.channels import MIXED, Channel, common_channel
from gravins.lines.records import Flight, Line
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

FLAGS = ("flag_gap", "flag_edge", "flag_excluded")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LineTable:
    """An immutable table of survey lines. The public `SurveyLines` describes its attributes."""

    value: str
    channels: Mapping[str, Channel]
    lines: tuple[Line, ...]
    flights: tuple[Flight, ...]
    warnings: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    # `_data` holds the input columns as they were read, and the results. `_standard` holds the
    # recognized columns under standard names and in standard units. Among those, `line` and
    # `flight` are indices, and a `line` of -1 marks a row that is not on a line.
    _sources: tuple[str, ...]
    _data: Mapping[str, Array]
    _standard: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self._standard["line"])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.value}: {len(self)} rows, {len(self.lines)} lines>"

    def __getitem__(self, name: str) -> Array:
        return self._data[name] if name in self.channels else self.columns[name]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns of the CSV file: the input, the results, and the standard columns."""
        columns, added = dict(self._data), dict(self._standard)
        line, flight = added.pop("line"), added.pop("flight")
        time = added.pop("time", None)
        if time is not None and ("time_s" in columns or not _same(columns.get("time"), time)):
            added["time_s"] = time
        if len(self.flights) > 1 or "flight" in columns:
            added["flight"] = np.array([flight.name for flight in self.flights], object)[flight]
        if [line.label for line in self.lines] != [self.flights[0].name] or (line < 0).any():
            added["line_name"] = np.array([*(line.name for line in self.lines), ""], object)[line]
            if any(line.kind for line in self.lines):
                added["line_kind"] = np.array([*(line.kind for line in self.lines), ""], object)[
                    line
                ]
        return columns | added

    def select(self, value: str) -> Self:
        """Return the same lines with another active channel."""
        if value not in self.channels:
            raise InputError(f"{value!r} is not a channel; there are {', '.join(self.channels)}")
        return replace(self, value=value)


def _same(given: Array | None, standard: Array) -> bool:
    numeric = given is not None and given.dtype.kind in "fi"
    return numeric and np.allclose(given, standard, rtol=0, atol=1e-6, equal_nan=True)  # type: ignore[arg-type]


def standard_column(lines: LineTable, key: str) -> Array:
    """Return a standard column such as "time" or "lat_deg", or NaN if the table lacks it."""
    return lines._standard.get(key, np.full(len(lines), np.nan))


def sources(lines: LineTable) -> str:
    """Return the names of the input files, for messages."""
    return ", ".join(lines._sources)


def heights(lines: LineTable) -> tuple[Array, Array]:
    """Return each row's ellipsoidal height and, where that is missing, its height above sea level.

    Anomalies whose `height_m` is zero or equal to `elevation_m` are taken to be marine data.
    """
    height, elevation = standard_column(lines, "height_m"), standard_column(lines, "elevation_m")
    if lines.channels[lines.value].quantity in ("free_air", "bouguer"):
        flight = standard_column(lines, "flight")
        differs = np.abs(height - np.nan_to_num(elevation)) > 1e-6
        at_sea = (np.bincount(flight, differs) == 0)[flight] & np.isfinite(height)
        height, elevation = np.where(at_sea, np.nan, height), np.where(at_sea, height, elevation)
    return height, np.where(np.isnan(height), elevation, np.nan)


def flagged(lines: LineTable) -> Array:
    """Return whether each row has any quality flag set."""
    return np.any([standard_column(lines, key) > 0 for key in FLAGS], axis=0)


def to_survey(lines: LineTable) -> Survey:
    """Return the active channel as a `Survey` in mGal, with NaN in the flagged rows."""
    height = standard_column(lines, "height_m")
    return Survey(
        lat=np.radians(standard_column(lines, "lat_deg")),
        lon=np.radians(standard_column(lines, "lon_deg")),
        value=np.where(flagged(lines), np.nan, lines._data[lines.value]),
        line=standard_column(lines, "line"),
        flight=standard_column(lines, "flight"),
        time=standard_column(lines, "time"),
        height=np.where(np.isnan(height), standard_column(lines, "elevation_m"), height),
        rms_g=standard_column(lines, "rms_g_mps2"),
        line_names=[line.label for line in lines.lines],
        flight_names=[flight.name for flight in lines.flights],
    )


def with_channel(lines: LineTable, name: str, values: Array, channel: Channel) -> LineTable:
    """Return the lines with an additional channel, which becomes the active one."""
    data, channels = {**lines._data, name: values}, {**lines.channels, name: channel}
    return replace(lines, value=name, channels=channels, _data=data)


def with_columns(lines: LineTable, columns: Mapping[str, Array]) -> LineTable:
    return replace(lines, _data={**lines._data, **columns})


def select_rows(lines: LineTable, rows: Array) -> LineTable:
    """Return some rows of the active channel. Lines and flights keep their indices."""
    standard = {key: values[rows] for key, values in lines._standard.items()}
    return replace(lines, _data={lines.value: lines._data[lines.value][rows]}, _standard=standard)


def with_standard_columns(lines: LineTable, **columns: Array) -> LineTable:
    return replace(lines, _standard={**lines._standard, **columns})


def with_heights_raised(lines: LineTable, rise: float) -> LineTable:
    """Add `rise` m to all heights, and relabel the existing channels with the old height."""
    raised = {
        key: lines._standard[key] + rise
        for key in ("height_m", "elevation_m")
        if key in lines._standard
    }
    height, elevation = heights(lines)
    if lines.channels[lines.value].quantity == "free_air" and np.isnan(height).all():
        raised["elevation_m"] = np.nan_to_num(elevation) + rise
    channels = {
        name: replace(
            channel, quantity="other", about=f"{channel.name} {rise:g} m lower", assumed=False
        )
        for name, channel in lines.channels.items()
    }
    data = {
        name: next((raised[k] for k in raised if _same(v, standard_column(lines, k))), v)
        for name, v in lines._data.items()
    }
    return replace(with_standard_columns(lines, **raised), channels=channels, _data=data)


def with_warnings(lines: LineTable, texts: Iterable[str]) -> LineTable:
    return replace(lines, warnings=tuple(dict.fromkeys([*lines.warnings, *texts])))


def only_on_lines(lines: LineTable, columns: Mapping[str, Array]) -> LineTable:
    """Return the unflagged rows on lines, with `columns` in place of the input columns."""
    rows = (standard_column(lines, "line") >= 0) & ~flagged(lines)
    return replace(
        lines,
        _data={name: values[rows] for name, values in columns.items()},
        _standard={
            key: values[rows] for key, values in lines._standard.items() if key not in FLAGS
        },
    )


def _concatenate(tables: Sequence[Mapping[str, Array]], counts: Sequence[int]) -> dict[str, Array]:
    """Concatenate the tables' columns, with empty values where a table lacks one."""
    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        dated = any(name in table and table[name].dtype.kind == "M" for table in tables)
        empty = np.datetime64("NaT", "ms") if dated else np.nan
        parts = [
            table.get(name, np.full(n, empty)) for table, n in zip(tables, counts, strict=True)
        ]
        if any(part.dtype == object for part in parts):
            parts = [
                p if p.dtype == object else np.where(np.isnan(p), "", p.astype(str)).astype(object)
                for p in parts
            ]
        joined[name] = np.concatenate(parts)
    return joined


def _renamed(table: LineTable, names: Mapping[str, str], prefix: str) -> LineTable:
    """Return the table with its flights renamed, and with a prefix on its line labels."""
    return replace(
        table,
        flights=tuple(replace(flight, name=names[flight.name]) for flight in table.flights),
        lines=tuple(
            replace(
                line,
                flight=names[line.flight],
                label=line.label if line.label.startswith(prefix) else f"{prefix} {line.label}",
            )
            for line in table.lines
        ),
        channels={
            name: replace(
                channel, filters={names[k]: v for k, v in channel.filters.items() if k in names}
            )
            for name, channel in table.channels.items()
        },
    )


def join(tables: Sequence[LineTable]) -> LineTable:
    """Concatenate tables. Their flights and lines remain distinct, even if their names agree."""
    if len(tables) == 1:
        return tables[0]
    counts = Counter(flight.name for table in tables for flight in table.flights)
    parts, indices = list[LineTable](), []
    for table in tables:
        source = sources(table)
        names = {f.name: f"{source} " * (counts[f.name] > 1) + f.name for f in table.flights}
        lines, flights = (sum(len(getattr(p, key)) for p in parts) for key in ("lines", "flights"))
        line = standard_column(table, "line")
        shifted = {
            "line": line + lines * (line >= 0),
            "flight": standard_column(table, "flight") + flights,
        }
        parts.append(_renamed(table, names, source))
        indices.append({**table._standard, **shifted})
    sizes = list(map(len, parts))
    channels = {
        name: common_channel([part.channels[name] for part in parts if name in part.channels])
        for name in dict.fromkeys(name for part in parts for name in part.channels)
    }
    joined = LineTable(
        value=parts[0].value,
        channels=channels,
        lines=tuple(line for part in parts for line in part.lines),
        flights=tuple(flight for part in parts for flight in part.flights),
        assumed=tuple(text for part in parts for text in part.assumed),
        _sources=tuple(map(sources, parts)),
        _data=_concatenate([part._data for part in parts], sizes),
        _standard=_concatenate(indices, sizes),
    )
    warnings = [text for part in parts for text in part.warnings]
    for name in (name for name, channel in channels.items() if channel.about == MIXED):
        quantities = {
            p.channels[name].name.lower(): sources(p) for p in parts if name in p.channels
        }
        if name == joined.value or channels[name].filters:
            listed = ", ".join(f"{what} in {source}" for what, source in quantities.items())
            warnings.append(
                f"{name} is not the same quantity throughout ({listed}), so it "
                "cannot be levelled: pass each table through `gravins reduce` first, or all "
                "through `gravins adjust`"
            )
    return with_warnings(joined, warnings)
