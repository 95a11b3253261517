"""Tell from the size and direction of gravity whether the IMU is described rightly."""

import contextlib
from typing import Any

import numpy as np

from gravins.job.keys import Imu
from gravins.read.imu.files import UNITS
from gravins.read.imu.repair import Stream
from gravins.read.imu.stamps import is_slow
from models.errors import InputError
from models.frames import sensor_axes
from models.types import Array
from models.units import STANDARD_GRAVITY

_STEADY = 0.8  # share of its size that the mean of a vector keeps if its direction is steady
_QUIETEST = 5e-7  # of gravity per root hertz: 0.5 mGal, better than any IMU at 100 Hz and more


class JobMismatchError(InputError):
    """The job describes its data wrongly. `fix` holds the keys of [imu] that probably mend it."""

    def __init__(self, message: str, fix: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.fix = fix or {}


def _is_gravity(size: float, tolerance: float = 0.15) -> bool:
    return bool(abs(size / STANDARD_GRAVITY - 1) < tolerance)


def fitting_units(size: float, interval: float, tolerance: float = 0.15) -> dict[str, str]:
    """Return by kind the unit in which an accelerometer reading of `size` is gravity."""
    return {
        kind: unit
        for kind, factor in (("increments", 1 / interval), ("rates", 1.0))
        for unit, value in UNITS["accel", kind].items()
        if _is_gravity(size * factor * value, tolerance)
    }


def fits_interval(accelerometers: Array, interval: float, kind: str | None) -> bool:
    """Tell whether readings this far apart would show gravity, and the noise of a real sensor."""
    size = float(np.median(np.linalg.norm(accelerometers, axis=1)))
    kinds = fitting_units(size, interval).keys()
    scatter = np.abs(np.diff(accelerometers, axis=0)).mean(axis=0).max()
    return bool(kinds & {kind} if kind else kinds) and scatter * interval**0.5 > _QUIETEST * size


def gravity_in_gyros(gyros: Array, interval: float, named: bool) -> str:
    """Return advice if the gyros' numbers, as the file has them, are gravity; or else nothing."""
    size = float(np.median(np.linalg.norm(gyros, axis=1)))
    if not (fitting_units(size, interval) and np.linalg.norm(gyros.mean(axis=0)) > _STEADY * size):
        return ""
    columns = "the gyros' columns" if named else "columns 2 to 4"
    return f"{columns} hold gravity: name the columns in a header, or under [imu.columns]"


def check_accelerometers(stream: Stream, imu: Imu, name: str, named: bool = True) -> None:
    """`named` says whether a header or the job names the columns."""
    size = float(np.median(np.linalg.norm(stream.rates[::10, 3:6], axis=1)))
    if _is_gravity(size):
        return
    as_read = size * (stream.interval if imu.kind == "increments" else 1.0)
    as_read /= UNITS["accel", imu.kind].get(imu.accel_unit or "", 1.0)
    found = fitting_units(as_read, stream.interval)
    # Without gravity, what is left is the vehicle's own acceleration, of no steady direction.
    steady = np.linalg.norm(stream.rates[::10, 3:6].mean(axis=0)) > _STEADY * size
    gyros = stream.rates[::10, :3] * (stream.interval if imu.kind == "increments" else 1.0)
    gyros = gyros / UNITS["gyro", imu.kind].get(imu.gyro_unit or "", 1.0)
    if found and steady:
        kind = imu.kind if is_slow(stream.interval) and imu.kind in found else next(iter(found))
        unit = found[kind]
        fixes = [f'kind = "{kind}"'] * (kind != imu.kind)
        fixes += [f'accel_unit = "{unit}"'] * (
            UNITS["accel", kind][unit] != 1 or bool(imu.accel_unit) or not fixes
        )
        advice = f"set {' and '.join(fixes)} under [imu]"
        if (kind, unit) == ("increments", "m/s") and _is_gravity(as_read * STANDARD_GRAVITY):
            advice += ', or kind = "rates" and accel_unit = "g"'
    elif swapped := gravity_in_gyros(gyros, stream.interval, named):
        advice = swapped
    elif as_read < 5:
        advice = "gravity seems to have been removed already; export the raw specific force"
    else:
        advice = "check kind and accel_unit under [imu]; raw counts must be scaled first"
    raise InputError(f"{name}: the accelerometers read {size:.4g} m/s^2, not about 9.8: {advice}")


def right_handed_axes() -> list[str]:
    """Return the 24 right-handed values of `axes`, the usual ones first."""
    found = []
    for axes in (x + y + z for x in "FRBLDU" for y in "RFLBDU" for z in "DUFBRL"):
        with contextlib.suppress(InputError):
            sensor_axes(axes)
            found.append(axes)
    return found


def check_upright(stream: Stream, imu: Imu, name: str) -> None:
    def is_up(force: Array) -> bool:
        return bool(-force[2] >= np.abs(force).max())

    force = stream.rates[::10, 3:6].mean(axis=0)
    if imu.check_axes and not is_up(force):
        as_read = sensor_axes(imu.axes).T @ force
        options = [axes for axes in right_handed_axes() if is_up(sensor_axes(axes) @ as_read)]
        raise JobMismatchError(
            f'{name}: with axes = "{imu.axes}" the vehicle would be '
            f"{'upside down' if is_up(-force) else 'on its side'}: by gravity, imu.axes is one of "
            f"{', '.join(options)}. An accelerometer at rest reads +9.8 m/s^2 upward",
            {"axes": options[0]},
        )
