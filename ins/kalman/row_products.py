"""Products of the filter's sparse matrices with its dense ones, a whole row at a time.

Rows of the dense matrices are padded to whole chunks, so that a sum of chunks stays in the
processor's vector registers. At these sizes that is several times as fast as BLAS.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from models.inlined import DOUBLE, FUSED, Cells, written_by
from models.types import Array

WIDE, _NARROW = 64, 16  # cells in the first chunk of a row, and in each further one
_CACHE_LINE = 64  # bytes


def padded(*shape: int) -> Array:
    """Return zeros whose last axis is padded to whole chunks, and begins on a cache line."""
    shape = (*shape[:-1], max(-(-shape[-1] // _NARROW) * _NARROW, WIDE))
    cells = np.zeros(int(np.prod(shape)) + _CACHE_LINE // 8)
    skipped = -cells.ctypes.data % _CACHE_LINE // 8
    return cells[skipped : skipped - _CACHE_LINE // 8].reshape(shape)


def product(
    out: Array, accumulate: bool, sign: float, left: Array, rows: Array, inner: Array, right: Array
) -> None:
    """Write ``sign * left[rows][:, inner] @ right`` into the first rows of `out`.

    If `accumulate`, it is added to them. `out` and `right` are `padded`, and must not overlap.
    """
    target = out[: len(rows)]
    target[:] = (target if accumulate else 0.0) + sign * left[np.ix_(rows, inner)] @ right[
        : len(inner)
    ]


def _write_product(context: Any, builder: Any, called: Any, values: Any) -> None:
    accumulate, sign = values[1:3]
    out, left, rows, inner, right = (
        Cells(context, builder, called.args[i], values[i]) for i in (0, 3, 4, 5, 6)
    )
    zero = cgutils.intp_t(0)

    def write_chunk(width: int, first_column: Any) -> None:
        chunk = ir.VectorType(DOUBLE, width)
        total = cgutils.alloca_once(builder, chunk)

        def row(cells: Cells, index: Any) -> Any:
            return builder.bitcast(cells.pointer(index, first_column), chunk.as_pointer())

        with cgutils.for_range(builder, rows.rows) as i:
            old = builder.load(row(out, i.index), align=8)
            builder.store(builder.select(accumulate, old, chunk(None)), total)
            place = builder.load(rows.pointer(i.index))
            with cgutils.for_range(builder, inner.rows) as n:
                cell = builder.load(left.pointer(place, builder.load(inner.pointer(n.index))))
                with builder.if_then(builder.fcmp_unordered("!=", cell, DOUBLE(0.0))):
                    first = builder.insert_element(chunk(None), builder.fmul(sign, cell), zero)
                    everywhere = ir.VectorType(cgutils.int32_t, width)(None)
                    cells = builder.shuffle_vector(first, first, everywhere)
                    term = builder.load(row(right, n.index), align=8)
                    term = builder.fmul(cells, term, flags=FUSED)
                    builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)
            builder.store(builder.load(total), row(out, i.index), align=8)

    write_chunk(WIDE, zero)
    further = cgutils.intp_t(WIDE), out.columns, cgutils.intp_t(_NARROW)
    with cgutils.for_range_slice(builder, *further) as (first_column, _):
        write_chunk(_NARROW, first_column)
    builder.ret_void()


def _call_product(context: Any, builder: Any, called: Any, values: Any) -> Any:
    """A kernel's many products share their code, so that it compiles sooner."""
    name = "product_" + "".join(getattr(kind, "layout", "") for kind in called.args)
    if (function := builder.module.globals.get(name)) is None:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        function = ir.Function(builder.module, kind, name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        _write_product(context, ir.IRBuilder(function.append_basic_block()), called, function.args)
    builder.call(function, values)
    return context.get_dummy_value()


written_by(product, _call_product)
