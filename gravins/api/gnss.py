"""Positions and carrier-phase accelerations from RINEX files, as tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gnss.acceleration import PhaseAcceleration, filter_in_local_frame
from gravins.api.convert import write_fixes
from gravins.job.keys import Gnss, Gravity
from gravins.job.toml_file import validate
from gravins.notes import Notes
from gravins.read.gnss.rinex.accelerations import accelerations
from gravins.read.gnss.rinex.files import RinexSet
from gravins.read.gnss.rinex.positions import positions
from gravins.write import output
from gravins.write.trajectory import named
from gravity.low_pass import LowPass
from models.errors import InputError
from models.series import typical_interval
from models.types import Array
from models.units import MGAL


def _open_files(keys: Mapping[str, Any]) -> RinexSet:
    return RinexSet(validate(Gnss, keys, "the options"), Path, None, Notes())


def write_positions(keys: Mapping[str, Any], out: Path) -> tuple[str, list[str]]:
    """Compute the rover's positions with RTKLIB, and write them as the plain GNSS table.

    Parameters
    ----------
    keys : mapping
        The keys of a job's ``[gnss]`` table, with paths relative to the working directory.
    out : Path
        The CSV file to write.

    Returns
    -------
    summary : str
        The number of fixes, and how the solutions from further base stations differ.
    warnings : list of str
    """
    files = _open_files(keys)
    fixes, comparisons = positions(files)
    write_fixes(fixes, out, list(files.paths.values()))
    summary = "\n".join([*comparisons, f"Wrote {len(fixes.time)} fixes to {out}."])
    return summary, files.notes.texts()


def acceleration_columns(solution: PhaseAcceleration, low_pass: LowPass) -> dict[str, Array]:
    """Filter accelerations, and convert them to the columns of their table.

    Parameters
    ----------
    solution : PhaseAcceleration
    low_pass : LowPass

    Returns
    -------
    dict of str to ndarray, shape (n,)
        "time" in GPS seconds, and "north_mgal", "east_mgal" and "down_mgal". These are NaN within
        one filter length of a gap or an end.

    Raises
    ------
    InputError
        If the filter is too short for the sampling interval, or too long for the data.
    """
    period, interval = low_pass.period, typical_interval(solution.time)
    if period < 4 * interval:
        raise InputError(
            f"--filter-length: {period:g} s is too short for epochs {interval:g} s apart"
        )
    values = filter_in_local_frame(solution, low_pass.apply, period)
    if np.isnan(values).all():
        raise InputError(f"--filter-length: no valid segment is longer than twice {period:g} s")
    return {"time": solution.time} | named(("north_mgal", "east_mgal", "down_mgal"), values / MGAL)


def write_accelerations(
    keys: Mapping[str, Any], out: Path, filter_length: float = 120.0, filter_name: str = "fir"
) -> tuple[str, list[str]]:
    """Compute the rover's kinematic acceleration from the carrier phase, and write its table.

    Parameters
    ----------
    keys : mapping
        The keys of a job's ``[gnss]`` table, with paths relative to the working directory.
    out : Path
        The CSV file to write, with the columns of `acceleration_columns`.
    filter_length : float, default 120
        The period of the low-pass filter's -6 dB point, in s.
    filter_name : str, default "fir"
        As ``gravity.filter`` in a job.

    Returns
    -------
    summary : str
        The numbers of valid epochs, satellites, cycle slips and outliers.
    warnings : list of str
    """
    gravity = validate(
        Gravity, {"filter_length_s": filter_length, "filter": filter_name}, "the options"
    )
    # This FIR filter extends one filter length each way, so no output depends on padded data.
    order = 2 if gravity.filter == "fir" else None
    files = _open_files(keys)
    solution = accelerations(files)
    columns = acceleration_columns(
        solution, LowPass(gravity.filter_length_s, gravity.filter, order)
    )
    with output.staged_file(out, inputs=files.paths.values()) as scratch:
        output.write_csv(scratch, columns)
    signal = "ionosphere-free" if solution.ionosphere_free else "L1"
    summary = (
        f"GPS week {files.week}: {np.isfinite(columns['down_mgal']).sum()} of "
        f"{len(solution.time)} epochs are valid; {signal}, {np.median(solution.satellites):.0f} "
        f"satellites, {solution.slips} cycle slips, {solution.outliers} outliers.\nWrote {out}."
    )
    return summary, files.notes.texts()
