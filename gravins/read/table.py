"""The one reader of tables: text in any dialect, Parquet, XYZ, MGD77T, or columns in memory.

Text is read in blocks. A tidy block goes to Arrow's parser; any other is read line by line,
which is slower but can name the line at fault.
"""

import difflib
import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gravins.checks.notes import Notes
from gravins.read import dialect, mgd77t, r2r, text_files, xyz
from models.errors import InputError
from models.types import Array

HEAD_LINES = 400  # lines in which the header and the first rows must lie
LARGE = 100e6  # bytes, from which a faster parser is worth loading
_INTEGER_DIGITS = 19  # as many as 64 bits hold
_ROWS = 1 << 16  # rows in a part of a Parquet or memory table, which bounds the memory used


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


class _TextTable(Table):
    row_word = "line"

    def __init__(self, path: Path, known: Collection[str], notes: Notes) -> None:
        self.path, self.source, self.notes = path, str(path), notes
        head = [line for _, line in itertools.islice(text_files.lines(path), HEAD_LINES)]
        if any(len(line) > text_files.LONGEST_LINE for line in head):
            raise InputError(
                f"{path}: has a line longer than the limit of {text_files.LONGEST_LINE} bytes"
            )
        found = dialect.sniff(head, known)
        if found is None:
            problem = "has no rows of numbers" if any(map(str.strip, head)) else "is empty"
            raise InputError(f"{path}: {problem}")
        found = r2r.with_names(found, path, head)
        self._dialect, self.names, self.units = found, found.names, found.units
        self.width, self._large = found.width, path.stat().st_size > LARGE
        self.title = "\n".join(
            line for line in head[: found.start] if not (found.names and found.names[-1] in line)
        )
        named = len(self.names) - sum(1 for _ in itertools.takewhile("".__eq__, self.names[::-1]))
        filled = max(i + 1 for i, cell in enumerate(found.first_row) if cell)
        if self.names and (named > self.width or filled > len(self.names)):
            raise InputError(
                f"{self.where(found.start + 1)}: has {self.width} cells, but the header names "
                f"{named} columns"
            )

    def first_text(self, column: int) -> str:
        return (*self._dialect.first_row[column : column + 1], "")[0]

    def is_text(self, column: int) -> bool:
        cell = self.first_text(column)
        return dialect.is_calendar(cell) or not (
            dialect.is_number(cell) or dialect.is_missing(cell)
        )

    def _blocks(self) -> Iterator[tuple[bytes, float]]:
        skip, last = self._dialect.start, b""
        for block, done in text_files.blocks(self.path):
            if skip:
                *above, block = block.split(b"\n", skip)
                skip -= len(above)
            if block and not skip and not self._cut_off(block, last):
                yield block, done
                last = block

    def _cut_off(self, block: bytes, before: bytes) -> bool:
        """Tell whether the file ends in the middle of a row, and if so note it."""
        if block.endswith(b"\n"):
            return False
        separator = self._dialect.separator
        cells = dialect.split(text_files.decode(block), separator)
        lines = text_files.split_lines(before[-8000:])[1:]
        above = [dialect.split(line, separator)[-1] for line in lines]
        short = len(above) > 5 and len(cells[-1]) < min(map(len, above))
        lost_exponent = above and all("e" in cell.lower() for cell in above) > (
            "e" in cells[-1].lower()
        )
        broken = cells[-1].lower().endswith(("e", "e-", "e+", "-")) and not self.is_text(
            self.width - 1
        )
        if any(map(dialect.is_number, cells)) and (
            len(cells) < self.width or short or lost_exponent or broken
        ):
            self.notes.add(f"{self.source}: the last line is cut off and was left out")
            return True
        return False

    def _parse_tidy(
        self, block: bytes, columns: Mapping[str, int], texts: Collection[str]
    ) -> tuple[int, dict[str, Array] | None]:
        """Return the number of lines and, if each is a plain row, the columns."""
        separator = self._dialect.separator
        if self._large and not (texts or self.origins):
            from gravins.read.number_kernel import plain_numbers

            if found := plain_numbers(block, separator, self._dialect.decimal, self.width, columns):
                return len(next(iter(found.values()))), found
        count = np.count_nonzero(np.frombuffer(block, np.uint8) == 10) + (not block.endswith(b"\n"))
        if separator == " ":
            block = b"\n".join([b"\t".join(line.split()) for line in block.split(b"\n")])
        types = {
            str(i): pa.string() if key in texts else pa.float64() for key, i in columns.items()
        }
        types |= {
            str(i): pa.int64()
            for key, i in columns.items()
            if key in self.origins and self.first_text(i).isdigit()
        }
        if any(mark.encode()[:1] in block for mark in dialect.COMMENT_MARKS if mark != "//"):
            return int(count), None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    column_names=[str(i) for i in range(self.width)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=separator.replace(" ", "\t")),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=self._dialect.decimal,
                ),
            )
        except pa.ArrowException:
            return int(count), None
        # A column without gaps shows that no row is empty.
        full = any(not pa.types.is_string(c.type) and not c.null_count for c in table.columns)
        if len(table) != count or not full:
            return int(count), None
        return int(count), {
            key: _to_numpy(table[str(i)], self.origins.get(key, 0)) for key, i in columns.items()
        }

    def _parse_lines(
        self, block: bytes, first: int, columns: Mapping[str, int], texts: Collection[str]
    ) -> tuple[Array, dict[str, Array]]:
        separator, decimal, width = self._dialect.separator, self._dialect.decimal, self.width
        last_needed = max(i for key, i in columns.items() if key not in self.optional)
        numbers: list[int] = []
        values: dict[str, list[Any]] = {key: [] for key in columns}
        for number, line in enumerate(text_files.split_lines(block), first):
            cells = dialect.split(line, separator)
            if not any(cells) or (
                dialect.is_comment(cells[0]) and dialect.is_comment(line.lstrip(' "'))
            ):
                continue
            if not any(dialect.is_number(cell) or dialect.is_calendar(cell) for cell in cells):
                if not all(map(dialect.is_missing, cells)):
                    if tuple(cells) != self.names:
                        self.notes.count(self, "lines without numbers were skipped", [number])
                    continue
            elif any(cells[width:]) or len(cells) <= last_needed:
                raise InputError(f"{self.where(number)}: has {len(cells)} cells instead of {width}")
            cells += [""] * width
            numbers.append(number)
            for key, i in columns.items():
                try:
                    if key in texts:
                        values[key].append(cells[i])
                    elif key in self.origins:
                        values[key].append(_less_origin(cells[i], decimal, self.origins[key]))
                    else:
                        values[key].append(dialect.to_number(cells[i], decimal))
                except ValueError as error:
                    if key in self.optional:
                        values[key].append(np.nan)
                        continue
                    name = self.names[i] if self.names else i + 1
                    raise InputError(f"{self.where(number)}, column {name}: {error}") from None
        arrays = {key: np.array(v, object if key in texts else float) for key, v in values.items()}
        return np.array(numbers, int), arrays

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        first = self._dialect.start + 1
        pending: deque[tuple[bytes, float, Future[Any]]] = deque()
        with ThreadPoolExecutor(2) as pool:  # Arrow parses ahead while the caller works
            for item in itertools.chain(self._blocks(), [None]):
                if item:
                    pending.append((*item, pool.submit(self._parse_tidy, item[0], columns, texts)))
                while len(pending) > (4 if item else 0):
                    block, done, future = pending.popleft()
                    count, parsed = future.result()
                    line = np.arange(first, first + count)
                    if parsed is None:
                        line, parsed = self._parse_lines(block, first, columns, texts)
                    first += count
                    if len(line):
                        yield Rows(line, parsed, done)


