"""The keys of a survey file, which are also the options of the line and map commands."""

import math
import os
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gravins.job.columns import Column, TimeColumns
from models.schema import NotNegative, Number, Positive, Switch, Table


def _as_sequence(names: object) -> object:
    return (names,) if isinstance(names, str | os.PathLike) else names


File = Annotated[str, BeforeValidator(lambda v: os.fspath(v) if isinstance(v, os.PathLike) else v)]
Limit = Annotated[float, Field(strict=True, ge=0)]
Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_sequence)]
Height = Annotated[Number, Field(ge=-500, le=1e5)]
Metres = Annotated[Number, Field(ge=0.1)]


class LineColumns(TimeColumns):
    """The columns of a line table, by name or number."""

    lat_deg: Column | None = None
    lon_deg: Column | None = None
    height_m: Column | None = None
    elevation_m: Column | None = None
    line: Column | None = None
    line_kind: Column | None = None
    flight: Column | None = None
    sd: Column | None = None
    rms_g_mps2: Column | None = None


class LineUnits(Table):
    """The units that a line table's header does not state."""

    value: str | None = None
    sd: str | None = None
    lat_deg: str | None = None
    lon_deg: str | None = None
    height_m: str | None = None
    elevation_m: str | None = None
    time: Literal["s", "ms", "us", "ns", "hhmmss", "hhmm"] | None = None


class LineLayout(Table):
    """The user's description of a third-party table."""

    columns: LineColumns = LineColumns()
    units: LineUnits = LineUnits()
    fill: tuple[Number, ...] = ()
    quantity: Literal["gravity", "disturbance", "free_air", "bouguer"] | None = None
    date_order: Literal["mdy", "dmy", "ymd"] | None = None


class ControlKeys(Table):
    """The flight plan, and the trimming and exclusion of lines."""

    plan: File | None = None
    plan_crs: str | None = None
    trim_to_plan: Switch = False
    trim: dict[str, tuple[NotNegative, NotNegative]] = Field(default_factory=dict)
    exclude: Names = ()

    @model_validator(mode="after")
    def _needs_a_plan(self) -> Self:
        if not self.plan and (self.plan_crs or self.trim_to_plan):
            raise ValueError("plan_crs and trim_to_plan need a plan")
        return self


class LevellingKeys(Table):
    """The options of levelling, and the criteria for crossovers and repeat lines."""

    level: Literal["line", "flight"] = "line"
    drift: Switch = False
    damping: Switch = True
    robust: Switch = True
    spread: Switch = False
    hold: Names = ()
    max_gap_s: Limit | None = None
    max_gap_m: Limit | None = None
    min_angle: Limit = 0.0
    max_height_difference: Limit = 100.0
    min_turn_radius: Limit = 0.0
    max_rms_g: Limit = math.inf
    min_end_distance: Limit = 0.0
    repeat_width: Limit = 100.0


class Specification(Table):
    """The acceptance limits of a line."""

    min_length_km: Positive | None = None
    max_off_track_m: Positive | None = None
    max_off_height_m: Positive | None = None
    min_speed_mps: Positive | None = None
    max_speed_mps: Positive | None = None
    max_gap_s: NotNegative | None = None
    max_rms_g_mps2: Positive | None = None
    max_misfit_mgal: Positive | None = None
    max_unflown_m: NotNegative | None = None
    excursion_m: NotNegative = 0.0


class ReferenceKeys(Table):
    """The geoid, terrain and global model, for both the reductions and the adjustment."""

    geoid: File | Number | None = None
    dem: Annotated[tuple[File, ...], BeforeValidator(_as_sequence)] = ()
    density: Annotated[Number, Field(ge=100, le=6000)] = 2670.0
    filter_length: Annotated[Number, Field(ge=1)] | None = None
    height: Height | None = None
    model: File | None = None
    max_degree: Annotated[int, Field(strict=True, ge=2)] | None = None


class ReductionKeys(ReferenceKeys):
    on_ground: Switch = False


class NodeKeys(Table):
    """The geometry of an output grid."""

    spacing: Metres | None = None
    height: Height | None = None
    mask: Annotated[float, Field(strict=True, ge=0.1)] | None = None
    crs: str | None = None


class GridKeys(NodeKeys):
    method: Literal["sources", "spline"] = "sources"


class AdjustKeys(ReferenceKeys, NodeKeys):
    method: str | None = None


class MapKeys(Table):
    """The appearance of a map."""

    title: str | None = None
    colour_range: tuple[Number, Number] | None = None
    contour: Positive | None = None

    @model_validator(mode="after")
    def _range_increases(self) -> Self:
        if self.colour_range and self.colour_range[0] >= self.colour_range[1]:
            raise ValueError("colour_range must be the lower value, then the higher")
        return self


class SurveyMap(GridKeys, MapKeys):
    value: Literal["bouguer", "free_air", "disturbance"] | None = None


class SurveyFile(Table):
    """The top level of a survey file."""

    format_version: Literal[1] = 1
    title: str | None = None
    jobs: Names = ()
    method: str | None = None
    lines: ControlKeys = ControlKeys()
    specification: Specification = Specification()
    levelling: LevellingKeys = LevellingKeys()
    adjust: AdjustKeys | None = None
    reduce: ReductionKeys = ReductionKeys()
    grid: SurveyMap = SurveyMap()
