"""The header of a RINEX observation file, and its changes by event records."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from gnss.rinex.text import Document, glonass_channel, label, parse_float

_TYPE_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")
_SCALE_FACTORS = (1, 10, 100, 1000)
_SLOT = re.compile(r"R([ \d]\d) *(-?\d+)")
_MAX_OFFSET = 1e3  # m from a marker to its antenna; a larger offset is a misread field
_MAX_COORDINATE = 1e9  # m; the most that the field can represent
_LETTER_BANDS = {"A": "1", "B": "1", "C": "2", "D": "2"}  # RINEX 2.12's civil signals

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Header:
    """The header records that apply to a run of epochs.

    Attributes
    ----------
    line : int
        The index of the event record that last changed the header, or 0.
    marker : str
        The marker name.
    position : tuple of 3 float
        The approximate ECEF position of the marker in m, or zero.
    antenna : str
        The antenna type.
    offset : tuple of 3 float
        The antenna's eccentricity from the marker: up, east and north, in m.
    moving : bool
        Whether an event record has declared that the antenna moves.
    types : dict of str to list of str
        The observation types in each record, by satellite system.
    scales : dict
        The scale factors of stored values, by system and type. The type "" is the default.
    channels : dict of str to int
        The GLONASS frequency channels, by satellite.
    half_wavelength : str
        The GPS bands with a RINEX 2 wavelength factor of 2, as from a squaring receiver.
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
    half_wavelength: str = ""

    def scale(self, system: str, obs_type: str) -> float:
        """Return the factor by which stored values of a type must be divided."""
        return self.scales.get((system, obs_type), self.scales.get((system, ""), 1.0))


def band(version: float, system: str, obs_type: str) -> str:
    """Return the band of an observation type, in the numbering of RINEX 3.03 and later."""
    digit = obs_type[1:2]
    if system == "C" and digit == "1" and (2.12 <= version <= 3.02 or obs_type[2:] in ("I", "Q")):
        return "2"  # BeiDou B1I was band 1 before B1C was given that number
    return _LETTER_BANDS.get(digit, digit) if system in "GRJ" else digit


def _parse_triple(text: str, limit: float) -> Triple:
    cells = text.split()
    x, y, z = map(
        parse_float, cells if len(cells) == 3 else (text[at : at + 14] for at in (0, 14, 28))
    )
    if max(abs(x), abs(y), abs(z)) > limit:
        raise ValueError
    return x, y, z


def _parse_types(text: str, systems: str) -> dict[str, list[str]]:
    names = text[6:].split()
    if len(names) != int(text[1:6]):
        raise ValueError
    return dict.fromkeys(systems, names)


def _with_record(header: Header, name: str, text: str) -> Header:
    """Return `header` with one record applied. Raises ValueError if it is malformed."""
    match name:
        case "MARKER NAME":
            return replace(header, marker=text.strip())
        case "APPROX POSITION XYZ":
            return replace(header, position=_parse_triple(text, _MAX_COORDINATE))
        case "ANT # / TYPE":
            return replace(header, antenna=text[20:40].rstrip())
        case "ANTENNA: DELTA H/E/N":
            return replace(header, offset=_parse_triple(text, _MAX_OFFSET))
        case "# / TYPES OF OBSERV" if text[6:].strip():
            return replace(header, types=_parse_types(text, "GRESCJ"))
        case "SYS / # / OBS TYPES":
            return replace(header, types=header.types | _parse_types(text, text[0]))
        case "SYS / SCALE FACTOR" if text.strip():
            system, factor, obs_types = text[0], parse_float(text[1:6]), text[10:].split()
            if factor not in _SCALE_FACTORS or parse_float(text[6:10]) not in (0, len(obs_types)):
                raise ValueError
            kept = {key: old for key, old in header.scales.items() if obs_types or key[0] != system}
            return replace(header, scales=kept | {(system, k): factor for k in obs_types or [""]})
        case "GLONASS SLOT / FRQ #":
            slots = {f"R{int(s):02d}": glonass_channel(int(c)) for s, c in _SLOT.findall(text)}
            known = {slot: channel for slot, channel in slots.items() if channel is not None}
            return replace(header, channels=header.channels | known)
        case "WAVELENGTH FACT L1/2":
            bands = {b for b, at in (("1", 0), ("2", 6)) if text[at : at + 6].strip() == "2"}
            for_some_satellites = bool(text[18:].strip())
            earlier = header.half_wavelength if for_some_satellites else ""
            return replace(header, half_wavelength="".join(sorted({*bands, *earlier})))
    return header


def apply_records(header: Header, document: Document, lines: Iterable[tuple[int, str]]) -> Header:
    """Return `header` updated with the records in these (index, text) lines of `document`."""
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
            raise document.error(index, f"the record {name} {cause}") from None
    return header
