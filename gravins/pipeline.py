"""Run a job: read, navigate, and estimate gravity."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gravins.checks.findings import check_solution, navigation_warnings
from gravins.checks.notes import Notes
from gravins.checks.refusals import check_setup, check_streams
from gravins.checks.self_calibration import found_offset
from gravins.job.keys import Job, JobFile, JobLike, read_job
from gravins.job.settings import engine_settings
from gravins.job.toml_file import validate
from gravins.read.calibrations import calibrated
from gravins.read.sources import ALL_TIME, Arrays, Sources, checksum
from gravins.result import Result
from gravity.methods.kinematics import at_same_epochs
from ins.initialize.priors import plain_error
from ins.initialize.setup import Setup, set_up
from ins.initialize.stream_agreement import clock_error
from ins.initialize.time_offset import ClockError, synchronise
from ins.inputs import Settings
from ins.navigation import solve
from ins.store import StateStore
from ins.strapdown.preintegration import Recording, preintegrate
from ins.without_imu import track_store
from models.errors import InputError
from models.generated import layout
from models.types import Progress, no_progress
from models.units import PPM

_WELL_TIMED = 0.002  # s


@contextmanager
def _named(job: Job, sources: Sources) -> Iterator[None]:
    """The engine knows no files: put the job's name before its complaints."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((job.name, *sources.names)):
            error.args = (f"{job.name}: {error}",)
        raise


def _read_again(sources: Sources, settings: Settings, clock: ClockError) -> Recording:
    sources.clock = clock
    return preintegrate(sources.imu_chunks(again=True), sources.gnss, settings.ties)


def _on_time(sources: Sources, setup: Setup, settings: Settings) -> Setup:
    """Read the IMU again if its stamps are far off: the filter's state is of first order."""
    offset = float(plain_error(setup.rough, settings, "time_offset")[0])
    if not offset or not setup.model.prior_sd()[layout.TIME_OFFSET]:
        return setup
    sources.notes.add(
        f"the IMU's stamps seem to lack {offset * 1000:+.1f} ms, beyond the prior of their "
        'time offset. That was corrected; check imu.stamp, or set imu.time_offset_s = "estimate"'
    )
    clock = replace(sources.clock, offset=sources.clock.offset + offset)
    return set_up(*calibrated(sources, _read_again(sources, settings, clock), settings))


def _synchronised(sources: Sources, recording: Recording, settings: Settings) -> Recording:
    """Estimate the IMU's clock error, reading the IMU again after each correction."""
    with_clock = partial(_read_again, sources, settings)
    if lag := clock_error(recording, settings):
        recording = with_clock(replace(sources.clock, offset=lag))
    check_streams(sources.job, recording, settings, sources.imu_interval)
    recording, sd = synchronise(recording, settings, sources.clock, with_clock)
    if sd > _WELL_TIMED:
        sources.notes.add(
            f"the motion tells the IMU's time offset to {sd:.3f} s only: give imu.time_offset_s if "
            "it is known"
        )
    return recording


def prepare(
    job: Job,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
) -> tuple[Sources, Setup]:
    """Read and check a job's data, align, and choose the error models."""
    if not job.keys.has_imu:
        raise InputError(f"{job.name}: imu: is missing")
    sources = Sources(job, Notes(), imu, gnss, window)
    settings = engine_settings(job.keys, sources.gnss.time[0])
    with _named(job, sources):
        recording = preintegrate(sources.imu_chunks(progress), sources.gnss, settings.ties)
        progress("Aligning", 0.0)
        if job.keys.imu.time_offset_s == "estimate":
            recording = _synchronised(sources, recording, settings)
        check_streams(job, recording, settings, sources.imu_interval)
        setup = set_up(*calibrated(sources, recording, settings))
        check_setup(job, setup)
        setup = _on_time(sources, setup, settings)
    progress("Aligning", 1.0)
    return sources, setup


