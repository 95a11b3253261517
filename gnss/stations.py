"""Base stations and antennas: which files form a station, and what changes during them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from gnss.rinex.observations import Observations, header_changes
from gnss.signals import Signals, to_signals
from models.errors import InputError

MARKER_TOLERANCE = 30.0  # m by which two approximate positions of one marker may differ


def group_stations(files: Sequence[Observations]) -> list[list[Observations]]:
    """Group files into stations: those of one marker name and position that do not overlap."""
    stations: list[list[Observations]] = []
    for file in files:
        for station in stations:
            overlap = any(file.time[0] < f.time[-1] and f.time[0] < file.time[-1] for f in station)
            distance = np.linalg.norm(file.position - station[0].position)
            if file.marker == station[0].marker and not overlap and distance < MARKER_TOLERANCE:
                station.append(file)
                break
        else:
            stations.append([file])
    return stations


def check_static(station: Sequence[Observations], until: float) -> list[str]:
    """Check that a base station stays on its marker.

    Parameters
    ----------
    station : sequence of Observations
    until : float
        The last time that matters, in GPS seconds.

    Returns
    -------
    list of str
        Warnings.

    Raises
    ------
    InputError
        If an event record starts to move the antenna or occupies a new site.
    """
    warnings = []
    for file in station:
        first = file.headers[0]
        if first.moving:  # some converters start every file with this event
            warnings.append(
                f"{file.name}: an event at its start says that the antenna moves. It was assumed "
                "to be static, as a base station must be"
            )
        for header in (file.headers[i] for i in np.unique(file.header_index[file.time <= until])):
            known = any(first.position) and any(header.position)
            distance = np.linalg.norm(np.subtract(header.position, first.position)) * known
            if header.moving and not first.moving:
                cause = "starts to move the antenna"
            elif header.marker != first.marker or distance > MARKER_TOLERANCE:
                cause = f"occupies a new site, {header.marker or 'without a name'}"
            else:
                continue
            raise InputError(
                f"{file.name}, line {header.line + 1}: this event {cause}, but a base must stay "
                "on one marker: split the file there"
            )
    return warnings


def antenna_changes(files: Sequence[Observations]) -> list[tuple[float, str]]:
    """Return the time, and the file and line, of each change of an antenna's type or offset."""
    return [
        (time, f"{name}, line {new.line + 1}" if new.line else name)
        for (_, _, old), (time, name, new) in pairwise(header_changes(files))
        if (old.antenna, old.offset) != (new.antenna, new.offset)
    ]


def base_signals(
    station: Sequence[Observations], systems: str, channels: Mapping[str, int]
) -> Signals:
    """Return `to_signals` of a base station, with a loss of lock at each change of its antenna.

    The step in the phases would otherwise appear as an acceleration of the rover.
    """
    signals = to_signals(station, systems, channels)
    changed = np.isin(signals.time, [time for time, _ in antenna_changes(station)])
    signals.loss_of_lock[:, changed] = True
    return signals
