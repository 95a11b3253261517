"""Parse rows of plain numbers, in half the time that Arrow takes. It serves very large files.

Up to 15 digits and a power of ten up to 22 are both exact as doubles, so one division or product
rounds as a full parser does (Clinger 1990). Whatever else a block holds, it is left to Arrow.
"""

from collections.abc import Mapping

import numpy as np

from models.compiled import jitable, kernel_in_place
from models.types import Array

_POWERS = np.array([float(10**n) for n in range(23)])
_MOST_DIGITS, _EXACT = 18, 2**53  # as many as an integer holds, and as much as a double does
_ZERO, _MINUS, _PLUS, _E, _RETURN, _FEED = b"0-+e\r\n"
_LOWER_CASE = 32


@jitable
def _digits(text: Array, at: int, whole: int) -> tuple[int, int]:
    """Append the digits from `at` on to `whole`. Return it, and their number."""
    count = 0
    while _ZERO <= text[np.uint64(at + count)] <= _ZERO + 9:
        whole, count = 10 * whole + text[np.uint64(at + count)] - _ZERO, count + 1
    return whole, count


@kernel_in_place
def _parse(text: Array, separator: int, point: int, out: Array) -> int:
    """Write the rows into the columns of `out` and return their number, or else -1."""
    at, row, width = 0, 0, len(out)
    while at < len(text):
        for column in range(width):
            negative = text[at] == _MINUS
            whole, digits = _digits(text, at + negative, 0)
            at, decimals = at + negative + digits, 0
            if text[at] == point:
                whole, decimals = _digits(text, at + 1, whole)
                at += 1 + decimals
            if not 0 < digits + decimals <= _MOST_DIGITS or whole > _EXACT:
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
            value = whole / _POWERS[-power] if power < 0 else whole * _POWERS[power]
            out[column, row], at = -value if negative else value, at + 1
        row += 1
    return row


def plain_numbers(
    block: bytes, separator: str, point: str, width: int, columns: Mapping[str, int]
) -> dict[str, Array] | None:
    """Return the `columns` of whole lines that each hold `width` plain numbers, or else None."""
    if not block.endswith(b"\n"):  # which is what stops every loop
        return None
    out = np.empty((width, len(block) // (2 * width) + 1))
    count = _parse(np.frombuffer(block, np.uint8), ord(separator), ord(point), out)
    return {key: out[i, :count] for key, i in columns.items()} if count > 0 else None
