"""Simulate a survey, process it, and compare the result with the truth."""

import json
from pathlib import Path

from gravins.api.process import process
from gravins.api.result import check_folder
from gravins.api.simulate import simulate
from gravins.job.keys import read_job
from models.types import Progress, no_progress


def run_demo(
    scenario: str, folder: Path, seed: int, progress: Progress = no_progress
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Simulate a scenario into ``folder / "input"``, and write its results into `folder`.

    Parameters
    ----------
    scenario : str
        A scenario file, or the name of a built-in one.
    folder : Path
    seed : int
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    comparison : dict
        The mean, sd and rms in mGal of each difference between the methods and the truth.
    warnings : list of str
    """
    job = simulate(scenario, folder / "input", seed=seed, progress=progress)
    check_folder(folder, read_job(job).keys)
    result = process(job, progress=progress)
    result.save(folder, truth=job.with_name("truth.csv"), progress=progress)
    return json.loads((folder / "summary.json").read_bytes()).get("comparison", {}), result.warnings
