"""A receiver's observations, whether they come from a RINEX file or from a georinex dataset."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from gnss.rinex.header import Header, band
from models.types import Array

LOST_LOCK, HALF_CYCLE = 1, 2  # the bits of the loss-of-lock indicator (LLI)
SAME_EPOCH = 2e-3  # s between two time tags of one epoch; a receiver clock may jump by 1 ms
_PREFERRED_TYPES = ("C1", "CA", "LA", "P2", "L2")  # the RINEX 2 types that all receivers have
_SWITCH_RATIO = 1.05  # a later type replaces an earlier one only with this many times its values


class Observations(ABC):
    """The observations of one receiver, read on demand by satellite system and observation type.

    Attributes
    ----------
    name : str
        What messages call the source.
    version : float
        The RINEX version.
    week : int
        The GPS week from whose start `time` counts.
    time : ndarray, shape (n,)
        The receiver's time tags in increasing order, converted to GPS time, in s.
    headers : list of Header
        More than one if event records change the header.
    header_index : ndarray of int, shape (n,)
        Which of `headers` applies at each epoch.
    warnings : list of str
        What was left out in reading, or is missing from the source.
    """

    name: str
    version: float
    week: int
    time: Array
    headers: list[Header]
    header_index: Array
    warnings: list[str]

    @abstractmethod
    def satellites(self, system: str) -> list[str]:
        """Return the sorted names of the observed satellites of a system, such as "G"."""

    @abstractmethod
    def tracked(self, system: str) -> Array:
        """Return a mask of shape (n, satellites) of where a satellite has a record."""

    @abstractmethod
    def _values_and_lli(self, system: str, obs_type: str) -> tuple[Array, Array]:
        """Return new (n, satellites) arrays of values (NaN if missing) and their LLI."""

    @abstractmethod
    def _slice(self, first: int, stop: int) -> Self:
        """Return a view of the epochs `first` to `stop`."""

    @property
    def marker(self) -> str:
        """The marker name at the first epoch."""
        return self.headers[0].marker

    @property
    def position(self) -> Array:
        """The approximate ECEF position of the marker in m, or zero if it is unknown."""
        return np.array(self.headers[0].position)

    @property
    def channels(self) -> dict[str, int]:
        """The GLONASS frequency channels that the headers state, by satellite."""
        return {name: c for header in self.headers for name, c in header.channels.items()}

    @property
    def types(self) -> dict[str, list[str]]:
        """The observation types in any of the headers, by satellite system."""
        types: dict[str, list[str]] = {}
        for system, listed in (item for header in self.headers for item in header.types.items()):
            types[system] = list(dict.fromkeys([*types.get(system, ()), *listed]))
        return types

    def between(self, start: float, end: float) -> Self:
        """Return the epochs with ``start <= time < end``, which may be none."""
        first, stop = np.searchsorted(self.time, [start, end])
        return self._slice(first, stop)

    def types_on_band(self, system: str, letters: str, frequency_band: str) -> list[str]:
        """Return a band's types that start with one of `letters`: "CP" for code, "L" for phase."""
        matching = [
            obs_type
            for obs_type in self.types.get(system, ())
            if obs_type[0] in letters and band(self.version, system, obs_type) == frequency_band
        ]
        return sorted(matching, key=lambda obs_type: obs_type not in _PREFERRED_TYPES)

    def read(self, system: str, obs_type: str) -> tuple[Array, Array]:
        """Read one observation type.

        A phase that is flagged with a half-cycle ambiguity is treated as missing.

        Parameters
        ----------
        system : str
            The RINEX letter of a satellite system.
        obs_type : str
            Such as "C1C" or "L2".

        Returns
        -------
        values : ndarray, shape (n, satellites)
            Code in m or phase in cycles, NaN where missing.
        loss_of_lock : ndarray of bool, shape (n, satellites)
        """
        values, lli = self._values_and_lli(system, obs_type)
        if obs_type[0] != "L":
            return values, np.zeros(values.shape, bool)
        values[lli & HALF_CYCLE > 0] = np.nan
        return values, _carry_forward(lli & (LOST_LOCK | HALF_CYCLE) > 0, np.isfinite(values))

    def read_most_complete(
        self, system: str, obs_types: Sequence[str]
    ) -> tuple[Array, Array, Array]:
        """Read, for each satellite, that one of several types which has the most values.

        Returns
        -------
        values, loss_of_lock : ndarray, shape (n, satellites)
            As from `read`.
        chosen : ndarray of int, shape (satellites,)
            Indices into `obs_types`.
        """
        shape = len(self.time), len(self.satellites(system))
        values, loss_of_lock = np.full(shape, np.nan), np.zeros(shape, bool)
        chosen = np.zeros(shape[1], int)
        for i, obs_type in enumerate(obs_types):
            other, other_loss = self.read(system, obs_type)
            count, other_count = np.isfinite(values).sum(axis=0), np.isfinite(other).sum(axis=0)
            better = other_count > _SWITCH_RATIO * count
            values[:, better], loss_of_lock[:, better] = other[:, better], other_loss[:, better]
            chosen[better] = i
        return values, loss_of_lock, chosen


def _carry_forward(loss_of_lock: Array, present: Array) -> Array:
    """Repeat a loss of lock at an epoch without a value at the satellite's next value."""
    for column in np.flatnonzero((loss_of_lock & ~present).any(axis=0)):
        rows = np.flatnonzero(present[:, column])
        following = np.searchsorted(rows, np.flatnonzero(loss_of_lock[:, column]))
        loss_of_lock[rows[following[following < len(rows)]], column] = True
    return loss_of_lock


def without_overlap(files: Sequence[Observations]) -> list[Observations]:
    """Sort one receiver's files by time, and trim from each the span that an earlier one covers."""
    parts: list[Observations] = []
    for file in sorted(files, key=lambda file: file.time[0]):
        part = file.between(parts[-1].time[-1] + SAME_EPOCH, np.inf) if parts else file
        parts += [part] * bool(len(part.time))
    return parts


def header_changes(files: Sequence[Observations]) -> list[tuple[float, str, Header]]:
    """Return the start time, the file name and the content of each header of one receiver."""
    return [
        (float(file.time[i]), file.name, file.headers[file.header_index[i]])
        for file in without_overlap(files)
        for i in np.flatnonzero(np.diff(file.header_index, prepend=-1))
    ]
