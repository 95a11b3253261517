"""The schema of a job file. docs/job.md explains each key."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BeforeValidator, Field, field_validator, model_validator

from gravins.job.aiding import Aiding
from gravins.job.columns import (
    GnssColumns,
    GravimeterColumns,
    ImuColumns,
    Moment,
    Source,
    Spans,
    duration,
)
from gravins.job.toml_file import read_toml, validate
from gravity.methods.interface import find_method, needed_by
from ins.inputs import SHORTEST_TIE
from models.frames import sensor_axes
from models.schema import (
    NoiseTable,
    NotNegative,
    Number,
    Positive,
    Preset,
    Sigmas,
    Switch,
    Table,
    Triple,
    Week,
)

_PATH_KEYS = {
    "path",
    "base",
    "nav",
    "sp3",
    "clk",
    "antex",
    "geoid",
    "thermal",
    "magnetometer",
    "accelerometer",
}

IMU_TABLES = {"aiding", "alignment", "filter", "calibration", "output"}
"""The tables that need [imu]."""

Paths = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class Imu(Source):
    kind: Literal["increments", "rates"]
    axes: str = "FRD"
    sensor: Preset = "navigation"
    noise: NoiseTable = NoiseTable()
    time_offset_s: Number | Literal["estimate"] = 0.0
    time_drift_ppm: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0
    tares: Spans = ()
    check_axes: Switch = True
    stamp: Literal["start", "middle", "end"] = "end"
    gyro_unit: str | None = None
    accel_unit: str | None = None
    columns: ImuColumns = ImuColumns()

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: str) -> str:
        sensor_axes(axes)
        return axes.upper()


class GnssErrors(Table):
    white_sd_m: tuple[Positive, Positive, Positive] | None = None
    correlated_sd_m: Sigmas | None = None
    correlation_time_s: Positive | None = None


class Phase(Table):
    method: Literal["dd", "ppp", "pop"] | None = None
    signal: Literal["auto", "l1", "ionosphere-free"] = "auto"
    weighting: Literal["king", "cosz", "jin2", "expz"] = "king"
    cutoff_deg: Annotated[Number, Field(ge=0, le=45)] = 10.0
    soft_elevation: Switch = True
    soft_loss_s: NotNegative = 300.0


class Gnss(Source):
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    lever_arm_sd_m: NotNegative | None = None
    use_velocity: Switch = True
    geoid_height_m: Annotated[Number, Field(ge=-120, le=120)] | None = None
    geoid: str | None = None
    talker: Annotated[str, Field(pattern="^[A-Z]{2}$")] | None = None
    noise: GnssErrors | None = None
    columns: GnssColumns = GnssColumns()
    base: Paths = ()
    nav: Paths = ()
    sp3: Paths = ()
    clk: Paths = ()
    antex: str | None = None
    base_position_m: tuple[Triple, ...] = ()
    systems: Annotated[str, Field(pattern="^G?E?R?C?J?$", min_length=1)] = "GERCJ"
    position_method: Literal["single", "differential", "ppp"] | None = None
    phase: Phase = Phase()

    @field_validator("systems", mode="before")
    @classmethod
    def _order_systems(cls, systems: Any) -> Any:
        if isinstance(systems, str) and set(systems.upper()) <= set("GERCJ,"):
            return "".join(letter for letter in "GERCJ" if letter in systems.upper())
        return systems

    @model_validator(mode="after")
    def _check_geoid(self) -> Self:
        if self.geoid and self.geoid_height_m is not None:
            raise ValueError("give either geoid or geoid_height_m")
        return self

    @field_validator("lever_arm_m")
    @classmethod
    def _check_length(cls, lever_arm: Triple) -> Triple:
        if max(map(abs, lever_arm)) > 300:
            raise ValueError("is longer than any ship: give it in metres")
        return lever_arm


class Drops(Table):
    accelerometer: str | None = None
    vibration_hz: Annotated[tuple[Positive, ...], Field(max_length=20)] = ()
    gradient_ugal_per_m: Number = 308.6
    bias_period_s: Positive = 1000.0


class Gravimeter(Source):
    time_offset_s: Number | Literal["estimate"] = 0.0
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    height_m: Number | None = None
    scale: Positive | None = None
    bias_mgal: Number = 0.0
    noise_mgal_per_sqrt_hz: Positive = 3.0
    drift_sd_mgal_per_day: NotNegative = 0.3
    k_factor: Number | Literal["estimate"] = "estimate"
    cross_coupling: Literal["recorded", "regress", "none"] = "recorded"
    rc_time_constants_s: Annotated[tuple[Positive, ...], Field(max_length=4)] = ()
    off_level: Switch | None = None
    use_heights: Switch | None = None
    check_track: Switch = True
    horizontal_scale: Positive = 1.0
    columns: GravimeterColumns = GravimeterColumns()
    drops: Drops = Drops()

    @model_validator(mode="after")
    def _check_heights(self) -> Self:
        if self.use_heights and self.height_m is not None:
            raise ValueError("give either height_m or use_heights = true")
        return self


HeightSource = Literal["gnss", "radar", "pressure"]


class HeightSpan(Table):
    start: Number
    end: Number
    source: HeightSource


class Altimeter(Source):
    time_offset_s: Number = 0.0
    surface_height_m: Number = 0.0
    source: HeightSource | None = None
    spans: tuple[HeightSpan, ...] = ()
    sea_level_pressure_mbar: (
        Annotated[Number, Field(ge=850, le=1100)] | Literal["polynomial", "segments"]
    ) = "polynomial"
    degree: Annotated[int, Field(strict=True, ge=0, le=20)] = 2
    segment_s: Annotated[Number, Field(ge=60)] = 1800.0


class Alignment(Table):
    attitude_deg: Triple
    sd_deg: Annotated[Positive, Field(le=30)] = 1.0


class Filter(Table):
    engine: Literal["compiled", "reference"] = "compiled"
    self_calibration: Switch = True
    scale_factors: Switch | None = None
    rest_updates: Switch = True
    gravity_states: Switch | None = None


class FieldStatistics(Table):
    sd_mgal: Annotated[Positive, Field(le=10000)]
    correlation_length_km: Annotated[Number, Field(ge=0.001, le=50000)]
    spread: Annotated[Number, Field(ge=1, le=100)] = 1.0
    local_roughness: Switch = False


class Gravity(Table):
    methods: Annotated[tuple[str, ...], Field(min_length=1)] = ("indirect", "direct")
    filter_length_s: Annotated[Number, Field(ge=4, le=20000)] = 120.0
    filter: Literal["butterworth", "fir", "gaussian", "rc"] = "butterworth"
    filter_order: Annotated[int, Field(strict=True, ge=2, le=8)] | None = None
    differentiator: Literal["difference", "central", "cubic-midpoint", "cubic"] = "difference"
    acceleration: Literal["positions", "phase"] = "positions"
    direct_filter: Literal["shared", "separate"] = "shared"
    tides: Switch = True
    field: FieldStatistics | None = None

    @field_validator("methods")
    @classmethod
    def _check_methods(cls, methods: tuple[str, ...]) -> tuple[str, ...]:
        for name in methods:
            find_method(name)
        return tuple(dict.fromkeys(methods))


Height = Annotated[Number, Field(ge=-50, le=50)]


class TieTable(Table):
    start: Moment
    end: Moment
    disturbance_mgal: Number | None = None
    gravity_mgal: Number | None = None
    below_imu_m: Height = 0.0
    to_quay_mgal: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0
    quay_above_water_m: Height | Annotated[tuple[Height, ...], Field(min_length=1)] = 0.0
    meter_above_water_m: Height = 0.0
    sd_mgal: Positive = 0.03

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.disturbance_mgal is None) == (self.gravity_mgal is None):
            raise ValueError("give either disturbance_mgal or gravity_mgal")
        at_quay = {"to_quay_mgal", "quay_above_water_m", "meter_above_water_m"}
        at_quay &= self.model_fields_set
        if at_quay and (self.gravity_mgal is None or self.below_imu_m):
            raise ValueError(f"{min(at_quay)} goes with gravity_mgal, and without below_imu_m")
        if at_quay and "quay_above_water_m" not in at_quay:
            raise ValueError(f"{min(at_quay)} needs quay_above_water_m")
        if duration(self.start, self.end) < SHORTEST_TIE:
            raise ValueError(f"end must be at least {SHORTEST_TIE:g} s after start")
        return self


class Magnetic(Table):
    c1_ugal_per_ut: Number
    kappa_deg: Number = 0.0
    vertical_ugal_per_ut: Number = 0.0
    mounting_deg: Number = 0.0
    magnetometer: str | None = None


class LaggedTemperature(Table):
    mgal_per_k: Number
    lag_s: Number = 0.0


class Calibration(Table):
    thermal: str | None = None
    temperature: LaggedTemperature | None = None
    magnetic: Magnetic | None = None


class Output(Table):
    imu_rate: tuple[Literal["csv", "sbet"], ...] = ()
    covariance_interval_s: NotNegative = 10.0


class JobFile(Table):
    title: str = ""
    gps_week: Week
    ellipsoid: Literal["GRS80", "WGS84"] = "GRS80"
    imu: Imu = Imu(kind="rates")
    gnss: Gnss = Gnss()
    gravimeter: Gravimeter | None = None
    altimeter: Altimeter | None = None
    aiding: tuple[Aiding, ...] = ()
    alignment: Alignment | None = None
    filter: Filter = Filter()
    gravity: Gravity | None = None
    calibration: Calibration = Calibration()
    ties: tuple[TieTable, ...] = ()
    output: Output = Output()

    @property
    def has_imu(self) -> bool:
        return "imu" in self.model_fields_set

    @model_validator(mode="before")
    @classmethod
    def _use_the_gravimeter(cls, content: Any) -> Any:
        if "gravimeter" in content and isinstance(gravity := content.get("gravity", {}), dict):
            methods = list(Gravity().methods) * ("imu" in content) + ["platform"]
            return {**content, "gravity": {"methods": methods} | gravity}
        return content

    @model_validator(mode="after")
    def _check_instruments(self) -> Self:
        for name in ("imu", "gnss") if not self.gravimeter else ():
            if name not in self.model_fields_set:
                raise ValueError(f"{name}: is missing")
        for name, source in (("gravimeter", self.gravimeter), ("altimeter", self.altimeter)):
            if source and not source.paths:
                raise ValueError(f"{name}.path: is missing")
        if self.altimeter and not self.gravimeter:
            raise ValueError("altimeter: serves a gravimeter only")
        for name in IMU_TABLES & self.model_fields_set:
            if not self.has_imu:
                raise ValueError(f"{name}: needs [imu]")
        for name in self.gravity.methods if self.gravity else ():
            for table, given in (("imu", self.has_imu), ("gravimeter", self.gravimeter)):
                if table in needed_by(name) and not given:
                    raise ValueError(f"gravity.methods: {name!r} needs [{table}]")
            if "gravity_states" in needed_by(name) and self.filter.gravity_states is False:
                raise ValueError(f"filter.gravity_states: the {name} method needs them")
        return self

    def content(self) -> dict[str, Any]:
        """Return the keys that were given, as TOML holds them."""
        return self.model_dump(exclude_unset=True, exclude_none=True)


def _path_keys(table: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    for key, value in table.items():
        for inner in value if isinstance(value, tuple | list) else [value]:
            if isinstance(inner, dict):
                yield from _path_keys(inner)
        if key in _PATH_KEYS:
            yield table, key


def locate(folder: Path, path: str) -> Path:
    """Resolve a path that is given by a file in `folder`."""
    return folder / os.path.expanduser(path.replace("\\", "/"))


@dataclass(frozen=True)
class Job:
    """A validated job.

    Attributes
    ----------
    keys : JobFile
        Its tables and keys.
    name : str
        The name by which messages refer to it.
    folder : Path
        The folder to which its paths are relative.
    """

    keys: JobFile
    name: str
    folder: Path

    def paths(self, source: Source) -> list[Path]:
        return [self.locate(path) for path in source.paths]

    def locate(self, path: str) -> Path:
        return locate(self.folder, path)

    def moved_to(self, folder: Path) -> dict[str, Any]:
        """Return the job's keys, with paths that lead to the same files from `folder`."""

        def moved(path: str) -> str:
            if Path(path).is_absolute():
                return path
            return Path(os.path.relpath(self.locate(path).resolve(), folder.resolve())).as_posix()

        content = self.keys.content()
        for table, key in _path_keys(content):
            paths = table[key]
            table[key] = moved(paths) if isinstance(paths, str) else list(map(moved, paths))
        return content

    def files(self) -> list[Path]:
        """Return every file that the job names."""
        values = [table[key] for table, key in _path_keys(self.keys.content())]
        names = [path for v in values for path in ([v] if isinstance(v, str) else v)]
        return [self.locate(n.partition("?")[0] if n == self.keys.gnss.geoid else n) for n in names]

    def text(self) -> str:
        return tomli_w.dumps(self.keys.content())


JobLike = str | os.PathLike[str] | Mapping[str, Any]


def read_job(job: JobLike) -> Job:
    """Read a job file, or validate a mapping with the same keys.

    Parameters
    ----------
    job : path or mapping

    Returns
    -------
    Job

    Raises
    ------
    InputError
        If a key is unknown, missing or invalid. The message names it.
    """
    if isinstance(job, Mapping):
        return Job(validate(JobFile, job, "job"), "job", Path())
    path = Path(job)
    return Job(validate(JobFile, read_toml(path), str(path)), str(path), path.parent)
