"""Read Geosoft XYZ: names in a comment, rows under `Line` and `Tie` headings, `*` if missing."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from gravins import text_files
from models.errors import InputError

_HEADING = re.compile(r"\s*(Line|Tie|Trend|Base|Random|Test|Special)\s+(\S+)\s*", re.IGNORECASE)
_ATTRIBUTE = re.compile(
    r'//(line_name|line_kind|flight):("(?:[^"\\]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*")\s*'
)


def recognises(head: Sequence[str]) -> bool:
    """Tell whether the first lines of a file are those of an XYZ file."""
    first = next((line for line in head if line.strip()), "")
    numbered = (found := _HEADING.fullmatch(first)) and re.search(r"\d", found[2])
    return bool(numbered) or (first.lstrip().startswith("/") and any(map(_HEADING.fullmatch, head)))


def read_xyz(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Split a Geosoft XYZ file into cells.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    names : list of str
        The column names, which are x, y and z if the file has none. Unless they exist already,
        the headings add `line`, `line_kind` if there is a tie line, and the attributes that
        Gravins writes below a heading.
    rows : dict of list of str
        Each row's cells by line number.
    """
    rows, comments, attributes, headings = dict[int, list[str]](), [], {"line": ""}, []
    for number, line in text_files.lines(path):
        if found := _ATTRIBUTE.fullmatch(line):
            attributes[found[1]] = json.loads(found[2], strict=False)
        elif line.lstrip().startswith("/"):
            comments += [line.lstrip(" /").split()] * (not rows)
        elif found := _HEADING.fullmatch(line):
            attributes = {"line": found[2]} | (
                {"line_kind": "tie"} if found[1].lower() == "tie" else {}
            )
        elif cells := line.split():
            rows[number] = cells
            headings.append(attributes)
    if not rows:
        raise InputError(f"{path}: has no rows")
    count = len(next(iter(rows.values())))
    named = [words for words in comments if len(words) == count and re.search(r"[^\W\d]", words[0])]
    if not named and count > 3:
        raise InputError(f"{path}: no comment names its {count} columns")
    names = named[-1] if named else list("xyz"[:count])
    keys = dict.fromkeys(key for attributes in headings for key in attributes)
    added = [key for key in keys if key not in map(str.lower, names)]
    for (number, cells), attributes in zip(rows.items(), headings, strict=True):
        if len(cells) != count:
            raise InputError(f"{path}, line {number}: has {len(cells)} cells instead of {count}")
        cells += [attributes.get(key, "traverse" * (key == "line_kind")) for key in added]
    return [*names, *added], rows
