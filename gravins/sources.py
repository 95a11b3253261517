"""A job's streams, read, repaired and converted for the engine."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gravins.checks.unused_keys import note_unused_headings, note_unused_keys
from gravins.job.keys import Job, JobFile
from gravins.notes import Notes
from gravins.read.aiding import read_aiding
from gravins.read.exclusion import Exclusion
from gravins.read.gnss.positions import is_rinex, plain, read_positions
from gravins.read.gnss.positions import repair as gnss_repair
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.gnss.positions.heights import ellipsoidal
from gravins.read.gravimeters import read_gravimeter
from gravins.read.gravimeters import repair as readings_repair
from gravins.read.gravimeters.readings import Readings
from gravins.read.imu import files as imu_format
from gravins.read.imu.source import ALL_TIME, ImuSource, within
from gravins.read.tables.table import MemoryTable, Table
from gravins.read.time.columns import refuse_table_keys
from gravins.read.time.counts import unit_advice
from ins.aiding.automatic import AUTOMATIC
from ins.alignment.clock import ClockError
from ins.inputs import GnssTrack
from ins.measurement import Measurement, with_distinct_names
from ins.strapdown.preintegration import FEWEST_FIXES
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.series import typical_interval
from models.types import Array
from models.units import DAY, DEGREE, PPM, WEEK, unit_of

Arrays = Mapping[str, Any]

LONGEST_RECORDING = 14 * DAY  # with an IMU; a longer span is far more often a wrong stamp
LONGEST_CRUISE = 120 * DAY  # without one
_MOST_FIXES = 450_000  # beyond this, fixes faster than 1 Hz are thinned
_VELOCITY_SD = 0.1  # m/s, where a file states none


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True, kw_only=True)
class Sources:
    """What a job's files hold, on the time of the job's week.

    Attributes
    ----------
    files : the input files, by the names that the job gives them.
    names : how messages call the inputs, and `gnss_name` the positions.
    phase : times and the antenna's accelerations from the carrier phase, if the job asks for them.
    no_heights : why the heights in `gnss` are not ellipsoidal ones; empty if they are.
    aiding : the job's aiding sensors in its order, followed by the caller's own measurements.
    aiding_labels : how messages call each of those, by its name.
    """

    job: Job
    files: Mapping[str, Path]
    names: tuple[str, ...]
    gnss: GnssTrack
    imu: ImuSource | None
    readings: Readings | None
    phase: tuple[Array, Array] | None
    gnss_name: str
    no_heights: str
    aiding: tuple[Measurement, ...]
    aiding_labels: Mapping[str, str]


def _named_files(job: Job, in_memory: Mapping[str, Arrays | None]) -> dict[str, Path]:
    keys, names = job.keys, list[str | None]()
    for name in ("imu", "gnss", "gravimeter", "altimeter"):
        if name in keys.model_fields_set and in_memory.get(name) is None:
            names += getattr(keys, name).paths
            if not getattr(keys, name).paths:
                raise InputError(f"{job.name}: {name}.path: is missing")
    names += [path for sensor in keys.aiding for path in sensor.paths]
    magnetic, meter = keys.calibration.magnetic, keys.gravimeter
    names += [keys.calibration.thermal, magnetic.magnetometer if magnetic else None]
    names += [keys.gnss.geoid and keys.gnss.geoid.partition("?")[0]]
    names += [meter.drops.accelerometer if meter else None]
    return {name: job.locate(name) for name in names if name}


def _read_gravimeter(job: Job, notes: Notes) -> Readings | None:
    if (keys := job.keys.gravimeter) is None:
        return None
    week = job.keys.gps_week
    files = [read_gravimeter(path, keys, keys.columns, week, notes) for path in job.paths(keys)]
    return readings_repair.repair_readings(files, notes)


def _read_fixes(
    job: Job, arrays: Arrays | None, readings: Readings | None, notes: Notes
) -> list[Fixes]:
    gnss, week = job.keys.gnss, job.keys.gps_week
    if gnss.geoid:
        gnss = gnss.model_copy(update={"geoid": str(job.locate(gnss.geoid))})
    if arrays is not None:
        fixes = plain.read_plain(MemoryTable("the gnss arrays", arrays, notes), gnss, week, notes)
        return [ellipsoidal(fixes, gnss, notes)]
    if readings and not gnss.paths:
        return [ellipsoidal(readings.fixes(week), gnss, notes)]
    if gnss.base or gnss.nav or gnss.sp3 or gnss.clk:
        raise InputError(
            f"{job.name}: gnss.path: must be the rover's RINEX file, since products are given"
        )
    return [read_positions(p, gnss, week, notes, need_heights=False) for p in job.paths(gnss)]


def _georinex_datasets(gnss: Arrays | None) -> dict[str, list[Any]]:
    """Return the datasets in `gnss` by role, "rover" or "base". It is empty for positions."""
    if hasattr(gnss, "coords"):  # xarray
        from gnss.rinex.dataset import is_dataset

        return {"rover": [gnss]} if is_dataset(gnss) else {}
    if not isinstance(gnss, dict) or not gnss.keys() & {"rover", "base"}:
        return {}
    datasets = {role: list(v) if isinstance(v, list | tuple) else [v] for role, v in gnss.items()}
    if not datasets.get("rover") or datasets.keys() - {"rover", "base"}:
        raise InputError('gnss: give georinex datasets under "rover" and, optionally, "base"')
    return datasets


def _from_rinex(
    job: Job, notes: Notes, with_phase: bool, datasets: Mapping[str, list[Any]]
) -> tuple[list[Fixes], tuple[Array, Array] | None, Mapping[str, Path]]:
    """Return the fixes, the phase accelerations if wanted, and the files that were read."""
    from gravins.read.gnss.rinex.accelerations import accelerations
    from gravins.read.gnss.rinex.files import RinexSet
    from gravins.read.gnss.rinex.positions import positions

    files = RinexSet(job.keys.gnss, job.locate, job.keys.gps_week, notes, datasets)
    with ThreadPoolExecutor(1) as pool:  # RTKLIB runs in another process meanwhile
        solved = pool.submit(positions, files)
        found = accelerations(files) if with_phase else None
        fixes, agreement = solved.result()
    for text in agreement:
        notes.add(text)
    fixes = ellipsoidal(fixes, job.keys.gnss, notes)
    return [fixes], (found.time, found.acceleration) if found else None, files.paths


def _read_aiding(
    job: Job, first_fix: float, own: Iterable[Measurement], notes: Notes
) -> tuple[tuple[Measurement, ...], dict[str, str]]:
    """Return the job's aiding sensors and the caller's `own`, and the label of each."""
    sensors, labels, week = [], [], job.keys.gps_week
    for number, keys in enumerate(job.keys.aiding, 1):
        kind, size = keys.sensor, unit_of(keys.sensor.unit)[0]
        rows = read_aiding(
            job.paths(keys),
            keys,
            keys.columns,
            kind.columns,
            kind.sd_column,
            week,
            first_fix,
            notes,
        )
        kept = Exclusion.of(f"aiding[{number}]", keys, week, first_fix).keep(rows.time, notes)
        sd = None if rows.sd is None else rows.sd[kept] * size
        given = keys.model_dump(exclude_none=True)
        sensors.append(kind.measurement(rows.time[kept], rows.values[kept] * size, sd, given))
        labels.append(f"aiding[{number}] ({', '.join(keys.paths)})")
    sensors += own
    sensors = with_distinct_names(sensors, reserved=(kind.name for kind in AUTOMATIC))
    if sensors and not job.keys.has_imu:
        raise InputError(f"{job.name}: measurements: need [imu]")
    labels += [f"the measurement {sensor.name!r}" for sensor in sensors[len(labels) :]]
    return tuple(sensors), {s.name: label for s, label in zip(sensors, labels, strict=True)}


def _in_one_week(fixes: Fixes, imu: ImuSource | None, week: int) -> tuple[Fixes, ImuSource | None]:
    """Count both streams from the job's `week`, even if only one began before its end."""
    time = fixes.time + (fixes.week - week) * WEEK
    stamps = next(imu.samples(Notes())).time if imu else np.empty(0)
    stamps = stamps[np.isfinite(stamps)][:9]
    lead = (np.median(stamps) if len(stamps) else time[0]) - time[0]
    if WEEK / 2 < lead < WEEK and lead > time[-1] - time[0] and not fixes.absolute:
        time = time + WEEK
    elif imu and -WEEK < lead < -WEEK / 2 and lead + WEEK < time[-1] - time[0]:
        imu = replace(imu, shift=WEEK)
    return replace(fixes, time=time, week=week), imu


