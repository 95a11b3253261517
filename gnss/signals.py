"""A receiver's observations in metres: one pseudorange and two carrier phases per satellite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss.rinex.observations import Observations, without_overlap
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
_GLONASS_SPACING = {"1": 0.5625, "2": 0.4375}  # MHz between frequency channels


@dataclass(frozen=True)
class Signals:
    """One receiver's code and phase observations, NaN where missing.

    Attributes
    ----------
    name : str
        What messages call the receiver.
    time : ndarray, shape (n,)
        The receiver's time tags, in GPS seconds.
    satellites : list of str
    code : ndarray, shape (n, satellites)
        Pseudoranges on the first band, in m.
    phase : ndarray, shape (2, n, satellites)
        Carrier phases on two bands, in m.
    loss_of_lock : ndarray of bool, shape (2, n, satellites)
    frequency : ndarray, shape (2, satellites)
        In Hz.
    position : ndarray, shape (3,)
        The header's approximate ECEF position in m, or zero.
    """

    name: str
    time: Array
    satellites: list[str]
    code: Array
    phase: Array
    loss_of_lock: Array
    frequency: Array
    position: Array

    def select_satellites(self, satellites: Sequence[str]) -> "Signals":
        """Return the columns of these satellites, empty for those that were not observed."""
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
            loss_of_lock=columns(self.loss_of_lock, False),
            frequency=columns(self.frequency, np.nan),
        )

    def select_epochs(self, epochs: Array) -> "Signals":
        """Return these epochs. A loss of lock at a skipped epoch moves to the next kept one."""
        losses = np.cumsum(self.loss_of_lock, axis=1, dtype=np.int32)[:, epochs]
        loss_of_lock = np.diff(losses, axis=1, prepend=0) > 0
        code, phase = self.code[epochs], self.phase[:, epochs]
        return replace(
            self, time=self.time[epochs], code=code, phase=phase, loss_of_lock=loss_of_lock
        )


def codes_only(file: Observations, system: str) -> Signals:
    """Return one system's pseudoranges on its first band, whether or not the file has phases."""
    code = file.read_most_complete(
        system, file.types_on_band(system, "CP", next(iter(_BANDS[system])))
    )[0]
    missing = np.full((2, *code.shape), np.nan)
    satellites = file.satellites(system)
    return Signals(
        file.name, file.time, satellites, code, missing, missing > 0, missing[:, 0], file.position
    )


def _file_signals(file: Observations, systems: str, channels: Mapping[str, int]) -> Signals:
    """Choose the most complete observation types of one file, and convert phases to metres."""
    names, codes, phases, losses, frequencies = [], [], [], [], []
    for system in systems:
        satellites, bands = file.satellites(system), _BANDS[system]
        first, *others = bands
        groups = [
            [
                (obs_type, band)
                for band in group
                for obs_type in file.types_on_band(system, "L", band)
            ]
            for group in ([first], others)
        ]
        if not satellites or not groups[0]:
            continue
        channel = np.array([channels.get(s, np.nan) if system == "R" else 0.0 for s in satellites])
        selected = [
            file.read_most_complete(system, [obs_type for obs_type, _ in group]) for group in groups
        ]
        frequency = np.full((2, len(satellites)), np.nan)
        for row, group, (_, _, chosen) in zip(frequency, groups, selected, strict=True):
            if group:
                row[:] = [bands[group[i][1]] for i in chosen]
                row += channel * [_GLONASS_SPACING.get(group[i][1], 0.0) for i in chosen]
        names += satellites
        codes.append(file.read_most_complete(system, file.types_on_band(system, "CP", first))[0])
        phases.append(
            np.array([values for values, _, _ in selected]) * LIGHT_SPEED / 1e6 / frequency[:, None]
        )
        losses.append(np.array([loss_of_lock for _, loss_of_lock, _ in selected]))
        frequencies.append(frequency * 1e6)
    if not names:
        raise InputError(f"{file.name}: has no carrier phase of the systems {systems}")
    code, phase, loss_of_lock, frequency = (
        np.concatenate(part, axis=-1) for part in (codes, phases, losses, frequencies)
    )
    return Signals(file.name, file.time, names, code, phase, loss_of_lock, frequency, file.position)


def to_signals(files: Sequence[Observations], systems: str, channels: Mapping[str, int]) -> Signals:
    """Join one receiver's observation files.

    Parameters
    ----------
    files : sequence of Observations
    systems : str
        The RINEX letters of the satellite systems to keep.
    channels : mapping of str to int
        The GLONASS frequency channels. The headers supply those that are missing from it.

    Returns
    -------
    Signals
        Code and phase in m, by epoch and satellite.
    """
    parts = [
        _file_signals(file, systems, {**file.channels, **channels})
        for file in without_overlap(files)
    ]
    satellites = sorted({name for part in parts for name in part.satellites})
    parts = [part.select_satellites(satellites) for part in parts]
    frequency = np.fmax.reduce([part.frequency for part in parts])
    # Where files differ in a satellite's band, only the phases on the highest frequency are kept.
    for part in parts:
        np.copyto(part.phase, np.nan, where=(part.frequency != frequency)[:, None])
    return replace(
        parts[0],
        time=np.concatenate([part.time for part in parts]),
        code=np.concatenate([part.code for part in parts]),
        phase=np.concatenate([part.phase for part in parts], axis=1),
        loss_of_lock=np.concatenate([part.loss_of_lock for part in parts], axis=1),
        frequency=frequency,
    )
