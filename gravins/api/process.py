"""Run a job: read, navigate, and estimate gravity."""

import os
import tomllib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gravins.api.result import Result
from gravins.checks.findings import check_solution, navigation_warnings
from gravins.checks.refusals import check_first_pass, check_streams
from gravins.checks.self_calibration import found_offset
from gravins.job.keys import Job, JobFile, JobLike, read_job
from gravins.job.settings import engine_settings
from gravins.job.toml_file import validate
from gravins.notes import Notes
from gravins.read.imu.calibrations import calibrated
from gravins.read.imu.source import ALL_TIME, ImuSource
from gravins.sources import Arrays, Sources, checksum, read_sources
from gravity.kinematics import at_same_epochs
from ins.alignment.clock import ClockError, better_clock
from ins.alignment.stream_agreement import clock_error
from ins.estimation.noise_search import first_pass
from ins.estimation.priors import offset_beyond_prior
from ins.estimation.setup import Setup
from ins.fast_gnss.long_steps import with_long_steps
from ins.inputs import GnssTrack, ImuChunk, Settings
from ins.navigation import set_up, solve
from ins.store import RunRecord, StateStore
from ins.strapdown.preintegration import Recording, preintegrate
from models.errors import InputError
from models.generated import layout
from models.types import Progress, no_progress
from models.units import PPM

_WELL_TIMED = 0.002  # s; an estimate of the time offset with a larger sigma gives a warning
_MOST_READINGS = 8  # of the IMU, to estimate its clock; two to four are usual


@contextmanager
def _named(sources: Sources) -> Iterator[None]:
    """The engine knows no files: put the job's name before its complaints."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((sources.job.name, *sources.names)):
            error.args = (f"{sources.job.name}: {error}",)
        raise


def _recording(chunks: Iterable[ImuChunk], gnss: GnssTrack, settings: Settings) -> Recording:
    return with_long_steps(preintegrate(chunks, gnss, settings.ties), settings.imu_noise)


def _synchronised(
    imu: ImuSource, recording: Recording, settings: Settings, notes: Notes
) -> tuple[ImuSource, Recording]:
    """Estimate the IMU's clock: whole seconds by correlation, and the rest by first passes."""
    given_drift = imu.clock.drift
    if lag := clock_error(recording, settings):
        imu = replace(imu, clock=replace(imu.clock, offset=lag))
        recording = _recording(imu.chunks(), recording.gnss, settings)
    check_streams(imu.job, recording, settings)
    for _ in range(_MOST_READINGS):
        first = first_pass(recording, settings)
        settings = replace(settings, imu_noise=first.imu)  # which spares the next pass the search
        if (clock := better_clock(recording, first, imu.clock, given_drift)) is None:
            break
        imu = replace(imu, clock=clock)
        recording = _recording(imu.chunks(), recording.gnss, settings)
    if (sd := first.filtered.final()[1][layout.TIME_OFFSET]) > _WELL_TIMED:
        notes.add(
            f"the motion tells the IMU's time offset to {sd:.3f} s only: give imu.time_offset_s if "
            "it is known"
        )
    return imu, recording


def _preintegrated(
    sources: Sources, notes: Notes, progress: Progress
) -> tuple[Recording, Settings]:
    """Stream the IMU once into increments. All else costs per epoch, not per sample."""
    if not (sources.job.keys.has_imu and sources.imu):
        raise InputError(f"{sources.job.name}: imu: is missing")
    settings = engine_settings(sources.job.keys, sources.gnss.time[0])
    with _named(sources):
        chunks = sources.imu.chunks(notes, progress)
        return _recording(chunks, sources.gnss, settings), settings


