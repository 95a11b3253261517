"""Work out from its first lines how a table is written: separator, decimal mark, names, units."""

import csv
import math
import re
from collections.abc import Collection
from dataclasses import dataclass

COMMENT_MARKS = ("#", "%", "//", "!")

_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?")
_CALENDAR = re.compile(
    r"(\d{1,4}[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{2,4}|\d{4}[-/]\d\d?[-/]\d)([ T_].*)?"
    r"|\d\d?:\d\d?:\d.*|\d\d?:\d\d|\d{8}[T_ ]\d{6}.*"
)
_ERROR_CELL = re.compile(r"#(DIV/0!|N/A\b|NAME\?|NULL!|NUM!|REF!|VALUE!|#+[,;\t|]\s*[-+]?\d)")
_INVERSE = re.compile(r"(?i)(.+?)[\s.·⋅*]*(s|sec|h|hr)\s*(?:\^|\*\*)?[({]?[-\u2212⁻]([12¹²])[)}]?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or a little over one?
_GROUPS = re.compile(r"[-+]?\d{1,3}(?:([.,' \xa0\u202f\u2019])\d{3})(?:\1\d{3})*([.,]\d*)?")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "*", "-", "nan(ind)"})


def plain_name(name: str) -> str:
    """Return a column name as it is compared: lower case, underscores, and without a unit."""
    name = name.strip().lstrip("#%/!\ufeff ").casefold().removeprefix("field.")  # as ROS writes
    if match := _UNIT.fullmatch(name):
        name = match[1] or name
    return re.sub(r"[\W_]+", "_", name).strip("_")


def unit_in(name: str) -> str:
    """Return what a column's name has in brackets."""
    return match[2] if (match := _UNIT.fullmatch(name)) else ""


def plain_unit(unit: str) -> str:
    """Return a unit with a slash for its negative power: "m s^-2" is "m/s^2"."""
    if found := _INVERSE.fullmatch(unit.strip()):
        return f"{found[1]}/{found[2]}" + "^2" * (found[3] in "2²")
    return unit


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, begins a row of data and not a comment."""
    line = line.lstrip()
    return line.startswith(COMMENT_MARKS) and not _ERROR_CELL.match(line)


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells without padding and quotes."""
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(
            csv.reader([line.replace("\r", " ")], delimiter=separator, skipinitialspace=True)
        )
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\u200b\ufeff") for cell in cells]


def is_number(cell: str) -> bool:
    cell = cell.replace("\u2212", "-").lstrip("'")
    return bool(_NUMBER.fullmatch(cell) or _GROUPS.fullmatch(cell))


