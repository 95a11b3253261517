"""From a job to the state store: read, check and navigate. See docs/pipeline.md."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

from gravins.checks.aiding import aiding_warnings
from gravins.checks.findings import check_solution, navigation_warnings
from gravins.checks.refusals import check_first_pass, check_streams
from gravins.job.keys import Job
from gravins.job.settings import engine_settings
from gravins.notes import Notes
from gravins.read.imu.calibrations import calibrated
from gravins.read.imu.source import ALL_TIME, ImuSource
from gravins.sources import Arrays, Sources, checksum, read_sources
from gravity.kinematics import at_same_epochs
from ins.alignment.clock import ClockError
from ins.diagnostics import significant_time_offset
from ins.estimation.noise_search import first_pass
from ins.estimation.priors import offset_beyond_prior
from ins.estimation.realignment import realigned
from ins.estimation.setup import Setup
from ins.estimation.synchronization import synchronize
from ins.fast_gnss.long_steps import with_long_steps
from ins.inputs import GnssTrack, ImuChunk, Settings
from ins.measurement import Measurement
from ins.navigation import set_up, solve
from ins.store import RunRecord, StateStore
from ins.strapdown.preintegration import Recording, preintegrate
from models.errors import InputError
from models.types import Progress, no_progress
from models.units import PPM

_MAX_OFFSET_SD = 0.002  # s; an estimate of the time offset with a larger sigma gives a warning


@contextmanager
def _with_job_name(sources: Sources) -> Iterator[None]:
    """Prefix the engine's error messages with the job's name."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((sources.job.name, *sources.names)):
            error.args = (f"{sources.job.name}: {error}",)
        raise


def _recording(chunks: Iterable[ImuChunk], gnss: GnssTrack, settings: Settings) -> Recording:
    recording = preintegrate(chunks, gnss, settings.ties, settings.aiding)
    return with_long_steps(recording, settings.imu_noise)


def _synchronized(
    imu: ImuSource, recording: Recording, settings: Settings, notes: Notes
) -> tuple[ImuSource, Recording]:
    gnss = recording.gnss
    recording, clock, sd = synchronize(
        recording,
        imu.clock,
        settings,
        lambda clock: _recording(replace(imu, clock=clock).chunks(), gnss, settings),
        lambda coarse: check_streams(imu.job, coarse, settings),
    )
    if sd > _MAX_OFFSET_SD:
        notes.add(
            f"the motion determines the IMU's time offset to {sd:.3f} s only: give "
            "imu.time_offset_s if it is known"
        )
    return replace(imu, clock=clock), recording


def _preintegrated(
    sources: Sources, notes: Notes, progress: Progress
) -> tuple[Recording, Settings]:
    """Pre-integrate the IMU's samples, so that the later stages work per epoch."""
    if not (sources.job.keys.has_imu and sources.imu):
        raise InputError(f"{sources.job.name}: imu: is missing")
    settings = engine_settings(sources.job.keys, sources.gnss.time[0])
    settings = replace(settings, aiding=sources.aiding)
    with _with_job_name(sources):
        chunks = sources.imu.chunks(notes, progress)
        return _recording(chunks, sources.gnss, settings), settings


def _aligned(
    sources: Sources, recording: Recording, settings: Settings, notes: Notes, progress: Progress
) -> tuple[Sources, Setup]:
    """Estimate the clock error, the initial state and the error models."""
    job, source = sources.job, sources.imu
    assert source
    with _with_job_name(sources):
        progress("Aligning", 0.0)
        if job.keys.imu.time_offset_s == "estimate":
            source, recording = _synchronized(source, recording, settings, notes)
        # A filter would turn wrong units, axes or clocks into plausible numbers.
        check_streams(job, recording, settings)
        recording, settings = calibrated(job, realigned(recording, settings), settings, notes)
        first = first_pass(recording, settings)
        check_first_pass(job, first, settings)
        # The filter models the time offset to first order, so a large one requires reintegration.
        if offset := offset_beyond_prior(first, settings):
            notes.add(
                f"the IMU's timestamps need a correction of {offset * 1000:+.1f} ms, beyond the "
                "prior of their time offset. It was applied; check imu.stamp, or set "
                'imu.time_offset_s = "estimate"'
            )
            source = replace(
                source, clock=replace(source.clock, offset=source.clock.offset + offset)
            )
            recording = _recording(source.chunks(), sources.gnss, settings)
            recording, settings = calibrated(job, realigned(recording, settings), settings, Notes())
            first = first_pass(recording, settings)
        setup = set_up(recording, settings, first)
    progress("Aligning", 1.0)
    return replace(sources, imu=source), setup


def prepare(
    job: Job,
    notes: Notes,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
    measurements: Iterable[Measurement] = (),
) -> tuple[Sources, Setup]:
    """Run every stage before the final pass, for a job with an IMU.

    Parameters
    ----------
    job : Job
    notes : Notes
        Collects the warnings from reading.
    progress : callable, optional
        Receives the name of the stage and the fraction completed.
    window : (float, float), optional
        The time span to process, in GPS seconds.
    measurements : iterable of Measurement, optional
        Aiding sources in addition to the job's.

    Returns
    -------
    sources : Sources
        The input data, with the estimated clock correction.
    setup : Setup
        The inputs of the final pass.
    """
    with notes.in_refusals():
        sources = read_sources(job, notes, window=window, measurements=measurements)
        return _aligned(sources, *_preintegrated(sources, notes, progress), notes, progress)


def solution_warnings(store: StateStore, setup: Setup, sources: Sources) -> list[str]:
    """Return the warnings of the aiding sensors and of the navigation solution."""
    return aiding_warnings(store, setup, sources.aiding_labels) + navigation_warnings(store, setup)


@contextmanager
def solved(
    job: Job,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
    measurements: Iterable[Measurement] = (),
) -> Iterator[tuple[StateStore, Sources]]:
    """Prepare and solve a job, and attach its gravimeter.

    An InputError within the context is given the job's name and the assumptions made in reading.

    Parameters
    ----------
    job : Job
    imu, gnss : mapping of column name to array, optional
        Data in place of the job's files.
    progress, window, measurements
        As for `prepare`.

    Yields
    ------
    store : StateStore
        The solution, in SI units.
    sources : Sources
        The input data, and the job as it was run.
    """
    notes, warnings = Notes(), []
    with notes.in_refusals():
        sources = read_sources(job, notes, imu, gnss, window, measurements)
        streamed = _preintegrated(sources, notes, progress) if sources.imu else None
    # The next passes leave a core free.
    with ThreadPoolExecutor(1) as pool, notes.in_refusals(), _with_job_name(sources):
        checksums = {name: pool.submit(checksum, path) for name, path in sources.files.items()}
        if streamed:
            sources, setup = _aligned(sources, *streamed, notes, progress)
            store = solve(setup, progress)
            check_solution(store, setup, job.name)
            warnings = solution_warnings(store, setup, sources)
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
            warnings=(*notes.texts(), *warnings),
            imu_time_offset_s=clock.offset + significant_time_offset(store),
            imu_time_drift_ppm=clock.drift / PPM,
        )
        yield replace(store, notes=record), sources
