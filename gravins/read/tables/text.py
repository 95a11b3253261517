"""Read a delimited text table in any dialect.

The text is read in blocks. A regular block goes to Arrow's parser. Any other block is parsed line
by line, which is slower but can report the faulty line.
"""

import itertools
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gravins import text_files
from gravins.notes import Notes
from gravins.read.tables import dialect, r2r
from gravins.read.tables.arrow_columns import to_numpy
from gravins.read.tables.table import Rows, Table
from models.errors import InputError
from models.types import Array

HEAD_LINES = 400  # lines in which the header and the first rows must lie
LARGE = 100e6  # bytes; above this, loading the compiled parser pays off
_INTEGER_DIGITS = 19  # the most that a 64-bit integer has


class TextTable(Table):
    """A delimited text file, whose dialect is detected from its first lines."""

    row_word = "line"

    def __init__(self, path: Path, known: Collection[str], notes: Notes) -> None:
        self.path, self.source, self.notes = path, str(path), notes
        head = text_files.head(path, HEAD_LINES)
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
        """Yield the blocks of lines below the header, and the fraction of the file read."""
        skip, last = self._dialect.start, b""
        for block, done in text_files.blocks(self.path):
            if skip:
                *above, block = block.split(b"\n", skip)
                skip -= len(above)
            if block and not skip and not self._is_truncated(block, last):
                yield block, done
                last = block

    def _is_truncated(self, block: bytes, before: bytes) -> bool:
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

    def _parse_regular(
        self, block: bytes, columns: Mapping[str, int], texts: Collection[str]
    ) -> tuple[int, dict[str, Array] | None]:
        """Return the number of lines, and the columns if every line is a regular row."""
        separator = self._dialect.separator
        if self._large and not (texts or self.origins):
            from gravins.read.tables.number_kernel import plain_numbers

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
        # A numeric column without nulls proves that no row is empty.
        full = any(not pa.types.is_string(c.type) and not c.null_count for c in table.columns)
        if len(table) != count or not full:
            return int(count), None
        return int(count), {
            key: to_numpy(table[str(i)], self.origins.get(key, 0)) for key, i in columns.items()
        }

    def _parse_lines(
        self, block: bytes, first: int, columns: Mapping[str, int], texts: Collection[str]
    ) -> tuple[Array, dict[str, Array]]:
        """Parse a block line by line, and return the line numbers of its rows and the columns."""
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
                        values[key].append(_minus_origin(cells[i], decimal, self.origins[key]))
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
                    pending.append(
                        (*item, pool.submit(self._parse_regular, item[0], columns, texts))
                    )
                while len(pending) > (4 if item else 0):
                    block, done, future = pending.popleft()
                    count, parsed = future.result()
                    line = np.arange(first, first + count)
                    if parsed is None:
                        line, parsed = self._parse_lines(block, first, columns, texts)
                    first += count
                    if len(line):
                        yield Rows(line, parsed, done)


def _minus_origin(cell: str, decimal: str, origin: int) -> float:
    """Parse a cell and subtract `origin`, exactly if the cell is an integer."""
    integer = cell.isdecimal() and len(cell) <= _INTEGER_DIGITS
    return (int(cell) if integer else dialect.to_number(cell, decimal)) - origin
