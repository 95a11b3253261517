"""A receiver's recording as ranges in metres: one code and two phases for each satellite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss.rinex import ObservationFile, in_a_row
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


def codes_only(file: ObservationFile, system: str) -> Signals:
    """Return one system's codes on its first band, whether or not the file has phases."""
    code = file.fullest(system, file.kinds(system, "CP", next(iter(_BANDS[system]))))[0]
    none = np.full((2, *code.shape), np.nan)
    satellites = file.satellites(system)
    return Signals(
        file.name, file.time, satellites, code, none, none > 0, none[:, 0], file.position
    )


def _one_file(file: ObservationFile, systems: str, channels: Mapping[str, int]) -> Signals:
    names, codes, phases, losses, frequencies = [], [], [], [], []
    for system in systems:
        satellites, bands = file.satellites(system), _BANDS[system]
        first, *others = bands
        groups = [
            [(kind, band) for band in group for kind in file.kinds(system, "L", band)]
            for group in ([first], others)
        ]
        if not satellites or not groups[0]:
            continue
        channel = np.array([channels.get(s, np.nan) if system == "R" else 0.0 for s in satellites])
        found = [file.fullest(system, [kind for kind, _ in group]) for group in groups]
        frequency = np.full((2, len(satellites)), np.nan)
        for row, group, (_, _, chosen) in zip(frequency, groups, found, strict=True):
            if group:
                row[:] = [bands[group[i][1]] for i in chosen]
                row += channel * [_GLONASS_SPACING.get(group[i][1], 0.0) for i in chosen]
        names += satellites
        codes.append(file.fullest(system, file.kinds(system, "CP", first))[0])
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
        GLONASS's frequency numbers. The headers' serve for the satellites that it lacks.

    Returns
    -------
    Signals
        Code and phase in m, by epoch and satellite.
    """
    parts = [_one_file(file, systems, {**file.channels, **channels}) for file in in_a_row(files)]
    satellites = sorted({name for part in parts for name in part.satellites})
    parts = [part.of(satellites) for part in parts]
    frequency = np.fmax.reduce([part.frequency for part in parts])
    # A file that has a satellite on another band than the rest is left without it.
    for part in parts:
        np.copyto(part.phase, np.nan, where=(part.frequency != frequency)[:, None])
    return replace(
        parts[0],
        time=np.concatenate([part.time for part in parts]),
        code=np.concatenate([part.code for part in parts]),
        phase=np.concatenate([part.phase for part in parts], axis=1),
        lost=np.concatenate([part.lost for part in parts], axis=1),
        frequency=frequency,
    )
