"""RINEX observations that georinex has loaded into an xarray Dataset.

The dataset is read through its attributes alone, so neither georinex nor xarray is imported.
"""

import copy
import re
from typing import Any, Self

import numpy as np

from gnss.rinex.header import Header
from gnss.rinex.observations import SAME_EPOCH, Observations
from gnss.rinex.text import GPS_START, SYSTEMS, TIME_SYSTEMS, to_gps_time
from models.errors import InputError
from models.types import Array
from models.units import WEEK

_CODE_OR_PHASE = re.compile(r"[CPL][1-9A-D][A-Z]?")
_SATELLITE = re.compile(r"[A-Z]\d\d")
_SAMPLING_GRID_MS = 10  # the sampling interval of a receiver is a multiple of this


def is_dataset(value: Any) -> bool:
    """Tell whether `value` is an xarray object with georinex's satellite coordinate."""
    return "sv" in getattr(value, "coords", ())


def _as_georinex_truncates(millisecond: Array) -> Array:
    """Return the whole milliseconds that georinex makes of these exact time tags."""
    microsecond = (millisecond % 60_000 / 1000 % 1 * 1e6).astype(np.int64)
    return np.asarray(millisecond // 1000 * 1000 + microsecond // 1000)


def _least_variation(candidates: Array, possible: Array) -> Array:
    """Return for (n, 2) candidate tags the least sum of steps off the grid, in ms, up to each."""
    half = _SAMPLING_GRID_MS // 2
    intervals = candidates[1:, :, None] - candidates[:-1, None, :]
    steps = np.abs((intervals + half) % _SAMPLING_GRID_MS - half)
    total = np.where(possible, 0.0, np.inf)
    for i, step in enumerate(steps):
        total[i + 1] += np.min(total[i] + step, axis=1)
    return total


def _truncation_errors(millisecond: Array) -> tuple[Array, Array]:
    """Return masks of the time tags that are 1 ms early, and of those where that is undecidable.

    Binary rounding turns a tag such as 30.002 s into 30.001999 s, and truncation into 30.001 s,
    which is an error of up to 0.8 m in range. Each tag therefore has up to two possible values.
    Receivers seldom step their tags, so the sequence with the least total variation is chosen.
    """
    candidates = millisecond[:, None] + np.arange(2)
    possible = _as_georinex_truncates(candidates) == millisecond[:, None]
    possible[:, 0] |= ~possible[:, 1]  # a tag with finer digits may match neither
    on_grid = possible & (candidates % _SAMPLING_GRID_MS == 0)
    if on_grid.any(axis=1).all():
        return on_grid[:, 1], np.zeros(len(millisecond), bool)
    backward = _least_variation(candidates[::-1], possible[::-1])[::-1]
    as_read, later = (_least_variation(candidates, possible) + backward).T
    return later < as_read, later == as_read


class DatasetObservations(Observations):
    """The code and phase observations of a georinex dataset.

    Of the RINEX header, a dataset keeps only the version, the time system and the approximate
    position. The antenna is therefore taken to be of unknown type and to have no offset.

    Parameters
    ----------
    dataset : xarray.Dataset
        As `georinex.load` returns it for a RINEX 2 or 3 observation file: variables such as "C1C"
        in m and "L1C" in cycles, with dimensions (time, sv).
    name : str
        What messages call it.
    week : int, optional
        The GPS week from whose start times count; by default that of the first epoch.

    Raises
    ------
    InputError
        If the dataset does not have this form, or has no observations.
    """

    def __init__(self, dataset: Any, name: str, week: int | None = None) -> None:
        self.name, self.warnings = name, []
        self._check_form(dataset)
        self.version = float(dataset.attrs["version"])
        dataset = dataset.sortby(["time", "sv"]).transpose("time", "sv", ...)
        self._names = np.array(dataset["sv"].values.tolist(), str)
        self._values, self._lli = dict[str, Array](), dict[str, Array]()
        for obs_type in filter(_CODE_OR_PHASE.fullmatch, map(str, dataset.data_vars)):
            values = np.array(dataset[obs_type].values, float)
            self._values[obs_type] = np.where(np.isfinite(values) & (values != 0), values, np.nan)
            if f"{obs_type}lli" in dataset:
                lli = np.nan_to_num(dataset[f"{obs_type}lli"].values)
                self._lli[obs_type] = lli.astype(np.uint8)
        types = {system: found for system in SYSTEMS if (found := self._observed_types(system))}
        if not any(obs_type[0] != "L" for found in types.values() for obs_type in found):
            raise InputError(f"{name}: contains no pseudoranges of the systems {SYSTEMS}")
        self._set_time(dataset, week)
        position = np.ravel(dataset.attrs.get("position", ())).tolist()
        x, y, z = position if len(position) == 3 else (0.0, 0.0, 0.0)
        self.headers = [Header(position=(x, y, z), types=types)]
        self.header_index = np.zeros(len(self.time), int)
        self._warn_of_missing_lli()

    def _check_form(self, dataset: Any) -> None:
        """Refuse what is not a dataset of observations with the attributes that are needed."""
        if not (
            hasattr(dataset, "data_vars")
            and {"time", "sv"} <= set(dataset.dims)
            and dataset.attrs.get("rinextype", "obs") == "obs"
            and all(_SATELLITE.fullmatch(str(name)) for name in dataset["sv"].values)
        ):
            raise InputError(
                f"{self.name}: is not a georinex dataset of observations, with the dimensions "
                "time and sv"
            )
        time = dataset["time"].values
        if not len(time):
            raise InputError(f"{self.name}: contains no epochs")
        if time.dtype.kind != "M" or np.isnat(time).any():
            raise InputError(f"{self.name}: its time coordinate must be dates, with none missing")
        for key in ("version", "time_system"):
            if key not in dataset.attrs:
                raise InputError(f"{self.name}: lacks the attribute {key!r}, which georinex sets")
        if (time_system := dataset.attrs["time_system"]) not in ("", *TIME_SYSTEMS):
            raise InputError(f"{self.name}: the time system {time_system!r} is unknown")

    def _set_time(self, dataset: Any, week: int | None) -> None:
        """Convert the time tags to GPS time, and undo georinex's truncation of them."""
        elapsed = dataset["time"].values - np.datetime64(GPS_START)
        microsecond = elapsed.astype("timedelta64[us]").astype(np.int64)
        microsecond += microsecond % 1000 == 999  # georinex reads 12.1 s as 12.099999 s
        if self.version < 3 and not dataset.attrs.get("fast_processing"):  # tags in whole ms
            microsecond += 1000 * self._restore_milliseconds(microsecond // 1000)
        minute, remainder = np.divmod(microsecond, 60_000_000)
        tags = 60.0 * minute, remainder / 1e6, dataset.attrs["time_system"] or "GPS"
        self.week = int(to_gps_time(*tags, 0)[0] // WEEK) if week is None else week
        self.time = to_gps_time(*tags, self.week)
        if len(repeated := np.flatnonzero(np.diff(self.time) < SAME_EPOCH)):
            raise InputError(
                f"{self.name}: the epoch {dataset['time'].values[repeated[0]]} is repeated"
            )

    def _restore_milliseconds(self, millisecond: Array) -> Array:
        """Return which time tags are 1 ms early, and blank the epochs where that is unknown."""
        early, undecidable = _truncation_errors(millisecond)
        for values in self._values.values():
            values[undecidable] = np.nan
        if undecidable.any() or ((millisecond + early) % _SAMPLING_GRID_MS).any():
            self.warnings.append(
                f"{self.name}: georinex truncates RINEX 2 time tags to milliseconds, and 1 ms is "
                f"up to 0.8 m in range. {early.sum()} tags were restored, and {undecidable.sum()} "
                "epochs with an ambiguous tag were left out. If the file's tags have finer digits, "
                "name the file in the job instead"
            )
        return early

    def _warn_of_missing_lli(self) -> None:
        """Warn of the phases that have no loss-of-lock indicators."""
        phases = {t for types in self.types.values() for t in types if t[0] == "L"}
        if missing := sorted(phases - self._lli.keys()):
            advice = "georinex drops those" if self._lli else "load it with useindicators=True"
            self.warnings.append(
                f"{self.name}: has no loss-of-lock indicators for {', '.join(missing)} ({advice}). "
                "Cycle slips there are detected from the data alone, and half-cycle ambiguities "
                "are not detected"
            )

    def _observed_types(self, system: str) -> list[str]:
        """Return the observation types for which a system has values."""
        columns = np.char.startswith(self._names, system)
        return [key for key, v in self._values.items() if np.isfinite(v[:, columns]).any()]

    def _columns(self, system: str) -> tuple[Array, Array]:
        """Return the columns of a system's observed satellites, and where each has a value."""
        columns = np.flatnonzero(np.char.startswith(self._names, system))
        tracked = np.any([np.isfinite(v[:, columns]) for v in self._values.values()], axis=0)
        return columns[tracked.any(axis=0)], tracked[:, tracked.any(axis=0)]

    def satellites(self, system: str) -> list[str]:
        return list(self._names[self._columns(system)[0]].tolist())

    def tracked(self, system: str) -> Array:
        return self._columns(system)[1]

    def _values_and_lli(self, system: str, obs_type: str) -> tuple[Array, Array]:
        columns = self._columns(system)[0]
        values = self._values[obs_type][:, columns]
        if obs_type in self._lli:
            return values, self._lli[obs_type][:, columns]
        return values, np.zeros(values.shape, np.uint8)

    def _slice(self, first: int, stop: int) -> Self:
        part = copy.copy(self)
        part.time, part.header_index = self.time[first:stop], self.header_index[first:stop]
        part._values = {key: values[first:stop] for key, values in self._values.items()}
        part._lli = {key: lli[first:stop] for key, lli in self._lli.items()}
        return part
