"""The crossover network of one channel: from the user's keys to tables, statistics and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gravins.job.survey_keys import LevellingKeys
from gravins.lines.control import find_lines, with_kinds
from gravins.lines.table import LineTable, sources, to_survey, with_channel, with_warnings
from gravins.wording import counted
from gravity.survey.crossovers import Crossovers, Limits, find_crossovers
from gravity.survey.levelling import Levelling, LevellingOptions, level
from gravity.survey.lines import Survey
from gravity.survey.precision import Precision, precision, repeat_precision
from gravity.survey.repeats import Repeat, find_repeats
from models.errors import InputError
from models.types import Array
from models.units import DEGREE

_LIMIT_KEYS = {
    "angle": "min_angle",
    "height_difference": "max_height_difference",
    "turn_radius": "min_turn_radius",
    "rms_g": "max_rms_g",
    "end_distance": "min_end_distance",
}


def _in_mgal(result: Precision) -> dict[str, float]:
    return {"rms_mgal": result.rms, "rmse_mgal": result.rmse}


def repeat_summary(repeats: Sequence[Repeat]) -> dict[str, Any]:
    """Return the statistics of some pairs of repeat lines, as in summary.json."""
    return {
        "pairs": len(repeats),
        "length_km": sum(repeat.length for repeat in repeats) / 1e3,
        **_in_mgal(repeat_precision(repeats)),
        "rmse_zero_mean_mgal": repeat_precision(repeats, zero_mean=True).rmse,
    }


@dataclass(frozen=True)
class Network:
    """The crossovers, repeat lines and levelling of the active channel, computed on first use."""

    lines: LineTable
    keys: LevellingKeys

    @cached_property
    def survey(self) -> Survey:
        return to_survey(self.lines)

    @cached_property
    def _limits(self) -> Limits:
        return Limits(
            gap_time=self.keys.max_gap_s,
            gap_distance=self.keys.max_gap_m,
            angle=self.keys.min_angle * DEGREE,
            height_difference=self.keys.max_height_difference,
            turn_radius=self.keys.min_turn_radius,
            rms_g=self.keys.max_rms_g,
            end_distance=self.keys.min_end_distance,
            with_repeats=not self.keys.repeat_width,
        )

    @cached_property
    def crossovers(self) -> Crossovers:
        return find_crossovers(self.survey, self._limits)

    @cached_property
    def differences(self) -> Array:
        """The crossover differences before levelling, in mGal."""
        return self.crossovers.difference(self.survey.value)

    @cached_property
    def repeats(self) -> list[Repeat]:
        return find_repeats(self.survey, self.keys.repeat_width, self._limits)

    def levelled_by(self, by: str) -> Levelling:
        """Level by "line" or by "flight"."""
        keys = self.keys
        options = LevellingOptions(
            by_flight=by == "flight",
            drift=keys.drift,
            damped=keys.damping,
            robust=keys.robust,
            spread=keys.spread,
            fixed=tuple(find_lines(self.lines, keys.hold, "hold")),
        )
        return level(self.survey, self.crossovers, options)

    @cached_property
    def levelling(self) -> Levelling:
        return self.levelled_by(self.keys.level)

    def levelling_summary(self, levelling: Levelling, by: str) -> dict[str, Any]:
        """Return the statistics of a levelling by "line" or by "flight"."""
        group = self.survey.flight if by == "flight" else self.survey.line
        used, validated = levelling.used, precision(levelling.cross_validated)
        corrected = precision((levelling.residual * levelling.factor)[used])
        return {
            "crossovers": int(used.sum()),
            "outliers": int(levelling.outlier.sum()),
            "subnets": int(levelling.subnet.max(initial=-1)) + 1,
            "not_levelled": int(np.sum(levelling.subnet[np.unique(group[self.survey.order])] < 0)),
            **_in_mgal(validated if self.keys.damping else corrected),
            "rms_without_factors_mgal": precision(levelling.residual[used]).rms,
            "cross_validated_rmse_mgal": validated.rmse,
            "damped": self.keys.damping,
        }

    def columns(self) -> dict[str, Array]:
        """Return the columns of crossovers.csv."""
        survey, crossovers, levelling = self.survey, self.crossovers, self.levelling
        lat, lon = np.degrees(crossovers.position(survey))
        columns = {"lat_deg": lat, "lon_deg": lon, "difference_mgal": self.differences}
        columns |= {"residual_mgal": levelling.residual, "factor": levelling.factor.round(4)}
        columns |= {"used": levelling.used.astype(int), "outlier": levelling.outlier.astype(int)}
        passes = {
            "line_{}": np.array(survey.line_names, object)[survey.line[crossovers.rows[..., 0]]],
            "value_{}_mgal": crossovers.interpolate(survey.value),
            "time_{}": crossovers.interpolate(survey.time).round(3),
            "height_{}_m": crossovers.interpolate(survey.height),
            "course_{}_deg": np.degrees(crossovers.course(survey)).round(2),
            "rms_g_{}_mps2": crossovers.interpolate(survey.rms_g),
        }
        columns |= {name.format(i + 1): both[i] for name, both in passes.items() for i in (0, 1)}
        return columns | {"cross_validated_mgal": levelling.cross_validated}

    def _missing_columns(self) -> list[str]:
        survey, warnings, source = self.survey, [], sources(self.lines)
        if unnamed := [line.flight for line in self.lines.lines if line.label == line.flight]:
            warnings.append(
                f"{', '.join(unnamed)}: no column of line names was found, so each is one line; "
                "name one with --columns line=NAME"
            )
        if np.isnan(survey.height).all():
            warnings.append(
                f"{source}: no column of heights was found, so lines cross whatever their heights; "
                "name one with --columns height_m=NAME"
            )
        needs = (
            ("max_gap_s", "time", survey.time),
            ("max_height_difference", "height_m", survey.height),
            ("max_rms_g", "rms_g_mps2", survey.rms_g),
        )
        return warnings + [
            f"--{key.replace('_', '-')}: has no effect without a column {column}"
            for key, column, values in needs
            if getattr(self.keys, key) != getattr(LevellingKeys(), key) and np.isnan(values).all()
        ]

    def warnings(self) -> list[str]:
        """Return the warnings about missing columns, rejected crossovers and weak geometry."""
        warnings = self._missing_columns() + [
            f"the limit {_LIMIT_KEYS[name]} left out {counted(count, 'crossover')}"
            for name, count in self.crossovers.excluded.items()
            if count
        ]
        if not len(self.crossovers):
            return [*warnings, "there are no crossovers, so nothing was levelled"]
        summary, by = self.levelling_summary(self.levelling, self.keys.level), self.keys.level
        if count := summary["not_levelled"]:
            warnings.append(f"{counted(count, by)} had too few crossovers to be levelled")
        groups = getattr(self.survey, by)[self.crossovers.rows[:, self.levelling.used, 0]]
        if count := int(np.sum(np.bincount(groups.ravel()) == 1)):
            warnings.append(
                f"for {counted(count, by)} with a single crossover, a bias cannot be "
                "separated from noise, and may remain"
            )
        if summary["subnets"] > 1:
            warnings.append(
                f"the {by}s form {summary['subnets']} unconnected subnets, which were "
                "levelled separately"
            )
        before = precision(self.differences[np.isfinite(self.levelling.cross_validated)]).rmse
        if not self.keys.damping and (after := summary["cross_validated_rmse_mgal"]) > before:
            warnings.append(
                "undamped levelling degrades the data: the cross-validated RMSE is "
                f"{after:.2f} mGal, against {before:.2f} before levelling"
            )
        return warnings

    def summary(self) -> dict[str, Any]:
        """Return the statistics of summary.json."""
        survey, levelling, by = self.survey, self.levelling, self.keys.level
        names = survey.flight_names if by == "flight" else survey.line_names
        return {
            "crossovers": len(self.crossovers),
            "mean_mgal": self.differences.mean() if len(self.crossovers) else np.nan,
            **_in_mgal(precision(self.differences)),
            "levelled": {"by": by, **self.levelling_summary(levelling, by)},
            "repeats": repeat_summary(self.repeats),
            "repeat_pairs": [
                {"lines": [survey.line_names[i] for i in r.lines], **repeat_summary([r])}
                for r in self.repeats
            ],
            "corrections": [
                {
                    by: name,
                    "bias_mgal": bias,
                    "drift_mgal": drift,
                    "subnet": None if net < 0 else net,
                }
                for name, bias, drift, net in zip(
                    names, levelling.bias, levelling.drift, levelling.subnet, strict=True
                )
            ],
        }

    def levelled(self, name: str) -> LineTable:
        """Return the classified lines with the levelled channel `name`, and with the warnings."""
        lines, keys = with_kinds(self.lines, self.survey, self.repeats), self.keys
        step = f"{'damped' if keys.damping else 'plain'} levelling by {keys.level}"
        step += " with drift" * keys.drift + " with spread residuals" * keys.spread
        channel = lines.channels[lines.value]
        values = (lines[lines.value] + self.levelling.correction).round(6)
        lines = with_channel(
            lines, name, values, replace(channel, applied=(*channel.applied, step))
        )
        return with_warnings(lines, self.warnings())


def checked_network(lines: LineTable, keys: LevellingKeys) -> Network:
    """Return the network of lines that have at least two usable rows."""
    network = Network(lines, keys)
    if len(network.survey.order) < 2:
        raise InputError(
            f"{sources(lines)}: has no rows on a line with a position and a value of {lines.value}"
        )
    return network
