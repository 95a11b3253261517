"""Geosoft XYZ: names in a comment, rows under `Line` and `Tie` headings, and `*` for no value."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from gravins.read import dialect, text_files
from gravins.read.table import Rows, Table
from models.errors import InputError
from models.types import Array

_HEADING = re.compile(r"\s*(?:Line|Tie|Trend|Base|Random|Test|Special)\s+(\S+)\s*", re.IGNORECASE)


def recognises(head: Sequence[str]) -> bool:
    lines = [line for line in head if line.strip()]
    commented = bool(lines) and lines[0].lstrip().startswith("/")
    return commented and any(map(_HEADING.fullmatch, lines))


class XyzTable(Table):
    """The headings serve as the column `line`, unless the file has one."""

    row_word = "line"

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self._numbers, self._cells, comments, heading = list[int](), list[list[str]](), [], ""
        for number, line in text_files.lines(path):
            if line.lstrip().startswith("/"):
                comments += [line.lstrip(" /").split()] * (not self._cells)
            elif found := _HEADING.fullmatch(line):
                heading = found[1]
            elif cells := line.split():
                self._numbers.append(number)
                self._cells.append([*cells, heading])
        if not self._cells:
            raise InputError(f"{path}: has no rows")
        count = len(self._cells[0]) - 1
        named = [
            words for words in comments if len(words) == count and re.search(r"[^\W\d]", words[0])
        ]
        if not named:
            raise InputError(f"{path}: no comment names its {count} columns")
        self.names = [*named[-1], *["line"] * ("line" not in map(str.lower, named[-1]))]
        self.width = len(self.names)
        for number, cells in zip(self._numbers, self._cells, strict=True):
            if len(cells) != count + 1:
                raise InputError(
                    f"{self.where(number)}: has {len(cells) - 1} cells instead of {count}"
                )

    def is_text(self, column: int) -> bool:
        return not (dialect.is_number(cell := self._cells[0][column]) or cell == "*")

    def rows(self, columns: Mapping[str, int], texts: Collection[str] = ()) -> Iterator[Rows]:
        found = {}
        for key, column in columns.items():
            cells = [row[column].strip("*") for row in self._cells]
            try:
                found[key] = (
                    np.array(cells, object)
                    if key in texts
                    else np.array([c or "nan" for c in cells], float)
                )
            except ValueError:
                row = next(i for i, c in enumerate(cells) if c and not dialect.is_number(c))
                raise InputError(
                    f"{self.where(self._numbers[row])}, column {self.names[column]}: "
                    f"{cells[row][:40]!r} is no number"
                ) from None
        yield Rows(np.array(self._numbers), found)


def write_xyz(path: Path, columns: Mapping[str, Array], lines: Mapping[str, Array]) -> None:
    """Write numeric `columns`, with the rows of each of the named `lines`."""
    table = np.column_stack(list(columns.values()))
    with path.open("w", encoding="utf-8") as file:
        file.write("/ " + " ".join(re.sub(r"\s+", "_", name) for name in columns) + "\n")
        for name, rows in lines.items():
            file.write("Line " + re.sub(r"\s+", "_", name) + "\n")
            for row in table[rows].tolist():
                file.write(" ".join(f"{v:.13g}" if np.isfinite(v) else "*" for v in row) + "\n")
