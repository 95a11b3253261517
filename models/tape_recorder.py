"""Differentiate a measurement's residual with SymPy, and record both on a tape."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from models import derivation as model
from models import tape
from models.differentiation import ExpressionGraph
from models.generated import layout
from models.state_symbols import state_at_epoch, state_before_epoch


def _largest(first: sp.Expr, *others: sp.Expr) -> sp.Expr:
    return functools.reduce(lambda a, b: sp.Piecewise((b, a < b), (a, True)), others, first)


def _remainder(x: sp.Expr, period: sp.Expr) -> sp.Expr:
    angle = 2 * sp.pi * x / period
    return period * (sp.atan2(-sp.sin(angle), -sp.cos(angle)) / sp.pi + 1) / 2


_FUNCTIONS = {
    sp.sin: tape.SIN,
    sp.cos: tape.COS,
    sp.atan2: tape.ATAN2,
    sp.exp: tape.EXP,
    sp.log: tape.LOG,
    sp.tanh: tape.TANH,
}
_IDENTITIES: dict[Any, Callable[..., sp.Expr]] = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.asin: lambda x: sp.atan2(x, sp.sqrt(1 - x**2), evaluate=False),
    sp.acos: lambda x: sp.atan2(sp.sqrt(1 - x**2), x, evaluate=False),
    sp.atan: lambda x: sp.atan2(x, 1, evaluate=False),
    sp.sinh: lambda x: (sp.exp(x) - sp.exp(-x)) / 2,
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
}
# These are replaced before differentiating, since their own derivatives hold Dirac deltas.
_NOT_SMOOTH: dict[Any, Callable[..., sp.Expr]] = {
    sp.Abs: lambda x: sp.Piecewise((-x, x < 0), (x, True)),
    sp.sign: lambda x: sp.Piecewise((-1, x < 0), (1, x > 0), (0, True)),
    sp.Max: _largest,
    sp.Min: lambda first, *others: -_largest(-first, *(-other for other in others)),
    sp.Mod: _remainder,
}
_SUPPORTED = (*_FUNCTIONS, *_IDENTITIES, *_NOT_SMOOTH, sp.Piecewise)
_LOADS = {"state": tape.STATE, "motion": tape.INPUT, "mat": tape.ATTITUDE}


@dataclass(frozen=True)
class Derived:
    """A residual at the nominal state and its H, in terms of the intermediates of `graph`.

    Attributes
    ----------
    residual : (r, 1) measured less predicted.
    mat_h : (r, STATE_SIZE + p) the derivative of the prediction by the error states.
    loads : for each input symbol, the instruction that loads it.
    """

    graph: ExpressionGraph
    residual: sp.Matrix
    mat_h: sp.Matrix
    loads: Mapping[sp.Symbol, tuple[int, int]]


def derive(
    function: Callable[..., Any], values: int, parameters: Mapping[str, int], on_epochs: bool
) -> Derived:
    """Call a residual function with symbols, and differentiate it.

    Parameters
    ----------
    function : callable
        As `ins.measurement.Measurement.residual`.
    values : int
        The number of values that each measurement has.
    parameters : mapping of str to int
        The number of components of each constant state of its own.
    on_epochs : bool
        Whether the measurements lie on the filter's epochs, which makes the residual much shorter.

    Raises
    ------
    ValueError
        If the residual has a symbol or a function that the filter cannot evaluate.
    """
    names = [f"{name}_{i}" for name, size in parameters.items() for i in range(size)]
    own, errors = ([sp.Symbol(f"{p}_{n}", real=True) for n in names] for p in ("own", "error_own"))
    measured = [sp.Symbol(f"measured_{i}", real=True) for i in range(values)]
    graph = ExpressionGraph([*model.ERRORS, *errors])
    cells = iter([graph.named(value + error) for value, error in zip(own, errors, strict=True)])
    true = {
        name: next(cells) if size == 1 else sp.Matrix([next(cells) for _ in range(size)])
        for name, size in parameters.items()
    }
    latency = true.pop("latency", None)
    state = state_at_epoch(graph) if on_epochs else state_before_epoch(graph, latency)
    result = function(state, sp.Matrix(measured), **true)
    residual = sp.Matrix(sp.flatten([result]))
    for kind, replacement in _NOT_SMOOTH.items():
        residual = residual.applyfunc(lambda cell, k=kind, r=replacement: cell.replace(k, r))
    if unknown := {f.func for f in residual.atoms(sp.Function)} - set(_SUPPORTED):
        raise ValueError(
            f"the filter cannot evaluate {min(map(str, unknown))}; it knows powers and "
            + ", ".join(map(str, _SUPPORTED))
        )

    first_value = tape.VALUES_ON_EPOCHS if on_epochs else layout.MOTION_SIZE
    loads = {s: (_LOADS[array], i) for s, (array, i) in model.CELLS.items() if array in _LOADS}
    loads |= {symbol: (tape.STATE, layout.STATE_SIZE + i) for i, symbol in enumerate(own)}
    loads |= {symbol: (tape.INPUT, first_value + i) for i, symbol in enumerate(measured)}
    nominal = residual.applyfunc(graph.nominal)
    if strangers := nominal.free_symbols - loads.keys() - graph.nominal_definitions.keys():
        raise ValueError(
            f"{min(map(str, strangers))} is not one of the symbols that the residual receives: "
            "declare a constant state under `parameters`"
        )
    return Derived(graph, nominal, graph.jacobian(-residual, [*model.ERRORS, *errors]), loads)


class _Recorder:
    """Writes instructions, each distinct one once."""

    def __init__(self, derived: Derived) -> None:
        self.code: dict[tuple[int, float, int], int] = {}
        self._derived = derived
        self._registers: dict[sp.Basic, int] = {}

    def _emit(self, operation: int, a: float, b: int = 0) -> int:
        return self.code.setdefault((operation, a, b), len(self.code))

    def _chain(self, operation: int, terms: Any) -> int:
        return functools.reduce(functools.partial(self._emit, operation), map(self.register, terms))

    def register(self, expression: sp.Basic) -> int:
        """Return the register that holds the value of `expression`."""
        if expression not in self._registers:
            self._registers[expression] = self._record(expression)
        return self._registers[expression]

    def _record(self, expression: Any) -> int:
        kind, operands = expression.func, expression.args
        if expression in self._derived.loads:
            return self._emit(*self._derived.loads[expression])
        if expression.is_Symbol:
            return self.register(self._derived.graph.nominal_definitions[expression])
        if expression.is_Atom:
            return self._emit(tape.CONSTANT, float(expression))
        if expression.is_Add:
            return self._sum(operands)
        if expression.is_Mul:
            return self._chain(tape.MULTIPLY, operands)
        if expression.is_Pow:
            return self._power(*operands)
        if kind in _IDENTITIES:
            return self.register(_IDENTITIES[kind](*operands))
        if kind is sp.Piecewise:
            return self._branches(operands)
        return self._emit(_FUNCTIONS[kind], *map(self.register, operands))

    def _sum(self, terms: Any) -> int:
        negative = [term.is_Mul and term.args[0] is sp.S.NegativeOne for term in terms]
        added = [term for term, minus in zip(terms, negative, strict=True) if not minus]
        total = self._chain(tape.ADD, added or [sp.S.Zero])
        for term in (term for term, minus in zip(terms, negative, strict=True) if minus):
            total = self._emit(tape.SUBTRACT, total, self._chain(tape.MULTIPLY, term.args[1:]))
        return total

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> int:
        value = self.register(base)
        if not exponent.is_Number or (halves := float(2 * exponent)) not in range(-8, 9):
            return self._emit(tape.POWER, value, self.register(exponent))
        whole, half = divmod(abs(int(halves)), 2)
        factors = [value] * whole + ([self._emit(tape.SQRT, value)] if half else [])
        value = functools.reduce(functools.partial(self._emit, tape.MULTIPLY), factors)
        return value if halves > 0 else self._emit(tape.DIVIDE, self.register(sp.S.One), value)

    def _not(self, truth: int) -> int:
        return self._emit(tape.SUBTRACT, self.register(sp.S.One), truth)

    def _truth(self, condition: Any) -> int:
        """Return a register that is 1 where the condition holds, and 0 elsewhere."""
        condition = sp.to_nnf(condition, simplify=False)
        if isinstance(condition, sp.And):
            both = functools.partial(self._emit, tape.MULTIPLY)
            return functools.reduce(both, map(self._truth, condition.args))
        if isinstance(condition, sp.Or):
            return self._not(self._truth(~condition))
        if isinstance(condition, sp.StrictLessThan | sp.StrictGreaterThan):
            return self._emit(tape.LESS, self.register(condition.lts), self.register(condition.gts))
        if isinstance(condition, sp.Ne):
            left, right = map(self.register, condition.args)
            sides = self._emit(tape.LESS, left, right), self._emit(tape.LESS, right, left)
            return self._emit(tape.ADD, *sides)
        return self._not(self._truth(~condition))

    def _branches(self, pairs: Any) -> int:
        if not pairs:
            return self._emit(tape.CONSTANT, float("nan"))
        (value, condition), others = pairs[0], pairs[1:]
        if condition is sp.true:
            return self.register(value)
        holds = self._truth(condition)
        taken = self._emit(tape.WHEN, holds, self.register(value))
        rest = self._emit(tape.WHEN, self._not(holds), self._branches(others))
        return self._emit(tape.ADD, taken, rest)


def record(derived: Derived) -> tuple[list[tuple[int, float, int]], list[tuple[int, ...]]]:
    """Return the instructions and the outputs of a derived residual, for `Tape.of`."""
    recorder = _Recorder(derived)
    cells = {(row, tape.RESIDUAL): cell for row, cell in enumerate(derived.residual)}
    outputs = [(recorder.register(v), *at) for at, v in (cells | derived.mat_h.todok()).items()]
    return list(recorder.code), outputs
