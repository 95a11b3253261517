"""The schema of a thermal calibration file."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from models.blocks import BODY_AXES
from models.schema import Number, Table
from models.types import Array
from models.units import MGAL


class ThermalFile(Table):
    """The accelerometer bias along each body axis, tabulated against temperature."""

    format_version: Literal[1]
    temperature_c: tuple[Number, ...]
    accel_forward_mgal: tuple[Number, ...] | None = None
    accel_right_mgal: tuple[Number, ...] | None = None
    accel_down_mgal: tuple[Number, ...]

    @property
    def curves(self) -> list[tuple[float, ...]]:
        """The forward, right and down biases in mGal, which are zero for an omitted axis."""
        zero = (0.0,) * len(self.temperature_c)
        return [getattr(self, f"accel_{axis}_mgal") or zero for axis in BODY_AXES]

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
        """Interpolate the (n, 3) biases in m/s^2. Outside the table, its end values apply."""
        errors = [np.interp(temperature, self.temperature_c, curve) for curve in self.curves]
        return np.column_stack(errors) * MGAL
