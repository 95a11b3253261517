"""Thermal calibrations: made from warm-up recordings, and kept as a TOML table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomli_w

from gravins.read.imu.standalone import StandaloneImu
from gravins.read.imu.units import check_upright
from gravins.write import output
from ins.sensor.known_errors import fit_thermal
from models.blocks import BODY_AXES
from models.errors import InputError
from models.series import block_means
from models.types import Array
from models.units import DAY, MGAL

_MEAN = 10.0  # s
SHORTEST = 600.0  # s


def _run(imu: StandaloneImu) -> Array:
    """Return ten-second means of time, temperature and the three accelerometers, as measured."""
    parts = []
    for stream in imu.streams(temperature=True):
        check_upright(stream, imu.keys, imu.name)
        rows = np.column_stack([stream.time, stream.rates[:, [6, 3, 4, 5]]])[stream.measured]
        parts.append(block_means(rows, max(round(_MEAN / stream.interval), 1)))
    run = np.vstack(parts) if parts else np.empty((0, 5))
    if not len(run) or np.ptp(run[:, 0]) < SHORTEST - 1.5 * _MEAN:
        raise InputError(f"{imu.name}: lasts under ten minutes, which is too short for a warm-up")
    if np.abs(np.diff(run[:, 2:4], axis=0)).max() > 0.02:
        raise InputError(
            f"{imu.name}: the IMU moves or tilts, and a warm-up must be recorded at rest"
        )
    return run


def calibrate_thermal(
    imus: Sequence[StandaloneImu], level_axes: bool, path: Path
) -> tuple[str, list[str]]:
    """Write the calibration of one warm-up for each IMU file. Return a summary and warnings."""
    runs = [_run(imu) for imu in imus]
    if (span := max(np.ptp(run[:, 1]) for run in runs)) < 1:
        raise InputError(
            f"{imus[0].name}: its temperature changes by {span:.2f} K only: record a warm-up"
        )
    fits = {
        axis: fit_thermal([run[:, [0, 1, i]] for run in runs])
        for i, axis in enumerate(BODY_AXES, 2)
        if level_axes or axis == "down"
    }
    down, warnings = fits["down"], [text for imu in imus for text in imu.notes.texts()]
    for imu, run, sd in zip(imus, runs, down.drift_sd, strict=True):
        if sd * np.ptp(run[:, 0]) > MGAL:
            warnings.append(
                f"{imu.name}: its temperature does not settle, so drift and warming are hard to "
                "tell apart"
            )
    content = {"format_version": 1, "temperature_c": down.temperature.round(4).tolist()}
    content |= {
        f"accel_{axis}_mgal": (fit.error / MGAL).round(3).tolist() for axis, fit in fits.items()
    }
    with output.staged_file(path, inputs=[file for imu in imus for file in imu.paths]) as scratch:
        comment = "# What the accelerometers read too much. Gravity makes the down one negative.\n"
        scratch.write_text(comment + tomli_w.dumps(content), encoding="utf-8")
    drifts = ", ".join(f"{-drift * DAY / MGAL:+.1f}" for drift in down.drift)
    summary = (
        f"From {down.temperature[0]:.1f} to {down.temperature[-1]:.1f} °C the reading of gravity "
        f"spans {np.ptp(down.error) / MGAL:.1f} mGal. Drifts removed: {drifts} mGal/day. "
        f"Ten-second means scatter by {down.residual_sd / MGAL:.2f} mGal."
    )
    return summary, warnings
