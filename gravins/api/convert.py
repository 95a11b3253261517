"""Convert position files of any supported format to the plain GNSS table."""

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
    """Write fixes as the plain GNSS table, with a gps_week column. `inputs` are never replaced."""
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
    """Merge position files into one plain GNSS table.

    Parameters
    ----------
    paths : sequence of Path
    out : Path
        The CSV file to write.
    week : int or None
        The GPS week, if the files do not contain it.
    keys : mapping
        Keys of a job's ``[gnss]``, such as the time system and the geoid.

    Returns
    -------
    count : int
        The number of fixes written.
    warnings : list of str
    """
    notes, gnss = Notes(), validate(Gnss, keys, "the options")
    with notes.in_refusals():
        fixes = repair_fixes([read_positions(path, gnss, week, notes) for path in paths], notes)
    write_fixes(fixes, out, paths)
    return len(fixes.time), notes.texts()
