"""A job's IMU tables and clock correction, from which the samples can be read repeatedly."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gravins.job.keys import Job
from gravins.notes import Notes
from gravins.read.exclusion import Exclusion
from gravins.read.imu import files as imu_format
from gravins.read.imu import repair as imu_repair
from gravins.read.imu.order import NO_SPANS
from gravins.read.imu.units import check_accelerometers, check_upright
from gravins.read.tables.table import Table
from ins.alignment.clock import ClockError
from ins.inputs import ImuChunk
from ins.sensor.temperature import temperature_log
from models.errors import InputError
from models.prefetch import prefetched
from models.types import Array, Progress, no_progress

ALL_TIME = (-math.inf, math.inf)
_NO_EXCLUSION = Exclusion("imu.exclude", NO_SPANS)


def within(time: Array, window: tuple[float, float]) -> Array:
    """Return a mask of the times that are not outside `window`. NaN counts as inside."""
    return np.asarray(~((time < window[0]) | (time > window[1])))


@dataclass(frozen=True)
class ImuSource:
    """The IMU data of a job. `shift` is added to the timestamps: whole weeks, in seconds."""

    job: Job
    tables: list[Table]
    clock: ClockError
    window: tuple[float, float] = ALL_TIME
    shift: float = 0.0
    exclusion: Exclusion = _NO_EXCLUSION

    def samples(self, notes: Notes) -> Iterator[imu_format.Samples]:
        """Yield the raw rows, with the temperature if it is logged or needed."""
        keys = self.job.keys
        needed = bool(keys.calibration.thermal or keys.calibration.temperature)
        return imu_format.read_samples(
            self.tables, keys.imu, keys.gps_week, notes, temperature=needed or "if logged"
        )

    def _windowed(self, notes: Notes) -> Iterator[imu_format.Samples]:
        """Yield the rows that are within the window and not excluded."""
        counts = np.zeros(len(self.exclusion.spans), int)
        for block in self.samples(notes):
            excluded = self.exclusion.inside(time := block.time + self.shift)
            counts += excluded.sum(axis=1)
            if (inside := within(time, self.window) & ~excluded.any(axis=0)).any():
                yield block if inside.all() else block[inside]
        self.exclusion.report(counts, notes)

    def stamps(self) -> Array:
        """Return the whole GPS seconds in which the IMU has samples."""
        stamps = np.concatenate([np.unique(np.ceil(block.time)) for block in self.samples(Notes())])
        return np.asarray(np.unique(stamps[np.isfinite(stamps)]) + self.shift)

    def chunks(
        self, notes: Notes | None = None, progress: Progress = no_progress
    ) -> Iterator[ImuChunk]:
        """Yield the repaired samples on GPS time. Repairs are listed in `notes`, if given."""
        imu, name, notes = self.job.keys.imu, self.tables[0].source, notes or Notes()
        excluded = self.exclusion.spans - self.shift
        streams = imu_repair.repair_samples(self._windowed(notes), imu, notes, excluded=excluded)
        if (first := next(streams, None)) is None:
            raise InputError(f"{name}: has no usable rows")
        check_accelerometers(first, imu, name, bool(self.tables[0].names or imu.columns.gyro_x))
        check_upright(first, imu, name)
        for stream in itertools.chain([first], prefetched(streams)):
            time, rates = self.clock.corrected(stream.time + self.shift), stream.rates[:, :6]
            if self.clock.drift and imu.kind == "increments":
                rates = rates / (1 + self.clock.drift)  # the true intervals differ by the drift
            logged = stream.rates.shape[1] > 6
            celsius = temperature_log(time, stream.rates[:, 6], stream.interval) if logged else None
            yield ImuChunk(time, rates, stream.fill_variance, celsius)
            progress("Reading the IMU", stream.done)
