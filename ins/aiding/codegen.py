"""Derive the tapes of the built-in sources: ``python -m ins.aiding.codegen``."""

import json

import numpy as np

from ins.aiding.automatic import AUTOMATIC
from ins.aiding.sensors import SENSORS
from ins.aiding.tapes import GENERATED, derive, tape_key
from models.tape_recorder import record


def source() -> str:
    """Return the text of the generated file, with a line for each source."""
    lines = []
    kinds = [(kind, 3) for kind in AUTOMATIC] + [(s.source, s.values) for s in SENSORS.values()]
    for kind, values in kinds:
        measurement, on_epochs = kind(np.empty(0), np.empty((0, values)), 1.0), kind in AUTOMATIC
        tape = json.dumps(record(derive(measurement, on_epochs)), separators=(",", ":"))
        lines.append(f'"{tape_key(measurement, on_epochs)}": {tape}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    GENERATED.write_text(source(), encoding="utf-8")
