"""The crossovers command: crossings, levelling, repeat lines, and the lines' acceptance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gravins.job.survey_keys import ControlKeys, LevellingKeys, LineLayout, Specification
from gravins.lines.acceptance import judge
from gravins.lines.control import apply_control
from gravins.lines.network import checked_network
from gravins.lines.survey_lines import SurveyLines, write_lines
from gravins.read.lines.flight_plan import read_plan
from gravins.read.lines.tables import read_tables
from gravins.write import output
from gravity.survey.plan import PlannedLine
from models.errors import InputError

_FILES = (
    "crossovers.csv",
    "crossovers.html",
    "levelled.csv",
    "levelled.nc",
    "quality.csv",
    "summary.json",
)


@dataclass(frozen=True)
class Rules:
    """How lines are named, levelled and judged. `campaign` and `crossovers` share them."""

    control: ControlKeys
    levelling: LevellingKeys
    specification: Specification

    @cached_property
    def plan(self) -> list[PlannedLine]:
        return (
            read_plan(Path(self.control.plan), self.control.plan_crs) if self.control.plan else []
        )

    @property
    def files(self) -> list[Path]:
        return [Path(self.control.plan)] if self.control.plan else []

    def controlled(self, lines: SurveyLines) -> SurveyLines:
        keys = self.control
        return apply_control(lines, self.plan, keys.trim_to_plan, keys.trim, keys.exclude)


def run_crossovers(
    paths: Sequence[Path], value: str, layout: LineLayout, rules: Rules, folder: Path
) -> dict[str, Any]:
    """Write the results, and return the content of summary.json."""
    from gravins.report.campaign import crossover_report

    if (folder / "solution.nc").exists():
        raise InputError(
            f"{folder}: holds the results of a run, whose summary.json would be lost: give another "
            "--out"
        )
    inputs = [*paths, *rules.files]
    output.check_free(folder, _FILES, inputs)
    network = checked_network(rules.controlled(read_tables(paths, value, layout)), rules.levelling)
    lines = network.levelled("levelled")
    acceptance = judge(lines, network, rules.plan, rules.specification)
    summary = {
        "format_version": 1,
        "warnings": lines.warnings,
        "assumed": lines.assumed,
        **lines.figures,
    }
    summary["quality"] = acceptance.figures()
    with output.staged(folder, inputs=inputs) as scratch:
        output.write_csv(scratch / "crossovers.csv", network.columns())
        write_lines(lines, scratch / "levelled.csv")
        output.write_csv(scratch / "quality.csv", acceptance.columns(), rounded=False)
        output.write_json(scratch / "summary.json", summary)
        crossover_report(network, lines, acceptance).write(scratch / "crossovers.html")
    return summary
