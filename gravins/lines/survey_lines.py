"""The one type for survey lines."""

import importlib
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gravins.lines import line_store
from gravins.lines.channels import MIXED, Channel, in_common
from gravins.lines.parts import Flight, Line
from gravins.write import output
from gravity.survey.lines import Survey
from models.errors import InputError
from models.types import Array

if TYPE_CHECKING:
    import pandas
    import xarray

FLAGS = ("flag_gap", "flag_edge", "flag_excluded")


def library(name: str) -> Any:
    """Import a library that Gravins does not need itself."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install {name}") from None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyLines:
    """Rows along the lines of one or more flights, with their meaning. `read_lines` makes them.

    Attributes
    ----------
    value : str
        The channel that the next step works on.
    channels : mapping of Channel
        The columns of gravity, by name.
    lines : tuple
        Each with `name`, `kind` ("traverse", "tie" or "repeat"), `flight`, and a unique `label`.
    flights : tuple
        Each with its `name`.
    warnings : tuple of str
        What looks wrong, in all steps so far.
    assumed : tuple of str
        What a foreign table did not state, and was taken as usual.
    figures : mapping
        Those of the last step, as in its command's JSON file.
    """

    value: str
    channels: Mapping[str, Channel]
    lines: tuple[Line, ...]
    flights: tuple[Flight, ...]
    warnings: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    # The files, their columns as given, and those that are understood, under our names and in our
    # units. Of the last, `line` and `flight` are indices, and -1 is off the lines.
    _sources: tuple[str, ...]
    _given: Mapping[str, Array]
    _known: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self._known["line"])

    def __repr__(self) -> str:
        return f"<SurveyLines of {self.value}: {len(self)} rows, {len(self.lines)} lines>"

    def __getitem__(self, name: str) -> Array:
        return self._given[name] if name in self.channels else self.columns[name]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns of the CSV file: those given, the results, and those that were understood."""
        columns, added = dict(self._given), dict(self._known)
        line, flight = added.pop("line"), added.pop("flight")
        time = added.pop("time", None)
        if time is not None and ("time_s" in columns or not _same(columns.get("time"), time)):
            added["time_s"] = time
        if len(self.flights) > 1 or "flight" in columns:
            added["flight"] = np.array([one.name for one in self.flights], object)[flight]
        if [one.label for one in self.lines] != [self.flights[0].name] or (line < 0).any():
            added["line_name"] = np.array([*(one.name for one in self.lines), ""], object)[line]
            if any(one.kind for one in self.lines):
                added["line_kind"] = np.array([*(one.kind for one in self.lines), ""], object)[line]
        return columns | added

    def select(self, value: str) -> "SurveyLines":
        """Return the same lines, with another of their channels for the next step.

        Parameters
        ----------
        value : str
            A name in `channels`.

        Returns
        -------
        SurveyLines
        """
        if value not in self.channels:
            raise InputError(f"{value!r} is no channel; there are {', '.join(self.channels)}")
        return replace(self, value=value)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the columns as a data frame, with `channels` in its `attrs`.

        Returns
        -------
        pandas.DataFrame
        """
        frame = library("pandas").DataFrame(self.columns)
        frame.attrs["channels"] = dict(self.channels)
        return frame

    def to_xarray(self) -> "xarray.Dataset":
        """Return the variables and attributes of the NetCDF file.

        Returns
        -------
        xarray.Dataset
        """
        variables, attributes = line_store.describe(_stored(self), self.lines, self._known["line"])
        dataset: xarray.Dataset = library("xarray").Dataset(variables, attrs=attributes)
        return dataset

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the lines.

        Parameters
        ----------
        path : path
            A name in ``.nc`` gets CF NetCDF. One in ``.csv`` gets the table, and the NetCDF file
            beside it, which carries its meaning.

        Raises
        ------
        InputError
            If the name has another ending, or a file that Gravins did not write would be replaced.
        """
        path = Path(path)
        if path.suffix not in (".csv", ".nc"):
            raise InputError(f"{path}: must end in .csv or .nc")
        save_lines(self, path)


