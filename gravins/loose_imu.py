"""IMU files that come without a job: what can be told from their numbers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.formats import imu as imu_format
from gravins.formats.toml_file import validate
from gravins.job import Imu
from gravins.notes import Notes
from gravins.repair.imu import Stream, mend
from gravins.repair.units import check_accelerometers, guess_accel_unit
from models.errors import InputError


class LooseImu:
    """`given` are keys of a job's [imu]. The kind and the accelerometers' unit may be left out."""

    def __init__(self, paths: Sequence[Path], **given: Any) -> None:
        self.paths, self.name, self.notes = list(paths), ", ".join(map(str, paths)), Notes()
        given = {key: value for key, value in given.items() if value is not None}
        self.tables = [imu_format.open_imu(path, (), self.notes) for path in paths]
        kind = given.get("kind") or imu_format.stated_kind(self.tables[0])
        plain = {"time_system": "gps", "kind": kind or "rates"}
        self.keys = validate(Imu, plain | given, "the options")
        if kind is None:
            stream = self.first_stream()
            found = guess_accel_unit(
                np.median(np.linalg.norm(stream.rates[:, 3:6], axis=1)), stream.interval
            )
            if found is None:
                raise InputError(
                    f"{self.name}: its accelerometers show no gravity in any known unit"
                )
            self.keys = validate(
                Imu, plain | {"kind": found[0], "accel_unit": found[1]} | given, "the options"
            )

    def first_stream(self) -> Stream:
        for stream in mend(
            imu_format.read_samples(self.tables, self.keys, 0, Notes()), self.keys, Notes()
        ):
            return stream
        raise InputError(f"{self.name}: has no usable rows")

    def streams(self, *, temperature: bool = False) -> Iterator[Stream]:
        samples = imu_format.read_samples(
            self.tables, self.keys, 0, self.notes, temperature=temperature
        )
        for number, stream in enumerate(mend(samples, self.keys, self.notes)):
            if number == 0:
                check_accelerometers(stream, self.keys, self.name)
            yield stream
