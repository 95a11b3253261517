"""Run a job without writing results, to describe its data and report its problems."""

from gravins.api.process import run
from gravins.job.keys import JobLike, read_job
from models.series import typical_interval
from models.types import Progress, no_progress


def check_job(job: JobLike, progress: Progress = no_progress) -> tuple[list[str], list[str]]:
    """Process a job, and describe its data.

    Parameters
    ----------
    job : path or mapping
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    facts : list of str
        The span and the rate of each data stream.
    warnings : list of str

    Raises
    ------
    InputError
        If the job cannot be processed.
    """
    result, sources = run(read_job(job), progress=progress)
    store, fixes = result.store, sources.gnss.time
    facts = [f"GNSS: {len(fixes)} fixes, from {fixes[0]:.3f} to {fixes[-1]:.3f} s"]
    if sources.imu:
        rate = 1 / typical_interval(next(sources.imu.chunks()).time)
        facts += [f"IMU: {rate:.6g} Hz", f"Alignment: {store.alignment}"]
    if rows := sources.readings:
        span = f"from {rows.time[0]:.3f} to {rows.time[-1]:.3f} s"
        facts.append(f"Gravimeter: {len(rows.time)} rows, {span}")
    facts.append(f"Solution: from {store.time[0]:.3f} to {store.time[-1]:.3f} s")
    return facts, result.warnings
