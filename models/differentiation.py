"""Reverse-mode differentiation of SymPy expressions that are built from named intermediates."""

from collections.abc import Iterable
from typing import Any

import sympy as sp


class ExpressionGraph:
    """Intermediate results by name, and derivatives through them at the nominal state.

    Naming an intermediate result changes no derivative. It keeps each expression small, so that
    SymPy is fast and the generated code shares its terms.

    Parameters
    ----------
    variables : iterable of Symbol
        The error states and noises. Derivatives with respect to these are evaluated at zero.
    """

    def __init__(self, variables: Iterable[sp.Symbol]) -> None:
        self._variables = frozenset(variables)
        self._numbers: dict[sp.Symbol, sp.Expr] = dict.fromkeys(self._variables, sp.S.Zero)
        self._definitions: dict[sp.Symbol, sp.Expr] = {}
        self._expanded: dict[sp.Expr, sp.Expr] = {}
        self.nominal_definitions: dict[sp.Symbol, sp.Expr] = {}

    def named(self, value: Any, name: str = "term") -> Any:
        """Return a symbol that stands for an expression, or a matrix of symbols for a matrix."""
        if isinstance(value, sp.MatrixBase):
            return sp.Matrix(*value.shape, [self.named(cell, name) for cell in value])
        if value.is_Atom:
            return value
        symbol = sp.Symbol(f"{name}_{len(self._definitions)}", real=True)
        self._definitions[symbol] = value
        nominal = self.nominal(value)
        (self._numbers if nominal.is_Number else self.nominal_definitions)[symbol] = nominal
        return symbol

    def nominal(self, expression: sp.Expr) -> sp.Expr:
        """Return `expression` at zero error and zero noise."""
        return expression.xreplace(self._numbers)

    def gradient(self, expression: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Return the derivatives with respect to the variables that are not identically zero."""
        adjoints: dict[sp.Symbol, sp.Expr] = {}

        def add_terms(outer: sp.Expr, inner: sp.Expr) -> None:
            for symbol in inner.free_symbols:
                if symbol in self._variables or symbol in self._definitions:
                    term = outer * self.nominal(inner.diff(symbol))
                    adjoints[symbol] = adjoints.get(symbol, 0) + term

        add_terms(sp.S.One, expression)
        for symbol, definition in reversed(self._definitions.items()):
            if symbol in adjoints:
                add_terms(adjoints.pop(symbol), definition)
        return {symbol: adjoint for symbol, adjoint in adjoints.items() if adjoint != 0}

    def jacobian(self, function: sp.Matrix, variables: Iterable[sp.Symbol]) -> sp.Matrix:
        """Return the Jacobian of a column of expressions, in terms of the intermediates."""
        columns = list(variables)
        return sp.Matrix([[row.get(v, 0) for v in columns] for row in map(self.gradient, function)])

    def expanded(self, expression: sp.Expr) -> sp.Expr:
        """Return a `nominal` expression with each intermediate replaced by its definition."""
        if expression not in self._expanded:
            result = expression
            if expression in self.nominal_definitions:
                result = self.expanded(self.nominal_definitions[expression])
            elif expression.args:
                result = expression.func(*map(self.expanded, expression.args))
            self._expanded[expression] = result
        return self._expanded[expression]
