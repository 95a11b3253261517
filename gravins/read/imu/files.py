"""Read IMU files as raw samples: in GPS seconds, SI units and body axes, but not repaired."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from gravins import text_files
from gravins.job.keys import Imu
from gravins.notes import Notes
from gravins.read.imu import imr
from gravins.read.tables.dialect import plain_unit
from gravins.read.tables.files import open_table
from gravins.read.tables.table import Table
from gravins.read.time.columns import TIME_NAMES, TimeConverter, choose_column
from models.errors import InputError
from models.frames import sensor_axes
from models.types import Array
from models.units import ARCSEC, DEGREE, HOUR, MGAL, STANDARD_GRAVITY

_PREFIXES = {
    "gyro": (
        *("gyro_", "gyro", "gyr_", "gyr", "g", "w", "dtheta_", "delta_angle_"),
        *("w_rs_s_", "angular_velocity_"),  # EuRoC and ROS
    ),
    "accel": (
        *("accel_", "accel", "acc_", "acc", "a", "f", "dvel_", "dv_", "delta_velocity_"),
        *("a_rs_s_", "linear_acceleration_"),
    ),
}
READINGS = {
    f"{sensor}_{axis}": tuple(prefix + axis for prefix in prefixes)
    for sensor, prefixes in _PREFIXES.items()
    for axis in "xyz"
}
_TEMPERATURE_NAMES = ("temperature", "temp_c", "temp")
NO_TEMPERATURE = -999.0
_KNOWN_NAMES = (*TIME_NAMES, *(name for names in READINGS.values() for name in names))

UNITS = {
    ("gyro", "rates"): {"rad/s": 1.0, "deg/s": DEGREE, "deg/h": DEGREE / HOUR},
    ("gyro", "increments"): {"rad": 1.0, "deg": DEGREE, "arcsec": ARCSEC},
    ("accel", "rates"): {
        "m/s^2": 1.0,
        "g": STANDARD_GRAVITY,
        "mGal": MGAL,
        "Gal": 0.01,
        "ft/s^2": 0.3048,
    },
    ("accel", "increments"): {"m/s": 1.0, "ft/s": 0.3048},
}


@dataclass(frozen=True)
class Samples:
    """Raw rows of IMU tables.

    Attributes
    ----------
    time : ndarray, shape (n,)
        Timestamps in GPS seconds since the start of the job's week.
    values : ndarray, shape (n, 6) or (n, 7)
        Gyros (rad or rad/s) and accelerometers (m/s or m/s^2) in body axes, and temperature (°C).
    origin : ndarray of int, shape (n, 2)
        For each row, the index of its table and its line number there.
    tables : list of Table
        All tables of the recording.
    done : float
        The fraction of the input that has been read.
    """

    time: Array
    values: Array
    origin: Array
    tables: list[Table]
    done: float = 1.0

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, part: slice | Array) -> "Samples":
        return replace(
            self, time=self.time[part], values=self.values[part], origin=self.origin[part]
        )

    def where(self, row: int | np.integer) -> str:
        """Return the file and line of a row, for messages."""
        table, line = self.origin[row]
        return str(self.tables[table].where(line))

    def note(self, notes: Notes, fault: str, rows: Array, counts: Array | None = None) -> None:
        """Note `fault` at the given rows. Each counts once, unless `counts` is given."""
        table, line = self.origin[rows].T
        for index in np.unique(table):
            total = 0 if counts is None else int(counts[table == index].sum())
            notes.count(self.tables[index], fault, line[table == index], total)


def join(parts: list[Samples]) -> Samples:
    """Concatenate consecutive blocks of rows."""
    return replace(
        parts[-1],
        time=np.concatenate([part.time for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        origin=np.concatenate([part.origin for part in parts]),
    )


def _normalized_unit(unit: str) -> str:
    """Normalize the spelling of a unit for comparison."""
    unit = re.sub(r"[\s^*]", "", plain_unit(unit).lower()).replace("°", "deg").replace("²", "2")
    for long, short in (("degrees", "deg"), ("radians", "rad"), ("/sec", "/s"), ("/s/s", "/s2")):
        unit = unit.replace(long, short)
    return {"dps": "deg/s", "deg/hr": "deg/h", "mps2": "m/s2", "ms-2": "m/s2"}.get(unit, unit)


def _unit_value(table: Table, column: int, sensor: str, imu: Imu) -> float:
    """Return the SI value of a column's unit, from the job or the header, which must agree."""
    allowed = UNITS[sensor, imu.kind]
    values = {_normalized_unit(name): value for name, value in allowed.items()}
    given, written = getattr(imu, f"{sensor}_unit"), table.unit(column)
    options = f"with kind = {imu.kind!r} the {sensor} unit is one of {', '.join(allowed)}"
    if given and _normalized_unit(given) not in values:
        raise InputError(f"imu.{sensor}_unit: is {given!r}, but {options}")
    if written and _normalized_unit(written) not in values and not given:
        raise InputError(f"{table.source}: its header gives the unit {written!r}, but {options}")
    if given and _normalized_unit(written) in values.keys() - {_normalized_unit(given)}:
        raise InputError(
            f"{table.source}: its header gives the unit {written!r}, "
            f"but imu.{sensor}_unit is {given!r}"
        )
    return values.get(_normalized_unit(given or written), 1.0)


