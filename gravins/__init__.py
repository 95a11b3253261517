"""GNSS/INS integration for gravimetry from aircraft and ships.

>>> import gravins
>>> result = gravins.process("job.toml")  # doctest: +SKIP
>>> result.save("results")  # doctest: +SKIP

The names in `__all__` are the public interface; docs/python.md describes them.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gravins import engine
    from gravins.api.crossovers import find_crossovers, level_lines
    from gravins.api.lines import Channel, SurveyLines, control_lines, read_lines
    from gravins.api.load import load
    from gravins.api.maps.adjust import AdjustedField, adjust_lines
    from gravins.api.maps.grid import GravityGrid, grid_lines
    from gravins.api.maps.reduce import reduce_lines
    from gravins.api.process import process, reprocess
    from gravins.api.result import Result
    from gravins.api.simulate import simulate
    from gravins.api.tune import tune
    from gravins.engine import Measurement, Parameter
    from gravity.methods.interface import GravityEstimate, GravityOptions
    from ins.store import Quantity, StateStore
    from models.errors import InputError

__version__ = "0.4.0"
__all__ = [
    "AdjustedField",
    "Channel",
    "GravityEstimate",
    "GravityGrid",
    "GravityOptions",
    "InputError",
    "Measurement",
    "Parameter",
    "Quantity",
    "Result",
    "StateStore",
    "SurveyLines",
    "adjust_lines",
    "control_lines",
    "engine",
    "find_crossovers",
    "grid_lines",
    "level_lines",
    "load",
    "process",
    "read_lines",
    "reduce_lines",
    "reprocess",
    "simulate",
    "tune",
]

_HOMES = {
    "AdjustedField": "gravins.api.maps.adjust",
    "Channel": "gravins.api.lines",
    "GravityEstimate": "gravity.methods.interface",
    "GravityGrid": "gravins.api.maps.grid",
    "GravityOptions": "gravity.methods.interface",
    "InputError": "models.errors",
    "Measurement": "gravins.engine",
    "Parameter": "gravins.engine",
    "Quantity": "ins.store",
    "Result": "gravins.api.result",
    "StateStore": "ins.store",
    "SurveyLines": "gravins.api.lines",
    "adjust_lines": "gravins.api.maps.adjust",
    "control_lines": "gravins.api.lines",
    "find_crossovers": "gravins.api.crossovers",
    "grid_lines": "gravins.api.maps.grid",
    "level_lines": "gravins.api.crossovers",
    "load": "gravins.api.load",
    "process": "gravins.api.process",
    "read_lines": "gravins.api.lines",
    "reduce_lines": "gravins.api.maps.reduce",
    "reprocess": "gravins.api.process",
    "simulate": "gravins.api.simulate",
    "tune": "gravins.api.tune",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name == "engine":
        return importlib.import_module("gravins.engine")
    if name not in _HOMES:
        raise AttributeError(f"module 'gravins' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadows() -> None:
    root = Path(__file__).resolve().parent.parent
    for name in ("models", "ins", "gnss", "gravity", "scenarios"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and (root / name).is_dir():
            found = Path(spec.origin).resolve()
            if found.parent != root / name:
                raise ImportError(
                    f"{found} hides Gravins's own package {name!r}: "
                    "rename it, or run Python from another folder"
                )


_refuse_shadows()
