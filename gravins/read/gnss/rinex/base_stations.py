"""Whether a base station stays where it is, and when its antenna is changed."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gnss.rinex import ObservationFile, header_changes
from gravins.notes import Notes
from models.errors import InputError

SAME_PLACE = 30.0  # m by which two approximate positions of one marker may differ


def check_standing(station: Sequence[ObservationFile], until: float, notes: Notes) -> None:
    """Refuse a base that an event takes off its marker before the time `until`."""
    for file in station:
        first = file.headers[0]
        if first.moving:  # some converters start every file so
            notes.add(
                f"{file.name}: an event at its start says that the antenna moves. It was taken "
                "to stand still, as a base must"
            )
        for header in (file.headers[i] for i in np.unique(file.header_at[file.time <= until])):
            known = any(first.position) and any(header.position)
            apart = np.linalg.norm(np.subtract(header.position, first.position)) * known
            if header.moving and not first.moving:
                cause = "starts to move the antenna"
            elif header.marker != first.marker or apart > SAME_PLACE:
                cause = f"occupies a new site, {header.marker or 'without a name'}"
            else:
                continue
            raise InputError(
                f"{file.name}, line {header.line + 1}: this event {cause}, but a base must stay "
                "on one marker: split the file there"
            )


def antenna_changes(files: Sequence[ObservationFile]) -> list[tuple[float, str]]:
    """Return when a receiver's antenna gets another type or offset, and where its files say so."""
    changes = header_changes(files)
    return [
        (time, f"{name}, line {new.line + 1}" if new.line else name)
        for (_, _, old), (time, name, new) in pairwise(changes)
        if (old.antenna, old.offset) != (new.antenna, new.offset)
    ]