def _result(
    sources: Sources, store: StateStore, warnings: list[str], checksums: Mapping[str, Future[str]]
) -> Result:
    """Add the gravimeter and the facts of the run, and run the gravity methods."""
    if sources.phase:
        store = replace(store, antenna_acceleration=at_same_epochs(store.time, *sources.phase))
    with _named(sources.job, sources):
        if sources.readings:
            from gravins.gravimeter.attach import with_gravimeter

            imu = sources.imu_chunks(again=True)
            store = with_gravimeter(store, sources.job, sources.readings, sources.notes, imu)
        texts = {
            "input_sha256": json.dumps(
                {name: future.result() for name, future in checksums.items()}
            ),
            "warnings": json.dumps(sources.notes.texts() + warnings),
            "imu_time_offset_s": str(sources.clock.offset + found_offset(store)),
            "imu_time_drift_ppm": str(sources.clock.drift / PPM),
        }
        return Result(replace(store, notes=texts), sources.job, sources)


def finish(sources: Sources, setup: Setup | None, progress: Progress = no_progress) -> Result:
    """Filter and smooth, or without an IMU's `setup` take the fixes as they are; then gravity."""
    with ThreadPoolExecutor(1) as pool:
        checksums = {name: pool.submit(checksum, path) for name, path in sources.files.items()}
        if setup is None:
            gnss, keys = sources.gnss, sources.job.keys
            with _named(sources.job, sources):
                store = track_store(
                    gnss.time, gnss.position, gnss.sd, engine_settings(keys, gnss.time[0])
                )
            return _result(sources, store, [], checksums)
        store = solve(setup, progress)
        check_solution(store, setup, sources.job.name)
        return _result(sources, store, navigation_warnings(store, setup), checksums)


def run(
    job: Job,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
) -> Result:
    if job.keys.has_imu or imu is not None:
        return finish(*prepare(job, imu, gnss, progress, window), progress)
    return finish(Sources(job, Notes(), None, gnss, window), None)


def check_job(job: JobLike, progress: Progress = no_progress) -> tuple[list[str], list[str]]:
    """Return some facts about a job's data, and the warnings that processing gives."""
    result = run(read_job(job), progress=progress)
    sources, store = result._sources, result.store
    assert sources
    fixes = sources.gnss.time
    facts = [f"GNSS: {len(fixes)} fixes, from {fixes[0]:.3f} to {fixes[-1]:.3f} s"]
    if store.has_imu:
        facts += [f"IMU: {1 / sources.imu_interval:.6g} Hz", f"Alignment: {store.alignment}"]
    if rows := sources.readings:
        facts.append(
            f"Gravimeter: {len(rows.time)} rows, from {rows.time[0]:.3f} to {rows.time[-1]:.3f} s"
        )
    return [
        *facts,
        f"Solution: from {store.time[0]:.3f} to {store.time[-1]:.3f} s",
    ], result.warnings


def process(
    job: JobLike,
    *,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run a job and return its result.

    Parameters
    ----------
    job : path or mapping
        A job file, or a mapping with the same keys.
    imu, gnss : mapping of column name to array, optional
        Data in place of the job's files, with the same columns. A data frame will do.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Raises
    ------
    InputError
        If the job or its data are at fault.
    """
    return run(read_job(job), imu, gnss, progress)


def reprocess(solution: StateStore | str | os.PathLike[str], **gravity: Any) -> Result:
    """Run the gravity methods again on a stored solution, without the raw files.

    `gravity` are keys of the job's ``[gravity]`` table, such as ``filter_length_s=200``. They
    replace the stored ones. Tides, the field's statistics and ties are part of the solution.
    """
    from gravins.write.solution import load

    store = solution if isinstance(solution, StateStore) else load(solution)
    name = "the solution" if isinstance(solution, StateStore) else str(solution)
    for key in {"tides", "field"} & gravity.keys():
        raise InputError(f"gravity.{key}: is part of the solution: process the job again")
    content = tomllib.loads(store.notes["job"])
    content["gravity"] = content.get("gravity", {}) | gravity
    return Result(store, Job(validate(JobFile, content, name), name, Path()))
