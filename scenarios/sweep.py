"""A grid search and a pattern search for the processing parameters with the smallest error.

The best setting is chosen on training seeds and validated on held-out seeds, since its error on
the training seeds is optimistic.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
FIELD_KEYS = ("field_sd_mgal", "field_correlation_length_km")
KEYS = (*DATASHEET_UNITS, *_GNSS, *FIELD_KEYS, "filter_length_s")
_ITERATIONS = 4  # of the pattern search; each halves its step, which ends at 1/16 of the grid's

Point = tuple[float, ...]
Scorer = Callable[[Sequence[int], Sequence[Variant]], Mapping[int, Sequence[Mapping[str, Any]]]]


def _variant(scenario: Scenario, chosen: dict[str, float]) -> Variant:
    """Return the scenario's settings with `chosen` values. Horizontal GNSS errors scale with up."""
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
    if FIELD_KEYS[0] in chosen:
        sd_mgal, length_km = (chosen[key] for key in FIELD_KEYS)
        field = FieldModel(sd=sd_mgal * MGAL, correlation_length=length_km * 1e3)
    noise = imu_noise(scenario.imu.sensor, **overrides)
    return Variant(
        imu_noise=noise,
        gnss_noise=tuple(vars(gnss).items()) if gnss else (),
        field=field,
        filter_length=chosen.get("filter_length_s"),
    )


@dataclass(frozen=True)
class Sweep:
    """A search over processing parameters.

    Attributes
    ----------
    scenario : Scenario
    scorer : callable
        Given seeds and variants, returns the score of each variant by seed. It should cache them.
    axes : mapping of str to list of float
        The increasing values of each of the `KEYS` that is varied, in the unit in its name.
    score : str
        The one of `SCORES` that is minimised.
    """

    scenario: Scenario
    scorer: Scorer
    axes: Mapping[str, list[float]]
    score: str

    @property
    def grid(self) -> list[Point]:
        """All combinations of the values of the axes."""
        return list(itertools.product(*self.axes.values()))

    def errors(
        self, points: Sequence[Point], seeds: Sequence[int], score: str | None = None
    ) -> Array:
        """Return the rms over `seeds` of each point's error."""
        variants = [_variant(self.scenario, dict(zip(self.axes, p, strict=True))) for p in points]
        by_seed = self.scorer(seeds, variants).values()
        errors = np.array(
            [[one[score or self.score] for one in scores] for scores in by_seed], float
        )
        return np.asarray(np.sqrt(np.mean(np.nan_to_num(errors, nan=np.inf) ** 2, axis=0)))

    def refine(self, points: list[Point], seeds: Sequence[int]) -> list[Point]:
        """Add the points of a pattern search that starts at the best one, within the axes."""
        low, high = (np.array([values[end] for values in self.axes.values()]) for end in (0, -1))
        step = np.log(high / low) / [max(len(values) - 1, 1) for values in self.axes.values()]
        for _ in range(_ITERATIONS):
            step /= 2
            best = np.array(points[int(np.argmin(self.errors(points, seeds)))])
            around = np.clip(best * np.exp(np.vstack([np.diag(step), -np.diag(step)])), low, high)
            rounded = (tuple(float(f"{value:.3g}") for value in point) for point in around)
            points = list(dict.fromkeys([*points, *rounded]))
        return points

    def run(
        self, training: Sequence[int], held_out: Sequence[int], *, optimise: bool
    ) -> tuple[dict[str, Array], dict[str, float]]:
        """Evaluate the grid, and optionally refine its best point.

        Parameters
        ----------
        training, held_out : sequence of int
            The seeds.
        optimise : bool
            Whether to add a pattern search.

        Returns
        -------
        columns : dict of str to ndarray, shape (p,)
            Each point's parameters, its training error, and all its held-out errors. The grid
            comes first.
        best : dict of str to float
            The row with the smallest training error.
        """
        points = self.grid
        self.errors(points, [*training, *held_out])  # all seeds at once keep more workers busy
        if optimise:
            points = self.refine(points, training)
        columns = dict(zip(self.axes, np.array(points).T, strict=True))
        columns[f"training_{self.score}"] = self.errors(points, training)
        columns |= {f"held_out_{name}": self.errors(points, held_out, name) for name in SCORES}
        best = int(np.argmin(columns[f"training_{self.score}"]))
        return columns, {name: values[best] for name, values in columns.items()}
