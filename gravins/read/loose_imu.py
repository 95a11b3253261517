"""IMU files that come without a job: what can be told from their numbers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.checks.imu_units import check_accelerometers, fitting_units
from gravins.checks.notes import Notes
from gravins.job.keys import Imu
from gravins.job.toml_file import validate
from gravins.read import imu_files as imu_format
from gravins.read.repair.imu_stream import Stream, mend
from gravins.read.repair.order import segments
from gravins.read.repair.stamps import (
    LOWEST_RATE,
    LOWEST_RATE_AT_REST,
    follow_the_stamps,
    is_slow,
    nominal_interval,
)
from models.errors import InputError


class LooseImu:
    """`given` are keys of a job's [imu]. The kind and the accelerometers' unit may be left out.

    A recording `at_rest` may be far slower than one to navigate with.
    """

    def __init__(self, paths: Sequence[Path], *, at_rest: bool = False, **given: Any) -> None:
        self._lowest_rate = LOWEST_RATE_AT_REST if at_rest else LOWEST_RATE
        self.paths, self.name, self.notes = list(paths), ", ".join(map(str, paths)), Notes()
        given = {key: value for key, value in given.items() if value is not None}
        self.tables = [imu_format.open_imu(path, (), self.notes) for path in paths]
        kind = given.get("kind") or imu_format.stated_kind(self.tables[0])
        plain = {"time_system": "gps", "kind": kind or "rates"}
        self.keys = validate(Imu, plain | given, "the options")
        if kind is None and "accel_unit" not in given:
            self.keys = validate(Imu, plain | self._guess() | given, "the options")

    def _guess(self) -> dict[str, str]:
        """Return the kind and the accelerometers' unit, told from the size of gravity."""
        blocks = imu_format.read_samples(self.tables, self.keys, 0, Notes())
        samples = next(segments(blocks, Notes(), self._lowest_rate), None)
        if samples is None:
            raise InputError(f"{self.name}: has no usable rows")
        interval = nominal_interval(samples, self._lowest_rate)
        size = float(np.median(np.linalg.norm(samples.values[:, 3:6], axis=1)))
        units = fitting_units(size, interval)
        if not units:
            raise InputError(f"{self.name}: its accelerometers show no gravity in any known unit")
        if is_slow(interval):  # at rest, gravity shows to a percent
            units = fitting_units(size, interval, 0.01) or units
        kind = next(iter(units))
        if is_slow(interval) and len(units) > 1:
            if abs(interval - 1) > 0.02:
                raise InputError(
                    f"{self.name}: its accelerometers read {size:.4g} every {interval:.3g} s, "
                    f"which is gravity both as increments in {units['increments']} and as rates "
                    f"in {units['rates']}: say which with --kind and --accel-unit"
                )
            # At 1 Hz both give the same numbers, unless the intervals really are uneven.
            steps = np.diff(samples.time)
            uneven = np.median(np.abs(steps - interval)) > 1e-4
            if not (uneven and follow_the_stamps(steps, samples.values, interval)):
                kind = "rates"
        return {"kind": kind, "accel_unit": units[kind]}

    def streams(self, *, temperature: bool = False) -> Iterator[Stream]:
        samples = imu_format.read_samples(
            self.tables, self.keys, 0, self.notes, temperature=temperature
        )
        for number, stream in enumerate(mend(samples, self.keys, self.notes, self._lowest_rate)):
            if number == 0:
                check_accelerometers(stream, self.keys, self.name)
            yield stream
