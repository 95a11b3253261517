"""What every reader of gravimeter files returns."""

from dataclasses import dataclass, replace

import numpy as np

from gravins.read.gnss.positions.fixes import Fixes
from models.errors import InputError
from models.types import Array

MONITORS = ("vcc", "ve", "al", "ax", "ve2", "ax2", "xacc2", "lacc2")
"""The channels on which cross-coupling is regressed."""

_NO_HEIGHTS = "has no heights: give [gnss], or name the ellipsoidal one under [gravimeter.columns]"


@dataclass(frozen=True, kw_only=True)
class Readings:
    """A file's rows, NaN where a value is missing or the meter reports a fault.

    `time` counts from the start of the job's week. `channels` has `reading`, or `counts`, or
    `spring_tension` and `beam`, or `elapsed_s` and `distance_m`; and whatever else the file has of
    `cross_coupling`, `long`, `cross`, the `MONITORS`, the position and `line`, which is text.
    `logged` stamps are a logger's, and jitter about the meter's even ones.
    """

    source: str
    line: Array
    time: Array
    channels: dict[str, Array]
    absolute: bool = True
    logged: bool = False
    row_word: str = "line"

    def fixes(self, week: int) -> Fixes:
        """Return the positions that the meter logged. Without heights they lie at zero."""
        channels = self.channels
        if not {"lat_deg", "lon_deg"} <= channels.keys():
            raise InputError(f"{self.source}: has no positions: give them under [gnss]")
        height = channels.get("height_m", np.zeros(len(self.time)))
        position = np.column_stack([channels["lat_deg"], channels["lon_deg"], height])
        return Fixes(
            source=self.source,
            row_word=self.row_word,
            line=self.line,
            week=week,
            time=self.time,
            position=position,
            heights_from="ellipsoid" if "height_m" in channels else "nothing",
            no_heights="" if "height_m" in channels else f"{self.source}: {_NO_HEIGHTS}",
        )

    def take(self, rows: Array) -> "Readings":
        channels = {name: values[rows] for name, values in self.channels.items()}
        return replace(self, line=self.line[rows], time=self.time[rows], channels=channels)
