"""Run a job: read, navigate, and estimate gravity."""

import json
import os
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from gravins.findings import navigation_warnings
from gravins.formats.toml_file import validate
from gravins.job import Job, JobFile, JobLike, read_job
from gravins.notes import Notes
from gravins.result import Result
from gravins.settings import engine_settings
from gravins.sources import Arrays, Sources, checksum
from ins.navigation import navigate
from ins.preintegration import preintegrate
from ins.store import StateStore
from models.errors import InputError
from models.types import Progress, no_progress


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
        store = navigate(recording, engine_settings(checked.keys, sources.gnss.time[0]), progress)
    warnings = notes.texts() + navigation_warnings(store, recording.imu_span)
    texts = {
        "input_sha256": json.dumps({name: future.result() for name, future in checksums.items()}),
        "warnings": json.dumps(warnings),
        "imu_time_offset_s": str(checked.keys.imu.time_offset_s),
    }
    return Result(replace(store, notes=texts), checked, sources)


def reprocess(solution: StateStore | str | os.PathLike[str], **gravity: Any) -> Result:
    """Run the gravity methods again on a stored solution, without the raw files.

    `gravity` are keys of the job's ``[gravity]`` table, such as ``filter_length_s=200``. They
    replace the stored ones. Tides, the field's statistics and ties are part of the solution.
    """
    from gravins.formats.solution import load

    store = solution if isinstance(solution, StateStore) else load(solution)
    name = "the solution" if isinstance(solution, StateStore) else str(solution)
    for key in {"tides", "field"} & gravity.keys():
        raise InputError(f"gravity.{key}: is part of the solution: process the job again")
    content = tomllib.loads(store.notes["job"])
    content["gravity"] = content.get("gravity", {}) | gravity
    return Result(store, Job(validate(JobFile, content, name), name, Path()))
