"""Each line against the survey's specification, and what is to be flown again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gravins.job.survey_keys import Specification
from gravins.lines.network import Network
from gravins.lines.parts import Line
from gravins.lines.survey_lines import SurveyLines, known
from gravity.survey.line_checks import LineFigures, line_figures
from gravity.survey.plan import PlannedLine
from models.types import Array

_UNFLOWN = 0.02  # of a planned line; less may be missing at its ends, unless the specification says


@dataclass(frozen=True)
class Check:
    """A column of quality.csv, the key that limits it, and its name and unit in words."""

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
    """`values` go with `CHECKS`. An `unchecked` limit lacks the data that it needs."""

    line: Line
    date: str
    values: tuple[float, ...]
    span: tuple[float, float]
    failed: tuple[Check, ...]
    unchecked: tuple[Check, ...]
    result: str


def _values(found: LineFigures) -> tuple[float, ...]:
    return (
        found.length / 1e3,
        found.across,
        found.above,
        found.slowest,
        found.fastest,
        found.gap,
        found.rms_g,
        found.misfit,
    )


def _verdict(line: Line, date: str, found: LineFigures, specification: Specification) -> Verdict:
    failed, unchecked, limited = [], [], False
    for check, value in zip(CHECKS, _values(found), strict=True):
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
        values=_values(found),
        span=found.span,
        failed=tuple(failed),
        unchecked=tuple(unchecked),
        result="fail" if failed else passed,
    )


@dataclass(frozen=True)
class Acceptance:
    """The verdicts, and each line to fly again with the reason."""

    specification: Specification
    verdicts: list[Verdict]
    again: dict[str, str]

    def columns(self) -> dict[str, Array]:
        """Return those of quality.csv."""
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
        return columns | {check.column: one for check, one in zip(CHECKS, values, strict=True)}

    def figures(self) -> dict[str, Any]:
        results = [one.result for one in self.verdicts]
        return {
            "passed": results.count("pass"),
            "failed": results.count("fail"),
            "fly_again": self.again,
        }


def _reason(verdict: Verdict, specification: Specification) -> str:
    values = dict(zip(CHECKS, verdict.values, strict=True))
    return verdict.result.replace("fail", "") + "; ".join(
        f"{c.name} {values[c]:.4g} {c.unit}, limit {getattr(specification, c.key):g}"
        for c in verdict.failed
    )


def _missing(spans: Sequence[tuple[float, float]], length: float) -> float:
    """Return how much of `length` no span covers."""
    reached = covered = 0.0
    for start, stop in sorted(spans):
        covered, reached = covered + max(stop - max(start, reached), 0.0), max(reached, stop)
    return length - covered


def _fly_again(
    verdicts: Sequence[Verdict], plan: Sequence[PlannedLine], specification: Specification
) -> dict[str, str]:
    """A planned line is done once passes that did not fail cover it."""
    again = {}
    for planned in plan:
        passes = [one for one in verdicts if one.line.planned == planned.name]
        bad = [one for one in passes if one.result in ("fail", "excluded", "no data")]
        missing = _missing([one.span for one in passes if one not in bad], planned.length)
        allowed = specification.max_unflown_m
        if missing > (_UNFLOWN * planned.length if allowed is None else allowed):
            reasons = [_reason(one, specification) for one in bad]
            short = f"{missing / 1e3:.1f} of {planned.length / 1e3:.1f} km are missing"
            again[planned.name] = "; ".join(reasons) or (short if passes else "not flown")
    failed = (one for one in verdicts if one.result in ("fail", "no data") and not plan)
    return again | {one.line.label: _reason(one, specification) for one in failed}


def judge(
    lines: SurveyLines, network: Network, plan: Sequence[PlannedLine], specification: Specification
) -> Acceptance:
    """Hold the levelled `lines` of a network against the plan and the specification."""
    survey, levelling, by_name = network.survey, network.levelling, {p.name: p for p in plan}
    misfit = np.where(np.isnan(levelling.left_out), levelling.residual, levelling.left_out)
    utc, excluded = known(lines, "datetime_utc"), known(lines, "flag_excluded") > 0
    lost = np.flatnonzero(np.isnan(survey.value) & ~excluded & ~(known(lines, "flag_edge") > 0))
    verdicts = []
    for i, line in enumerate(lines.lines):
        if len(rows := survey.rows_of(i)) < 2:
            result = "excluded" if excluded[survey.line == i].any() else "no data"
            nothing = (np.nan,) * len(CHECKS)
            verdicts.append(
                Verdict(
                    line=line,
                    date="",
                    values=nothing,
                    span=(0, 0),
                    failed=(),
                    unchecked=(),
                    result=result,
                )
            )
            continue
        planned, distance = by_name.get(line.planned), specification.excursion_m
        found = line_figures(
            survey, i, network.found, misfit, planned, distance, lost[survey.line[lost] == i]
        )
        date = "" if np.isnan(utc[rows[0]]) else str(utc[rows[0]])[:10]
        verdicts.append(_verdict(line, date, found, specification))
    return Acceptance(specification, verdicts, _fly_again(verdicts, plan, specification))