def is_calendar(cell: str) -> bool:
    return bool(_CALENDAR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def to_number(cell: str, decimal: str) -> float:
    """Read a cell. A missing value is NaN; the ValueError for anything else says why."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = cell.replace("\u2212", "-").lstrip("'")
    if _GROUPED.fullmatch(text) and decimal not in text:
        raise ValueError(f"{cell!r} is ambiguous: write it without a thousands separator")
    groups = _GROUPS.fullmatch(text)
    if groups and not _GROUPED.fullmatch(text) and groups[1] not in (groups[2] or ""):
        text = text.replace(groups[1], "")
    try:
        if not _NUMBER.fullmatch(text):
            raise ValueError
        return float(text.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        raise ValueError(f"{cell[:40]!r} is not a number") from None


@dataclass(frozen=True)
class Dialect:
    """`start` lines come before the data. `names` and `units` are empty where the file has none."""

    separator: str
    decimal: str
    start: int
    width: int
    names: tuple[str, ...]
    units: tuple[str, ...]
    first_row: tuple[str, ...]


def _values(cells: list[str]) -> int:
    return sum(is_number(cell) or is_calendar(cell) for cell in cells)


def _score(cells: list[str]) -> float:
    return _values(cells) - 0.5 * sum(not is_missing(cell) for cell in cells) if cells[1:] else -1


def _decimal_mark(rows: list[list[str]]) -> str:
    numbers = [cell for row in rows for cell in row if is_number(cell) and not is_calendar(cell)]
    plain = [cell for cell in numbers if not _GROUPED.fullmatch(cell)] or numbers
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in plain)
    return "," if commas > sum(cell.rfind(".") > cell.rfind(",") for cell in plain) else "."


def _header(
    above: list[str], separator: str, width: int, known: Collection[str]
) -> list[list[str]]:
    """Return the row of names and the rows between it and the data, or nothing."""
    rows, marks = [], "".join(COMMENT_MARKS) + " "
    for line in above:
        if separator == " ":  # keep a unit with its name, and in one piece
            line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line)
            line = re.sub(r"[(\[].*?[)\]]", lambda unit: unit[0].replace(" ", ""), line)
        cells = split(line.lstrip(marks), separator)
        if sum(map(bool, cells)) >= 2 and not (is_comment(line) and _values(cells) > width / 2):
            rows.append((cells, is_comment(line)))
    matches = [sum(plain_name(cell) in known for cell in cells) for cells, _ in rows]
    if max(matches, default=0) >= 2:
        best = len(matches) - 1 - matches[::-1].index(max(matches))
        return [cells for cells, _ in rows[best:]]
    if plain := [cells for cells, comment in rows if len(cells) >= width and not comment]:
        return plain[-2:]
    # A comment with a cell for each column names them, if a unit or a name shows it is no prose.
    for i, (cells, _) in list(enumerate(rows))[-2:]:
        units = any((found := _UNIT.fullmatch(cell)) and found[1] for cell in cells)
        if len(cells) == width and (units or (matches[i] and separator != " ")):
            return [cells for cells, _ in rows[i:]]
    return []


def _separator(lines: list[str], sample: list[str], known: Collection[str]) -> str:
    """Return the separator that makes most values of the `sample`, which is some of the `lines`."""
    best = max(_SEPARATORS, key=lambda s: sum(_score(split(line, s)) for line in sample))
    if best == " " and sample and "\t" in sample[-1]:  # a date and its time may share a cell
        cells = split(sample[-1], "\t")
        headers = (names for line in lines if len(names := split(line, "\t")) == len(cells))
        named = any(sum(plain_name(name) in known for name in names) >= 2 for names in headers)
        if named and any(" " in cell and is_calendar(cell) for cell in cells):
            return "\t"
    return best


def sniff(lines: list[str], known: Collection[str]) -> Dialect | None:
    """Return the dialect, or None if there are no rows of numbers. `known` are plain names."""
    content = [
        (number, line) for number, line in enumerate(lines) if line.strip() and not is_comment(line)
    ]
    separator = _separator(lines, [line for _, line in content[-60:]], known)
    rows = [(number, split(line, separator)) for number, line in content]
    rows = [(number, cells) for number, cells in rows if _values(cells)]
    counts = sorted(_values(cells) for _, cells in rows)
    if not counts or counts[len(counts) // 2] < 2:
        return None
    width = sorted(len(cells) for _, cells in rows)[len(rows) // 2]

    def is_data(cells: list[str]) -> bool:
        present = _values(cells) + sum(map(is_missing, cells))
        return present > counts[len(counts) // 2] / 2 and (any(cells[1:]) or cells is rows[-1][1])

    named = [
        n
        for n, line in enumerate(lines)
        if sum(plain_name(c) in known for c in split(line, separator)) > 2
    ]
    below = [number for number, _ in rows if named and number > named[0]]
    rows = [(number, cells) for number, cells in rows if is_data(cells)]
    if named and len([n for n, _ in rows if n < named[0]]) <= 3:  # figures in a title are no data
        rows = [row for row in rows if row[0] > named[0]]
    if not rows:
        return None
    # A faulty first row is a row all the same, and must not pass for a row of units.
    start = below[0] if below and named[0] < rows[0][0] <= below[0] + 2 else rows[0][0]
    header = _header(lines[:start], separator, width, known)
    names = tuple(header[0]) if header else ()
    units = list(map(unit_in, names))
    if header[1:] and len(header[1]) >= min(width, len(names)):
        units = [unit or cell.strip("()[]") for unit, cell in zip(units, header[1], strict=False)]
    complete = max((cells for _, cells in rows[:20]), key=_values)
    decimal = _decimal_mark([cells for _, cells in rows])
    return Dialect(separator, decimal, start, width, names, tuple(units), tuple(complete))
