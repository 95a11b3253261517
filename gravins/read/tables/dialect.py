"""Detect the dialect of a text table: its separator, decimal mark, column names and units."""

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
_NEGATIVE_POWER = re.compile(
    r"(?i)(.+?)[\s.·⋅*]*(s|sec|h|hr)\s*(?:\^|\*\*)?[({]?[-\u2212⁻]([12¹²])[)}]?"
)
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may mean 1234 or 1.234
_WITH_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:([.,' \xa0\u202f\u2019])\d{3})(?:\1\d{3})*([.,]\d*)?")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "*", "-", "nan(ind)"})


def plain_name(name: str) -> str:
    """Normalize a column name for comparison: lower case, with underscores and without a unit."""
    name = name.strip().lstrip("#%/!\ufeff ").casefold().removeprefix("field.")  # a ROS prefix
    if match := _UNIT.fullmatch(name):
        name = match[1] or name
    return re.sub(r"[\W_]+", "_", name).strip("_")


def unit_in(name: str) -> str:
    """Return the unit in brackets after a column name, or an empty string."""
    return match[2] if (match := _UNIT.fullmatch(name)) else ""


def plain_unit(unit: str) -> str:
    """Rewrite a negative power as a division, so that "m s^-2" becomes "m/s^2"."""
    if found := _NEGATIVE_POWER.fullmatch(unit.strip()):
        return f"{found[1]}/{found[2]}" + "^2" * (found[3] in "2²")
    return unit


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment. A spreadsheet error such as #DIV/0! is data."""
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
    """Tell whether a cell is a number, with any decimal mark and thousands separator."""
    cell = cell.replace("\u2212", "-").lstrip("'")
    return bool(_NUMBER.fullmatch(cell) or _WITH_THOUSANDS.fullmatch(cell))


def is_calendar(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    return bool(_CALENDAR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or a marker such as NaN or n/a."""
    return cell.casefold() in _MISSING


def to_number(cell: str, decimal: str) -> float:
    """Parse a cell as a float, with NaN for a missing value. Raise ValueError otherwise."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = cell.replace("\u2212", "-").lstrip("'")
    if _AMBIGUOUS_NUMBER.fullmatch(text) and decimal not in text:
        raise ValueError(f"{cell!r} is ambiguous: write it without a thousands separator")
    groups = _WITH_THOUSANDS.fullmatch(text)
    if groups and not _AMBIGUOUS_NUMBER.fullmatch(text) and groups[1] not in (groups[2] or ""):
        text = text.replace(groups[1], "")
    try:
        if not _NUMBER.fullmatch(text):
            raise ValueError
        return float(text.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        raise ValueError(f"{cell[:40]!r} is not a number") from None


@dataclass(frozen=True)
class Dialect:
    """The layout of a text table.

    Attributes
    ----------
    separator, decimal : str
        The cell separator and the decimal mark.
    start : int
        The number of lines before the data.
    width : int
        The number of columns.
    names, units : tuple of str
        The column names and units. Both are empty if there is no header.
    first_row : tuple of str
        The most complete of the first rows.
    """

    separator: str
    decimal: str
    start: int
    width: int
    names: tuple[str, ...]
    units: tuple[str, ...]
    first_row: tuple[str, ...]


def _count_values(cells: list[str]) -> int:
    """Count the cells that are numbers or times."""
    return sum(is_number(cell) or is_calendar(cell) for cell in cells)


def _score(cells: list[str]) -> float:
    """Score a way of splitting a line: values count for it, and other text against it."""
    return (
        _count_values(cells) - 0.5 * sum(not is_missing(cell) for cell in cells)
        if cells[1:]
        else -1
    )


def _decimal_mark(rows: list[list[str]]) -> str:
    """Return the decimal mark that most of the numbers use."""
    numbers = [cell for row in rows for cell in row if is_number(cell) and not is_calendar(cell)]
    plain = [cell for cell in numbers if not _AMBIGUOUS_NUMBER.fullmatch(cell)] or numbers
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in plain)
    return "," if commas > sum(cell.rfind(".") > cell.rfind(",") for cell in plain) else "."


def _header(
    above: list[str], separator: str, width: int, known: Collection[str]
) -> list[list[str]]:
    """Return the row of names and the rows between it and the data, or nothing."""
    rows, marks = [], "".join(COMMENT_MARKS) + " "
    for line in above:
        if separator == " ":  # keep a name and its unit in one cell
            line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line)
            line = re.sub(r"[(\[].*?[)\]]", lambda unit: unit[0].replace(" ", ""), line)
        cells = split(line.lstrip(marks), separator)
        if sum(map(bool, cells)) >= 2 and not (
            is_comment(line) and _count_values(cells) > width / 2
        ):
            rows.append((cells, is_comment(line)))
    matches = [sum(plain_name(cell) in known for cell in cells) for cells, _ in rows]
    if max(matches, default=0) >= 2:
        best = len(matches) - 1 - matches[::-1].index(max(matches))
        return [cells for cells, _ in rows[best:]]
    if plain := [cells for cells, comment in rows if len(cells) >= width and not comment]:
        return plain[-2:]
    # A comment with one cell per column is the header, if it has a unit or a known name.
    for i, (cells, _) in list(enumerate(rows))[-2:]:
        units = any((found := _UNIT.fullmatch(cell)) and found[1] for cell in cells)
        if len(cells) == width and (units or (matches[i] and separator != " ")):
            return [cells for cells, _ in rows[i:]]
    return []


def _is_known_header(cells: list[str], known: Collection[str]) -> bool:
    """Tell whether a line has three known column names, or two and nothing else."""
    count = sum(plain_name(cell) in known for cell in cells)
    return count > 2 or count == len(cells) == 2


def _separator(lines: list[str], sample: list[str], known: Collection[str]) -> str:
    """Return the separator that splits `sample`, a subset of `lines`, into the most values."""
    best = max(_SEPARATORS, key=lambda s: sum(_score(split(line, s)) for line in sample))
    if best == " " and sample and "\t" in sample[-1]:  # a date and its time may share a cell
        cells = split(sample[-1], "\t")
        headers = (names for line in lines if len(names := split(line, "\t")) == len(cells))
        named = any(sum(plain_name(name) in known for name in names) >= 2 for names in headers)
        if named and any(" " in cell and is_calendar(cell) for cell in cells):
            return "\t"
    return best


def sniff(lines: list[str], known: Collection[str]) -> Dialect | None:
    """Detect the dialect from a file's first lines, or return None if they hold no data."""
    content = [
        (number, line) for number, line in enumerate(lines) if line.strip() and not is_comment(line)
    ]
    separator = _separator(lines, [line for _, line in content[-60:]], known)
    rows = [(number, split(line, separator)) for number, line in content]
    rows = [(number, cells) for number, cells in rows if _count_values(cells)]
    named = [n for n, line in enumerate(lines) if _is_known_header(split(line, separator), known)]
    counts = sorted(_count_values(cells) for _, cells in rows)
    if not counts or (counts[len(counts) // 2] < 2 and not named):
        return None
    width = sorted(len(cells) for _, cells in rows)[len(rows) // 2]

    def is_data(number: int, cells: list[str]) -> bool:
        present = _count_values(cells) + sum(map(is_missing, cells))
        below_header = bool(named) and number > named[0] and len(cells) >= width
        filled = any(cells[1:]) or below_header or cells is rows[-1][1]
        return present > counts[len(counts) // 2] / 2 and filled

    below = [number for number, _ in rows if named and number > named[0]]
    rows = [(number, cells) for number, cells in rows if is_data(number, cells)]
    if named and len([n for n, _ in rows if n < named[0]]) <= 3:  # numbers in a title are not data
        rows = [row for row in rows if row[0] > named[0]]
    if not rows:
        return None
    # A faulty first row must be reported as such, and not be mistaken for a row of units.
    start = below[0] if below and named[0] < rows[0][0] <= below[0] + 2 else rows[0][0]
    header = _header(lines[:start], separator, width, known)
    names = tuple(header[0]) if header else ()
    units = list(map(unit_in, names))
    if header[1:] and len(header[1]) >= min(width, len(names)):
        units = [unit or cell.strip("()[]") for unit, cell in zip(units, header[1], strict=False)]
    complete = max((cells for _, cells in rows[:20]), key=_count_values)
    decimal = _decimal_mark([cells for _, cells in rows])
    return Dialect(separator, decimal, start, width, names, tuple(units), tuple(complete))
