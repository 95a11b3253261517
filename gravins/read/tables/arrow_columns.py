"""Convert Arrow columns to NumPy arrays."""

from typing import Any

import numpy as np
import pyarrow as pa

from models.types import Array


def to_numpy(column: Any, origin: int = 0) -> Array:
    """Convert a column, less `origin`. Arrow's own conversion imports pandas, which is slow."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_int64(array.type):
        integers = np.frombuffer(array.buffers()[1], np.int64, len(array), 8 * array.offset)
        missing = np.array(array.is_null().to_pylist()) if array.null_count else False
        return np.where(missing, np.nan, integers - origin)
    if not pa.types.is_float64(array.type):
        return np.array([(cell or "").strip() for cell in array.to_pylist()], object)
    if array.null_count:
        array = array.fill_null(np.nan)
    values = np.frombuffer(array.buffers()[1], float, len(array), 8 * array.offset)
    return values - origin if origin else values
