"""Run a job, or run the gravity methods again on its solution."""

import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gravins.api.result import Result
from gravins.job.keys import Job, JobFile, JobLike, read_job
from gravins.job.toml_file import validate
from gravins.pipeline import solved
from gravins.read.imu.source import ALL_TIME
from gravins.sources import Arrays, Sources
from ins.measurement import Measurement
from ins.store import StateStore
from models.errors import InputError
from models.types import Progress, no_progress


def run(
    job: Job,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    progress: Progress = no_progress,
    window: tuple[float, float] = ALL_TIME,
    measurements: Iterable[Measurement] = (),
) -> tuple[Result, Sources]:
    """Solve a checked job within `window`, and run its gravity methods."""
    with solved(job, imu, gnss, progress, window, measurements) as (store, sources):
        return Result(store, sources.job, sources), sources


def process(
    job: JobLike,
    *,
    imu: Arrays | None = None,
    gnss: Arrays | None = None,
    measurements: Iterable[Measurement] = (),
    progress: Progress = no_progress,
) -> Result:
    """Run a job and return its result.

    Parameters
    ----------
    job : path or mapping
        A job file, or a mapping with the same keys.
    imu, gnss : mapping of column name to array, optional
        Data in place of the job's files, with the same columns. A data frame is accepted.
        `gnss` may also be the rover's RINEX observations as ``georinex.load`` returns them, or
        ``{"rover": dataset, "base": [dataset, ...]}``. The job still names the navigation files
        and products. A dataset lacks the antenna's height and type, and has loss-of-lock
        indicators only if it was loaded with ``useindicators=True``.
    measurements : iterable of Measurement, optional
        Further aiding sources, beside those under the job's ``[[aiding]]``.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    Result
        The trajectory, gravity, warnings and the state store. Nothing is written yet.

    Raises
    ------
    InputError
        If the job or its data are invalid.
    """
    return run(read_job(job), imu, gnss, progress, measurements=measurements)[0]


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
        With the stored trajectory and the new gravity estimates.

    Raises
    ------
    InputError
        If the file is damaged, or a key is invalid.
    """
    from gravins.api.load import load

    store = solution if isinstance(solution, StateStore) else load(solution)
    name = "the solution" if isinstance(solution, StateStore) else str(solution)
    for key in {"tides", "field"} & gravity.keys():
        raise InputError(f"gravity.{key}: is part of the solution: process the job again")
    content = tomllib.loads(store.notes["job"])
    content["gravity"] = content.get("gravity", {}) | gravity
    return Result(store, Job(validate(JobFile, content, name), name, Path()))
