"""The job keys that name input files, their columns and their time system."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, model_validator

from models.schema import Number, Table
from models.units import WEEK

Column = str | Annotated[int, Field(strict=True, ge=1)]
Talker = Annotated[str, Field(pattern="^[A-Z]{2}$")]
Moment = Number | Annotated[AwareDatetime, Field(strict=True)]


def duration(start: Moment, end: Moment) -> float:
    """Return the seconds from `start` to `end`. Seconds of the week may wrap between them."""
    if isinstance(start, datetime.datetime) and isinstance(end, datetime.datetime):
        return (end - start).total_seconds()
    if isinstance(start, datetime.datetime) or isinstance(end, datetime.datetime):
        raise ValueError("give start and end both in seconds, or both as dates and times")
    return end - start + WEEK * (end <= start - WEEK / 2)


def _check_span(span: tuple[Moment, Moment]) -> tuple[Moment, Moment]:
    if duration(*span) < 0:
        raise ValueError("its end is before its start")
    return span


Spans = tuple[Annotated[tuple[Moment, Moment], AfterValidator(_check_span)], ...]


class TimeColumns(Table):
    """The columns that hold a table's time, each by its name or its number counted from 1."""

    time: Column | None = None
    date: Column | None = None
    gps_week: Column | None = None
    year: Column | None = None
    month: Column | None = None
    day: Column | None = None
    day_of_year: Column | None = None
    hour: Column | None = None
    minute: Column | None = None
    second: Column | None = None
    nanosecond: Column | None = None

    def names(self) -> list[str]:
        """Return the names of the columns that are given by name."""
        return [name for name in self.model_dump().values() if isinstance(name, str)]


class ImuColumns(TimeColumns):
    """The columns of an IMU table."""

    gyro_x: Column | None = None
    gyro_y: Column | None = None
    gyro_z: Column | None = None
    accel_x: Column | None = None
    accel_y: Column | None = None
    accel_z: Column | None = None
    temperature_c: Column | None = None


class GnssColumns(TimeColumns):
    """The columns of a table of positions."""

    lat_deg: Column | None = None
    lon_deg: Column | None = None
    height_m: Column | None = None
    sd_north_m: Column | None = None
    sd_east_m: Column | None = None
    sd_up_m: Column | None = None
    vn_mps: Column | None = None
    ve_mps: Column | None = None
    vd_mps: Column | None = None
    sd_vn_mps: Column | None = None
    sd_ve_mps: Column | None = None
    sd_vd_mps: Column | None = None


class AidingColumns(TimeColumns):
    """The time columns of an aiding sensor's table, and its other columns under any name."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        for key, column in (self.model_extra or {}).items():
            if not (isinstance(column, str) or (type(column) is int and column >= 1)):
                raise ValueError(f"{key}: should be a column's name, or its number from 1")
        return self

    def named(self, key: str) -> Column | None:
        """Return the column that the job gives for the value or sigma `key`, if any."""
        return (self.model_extra or {}).get(key)


class Source(Table):
    """One file or several consecutive ones, how to read their timestamps, and spans to omit."""

    path: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    time_system: Literal["gps", "utc"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "hhmmss", "hhmm"] | None = None
    date: datetime.date | None = None
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    exclude: Spans = ()

    @property
    def paths(self) -> tuple[str, ...]:
        """The file names as a tuple, which is empty if none is given."""
        return (self.path,) if isinstance(self.path, str) else self.path or ()


class AidingSource(Source):
    """The files of an aiding sensor. `talker` selects one device in an NMEA log."""

    columns: AidingColumns = AidingColumns()
    talker: Talker | None = None


class GravimeterColumns(TimeColumns):
    """The columns of a gravimeter table."""

    reading_mgal: Column | None = None
    line: Column | None = None
    lat_deg: Column | None = None
    lon_deg: Column | None = None
    height_m: Column | None = None
