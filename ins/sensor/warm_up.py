"""Prepare and check the warm-up recordings of a thermal calibration.

A run has shape (n, 5): the time in s, the temperature in degrees Celsius, and the forward, right
and down specific force in m/s^2.
"""

from collections.abc import Sequence

import numpy as np

from ins.sensor.known_errors import ThermalFit, fit_thermal
from models.blocks import BODY_AXES
from models.series import block_means
from models.types import Array
from models.units import MGAL

MIN_DURATION = 600.0  # s
_AVERAGING = 10.0  # s
_MOTION = 0.02  # m/s^2; a larger change between two horizontal means is motion or tilt


def averages(samples: Array, interval: float) -> Array:
    """Return the run of ten-second means of (m, 5) samples that are `interval` seconds apart."""
    return block_means(samples, max(round(_AVERAGING / interval), 1))


def is_too_short(run: Array) -> bool:
    """Return whether a run lasts less than `MIN_DURATION`."""
    return not len(run) or bool(np.ptp(run[:, 0]) < MIN_DURATION - 1.5 * _AVERAGING)


def shows_motion(run: Array) -> bool:
    """Return whether the IMU moves or tilts during a run."""
    return bool(np.abs(np.diff(run[:, 2:4], axis=0)).max() > _MOTION)


def fit_axes(runs: Sequence[Array], *, level_axes: bool) -> dict[str, ThermalFit]:
    """Fit the thermal error of the down axis, and with `level_axes` of the other two as well."""
    return {
        axis: fit_thermal([run[:, [0, 1, i]] for run in runs])
        for i, axis in enumerate(BODY_AXES, 2)
        if level_axes or axis == "down"
    }


def uncertain_drifts(runs: Sequence[Array], fit: ThermalFit) -> list[bool]:
    """Return for each run whether the sd of its drift exceeds 1 mGal over its duration."""
    return [sd * np.ptp(run[:, 0]) > MGAL for run, sd in zip(runs, fit.drift_sd, strict=True)]
