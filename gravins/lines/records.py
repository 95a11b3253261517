"""The records that describe the lines and the flights of a survey."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

import numpy as np

from models.types import Array
from models.units import DEGREE

Kind = Literal["traverse", "tie", "repeat", ""]


@dataclass(frozen=True, kw_only=True)
class Line:
    """One pass along a line.

    Attributes
    ----------
    name : str
        The name in the flight plan or in the input table.
    label : str
        A name that is unique within the survey.
    flight : str
    kind : {"traverse", "tie", "repeat", ""}
        Empty until it is stated or inferred from the track.
    planned : str
        The name of the planned line that it follows, if any.
    """

    name: str
    label: str
    flight: str
    kind: Kind = ""
    planned: str = ""


def short_names(lines: Sequence[Line]) -> list[str]:
    """Return the names of the lines, prefixed with the flight's where they are ambiguous."""
    counts = Counter(line.name for line in lines)
    return [
        line.name if counts[line.name] == 1 else f"{short_flight(line.flight)} {line.name}"
        for line in lines
    ]


def short_flight(name: str) -> str:
    """Shorten a flight name that is a path to its file name, or to the folder of its run."""
    path = PurePath(name)
    return path.parent.name or name if path.name == "gravity.csv" else path.name


@dataclass(frozen=True, kw_only=True)
class Flight:
    """A flight or a cruise.

    Attributes
    ----------
    name, ellipsoid : str
    track : ndarray, shape (k, 4), or None
        Time in s, latitude and longitude in degrees, and height in m of all epochs. The along-track
        filter extends into the turns, so the terrain effect is needed there too.
    """

    name: str
    ellipsoid: str = "GRS80"
    track: Array | None = None


def track_in_radians(flight: Flight) -> Array | None:
    """Return the complete epochs of a flight's track with angles in radians, if it has a track."""
    if flight.track is None:
        return None
    return np.asarray(flight.track[np.isfinite(flight.track).all(axis=1)] * [1, DEGREE, DEGREE, 1])
