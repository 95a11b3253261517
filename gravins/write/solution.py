"""Write the state store to solution.nc."""

import errno
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import gravins
from gravins.solution_format import (
    BLOCKS,
    CHUNK,
    FORMAT_VERSION,
    GRAVIMETER,
    INNOVATION_UNITS,
    SERIES,
    array_checksum,
    text_checksum,
)
from ins.store import (
    StateStore,
    calibration_blocks,
)
from models import gpstime
from models.types import Array
from models.units import unit_of


def _put(
    file: netCDF4.Dataset, name: str, values: Array, axes: tuple[str, ...], units: str, about: str
) -> Any:
    axes = (*axes, "component")[: values.ndim]
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in file.dimensions:
            file.createDimension(axis, size)
    values = values.astype(np.int8) if values.dtype == bool else values
    # NaN throughout, such as the attitude without an IMU, takes no room as a fill value.
    empty = values.size > 1 and not any(values.strides) and np.isnan(values.flat[0])
    row = [max(size, 1) for size in values.shape[1:]]
    chunks = len(values) * values.itemsize * math.prod(row) // CHUNK + 1
    variable = file.createVariable(
        name,
        values.dtype,
        axes,
        fill_value=np.nan if empty else False,
        fletcher32=True,
        chunksizes=(max(math.ceil(len(values) / chunks), 1), *row),
        chunk_cache=1,  # or each variable holds on to many megabytes until the file is closed
    )
    variable.setncatts({"units": units, "long_name": about})
    if not empty:
        variable[:] = values
        variable.crc32 = array_checksum(values)
    return variable


def _write(file: netCDF4.Dataset, store: StateStore) -> None:
    models = {
        "lever_arm": store.lever_arm,
        "ties": [asdict(tie) for tie in store.ties],
        "tares": [asdict(tare) for tare in store.tares],
        "imu_noise": asdict(store.imu_noise),
        "gnss_noise": asdict(store.gnss_noise),
        "field_model": store.field_model and asdict(store.field_model),
    }
    file.setncatts(
        {
            "Conventions": "CF-1.11",
            "title": "GNSS/INS solution",
            "source": f"Gravins {gravins.__version__}",
            "format_version": FORMAT_VERSION,
            "gps_week": store.gps_week,
            "ellipsoid": store.ellipsoid.name,
            "alignment": store.alignment,
            "log_likelihood": store.log_likelihood,
            "models_si": json.dumps(models),
            "notes": " ".join(store.notes),
            **store.notes,
        }
    )
    since = (
        f"seconds since {np.datetime_as_string(gpstime.week_start(store.gps_week), 'D')} 00:00:00"
    )

    def put_time(name: str, values: Array) -> None:
        variable = _put(file, name, values, (name,), since, "GPS time (no leap seconds)")
        variable.setncatts({"standard_name": "time", "calendar": "standard"})

    put_time("time", store.time)
    put_time("covariance_time", store.covariance_time)
    lat, lon, height = store.geodetic
    for name, values, units, standard in (
        ("lat", np.degrees(lat), "degrees_north", "latitude"),
        ("lon", np.degrees(lon), "degrees_east", "longitude"),
        ("height", height, "m", "height_above_reference_ellipsoid"),
    ):
        _put(file, name, values, ("time",), units, f"smoothed {name}").standard_name = standard
    for name, (units, about) in SERIES.items():
        if getattr(store, name) is not None:
            _put(file, name, getattr(store, name), ("time",), units, about)
    for run, estimate in (("forward", store.forward), ("smoothed", store.smoothed)):
        for name, block in estimate.blocks.items():
            units, about = BLOCKS[name]
            variable = _put(file, f"{run}_{name}", block.value, ("time",), units, f"{run} {about}")
            variable.ancillary_variables = f"{run}_{name}_sd"
            _put(file, f"{run}_{name}_sd", block.sd, ("time",), units, f"sd of {run}_{name}")
        axes, about = ("covariance_time", "state", "other_state"), f"{run} covariance, SI units"
        variable = _put(file, f"{run}_covariance", estimate.covariance, axes, "1", about)
        variable.blocks = " ".join(estimate.blocks)
    if store.force_errors is not None:
        about = "independent one-sigma errors of the down specific force"
        _put(file, "force_errors", store.force_errors, ("time", "force_error"), "m s-2", about)
    file.calibration = " ".join(store.calibration)
    for name, constant in calibration_blocks(store).items():
        for part, values in vars(store.calibration[name]).items():
            key, along = f"calibration_{name}_{part}", (f"{name}_component",)
            variable = _put(file, key, values, along, constant.unit, constant.about)
            variable.components = " ".join(constant.components)
    file.aiding = json.dumps(dict(store.aiding), default=asdict)
    if store.without_gravity:
        _write(file.createGroup("without_gravity"), store.without_gravity)
    if meter := store.gravimeter:
        for name, (units, about) in GRAVIMETER.items():
            if getattr(meter, name) is not None:
                _put(file, f"gravimeter_{name}", getattr(meter, name), ("time",), units, about)
        others = {k: v for k, v in vars(meter).items() if k not in GRAVIMETER}
        file.gravimeter = json.dumps(others, default=asdict)
    file.innovations = " ".join(store.innovations)
    for kind, series in store.innovations.items():
        axis, row, units = (
            f"{kind}_innovation_time",
            "component",
            INNOVATION_UNITS.get(kind, "m s-1"),
        )
        if source := store.aiding.get(kind):
            row = f"{kind}_innovation_row"
            units = ", ".join(dict.fromkeys(unit_of(unit)[1] for unit in source.rows.values()))
        put_time(axis, series.time)
        for part, unit in (("value", units), ("sd", units), ("nis", "1"), ("weight", "1")):
            name = f"{kind}_innovation_{part}"
            _put(file, name, getattr(series, part), (axis, row), unit, name.replace("_", " "))
    file.crc32 = text_checksum(file)


def save(store: StateStore, path: Path) -> None:
    """Write `store` to `path` in the current format version."""
    try:
        with netCDF4.Dataset(path, "w") as file:
            _write(file, store)
    except RuntimeError as error:  # how the NetCDF library reports a write that failed
        raise OSError(errno.EIO, f"cannot write {path.name}; is the disk full? ({error})") from None
