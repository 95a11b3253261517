"""The lines and the flights of a survey."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from models.types import Array

Kind = Literal["traverse", "tie", "repeat", ""]


@dataclass(frozen=True, kw_only=True)
class Line:
    """One pass. `name` is the client's, and `label` tells it from all others in the survey.

    `kind` is empty until it is stated or found. `planned` names the line of the plan it follows.
    """

    name: str
    label: str
    flight: str
    kind: Kind = ""
    planned: str = ""


def short_names(lines: Sequence[Line]) -> list[str]:
    """Return the lines' names, with the flight's only where that is needed."""
    counts = Counter(one.name for one in lines)
    return [
        one.name if counts[one.name] == 1 else f"{short_flight(one.flight)} {one.name}"
        for one in lines
    ]


def short_flight(name: str) -> str:
    """Return a flight that is named by its table's path as the file, or else the run's folder."""
    path = PurePath(name)
    return path.parent.name or name if path.name == "gravity.csv" else path.name


@dataclass(frozen=True, kw_only=True)
class Flight:
    """A flight or a cruise.

    `track` has time, latitude, longitude and height of all its epochs, where the table has only
    those on the lines. A filter reaches into the turns, so the terrain must be known there too.
    """

    name: str
    ellipsoid: str = "GRS80"
    track: Array | None = None
