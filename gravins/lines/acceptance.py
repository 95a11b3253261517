"""Check each line against the survey specification, and list the lines to be reflown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gravins.job.survey_keys import Specification
from gravins.lines.network import Network
from gravins.lines.records import Line
from gravins.lines.table import LineTable, standard_column
from gravity.survey.line_statistics import LineStatistics, line_statistics
from gravity.survey.plan import PlannedLine, uncovered_length
from models.types import Array

# fraction of a planned line that may be missing, unless the specification sets a limit
_MAX_UNFLOWN = 0.02


@dataclass(frozen=True)
class Check:
    """A column of quality.csv, the specification key that limits it, and its name and unit."""

    column: str
    key: str
    name: str
    unit: str


CHECKS = (
    Check("length_km", "min_length_km", "length", "km"),
    Check("off_track_m", "max_off_track_m", "off track", "m"),
    Check("off_height_m", "max_off_height_m", "off height", "m"),
    Check("slowest_mps", "min_speed_mps", "lowest speed", "m/s"),
    Check("fastest_mps", "max_speed_mps", "highest speed", "m/s"),
    Check("gap_s", "max_gap_s", "longest gap", "s"),
    Check("rms_g_mps2", "max_rms_g_mps2", "turbulence", "m/s²"),
    Check("misfit_mgal", "max_misfit_mgal", "crossover misfit", "mGal"),
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The result for one line. `values` follow `CHECKS`, and `unchecked` limits lack data."""

    line: Line
    date: str
    values: tuple[float, ...]
    span: tuple[float, float]
    failed: tuple[Check, ...]
    unchecked: tuple[Check, ...]
    result: str


def _values(statistics: LineStatistics) -> tuple[float, ...]:
    return (
        statistics.length / 1e3,
        statistics.cross_track,
        statistics.vertical,
        statistics.min_speed,
        statistics.max_speed,
        statistics.gap,
        statistics.rms_g,
        statistics.crossover_rms,
    )


def _verdict(
    line: Line, date: str, statistics: LineStatistics, specification: Specification
) -> Verdict:
    failed, unchecked, limited = [], [], False
    for check, value in zip(CHECKS, _values(statistics), strict=True):
        if (limit := getattr(specification, check.key)) is not None:
            limited = True
            if np.isnan(value):
                unchecked.append(check)
            elif value < limit if check.key.startswith("min") else value > limit:
                failed.append(check)
    passed = "unchecked" if unchecked else "pass" if limited else ""
    return Verdict(
        line=line,
        date=date,
        values=_values(statistics),
        span=statistics.span,
        failed=tuple(failed),
        unchecked=tuple(unchecked),
        result="fail" if failed else passed,
    )


@dataclass(frozen=True)
class Acceptance:
    """The verdict on each line, and the reason for each reflight by line name."""

    specification: Specification
    verdicts: list[Verdict]
    reflights: dict[str, str]

    def columns(self) -> dict[str, Array]:
        """Return the columns of quality.csv."""
        texts = {
            "flight": [v.line.flight for v in self.verdicts],
            "line": [v.line.label for v in self.verdicts],
            "line_kind": [v.line.kind for v in self.verdicts],
            "date": [v.date for v in self.verdicts],
            "result": [v.result for v in self.verdicts],
            "failed": ["; ".join(check.name for check in v.failed) for v in self.verdicts],
        }
        values = np.reshape([v.values for v in self.verdicts], (-1, len(CHECKS))).round(4).T
        columns = {name: np.array(cells, object) for name, cells in texts.items()}
        return columns | {
            check.column: column for check, column in zip(CHECKS, values, strict=True)
        }

    def summary(self) -> dict[str, Any]:
        """Return the "quality" entry of the JSON summary."""
        results = [verdict.result for verdict in self.verdicts]
        return {
            "passed": results.count("pass"),
            "failed": results.count("fail"),
            "fly_again": self.reflights,
        }


def _reason(verdict: Verdict, specification: Specification) -> str:
    values = dict(zip(CHECKS, verdict.values, strict=True))
    return verdict.result.replace("fail", "") + "; ".join(
        f"{c.name} {values[c]:.4g} {c.unit}, limit {getattr(specification, c.key):g}"
        for c in verdict.failed
    )


def _reflights(
    verdicts: Sequence[Verdict], plan: Sequence[PlannedLine], specification: Specification
) -> dict[str, str]:
    """Return the reflights. A planned line is complete once accepted passes cover it."""
    reflights = {}
    for planned in plan:
        passes = [verdict for verdict in verdicts if verdict.line.planned == planned.name]
        rejected = [
            verdict for verdict in passes if verdict.result in ("fail", "excluded", "no data")
        ]
        missing = uncovered_length(
            [verdict.span for verdict in passes if verdict not in rejected], planned.length
        )
        allowed = specification.max_unflown_m
        if missing > (_MAX_UNFLOWN * planned.length if allowed is None else allowed):
            reasons = [_reason(verdict, specification) for verdict in rejected]
            short = f"{missing / 1e3:.1f} of {planned.length / 1e3:.1f} km are missing"
            reflights[planned.name] = "; ".join(reasons) or (short if passes else "not flown")
    failed = (verdict for verdict in verdicts if verdict.result in ("fail", "no data") and not plan)
    return reflights | {verdict.line.label: _reason(verdict, specification) for verdict in failed}


def assess_lines(
    lines: LineTable, network: Network, plan: Sequence[PlannedLine], specification: Specification
) -> Acceptance:
    """Check levelled lines against the flight plan and the specification.

    Parameters
    ----------
    lines : LineTable
        The levelled lines of `network`.
    network : Network
    plan : sequence of PlannedLine
        It may be empty.
    specification : Specification
        The limits, in the units that their keys name.

    Returns
    -------
    Acceptance
    """
    survey, levelling, by_name = network.survey, network.levelling, {p.name: p for p in plan}
    residual = np.where(
        np.isnan(levelling.cross_validated), levelling.residual, levelling.cross_validated
    )
    utc = standard_column(lines, "datetime_utc")
    excluded = standard_column(lines, "flag_excluded") > 0
    missing = np.flatnonzero(
        np.isnan(survey.value) & ~excluded & ~(standard_column(lines, "flag_edge") > 0)
    )
    verdicts = []
    for i, line in enumerate(lines.lines):
        if len(rows := survey.rows_of(i)) < 2:
            result = "excluded" if excluded[survey.line == i].any() else "no data"
            unknown = (np.nan,) * len(CHECKS)
            verdicts.append(
                Verdict(
                    line=line,
                    date="",
                    values=unknown,
                    span=(0, 0),
                    failed=(),
                    unchecked=(),
                    result=result,
                )
            )
            continue
        planned, distance = by_name.get(line.planned), specification.excursion_m
        statistics = line_statistics(
            survey,
            i,
            network.crossovers,
            residual,
            planned,
            distance,
            missing[survey.line[missing] == i],
        )
        date = "" if np.isnan(utc[rows[0]]) else str(utc[rows[0]])[:10]
        verdicts.append(_verdict(line, date, statistics, specification))
    return Acceptance(specification, verdicts, _reflights(verdicts, plan, specification))
