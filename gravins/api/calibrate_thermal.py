"""Fit a thermal calibration to warm-up recordings, and write it as a TOML table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gravins.read.imu.standalone import StandaloneImu
from gravins.read.imu.units import check_upright
from gravins.write import output
from ins.sensor import warm_up
from models.errors import InputError
from models.types import Array
from models.units import DAY, MGAL


def _read_run(imu: StandaloneImu) -> Array:
    """Return the `warm_up.averages` of the measured samples of one recording."""
    parts = []
    for stream in imu.streams(temperature=True):
        check_upright(stream, imu.keys, imu.name)
        rows = np.column_stack([stream.time, stream.rates[:, [6, 3, 4, 5]]])[stream.measured]
        parts.append(warm_up.averages(rows, stream.interval))
    run = np.vstack(parts) if parts else np.empty((0, 5))
    if warm_up.is_too_short(run):
        raise InputError(f"{imu.name}: lasts under ten minutes, which is too short for a warm-up")
    if warm_up.shows_motion(run):
        raise InputError(
            f"{imu.name}: the IMU moves or tilts, and a warm-up must be recorded at rest"
        )
    return run


def calibrate_thermal(
    paths: Sequence[Path], path: Path, *, level_axes: bool = False, **keys: Any
) -> tuple[str, list[str]]:
    """Fit the accelerometers' error as a function of temperature, and write the calibration.

    Parameters
    ----------
    paths : sequence of Path
        IMU files with a column temperature_c, each of one warm-up at rest.
    path : Path
        The TOML file to write.
    level_axes : bool
        Whether to calibrate the horizontal axes as well as the down axis.
    **keys
        Keys of a job's ``[imu]``, such as `kind`, `axes` and the units.

    Returns
    -------
    summary : str
    warnings : list of str

    Raises
    ------
    InputError
        If a recording is too short or not at rest, or the temperature hardly changes.
    """
    imus = [
        StandaloneImu([file], at_rest=True, shortest=warm_up.MIN_DURATION, **keys) for file in paths
    ]
    runs = [_read_run(imu) for imu in imus]
    if (span := max(np.ptp(run[:, 1]) for run in runs)) < 1:
        raise InputError(
            f"{imus[0].name}: its temperature changes by {span:.2f} K only: record a warm-up"
        )
    fits = warm_up.fit_axes(runs, level_axes=level_axes)
    down, warnings = fits["down"], [text for imu in imus for text in imu.notes.texts()]
    for imu, unsettled in zip(imus, warm_up.uncertain_drifts(runs, down), strict=True):
        if unsettled:
            warnings.append(
                f"{imu.name}: its temperature does not settle, so drift and thermal error are "
                "poorly separated"
            )
    content = {"format_version": 1, "temperature_c": down.temperature.round(4).tolist()}
    content |= {
        f"accel_{axis}_mgal": (fit.error / MGAL).round(3).tolist() for axis, fit in fits.items()
    }
    with output.staged_file(path, inputs=[file for imu in imus for file in imu.paths]) as scratch:
        comment = "# Accelerometer errors: reading minus truth. Down reads minus gravity.\n"
        scratch.write_text(comment + tomli_w.dumps(content), encoding="utf-8")
    drifts = ", ".join(f"{-drift * DAY / MGAL:+.1f}" for drift in down.drift)
    summary = (
        f"From {down.temperature[0]:.1f} to {down.temperature[-1]:.1f} °C the reading of gravity "
        f"spans {np.ptp(down.error) / MGAL:.1f} mGal. Drifts removed: {drifts} mGal/day. "
        f"The residuals of ten-second means have an sd of {down.residual_sd / MGAL:.2f} mGal."
    )
    return summary, warnings
