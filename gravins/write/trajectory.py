"""The trajectory in users' units: at the GNSS epochs as a table, and at the IMU's rate."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gravins.write.output import append_csv
from ins.store import StateStore
from ins.strapdown.imu_rate import DenseStates
from models.types import Array
from models.units import DEGREE, HOUR, MGAL, PPM

IMU_RATE_FILES = {"csv": "attitude.csv", "sbet": "trajectory.sbet"}

_VELOCITY = ("vn_mps", "ve_mps", "vd_mps")
_ATTITUDE = ("roll_deg", "pitch_deg", "yaw_deg")
_BODY_BLOCKS = {
    "gyro_bias": ("deg_per_h", DEGREE / HOUR),
    "accel_bias": ("mgal", MGAL),
    "gyro_scale": ("ppm", PPM),
    "accel_scale": ("ppm", PPM),
    "lever_arm": ("m", 1.0),
}


def named(names: Iterable[str], values: Array) -> dict[str, Array]:
    """Return the k columns of (n, k) `values` under their `names`."""
    return dict(zip(names, np.asarray(values, float).T, strict=True))


def position_columns(time: Array, lat: Array, lon: Array, height: Array) -> dict[str, Array]:
    """Return the time and position columns, from latitude and longitude in radians."""
    return {"time": time, "lat_deg": lat / DEGREE, "lon_deg": lon / DEGREE, "height_m": height}


def motion_columns(velocity: Array, attitude: Array) -> dict[str, Array]:
    """Return the columns of (n, 3) velocity in m/s and (n, 3) attitude in radians."""
    columns = named(_VELOCITY, velocity) | named(_ATTITUDE, attitude / DEGREE)
    columns["yaw_deg"][columns["yaw_deg"] > 360 - 1e-7] = 0.0  # it would be rounded to 360
    return columns


def trajectory_columns(store: StateStore) -> dict[str, Array]:
    """Return the columns of trajectory.csv."""
    smoothed = store.smoothed
    columns = position_columns(store.time, *store.geodetic)
    columns |= motion_columns(smoothed.velocity.value, smoothed.attitude.value)
    columns |= named(("sd_north_m", "sd_east_m", "sd_up_m"), smoothed.position.sd)
    columns |= named((f"sd_{name}" for name in _VELOCITY), smoothed.velocity.sd)
    columns |= named((f"sd_{name}" for name in _ATTITUDE), smoothed.attitude.sd / DEGREE)
    for block, (unit, value) in _BODY_BLOCKS.items():
        if store.has_imu and (quantity := smoothed.blocks.get(block)):
            names = [f"{block}_{axis}_{unit}" for axis in ("forward", "right", "down")]
            columns |= named(names, quantity.value / value)
            columns |= named((f"sd_{name}" for name in names), quantity.sd / value)
    rows = slice(None) if store.reported.all() else store.reported
    return {name: values[rows] for name, values in columns.items()}


def _sbet_records(states: DenseStates) -> Array:
    """Return the (n, 17) SBET records. The wander angle is zero, so x is north and y is west."""
    attitude = states.attitude.copy()
    attitude[attitude[:, 2] > np.pi, 2] -= 2 * np.pi
    parts = (states.time, states.geodetic, states.velocity * [1, -1, -1], attitude)
    wander = np.zeros(len(states.time))
    return np.column_stack([*parts, wander, states.acceleration, states.rate]).astype("<f8")


def write_imu_rate(folder: Path, formats: Collection[str], parts: Iterable[DenseStates]) -> None:
    """Stream the states at the IMU's rate into one file for each of the `IMU_RATE_FILES` given."""
    with ExitStack() as stack:
        files = {
            kind: stack.enter_context((folder / IMU_RATE_FILES[kind]).open("wb"))
            for kind in formats
        }
        for states in parts:
            if "csv" in files:
                columns = position_columns(states.time, *states.geodetic.T)
                append_csv(files["csv"], columns | motion_columns(states.velocity, states.attitude))
            if "sbet" in files:
                files["sbet"].write(_sbet_records(states).tobytes())
