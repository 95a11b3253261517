"""Write rows of rounded numbers several times faster than Arrow, for very large tables."""

from collections.abc import Sequence

import numpy as np

from models.compiled import kernel_in_place
from models.types import Array

_MAX_DIGITS = 15  # that a double represents exactly
_ZERO, _MINUS, _POINT, _COMMA, _FEED = b"0-.,\n"
_TEN = np.uint64(10)


@kernel_in_place
def _write(scaled: Array, decimals: Array, text: Array) -> int:
    """Fill `text` backwards, since digits are produced last to first. Return its start index."""
    at = np.uint64(len(text))
    for row in range(scaled.shape[1] - 1, -1, -1):
        for column in range(len(scaled) - 1, -1, -1):
            at -= np.uint64(1)
            text[at] = _FEED if column == len(scaled) - 1 else _COMMA
            if not np.isfinite(scaled[column, row]):
                continue
            digits, places = np.uint64(abs(scaled[column, row])), decimals[column]
            while places > 0 and digits % _TEN == 0:
                digits, places = digits // _TEN, places - 1
            while digits > 0 or places >= 0:
                at -= np.uint64(1)
                text[at], digits, places = _ZERO + digits % _TEN, digits // _TEN, places - 1
                if places == 0:
                    at -= np.uint64(1)
                    text[at] = _POINT
            if scaled[column, row] < 0:
                at -= np.uint64(1)
                text[at] = _MINUS
    return int(at)


def plain_rows(columns: Sequence[Array], decimals: Sequence[int | None]) -> Array | None:
    """Format (n,) columns as the bytes of CSV rows, with empty cells for non-finite values.

    Return None if a column contains text or too many digits, or has fractions but no `decimals`.
    """
    scaled = np.empty((len(columns), len(columns[0])))
    for row, values, count in zip(scaled, columns, decimals, strict=True):
        if values.dtype.kind not in "biuf" or (count is None and (values != np.rint(values)).any()):
            return None
        np.rint(np.multiply(values, 10.0 ** (count or 0), out=row, dtype=float), out=row)
    if (np.abs(scaled) >= 10.0**_MAX_DIGITS).any():
        return None
    text = np.empty(scaled.size * (_MAX_DIGITS + 4), np.uint8)  # sign, zero, point and comma
    return text[_write(scaled, np.array([count or 0 for count in decimals]), text) :]
