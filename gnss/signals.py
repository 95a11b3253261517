"""A receiver's recording as ranges in metres: one code and two phases for each satellite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss.rinex import ObservationFile
from models.errors import InputError
from models.types import Array
from models.units import LIGHT_SPEED

# Frequencies in MHz by RINEX band: the first band of each, then the choices for the second.
_BANDS = {
    "G": {"1": 1575.42, "2": 1227.60, "5": 1176.45},
    "E": {"1": 1575.42, "5": 1176.45, "7": 1207.14},
    "R": {"1": 1602.0, "2": 1246.0},
    "C": {"2": 1561.098, "6": 1268.52, "7": 1207.14, "5": 1176.45},
    "J": {"1": 1575.42, "2": 1227.60, "5": 1176.45},
}
_GLONASS_SPACING = {"1": 0.5625, "2": 0.4375}


@dataclass(frozen=True)
class Signals:
    """Arrays by epoch and satellite, NaN where missing; `phase` and `lost` for each of two bands.

    `frequency` is (2, satellites). `position` is the header's, which may be zero.
    """

    name: str
    time: Array
    satellites: list[str]
    code: Array
    phase: Array
    lost: Array
    frequency: Array
    position: Array

    def of(self, satellites: Sequence[str]) -> "Signals":
        """Return the columns of these satellites, empty for those that were not seen."""
        index = np.array(
            [self.satellites.index(s) if s in self.satellites else -1 for s in satellites], int
        )

        def columns(values: Array, empty: float) -> Array:
            return np.where(index >= 0, values[..., index], empty)

        return replace(
            self,
            satellites=list(satellites),
            code=columns(self.code, np.nan),
            phase=columns(self.phase, np.nan),
            lost=columns(self.lost, False),
            frequency=columns(self.frequency, np.nan),
        )

    def at(self, epochs: Array) -> "Signals":
        """Return these epochs. A loss of lock at one in between counts at the next one kept."""
        lost = (
            np.diff(np.cumsum(self.lost, axis=1, dtype=np.int32)[:, epochs], axis=1, prepend=0) > 0
        )
        code, phase = self.code[epochs], self.phase[:, epochs]
        return replace(self, time=self.time[epochs], code=code, phase=phase, lost=lost)


def _fullest(file: ObservationFile, system: str, kinds: list[str]) -> tuple[Array, Array, Array]:
    """Return values, flags and index of the one of `kinds` that each satellite has most of."""
    shape = len(file.time), len(file.satellites(system))
    values, lost, chosen = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape[1], int)
    for i, kind in enumerate(kinds):
        other, other_lost = file.read(system, kind)
        better = np.isfinite(other).sum(axis=0) > 1.05 * np.isfinite(values).sum(axis=0)
        values[:, better], lost[:, better] = other[:, better], other_lost[:, better]
        chosen[better] = i
    return values, lost, chosen


def _one_file(file: ObservationFile, systems: str, channels: Mapping[str, int]) -> Signals:
    names, codes, phases, losses, frequencies = [], [], [], [], []
    for system in systems:
        satellites, types = file.satellites(system), file.types.get(system, [])
        bands = dict(_BANDS[system])
        if system == "C" and file.version == 3.02 and not any(kind[1] == "2" for kind in types):
            bands = {"1": bands.pop("2")} | bands  # that version's name for the same band
        first, *others = bands
        groups = [
            [k for band in group for k in types if k[:2] == f"L{band}"]
            for group in ([first], others)
        ]
        if not satellites or not groups[0]:
            continue
        channel = np.array([channels.get(s, np.nan) if system == "R" else 0.0 for s in satellites])
        found = [_fullest(file, system, kinds) for kinds in groups]
        frequency = np.full((2, len(satellites)), np.nan)
        for row, kinds, (_, _, chosen) in zip(frequency, groups, found, strict=True):
            if kinds:
                row[:] = [bands[kinds[i][1]] for i in chosen]
                row += channel * [_GLONASS_SPACING.get(kinds[i][1], 0.0) for i in chosen]
        names += satellites
        codes.append(
            _fullest(file, system, [k for k in types if k[0] in "CP" and k[1] == first])[0]
        )
        phases.append(
            np.array([values for values, _, _ in found]) * LIGHT_SPEED / 1e6 / frequency[:, None]
        )
        losses.append(np.array([lost for _, lost, _ in found]))
        frequencies.append(frequency * 1e6)
    if not names:
        raise InputError(f"{file.name}: has no carrier phase of the systems {systems}")
    code, phase, lost, frequency = (
        np.concatenate(part, axis=-1) for part in (codes, phases, losses, frequencies)
    )
    return Signals(file.name, file.time, names, code, phase, lost, frequency, file.position)


def to_signals(
    files: Sequence[ObservationFile], systems: str, channels: Mapping[str, int]
) -> Signals:
    """Join one receiver's observation files.

    Parameters
    ----------
    files : sequence of ObservationFile
    systems : str
        The RINEX letters of the satellite systems to keep.
    channels : mapping of str to int
        GLONASS's frequency numbers, for headers that do not list them.

    Returns
    -------
    Signals
        Code and phase in m, by epoch and satellite.
    """
    parts = sorted(
        (_one_file(f, systems, {**channels, **f.channels}) for f in files), key=lambda p: p.time[0]
    )
    satellites = sorted({name for part in parts for name in part.satellites})
    parts = [part.of(satellites) for part in parts]
    frequency = np.fmax.reduce([part.frequency for part in parts])
    # A file that has a satellite on another band than the rest is left without it.
    for part in parts:
        np.copyto(part.phase, np.nan, where=(part.frequency != frequency)[:, None])
    joined = replace(
        parts[0],
        time=np.concatenate([part.time for part in parts]),
        code=np.concatenate([part.code for part in parts]),
        phase=np.concatenate([part.phase for part in parts], axis=1),
        lost=np.concatenate([part.lost for part in parts], axis=1),
        frequency=frequency,
    )
    later = joined.time > np.append(-np.inf, np.maximum.accumulate(joined.time)[:-1]) + 2e-3
    return joined if later.all() else joined.at(np.flatnonzero(later))
