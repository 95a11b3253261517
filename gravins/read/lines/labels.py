"""Derive the flights and the lines of a table from its label columns."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from gravins.lines.records import Flight, Kind, Line
from gravins.read.lines.metadata import Metadata
from gravity.survey.quality import are_numbers
from models.types import Array

_KINDS = {"traverse": "traverse", "line": "traverse", "repeat": "repeat", "test": "repeat"}
_KINDS |= dict.fromkeys(("tie", "control", "cross"), "tie")


def kind_of(name: str, stated: str = "") -> Kind:
    """Return the stated kind of a line, or else the one implied by a name such as L100 or T900."""
    match = re.fullmatch(r"(L|T|TIE)[ _-]?\d[\d.:]*", name, re.IGNORECASE)
    by_name = ("traverse" if match[1] in "Ll" else "tie") if match else ""
    return cast(Kind, _KINDS.get(stated.lower().partition(" ")[0], by_name))


def as_label(cell: str | float) -> str:
    """Return a cell as a name, without the apostrophe that escapes a formula in spreadsheets."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return "" if text.lower() == "nan" else re.sub(r"^'(?=[=+@-])", "", text)


def flights_and_lines(
    cells: Mapping[str, Array], count: int, source: str, metadata: Metadata, zero_is_off_line: bool
) -> tuple[tuple[Flight, ...], tuple[Line, ...], dict[str, Array]]:
    """Return the flights, the lines, and each row's indices under the keys "flight" and "line".

    `cells` may contain the columns flight, line, line_name and line_kind. A row without a line name
    is not on a line, and neither is line 0 in Gravins's own results.
    """
    changes = np.arange(count) == 0
    for values in cells.values():
        changes[1:] |= values[1:] != values[:-1]
    starts, stored = np.flatnonzero(changes), {flight.name: flight for flight in metadata.flights}
    default_flight = next(iter(stored)) if len(stored) == 1 else source
    original_names = metadata.run.get("gravimeter", {}).get("line_names") or ()
    numbered_in_order = not are_numbers(original_names)
    flights, lines, indices = dict[str, int](), dict[tuple[str, str], tuple[int, Line]](), []
    for row in starts.tolist():
        texts = {key: as_label(values[row]) for key, values in cells.items()}
        flight, label = texts.get("flight") or default_flight, texts.get("line", "")
        name = texts.get("line_name", label.removeprefix(f"{flight} "))
        if "line_name" not in texts and name == "0" and zero_is_off_line:
            name = ""
        elif "line_name" not in texts and numbered_in_order and name.isdecimal():
            name = original_names[int(name) - 1]
        if not texts.keys() & {"line", "line_name"}:
            name, label = "1", flight
        elif not label.endswith(f" {name}"):
            label = name
        line = Line(
            name=name, label=label, flight=flight, kind=kind_of(name, texts.get("line_kind", ""))
        )
        number = lines.setdefault((flight, name), (len(lines), line))[0] if name else -1
        indices.append((flights.setdefault(flight, len(flights)), number))
    labels = Counter(line.label for _, line in lines.values())
    per_row = np.repeat(indices, np.diff(starts, append=count), axis=0)
    return (
        tuple(stored.get(name, Flight(name=name)) for name in flights),
        tuple(
            replace(line, label=f"{line.flight} {line.label}") if labels[line.label] > 1 else line
            for _, line in lines.values()
        ),
        {"flight": per_row[:, 0], "line": per_row[:, 1]},
    )
