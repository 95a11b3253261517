"""A campaign: process many flights, then level and assess their lines together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gravins
from gravins.api.compare import read_results
from gravins.api.crossovers import Rules, levelled_lines
from gravins.api.result import check_folder
from gravins.api.studies.workers import Failure, Workers
from gravins.job.keys import read_job
from gravins.job.survey_keys import GridKeys, MapKeys
from gravins.lines.acceptance import Acceptance, assess_lines
from gravins.lines.control import apply_control
from gravins.lines.network import Network
from gravins.lines.table import LineTable, only_on_lines, standard_column, with_channel
from gravins.read.lines.tables import read_runs
from gravins.report.campaign import campaign_report
from gravins.write import output, provenance
from gravins.write.gravity_table import GravityTable
from gravins.write.lines import write_lines
from gravins.write.ownership import listed_in_summary
from gravity.survey.precision import precision
from models.errors import InputError
from models.types import Progress

FILES = ("campaign.json", "campaign.html", "lines.csv", "lines.nc", "quality.csv")


@dataclass(frozen=True)
class ProcessedFlights:
    """The result `folders` and the error messages of `failed` jobs, both by flight name."""

    folders: dict[str, Path]
    failed: dict[str, str]
    processed: list[str]
    up_to_date: list[str]
    warnings: list[str]


def flight_names(jobs: Sequence[Path], *, never: str = "") -> dict[str, Path]:
    """Name flights after their job files or, if those names collide or equal `never`, folders."""
    for name in (lambda p: p.stem, lambda p: p.parent.name, lambda p: f"{p.parent.name}-{p.stem}"):
        named = {name(job.resolve()): job.resolve() for job in jobs}
        if len(named) == len(jobs) and never not in named:
            return named
    raise InputError(
        f"{jobs[0]}: two jobs have the same file and folder name, so their results would mix"
    )


def _provenance(path: Path) -> dict[str, Any]:
    job = read_job(path)
    if not job.keys.gravity:
        raise InputError(f"{path}: has no [gravity]")
    return provenance.stamp(job.text(), job.files())


def _is_current(job: Path, folder: Path) -> bool:
    try:
        return provenance.is_current(
            _provenance(job), folder / "summary.json", listed_in_summary(folder)
        )
    except InputError:
        return False


def _process(job: Path, folder: Path) -> None:
    inputs = _provenance(job)
    check_folder(folder, read_job(job).keys)
    gravins.process(job).save(folder)
    provenance.record(inputs, folder / "summary.json")


def process_flights(
    named: Mapping[str, Path], folder: Path, workers: Workers, progress: Progress
) -> ProcessedFlights:
    """Process each job into its own subfolder, unless the results there are up to date.

    Parameters
    ----------
    named : mapping of path
        The job files, by flight name.
    folder : path
        Receives one subfolder for each flight. Later runs reuse them.
    workers : Workers
    progress : callable

    Returns
    -------
    ProcessedFlights

    Raises
    ------
    InputError
        If every job fails. Otherwise the failed jobs are listed in the result.
    """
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
    return ProcessedFlights(
        {name: folder / name for name in named if name not in failed},
        failed,
        [name for name in tasks if name not in failed],
        [name for name in named if name not in tasks],
        workers.warnings(),
    )


def _resolution_summary(tables: list[GravityTable], method: str) -> dict[str, float]:
    """Return the resolution and the difference from other methods, which repeatability omits."""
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
        "from_other_methods_mgal": precision(np.concatenate([[], *pairs])).rms,
    }


def _network_summary(network: Network, levelled: LineTable) -> dict[str, Any]:
    by = {unit: network.levelled_by(unit) for unit in {"flight", "line"} - {network.keys.level}}
    by[network.keys.level] = network.levelling
    return {
        **levelled.figures,
        **{f"levelled_by_{unit}": network.levelling_summary(by[unit], unit) for unit in sorted(by)},
    }


def _line_table(levelled: Mapping[str, LineTable]) -> LineTable:
    """Return the usable rows, with each method's values before and after levelling."""
    lines = first = next(iter(levelled.values()))
    labels = np.array([*(f"{line.flight} {line.name}" for line in lines.lines), ""], object)
    flights = np.array([flight.name for flight in lines.flights], object)
    columns = {
        "flight": flights[standard_column(lines, "flight")],
        "line": labels[standard_column(lines, "line")],
    }
    columns |= {
        key: standard_column(lines, key) for key in ("time", "lat_deg", "lon_deg", "height_m")
    }
    methods = [name.removesuffix("_mgal") for name in lines.channels if "_levelled_" not in name]
    for method in methods:
        table = levelled[method]
        lines = with_channel(
            lines, table.value, table[table.value].round(4), table.channels[table.value]
        )
        columns |= {name: lines[name] for name in (f"{method}_mgal", table.value)}
    columns |= {f"{method}_sd_mgal": lines[f"{method}_sd_mgal"] for method in methods}
    return only_on_lines(lines.select(first.value), columns)


