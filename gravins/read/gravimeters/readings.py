"""The common result of all gravimeter readers."""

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
    """The rows of a gravimeter file, with NaN for missing values and reported faults.

    Attributes
    ----------
    source, row_word : str
        The file's name and its word for a row, for messages.
    line : ndarray of int, shape (n,)
        Each row's number in the file.
    time : ndarray, shape (n,)
        GPS seconds since the start of the job's week.
    channels : dict of ndarray, shape (n,)
        One of `reading` (mGal), `counts`, `spring_tension` with `beam`, or `elapsed_s` with
        `distance_m`. Optional are `cross_coupling`, `long`, `cross`, the `MONITORS`, the position,
        and `line`, which is text.
    absolute : bool
        Whether the file determines its GPS week.
    logged : bool
        Whether the timestamps are a logger's, which jitter about the meter's uniform clock.
    """

    source: str
    line: Array
    time: Array
    channels: dict[str, Array]
    absolute: bool = True
    logged: bool = False
    row_word: str = "line"

    def fixes(self, week: int) -> Fixes:
        """Return the positions that the meter logged, with zero heights if it has none."""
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
        """Return the rows that an index array or a mask selects."""
        channels = {name: values[rows] for name, values in self.channels.items()}
        return replace(self, line=self.line[rows], time=self.time[rows], channels=channels)
