"""The sweep command: choose settings by their error against the truth.

The choice is made on some seeds and judged on others, since the best of many settings always
looks too good on the seeds that chose it.
"""

import difflib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins.api.studies.trials import Trials
from gravins.report.sweep import sweep_report
from gravins.write import output
from models.errors import InputError
from models.field import FieldModel
from models.sensors import DATASHEET_UNITS, GnssNoise, imu_noise
from models.types import Array
from models.units import MGAL
from scenarios.description import Scenario
from scenarios.trial import Variant

SCORES = (
    "indirect_mgal",
    "direct_mgal",
    "attitude_arcsec",
    "roll_arcsec",
    "pitch_arcsec",
    "yaw_arcsec",
)
_GNSS = ("gnss_white_up_m", "gnss_correlated_up_m", "gnss_correlation_time_s")
_FIELD = ("field_sd_mgal", "field_correlation_length_km")
KEYS = (*DATASHEET_UNITS, *_GNSS, *_FIELD, "filter_length_s")
_MOST_POINTS = 2000  # settings in a grid, each of which is processed for every seed
_ROUNDS = 4  # of the pattern search; each halves its step, to 1/16 of the grid's in the end

Point = tuple[float, ...]


def parse_axes(options: Sequence[str]) -> dict[str, list[float]]:
    """Read options such as ``filter_length_s=80,120,160``."""
    axes = {}
    for option in options:
        key, _, values = (part.strip() for part in option.partition("="))
        if key not in KEYS:
            near = difflib.get_close_matches(key, KEYS, 1, 0.0)[0]
            raise InputError(f"--vary {option}: unknown key; did you mean {near!r}?")
        try:
            axes[key] = sorted({float(value) for value in values.split(",")})
            if not all(0 < value < np.inf for value in axes[key]):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--vary {option}: give positive numbers, such as {key}=1,2,4"
            ) from None
    if len(axes.keys() & set(_FIELD)) == 1:
        raise InputError(f"--vary: give both {' and '.join(_FIELD)}; one value each is enough")
    if np.prod([len(values) for values in axes.values()]) > _MOST_POINTS:
        raise InputError(
            f"--vary: makes more than {_MOST_POINTS} settings: give fewer, and --optimise"
        )
    return axes


def _variant(scenario: Scenario, chosen: dict[str, float]) -> Variant:
    """What is not varied is as the scenario has it. Horizontal GNSS errors follow the vertical."""
    overrides = scenario.imu.noise.given() | {
        k: v for k, v in chosen.items() if k in DATASHEET_UNITS
    }
    gnss, field, true = None, None, scenario.gnss
    if chosen.keys() & set(_GNSS):

        def scaled(sd: tuple[float, float, float], key: str) -> Any:
            shape = np.array(sd) / sd[2] if all(sd) else np.ones(3)
            return tuple((shape * chosen.get(key, max(sd[2], 1e-4))).tolist())

        gnss = GnssNoise(
            white=scaled(true.white_sd_m, _GNSS[0]),
            correlated=scaled(true.correlated_sd_m, _GNSS[1]),
            correlation_time=chosen.get(_GNSS[2], true.correlation_time_s),
        )
    if _FIELD[0] in chosen:
        field = FieldModel(sd=chosen[_FIELD[0]] * MGAL, correlation_length=chosen[_FIELD[1]] * 1e3)
    noise = imu_noise(scenario.imu.sensor, **overrides)
    return Variant(
        imu_noise=noise, gnss_noise=gnss, field=field, filter_length=chosen.get("filter_length_s")
    )


@dataclass(frozen=True)
class Sweep:
    trials: Trials
    axes: dict[str, list[float]]
    score: str

    def errors(
        self, points: Sequence[Point], seeds: Sequence[int], score: str | None = None
    ) -> Array:
        """Return the rms over `seeds` of each point's error."""
        variants = [
            _variant(self.trials.scenario, dict(zip(self.axes, p, strict=True))) for p in points
        ]
        by_seed = self.trials.scores(seeds, variants).values()
        errors = np.array(
            [[one[score or self.score] for one in scores] for scores in by_seed], float
        )
        return np.asarray(np.sqrt(np.mean(np.nan_to_num(errors, nan=np.inf) ** 2, axis=0)))

    def refine(self, points: list[Point], seeds: Sequence[int]) -> list[Point]:
        """Add the points of a pattern search from the best one, within the ranges given."""
        low, high = (np.array([values[end] for values in self.axes.values()]) for end in (0, -1))
        step = np.log(high / low) / [max(len(values) - 1, 1) for values in self.axes.values()]
        for _ in range(_ROUNDS):
            step /= 2
            best = np.array(points[int(np.argmin(self.errors(points, seeds)))])
            around = np.clip(best * np.exp(np.vstack([np.diag(step), -np.diag(step)])), low, high)
            points = list(dict.fromkeys([*points, *map(tuple, output.to_plain(around, 3))]))
        return points

    def run(
        self, training: Sequence[int], held_out: Sequence[int], optimise: bool, folder: Path
    ) -> dict[str, Any]:
        points: list[Point] = list(itertools.product(*self.axes.values()))
        grid_size = len(points)
        self.errors(points, [*training, *held_out])  # all seeds at once keep more workers busy
        if optimise:
            points = self.refine(points, training)
        columns = dict(zip(self.axes, np.array(points).T, strict=True))
        columns[f"training_{self.score}"] = self.errors(points, training)
        columns |= {f"held_out_{name}": self.errors(points, held_out, name) for name in SCORES}
        best = int(np.argmin(columns[f"training_{self.score}"]))
        edges = [
            key
            for key, v in self.axes.items()
            if len(v) > 1 and columns[key][best] in (v[0], v[-1])
        ]
        summary = {
            "format_version": 1,
            "warnings": self.trials.warnings()
            + [f"the best {key} is at the end of its range" for key in edges],
            "score": self.score,
            "training_seeds": list(training),
            "held_out_seeds": list(held_out),
            "best": {name: values[best] for name, values in columns.items()},
        }
        with output.staged(folder) as scratch:
            output.write_csv(scratch / "sweep.csv", columns, rounded=False)
            output.write_json(scratch / "sweep.json", summary)
            sweep_report(self.trials.name, self.axes, columns, grid_size, summary).write(
                scratch / "sweep.html"
            )
        return summary
