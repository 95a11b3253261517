"""Thermal calibrations: made from warm-up recordings, and kept as a TOML table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
import tomli_w
from pydantic import model_validator

from gravins.checks.imu_units import check_upright
from gravins.read.loose_imu import LooseImu
from gravins.write import output
from ins.sensor.known_errors import fit_thermal
from models.errors import InputError
from models.schema import Number, Table
from models.series import block_means
from models.types import Array
from models.units import DAY, MGAL

_MEAN = 10.0  # s
_SHORTEST = 600.0  # s
_AXES = ("forward", "right", "down")


class ThermalFile(Table):
    """What the accelerometers read too much along each body axis, by temperature."""

    format_version: Literal[1]
    temperature_c: tuple[Number, ...]
    accel_forward_mgal: tuple[Number, ...] | None = None
    accel_right_mgal: tuple[Number, ...] | None = None
    accel_down_mgal: tuple[Number, ...]

    @property
    def curves(self) -> list[tuple[float, ...]]:
        zero = (0.0,) * len(self.temperature_c)
        return [getattr(self, f"accel_{axis}_mgal") or zero for axis in _AXES]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.temperature_c)
        if (
            count < 2
            or (np.diff(self.temperature_c) <= 0).any()
            or {len(c) for c in self.curves} != {count}
        ):
            raise ValueError("temperature_c must rise, and every list must be as long as it is")
        return self

    def error(self, temperature: Array) -> Array:
        """Return the (n, 3) errors in m/s^2. Outside the table its end values hold."""
        return (
            np.column_stack([np.interp(temperature, self.temperature_c, c) for c in self.curves])
            * MGAL
        )


def _run(imu: LooseImu) -> Array:
    """Return ten-second means of time, temperature and the three accelerometers, as measured."""
    parts = []
    for stream in imu.streams(temperature=True):
        check_upright(stream, imu.keys, imu.name)
        rows = np.column_stack([stream.time, stream.rates[:, [6, 3, 4, 5]]])[stream.measured]
        parts.append(block_means(rows, max(round(_MEAN / stream.interval), 1)))
    run = np.vstack(parts) if parts else np.empty((0, 5))
    if not len(run) or np.ptp(run[:, 0]) < _SHORTEST - 1.5 * _MEAN:
        raise InputError(f"{imu.name}: lasts under ten minutes, which is too short for a warm-up")
    if np.abs(np.diff(run[:, 2:4], axis=0)).max() > 0.02:
        raise InputError(
            f"{imu.name}: the IMU moves or tilts, and a warm-up must be recorded at rest"
        )
    return run


def calibrate_thermal(
    imus: Sequence[LooseImu], level_axes: bool, path: Path
) -> tuple[str, list[str]]:
    """Write the calibration of one warm-up for each IMU file. Return a summary and warnings."""
    runs = [_run(imu) for imu in imus]
    if (span := max(np.ptp(run[:, 1]) for run in runs)) < 1:
        raise InputError(
            f"{imus[0].name}: its temperature changes by {span:.2f} K only: record a warm-up"
        )
    fits = {
        axis: fit_thermal([run[:, [0, 1, i]] for run in runs])
        for i, axis in enumerate(_AXES, 2)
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
