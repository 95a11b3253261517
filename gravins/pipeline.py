"""Run a job: read, navigate, and estimate gravity."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from gravins.findings import navigation_warnings
from gravins.job import JobFile, JobLike, read_job
from gravins.notes import Notes
from gravins.result import Result, Run
from gravins.sources import Arrays, Sources, checksum
from ins.inputs import Settings
from ins.navigation import navigate
from ins.preintegration import preintegrate
from models.earth import ELLIPSOIDS
from models.sensors import GnssNoise, imu_noise
from models.types import Progress, no_progress
from models.units import DEGREE


def engine_settings(keys: JobFile) -> Settings:
    settings = Settings(
        imu_noise=imu_noise(keys.imu.sensor, **keys.imu.noise.given()),
        gps_week=keys.gps_week,
        ellipsoid=ELLIPSOIDS[keys.ellipsoid],
        lever_arm=keys.gnss.lever_arm_m,
        lever_arm_sd=keys.gnss.lever_arm_sd_m,
        scale_factors=keys.filter.scale_factors,
        rest_updates=keys.filter.rest_updates,
        gravity_states=keys.filter.gravity_states,
        engine=keys.filter.engine,
        covariance_interval=keys.output.covariance_interval_s,
    )
    if gnss := keys.gnss.noise:
        noise = GnssNoise(
            white=gnss.white_sd_m,
            correlated=gnss.correlated_sd_m,
            correlation_time=gnss.correlation_time_s,
        )
        settings = replace(settings, gnss_noise=noise)
    if given := keys.alignment:
        attitude = tuple(np.radians(given.attitude_deg))
        settings = replace(settings, attitude=attitude, attitude_sd=given.sd_deg * DEGREE)
    return settings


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
    checked, notes = read_job(job), Notes()
    sources = Sources(checked, notes, imu, gnss)
    recording = preintegrate(sources.imu_chunks(progress), sources.gnss)
    with ThreadPoolExecutor(1) as pool:
        checksums = {name: pool.submit(checksum, path) for name, path in sources.files.items()}
        store = navigate(recording, engine_settings(checked.keys), progress)
    warnings = notes.texts() + navigation_warnings(store, recording.imu_span)
    texts = {
        "job": checked.text(),
        "input_sha256": json.dumps({name: future.result() for name, future in checksums.items()}),
        "warnings": json.dumps(warnings),
    }
    run = Run(
        job=checked,
        inputs=list(sources.files.values()),
        imu_chunks=lambda: sources.imu_chunks(again=True),
        imu_time_offset=checked.keys.imu.time_offset_s,
    )
    return Result(replace(store, notes=texts), warnings, run)
