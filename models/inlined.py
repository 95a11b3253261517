"""Put formulas without branches straight into the machine code of the kernels that call them.

Numba would type, optimise and compile each by itself, and then again within every caller. Here a
formula is traced: it is run once on proxy numbers, which emit the code of each operation.
"""

from collections.abc import Callable
from typing import Any, TypeVar, get_args

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

FUSED = ("contract",)  # LLVM may fuse a product with a sum
DOUBLE = ir.DoubleType()
_TUPLES = types.Tuple, types.UniTuple
_FUNCTIONS = {"absolute": "llvm.fabs.f64", "arctan2": "atan2", "power": "llvm.pow.f64"}
_OPERATIONS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div"}


def _value(number: Any, kind: Any = DOUBLE) -> Any:
    return number.value if isinstance(number, _Number) else ir.Constant(kind, number)


class _Number(np.lib.mixins.NDArrayOperatorsMixin):
    """A float or an index. The two do not mix."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __bool__(self) -> bool:
        raise TypeError("an inlined function cannot branch on its numbers")

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **_: Any) -> "_Number":
        builder, name, kind = self.builder, ufunc.__name__, self.value.type
        values = [_value(one, kind) for one in inputs]
        if kind != DOUBLE:
            value = getattr(builder, _OPERATIONS[name])(*values)
        elif name in _OPERATIONS:
            value = getattr(builder, "f" + _OPERATIONS[name])(*values, flags=FUSED)
        elif name == "negative":
            value = builder.fneg(*values)
        else:
            function = ir.FunctionType(DOUBLE, [DOUBLE] * len(values))
            name = _FUNCTIONS.get(name, f"llvm.{name}.f64")
            function = cgutils.get_or_insert_function(builder.module, function, name)
            value = builder.call(function, values)
        return _Number(builder, value)


class Cells:
    """An array within a kernel. Its indices are non-negative integers."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder, self._kind = context, builder, kind
        self._array = context.make_array(kind)(context, builder, value)

    @property
    def rows(self) -> Any:
        return self._builder.extract_value(self._array.shape, 0)

    @property
    def columns(self) -> Any:
        return self._builder.extract_value(self._array.shape, 1)

    def pointer(self, *index: Any) -> Any:
        return cgutils.get_item_pointer(
            self._context, self._builder, self._kind, self._array, list(index)
        )

    def _at(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        return self.pointer(*(_value(one, cgutils.intp_t) for one in index))

    def __getitem__(self, index: Any) -> _Number:
        return _Number(self._builder, self._builder.load(self._at(index)))

    def __setitem__(self, index: Any, number: Any) -> None:
        self._builder.store(_value(number), self._at(index))


def _proxy(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return Cells(context, builder, kind, value)
    if isinstance(kind, _TUPLES):
        parts = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        return tuple(_proxy(context, builder, *part) for part in parts)
    return _Number(builder, value)


def _packed(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    if isinstance(kind, _TUPLES):
        parts = [_packed(context, builder, *part) for part in zip(kind.types, result, strict=True)]
        return context.make_tuple(builder, kind, parts)
    return context.get_dummy_value() if kind == types.none else _value(result)


def _numba_type(annotation: Any) -> Any:
    if parts := get_args(annotation):
        return types.BaseTuple.from_types([_numba_type(part) for part in parts])
    return types.float64 if annotation else types.none


def written_by(function: Callable[..., Any], write: Callable[..., Any]) -> None:
    """Let kernels call `function`, whose code `write` puts in place, as for `lower_builtin`."""
    returned = _numba_type(function.__annotations__["return"])

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature(returned, *arguments)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(write)


def inlined(function: Function) -> Function:
    """Let kernels call a function of floats, indices, tuples and arrays. In Python it stays as is.

    Its annotation must say what it returns: nothing, a float, or nested tuples of floats.
    """

    def write(context: Any, builder: Any, called: Any, values: Any) -> Any:
        parts = zip(called.args, values, strict=True)
        result = function(*(_proxy(context, builder, *part) for part in parts))
        return _packed(context, builder, called.return_type, result)

    written_by(function, write)
    return function
