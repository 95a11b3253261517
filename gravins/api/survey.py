"""A whole survey from its jobs to its maps. Only the steps whose inputs have changed are rerun."""

import glob
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from gravins.api import campaign
from gravins.api.crossovers import Rules
from gravins.api.maps import adjust, grid, reduce
from gravins.api.studies.workers import Workers
from gravins.job.keys import locate
from gravins.job.survey_keys import AdjustKeys, LineLayout, ReferenceKeys, SurveyFile
from gravins.job.toml_file import read_toml, validate
from gravins.read.grids.files import split_name
from gravins.read.lines.tables import read_table
from gravins.write import output, provenance
from models.errors import InputError
from models.types import Progress

Keys = TypeVar("Keys", bound=ReferenceKeys)


@dataclass
class SurveyOutcome:
    """The processed flights, each later step's summary by folder, and the folders written anew."""

    flights: campaign.ProcessedFlights
    summaries: dict[str, Any] = field(default_factory=dict)
    written: list[str] = field(default_factory=list)


def _find_jobs(path: Path, patterns: Sequence[str]) -> list[Path]:
    if not patterns:
        raise InputError(f'{path}: jobs: is missing; an example is ["flights/*/job.toml"]')
    jobs = []
    for pattern in patterns:
        named = locate(path.parent, pattern)
        absolute = str(locate(Path(glob.escape(str(path.parent))), pattern))
        matches = (
            [named] if named.is_file() else sorted(map(Path, glob.glob(absolute, recursive=True)))
        )
        if not (matches := [job for job in matches if job.resolve() != path.resolve()]):
            raise InputError(f"{path}: jobs: no file matches {pattern}")
        jobs += [job.resolve() for job in matches]
    return list(dict.fromkeys(jobs))


def _resolve_paths(keys: Keys, path: Path) -> tuple[Keys, list[Path]]:
    """Resolve the keys' paths against the survey file's folder. Also return the files named."""
    names = {"geoid": keys.geoid, "model": keys.model}
    resolved: dict[str, Any] = {
        key: str(locate(path.parent, name).resolve())
        for key, name in names.items()
        if isinstance(name, str)
    }
    dems = tuple(str(locate(path.parent, name).resolve()) for name in keys.dem)
    files = [split_name(name)[0] for name in (*resolved.values(), *dems)]
    for missing in (file for file in files if not file.is_file()):
        raise InputError(f"{path}: names {missing}, which is not a file")
    return keys.model_copy(update=resolved | {"dem": dems}), files


def _digest(table: Path) -> str:
    """Hash a table, so that rewriting it with the same content does not rerun the later steps."""
    with table.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def run_survey(path: Path, out: Path, workers: Workers, progress: Progress) -> SurveyOutcome:
    """Run the steps of a survey file, each into its own folder.

    Unlike the single steps, this function writes as it goes, because later runs reuse the folders.

    Parameters
    ----------
    path : path
        The survey file.
    out : path
        Receives the folders campaign, reduced, map and, if requested, adjusted.
    workers : Workers
    progress : callable

    Returns
    -------
    SurveyOutcome
    """
    keys, lines = validate(SurveyFile, read_toml(path), str(path)), out / "campaign" / "lines.csv"
    plan = keys.lines.plan and str(locate(path.parent, keys.lines.plan).resolve())
    rules = Rules(keys.lines.model_copy(update={"plan": plan}), keys.levelling, keys.specification)
    (reductions, grids), _ = _resolve_paths(keys.reduce, path), rules.plan  # report errors early
    adjust_keys, reference_files = _resolve_paths(keys.adjust or AdjustKeys(), path)
    if keys.grid.value == "bouguer" and not reductions.dem:
        raise InputError(f"{path}: grid.value: the Bouguer anomaly needs reduce.dem")
    jobs = campaign.flight_names(_find_jobs(path, keys.jobs), never="job")
    outcome = SurveyOutcome(campaign.process_flights(jobs, lines.parent, workers, progress))

    def step(
        summary: Path,
        names: Sequence[str],
        settings: object,
        files: Iterable[Path],
        make: Callable[[], object],
    ) -> None:
        stamp = provenance.stamp(repr(settings), files)
        if not provenance.is_current(stamp, summary, names):
            output.check_free(summary.parent, names)
            make()
            provenance.record(stamp, summary)
            outcome.written.append(summary.parent.name)
        outcome.summaries[summary.parent.name] = json.loads(summary.read_bytes())

    def make_campaign() -> None:
        assessed = campaign.assess_campaign(outcome.flights, rules, keys.method)
        assessed.save(lines.parent, rules.files, keys.title)

    def make_reduced() -> None:
        table = reduce.apply_reductions(
            read_table(lines, None, LineLayout()), reductions, None, progress
        )
        reduce.save_reduced(table, out / "reduced", grids)

    def make_map() -> None:
        if keys.grid.value and keys.grid.value not in outcome.summaries["reduced"]:
            raise InputError(f"{path}: grid.value: {keys.grid.value} needs reduce.geoid")
        table = read_table(reduced, keys.grid.value and f"{keys.grid.value}_mgal", LineLayout())
        titled = keys.grid.model_copy(update={"title": keys.grid.title or keys.title})
        grid.save_maps(grid.make_grid(table, keys.grid, workers.all_or_none), titled, out / "map")

    def make_adjusted() -> None:
        adjusted = adjust.adjust_files(
            [lines.parent], None, LineLayout(), adjust_keys, workers, progress
        )
        adjust.save_adjusted(adjusted, out / "adjusted", [lines, *reference_files], keys.title)

    runs = [folder.resolve() / "summary.json" for folder in outcome.flights.folders.values()]
    settings = rules, keys.method, keys.title, outcome.flights.failed
    step(
        lines.with_name("campaign.json"),
        campaign.FILES,
        settings,
        [*runs, *rules.files],
        make_campaign,
    )
    reduced = out / "reduced" / "reduced.csv"
    method = next(iter(outcome.summaries["campaign"]["methods"]))
    step(
        reduced.with_suffix(".json"),
        reduce.FILES,
        (reductions, method, _digest(lines)),
        grids,
        make_reduced,
    )
    step(
        out / "map" / "grid.json",
        grid.FILES,
        (keys.grid, keys.title, _digest(reduced)),
        (),
        make_map,
    )
    if keys.adjust:
        step(
            out / "adjusted" / "adjustment.json",
            adjust.FILES,
            (adjust_keys, keys.title, _digest(lines)),
            reference_files,
            make_adjusted,
        )
    return outcome
