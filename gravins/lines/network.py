"""The crossovers of survey lines, their levelling, and the figures of both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gravins.job.survey_keys import LevellingKeys
from gravins.job.toml_file import validate
from gravins.lines.control import find_named, with_kinds
from gravins.lines.survey_lines import SurveyLines, sources, to_survey, with_channel, with_warnings
from gravins.wording import counted
from gravins.write.output import to_plain
from gravity.survey import crossings
from gravity.survey.levelling import Adjustment, Levelling, level
from gravity.survey.repeats import Repeat, find_repeats
from models.errors import InputError
from models.types import Array
from models.units import DEGREE

_EXCLUDED = {
    "angle": "min_angle",
    "height_difference": "max_height_difference",
    "turn_radius": "min_turn_radius",
    "rms_g": "max_rms_g",
    "end_distance": "min_end_distance",
}


def precision(differences: Array) -> dict[str, float]:
    """RMS is that of a difference, and RMSE that of a single value: less by the root of two."""
    differences = differences[np.isfinite(differences)]
    rms = float(np.sqrt(np.mean(differences**2))) if len(differences) else np.nan
    return {"rms_mgal": rms, "rmse_mgal": rms / np.sqrt(2)}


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


@dataclass(frozen=True)
class Network:
    """One channel's crossovers and repeat lines, and its levelling as `keys` ask for it."""

    lines: SurveyLines
    keys: LevellingKeys

    @cached_property
    def survey(self) -> crossings.Survey:
        return to_survey(self.lines)

    @cached_property
    def _limits(self) -> crossings.Limits:
        return crossings.Limits(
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
    def found(self) -> crossings.Crossovers:
        return crossings.find_crossovers(self.survey, self._limits)

    @cached_property
    def misfit(self) -> Array:
        return self.found.difference(self.survey.value)

    @cached_property
    def repeats(self) -> list[Repeat]:
        return find_repeats(self.survey, self.keys.repeat_width, self._limits)

    def levelled_by(self, what: str) -> Levelling:
        keys = self.keys
        wanted = Adjustment(
            by_flight=what == "flight",
            drift=keys.drift,
            damped=keys.damping,
            robust=keys.robust,
            spread=keys.spread,
            held=tuple(find_named(self.lines, keys.hold, "hold")),
        )
        return level(self.survey, self.found, wanted)

    @cached_property
    def levelling(self) -> Levelling:
        return self.levelled_by(self.keys.level)

    def levelled_figures(self, levelling: Levelling, what: str) -> dict[str, Any]:
        group = self.survey.flight if what == "flight" else self.survey.line
        used, validated = levelling.used, precision(levelling.left_out)
        plain = precision((levelling.residual * levelling.factor)[used])
        return {
            "crossovers": int(used.sum()),
            "outliers": int(levelling.outlier.sum()),
            "subnets": int(levelling.subnet.max(initial=-1)) + 1,
            "not_levelled": int(np.sum(levelling.subnet[np.unique(group[self.survey.order])] < 0)),
            **(validated if self.keys.damping else plain),
            "rms_without_factors_mgal": precision(levelling.residual[used])["rms_mgal"],
            "cross_validated_rmse_mgal": validated["rmse_mgal"],
            "damped": self.keys.damping,
        }

    def columns(self) -> dict[str, Array]:
        """Return those of crossovers.csv."""
        survey, found, levelling = self.survey, self.found, self.levelling
        lat, lon = np.degrees(found.place(survey))
        columns = {"lat_deg": lat, "lon_deg": lon, "difference_mgal": self.misfit}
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
        columns |= {name.format(i + 1): both[i] for name, both in passes.items() for i in (0, 1)}
        return columns | {"cross_validated_mgal": levelling.left_out}

    def _lacking(self) -> list[str]:
        survey, texts, source = self.survey, [], sources(self.lines)
        if unnamed := [one.flight for one in self.lines.lines if one.label == one.flight]:
            texts.append(
                f"{', '.join(unnamed)}: no column of line names was found, so each is one line; "
                "name one with --columns line=NAME"
            )
        if np.isnan(survey.height).all():
            texts.append(
                f"{source}: no column of heights was found, so lines cross whatever their heights; "
                "name one with --columns height_m=NAME"
            )
        needs = (
            ("max_gap_s", "time", survey.time),
            ("max_height_difference", "height_m", survey.height),
            ("max_rms_g", "rms_g_mps2", survey.rms_g),
        )
        return texts + [
            f"--{key.replace('_', '-')}: has no effect without a column {column}"
            for key, column, values in needs
            if getattr(self.keys, key) != getattr(LevellingKeys(), key) and np.isnan(values).all()
        ]

    def warnings(self) -> list[str]:
        texts = self._lacking() + [
            f"the limit {_EXCLUDED[name]} left out {counted(count, 'crossing')}"
            for name, count in self.found.excluded.items()
            if count
        ]
        if not len(self.found):
            return [*texts, "there are no crossovers, so nothing was levelled"]
        figures, what = self.levelled_figures(self.levelling, self.keys.level), self.keys.level
        if count := figures["not_levelled"]:
            texts.append(f"{counted(count, what)} had too few crossings with others to be levelled")
        groups = getattr(self.survey, what)[self.found.rows[:, self.levelling.used, 0]]
        if count := int(np.sum(np.bincount(groups.ravel()) == 1)):
            texts.append(
                f"for {counted(count, what)} with a single crossing, a bias cannot be told from "
                "noise, and may be left in"
            )
        if figures["subnets"] > 1:
            texts.append(
                f"the {what}s form {figures['subnets']} unconnected subnets, levelled apart"
            )
        before = precision(self.misfit[np.isfinite(self.levelling.left_out)])["rmse_mgal"]
        if not self.keys.damping and (after := figures["cross_validated_rmse_mgal"]) > before:
            texts.append(
                "plain levelling does harm here: crossovers that are left out in turn have an "
                f"RMSE of {after:.2f} mGal, and {before:.2f} without it"
            )
        return texts

    def figures(self) -> dict[str, Any]:
        """Return those of summary.json."""
        survey, levelling, what = self.survey, self.levelling, self.keys.level
        names = survey.flight_names if what == "flight" else survey.line_names
        return {
            "crossovers": len(self.found),
            "mean_mgal": self.misfit.mean() if len(self.found) else np.nan,
            **precision(self.misfit),
            "levelled": {"by": what, **self.levelled_figures(levelling, what)},
            "repeats": repeat_figures(self.repeats),
            "repeat_pairs": [
                {"lines": [survey.line_names[i] for i in r.lines], **repeat_figures([r])}
                for r in self.repeats
            ],
            "corrections": [
                {
                    what: name,
                    "bias_mgal": bias,
                    "drift_mgal": drift,
                    "subnet": None if net < 0 else net,
                }
                for name, bias, drift, net in zip(
                    names, levelling.bias, levelling.drift, levelling.subnet, strict=True
                )
            ],
        }

    def levelled(self, name: str) -> SurveyLines:
        """Return the lines with their kinds, and the levelled channel under this `name`."""
        lines, keys = with_kinds(self.lines, self.survey, self.repeats), self.keys
        step = f"{'damped' if keys.damping else 'plain'} levelling by {keys.level}"
        step += " with drift" * keys.drift + " with spread residuals" * keys.spread
        channel = lines.channels[lines.value]
        values = (lines[lines.value] + self.levelling.correction).round(6)
        lines = with_channel(
            lines, name, values, replace(channel, applied=(*channel.applied, step))
        )
        return with_warnings(replace(lines, figures=to_plain(self.figures())), self.warnings())


def checked_network(lines: SurveyLines, keys: LevellingKeys) -> Network:
    network = Network(lines, keys)
    if len(network.survey.order) < 2:
        raise InputError(
            f"{sources(lines)}: has no rows on a line with a position and a value of {lines.value}"
        )
    return network


def find_crossovers(lines: SurveyLines, **limits: float) -> dict[str, Array]:
    """Find where lines cross each other or themselves.

    Parameters
    ----------
    lines : SurveyLines
    **limits
        The options of ``gravins crossovers``, such as ``max_gap_s=30`` or ``min_angle=10``.

    Returns
    -------
    dict of arrays
        The columns of crossovers.csv.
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
    """Level lines or flights by their crossovers.

    Parameters
    ----------
    lines : SurveyLines
    level : {"line", "flight"}
        What gets a bias.
    drift : bool
        Fit a drift besides each bias.
    damping : bool
        Shrink the corrections by how far the crossovers show them to be real. Without it, this is
        the plain adjustment of Johann (2023), section 5.5.1.
    robust : bool
        Level without the outliers.
    spread : bool
        Spread what remains along the lines.
    hold : sequence of str
        The names of lines that stay as they are.
    **limits
        As for `find_crossovers`.

    Returns
    -------
    SurveyLines
        With the channel `levelled`, in mGal, and the figures of summary.json.
    """
    keys = {"level": level, "drift": drift, "damping": damping, "robust": robust, "spread": spread}
    checked = validate(LevellingKeys, {**keys, "hold": hold, **limits}, "level_lines")
    return checked_network(lines, checked).levelled("levelled")
