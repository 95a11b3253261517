"""A compiled parser for very large tables of plain numbers, twice as fast as Arrow's.

A mantissa of up to 15 digits and a power of ten up to 22 are both exact as doubles, so a single
division or multiplication is correctly rounded (Clinger 1990). Any other block is left to Arrow.
"""

from collections.abc import Mapping

import numpy as np

from models.compiled import jitable, kernel_in_place
from models.types import Array

_POWERS = np.array([float(10**n) for n in range(23)])
_MAX_DIGITS, _EXACT = 18, 2**53  # limits of a 64-bit integer and of an exact double
_ZERO, _MINUS, _PLUS, _E, _RETURN, _FEED = b"0-+e\r\n"
_LOWER_CASE = 32


@jitable
def _digits(text: Array, at: int, mantissa: int) -> tuple[int, int]:
    """Append the digits starting at `at` to `mantissa`. Return it and the number of digits."""
    count = 0
    while _ZERO <= text[np.uint64(at + count)] <= _ZERO + 9:
        mantissa, count = 10 * mantissa + text[np.uint64(at + count)] - _ZERO, count + 1
    return mantissa, count


@kernel_in_place
def _parse(text: Array, separator: int, point: int, out: Array) -> int:
    """Parse the rows into the columns of `out`. Return their number, or -1 on failure."""
    at, row, width = 0, 0, len(out)
    while at < len(text):
        for column in range(width):
            negative = text[at] == _MINUS
            mantissa, digits = _digits(text, at + negative, 0)
            at, decimals = at + negative + digits, 0
            if text[at] == point:
                mantissa, decimals = _digits(text, at + 1, mantissa)
                at += 1 + decimals
            if not 0 < digits + decimals <= _MAX_DIGITS or mantissa > _EXACT:
                return -1
            power = -decimals
            if text[at] | _LOWER_CASE == _E:
                sign = -1 if text[at + 1] == _MINUS else 1
                at += 2 if sign < 0 or text[at + 1] == _PLUS else 1
                exponent, digits = _digits(text, at, 0)
                if not 0 < digits <= 3:
                    return -1
                at, power = at + digits, power + sign * exponent
            last = column == width - 1
            at += last and text[at] == _RETURN
            if abs(power) >= len(_POWERS) or text[at] != (_FEED if last else separator):
                return -1
            value = mantissa / _POWERS[-power] if power < 0 else mantissa * _POWERS[power]
            out[column, row], at = -value if negative else value, at + 1
        row += 1
    return row


def plain_numbers(
    block: bytes, separator: str, point: str, width: int, columns: Mapping[str, int]
) -> dict[str, Array] | None:
    """Return the `columns` of whole lines that each hold `width` plain numbers, or else None."""
    if not block.endswith(b"\n"):  # the final line feed terminates every loop
        return None
    out = np.empty((width, len(block) // (2 * width) + 1))
    count = _parse(np.frombuffer(block, np.uint8), ord(separator), ord(point), out)
    return {key: out[i, :count] for key, i in columns.items()} if count > 0 else None
