"""The campaign command: process many jobs, then judge them together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import gravins
from gravins.api.compare import read_results
from gravins.api.crossovers import Rules
from gravins.api.result import check_folder
from gravins.api.studies.workers import Failure, Workers
from gravins.job.keys import read_job
from gravins.lines.acceptance import judge
from gravins.lines.network import Network, precision
from gravins.lines.survey_lines import SurveyLines, known, only_on_lines, with_channel, write_lines
from gravins.read.lines.tables import read_runs
from gravins.report.campaign import campaign_report
from gravins.write import made_from, output
from gravins.write.gravity_table import GravityTable
from gravins.write.ownership import listed_in_summary
from models.errors import InputError
from models.types import Progress

FILES = ("campaign.json", "campaign.html", "lines.csv", "lines.nc", "quality.csv")


@dataclass(frozen=True)
class Flights:
    """The folders of the flights that have results, by name, and what became of each job."""

    folders: dict[str, Path]
    failed: dict[str, str]
    processed: list[str]
    up_to_date: list[str]
    warnings: list[str]


def flight_names(jobs: Sequence[Path], *, never: str = "") -> dict[str, Path]:
    """Name each flight after its job file or, where those are alike or `never`, its folder."""
    for name in (lambda p: p.stem, lambda p: p.parent.name, lambda p: f"{p.parent.name}-{p.stem}"):
        named = {name(job.resolve()): job.resolve() for job in jobs}
        if len(named) == len(jobs) and never not in named:
            return named
    raise InputError(
        f"{jobs[0]}: two jobs have the same file and folder name, so their results would mix"
    )


def _stamp(path: Path) -> dict[str, Any]:
    job = read_job(path)
    if not job.keys.gravity:
        raise InputError(f"{path}: has no [gravity]")
    return made_from.stamp(job.text(), job.files())


def _is_current(job: Path, folder: Path) -> bool:
    try:
        return made_from.is_current(_stamp(job), folder / "summary.json", listed_in_summary(folder))
    except InputError:
        return False


def _process(job: Path, folder: Path) -> None:
    stamp = _stamp(job)
    check_folder(folder, read_job(job).keys)
    gravins.process(job).save(folder)
    made_from.record(stamp, folder / "summary.json")


def process_flights(
    named: Mapping[str, Path], folder: Path, workers: Workers, progress: Progress
) -> Flights:
    """Write each flight's results into a folder of its own, unless they are there already."""
    failed = {}
    output.make_folder(folder)
    output.check_free(folder, FILES)
    tasks = {
        n: (job, folder.resolve() / n)
        for n, job in named.items()
        if not _is_current(job, folder / n)
    }
    for done, (name, outcome) in enumerate(workers.run(_process, tasks), 1):
        if isinstance(outcome, Failure):
            failed[name] = outcome.message
        progress("Processing", done / len(tasks))
    if len(failed) == len(named):
        raise InputError("\n".join(["every job failed:", *failed.values()]))
    return Flights(
        {name: folder / name for name in named if name not in failed},
        failed,
        [name for name in tasks if name not in failed],
        [name for name in named if name not in tasks],
        workers.warnings(),
    )


def _smoothing(tables: list[GravityTable], method: str) -> dict[str, float]:
    """Return what repeat errors hide: the resolution, and the difference from the other methods."""
    tables = [table for table in tables if method in table.methods]
    periods = [t.figures["methods"][method].get("resolution_s") or np.nan for t in tables]
    pairs = [
        (t.columns[f"{method}_mgal"] - t.columns[f"{other}_mgal"])[t.trusted_line > 0]
        for t in tables
        for other in t.methods
        if other != method
    ]
    return {
        "resolution_s": float(np.median(periods)),
        "from_other_methods_mgal": precision(np.concatenate([[], *pairs]))["rms_mgal"],
    }


def _figures(network: Network, levelled: SurveyLines) -> dict[str, Any]:
    by = {what: network.levelled_by(what) for what in {"flight", "line"} - {network.keys.level}}
    by[network.keys.level] = network.levelling
    return {
        **levelled.figures,
        **{f"levelled_by_{what}": network.levelled_figures(by[what], what) for what in sorted(by)},
    }


def _line_table(levelled: Mapping[str, SurveyLines]) -> SurveyLines:
    """Return the unflagged rows on all lines, with each method's value as it is and levelled."""
    lines = first = next(iter(levelled.values()))
    labels = np.array([*(f"{one.flight} {one.name}" for one in lines.lines), ""], object)
    flights = np.array([one.name for one in lines.flights], object)
    columns = {"flight": flights[known(lines, "flight")], "line": labels[known(lines, "line")]}
    columns |= {key: known(lines, key) for key in ("time", "lat_deg", "lon_deg", "height_m")}
    methods = [name.removesuffix("_mgal") for name in lines.channels if "_levelled_" not in name]
    for method in methods:
        one = levelled[method]
        lines = with_channel(lines, one.value, one[one.value].round(4), one.channels[one.value])
        columns |= {name: lines[name] for name in (f"{method}_mgal", one.value)}
    columns |= {f"{method}_sd_mgal": lines[f"{method}_sd_mgal"] for method in methods}
    return only_on_lines(lines.select(first.value), columns)


def write_campaign(
    flights: Flights,
    rules: Rules,
    folder: Path,
    method: str | None = None,
    title: str | None = None,
) -> dict[str, Any]:
    """Level and judge the flights' lines, and return the content of campaign.json.

    The report shows `method`, or else the first.
    """
    results = {name: read_results(path) for name, path in flights.folders.items()}
    methods = list(dict.fromkeys(name for table in results.values() for name in table.methods))
    if method and method not in methods:
        raise InputError(f"method {method}: the flights have only {', '.join(methods)}")
    methods.sort(
        key=lambda name: (name != method, -sum(name in t.methods for t in results.values()))
    )
    lines = rules.controlled(read_runs(flights.folders))
    networks = {name: Network(lines.select(f"{name}_mgal"), rules.levelling) for name in methods}
    levelled = {name: one.levelled(f"{name}_levelled_mgal") for name, one in networks.items()}
    shown = levelled[methods[0]]
    acceptance = judge(shown, networks[methods[0]], rules.plan, rules.specification)
    summary = {
        "format_version": 1,
        "warnings": flights.warnings
        + [f"{name}: {text}" for name, table in results.items() for text in table.warnings]
        + [
            f"{name}: lacks the method {methods[0]}, so it is not judged or mapped"
            for name, table in results.items()
            if methods[0] not in table.methods
        ]
        + list(shown.warnings),
        "failed": flights.failed,
        "processed": flights.processed,
        "up_to_date": flights.up_to_date,
        "methods": {
            name: _figures(network, levelled[name]) | _smoothing(list(results.values()), name)
            for name, network in networks.items()
        },
        "quality": acceptance.figures(),
    }
    with output.staged(folder, inputs=rules.files) as scratch:
        output.write_json(scratch / "campaign.json", summary)
        write_lines(replace(_line_table(levelled), warnings=()), scratch / "lines.csv")
        output.write_csv(scratch / "quality.csv", acceptance.columns(), rounded=False)
        campaign_report(title, results, networks, shown, acceptance, summary).write(
            scratch / "campaign.html"
        )
    return summary
