"""Name lines after a flight plan, classify them, and trim or exclude them."""

import difflib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import cast

import numpy as np

from gravins.job.survey_keys import ControlKeys
from gravins.lines.records import Kind, Line
from gravins.lines.table import (
    LineTable,
    standard_column,
    to_survey,
    with_standard_columns,
    with_warnings,
)
from gravity.survey.lines import Survey
from gravity.survey.plan import PlannedLine, match_plan, runs_across
from gravity.survey.repeats import Repeat
from models.errors import InputError
from models.types import Array

_REPEAT_OVERLAP = 0.5  # a line that overlaps an earlier one by more of its length is a repeat line


def find_lines(lines: LineTable, names: Iterable[str], key: str) -> list[int]:
    """Return the indices of the lines with these labels or names, which may contain * and ?."""
    indices = []
    for name in [names] if isinstance(names, str) else names:
        labelled = [i for i, line in enumerate(lines.lines) if line.label == name]
        named = labelled or [i for i, line in enumerate(lines.lines) if line.name == name]
        if len(named) > 1:
            candidates = " or ".join(repr(lines.lines[i].label) for i in named[:4])
            raise InputError(f"{key} {name}: several flights have such a line: say {candidates}")
        named = named or [
            i
            for i, line in enumerate(lines.lines)
            if fnmatchcase(line.label, name) or fnmatchcase(line.name, name)
        ]
        if not named:
            similar = difflib.get_close_matches(name, [line.label for line in lines.lines], 3, 0.0)
            raise InputError(f"{key} {name}: no such line; the nearest are {', '.join(similar)}")
        indices += named
    return indices


def with_kinds(lines: LineTable, survey: Survey, repeats: Sequence[Repeat] = ()) -> LineTable:
    """Classify the lines as traverse, tie or repeat lines from their tracks, unless stated."""
    repeated = {
        r.lines[1] for r in repeats if r.length > _REPEAT_OVERLAP * survey.lengths[r.lines[1]]
    }
    across, classified = runs_across(survey), []
    for i, line in enumerate(lines.lines):
        kind = line.kind or ("tie" if across[i] else "traverse")
        classified.append(
            replace(
                line,
                kind="repeat"
                if i in repeated and line.kind != "tie" and not line.planned
                else kind,
            )
        )
    return replace(lines, lines=tuple(classified))


def _in_order_of_time(lines: LineTable, survey: Survey) -> list[int]:
    utc, order = standard_column(lines, "datetime_utc"), range(len(lines.lines))
    if np.isnan(utc).any():
        return list(order)
    return sorted(order, key=lambda i: utc[survey.rows_of(i)].astype(float).min(initial=np.inf))


def _named_by_plan(
    lines: LineTable, plan: Sequence[PlannedLine], trim: bool
) -> tuple[LineTable, Array]:
    """Return the renamed lines and, if `trim` is set, the rows beyond the planned ends."""
    survey = replace(
        to_survey(lines), value=np.zeros(len(lines))
    )  # includes flagged and empty rows
    matches, named = match_plan(survey, plan), list(lines.lines)
    beyond, used_names = np.zeros(len(lines), bool), {line.name for line in plan}
    spans: dict[int, list[tuple[float, float]]] = {}
    for i in (i for i in _in_order_of_time(lines, survey) if matches[i] >= 0):
        planned, rows = plan[matches[i]], survey.rows_of(i)
        along = planned.offsets(survey.point[rows], survey.height[rows]).along
        beyond[rows] = trim & ((along < 0) | (along > planned.length))
        low, high = np.clip([along.min(), along.max()], 0, planned.length)
        earlier, name = spans.setdefault(matches[i], []), planned.name
        is_repeat = any(
            min(high, b) - max(low, a) > _REPEAT_OVERLAP * (high - low) for a, b in earlier
        )
        version = 0
        while earlier and name in used_names:
            name = f"{planned.name}.{(version := version + 1)}"
        kind = cast(Kind, "repeat" if is_repeat else planned.kind)
        named[i] = Line(
            name=name, label=name, flight=named[i].flight, kind=kind, planned=planned.name
        )
        earlier.append((low, high))
        used_names.add(name)
    labels = Counter(line.label for line in named)
    unplanned = [i for i, match in enumerate(matches) if match < 0]
    for i in (i for i in unplanned if labels[named[i].label] > 1 or named[i].name in used_names):
        name = f"unplanned {named[i].label}"
        named[i] = replace(named[i], name=name, label=name)
    return replace(lines, lines=tuple(named)), beyond


def apply_control(lines: LineTable, plan: Sequence[PlannedLine], keys: ControlKeys) -> LineTable:
    """Apply a flight plan, trimming and exclusions; see `control_lines`."""
    removed = np.zeros(len(lines), bool)
    if plan:
        lines, removed = _named_by_plan(lines, plan, keys.trim_to_plan)
    survey = to_survey(lines)
    for name, (start, end) in keys.trim.items():
        for i in find_lines(lines, [name], "trim"):
            rows = survey.rows_of(i)
            along = survey.along[rows]
            removed[rows] |= (along < start) | (along > survey.lengths[i] - end)
            if len(rows) and removed[rows].all():
                text = f"trim {name}: leaves nothing of the line {lines.lines[i].label}"
                lines = with_warnings(lines, [text])
    excluded = find_lines(lines, keys.exclude, "exclude")
    removed |= np.isin(survey.line, excluded)
    excluded += np.flatnonzero(survey.lengths == 0).tolist()
    unplanned = [
        line.label for i, line in enumerate(lines.lines) if not line.planned and i not in excluded
    ]
    if plan and unplanned:
        listed = ", ".join(unplanned[:8]) + ", ..." * (len(unplanned) > 8)
        lines = with_warnings(lines, [f"these lines follow no line of the plan: {listed}"])
    if removed.any():
        lines = with_standard_columns(
            lines, flag_excluded=(removed | (standard_column(lines, "flag_excluded") > 0)) * 1.0
        )
    return lines
