"""The campaign command: process many jobs, then judge them together."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gravins
from gravins.commands import crossovers
from gravins.commands.compare import read_results
from gravins.commands.studies.workers import Failure, Workers
from gravins.job.keys import read_job
from gravins.read.line_tables import of_results
from gravins.report.campaign_report import Network, campaign_report
from gravins.result import check_folder
from gravins.write import output
from gravins.write.gravity_table import GravityTable
from gravity.survey.crossings import Limits, find_crossovers
from gravity.survey.levelling import level
from gravity.survey.repeats import find_repeats
from models.errors import InputError
from models.types import Progress

_STAMP = "made_from.json"


def _names(jobs: Sequence[Path]) -> dict[str, Path]:
    """Name each flight after its job file or, where those are alike, its folder."""
    for name in (lambda p: p.stem, lambda p: p.parent.name, lambda p: f"{p.parent.name}-{p.stem}"):
        named = {name(job.resolve()): job.resolve() for job in jobs}
        if len(named) == len(jobs):
            return named
    raise InputError(
        f"{jobs[0]}: two jobs have the same file and folder name, so their results would mix"
    )


def _stamp(path: Path) -> dict[str, Any]:
    """Return what a job's results depend on."""
    job = read_job(path)
    if not job.keys.gravity:
        raise InputError(f"{path}: has no [gravity]")
    files = {
        str(file): [file.stat().st_size, file.stat().st_mtime_ns]
        for file in job.files()
        if file.exists()
    }
    return {"gravins": gravins.__version__, "job": job.text(), "files": files}


def _is_current(job: Path, folder: Path) -> bool:
    try:
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        written = (folder / "summary.json").stat().st_mtime_ns
        same = json.loads((folder / _STAMP).read_bytes()) == _stamp(job) | {"written": written}
        return same and all((folder / name).exists() for name in listed)
    except (OSError, ValueError, KeyError):
        return False


def _process(job: Path, folder: Path) -> None:
    stamp = _stamp(job)
    check_folder(folder, read_job(job).keys)
    gravins.process(job).save(folder)
    with output.staged_file(folder / _STAMP) as scratch:
        output.write_json(
            scratch, stamp | {"written": (folder / "summary.json").stat().st_mtime_ns}
        )


def _smoothing(tables: list[GravityTable], method: str) -> dict[str, float]:
    """Return what repeat errors hide: the resolution, and the difference from the other methods."""
    periods = [t.figures["methods"][method].get("resolution_s") or np.nan for t in tables]
    pairs = [
        (t.columns[f"{method}_mgal"] - t.columns[f"{other}_mgal"])[t.trusted_line > 0]
        for t in tables
        for other in t.methods
        if other != method
    ]
    apart = np.concatenate([[], *pairs])
    return {
        "resolution_s": float(np.median(periods)),
        "from_other_methods_mgal": crossovers.precision(apart[np.isfinite(apart)])["rms_mgal"],
    }


def _network(results: dict[str, GravityTable], method: str) -> Network:
    results = {name: table for name, table in results.items() if method in table.methods}
    survey = of_results(results, method)
    found = find_crossovers(survey, Limits())
    by_flight, by_line = (
        level(survey, found, **vars(crossovers.Adjustment(by_flight=by))) for by in (True, False)
    )
    figures = {
        "crossovers": len(found),
        **crossovers.precision(found.difference(survey.value)),
        "levelled_by_flight": crossovers.levelled_figures(by_flight),
        "levelled_by_line": crossovers.levelled_figures(by_line),
        "repeats": crossovers.repeat_figures(
            find_repeats(survey, crossovers.REPEAT_WIDTH, Limits())
        ),
        **_smoothing(list(results.values()), method),
    }
    return Network(survey, found, by_line, figures)


def _line_columns(results: dict[str, GravityTable], networks: dict[str, Network]) -> dict[str, Any]:
    """Return the unflagged rows on all lines, with each method's value as it is and levelled."""
    flight = np.repeat(
        np.array(list(results), object), [len(t.columns["time"]) for t in results.values()]
    )
    columns = {"flight": flight}
    for key in ("line", "time", "lat_deg", "lon_deg", "height_m"):
        columns[key] = np.concatenate([table.columns[key] for table in results.values()])
    for method, network in networks.items():
        rows = np.isin(flight, network.survey.flight_names)
        for part, correction in (("", 0.0), ("_levelled", network.by_line.correction)):
            columns[f"{method}{part}_mgal"] = np.full(len(flight), np.nan)
            columns[f"{method}{part}_mgal"][rows] = network.survey.value + correction
    on_line = np.concatenate([table.trusted_line for table in results.values()]) > 0
    columns = {key: values[on_line] for key, values in columns.items()}
    columns["line"] = (
        columns["flight"] + " " + columns["line"].astype(int).astype(str).astype(object)
    )
    return columns


def run_campaign(
    jobs: Sequence[Path], folder: Path, workers: Workers, progress: Progress
) -> dict[str, Any]:
    """Write each flight's results into a folder of its own, and return campaign.json's content."""
    named, failed = _names(jobs), {}
    output.make_folder(folder)
    output.check_free(folder, ("campaign.json", "lines.csv", "campaign.html"))
    tasks = {
        n: (job, folder.resolve() / n)
        for n, job in named.items()
        if not _is_current(job, folder / n)
    }
    for done, (name, outcome) in enumerate(workers.run(_process, tasks), 1):
        if isinstance(outcome, Failure):
            failed[name] = outcome.message
        progress("Processing", done / len(tasks))
    results = {name: read_results(folder / name) for name in named if name not in failed}
    if not results:
        raise InputError("\n".join(["every job failed:", *failed.values()]))
    methods = dict.fromkeys(method for table in results.values() for method in table.methods)
    networks = {method: _network(results, method) for method in methods}
    mixed = len({table.quantity for table in results.values()}) > 1
    summary = {
        "format_version": 1,
        "warnings": workers.warnings()
        + [f"{name}: {text}" for name, table in results.items() for text in table.warnings]
        + ["some flights give the free-air anomaly, and others the disturbance"] * mixed,
        "failed": failed,
        "processed": [name for name in tasks if name not in failed],
        "up_to_date": [name for name in named if name not in tasks],
        "methods": {method: network.figures for method, network in networks.items()},
    }
    with output.staged(folder) as scratch:
        output.write_json(scratch / "campaign.json", summary)
        output.write_csv(scratch / "lines.csv", _line_columns(results, networks))
        campaign_report(results, networks, summary).write(scratch / "campaign.html")
    return summary
