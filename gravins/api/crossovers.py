"""Crossover analysis: finding crossovers, levelling, and checking lines against a specification."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from gravins.api.lines import SurveyLines, as_survey_lines, summary_of
from gravins.job.survey_keys import ControlKeys, LevellingKeys, Specification
from gravins.job.toml_file import validate
from gravins.lines.acceptance import Acceptance, assess_lines
from gravins.lines.control import apply_control
from gravins.lines.network import Network, checked_network
from gravins.lines.table import LineTable
from gravins.read.lines.flight_plan import read_plan
from gravins.write import output
from gravins.write.lines import write_lines
from gravity.survey.plan import PlannedLine
from models.errors import InputError
from models.types import Array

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
    """How lines are named, levelled and accepted, in both `campaign` and `crossovers`."""

    control: ControlKeys
    levelling: LevellingKeys
    specification: Specification

    @cached_property
    def plan(self) -> list[PlannedLine]:
        """The lines of the flight plan, or none."""
        keys = self.control
        return read_plan(Path(keys.plan), keys.plan_crs) if keys.plan else []

    @property
    def files(self) -> list[Path]:
        """The input files that the rules refer to."""
        return [Path(self.control.plan)] if self.control.plan else []


def levelled_lines(network: Network, name: str) -> SurveyLines:
    """Return a network's lines with the levelled channel `name`, and with its statistics."""
    return as_survey_lines(
        replace(network.levelled(name), figures=output.to_plain(network.summary()))
    )


def check_output(folder: Path, inputs: Iterable[Path]) -> None:
    """Raise an InputError if a crossover analysis cannot be saved in `folder`."""
    if (folder / "solution.nc").exists():
        raise InputError(
            f"{folder}: holds the results of a run, whose summary.json would be lost: give another "
            "--out"
        )
    output.check_free(folder, _FILES, inputs)


@dataclass(frozen=True)
class CrossoverAnalysis:
    """The crossovers of a survey, its levelled `lines`, and their acceptance."""

    network: Network
    lines: SurveyLines
    acceptance: Acceptance

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return summary_of(self.lines) | {"quality": self.acceptance.summary()}

    def save(self, folder: Path, inputs: Sequence[Path] = ()) -> None:
        """Write the files of ``gravins crossovers``, without replacing any of the `inputs`."""
        from gravins.report.campaign import crossover_report

        check_output(folder, inputs)
        report = crossover_report(self.network, self.lines, self.acceptance)
        with output.staged(folder, inputs=inputs) as scratch:
            output.write_csv(scratch / "crossovers.csv", self.network.columns())
            write_lines(self.lines, scratch / "levelled.csv")
            output.write_csv(scratch / "quality.csv", self.acceptance.columns(), rounded=False)
            output.write_json(scratch / "summary.json", self.summary)
            report.write(scratch / "crossovers.html")


def analyse_crossovers(lines: LineTable, rules: Rules) -> CrossoverAnalysis:
    """Name and trim the lines, level them, and check them against the specification.

    Parameters
    ----------
    lines : LineTable
        The active channel is levelled, in mGal.
    rules : Rules

    Returns
    -------
    CrossoverAnalysis
    """
    network = checked_network(apply_control(lines, rules.plan, rules.control), rules.levelling)
    levelled = levelled_lines(network, "levelled")
    return CrossoverAnalysis(
        network, levelled, assess_lines(levelled, network, rules.plan, rules.specification)
    )


def find_crossovers(lines: SurveyLines, **limits: float) -> dict[str, Array]:
    """Find the points where lines cross each other or themselves.

    Parameters
    ----------
    lines : SurveyLines
    **limits
        The options of ``gravins crossovers``, in its units, such as ``max_gap_s=30`` or
        ``min_angle=10`` for degrees.

    Returns
    -------
    dict of ndarray, shape (m,)
        The columns of crossovers.csv, with one entry per crossover. `difference_mgal` is the second
        pass minus the first.

    Raises
    ------
    InputError
        If a limit is unknown or invalid, or the lines have no usable rows.
    """
    return checked_network(lines, validate(LevellingKeys, limits, "find_crossovers")).columns()


def level_lines(
    lines: SurveyLines,
    *,
    level: Literal["line", "flight"] = "line",
    drift: bool = False,
    damping: bool = True,
    robust: bool = True,
    spread: bool = False,
    hold: Sequence[str] = (),
    **limits: float,
) -> SurveyLines:
    """Level lines or flights by a least-squares adjustment of their crossover differences.

    Parameters
    ----------
    lines : SurveyLines
    level : {"line", "flight"}
        Whether a bias is estimated for each line or for each flight.
    drift : bool
        Also estimate a linear drift.
    damping : bool
        Regularize the corrections with prior variances estimated from the crossovers. Without it,
        this is the ordinary adjustment of Johann (2023), section 5.5.1.
    robust : bool
        Detect outliers among the crossovers, and exclude them.
    spread : bool
        Also distribute the remaining residuals along the lines.
    hold : sequence of str
        The names of the lines to hold fixed.
    **limits
        As for `find_crossovers`.

    Returns
    -------
    SurveyLines
        With the channel `levelled` in mGal, and the statistics of summary.json in `figures`.

    Raises
    ------
    InputError
        If an option is invalid, a name matches no line, or the lines have no usable rows.
    """
    keys = {"level": level, "drift": drift, "damping": damping, "robust": robust, "spread": spread}
    checked = validate(LevellingKeys, {**keys, "hold": hold, **limits}, "level_lines")
    return levelled_lines(checked_network(lines, checked), "levelled")
