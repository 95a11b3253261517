"""Choose processing parameters by their error against the truth of a simulated scenario."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gravins.api.studies.trials import Trials
from gravins.api.studies.workers import Workers
from gravins.report.sweep import sweep_report
from gravins.write import output
from models.errors import InputError
from models.types import Progress, no_progress
from scenarios.sweep import FIELD_KEYS, KEYS, SCORES, Sweep

_MAX_POINTS = 2000  # settings in a grid, each of which is processed for every seed


def _parse_axes(options: Sequence[str]) -> dict[str, list[float]]:
    """Parse options such as ``filter_length_s=80,120,160`` into sorted values by key."""
    axes = {}
    for option in options:
        key, _, values = (part.strip() for part in option.partition("="))
        if key not in KEYS:
            near = difflib.get_close_matches(key, KEYS, 1, 0.0)[0]
            raise InputError(f"--vary {option}: unknown key; did you mean {near!r}?")
        try:
            axes[key] = sorted({float(value) for value in values.split(",")})
            if not all(0 < value < np.inf for value in axes[key]):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--vary {option}: give positive numbers, such as {key}=1,2,4"
            ) from None
    if len(axes.keys() & set(FIELD_KEYS)) == 1:
        raise InputError(f"--vary: give both {' and '.join(FIELD_KEYS)}; one value each is enough")
    if np.prod([len(values) for values in axes.values()]) > _MAX_POINTS:
        raise InputError(
            f"--vary: makes more than {_MAX_POINTS} settings: give fewer, and --optimise"
        )
    return axes


def option_warnings(vary: Sequence[str], *, optimise: bool) -> list[str]:
    """Return warnings about options of a sweep that have no effect."""
    axes, warnings = _parse_axes(vary), []
    if len(axes) < len(vary):
        warnings.append("--vary: a key is given twice, and only its last values are used")
    if optimise and all(len(values) == 1 for values in axes.values()):
        warnings.append("--optimise: has no effect unless --vary gives a key two values or more")
    return warnings


def _edge_warnings(axes: Mapping[str, list[float]], best: Mapping[str, float]) -> list[str]:
    """Warn of each varied parameter whose best value is at an end of its range."""
    return [
        f"the best {key} is at the end of its range"
        for key, values in axes.items()
        if len(values) > 1 and best[key] in (values[0], values[-1])
    ]


def sweep(
    scenario: str,
    folder: Path,
    vary: Sequence[str],
    training: Sequence[int],
    held_out: Sequence[int],
    *,
    score: str = "indirect",
    optimise: bool = False,
    workers: Workers | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Process a scenario on a grid of settings, and write sweep.csv, sweep.json and sweep.html.

    Parameters
    ----------
    scenario : str
        A scenario file, or the name of a built-in one.
    folder : Path
        For the results. Runs that it already contains are not repeated.
    vary : sequence of str
        The axes of the grid, such as ``filter_length_s=80,120,160``.
    training, held_out : sequence of int
        The seeds on which the best setting is chosen, and those on which it is validated.
    score : {"indirect", "direct", "attitude", "roll", "pitch", "yaw"}
        The rms error to minimise.
    optimise : bool
        Whether to refine the best grid point by a pattern search.
    workers : Workers, optional
        The default is all local cores.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    dict
        The content of sweep.json.

    Raises
    ------
    InputError
        If an argument is invalid, or every run fails.
    """
    output.check_free(folder, ("sweep.csv", "sweep.json", "sweep.html"))
    scores = {name.partition("_")[0]: name for name in SCORES}
    if score not in scores:
        raise InputError(f"--score {score}: must be one of {', '.join(scores)}")
    axes = _parse_axes(vary)
    trials = Trials(scenario, folder, workers or Workers(), progress)
    study = Sweep(trials.scenario, trials.scores, axes, scores[score])
    columns, best = study.run(training, held_out, optimise=optimise)
    summary = {
        "format_version": 1,
        "warnings": trials.warnings() + _edge_warnings(axes, best),
        "score": scores[score],
        "training_seeds": list(training),
        "held_out_seeds": list(held_out),
        "best": best,
    }
    with output.staged(folder) as scratch:
        output.write_csv(scratch / "sweep.csv", columns, rounded=False)
        output.write_json(scratch / "sweep.json", summary)
        page = sweep_report(trials.name, axes, columns, len(study.grid), summary)
        page.write(scratch / "sweep.html")
    return summary
