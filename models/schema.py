"""Building blocks for the tables of job and scenario files."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Switch = Annotated[bool, Field(strict=True)]
Week = Annotated[int, Field(strict=True, ge=0, le=9999)]
Triple = tuple[Number, Number, Number]
Sigmas = tuple[NotNegative, NotNegative, NotNegative]
Preset = Literal["navigation", "tactical", "mems"]


class Table(BaseModel):
    """A TOML table that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class NoiseTable(Table):
    """Figures that replace a sensor preset's; see `models.sensors.DATASHEET_UNITS`."""

    gyro_arw_deg_per_sqrt_h: NotNegative | None = None
    gyro_bias_deg_per_h: NotNegative | None = None
    gyro_bias_walk_deg_per_h_per_sqrt_h: NotNegative | None = None
    gyro_scale_ppm: NotNegative | None = None
    accel_vrw_mgal_per_sqrt_hz: NotNegative | None = None
    accel_bias_mgal: NotNegative | None = None
    accel_bias_walk_mgal_per_sqrt_s: NotNegative | None = None
    accel_drift_mgal_per_day: NotNegative | None = None
    accel_scale_ppm: NotNegative | None = None

    def given(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)
