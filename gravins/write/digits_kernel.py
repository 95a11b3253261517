"""Write rows of rounded numbers, several times as fast as Arrow. It serves very large tables."""

from collections.abc import Sequence

import numpy as np

from models.compiled import kernel_in_place
from models.types import Array

_MOST_DIGITS = 15  # which a double holds exactly
_ZERO, _MINUS, _POINT, _COMMA, _FEED = b"0-.,\n"
_TEN = np.uint64(10)


@kernel_in_place
def _write(scaled: Array, decimals: Array, text: Array) -> int:
    """Fill `text` from its end, as digits come last to first. Return where it then starts."""
    at = np.uint64(len(text))
    for row in range(scaled.shape[1] - 1, -1, -1):
        for column in range(len(scaled) - 1, -1, -1):
            at -= np.uint64(1)
            text[at] = _FEED if column == len(scaled) - 1 else _COMMA
            if not np.isfinite(scaled[column, row]):
                continue
            digits, left = np.uint64(abs(scaled[column, row])), decimals[column]
            while left > 0 and digits % _TEN == 0:
                digits, left = digits // _TEN, left - 1
            while digits > 0 or left >= 0:
                at -= np.uint64(1)
                text[at], digits, left = _ZERO + digits % _TEN, digits // _TEN, left - 1
                if left == 0:
                    at -= np.uint64(1)
                    text[at] = _POINT
            if scaled[column, row] < 0:
                at -= np.uint64(1)
                text[at] = _MINUS
    return int(at)


def plain_rows(columns: Sequence[Array], decimals: Sequence[int | None]) -> Array | None:
    """Return the bytes of comma-separated rows, with an empty cell for what is not finite.

    A column without `decimals` must hold whole numbers. If any does not, or holds text or too many
    digits, return None.
    """
    scaled = np.empty((len(columns), len(columns[0])))
    for row, values, count in zip(scaled, columns, decimals, strict=True):
        if values.dtype.kind not in "biuf" or (count is None and (values != np.rint(values)).any()):
            return None
        np.rint(np.multiply(values, 10.0 ** (count or 0), out=row, dtype=float), out=row)
    if (np.abs(scaled) >= 10.0**_MOST_DIGITS).any():
        return None
    text = np.empty(scaled.size * (_MOST_DIGITS + 4), np.uint8)  # sign, zero, point and comma
    return text[_write(scaled, np.array([count or 0 for count in decimals]), text) :]