def _aligned(
    sources: Sources, recording: Recording, settings: Settings, notes: Notes, progress: Progress
) -> tuple[Sources, Setup]:
    """Settle the clock, the start and the error models."""
    job, source = sources.job, sources.imu
    assert source
    with _named(sources):
        progress("Aligning", 0.0)
        if job.keys.imu.time_offset_s == "estimate":
            source, recording = _synchronised(source, recording, settings, notes)
        # A filter would turn wrong units, axes or clocks into plausible numbers.
        check_streams(job, recording, settings)
        recording, settings = calibrated(job, recording, settings, notes)
        first = first_pass(recording, settings)
        check_first_pass(job, first, settings)
        # The filter's time offset holds to first order only, so a large one needs new increments.
        if offset := offset_beyond_prior(first, settings):
            notes.add(
                f"the IMU's stamps seem to lack {offset * 1000:+.1f} ms, beyond the prior of their "
                "time offset. That was corrected; check imu.stamp, or set imu.time_offset_s = "
                '"estimate"'
            )
            source = replace(
                source, clock=replace(source.clock, offset=source.clock.offset + offset)
            )
            recording = _recording(source.chunks(), sources.gnss, settings)
            recording, settings = calibrated(job, recording, settings, Notes())
            first = first_pass(recording, settings)
        setup = set_up(recording, settings, first)
    progress("Aligning", 1.0)
    return replace(sources, imu=source), setup


def prepare(
    job: Job, notes: Notes, progress: Progress = no_progress, window: tuple[float, float] = ALL_TIME
) -> tuple[Sources, Setup]:
    """Take a job with an IMU through every stage before the final pass. See docs/pipeline.md."""
    with notes.in_refusals():
        sources = read_sources(job, notes, window=window)
        return _aligned(sources, *_preintegrated(sources, notes, progress), notes, progress)


def run(
    job: Job,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
) -> tuple[Result, Sources]:
    """Run a whole job: prepare, solve, add the gravimeter, and run the gravity methods."""
    notes, found = Notes(), []
    with notes.in_refusals():
        sources = read_sources(job, notes, imu, gnss, window)
        streamed = _preintegrated(sources, notes, progress) if sources.imu else None
    # The next passes leave a core free.
    with ThreadPoolExecutor(1) as pool, notes.in_refusals(), _named(sources):
        checksums = {name: pool.submit(checksum, path) for name, path in sources.files.items()}
        if streamed:
            sources, setup = _aligned(sources, *streamed, notes, progress)
            store = solve(setup, progress)
            check_solution(store, setup, job.name)
            found = navigation_warnings(store, setup)
        else:
            from gravins.gravimeter.without_imu import checked_track

            store, job = checked_track(sources, notes)
            sources = replace(sources, job=job)
        if sources.phase:
            store = replace(store, antenna_acceleration=at_same_epochs(store.time, *sources.phase))
        if sources.readings:
            from gravins.gravimeter.attach import with_gravimeter

            samples = sources.imu.chunks() if sources.imu else ()
            store = with_gravimeter(store, sources, notes, samples)
        clock = sources.imu.clock if sources.imu else ClockError(0.0, 0.0, 0.0)
        record = RunRecord(
            input_sha256={name: future.result() for name, future in checksums.items()},
            warnings=(*notes.texts(), *found),
            imu_time_offset_s=clock.offset + found_offset(store),
            imu_time_drift_ppm=clock.drift / PPM,
        )
        return Result(replace(store, notes=record), job, sources), sources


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
        `gnss` may also be the rover's RINEX observations as ``georinex.load`` returns them, or
        ``{"rover": dataset, "base": [dataset, ...]}``. The job still names the navigation files
        and products. A dataset lacks the antenna's height and type, and has loss-of-lock
        indicators only if it was loaded with ``useindicators=True``.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    Result
        The trajectory, gravity, warnings and the state store. Nothing is written yet.

    Raises
    ------
    InputError
        If the job or its data are at fault.
    """
    return run(read_job(job), imu, gnss, progress)[0]


def reprocess(solution: StateStore | str | os.PathLike[str], **gravity: Any) -> Result:
    """Run the gravity methods again on a stored solution, without the raw files.

    Parameters
    ----------
    solution : StateStore or path
        A result's store, or a solution.nc.
    **gravity
        Keys of the job's ``[gravity]`` table, such as ``filter_length_s=200``, in place of the
        stored ones. Tides, the field's statistics and ties are part of the solution.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the file is damaged, or a key is at fault.
    """
    from gravins.write.solution import load

    store = solution if isinstance(solution, StateStore) else load(solution)
    name = "the solution" if isinstance(solution, StateStore) else str(solution)
    for key in {"tides", "field"} & gravity.keys():
        raise InputError(f"gravity.{key}: is part of the solution: process the job again")
    content = tomllib.loads(store.notes["job"])
    content["gravity"] = content.get("gravity", {}) | gravity
    return Result(store, Job(validate(JobFile, content, name), name, Path()))
