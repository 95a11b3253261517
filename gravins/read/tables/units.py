"""Convert a column from the unit in its header to the unit that its standard name ends in."""

import re

from gravins.read.tables.dialect import plain_name
from gravins.read.tables.table import Table
from models.errors import InputError
from models.units import DEGREE, HOUR

_FOOT = 0.3048
# For the suffix of a standard name: each unit's value, and its spellings with the usual one first.
_UNITS = {
    "deg": {
        1.0: ("deg", "°", "degrees", "degree", "degs", "dd"),
        1 / DEGREE: ("rad", "radians", "radian"),
    },
    "m": {1.0: ("m", "meters", "metres"), 0.01: ("cm",), 0.001: ("mm",), _FOOT: ("ft", "feet")},
    "mps": {
        1.0: ("m/s", "mps", "m/sec"),
        1 / 3.6: ("km/h", "kmh", "kph", "kmph", "km/hr"),
        1852 / HOUR: ("knots", "knot", "kn", "kt", "kts"),
        5280 * _FOOT / HOUR: ("mph", "mi/h"),
        _FOOT: ("ft/s", "fps"),
        0.01: ("cm/s", "cmps"),
        0.001: ("mm/s", "mmps"),
    },
}
_QUALIFIERS = re.compile(r"msl|(?<=deg|ees)[ _]?t(rue)?$|(?<=°) ?t(rue)?$")


def _factors(key: str) -> dict[str, float]:
    """Return the factor for each spelling of a unit that converts to the unit of `key`."""
    suffix = key.rpartition("_")[2]
    units = _UNITS.get(suffix, {1.0: (suffix,)})
    return {spelling: factor for factor, spellings in units.items() for spelling in spellings}


def with_unit_suffixes(stem: str, key: str) -> list[str]:
    """Return the column names made of `stem` and any unit that converts to the unit of `key`."""
    return [f"{stem}_{plain_name(unit)}" for unit in _factors(key) if plain_name(unit)]


def header_factor(table: Table, column: int, key: str) -> float | None:
    """Return the factor from a column's unit in brackets to that of `key`, or None without one."""
    unit, factors = _QUALIFIERS.sub("", table.unit(column).lower()).strip(" ,"), _factors(key)
    if unit and unit not in factors:
        usual = {factor: spelling for spelling, factor in reversed(factors.items())}
        raise InputError(
            f"{table.source}: its header gives {key} in {unit!r}; known are "
            f"{', '.join(reversed(usual.values()))}"
        )
    return factors.get(unit)


def suffix_factor(table: Table, column: int, key: str) -> float | None:
    """Return the factor from the unit that a column's name ends in to that of `key`, if any."""
    name = f"_{plain_name(table.names[column])}" if column < len(table.names) else ""
    factors = _factors(key).items()
    return next((factor for unit, factor in factors if name.endswith(f"_{plain_name(unit)}")), None)