def open_imu(path: Path, names: Iterable[str], notes: Notes) -> Table:
    """Open an IMR file or a table. `names` are columns that the job names."""
    with text_files.open_bytes(path) as (stream, _):
        is_imr = stream.read(len(imr.MAGIC)) == imr.MAGIC
    return imr.ImrTable(path, notes) if is_imr else open_table(path, (*_KNOWN_NAMES, *names), notes)


def stated_kind(table: Table) -> str | None:
    """Return "rates" or "increments" if the units in the header imply one, or else None."""
    column = table.find(*READINGS["accel_z"])
    unit = "" if column is None else _normalized_unit(table.unit(column))
    kinds = (
        kind
        for (sensor, kind), units in UNITS.items()
        if sensor == "accel" and unit in map(_normalized_unit, units)
    )
    return next(kinds, None)


def _reading_columns(table: Table, imu: Imu, notes: Notes, temperature: bool) -> dict[str, int]:
    """Return the column index of each gyro and accelerometer, and optionally the temperature."""
    wanted = READINGS | ({"temperature_c": _TEMPERATURE_NAMES} if temperature else {})
    if not table.names and not any(getattr(imu.columns, key) for key in READINGS):
        if table.width not in (7, 8) or table.width <= len(wanted):
            raise InputError(
                f"{table.source}: has {table.width} columns and no header: number them under "
                "[imu.columns], or order them time, 3 gyros, 3 accelerometers, temperature"
            )
        notes.assume(f"{table.source}: has no header; read as time, 3 gyros, 3 accelerometers")
        return {key: i for i, key in enumerate(wanted, 1)}
    columns = {}
    for key, names in wanted.items():
        found = choose_column(table, key, getattr(imu.columns, key), *names)
        columns[key] = (
            table.require(key, hint="; name it under [imu.columns]") if found is None else found
        )
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.source}: [imu.columns] names one of its columns twice")
    return columns


def _temperature_column(table: Table, imu: Imu) -> int | None:
    """Return the index of a numeric temperature column, if there is one."""
    column = choose_column(table, "temperature_c", imu.columns.temperature_c, *_TEMPERATURE_NAMES)
    return None if column is None or table.is_text(column) else column


def read_samples(
    tables: Iterable[Table],
    imu: Imu,
    week: int,
    notes: Notes,
    *,
    temperature: bool | Literal["if logged"] = False,
) -> Iterator[Samples]:
    """Read IMU tables block by block, converting their times, units and axes.

    Parameters
    ----------
    tables : iterable of Table
        Consecutive tables of one recording.
    imu : Imu
        The job's [imu] keys.
    week : int
        The GPS week from whose start the times count, or 0 if the date is irrelevant.
    notes : Notes
        Receives the warnings.
    temperature : bool or "if logged"
        Whether to read the temperature. With "if logged" it is optional, and a missing value
        becomes `NO_TEMPERATURE` instead of invalidating its row.

    Yields
    ------
    Samples
        Unrepaired rows in the order of the files.
    """
    opened, to_body, last = list(tables), sensor_axes(imu.axes), None
    source, sign = np.abs(to_body).argmax(axis=1), to_body.sum(axis=1)
    optional = temperature == "if logged"
    if optional and any(_temperature_column(table, imu) is None for table in opened):
        temperature = optional = False
    for index, table in enumerate(opened):
        clock = TimeConverter.of_source(table, imu.columns, week, imu, last)
        columns = _reading_columns(table, imu, notes, temperature is True)
        if optional and (column := _temperature_column(table, imu)) is not None:
            columns["temperature_c"], table.optional = column, ("temperature_c",)
        factors = [
            (key, direction * _unit_value(table, columns[key], sensor, imu))
            for sensor in _PREFIXES
            for key, direction in zip((f"{sensor}_{'xyz'[i]}" for i in source), sign, strict=True)
        ] + [("temperature_c", 1.0)] * bool(temperature)
        for rows in table.rows(clock.columns | columns, clock.texts):
            values = np.empty((len(rows.line), len(factors)), order="F")
            for i, (key, factor) in enumerate(factors):
                np.multiply(rows[key], factor, out=values[:, i])
            if optional:
                values[~np.isfinite(values[:, 6]), 6] = NO_TEMPERATURE
            origin = np.empty((len(values), 2), np.int32)
            origin[:, 0], origin[:, 1] = index, rows.line
            yield Samples(
                clock.seconds(rows), values, origin, opened, (index + rows.done) / len(opened)
            )
        last = clock.last
