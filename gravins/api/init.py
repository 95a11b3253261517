"""Draft a commented job from what can be inferred from the data files."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from gravins.job.keys import Gnss, read_job
from gravins.notes import Notes
from gravins.pipeline import prepare
from gravins.read.gnss.positions import read_positions
from gravins.read.imu.standalone import StandaloneImu
from gravins.read.imu.units import JobMismatchError
from gravins.write import output
from ins.estimation.setup import Setup
from models.errors import InputError
from models.generated import layout
from models.sensors import PRESETS, ImuNoise, imu_noise
from models.series import runs

_COMMENTS = {
    "kind": '"increments" or "rates", inferred from the magnitude of gravity',
    "axes": "where x, y and z point, inferred from gravity and any direction of travel",
    "sensor": '"navigation", "tactical" or "mems", inferred from the drift against GNSS',
    "accel_unit": "inferred from the magnitude of gravity",
    "gyro_unit": "inferred from the turns, or the Earth's rotation",
    "time_offset_s": "added to the IMU's time stamps; the motion shows that they are offset",
    "time_system": "inferred from the IMU's lag behind GNSS",
}
_MIN_STOP = 120.0  # s


def _apply_corrections(keys: dict[str, Any], notes: list[str]) -> Setup | None:
    """Apply the corrections that the input checks suggest, until they pass or suggest none."""
    for _ in range(8):
        try:
            sources, setup = prepare(read_job(keys), Notes())
            if sources.imu and sources.imu.clock.offset != keys["imu"].get("time_offset_s", 0.0):
                keys["imu"]["time_offset_s"] = "estimate"
            return setup
        except InputError as error:
            if not (isinstance(error, JobMismatchError) and error.fix):
                notes.append(str(error).removeprefix("job: "))
                break
            keys["imu"] |= error.fix
    return None


def _nearest_preset(imu: ImuNoise) -> str:
    """Return the name of the preset whose angle random walk is closest to that of `imu`."""
    return min(PRESETS, key=lambda name: abs(np.log(imu_noise(name).gyro_arw / imu.gyro_arw)))


def _stops(setup: Setup) -> list[tuple[float, float]]:
    """Return the start and end in s of each stop that is long enough for a tie."""
    time, steps = setup.recording.time, setup.recording.steps
    still = setup.trajectory.distance <= 0.1 * steps[:, layout.STEP_DURATION]
    spans = [
        (np.ceil(time[start] + 10), np.floor(time[stop - 1] - 10)) for start, stop in runs(still)
    ]
    return [(start, end) for start, end in spans if end - start >= _MIN_STOP]


def draft_job(imu: Path, gnss: Path, week: int | None, path: Path) -> list[str]:
    """Write a job for an IMU file and a position file, with the uncertain keys marked CHECK.

    Parameters
    ----------
    imu, gnss : Path
        The data files.
    week : int or None
        The GPS week, if the files do not contain it.
    path : Path
        The job file to write.

    Returns
    -------
    list of str
        The errors that still prevent the job from running.

    Raises
    ------
    InputError
        If `path` exists, or a data file cannot be read.
    """
    if path.exists():
        raise InputError(f"{path}: exists already; give another --out")
    fixes = read_positions(gnss, Gnss(), week or 0, Notes())
    if week is None and fixes.absolute and not fixes.week:  # a table with dates
        with contextlib.suppress(InputError):  # then the draft asks for the week
            fixes = read_positions(gnss, Gnss(), None, Notes())
    week = fixes.week if week is None else week
    found = StandaloneImu([imu]).keys
    keys: dict[str, Any] = {"gps_week": week, "gnss": {"path": str(gnss)}}
    keys["imu"] = {"path": str(imu), "kind": found.kind, "axes": "FRD", "sensor": "navigation"}
    if found.accel_unit not in (None, "m/s", "m/s^2"):
        keys["imu"]["accel_unit"] = found.accel_unit
    notes: list[str] = []
    setup = _apply_corrections(keys, notes)
    # Code solutions are too noisy for gravity or to grade the sensor, so assume the wider preset.
    precise = bool(setup and not setup.code)
    keys["imu"]["sensor"] = _nearest_preset(setup.first.imu) if setup and precise else "tactical"
    precise &= keys["imu"]["sensor"] == "navigation"

    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    def relative(file: Path) -> str:
        return text(Path(os.path.relpath(file.resolve(), path.parent.resolve())).as_posix())

    lines = ["# A draft: look at each line marked CHECK, then run `gravins check` on this file."]
    lines += [
        f"gps_week = {week}"
        + "  # CHECK: the files do not contain it; set it, then turn on the tides" * (not week)
    ]
    lines += ["", "[imu]", f"path = {relative(imu)}"]
    for key, value in list(keys["imu"].items())[1:]:
        lines.append(f"{key} = {text(value)}" + f"  # CHECK: {_COMMENTS[key]}")
    lines += ["", "[gnss]", f"path = {relative(gnss)}"]
    lines += ["lever_arm_m = [0.0, 0.0, 0.0]  # CHECK: IMU to antenna, forward, right, down"]
    lines += ["lever_arm_sd_m = 5.0  # CHECK: so it is estimated; remove once it is measured", ""]
    gravity = [
        "[gravity]",
        'methods = ["indirect", "direct"]',
        "filter_length_s = 120  # CHECK: 400 on a ship",
    ]
    gravity.append(f"tides = {text(bool(week))}")
    lines += gravity if precise else [f"# {line}" for line in gravity]
    for start, end in _stops(setup) if setup else ():
        lines += ["", "# CHECK: the vehicle stands still here. Fill in gravity to make it a tie."]
        lines += ["# [[ties]]", f"# start = {start}", f"# end = {end}", "# gravity_mgal = 0.0"]
    with output.staged_file(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return notes
