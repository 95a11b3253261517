"""Differentiate `models.derivation` and write `models/generated`: ``python -m models.codegen``."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from models import derivation as model

FOLDER = Path(__file__).parent / "generated"
BANNER = '"""Generated from models/derivation.py. Do not edit: run `python -m models.codegen`."""\n'

_ERRORS = sp.Matrix(sp.flatten(model.error.values()))
_DRIVERS = sp.Matrix.vstack(*model.driver.values())
_AT_NOMINAL = dict.fromkeys([*_ERRORS, *_DRIVERS], sp.S.Zero)
_INPUTS = "state: Array, mat_eb: Matrix, step: Array, place: Array"

Assignments = dict[str, sp.Expr]


@functools.cache
def _nominal(expression: sp.Expr) -> sp.Expr:
    """Evaluate at zero error and zero noise."""
    inner = expression.free_symbols & model.INTERMEDIATES.keys()
    return expression.xreplace(_AT_NOMINAL | {s: _nominal(model.INTERMEDIATES[s]) for s in inner})


@functools.cache
def _gradient(expression: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """Differentiate by the errors and noises, back through the intermediates, the last first."""
    gradient: dict[sp.Symbol, sp.Expr] = {}

    def add_terms(outer: sp.Expr, inner: sp.Expr) -> None:
        for symbol in inner.free_symbols & (_AT_NOMINAL.keys() | model.INTERMEDIATES.keys()):
            gradient[symbol] = gradient.get(symbol, 0) + outer * _nominal(inner.diff(symbol))

    add_terms(sp.S.One, expression)
    for symbol, definition in reversed(model.INTERMEDIATES.items()):
        if symbol in gradient:
            add_terms(gradient.pop(symbol), definition)
    return gradient


def _jacobian(name: str, function: sp.Matrix, variables: sp.Matrix) -> Assignments:
    """Return the cells of a Jacobian that are not always zero."""
    return {
        f"{name}[{row}, {column}]": gradient[variable]
        for row, gradient in enumerate(map(_gradient, function))
        for column, variable in enumerate(variables)
        if gradient.get(variable, 0) != 0
    }


def _function(
    name: str, arguments: str, summary: str, assignments: Assignments, vectors: int = 0
) -> str:
    """Return the source of a formula, with each input read once and shared terms named.

    If it returns `vectors`, the assignments are their components.
    """
    inputs = sorted(set().union(*(cell.free_symbols for cell in assignments.values())), key=str)
    local = {old: sp.Symbol(old.name.replace("[", "_").replace("]", "")) for old in inputs}
    shared, cells = sp.cse([cell.xreplace(local) for cell in assignments.values()])
    lines = [f"{new} = {old}" for old, new in local.items()]
    printer = PythonCodePrinter()
    for target, cell in [*shared, *zip(assignments, cells, strict=True)]:
        lines.append(f"{target} = {printer.doprint(sp.nfloat(cell))}")
    returned = f"tuple[{', '.join(['Vector'] * vectors)}]" if vectors else "None"
    if vectors:
        triples = (", ".join(list(assignments)[3 * i : 3 * i + 3]) for i in range(vectors))
        lines.append(f"return {' '.join(f'({triple}),' for triple in triples)}")
    body = "".join(f"    {line}\n" for line in lines).replace("math.", "np.")
    return f'@inlined\ndef {name}({arguments}) -> {returned}:\n    """{summary}"""\n{body}'


def _transition() -> str:
    stepped = model.navigation() | model.processes()
    changing = [name for name, block in model.STATE.items() if not block.constant]
    assert list(stepped) == changing == list(model.STATE)[: len(changing)]
    function = sp.Matrix.vstack(*stepped.values())
    return _function(
        "transition",
        f"{_INPUTS}, noise: Array, mat_f: Array, mat_g: Array",
        "Write the non-zero cells of F and of G (by unit white noise), for the states that change.",
        _jacobian("mat_f", function, _ERRORS) | _jacobian("mat_g", function, _DRIVERS),
    )


def _advance_processes() -> str:
    cells = {
        str(target): _nominal(cell)
        for name, block in model.processes().items()
        for target, cell in zip(model.nominal[name], block, strict=True)
    }
    return _function(
        "advance_processes",
        "state: Array, step: Array, place: Array, noise: Array",
        "Move the random processes of `state` on by one step.",
        cells,
    )


def _evaluated(declared: Callable[[], sp.Matrix]) -> str:
    cells = declared()
    return _function(
        declared.__name__,
        "state: Array, step: Array, place: Array",
        str(declared.__doc__).splitlines()[0],
        {f"out_{i}": _nominal(cell) for i, cell in enumerate(cells)},
        len(cells) // 3,
    )


def _measurement(declared: Callable[[], sp.Matrix]) -> str:
    misfit = declared()
    cells = {f"innovation[{i}]": -_nominal(cell) for i, cell in enumerate(misfit)}
    return _function(
        f"_{declared.__name__}",
        f"{_INPUTS}, measured: Array, innovation: Array, mat_h: Array",
        "Write the innovation and the non-zero cells of H.",
        cells | _jacobian("mat_h", misfit, _ERRORS),
    )


def _measure() -> str:
    branches = "".join(
        f"    {'elif' if kind else 'if'} kind == {kind}:\n"
        f"        _{declared.__name__}(state, mat_eb, step, place, measured, innovation, mat_h)\n"
        for kind, declared in enumerate(model.MEASUREMENTS)
    )
    return (
        f"@jitable\ndef measure(kind: int, {_INPUTS}, measured: Array, innovation: Array, "
        'mat_h: Array) -> None:\n    """Write the innovation and the non-zero cells of H."""\n'
        + branches
    )


def _layout() -> str:
    ends = dict(zip(model.STATE, itertools.accumulate(model.SIZES.values()), strict=True))
    starts = {name: end - model.SIZES[name] for name, end in ends.items()}
    changing = sum(model.SIZES[name] for name, block in model.STATE.items() if not block.constant)
    lines = [BANNER, "from models.blocks import Block", "", "STATE_BLOCKS = {"]
    lines += [f"    {name!r}: {block!r}," for name, block in model.STATE.items()]
    lines += ["}", "SLICES = {"]
    lines += [f"    {name!r}: slice({starts[name]}, {end})," for name, end in ends.items()]
    lines += ["}", *(f"{name.upper()} = {start}" for name, start in starts.items())]
    lines += [f"STATE_SIZE = {len(_ERRORS)}", f"CHANGING_SIZE = {changing}"]
    lines += [f"DRIVER_SIZE = {len(_DRIVERS)}"]
    for row, layout in model.ROWS.items():
        lines.append("")
        start = 0
        for name, length in layout.items():
            lines.append(f"{row.upper()}_{name.upper()} = {start}")
            start += length
        lines.append(f"{row.upper()}_SIZE = {start}")
    kinds = tuple(declared.__name__ for declared in model.MEASUREMENTS)
    lines += ["", f"KINDS = {kinds!r}", *(f"KIND_{k.upper()} = {i}" for i, k in enumerate(kinds))]
    return "\n".join(lines) + "\n"


def sources() -> dict[str, str]:
    """Return the text of each generated module, by file name."""
    imports = (
        f"{BANNER}\nimport numpy as np\n\nfrom models.compiled import jitable\n"
        "from models.inlined import inlined\nfrom models.types import Array\n"
        "from models.vectors import Matrix, Vector\n"
    )
    functions = [_transition(), _advance_processes(), *map(_evaluated, model.EVALUATED)]
    functions += map(_measurement, model.MEASUREMENTS)
    return {
        "__init__.py": BANNER,
        "layout.py": _layout(),
        "jacobians.py": "\n\n".join([imports, *functions, _measure()]),
    }


if __name__ == "__main__":
    for file_name, text in sources().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
