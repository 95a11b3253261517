"""solution.nc: the state store as NetCDF-4 with CF attributes. docs/results.md has the layout."""

import errno
import json
import math
import mmap
import os
import re
import struct
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import gravins
from ins.inputs import Tie
from ins.store import (
    AidingSource,
    Calibration,
    Estimate,
    Gravimeter,
    InnovationSeries,
    Quantity,
    RunRecord,
    StateStore,
    calibration_blocks,
)
from models import gpstime
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.field import FieldModel
from models.generated.layout import STATE_BLOCKS
from models.sensors import GnssNoise, ImuNoise
from models.types import Array
from models.units import unit_of

# Version 2 lacks aiding sensors. Version 1 also lacks checksums, the calibration and the series
# that may be None.
FORMAT_VERSION = 3

_LOCAL = "north, east, down"
_BLOCKS = {name: (block.unit, block.about) for name, block in STATE_BLOCKS.items()} | {
    "position": ("m", f"position of the IMU, Earth frame (its sd is {_LOCAL})"),
    "velocity": ("m s-1", f"velocity, {_LOCAL}"),
    "attitude": ("rad", "roll, pitch, yaw"),
    "gravity": ("m s-2", f"gravity disturbance, {_LOCAL}"),
}
_SERIES = {
    "reported": ("1", "epoch is a row of the result files"),
    "specific_force": ("m s-2", f"triangle-weighted specific force less sensor errors, {_LOCAL}"),
    "antenna": ("m", "GNSS fix, Earth frame"),
    "antenna_sd": ("m", f"white noise of the GNSS fix, {_LOCAL}"),
    "antenna_scatter": ("1", f"local scatter of the fixes over the typical, {_LOCAL}"),
    "antenna_weight": ("1", "weight of the GNSS fix, 0 if rejected or absent"),
    "antenna_acceleration": ("m s-2", "acceleration from the carrier phase, Earth frame"),
    "at_rest": ("1", "rest was detected"),
    "position_jump_sd": ("m", "possible jump of position in the step before"),
    "velocity_jump_sd": ("m s-1", "possible jump of velocity in the step before"),
    "tide": ("m s-2", "solid-earth tide, down"),
    "temperature": ("degC", "temperature of the IMU"),
    "field_roughness": ("1", "local factor of the short waves of the gravity field"),
}
_GRAVIMETER = {
    "force": ("m s-2", "triangle-weighted upward specific force at the gravimeter"),
    "position": ("m", "measured position of the gravimeter, Earth frame"),
    "height_source": ("1", "0 GNSS, 1 radar, 2 pressure, 3 constant"),
    "line": ("1", "index into the line names, or -1"),
    "error_sd": ("m s-2", "size of the gravimeter's slow errors"),
}
_INNOVATION_UNITS = {"position": "m", "zero_rotation": "rad s-1", "tie": "m s-2"}
_CHUNK = 1 << 20  # bytes


