"""Name lines after a flight plan, find their kinds, and trim or exclude them."""

import difflib
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import cast

import numpy as np

from gravins.job.survey_keys import ControlKeys
from gravins.job.toml_file import validate
from gravins.lines.parts import Kind, Line
from gravins.lines.survey_lines import SurveyLines, known, to_survey, with_known, with_warnings
from gravins.read.lines.flight_plan import read_plan
from gravity.survey.lines import Survey
from gravity.survey.plan import PlannedLine, match_plan, runs_across
from gravity.survey.repeats import Repeat
from models.errors import InputError
from models.types import Array

_MOSTLY = 0.5  # of a line's length; if more lies over an earlier line, it repeats that one


def find_named(lines: SurveyLines, names: Iterable[str], key: str) -> list[int]:
    """Return the lines that have these labels or names, or match them with * and ?."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        labelled = [i for i, one in enumerate(lines.lines) if one.label == name]
        named = labelled or [i for i, one in enumerate(lines.lines) if one.name == name]
        if len(named) > 1:
            meant = " or ".join(repr(lines.lines[i].label) for i in named[:4])
            raise InputError(f"{key} {name}: several flights have such a line: say {meant}")
        named = named or [
            i
            for i, one in enumerate(lines.lines)
            if fnmatchcase(one.label, name) or fnmatchcase(one.name, name)
        ]
        if not named:
            near = difflib.get_close_matches(name, [one.label for one in lines.lines], 3, 0.0)
            raise InputError(f"{key} {name}: is no line; the nearest are {', '.join(near)}")
        found += named
    return found


def with_kinds(lines: SurveyLines, survey: Survey, repeats: Sequence[Repeat] = ()) -> SurveyLines:
    """Give each line whose kind is not stated the one that its track shows."""
    again = {r.lines[1] for r in repeats if r.length > _MOSTLY * survey.lengths[r.lines[1]]}
    across, found = runs_across(survey), []
    for i, one in enumerate(lines.lines):
        kind = one.kind or ("tie" if across[i] else "traverse")
        found.append(
            replace(
                one, kind="repeat" if i in again and one.kind != "tie" and not one.planned else kind
            )
        )
    return replace(lines, lines=tuple(found))


def _in_order_of_time(lines: SurveyLines, survey: Survey) -> list[int]:
    utc, order = known(lines, "datetime_utc"), range(len(lines.lines))
    if np.isnan(utc).any():
        return list(order)
    return sorted(order, key=lambda i: utc[survey.rows_of(i)].astype(float).min(initial=np.inf))


def _named_by_plan(
    lines: SurveyLines, plan: Sequence[PlannedLine], trim: bool
) -> tuple[SurveyLines, Array]:
    """Return the named lines, and the rows beyond the planned ends if those are to be trimmed."""
    survey = replace(to_survey(lines), value=np.zeros(len(lines)))  # with flagged and empty rows
    matches, named = match_plan(survey, plan), list(lines.lines)
    beyond, taken = np.zeros(len(lines), bool), {one.name for one in plan}
    spans: dict[int, list[tuple[float, float]]] = {}
    for i in (i for i in _in_order_of_time(lines, survey) if matches[i] >= 0):
        planned, rows = plan[matches[i]], survey.rows_of(i)
        along = planned.offsets(survey.point[rows], survey.height[rows]).along
        beyond[rows] = trim & ((along < 0) | (along > planned.length))
        low, high = np.clip([along.min(), along.max()], 0, planned.length)
        earlier, name = spans.setdefault(matches[i], []), planned.name
        again = any(min(high, b) - max(low, a) > _MOSTLY * (high - low) for a, b in earlier)
        version = 0
        while earlier and name in taken:
            name = f"{planned.name}.{(version := version + 1)}"
        kind = cast(Kind, "repeat" if again else planned.kind)
        named[i] = Line(
            name=name, label=name, flight=named[i].flight, kind=kind, planned=planned.name
        )
        earlier.append((low, high))
        taken.add(name)
    labels = Counter(one.label for one in named)
    strays = [i for i, match in enumerate(matches) if match < 0]
    for i in (i for i in strays if labels[named[i].label] > 1 or named[i].name in taken):
        name = f"unplanned {named[i].label}"
        named[i] = replace(named[i], name=name, label=name)
    return replace(lines, lines=tuple(named)), beyond


def apply_control(
    lines: SurveyLines,
    plan: Sequence[PlannedLine],
    trim_to_plan: bool,
    trim: Mapping[str, tuple[float, float]],
    exclude: Sequence[str],
) -> SurveyLines:
    """See `control_lines`."""
    out = np.zeros(len(lines), bool)
    if plan:
        lines, out = _named_by_plan(lines, plan, trim_to_plan)
    survey = to_survey(lines)
    for name, (start, end) in trim.items():
        for i in find_named(lines, [name], "trim"):
            rows = survey.rows_of(i)
            along = survey.along[rows]
            out[rows] |= (along < start) | (along > survey.lengths[i] - end)
            if len(rows) and out[rows].all():
                text = f"trim {name}: leaves nothing of the line {lines.lines[i].label}"
                lines = with_warnings(lines, [text])
    excluded = find_named(lines, exclude, "exclude")
    out |= np.isin(survey.line, excluded)
    excluded += np.flatnonzero(survey.lengths == 0).tolist()
    strays = [
        one.label for i, one in enumerate(lines.lines) if not one.planned and i not in excluded
    ]
    if plan and strays:
        listed = ", ".join(strays[:8]) + ", ..." * (len(strays) > 8)
        lines = with_warnings(lines, [f"these lines follow no line of the plan: {listed}"])
    if out.any():
        lines = with_known(lines, flag_excluded=(out | (known(lines, "flag_excluded") > 0)) * 1.0)
    return lines


def control_lines(
    lines: SurveyLines,
    *,
    plan: str | os.PathLike[str] | None = None,
    plan_crs: str | None = None,
    trim_to_plan: bool = False,
    trim: Mapping[str, tuple[float, float]] | None = None,
    exclude: Sequence[str] = (),
) -> SurveyLines:
    """Name the lines after a flight plan, and trim or exclude them.

    Parameters
    ----------
    lines : SurveyLines
    plan : path, optional
        Geosoft XYZ, GeoJSON or a table. A line flown again gets a version, as in L100.1.
    plan_crs : str, optional
        The projection of the plan's x and y, such as "EPSG:32632".
    trim_to_plan : bool
        Take off what lies beyond the planned ends.
    trim : mapping, optional
        By a line's name, the metres to take off its start and its end. "*" is all lines.
    exclude : sequence of str
        The names of lines to leave out.

    Returns
    -------
    SurveyLines
        With all rows. Those that were taken off have `flag_excluded`.

    Raises
    ------
    InputError
        If the plan cannot be read, or a name is no line's.
    """
    given = {"plan": plan, "plan_crs": plan_crs, "trim_to_plan": trim_to_plan, "exclude": exclude}
    keys = validate(ControlKeys, given | {"trim": trim or {}}, "control_lines")
    planned = read_plan(Path(keys.plan), plan_crs) if keys.plan else []
    return apply_control(lines, planned, trim_to_plan, keys.trim, keys.exclude)
