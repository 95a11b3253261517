"""Error statistics and filter consistency tests over the runs of a Monte Carlo simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from models.types import Array
from scenarios.trial import METHODS, NEES_STATES

_DEGREES_OF_FREEDOM = {"nees_forward": NEES_STATES, "nees_smoothed": NEES_STATES, "nis": 3}


@dataclass(frozen=True)
class MonteCarlo:
    """The results of r runs.

    Attributes
    ----------
    columns : dict of str to ndarray, shape (r,)
        The seed and the rms errors of each run, with the unit in the name.
    series : dict of str to ndarray, shape (m,)
        The NEES and the NIS averaged over the runs, at the times "elapsed_s".
    statistics : dict
        "runs", "errors" (rms, best and worst), "error_over_sd" by method, and "consistency".
    """

    columns: dict[str, Array]
    series: dict[str, Array]
    statistics: dict[str, Any]


def _consistency(mean: Array, states: int, runs: int) -> dict[str, Any]:
    """Test a mean over runs against its two-sided 99 % chi-square bounds at each time."""
    low, high = chdtri(states * runs, [0.995, 0.005]) / runs
    inside = np.mean((mean >= low) & (mean <= high))
    return {
        "mean": mean.mean(),
        "expected": states,
        "low": low,
        "high": high,
        "fraction_inside": inside,
    }


def summarise(scores: Mapping[int, Mapping[str, Any]]) -> MonteCarlo:
    """Combine the scores of single runs.

    Parameters
    ----------
    scores : mapping of int to mapping
        The result of `run_trial` for each seed.

    Returns
    -------
    MonteCarlo
    """
    runs = list(scores.values())
    names = [name for name in runs[0] if name not in ("format_version", "series")]
    columns = {"seed": np.array(list(scores))}
    columns |= {name: np.array([run[name] for run in runs], float) for name in names}
    series = {n: np.mean([run["series"][n] for run in runs], axis=0) for n in runs[0]["series"]}
    rms = {name: np.sqrt(np.mean(columns[name] ** 2)) for name in names}
    statistics = {
        "runs": len(runs),
        "errors": {
            n: {"rms": rms[n], "best": columns[n].min(), "worst": columns[n].max()}
            for n in names
            if "_sd_" not in n
        },
        "error_over_sd": {
            method: rms[f"{method}_mgal"] / rms[f"{method}_sd_mgal"] for method in METHODS
        },
        "consistency": {
            name: _consistency(series[name], states, len(runs))
            for name, states in _DEGREES_OF_FREEDOM.items()
        },
    }
    return MonteCarlo(columns, series, statistics)
