"""Monte Carlo simulation of a scenario: error statistics and filter consistency over many seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gravins.api.studies.trials import Trials
from gravins.api.studies.workers import Workers
from gravins.job.keys import read_job
from gravins.job.settings import engine_settings
from gravins.report.montecarlo import montecarlo_report
from gravins.write import output
from models.types import Progress, no_progress
from scenarios.montecarlo import summarise
from scenarios.trial import Variant


def _variant_of(job: Path) -> Variant:
    """Return the noise models and filter length of a job, such as a tuned one."""
    keys = read_job(job).keys
    settings = engine_settings(keys, 0.0)
    return Variant(
        imu_noise=settings.imu_noise,
        gnss_noise=tuple(settings.gnss_noise.items()),
        field=settings.field,
        filter_length=keys.gravity.filter_length_s if keys.gravity else None,
    )


def montecarlo(
    scenario: str,
    folder: Path,
    seeds: Sequence[int],
    *,
    noise: Path | None = None,
    workers: Workers | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Process a scenario for each seed, and write runs.csv, montecarlo.json and montecarlo.html.

    Parameters
    ----------
    scenario : str
        A scenario file, or the name of a built-in one.
    folder : Path
        For the results. Runs that it already contains are not repeated.
    seeds : sequence of int
    noise : Path, optional
        A job whose noise models and filter length are used instead of the scenario's.
    workers : Workers, optional
        The default is all local cores.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    dict
        The content of montecarlo.json.

    Raises
    ------
    InputError
        If the scenario is invalid, or every run fails.
    """
    output.check_free(folder, ("runs.csv", "montecarlo.json", "montecarlo.html"))
    variant = _variant_of(noise) if noise else Variant()
    trials = Trials(scenario, folder, workers or Workers(), progress)
    runs = summarise({seed: scores[0] for seed, scores in trials.scores(seeds, [variant]).items()})
    summary = {"format_version": 1, "warnings": trials.warnings(), **runs.statistics}
    with output.staged(folder) as scratch:
        output.write_csv(scratch / "runs.csv", runs.columns)
        output.write_json(scratch / "montecarlo.json", summary)
        page = montecarlo_report(trials.name, runs.columns, runs.series, summary)
        page.write(scratch / "montecarlo.html")
    return summary