def _track(fixes: Fixes, keys: JobFile, notes: Notes) -> GnssTrack:
    if len(fixes.time) < FEWEST_FIXES:
        raise InputError(f"{fixes.source}: has {len(fixes.time)} fixes; {FEWEST_FIXES} are needed")
    interval = typical_interval(fixes.time)
    if not 0.999 / gnss_repair.HIGHEST_RATE <= interval <= 60:
        raise InputError(
            f"{fixes.source}: its stamps are {interval:g} s apart, but must be from "
            f"{1 / gnss_repair.HIGHEST_RATE:g} to 60 s: {unit_advice(fixes.time[0])}"
        )
    span = fixes.time[-1] - fixes.time[0]
    if span > (longest := LONGEST_RECORDING if keys.has_imu else LONGEST_CRUISE):
        raise InputError(
            f"{fixes.source}: its stamps span {span / DAY:.1f} days, and the limit is "
            f"{longest / DAY:g}: look for a wrong stamp, or split the recording"
        )
    if (
        interval < 0.9
        and (every := min(math.ceil(span / interval / _MOST_FIXES), round(1 / interval))) > 1
    ):
        ticks = np.rint((fixes.time - math.ceil(fixes.time[0])) / interval)
        every = next(n for n in itertools.count(every) if round(1 / interval) % n == 0)
        fixes = gnss_repair.take(fixes, ticks % every == 0)
        notes.add(f"{fixes.source}: to bound the memory, one fix in {every} was used")
    lat, lon, height = fixes.position.T
    position = ELLIPSOIDS[keys.ellipsoid].to_earth(lat * DEGREE, lon * DEGREE, height)
    velocity_sd: Array | None = None
    velocity = fixes.velocity if keys.gnss.use_velocity else None
    if velocity is not None and np.nan_to_num(velocity).any():
        stated = np.zeros_like(velocity) if fixes.velocity_sd is None else fixes.velocity_sd
        velocity_sd = np.where(stated > 0, stated, _VELOCITY_SD)
    return GnssTrack(fixes.time, position, fixes.sd, velocity, velocity_sd)