def _contour_map(lines: LineTable) -> Figure | str:
    """Return a spline map of the lines, or the reason why none can be made."""
    try:
        from gravins.api.maps.grid import make_grid, map_sheet

        return map_sheet(make_grid(lines, GridKeys(method="spline")), MapKeys())
    except InputError as error:
        return str(error).rpartition(".csv: ")[2]


@dataclass(frozen=True)
class Campaign:
    """The assessment of a campaign.

    Attributes
    ----------
    results : mapping of GravityTable
        By flight name.
    networks, levelled : mapping of Network and of LineTable
        By method. The first method is the one that is assessed and mapped.
    acceptance : Acceptance
    summary : mapping
        The content of campaign.json.
    """

    results: Mapping[str, GravityTable]
    networks: Mapping[str, Network]
    levelled: Mapping[str, LineTable]
    acceptance: Acceptance
    summary: Mapping[str, Any]

    def save(self, folder: Path, inputs: Sequence[Path] = (), title: str | None = None) -> None:
        """Write the files of ``gravins campaign``, without replacing any of the `inputs`."""
        shown = next(iter(self.levelled.values()))
        report = campaign_report(
            title,
            self.results,
            self.networks,
            shown,
            self.acceptance,
            self.summary,
            _contour_map(shown),
        )
        with output.staged(folder, inputs=inputs) as scratch:
            output.write_json(scratch / "campaign.json", self.summary)
            write_lines(replace(_line_table(self.levelled), warnings=()), scratch / "lines.csv")
            output.write_csv(scratch / "quality.csv", self.acceptance.columns(), rounded=False)
            report.write(scratch / "campaign.html")


def assess_campaign(flights: ProcessedFlights, rules: Rules, method: str | None = None) -> Campaign:
    """Level the lines of processed flights, and check them against the specification.

    Parameters
    ----------
    flights : ProcessedFlights
    rules : Rules
    method : str, optional
        The gravity method whose lines are assessed; by default the one that most flights have.

    Returns
    -------
    Campaign
        With gravity in mGal.
    """
    results = {name: read_results(path) for name, path in flights.folders.items()}
    methods = list(dict.fromkeys(name for table in results.values() for name in table.methods))
    if method and method not in methods:
        raise InputError(f"method {method}: the flights have only {', '.join(methods)}")
    methods.sort(
        key=lambda name: (name != method, -sum(name in t.methods for t in results.values()))
    )
    lines = apply_control(read_runs(flights.folders), rules.plan, rules.control)
    networks = {name: Network(lines.select(f"{name}_mgal"), rules.levelling) for name in methods}
    levelled = {
        name: levelled_lines(network, f"{name}_levelled_mgal") for name, network in networks.items()
    }
    shown = levelled[methods[0]]
    acceptance = assess_lines(shown, networks[methods[0]], rules.plan, rules.specification)
    summary = {
        "format_version": 1,
        "warnings": flights.warnings
        + [f"{name}: {text}" for name, table in results.items() for text in table.warnings]
        + [
            f"{name}: lacks the method {methods[0]}, so it is not assessed or mapped"
            for name, table in results.items()
            if methods[0] not in table.methods
        ]
        + list(shown.warnings),
        "failed": flights.failed,
        "processed": flights.processed,
        "up_to_date": flights.up_to_date,
        "methods": {
            name: _network_summary(network, levelled[name])
            | _resolution_summary(list(results.values()), name)
            for name, network in networks.items()
        },
        "quality": acceptance.summary(),
    }
    return Campaign(results, networks, levelled, acceptance, summary)
