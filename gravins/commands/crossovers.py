"""The crossovers command: crossings, levelling and repeat lines, with their figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins.checks.notes import Notes
from gravins.read.line_tables import joined_columns, read_lines, to_survey
from gravins.write import output
from gravity.survey.crossings import Crossovers, Limits, find_crossovers
from gravity.survey.levelling import Levelling, level
from gravity.survey.lines import Survey
from gravity.survey.repeats import Repeat, find_repeats
from models.errors import InputError
from models.types import Array

REPEAT_WIDTH = 100.0


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    by_flight: bool = False
    drift: bool = False
    robust: bool = True
    spread: bool = False


def precision(differences: Array) -> dict[str, float]:
    """RMS is that of a difference, and RMSE that of a single value: less by the root of two."""
    rms = float(np.sqrt(np.mean(differences**2))) if len(differences) else np.nan
    return {"rms_mgal": rms, "rmse_mgal": rms / np.sqrt(2)}


def levelled_figures(levelling: Levelling) -> dict[str, Any]:
    used = levelling.used
    return {
        "crossovers": int(used.sum()),
        "outliers": int(levelling.outlier.sum()),
        "subnets": int(levelling.subnet.max(initial=-1)) + 1,
        "not_levelled": int(np.sum(levelling.subnet < 0)),
        **precision((levelling.residual * levelling.factor)[used]),
        "rms_without_factors_mgal": precision(levelling.residual[used])["rms_mgal"],
    }


def repeat_figures(repeats: Sequence[Repeat]) -> dict[str, Any]:
    differences = [repeat.difference for repeat in repeats] or [np.empty(0)]
    centred = np.concatenate(
        [values - values.mean() if len(values) else values for values in differences]
    )
    return {
        "pairs": len(repeats),
        "length_km": sum(repeat.length for repeat in repeats) / 1e3,
        **precision(np.concatenate(differences)),
        "rmse_zero_mean_mgal": precision(centred)["rmse_mgal"],
    }


def crossover_columns(survey: Survey, found: Crossovers, levelling: Levelling) -> dict[str, Array]:
    lat, lon = np.degrees(found.place(survey))
    columns = {"lat_deg": lat, "lon_deg": lon, "difference_mgal": found.difference(survey.value)}
    columns |= {"residual_mgal": levelling.residual, "factor": levelling.factor.round(4)}
    columns |= {"used": levelling.used.astype(int), "outlier": levelling.outlier.astype(int)}
    passes = {
        "line_{}": np.array(survey.line_names, object)[survey.line[found.rows[..., 0]]],
        "value_{}_mgal": found.at(survey.value),
        "time_{}": found.at(survey.time).round(3),
        "height_{}_m": found.at(survey.height),
        "course_{}_deg": np.degrees(found.course(survey)).round(2),
        "rms_g_{}_mps2": found.at(survey.rms_g),
    }
    return columns | {name.format(i + 1): both[i] for name, both in passes.items() for i in (0, 1)}


def _warnings(found: Crossovers, figures: dict[str, Any], what: str) -> list[str]:
    texts = [
        f"{count} crossings were left out by the limit on {name}"
        for name, count in found.excluded.items()
        if count
    ]
    if not len(found):
        return [*texts, "there are no crossovers, so nothing was levelled"]
    if figures["not_levelled"]:
        texts.append(
            f"{figures['not_levelled']} {what}s have too few crossings with others and were not "
            "levelled"
        )
    if figures["subnets"] > 1:
        texts.append(
            f"the {what}s form {figures['subnets']} unconnected subnets, each levelled on its own"
        )
    return texts


def _unused_limits(survey: Survey, limits: Limits) -> list[str]:
    usual = Limits()
    needs = (
        ("--max-gap-s", limits.gap_time != usual.gap_time, "time", survey.time),
        (
            "--max-height-difference",
            limits.height_difference != usual.height_difference,
            "height_m",
            survey.height,
        ),
        ("--max-rms-g", limits.rms_g != usual.rms_g, "rms_g_mps2", survey.rms_g),
    )
    return [
        f"{option}: has no effect without a column {column}"
        for option, given, column, values in needs
        if given and np.isnan(values).all()
    ]


def run_crossovers(
    paths: Sequence[Path],
    value: str,
    limits: Limits,
    adjustment: Adjustment,
    repeat_width: float,
    folder: Path,
) -> dict[str, Any]:
    """Write crossovers.csv, levelled.csv and summary.json, and return the last one's content."""
    notes = Notes()
    tables = [read_lines(path, value, notes) for path in paths]
    survey = to_survey(tables)
    if len(survey.order) < 2:
        raise InputError(
            f"{paths[0]}: has no rows on a line with a position and a value of {value}"
        )
    if (folder / "solution.nc").exists():
        raise InputError(
            f"{folder}: holds the results of a run, whose summary.json would be lost: give another "
            "--out"
        )
    found = find_crossovers(survey, limits)
    levelling = level(survey, found, **vars(adjustment))
    repeats = find_repeats(survey, repeat_width, limits)
    what, names = (
        ("flight", survey.flight_names) if adjustment.by_flight else ("line", survey.line_names)
    )
    differences, levelled = found.difference(survey.value), levelled_figures(levelling)
    summary = {
        "format_version": 1,
        "warnings": notes.texts()
        + _unused_limits(survey, limits)
        + _warnings(found, levelled, what),
        "crossovers": len(found),
        "mean_mgal": differences.mean() if len(found) else np.nan,
        **precision(differences),
        "levelled": {"by": what, **levelled},
        "repeats": repeat_figures(repeats),
        "repeat_pairs": [
            {"lines": [survey.line_names[i] for i in r.lines], **repeat_figures([r])}
            for r in repeats
        ],
        "corrections": [
            {
                what: name,
                "bias_mgal": bias,
                "drift_mgal": drift,
                "subnet": subnet if subnet >= 0 else None,
            }
            for name, bias, drift, subnet in zip(
                names, levelling.bias, levelling.drift, levelling.subnet, strict=True
            )
        ],
    }
    values = np.concatenate([table.known["value"] for table in tables]) + levelling.correction
    with output.staged(folder, inputs=paths) as scratch:
        output.write_csv(scratch / "crossovers.csv", crossover_columns(survey, found, levelling))
        columns = joined_columns(tables) | {"levelled": values.round(6)}
        output.write_csv(scratch / "levelled.csv", columns, rounded=False)
        output.write_json(scratch / "summary.json", summary)
    return summary
