"""Read the state store from solution.nc."""

import json
import os
import struct
from dataclasses import fields
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gravins.read.hdf5 import check_heaps
from gravins.solution_format import (
    FORMAT_VERSION,
    GRAVIMETER,
    SERIES,
    array_checksum,
    text_checksum,
)
from ins.inputs import Tare, Tie
from ins.store import (
    AidingSource,
    Calibration,
    Estimate,
    Gravimeter,
    InnovationSeries,
    Quantity,
    RunRecord,
    StateStore,
)
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.types import Array


def _checked_values(file: netCDF4.Dataset) -> dict[str, Array]:
    """Return all variables, after verifying the checksums that the file has."""
    file.set_auto_mask(False)
    if "crc32" in file.ncattrs() and file.crc32 != text_checksum(file):
        raise ValueError("its attributes do not match their checksum")
    values = {}
    for name, variable in file.variables.items():
        variable.set_var_chunk_cache(size=1)
        values[name] = variable[:]
        if "crc32" in variable.ncattrs() and variable.crc32 != array_checksum(values[name]):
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
            for name in GRAVIMETER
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
    series = {name: values[name] for name in (*SERIES, "force_errors") if name in file.variables}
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
        tares=tuple(
            Tare(**tare | {"spans": tuple(map(tuple, tare["spans"]))})
            for tare in models.get("tares", ())
        ),
        imu_noise=ImuNoise(**models["imu_noise"]),
        gnss_noise=GnssNoise(**gnss),  # type: ignore[arg-type]
        field_model=models["field_model"] and FieldModel(**models["field_model"]),
        alignment=file.alignment,
        log_likelihood=float(file.log_likelihood),
        gravimeter=gravimeter() if "gravimeter" in file.ncattrs() else None,
        notes=RunRecord.parse({name: file.getncattr(name) for name in file.notes.split()}),
        **{name: v.astype(bool) if v.dtype == np.int8 else v for name, v in series.items()},
    )


def read_solution(path: str | os.PathLike[str]) -> StateStore:
    """Read a solution of any format version. A missing or damaged file raises InputError."""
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