def _less_origin(cell: str, decimal: str, origin: int) -> float:
    whole = cell.isdecimal() and len(cell) <= _INTEGER_DIGITS
    return (int(cell) if whole else dialect.to_number(cell, decimal)) - origin


def _to_numpy(column: Any, origin: int = 0) -> Array:
    """Convert through the buffer: Arrow's own conversion imports pandas, which takes a second."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_int64(array.type):
        whole = np.frombuffer(array.buffers()[1], np.int64, len(array), 8 * array.offset)
        missing = np.array(array.is_null().to_pylist()) if array.null_count else False
        return np.where(missing, np.nan, whole - origin)
    if not pa.types.is_float64(array.type):
        return np.array([(cell or "").strip() for cell in array.to_pylist()], object)
    if array.null_count:
        array = array.fill_null(np.nan)
    values = np.frombuffer(array.buffers()[1], float, len(array), 8 * array.offset)
    return values - origin if origin else values


class _ParquetTable(Table):
    def __init__(self, path: Path, notes: Notes) -> None:
        from pyarrow import parquet

        self.source, self.notes = str(path), notes
        try:
            self._file = parquet.ParquetFile(path)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: is a damaged Parquet file ({error})") from None
        self.names = self._file.schema_arrow.names
        self.width = len(self.names)

    def is_text(self, column: int) -> bool:
        kind = self._file.schema_arrow.types[column]
        return not (pa.types.is_floating(kind) or pa.types.is_integer(kind))

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        first, names = 1, sorted({self.names[i] for i in columns.values()})
        try:
            for batch in self._file.iter_batches(_ROWS, columns=names):
                kinds = {key: "string" if key in texts else "float64" for key in columns}
                parsed = {}
                for key, i in columns.items():
                    cells = batch[self.names[i]]
                    whole = key in self.origins and pa.types.is_integer(cells.type)
                    cells = cells.cast("int64" if whole else kinds[key], safe=False)
                    parsed[key] = _to_numpy(cells, self.origins.get(key, 0))
                line = np.arange(first, first := first + len(batch))
                yield Rows(line, parsed, (first - 1) / self._file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self.source}: cannot be read after row {first - 1}: {error}"
            ) from None


class _CellTable(Table):
    """The cells that the reader of another format has split, by their line numbers."""

    row_word = "line"

    def __init__(
        self, path: Path, names: Sequence[str], rows: Mapping[int, Sequence[str]], notes: Notes
    ) -> None:
        self.source, self.names, self.width, self.notes = str(path), names, len(names), notes
        self._numbers, self._cells = list(rows), list(rows.values())

    def is_text(self, column: int) -> bool:
        cells = (row[column] for row in self._cells if row[column].strip("*"))
        return not dialect.is_number(next(cells, "0"))

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        found = {}
        for key, column in columns.items():
            cells = [row[column].strip("*") for row in self._cells]
            try:
                found[key] = (
                    np.array(cells, object)
                    if key in texts
                    else np.array([c or "nan" for c in cells], float) - self.origins.get(key, 0)
                )
            except ValueError:
                row = next(i for i, c in enumerate(cells) if c and not dialect.is_number(c))
                raise InputError(
                    f"{self.where(self._numbers[row])}, column {self.names[column]}: "
                    f"{cells[row][:40]!r} is no number"
                ) from None
        yield Rows(np.array(self._numbers), found)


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
        for start in range(0, count, _ROWS):
            stop = min(start + _ROWS, count)
            parsed = {
                key: np.asarray(self._columns[i][start:stop], str if key in texts else float)
                for key, i in columns.items()
            }
            for key in columns.keys() & self.origins.keys():
                cells = self._columns[columns[key]][start:stop]
                cells = cells.astype(np.int64) if cells.dtype.kind == "u" else cells
                parsed[key] = np.asarray(cells - self.origins[key], float)
            yield Rows(np.arange(start, stop), parsed, stop / count)


def is_parquet(path: Path) -> bool:
    with text_files.open_bytes(path) as (stream, _):
        return stream.read(4) == b"PAR1"


def open_table(path: Path, known: Collection[str], notes: Notes) -> Table:
    """Open a text, Parquet, XYZ or MGD77T file. `known` names tell the header from a title."""
    if is_parquet(path):
        return _ParquetTable(path, notes)
    head = [line for _, line in itertools.islice(text_files.lines(path), HEAD_LINES)]
    if mgd77t.recognises(head):
        return _CellTable(path, *mgd77t.read_mgd77t(path), notes)
    if xyz.recognises(head):
        return _CellTable(path, *xyz.read_xyz(path), notes)
    return _TextTable(path, {dialect.plain_name(name) for name in known}, notes)
