"""The units of the columns in a line table, and the detection of undeclared fill values."""

import re
from collections.abc import Mapping

import numpy as np

from gravins.read.tables.table import Table
from models.errors import InputError
from models.types import Array
from models.units import DEGREE

GRAVITY_UNITS = (
    dict.fromkeys(("mgal", "mgals", "milligal", "milligals"), 1.0)
    | dict.fromkeys(("um/s^2", "gu", "g.u."), 0.1)
    | dict.fromkeys(("ugal", "microgal"), 1e-3)
    | {"nm/s^2": 1e-4, "gal": 1e3, "cm/s^2": 1e3, "m/s^2": 1e5}
)
LENGTHS = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | {"usft": 1200 / 3937, "km": 1e3, "cm": 0.01}
)
ANGLES = dict.fromkeys(("deg", "°", "degree", "degrees", "dd"), 1.0) | {"rad": 1 / DEGREE}
ABSOLUTE = 9e5  # mGal; a column with a larger median holds absolute gravity

_SUFFIXES = {f"{size}m{per}s2": f"{size}m/s^2" for size in ("", "u", "n") for per in ("", "p", "_")}
_SUFFIX = re.compile(
    r"[_. ](gu|([uµμm]|micro|milli)?gal|[uµμn]?m[p_/]?s\^?[2²]|ft|feet|km|rad)$", re.IGNORECASE
)
_NO_UNIT = re.compile(r"msl|wgs.?84|grs.?80|ell\w*\.?|(?<=[a-z°])[ _](north|east)|(?<=[g°]) ?[ne]$")
_NINES = re.compile(r"9{2,}(\.9+)?|999\.25|32767|32768")
_MAX_ANOMALY = 3000.0  # mGal
_IMPOSSIBLE_ANOMALY = 999.0  # mGal; no anomaly on Earth is this large
_MIN_REPEATS = 3  # occurrences that make a value suspect
_JUMP = 10.0  # times the largest steps between the other rows


def _normalize_unit(unit: str) -> str:
    unit = re.sub("[µμ]", "u", unit.lower()).replace("²", "^2")
    unit = re.sub(r"/s(ec)?(\*\*2|\^?2|/s)$", "/s^2", _NO_UNIT.sub("", unit).strip(" ,"))
    unit = unit.replace("m gal", "mgal")
    return _SUFFIXES.get(unit, unit)


def written_unit(table: Table, column: int) -> str:
    """Return the unit in a column's header or at the end of its name, or an empty string."""
    suffix = _SUFFIX.search(table.names[column]) if column < len(table.names) else None
    return _normalize_unit(table.unit(column) or (suffix[1] if suffix else ""))


def unit_size(table: Table, column: int, sizes: Mapping[str, float], stated: str | None) -> float:
    """Return the conversion factor to the standard unit, from the header or the `stated` unit."""
    name = table.names[column] if column < len(table.names) else str(column + 1)
    in_header = written_unit(table, column)
    unit = _normalize_unit(stated) if stated else in_header
    if unit and unit not in sizes:
        raise InputError(
            f"{table.source}: column {name} is in {unit!r}; known are {', '.join(sizes)}. Say "
            "which with --units"
        )
    if sizes.get(in_header, sizes.get(unit)) != sizes.get(unit):
        raise InputError(f"{table.source}: its header gives {name} in {in_header}, not in {stated}")
    return sizes.get(unit, 1.0)


def _fill_row(values: Array, size: float, is_gravity: bool) -> int | None:
    """Return the first row of a probable fill value, or None.

    Such a value jumps away from its neighbours, and either consists of nines or occurs repeatedly.
    """
    valid = np.flatnonzero(np.isfinite(values))
    values = values[valid]
    large, counts = np.unique(np.abs(values[np.abs(values) >= 99]), return_counts=True)
    leading = large / 10 ** np.floor(np.log10(large))
    commonest = large[np.argsort(-counts)[:3]][np.sort(counts)[::-1][:3] >= _MIN_REPEATS]
    for number in (*large[(leading >= 9.9) | (large // 1 == 32767) | (large == 32768)], *commonest):
        if (nines := _NINES.fullmatch(f"{number:.12g}")) or (is_gravity and number in commonest):
            matches = np.abs(values) == number
            steps = np.abs(np.diff(values))
            jumps, others = steps[matches[1:] != matches[:-1]], steps[~matches[1:] & ~matches[:-1]]
            typical_step = max(np.quantile(others, 0.99), 1.0) if len(others) else np.inf
            is_isolated = len(jumps) and np.median(jumps) > _JUMP * typical_step
            if is_isolated or (
                nines and is_gravity and _IMPOSSIBLE_ANOMALY <= number * size < ABSOLUTE
            ):
                return int(valid[np.argmax(matches)])
    return None


def refuse_fills(source: str, name: str, values: Array, size: float, *, is_gravity: bool) -> None:
    """Raise an InputError for an undeclared fill value. `size` converts `values` to mGal or m."""
    row = _fill_row(values, size, is_gravity)
    if is_gravity and np.isfinite(values).any():
        median = np.nanmedian(values) * size
        deviation = np.abs(values * size - median * (abs(median) > _MAX_ANOMALY))
        limit = _MAX_ANOMALY * (4 if median > ABSOLUTE else 1)  # gravity varies with latitude
        row = (
            int(np.argmax(deviation > limit)) if row is None and (deviation > limit).any() else row
        )
    if row is not None:
        raise InputError(
            f"{source}, data row {row + 1}: {values[row]:.9g} is not a plausible "
            f"{'anomaly in mGal' if is_gravity else 'height'}, in column {name}: if it is a fill "
            f"value, say so with --fill={values[row]:.9g}; or else check the column's unit"
        )


def refuse_time_fills(source: str, name: str, values: Array) -> None:
    """Raise an InputError for a single negative time that lies far before all others."""
    times = np.unique(values[np.isfinite(values)])
    steps = np.diff(times)
    if len(times) > 2 and times[0] < 0 <= times[1] and steps[0] > _JUMP * np.median(steps[1:]):
        raise InputError(
            f"{source}, data row {np.argmax(values == times[0]) + 1}: {times[0]:.9g} is not a "
            f"time, in column {name}: if it is a fill value, say so with --fill={times[0]:.9g}"
        )