def read_sources(
    job: Job,
    notes: Notes,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    window: tuple[float, float] = ALL_TIME,
    measurements: Iterable[Measurement] = (),
) -> Sources:
    """Read a job's files, but for the IMU's, which are opened to be streamed later.

    `imu` and `gnss` are columns in memory that stand in for the files. Only what was recorded
    within `window` is used, and repairs are listed in `notes`.
    """
    keys, files, phase = job.keys, _named_files(job, {"imu": imu, "gnss": gnss}), None
    tables: list[Table] = [MemoryTable("the imu arrays", imu, notes)] if imu is not None else []
    columns = keys.imu.columns.names()
    tables = tables or [imu_format.open_imu(path, columns, notes) for path in job.paths(keys.imu)]
    readings = _read_gravimeter(job, notes)
    datasets = _georinex_datasets(gnss)
    note_unused_keys(job, readings, notes, arrays=gnss is not None, datasets=datasets)
    with_phase = bool(keys.gravity and keys.gravity.acceleration == "phase")
    if datasets or (gnss is None and keys.gnss.paths and is_rinex(job.paths(keys.gnss)[0])):
        refuse_table_keys(keys.gnss, "the rover dataset" if datasets else job.paths(keys.gnss)[0])
        parts, phase, products = _from_rinex(job, notes, with_phase, datasets)
        files |= products
    else:
        parts = _read_fixes(job, gnss, readings, notes)
    if tables and (cause := max(part.no_heights for part in parts)):
        raise InputError(cause)
    fixes = gnss_repair.repair_fixes(parts, notes)
    own_positions = gnss is not None or bool(keys.gnss.paths)
    fixes = gnss_repair.on_receiver_epochs(fixes, notes) if own_positions else fixes
    if with_phase and phase is None:
        raise InputError(
            f'{job.name}: gravity.acceleration: "phase" needs RINEX files under [gnss]'
        )
    offset = 0.0 if keys.imu.time_offset_s == "estimate" else keys.imu.time_offset_s
    clock = ClockError(offset, keys.imu.time_drift_ppm * PPM, 0.0)
    source = ImuSource(job, tables, clock, window) if tables else None
    fixes = gnss_repair.without_frozen(fixes, notes) if source else fixes
    fixes, source = _in_one_week(fixes, source, keys.gps_week)
    excluded = {
        name: Exclusion.of(name, table, keys.gps_week, fixes.time[0])
        for name in ("imu", "gnss", "gravimeter")
        if (table := getattr(keys, name))
    }
    kept = excluded["gnss"].keep(fixes.time, notes)
    if phase:
        rows = ~excluded["gnss"].inside(phase[0]).any(axis=0)
        phase = phase[0][rows], phase[1][rows]
    if readings:
        readings = readings_repair.in_same_week(readings, fixes.time)
        readings = readings.take(
            within(readings.time, window) & excluded["gravimeter"].keep(readings.time, notes)
        )
        if not own_positions:
            kept &= ~excluded["gravimeter"].inside(fixes.time).any(axis=0)
    source = source and replace(source, exclusion=excluded["imu"])
    fixes = gnss_repair.take(fixes, within(fixes.time, window) & kept)
    track = _track(fixes, keys, notes)
    aiding, labels = _read_aiding(job, track.time[0], measurements, notes)
    if not any("heading" in sensor.rows for sensor in aiding):
        note_unused_headings(tables, parts, notes)
    return Sources(
        job=job,
        files=files,
        names=(*(table.source for table in tables), fixes.source, *map(str, files.values())),
        gnss=track,
        imu=source and replace(source, clock=replace(clock, origin=fixes.time[0])),
        readings=readings,
        phase=phase,
        gnss_name=fixes.source,
        no_heights=fixes.no_heights,
        aiding=aiding,
        aiding_labels=labels,
    )
