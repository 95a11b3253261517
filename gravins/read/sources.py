"""A job's streams, read, mended and converted for the engine."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.checks.imu_units import check_accelerometers, check_upright
from gravins.checks.notes import Notes
from gravins.job.keys import Job
from gravins.read import imu_files as imu_format
from gravins.read.gravimeters import read_gravimeter
from gravins.read.gravimeters.readings import Readings
from gravins.read.positions import is_rinex, plain, read_positions
from gravins.read.positions.fixes import Fixes
from gravins.read.repair import fix_rows as gnss_repair
from gravins.read.repair import imu_stream as imu_repair
from gravins.read.repair import meter_rows as readings_repair
from gravins.read.table import MemoryTable, Table
from ins.initialize.time_offset import ClockError
from ins.inputs import GnssTrack, ImuChunk
from ins.strapdown.preintegration import FEWEST_FIXES
from models.ahead import one_ahead
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.series import block_means, typical_interval
from models.types import Array, Progress, no_progress
from models.units import DAY, DEGREE, PPM, WEEK

Arrays = Mapping[str, Any]

ALL_TIME = (-math.inf, math.inf)
LONGEST_RECORDING = 14 * DAY
_MOST_FIXES = 450_000  # beyond this, fixes faster than 1 Hz are thinned
_CELSIUS = (-70.0, 130.0)  # what an IMU's thermometer can read
_VELOCITY_SD = 0.1  # m/s, where a file states none


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Sources:
    """`imu` and `gnss` are columns in memory that stand in for the job's files.

    Only what was recorded within `window` is used.
    """

    def __init__(
        self,
        job: Job,
        notes: Notes,
        imu: Arrays | None = None,
        gnss: Arrays | None = None,
        window: tuple[float, float] = ALL_TIME,
    ) -> None:
        self.job, self.notes, self._window = job, notes, window
        keys = job.keys
        for name, source, arrays in (("imu", keys.imu, imu), ("gnss", keys.gnss, gnss)):
            if arrays is None and not source.paths and name in keys.model_fields_set:
                raise InputError(f"{job.name}: {name}.path: is missing")
        self.files = {
            name: job.locate(name)
            for source, arrays in (
                (keys.imu, imu),
                (keys.gnss, gnss),
                (keys.gravimeter, None),
                (keys.altimeter, None),
            )
            for name in (source.paths if source and arrays is None else ())
        }
        self.phase: tuple[Array, Array] | None = None  # times and the antenna's accelerations
        self._imu_tables = self._open_imu(imu)
        self.readings = self._read_gravimeter()
        self.fixes = gnss_repair.mend(self._read_fixes(gnss), notes)
        if self._imu_tables:
            self.fixes = gnss_repair.without_frozen(self.fixes, notes)
        if keys.gravity and keys.gravity.acceleration == "phase" and self.phase is None:
            raise InputError(
                f'{job.name}: gravity.acceleration: "phase" needs RINEX files under [gnss]'
            )
        self._imu_shift = self.imu_interval = 0.0
        self.names = (
            *(table.source for table in self._imu_tables),
            self.fixes.source,
            *map(str, self.files.values()),
        )
        self._meet()
        offset = keys.imu.time_offset_s
        self.clock = ClockError(
            0.0 if offset == "estimate" else offset,
            keys.imu.time_drift_ppm * PPM,
            self.fixes.time[0],
        )
        self.temperature: list[Array] = []  # time and degrees Celsius, in means of about a second
        self.gnss = self._track()

    def _open_imu(self, arrays: Arrays | None) -> list[Table]:
        if arrays is not None:
            return [MemoryTable("the imu arrays", arrays)]
        imu = self.job.keys.imu
        return [
            imu_format.open_imu(p, imu.columns.names(), self.notes) for p in self.job.paths(imu)
        ]

    def _read_gravimeter(self) -> Readings | None:
        if (keys := self.job.keys.gravimeter) is None:
            return None
        week, notes = self.job.keys.gps_week, self.notes
        files = [
            read_gravimeter(path, keys, keys.columns, week, notes) for path in self.job.paths(keys)
        ]
        return readings_repair.mend(files, notes)

    def _within(self, time: Array) -> Array:
        return np.asarray(~((time < self._window[0]) | (time > self._window[1])))

    def _read_fixes(self, arrays: Arrays | None) -> list[Fixes]:
        gnss, week, notes = self.job.keys.gnss, self.job.keys.gps_week, self.notes
        if arrays is not None:
            return [plain.read_plain(MemoryTable("the gnss arrays", arrays), gnss, week, notes)]
        if self.readings and not gnss.paths:
            return [self.readings.fixes(week)]
        if is_rinex(self.job.paths(gnss)[0]):
            return [self._from_rinex()]
        if gnss.base or gnss.nav or gnss.sp3 or gnss.clk:
            raise InputError(
                f"{self.job.name}: gnss.path: must be the rover's RINEX file, since products are "
                "given"
            )
        return [read_positions(path, gnss, week, notes) for path in self.job.paths(gnss)]

    def _from_rinex(self) -> Fixes:
        from gravins.read.observations.phase_accelerations import accelerations
        from gravins.read.observations.rinex_set import RinexSet
        from gravins.read.observations.solved_positions import positions

        keys = self.job.keys
        files = RinexSet(keys.gnss, self.job.locate, keys.gps_week, self.notes)
        self.files |= files.paths
        with ThreadPoolExecutor(1) as pool:  # RTKLIB runs in another process meanwhile
            solved = pool.submit(positions, files)
            if keys.gravity and keys.gravity.acceleration == "phase":
                found = accelerations(files)
                self.phase = found.time, found.acceleration
            fixes, agreement = solved.result()
        for text in agreement:
            self.notes.add(text)
        return fixes

    def _samples(self, notes: Notes) -> Iterator[imu_format.Samples]:
        keys = self.job.keys
        warm = bool(keys.calibration.thermal or keys.calibration.temperature)
        return imu_format.read_samples(
            self._imu_tables, keys.imu, keys.gps_week, notes, temperature=warm or "if logged"
        )

    def _windowed(self, blocks: Iterator[imu_format.Samples]) -> Iterator[imu_format.Samples]:
        for block in blocks:
            within = self._within(block.time + self._imu_shift)
            if within.any():
                yield block if within.all() else block[within]

    def imu_stamps(self) -> Array:
        """Return the seconds in which the IMU has samples."""
        stamps = np.concatenate(
            [np.unique(np.ceil(block.time)) for block in self._samples(Notes())]
        )
        return np.asarray(np.unique(stamps[np.isfinite(stamps)]) + self._imu_shift)

    def _meet(self) -> None:
        """Count all streams from the job's week, even if only one began before its end."""
        fixes = self.fixes
        time = fixes.time + (fixes.week - self.job.keys.gps_week) * WEEK
        stamps = next(self._samples(Notes())).time if self._imu_tables else np.empty(0)
        stamps = stamps[np.isfinite(stamps)][:9]
        lead = (np.median(stamps) if len(stamps) else time[0]) - time[0]
        if WEEK / 2 < lead < WEEK and lead > time[-1] - time[0] and not fixes.absolute:
            time = time + WEEK
        elif -WEEK < lead < -WEEK / 2 and lead + WEEK < time[-1] - time[0]:
            self._imu_shift = WEEK
        self.fixes = replace(fixes, time=time, week=self.job.keys.gps_week)
        self.fixes = gnss_repair.take(self.fixes, self._within(time))
        if self.readings:
            self.readings = readings_repair.beside(self.readings, time)
            self.readings = self.readings.take(self._within(self.readings.time))

    def _track(self) -> GnssTrack:
        fixes, keys = self.fixes, self.job.keys
        if len(fixes.time) < FEWEST_FIXES:
            raise InputError(
                f"{fixes.source}: has {len(fixes.time)} fixes; {FEWEST_FIXES} are needed"
            )
        interval = typical_interval(fixes.time)
        if not 0.999 / gnss_repair.HIGHEST_RATE <= interval <= 60:
            raise InputError(
                f"{fixes.source}: its stamps are {interval:g} s apart, but must be from "
                f"{1 / gnss_repair.HIGHEST_RATE:g} to 60 s: check that time is in seconds"
            )
        span = fixes.time[-1] - fixes.time[0]
        if span > LONGEST_RECORDING:
            raise InputError(
                f"{fixes.source}: its stamps span {span / DAY:.1f} days, and the limit is "
                f"{LONGEST_RECORDING / DAY:g}: look for a wrong stamp, or split the recording"
            )
        if (
            interval < 0.9
            and (every := min(math.ceil(span / interval / _MOST_FIXES), round(1 / interval))) > 1
        ):
            ticks = np.rint((fixes.time - math.ceil(fixes.time[0])) / interval)
            every = next(n for n in itertools.count(every) if round(1 / interval) % n == 0)
            fixes = self.fixes = gnss_repair.take(fixes, ticks % every == 0)
            self.notes.add(f"{fixes.source}: to bound the memory, one fix in {every} was used")
        lat, lon, height = fixes.position.T
        position = ELLIPSOIDS[keys.ellipsoid].to_earth(lat * DEGREE, lon * DEGREE, height)
        velocity_sd: Array | None = None
        velocity = fixes.velocity if keys.gnss.use_velocity else None
        if velocity is not None and np.nan_to_num(velocity).any():
            stated = np.zeros_like(velocity) if fixes.velocity_sd is None else fixes.velocity_sd
            velocity_sd = np.where(stated > 0, stated, _VELOCITY_SD)
        return GnssTrack(fixes.time, position, fixes.sd, velocity, velocity_sd)

    def imu_chunks(
        self, progress: Progress = no_progress, *, again: bool = False
    ) -> Iterator[ImuChunk]:
        """Yield the IMU's increments. Read `again`, they add no warnings."""
        imu, notes = self.job.keys.imu, Notes() if again else self.notes
        streams = imu_repair.mend(self._windowed(self._samples(notes)), imu, notes)
        first = next(streams, None)
        if first is None:
            raise InputError(f"{self._imu_tables[0].source}: has no usable rows")
        self.imu_interval, self.temperature = first.interval, []
        check_accelerometers(first, imu, self._imu_tables[0].source)
        check_upright(first, imu, self._imu_tables[0].source)
        for stream in itertools.chain([first], one_ahead(streams)):
            time, rates = self.clock.corrected(stream.time + self._imu_shift), stream.rates[:, :6]
            if (
                self.clock.drift and imu.kind == "increments"
            ):  # they took longer than the stamps say
                rates = rates / (1 + self.clock.drift)
            if stream.rates.shape[1] > 6:
                logged = (stream.rates[:, 6] > _CELSIUS[0]) & (stream.rates[:, 6] < _CELSIUS[1])
                if logged.any():
                    rows = np.column_stack([time[logged], stream.rates[logged, 6]])
                    per_second = max(round(logged.mean() / stream.interval), 1)
                    self.temperature.append(block_means(rows, per_second))
            yield ImuChunk(time, rates, stream.doubt)
            progress("Reading the IMU", stream.done)