def _same(given: Array | None, known: Array) -> bool:
    numeric = given is not None and given.dtype.kind in "fi"
    return numeric and np.allclose(given, known, rtol=0, atol=1e-6, equal_nan=True)  # type: ignore[arg-type]


def known(lines: SurveyLines, key: str) -> Array:
    """Return a column that is understood, or NaN."""
    return lines._known.get(key, np.full(len(lines), np.nan))


def sources(lines: SurveyLines) -> str:
    return ", ".join(lines._sources)


def heights(lines: SurveyLines) -> tuple[Array, Array]:
    """Return each row's height above the ellipsoid, and above sea level where it lacks that.

    Anomalies whose `height_m` is zero, or the same as `elevation_m`, are a ship's.
    """
    height, elevation = known(lines, "height_m"), known(lines, "elevation_m")
    if lines.channels[lines.value].quantity in ("free_air", "bouguer"):
        flight, differs = known(lines, "flight"), np.abs(height - np.nan_to_num(elevation)) > 1e-6
        at_sea = (np.bincount(flight, differs) == 0)[flight] & np.isfinite(height)
        height, elevation = np.where(at_sea, np.nan, height), np.where(at_sea, height, elevation)
    return height, np.where(np.isnan(height), elevation, np.nan)


def flagged(lines: SurveyLines) -> Array:
    return np.any([known(lines, key) > 0 for key in FLAGS], axis=0)


def to_survey(lines: SurveyLines) -> Survey:
    """Return the engine's view of the channel `value`. Flagged rows have none."""
    height = known(lines, "height_m")
    return Survey(
        lat=np.radians(known(lines, "lat_deg")),
        lon=np.radians(known(lines, "lon_deg")),
        value=np.where(flagged(lines), np.nan, lines._given[lines.value]),
        line=known(lines, "line"),
        flight=known(lines, "flight"),
        time=known(lines, "time"),
        height=np.where(np.isnan(height), known(lines, "elevation_m"), height),
        rms_g=known(lines, "rms_g_mps2"),
        line_names=[one.label for one in lines.lines],
        flight_names=[one.name for one in lines.flights],
    )


def with_channel(lines: SurveyLines, name: str, values: Array, channel: Channel) -> SurveyLines:
    """Return the lines with one more channel, which the next step works on."""
    given, channels = {**lines._given, name: values}, {**lines.channels, name: channel}
    return replace(lines, value=name, channels=channels, _given=given)


def with_columns(lines: SurveyLines, columns: Mapping[str, Array]) -> SurveyLines:
    return replace(lines, _given={**lines._given, **columns})


def taken(lines: SurveyLines, rows: Array) -> SurveyLines:
    """Return some rows of the channel `value`. Lines and flights keep their indices."""
    known_rows = {key: values[rows] for key, values in lines._known.items()}
    return replace(lines, _given={lines.value: lines._given[lines.value][rows]}, _known=known_rows)


def with_known(lines: SurveyLines, **columns: Array) -> SurveyLines:
    return replace(lines, _known={**lines._known, **columns})


def raised_by(lines: SurveyLines, rise: float) -> SurveyLines:
    """Return the rows at a greater height, where their channels do not hold."""
    raised = {
        key: lines._known[key] + rise for key in ("height_m", "elevation_m") if key in lines._known
    }
    height, elevation = heights(lines)
    if lines.channels[lines.value].quantity == "free_air" and np.isnan(height).all():
        raised["elevation_m"] = np.nan_to_num(elevation) + rise
    channels = {
        name: replace(one, quantity="other", about=f"{one.name} {rise:g} m lower", assumed=False)
        for name, one in lines.channels.items()
    }
    given = {
        name: next((raised[k] for k in raised if _same(v, known(lines, k))), v)
        for name, v in lines._given.items()
    }
    return replace(with_known(lines, **raised), channels=channels, _given=given)


def with_warnings(lines: SurveyLines, texts: Iterable[str]) -> SurveyLines:
    return replace(lines, warnings=tuple(dict.fromkeys([*lines.warnings, *texts])))


