"""The montecarlo command: error statistics and the filter's consistency over many seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtri

from gravins.api.studies.trials import Trials
from gravins.job.keys import read_job
from gravins.job.settings import engine_settings
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import counted, words
from gravins.write import output
from models.types import Array
from scenarios.trial import METHODS, NEES_STATES, Variant

_TESTS = {"nees_forward": NEES_STATES, "nees_smoothed": NEES_STATES, "nis": 3}


def variant_of(job: Path) -> Variant:
    """Return the noise models and filter length of a job, such as a tuned one."""
    keys = read_job(job).keys
    settings = engine_settings(keys, 0.0)
    return Variant(
        imu_noise=settings.imu_noise,
        gnss_noise=settings.gnss_noise,
        field=settings.field,
        filter_length=keys.gravity.filter_length_s if keys.gravity else None,
    )


def _consistency(mean: Array, states: int, runs: int) -> dict[str, Any]:
    """Judge a mean over runs by the 99 % bounds that hold at any one time."""
    low, high = chdtri(states * runs, [0.995, 0.005]) / runs
    inside = np.mean((mean >= low) & (mean <= high))
    return {
        "mean": mean.mean(),
        "expected": states,
        "low": low,
        "high": high,
        "fraction_inside": inside,
    }


def _report(
    trials: Trials, columns: dict[str, Array], series: dict[str, Array], summary: dict[str, Any]
) -> Page:
    page = Page(
        "Monte Carlo study", f"Simulated: {trials.name}, {counted(summary['runs'], 'run')}."
    )
    page.warnings(summary["warnings"])
    page.heading("Errors on the lines")
    page.table(
        ("rms error", "all runs", "best run", "worst run"),
        ([words(n), *e.values()] for n, e in summary["errors"].items()),
    )
    page.table(("method", "error / stated sigma"), summary["error_over_sd"].items())
    figure, (ax,) = plots.panels(1, height=2.2)
    for method in METHODS:
        ax.plot(columns["seed"], columns[f"{method}_mgal"], "o", label=method, markersize=4)
    ax.set_ylim(bottom=0)
    ax.locator_params("x", integer=True)
    plots.label(ax, "Seed", "Gravity error (mGal rms)")
    plots.legend(ax)
    page.figure(figure, "Each run's error against the unfiltered truth.")
    page.heading("Consistency")
    page.table(
        ("statistic", "mean", "expected", "99 % from", "to", "share of times inside"),
        ([words(name), *test.values()] for name, test in summary["consistency"].items()),
    )
    figure, axes = plots.panels(len(_TESTS), height=1.5)
    for ax, (name, test) in zip(axes, summary["consistency"].items(), strict=True):
        ax.axhspan(test["low"], test["high"], color="#e3e5ea", zorder=0)
        ax.plot(series["elapsed_s"] / 60, series[name], ".-", linewidth=0.9)
        plots.label(ax, "Minutes since the start" * (ax is axes[-1]), words(name))
    page.figure(
        figure,
        "Means over the runs, and their 99 % chi-square bounds: the normalised estimation error "
        "squared of position, velocity and attitude, and the normalised innovation squared of a "
        "fix.",
    )
    return page


def montecarlo(
    trials: Trials, seeds: Sequence[int], variant: Variant, folder: Path
) -> dict[str, Any]:
    found = {seed: scores[0] for seed, scores in trials.scores(seeds, [variant]).items()}
    scores = list(found.values())
    names = [name for name in scores[0] if name not in ("format_version", "series")]
    columns = {"seed": np.array(list(found))} | {
        n: np.array([s[n] for s in scores], float) for n in names
    }
    series = {n: np.mean([s["series"][n] for s in scores], axis=0) for n in scores[0]["series"]}
    rms = {name: np.sqrt(np.mean(columns[name] ** 2)) for name in names}
    summary = {
        "format_version": 1,
        "warnings": trials.warnings(),
        "runs": len(scores),
        "errors": {
            n: {"rms": rms[n], "best": columns[n].min(), "worst": columns[n].max()}
            for n in names
            if "_sd_" not in n
        },
        "error_over_sd": {
            method: rms[f"{method}_mgal"] / rms[f"{method}_sd_mgal"] for method in METHODS
        },
        "consistency": {
            name: _consistency(series[name], states, len(scores)) for name, states in _TESTS.items()
        },
    }
    with output.staged(folder) as scratch:
        output.write_csv(scratch / "runs.csv", columns)
        output.write_json(scratch / "montecarlo.json", summary)
        _report(trials, columns, series, summary).write(scratch / "montecarlo.html")
    return summary