def _checksum(values: Array) -> str:
    """NetCDF's Fletcher-32 passes a chunk that is wiped with its sum, or lost from the index."""
    rows = max(len(values) * _CHUNK // max(values.nbytes, 1), 1)
    total = 0
    for start in range(0, len(values), rows):
        part = np.ascontiguousarray(values[start : start + rows], values.dtype.newbyteorder("<"))
        total = zlib.crc32(part.data, total)
    return f"{total:08x}"


def _text_checksum(file: netCDF4.Dataset) -> str:
    """NetCDF keeps long texts, and those beyond ASCII, without a checksum."""
    names = ("models_si", "gravimeter", "aiding", *file.notes.split())
    texts = "".join(str(file.getncattr(name)) for name in names if name in file.ncattrs())
    return f"{zlib.crc32(texts.encode()):08x}"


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
    chunks = len(values) * values.itemsize * math.prod(row) // _CHUNK + 1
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
        variable.crc32 = _checksum(values)
    return variable


def _write(file: netCDF4.Dataset, store: StateStore) -> None:
    models = {
        "lever_arm": store.lever_arm,
        "ties": [asdict(tie) for tie in store.ties],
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
    for name, (units, about) in _SERIES.items():
        if getattr(store, name) is not None:
            _put(file, name, getattr(store, name), ("time",), units, about)
    for run, estimate in (("forward", store.forward), ("smoothed", store.smoothed)):
        for name, block in estimate.blocks.items():
            units, about = _BLOCKS[name]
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
        for name, (units, about) in _GRAVIMETER.items():
            if getattr(meter, name) is not None:
                _put(file, f"gravimeter_{name}", getattr(meter, name), ("time",), units, about)
        others = {k: v for k, v in vars(meter).items() if k not in _GRAVIMETER}
        file.gravimeter = json.dumps(others, default=asdict)
    file.innovations = " ".join(store.innovations)
    for kind, series in store.innovations.items():
        axis, row, units = (
            f"{kind}_innovation_time",
            "component",
            _INNOVATION_UNITS.get(kind, "m s-1"),
        )
        if source := store.aiding.get(kind):
            row = f"{kind}_innovation_row"
            units = ", ".join(dict.fromkeys(unit_of(unit)[1] for unit in source.rows.values()))
        put_time(axis, series.time)
        for part, unit in (("value", units), ("sd", units), ("nis", "1"), ("weight", "1")):
            name = f"{kind}_innovation_{part}"
            _put(file, name, getattr(series, part), (axis, row), unit, name.replace("_", " "))
    file.crc32 = _text_checksum(file)


def save(store: StateStore, path: Path) -> None:
    try:
        with netCDF4.Dataset(path, "w") as file:
            _write(file, store)
    except RuntimeError as error:  # how the NetCDF library reports a write that failed
        raise OSError(errno.EIO, f"cannot write {path.name}; is the disk full? ({error})") from None


def check_heaps(path: Path) -> None:
    """Look for zeros in HDF5's global heaps, which have no checksum: it would never get past."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for start in [found.start() for found in re.finditer(b"GCOL\1\0\0\0", content)]:
            place, end = start + 16, start + struct.unpack_from("<Q", content, start + 8)[0]
            while place + 16 <= end:
                index, size = struct.unpack_from("<H6xQ", content, place)
                if index == size == 0:
                    raise ValueError("a part of it is wiped")
                place += 16 + (size + 7) // 8 * 8 if index else size  # 0 marks the free space


def _checked_values(file: netCDF4.Dataset) -> dict[str, Array]:
    """Return all variables, having compared them with the checksums that the file has."""
    file.set_auto_mask(False)
    if "crc32" in file.ncattrs() and file.crc32 != _text_checksum(file):
        raise ValueError("its attributes do not match their checksum")
    values = {}
    for name, variable in file.variables.items():
        variable.set_var_chunk_cache(size=1)
        values[name] = variable[:]
        if "crc32" in variable.ncattrs() and variable.crc32 != _checksum(values[name]):
            raise ValueError(f"{name} does not match its checksum")
    return values


def _read(file: netCDF4.Dataset) -> StateStore:
    values = _checked_values(file)

    def estimate(run: str) -> Estimate:
        covariance = file[f"{run}_covariance"]
        blocks = {
            name: Quantity(values[f"{run}_{name}"], values[f"{run}_{name}_sd"])
            for name in covariance.blocks.split()
        }
        return Estimate(**blocks, covariance=values[covariance.name])

    def innovations(kind: str) -> InnovationSeries:
        parts = fields(InnovationSeries)
        return InnovationSeries(*(values[f"{kind}_innovation_{part.name}"] for part in parts))

    def gravimeter() -> Gravimeter:
        parts = json.loads(file.gravimeter) | {
            name: values[f"gravimeter_{name}"]
            for name in _GRAVIMETER
            if f"gravimeter_{name}" in file.variables
        }
        parts["field"] = parts.get("field") and FieldModel(**parts["field"])
        return Gravimeter(**parts | {"line_names": tuple(parts["line_names"])})

    def aiding(parts: dict[str, Any]) -> AidingSource:
        parameters = {n: (unit, tuple(names)) for n, (unit, names) in parts["parameters"].items()}
        return AidingSource(rows=parts["rows"], noise=tuple(parts["noise"]), parameters=parameters)

    def calibration(name: str) -> Calibration:
        return Calibration(*(values[f"calibration_{name}_{f.name}"] for f in fields(Calibration)))

    models, second = json.loads(file.models_si), file.groups.get("without_gravity")
    gnss = {key: tuple(v) if isinstance(v, list) else v for key, v in models["gnss_noise"].items()}
    series = {name: values[name] for name in (*_SERIES, "force_errors") if name in file.variables}
    return StateStore(
        gps_week=int(file.gps_week),
        ellipsoid=ELLIPSOIDS[file.ellipsoid],
        time=values["time"],
        forward=estimate("forward"),
        smoothed=estimate("smoothed"),
        covariance_time=values["covariance_time"],
        innovations={kind: innovations(kind) for kind in file.innovations.split()},
        calibration={name: calibration(name) for name in getattr(file, "calibration", "").split()},
        aiding={n: aiding(one) for n, one in json.loads(getattr(file, "aiding", "{}")).items()},
        without_gravity=_read(second) if second else None,
        lever_arm=tuple(models["lever_arm"]),
        ties=tuple(Tie(**tie) for tie in models["ties"]),
        imu_noise=ImuNoise(**models["imu_noise"]),
        gnss_noise=GnssNoise(**gnss),  # type: ignore[arg-type]
        field_model=models["field_model"] and FieldModel(**models["field_model"]),
        alignment=file.alignment,
        log_likelihood=float(file.log_likelihood),
        gravimeter=gravimeter() if "gravimeter" in file.ncattrs() else None,
        notes=RunRecord.parse({name: file.getncattr(name) for name in file.notes.split()}),
        **{name: v.astype(bool) if v.dtype == np.int8 else v for name, v in series.items()},
    )


def load(path: str | os.PathLike[str]) -> StateStore:
    """Read the state store that a run saved.

    Parameters
    ----------
    path : str or path-like
        A solution.nc, written by this release or an earlier one.

    Returns
    -------
    StateStore
        The estimates at each of the filter's epochs, in SI units and radians.

    Raises
    ------
    InputError
        If the file is missing or damaged, is not a whole solution, or has a newer format version.
    """
    try:
        check_heaps(Path(path))
        with netCDF4.Dataset(Path(path).absolute()) as file:
            if int(file.format_version) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {file.format_version}, and this Gravins reads "
                    f"up to {FORMAT_VERSION}: upgrade Gravins"
                )
            return _read(file)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, ValueError, struct.error) as error:
        raise InputError(
            f"{path}: is damaged, or is not a whole Gravins solution ({error})"
        ) from None
