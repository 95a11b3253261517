"""The survey command: a whole project from its jobs to the map, redoing only what has changed."""

import glob
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from gravins.api import campaign
from gravins.api.crossovers import Rules
from gravins.api.maps import grid, reduce
from gravins.api.maps.adjustment import results
from gravins.api.studies.workers import Workers
from gravins.job.keys import locate
from gravins.job.survey_keys import AdjustKeys, KnownFields, LineLayout, SurveyFile
from gravins.job.toml_file import read_toml, validate
from gravins.read.grids.files import split_name
from gravins.read.lines.tables import read_table
from gravins.write import made_from, output
from models.errors import InputError
from models.types import Progress

Keys = TypeVar("Keys", bound=KnownFields)


@dataclass
class Outcome:
    """What became of the flights, and each later step's summary, with those that were `made`."""

    flights: campaign.Flights
    summaries: dict[str, Any] = field(default_factory=dict)
    made: list[str] = field(default_factory=list)


def _jobs(path: Path, patterns: Sequence[str]) -> list[Path]:
    if not patterns:
        raise InputError(f'{path}: jobs: is missing; an example is ["flights/*/job.toml"]')
    jobs = []
    for pattern in patterns:
        named = locate(path.parent, pattern)
        wild = str(locate(Path(glob.escape(str(path.parent))), pattern))
        found = [named] if named.is_file() else sorted(map(Path, glob.glob(wild, recursive=True)))
        if not (found := [job for job in found if job.resolve() != path.resolve()]):
            raise InputError(f"{path}: jobs: no file matches {pattern}")
        jobs += [job.resolve() for job in found]
    return list(dict.fromkeys(jobs))


def _located(keys: Keys, path: Path) -> tuple[Keys, list[Path]]:
    """Return the keys with paths that lead from the survey file's folder, and those files."""
    names = {"geoid": keys.geoid, "model": keys.model}
    moved: dict[str, Any] = {
        key: str(locate(path.parent, name).resolve())
        for key, name in names.items()
        if isinstance(name, str)
    }
    dems = tuple(str(locate(path.parent, name).resolve()) for name in keys.dem)
    files = [split_name(name)[0] for name in (*moved.values(), *dems)]
    for missing in (file for file in files if not file.is_file()):
        raise InputError(f"{path}: names {missing}, which is no file")
    return keys.model_copy(update=moved | {"dem": dems}), files


def _digest(table: Path) -> str:
    """A table that was written again with the same content leaves the later steps as they are."""
    with table.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def run_survey(path: Path, out: Path, workers: Workers, progress: Progress) -> Outcome:
    """Write the folders campaign, reduced, map and adjusted in `out`."""
    keys, lines = validate(SurveyFile, read_toml(path), str(path)), out / "campaign" / "lines.csv"
    plan = keys.lines.plan and str(locate(path.parent, keys.lines.plan).resolve())
    rules = Rules(keys.lines.model_copy(update={"plan": plan}), keys.levelling, keys.specification)
    (reductions, grids), _ = _located(keys.reduce, path), rules.plan  # their faults show at once
    adjusting, known_fields = _located(keys.adjust or AdjustKeys(), path)
    if keys.grid.value == "bouguer" and not reductions.dem:
        raise InputError(f"{path}: grid.value: the Bouguer anomaly needs reduce.dem")
    jobs = campaign.flight_names(_jobs(path, keys.jobs), never="job")
    outcome = Outcome(campaign.process_flights(jobs, lines.parent, workers, progress))

    def step(
        summary: Path,
        names: Sequence[str],
        given: object,
        files: Iterable[Path],
        make: Callable[[], object],
    ) -> None:
        stamp = made_from.stamp(repr(given), files)
        if not made_from.is_current(stamp, summary, names):
            output.check_free(summary.parent, names)
            make()
            made_from.record(stamp, summary)
            outcome.made.append(summary.parent.name)
        outcome.summaries[summary.parent.name] = json.loads(summary.read_bytes())

    def make_campaign() -> None:
        campaign.write_campaign(outcome.flights, rules, lines.parent, keys.method, keys.title)

    def make_reduced() -> None:
        found = reduce.apply_reductions(
            read_table(lines, None, LineLayout()), reductions, None, progress
        )
        reduce.write_reduced(found, out / "reduced", grids)

    def make_map() -> None:
        if keys.grid.value and keys.grid.value not in outcome.summaries["reduced"]:
            raise InputError(f"{path}: grid.value: {keys.grid.value} needs reduce.geoid")
        found = read_table(reduced, keys.grid.value and f"{keys.grid.value}_mgal", LineLayout())
        titled = keys.grid.model_copy(update={"title": keys.grid.title or keys.title})
        grid.write_maps(grid.make_grid(found, keys.grid, workers.all_or_none), titled, out / "map")

    def make_adjusted() -> None:
        results.run_adjust(
            [lines.parent],
            None,
            LineLayout(),
            adjusting,
            out / "adjusted",
            workers,
            progress,
            keys.title,
        )

    runs = [folder.resolve() / "summary.json" for folder in outcome.flights.folders.values()]
    given = rules, keys.method, keys.title, outcome.flights.failed
    step(
        lines.with_name("campaign.json"),
        campaign.FILES,
        given,
        [*runs, *rules.files],
        make_campaign,
    )
    reduced, method = (
        out / "reduced" / "reduced.csv",
        next(iter(outcome.summaries["campaign"]["methods"])),
    )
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
            results.FILES,
            (adjusting, keys.title, _digest(lines)),
            known_fields,
            make_adjusted,
        )
    return outcome
