"""The interface of all tables, and its implementation for columns in memory."""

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

PART_ROWS = 1 << 16  # rows per block of a Parquet or in-memory table, to bound the memory


@dataclass(frozen=True)
class Rows:
    """A block of rows of a table.

    Attributes
    ----------
    line : ndarray of int, shape (n,)
        Each row's number in the file.
    columns : dict of ndarray, shape (n,)
        The requested columns by key: floats with NaN for missing values, or strings.
    done : float
        The fraction of the table that has been read.
    """

    line: Array
    columns: dict[str, Array]
    done: float = 1.0

    def __getitem__(self, key: str) -> Array:
        return self.columns[key]

    def stack(self, keys: Sequence[str]) -> Array:
        """Return the given columns as one array of shape (n, k)."""
        return np.column_stack([self.columns[key] for key in keys])


class Table(ABC):
    """A table whose columns can be found by name and read in blocks.

    Attributes
    ----------
    source : str
        The table's name in messages.
    notes : Notes
        Receives the warnings about the table.
    names, units : sequence of str
        The column names and units in the header. Both are empty if there is no header.
    width : int
        The number of columns.
    """

    source: str
    notes: Notes
    names: Sequence[str]
    width: int
    units: Sequence[str] = ()
    title = ""  # the text above the header
    row_word = "row"
    optional: Collection[str] = ()  # keys whose non-numeric cells are read as NaN
    # By key, an integer that is subtracted before conversion to float, to keep nanoseconds exact.
    origins: Mapping[str, int] = MappingProxyType({})

    @abstractmethod
    def is_text(self, column: int) -> bool:
        """Tell whether the column holds calendar times or words rather than numbers."""

    @abstractmethod
    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        """Yield blocks of the given columns by key. The keys in `texts` are read as strings."""

    def read(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Rows:
        """Return all rows at once."""
        parts = list(self.rows(columns, texts))
        if not parts:
            raise InputError(f"{self.source}: has no rows")
        joined = {key: np.concatenate([part[key] for part in parts]) for key in columns}
        return Rows(np.concatenate([part.line for part in parts]), joined)

    def first_text(self, column: int) -> str:
        """Return one of the first non-empty cells of a column, as a sample of its format."""
        rows = next(self.rows({"cell": column}, {"cell"} if self.is_text(column) else ()), None)
        cells = map(str, rows["cell"] if rows else ())
        return next((cell for cell in cells if not dialect.is_missing(cell)), "")

    def first_number(self, column: int) -> float:
        """Return the cell of `first_text` as a number, or NaN if it is not one."""
        try:
            return dialect.to_number(self.first_text(column), ".")
        except ValueError:
            return np.nan

    def where(self, line: int) -> str:
        """Return the file and line of a row, for messages."""
        return f"{self.source}, {self.row_word} {line}"

    def unit(self, column: int) -> str:
        """Return the unit that the header gives for a column, or an empty string."""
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
        """Return the error message for a missing column, with the nearest name as a suggestion."""
        near = difflib.get_close_matches(name, list(self.names), 3, 0.75)
        near = [other for other in near if other[:-1] != name[:-1]]  # do not suggest another axis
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
    """Named columns in memory, such as a dict of arrays or a data frame. Rows count from 0."""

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
