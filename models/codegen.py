"""Differentiate `models.derivation` and write `models/generated`: ``python -m models.codegen``."""

import itertools
from collections.abc import Callable
from pathlib import Path

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from models import derivation as model

FOLDER = Path(__file__).parent / "generated"
BANNER = '"""Generated from models/derivation.py. Do not edit: run `make generate`."""\n'

Assignments = dict[str, sp.Expr]


def _nominal(expression: sp.Expr) -> sp.Expr:
    return model.graph.expanded(model.graph.nominal(expression))


def _cell(symbol: sp.Symbol) -> str:
    """Return the source text that reads or writes an input symbol's value."""
    array, index = model.CELLS[symbol]
    return f"mat_eb[{index // 3}][{index % 3}]" if array == "mat" else f"{array}[{index}]"


def _non_zero(name: str, matrix: sp.Matrix) -> Assignments:
    return {f"{name}[{row}, {column}]": cell for (row, column), cell in matrix.todok().items()}


def _function(
    name: str, arguments: str, summary: str, assignments: Assignments, vectors: int = 0
) -> str:
    """Return the source of a formula, with each input read once and shared terms named.

    If it returns `vectors`, the assignments are their components.
    """
    inputs = sorted(set().union(*(cell.free_symbols for cell in assignments.values())), key=str)
    shared, cells = sp.cse(list(assignments.values()))
    lines = [f"{symbol} = {_cell(symbol)}" for symbol in inputs]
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
    mat_f, mat_g = model.transition()
    return _function(
        "transition",
        "state: Array, mat_eb: Matrix, step: Array, place: Array, noise: Array, "
        "mat_f: Array, mat_g: Array",
        "Write the non-zero cells of F and G (for unit white noise), for the states that change.",
        _non_zero("mat_f", mat_f) | _non_zero("mat_g", mat_g),
    )


def _advance_processes() -> str:
    cells = {
        _cell(target): _nominal(cell)
        for name, block in model.processes().items()
        for target, cell in zip(model.nominal[name], block, strict=True)
    }
    return _function(
        "advance_processes",
        "state: Array, step: Array, place: Array, noise: Array",
        "Propagate the random processes of `state` by one step.",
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


def _layout() -> str:
    sizes = {name: len(block.components) for name, block in model.STATE.items()}
    ends = dict(zip(sizes, itertools.accumulate(sizes.values()), strict=True))
    starts = {name: end - sizes[name] for name, end in ends.items()}
    changing = sum(sizes[name] for name, block in model.STATE.items() if not block.constant)
    lines = [BANNER, "from models.blocks import Block", "", "STATE_BLOCKS = {"]
    lines += [f"    {name!r}: {block!r}," for name, block in model.STATE.items()]
    lines += ["}", "SLICES = {"]
    lines += [f"    {name!r}: slice({starts[name]}, {end})," for name, end in ends.items()]
    lines += ["}", *(f"{name.upper()} = {start}" for name, start in starts.items())]
    lines += [f"STATE_SIZE = {len(model.ERRORS)}", f"CHANGING_SIZE = {changing}"]
    lines += [f"DRIVER_SIZE = {len(model.NOISES)}"]
    for row, layout in model.ROWS.items():
        lines.append("")
        start = 0
        for name, length in layout.items():
            lines.append(f"{row.upper()}_{name.upper()} = {start}")
            start += length
        lines.append(f"{row.upper()}_SIZE = {start}")
    return "\n".join(lines) + "\n"


def sources() -> dict[str, str]:
    """Return the text of each generated module, by file name."""
    imports = (
        f"{BANNER}\nimport numpy as np\n\n"
        "from models.inlined import inlined\nfrom models.types import Array\n"
        "from models.vectors import Matrix, Vector\n"
    )
    functions = [_transition(), _advance_processes(), *map(_evaluated, model.EVALUATED)]
    return {
        "__init__.py": BANNER,
        "layout.py": _layout(),
        "jacobians.py": "\n\n".join([imports, *functions]),
    }


if __name__ == "__main__":
    for file_name, text in sources().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
