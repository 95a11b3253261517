"""The convert command: any position file as the plain GNSS table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.job.keys import Gnss
from gravins.job.toml_file import validate
from gravins.notes import Notes
from gravins.read.gnss.positions import plain, read_positions
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.write import output
from gravins.write.trajectory import named


def write_fixes(fixes: Fixes, path: Path, inputs: Sequence[Path]) -> None:
    columns = {"time": fixes.time} | named(plain.POSITION, fixes.position)
    columns["lon_deg"] = np.where(
        columns["lon_deg"] > 180, columns["lon_deg"] - 360, columns["lon_deg"]
    )
    for names, values in (
        (plain.SD, fixes.sd),
        (plain.VELOCITY, fixes.velocity),
        (plain.VELOCITY_SD, fixes.velocity_sd),
    ):
        if values is not None:
            columns |= named(names, values)
    with output.staged_file(path, inputs=inputs) as scratch:
        output.write_csv(scratch, columns | {"gps_week": np.full(len(fixes.time), fixes.week)})


def convert_positions(
    paths: Sequence[Path], out: Path, week: int | None, keys: Mapping[str, Any]
) -> tuple[int, list[str]]:
    """Return the number of fixes written, and warnings. `keys` are those of a job's [gnss]."""
    notes, gnss = Notes(), validate(Gnss, keys, "the options")
    with notes.in_refusals():
        fixes = repair_fixes([read_positions(path, gnss, week, notes) for path in paths], notes)
    write_fixes(fixes, out, paths)
    return len(fixes.time), notes.texts()
