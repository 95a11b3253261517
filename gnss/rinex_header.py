"""The header of a RINEX observation file, whose records an event may replace from then on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from gnss.fixed_columns import Document, glonass_channel, label, number

_TYPE_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")
_SCALE_FACTORS = (1, 10, 100, 1000)
_SLOT = re.compile(r"R([ \d]\d) *(-?\d+)")
_LARGEST_OFFSET = 1e3  # m from a marker to its antenna; no mast is taller
_LARGEST_COORDINATE = 1e9  # m; the field holds no more
_LETTER_BANDS = {"A": "1", "B": "1", "C": "2", "D": "2"}  # RINEX 2.12's civil signals

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Header:
    """What holds for the epochs after line `line`, counted from 0.

    Attributes
    ----------
    position : the marker's, in the Earth frame, or zero.
    antenna, offset : its type, and how far it is up, east and north of the marker.
    moving : an event has said that the antenna moves.
    types : the observations in each record, by system.
    scales : what stored values are divided by, by system and type. The type "" is any other.
    channels : GLONASS's frequency numbers.
    squared : the GPS bands whose ambiguities are half cycles throughout, in RINEX 2.
    """

    line: int = field(default=0, compare=False)
    marker: str = ""
    position: Triple = (0.0, 0.0, 0.0)
    antenna: str = ""
    offset: Triple = (0.0, 0.0, 0.0)
    moving: bool = False
    types: dict[str, list[str]] = field(default_factory=dict)
    scales: dict[tuple[str, str], float] = field(default_factory=dict)
    channels: dict[str, int] = field(default_factory=dict)
    squared: str = ""

    def scale(self, system: str, kind: str) -> float:
        return self.scales.get((system, kind), self.scales.get((system, ""), 1.0))


def band(version: float, system: str, kind: str) -> str:
    """Return the band of an observation type, as today's RINEX numbers it."""
    digit = kind[1:2]
    if system == "C" and digit == "1" and (2.12 <= version <= 3.02 or kind[2:] in ("I", "Q")):
        return "2"  # B1 had this number before B1C took it
    return _LETTER_BANDS.get(digit, digit) if system in "GRJ" else digit


def _triple(text: str, limit: float) -> Triple:
    cells = text.split()
    x, y, z = map(number, cells if len(cells) == 3 else (text[at : at + 14] for at in (0, 14, 28)))
    if max(abs(x), abs(y), abs(z)) > limit:
        raise ValueError
    return x, y, z


def _types(text: str, systems: str) -> dict[str, list[str]]:
    names = text[6:].split()
    if len(names) != int(text[1:6]):
        raise ValueError
    return dict.fromkeys(systems, names)


def _with_record(header: Header, name: str, text: str) -> Header:
    match name:
        case "MARKER NAME":
            return replace(header, marker=text.strip())
        case "APPROX POSITION XYZ":
            return replace(header, position=_triple(text, _LARGEST_COORDINATE))
        case "ANT # / TYPE":
            return replace(header, antenna=text[20:40].rstrip())
        case "ANTENNA: DELTA H/E/N":
            return replace(header, offset=_triple(text, _LARGEST_OFFSET))
        case "# / TYPES OF OBSERV" if text[6:].strip():
            return replace(header, types=_types(text, "GRESCJ"))
        case "SYS / # / OBS TYPES":
            return replace(header, types=header.types | _types(text, text[0]))
        case "SYS / SCALE FACTOR" if text.strip():
            system, factor, kinds = text[0], number(text[1:6]), text[10:].split()
            if factor not in _SCALE_FACTORS or number(text[6:10]) not in (0, len(kinds)):
                raise ValueError
            kept = {key: old for key, old in header.scales.items() if kinds or key[0] != system}
            return replace(header, scales=kept | {(system, k): factor for k in kinds or [""]})
        case "GLONASS SLOT / FRQ #":
            slots = {f"R{int(s):02d}": glonass_channel(int(c)) for s, c in _SLOT.findall(text)}
            known = {slot: channel for slot, channel in slots.items() if channel is not None}
            return replace(header, channels=header.channels | known)
        case "WAVELENGTH FACT L1/2":
            bands = {b for b, at in (("1", 0), ("2", 6)) if text[at : at + 6].strip() == "2"}
            for_some_satellites = bool(text[18:].strip())
            earlier = header.squared if for_some_satellites else ""
            return replace(header, squared="".join(sorted({*bands, *earlier})))
    return header


def updated(header: Header, document: Document, lines: Iterable[tuple[int, str]]) -> Header:
    """Return `header` with the records in these numbered lines in place of its own."""
    records: list[tuple[int, str, str]] = []
    for index, line in lines:
        name, text = label(line), line[:60]
        continues = name in (*_TYPE_LABELS, "SYS / SCALE FACTOR") and not text[:6].strip()
        if continues and records and records[-1][1] == name:
            index, _, start = records.pop()
            text = start + text
        records.append((index, name, text))
    for index, name, text in records:
        try:
            header = _with_record(header, name, text)
        except ValueError:
            cause = "is unreadable" + ", or its count is wrong" * (name in _TYPE_LABELS)
            raise document.fault(index, f"the record {name} {cause}") from None
    return header
