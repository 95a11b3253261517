"""Open a file as a table according to its format: delimited text, Parquet, XYZ or MGD77T."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from gravins import text_files
from gravins.notes import Notes
from gravins.read.tables import dialect, mgd77t, xyz
from gravins.read.tables.arrow_columns import to_numpy
from gravins.read.tables.table import PART_ROWS, Rows, Table
from gravins.read.tables.text import HEAD_LINES, TextTable
from models.errors import InputError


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
            for batch in self._file.iter_batches(PART_ROWS, columns=names):
                kinds = {key: "string" if key in texts else "float64" for key in columns}
                parsed = {}
                for key, i in columns.items():
                    cells = batch[self.names[i]]
                    integer = key in self.origins and pa.types.is_integer(cells.type)
                    cells = cells.cast("int64" if integer else kinds[key], safe=False)
                    parsed[key] = to_numpy(cells, self.origins.get(key, 0))
                line = np.arange(first, first := first + len(batch))
                yield Rows(line, parsed, (first - 1) / self._file.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self.source}: cannot be read after row {first - 1}: {error}"
            ) from None


class _CellTable(Table):
    """A table of text cells that the XYZ or MGD77T reader has split, keyed by line number."""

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
                    f"{cells[row][:40]!r} is not a number"
                ) from None
        yield Rows(np.array(self._numbers), found)


def is_parquet(path: Path) -> bool:
    """Tell from a file's first bytes whether it is Parquet."""
    with text_files.open_bytes(path) as (stream, _):
        return stream.read(4) == b"PAR1"


def open_table(path: Path, known: Collection[str], notes: Notes) -> Table:
    """Open a table, recognising its format and dialect by content.

    Parameters
    ----------
    path : Path
        A delimited text, Parquet, Geosoft XYZ or MGD77T file. Text may be compressed.
    known : collection of str
        Column names that are expected, by which the header is distinguished from a title.
    notes : Notes
        Receives the warnings about the table.

    Returns
    -------
    Table
    """
    if is_parquet(path):
        return _ParquetTable(path, notes)
    head = text_files.head(path, HEAD_LINES)
    if mgd77t.recognises(head):
        return _CellTable(path, *mgd77t.read_mgd77t(path), notes)
    if xyz.recognises(head):
        return _CellTable(path, *xyz.read_xyz(path), notes)
    return TextTable(path, {dialect.plain_name(name) for name in known}, notes)
