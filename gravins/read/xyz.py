"""Geosoft XYZ: names in a comment, rows under `Line` and `Tie` headings, and `*` for no value."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gravins.read import text_files
from models.errors import InputError
from models.types import Array

_HEADING = re.compile(r"\s*(?:Line|Tie|Trend|Base|Random|Test|Special)\s+(\S+)\s*", re.IGNORECASE)


def recognises(head: Sequence[str]) -> bool:
    """Tell whether the first lines of a file are those of an XYZ file."""
    lines = [line for line in head if line.strip()]
    commented = bool(lines) and lines[0].lstrip().startswith("/")
    return commented and any(map(_HEADING.fullmatch, lines))


def read_xyz(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Return the names of the columns, and the cells of each row by its line number.

    Each row ends in its heading, which serves as the column `line` unless the file has one.
    """
    rows, comments, heading = dict[int, list[str]](), [], ""
    for number, line in text_files.lines(path):
        if line.lstrip().startswith("/"):
            comments += [line.lstrip(" /").split()] * (not rows)
        elif found := _HEADING.fullmatch(line):
            heading = found[1]
        elif cells := line.split():
            rows[number] = [*cells, heading]
    if not rows:
        raise InputError(f"{path}: has no rows")
    count = len(next(iter(rows.values()))) - 1
    named = [words for words in comments if len(words) == count and re.search(r"[^\W\d]", words[0])]
    if not named:
        raise InputError(f"{path}: no comment names its {count} columns")
    for number, cells in rows.items():
        if len(cells) != count + 1:
            raise InputError(
                f"{path}, line {number}: has {len(cells) - 1} cells instead of {count}"
            )
    return [*named[-1], *["line"] * ("line" not in map(str.lower, named[-1]))], rows


def write_xyz(path: Path, columns: Mapping[str, Array], lines: Mapping[str, Array]) -> None:
    """Write numeric `columns`, with the rows of each of the named `lines`."""
    table = np.column_stack(list(columns.values()))
    with path.open("w", encoding="utf-8") as file:
        file.write("/ " + " ".join(re.sub(r"\s+", "_", name) for name in columns) + "\n")
        for name, rows in lines.items():
            file.write("Line " + re.sub(r"\s+", "_", name) + "\n")
            for row in table[rows].tolist():
                file.write(" ".join(f"{v:.13g}" if np.isfinite(v) else "*" for v in row) + "\n")
