"""What every table gives, whatever its format, and the table of columns in memory."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from gravins.notes import Notes
from gravins.read.tables import dialect
from models.errors import InputError
from models.types import Array

PART_ROWS = 1 << 16  # rows in a part of a Parquet or memory table, which bounds the memory used


@dataclass(frozen=True)
class Rows:
    """Some rows: their line numbers, the columns asked for, and the fraction of the table read.

    Numbers are floats, NaN where missing. Text columns are arrays of strings.
    """

    line: Array
    columns: dict[str, Array]
    done: float = 1.0

    def __getitem__(self, key: str) -> Array:
        return self.columns[key]

    def stack(self, keys: Sequence[str]) -> Array:
        return np.column_stack([self.columns[key] for key in keys])


class Table(ABC):
    """`names` is empty for a file without a header. `units` are those that the header gives.

    `notes` takes the warnings about the table.
    """

    source: str
    notes: Notes
    names: Sequence[str]
    width: int
    units: Sequence[str] = ()
    title = ""  # the text above the names
    row_word = "row"
    optional: Collection[str] = ()  # keys whose cells are NaN, not an error, if they hold no number
    # By key, a whole number that is taken off before a float loses digits, as of nanoseconds.
    origins: Mapping[str, int] = MappingProxyType({})

    @abstractmethod
    def is_text(self, column: int) -> bool:
        """Tell whether the column holds calendar times or words rather than numbers."""

    @abstractmethod
    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        """Yield the given columns under their keys; those keys in `texts` as strings."""

    def read(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Rows:
        """Return all rows at once."""
        parts = list(self.rows(columns, texts))
        if not parts:
            raise InputError(f"{self.source}: has no rows")
        joined = {key: np.concatenate([part[key] for part in parts]) for key in columns}
        return Rows(np.concatenate([part.line for part in parts]), joined)

    def first_text(self, column: int) -> str:
        """Return one of the column's first cells, to show how they are written."""
        rows = next(self.rows({"cell": column}, {"cell"} if self.is_text(column) else ()), None)
        cells = map(str, rows["cell"] if rows else ())
        return next((cell for cell in cells if not dialect.is_missing(cell)), "")

    def first_number(self, column: int) -> float:
        try:
            return dialect.to_number(self.first_text(column), ".")
        except ValueError:
            return np.nan

    def where(self, line: int) -> str:
        return f"{self.source}, {self.row_word} {line}"

    def unit(self, column: int) -> str:
        written = self.units[column] if column < len(self.units) else ""
        if not self.units and column < len(self.names):
            written = dialect.unit_in(self.names[column])
        return dialect.plain_unit(written.strip(" -"))

    def find(self, *names: str) -> int | None:
        """Return the index of the column with the first of these names that the table has."""
        plain = [dialect.plain_name(name) for name in self.names]
        for name in names:
            found = [i for i, have in enumerate(plain) if have == dialect.plain_name(name)]
            exact = [i for i in found if self.names[i] == name]
            if len(found) > 1 and len(exact) != 1:
                raise InputError(f"{self.source}: has more than one column {name!r}")
            if found:
                return (exact or found)[0]
        return None

    def missing(self, name: str, hint: str = "") -> str:
        """Return the message for a column that the table lacks."""
        near = difflib.get_close_matches(name, list(self.names), 3, 0.75)
        near = [other for other in near if other[:-1] != name[:-1]]  # not another axis
        have = ", ".join(self.names[:20]) or "not named"
        guess = f" (is it {near[0]!r}?)" if near else ""
        return f"{self.source}: has no column {name!r}{guess}; its columns are {have}{hint}"

    def require(self, *names: str, hint: str = "") -> int:
        """Like `find`, but a missing column is an error."""
        found = self.find(*names)
        if found is None:
            raise InputError(self.missing(names[0], hint))
        return found


class MemoryTable(Table):
    """Columns by name, such as a dict of arrays or a data frame. Rows count from 0."""

    def __init__(self, source: str, columns: Mapping[str, Any], notes: Notes) -> None:
        if not hasattr(columns, "keys"):
            raise InputError(f"{source}: must be columns by name, such as a dict of arrays")
        self.source, self.names, self.notes = source, [str(name) for name in columns], notes
        self._columns = [np.asarray(columns[name]) for name in columns]
        self.width = len(self.names)
        if len({column.shape for column in self._columns}) != 1 or self._columns[0].ndim != 1:
            raise InputError(f"{source}: the columns must be one-dimensional and of one length")

    def is_text(self, column: int) -> bool:
        return self._columns[column].dtype.kind not in "fiu"

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        count = len(self._columns[0])
        for key, i in columns.items():
            if key not in texts and self.is_text(i):
                raise InputError(f"{self.source}: column {self.names[i]!r} does not hold numbers")
        for start in range(0, count, PART_ROWS):
            stop = min(start + PART_ROWS, count)
            parsed = {
                key: np.asarray(self._columns[i][start:stop], str if key in texts else float)
                for key, i in columns.items()
            }
            for key in columns.keys() & self.origins.keys():
                cells = self._columns[columns[key]][start:stop]
                cells = cells.astype(np.int64) if cells.dtype.kind == "u" else cells
                parsed[key] = np.asarray(cells - self.origins[key], float)
            yield Rows(np.arange(start, stop), parsed, stop / count)
