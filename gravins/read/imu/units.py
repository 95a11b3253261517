"""Refuse an IMU whose units or axes disagree with gravity, and suggest the correct keys."""

from typing import Any

from gravins.job.keys import Imu
from gravins.read.imu.files import UNITS
from gravins.read.imu.repair import Stream
from ins.sensor import gravity_checks
from ins.sensor.gravity_checks import has_steady_direction, is_gravity, typical_magnitude
from ins.sensor.sample_clock import is_slow
from models.errors import InputError
from models.frames import sensor_axes
from models.types import Array
from models.units import STANDARD_GRAVITY

_ACCEL_UNITS = {kind: units for (sensor, kind), units in UNITS.items() if sensor == "accel"}


class JobMismatchError(InputError):
    """The job does not match its data. `fix` holds the [imu] keys that probably correct it."""

    def __init__(self, message: str, fix: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.fix = fix or {}


def matching_units(magnitude: float, interval: float, tolerance: float = 0.15) -> dict[str, str]:
    """Return by kind the value of `accel_unit` for which a reading of `magnitude` is gravity."""
    return gravity_checks.units_matching_gravity(magnitude, interval, _ACCEL_UNITS, tolerance)


def swapped_columns_advice(gyros: Array, interval: float, named: bool) -> str:
    """Return advice if the gyro columns, as written in the file, contain gravity, or else ""."""
    if not (matching_units(typical_magnitude(gyros), interval) and has_steady_direction(gyros)):
        return ""
    columns = "the gyros' columns" if named else "columns 2 to 4"
    return f"{columns} hold gravity: name the columns in a header, or under [imu.columns]"


def check_accelerometers(stream: Stream, imu: Imu, name: str, named: bool = True) -> None:
    """Refuse accelerometers that do not read gravity. `named` is false if no column has a name."""
    gyros, specific_force = stream.rates[::10, :3], stream.rates[::10, 3:6]
    magnitude = typical_magnitude(specific_force)
    if is_gravity(magnitude):
        return
    duration = stream.interval if imu.kind == "increments" else 1.0
    as_written = magnitude * duration / UNITS["accel", imu.kind].get(imu.accel_unit or "", 1.0)
    gyros = gyros * duration / UNITS["gyro", imu.kind].get(imu.gyro_unit or "", 1.0)
    found = matching_units(as_written, stream.interval)
    if found and has_steady_direction(specific_force):
        kind = imu.kind if is_slow(stream.interval) and imu.kind in found else next(iter(found))
        unit = found[kind]
        fixes = [f'kind = "{kind}"'] * (kind != imu.kind)
        fixes += [f'accel_unit = "{unit}"'] * (
            UNITS["accel", kind][unit] != 1 or bool(imu.accel_unit) or not fixes
        )
        advice = f"set {' and '.join(fixes)} under [imu]"
        if (kind, unit) == ("increments", "m/s") and is_gravity(as_written * STANDARD_GRAVITY):
            advice += ', or kind = "rates" and accel_unit = "g"'
    elif swapped := swapped_columns_advice(gyros, stream.interval, named):
        advice = swapped
    elif as_written < 5:
        advice = "gravity seems to have been removed already; export the raw specific force"
    else:
        advice = "check kind and accel_unit under [imu]; raw counts must be scaled first"
    raise InputError(
        f"{name}: the accelerometers read {magnitude:.4g} m/s^2, not about 9.8: {advice}"
    )


def check_upright(stream: Stream, imu: Imu, name: str) -> None:
    """Refuse a value of `imu.axes` for which the mean specific force does not point up."""
    force = stream.rates[::10, 3:6].mean(axis=0)
    if imu.check_axes and not gravity_checks.points_up(force):
        options = gravity_checks.upright_axes(sensor_axes(imu.axes).T @ force)
        attitude = "upside down" if gravity_checks.points_up(-force) else "on its side"
        raise JobMismatchError(
            f'{name}: with axes = "{imu.axes}" the vehicle would be {attitude}: by gravity, '
            f"imu.axes is one of {', '.join(options)}. An accelerometer at rest reads "
            "+9.8 m/s^2 upward",
            {"axes": options[0]},
        )
