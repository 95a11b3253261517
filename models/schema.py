"""Building blocks for the tables of job and scenario files."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from models.sensors import DATASHEET_UNITS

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


class _Overrides(Table):
    def given(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)


if TYPE_CHECKING:
    NoiseTable = _Overrides
else:
    NoiseTable = create_model(
        "NoiseTable",
        __base__=_Overrides,
        __doc__="Values that override those of a sensor preset.",
        __module__=__name__,
        **{
            key: ((Positive if key.endswith("_time_s") else NotNegative) | None, None)
            for key in DATASHEET_UNITS
        },
    )
