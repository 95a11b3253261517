"""Leave out the spans that a job excludes from an input."""

from dataclasses import dataclass

import numpy as np

from gravins.job.columns import Source
from gravins.job.settings import gps_seconds
from gravins.notes import Notes
from models.errors import InputError
from models.types import Array


@dataclass(frozen=True)
class Exclusion:
    """The excluded spans of one input.

    Attributes
    ----------
    key : str
        The job's key, such as "imu.exclude".
    spans : ndarray, shape (m, 2)
        Their starts and ends on the input's timestamps, in seconds. Both belong to the span.
    """

    key: str
    spans: Array

    @classmethod
    def of(cls, name: str, source: Source, week: int, first_fix: float) -> "Exclusion":
        """Return the spans of the job's table `name`, for data that start near `first_fix`."""
        spans = [[gps_seconds(time, week, first_fix) for time in span] for span in source.exclude]
        offset = getattr(source, "time_offset_s", 0.0)
        offset = 0.0 if offset == "estimate" else offset
        return cls(f"{name}.exclude", np.reshape(spans, (-1, 2)) - offset)

    def inside(self, time: Array) -> Array:
        """Return which of the (n,) times lie in each span, shape (m, n)."""
        return np.asarray((self.spans[:, :1] <= time) & (time <= self.spans[:, 1:]))

    def report(self, counts: Array, notes: Notes) -> None:
        """Note how many rows lay in each span, and warn of the spans that had none."""
        for number in np.flatnonzero(counts == 0) + 1:
            notes.add(f"{self.key}: span {number} holds no row: check its times and gps_week")
        if counts.any():
            notes.add(f"{self.key}: {counts.sum()} rows were left out and count as missing")

    def keep(self, time: Array, notes: Notes) -> Array:
        """Return a mask of the rows to keep, given the (n,) timestamps of the whole input."""
        inside = self.inside(time)
        self.report(inside.sum(axis=1), notes)
        if inside.any(axis=0).all() and len(time):
            raise InputError(f"{self.key}: leaves no row")
        return np.asarray(~inside.any(axis=0))
