"""The tape (operation list) of a measurement's residual: generated, or derived on first use."""

import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ins.measurement import Measurement
from models.tape import Tape

if TYPE_CHECKING:
    from models.tape_recorder import Derived

GENERATED = Path(__file__).parent / "generated.json"
"""The tapes of the built-in sources, so that a run with those alone does not import SymPy."""


@functools.cache
def _generated() -> dict[str, Any]:
    return dict(json.loads(GENERATED.read_text(encoding="utf-8")))


def derive(measurement: Measurement, on_epochs: bool) -> "Derived":
    """Differentiate the residual, for measurements that lie on the filter's epochs or between."""
    from models import tape_recorder

    sizes = {key: len(prior.names) for key, prior in measurement.priors.items()}
    try:
        found = tape_recorder.derive(
            measurement.residual, measurement.values.shape[1], sizes, on_epochs
        )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise measurement._fault(
            f"its residual, written in SymPy, fails on {measurement.values.shape[1]} measured "
            f"value(s): {error}"
        ) from error
    if len(found.residual) != len(measurement.rows):
        raise measurement._fault(
            f"its residual has {len(found.residual)} rows, and `rows` names {len(measurement.rows)}"
        )
    return found


def tape_key(measurement: Measurement, on_epochs: bool) -> str:
    kind, where = type(measurement), "on" if on_epochs else "between"
    return f"{kind.__module__}.{kind.__name__}({measurement.values.shape[1]}) {where} epochs"


def tape_of(measurement: Measurement, on_epochs: bool) -> "Tape":
    """Return the residual's tape: a generated one, or else one that SymPy derives once."""
    if on_epochs not in measurement._tapes:
        if (recorded := _generated().get(tape_key(measurement, on_epochs))) is None:
            from models.tape_recorder import record

            recorded = record(derive(measurement, on_epochs))
        measurement._tapes[on_epochs] = Tape.of(*recorded)
    return measurement._tapes[on_epochs]