def only_on_lines(lines: SurveyLines, columns: Mapping[str, Array]) -> SurveyLines:
    """Return the unflagged rows on the lines, with these `columns`."""
    rows = (known(lines, "line") >= 0) & ~flagged(lines)
    return replace(
        lines,
        _given={name: values[rows] for name, values in columns.items()},
        _known={key: values[rows] for key, values in lines._known.items() if key not in FLAGS},
    )


def _stacked(tables: Sequence[Mapping[str, Array]], counts: Sequence[int]) -> dict[str, Array]:
    """Return the rows of all tables in order, empty in the columns that a table lacks."""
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


def _renamed(table: SurveyLines, names: Mapping[str, str], prefix: str) -> SurveyLines:
    """Return the table with other names for its flights, and a prefix to its lines' labels."""
    return replace(
        table,
        flights=tuple(replace(one, name=names[one.name]) for one in table.flights),
        lines=tuple(
            replace(
                one,
                flight=names[one.flight],
                label=one.label if one.label.startswith(prefix) else f"{prefix} {one.label}",
            )
            for one in table.lines
        ),
        channels={
            name: replace(one, filters={names[k]: v for k, v in one.filters.items() if k in names})
            for name, one in table.channels.items()
        },
    )


def join(tables: Sequence[SurveyLines]) -> SurveyLines:
    """Return the rows of all tables in order. Their flights and lines stay apart."""
    if len(tables) == 1:
        return tables[0]
    counts = Counter(one.name for table in tables for one in table.flights)
    parts, indices = list[SurveyLines](), []
    for table in tables:
        source = sources(table)
        names = {f.name: f"{source} " * (counts[f.name] > 1) + f.name for f in table.flights}
        lines, flights = (sum(len(getattr(p, key)) for p in parts) for key in ("lines", "flights"))
        line = known(table, "line")
        moved = {"line": line + lines * (line >= 0), "flight": known(table, "flight") + flights}
        parts.append(_renamed(table, names, source))
        indices.append({**table._known, **moved})
    sizes = list(map(len, parts))
    channels = {
        name: in_common([part.channels[name] for part in parts if name in part.channels])
        for name in dict.fromkeys(name for part in parts for name in part.channels)
    }
    joined = SurveyLines(
        value=parts[0].value,
        channels=channels,
        lines=tuple(one for part in parts for one in part.lines),
        flights=tuple(one for part in parts for one in part.flights),
        assumed=tuple(text for part in parts for text in part.assumed),
        _sources=tuple(map(sources, parts)),
        _given=_stacked([part._given for part in parts], sizes),
        _known=_stacked(indices, sizes),
    )
    warnings = [text for part in parts for text in part.warnings]
    for name in (name for name, one in channels.items() if one.about == MIXED):
        held = {p.channels[name].name.lower(): sources(p) for p in parts if name in p.channels}
        if name == joined.value or channels[name].filters:
            warnings.append(
                f"{name} is not the same quantity throughout "
                f"({', '.join(f'{what} in {source}' for what, source in held.items())}), so it "
                "cannot be levelled: pass each table through `gravins reduce` first, or all "
                "through `gravins adjust`"
            )
    return with_warnings(joined, warnings)


def _stored(lines: SurveyLines) -> line_store.Stored:
    return line_store.Stored(
        columns=lines.columns,
        channels=dict(lines.channels),
        value=lines.value,
        flights=lines.flights,
    )


def write_lines(lines: SurveyLines, path: Path) -> None:
    """Write the table or the NetCDF file. A table in .csv gets the other beside it."""
    if path.suffix != ".nc":
        output.write_csv(path, lines.columns, rounded=False)
    if path.suffix in (".csv", ".nc"):
        line = known(lines, "line")
        line_store.write_store(path.with_suffix(".nc"), _stored(lines), lines.lines, line)


def save_lines(lines: SurveyLines, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Like `write_lines`, but whole or not at all, and never over a file of another kind."""
    store = path.with_suffix(".nc")
    if (
        path.suffix in (".csv", ".nc")
        and store.exists()
        and not line_store.read_store(store, with_columns=False)
    ):
        raise InputError(f"{store}: holds no survey lines, and would be replaced: use another name")
    with output.staged(path.parent, inputs=inputs) as scratch:
        write_lines(lines, scratch / path.name)
