"""What Gravins has read, written again in the one plain form that RTKLIB reads rightly.

That is RINEX 3 and SP3-d in GPS time, without scale factors, events, or marks for unknown values.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from gnss import precise
from gnss.ephemerides import GLONASS_CHANNEL, WIDTH, NavigationFile
from gnss.fixed_columns import GPS_START, Document
from gnss.rinex import FIELD, HALF_CYCLE, LOST_LOCK, ObservationFile
from gnss.rinex_epochs import SPACE
from gnss.rinex_header import Triple
from models.types import Array
from models.units import WEEK

_TICKS = 10**7  # in a second, as RINEX resolves time
_WEEK_NUMBER = 21  # its place among an ephemeris's numbers
_BEIDOU_FIRST_WEEK = 1356  # as a GPS week
_BANDS = "123456789"
# The tracking mode that is assumed where a type names none, by system and band. Else it is X.
_MODES = {"G1": "C", "G2": "W", "R1": "C", "R2": "P", "J1": "C", "C2": "I", "C6": "I", "C7": "I"}
_SP3_NAMES_IN_A_LINE, _SP3_FEWEST_LINES = 17, 5


def _stamp(time: float, week: int) -> str:
    minutes, ticks = divmod(round(time * _TICKS), 60 * _TICKS)
    minute = GPS_START + datetime.timedelta(weeks=week, minutes=minutes)
    return f"{minute:%Y %m %d %H %M} {ticks // _TICKS:02d}.{ticks % _TICKS:07d}"


def _header(first: str, records: Iterable[tuple[str, str]]) -> list[str]:
    every = [(first, "RINEX VERSION / TYPE"), *records, ("", "END OF HEADER")]
    return [f"{text:60}{label}" for text, label in every]


def _text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("latin-1")


def _fields(values: Array, flags: Array) -> Array:
    """Return the characters of each observation, shape (n, FIELD)."""
    text = np.full((len(values), FIELD), SPACE, np.uint8)
    rest = np.round(np.abs(np.nan_to_num(values)) * 1000).astype(np.int64)
    needs_sign = values < 0
    for column in (13, 12, 11, *range(9, -1, -1)):
        shown = (rest > 0) | (column > 10)
        rest, digit = np.divmod(rest, 10)
        text[:, column] = np.where(shown, digit + ord("0"), np.where(needs_sign, ord("-"), SPACE))
        needs_sign &= shown
    text[:, 10], text[:, 14] = ord("."), flags + ord("0")
    text[np.isnan(values)] = SPACE
    return text


def _signals(file: ObservationFile, system: str) -> Iterator[tuple[str, Array, Array]]:
    """Yield RINEX 3's name, the values and the flags of each code and phase that has values."""
    for band in _BANDS:
        halves = np.array([system == "G" and band in header.squared for header in file.headers])
        for letters in ("CP", "L"):
            by_mode = defaultdict(list)
            for kind in file.kinds(system, letters, band):
                by_mode[kind[2:3] or _MODES.get(system + band, "X")].append(kind)
            for mode, kinds in by_mode.items():
                values, lost, _ = file.fullest(system, kinds)
                half = halves[file.header_at, None] & (letters == "L")
                if np.isfinite(values).any():
                    flags = lost * np.uint8(LOST_LOCK) + half * np.uint8(HALF_CYCLE)
                    yield letters[0] + band + mode, values, flags


def _system_records(file: ObservationFile, system: str) -> tuple[list[str], Array, Array]:
    """Return the types, the characters of each record, and where each epoch's records start."""
    epoch, column = np.nonzero(file.listed(system))
    names = np.frombuffer("".join(file.satellites(system)).encode(), np.uint8).reshape(-1, 3)
    types, parts = [], [names[column]]
    for name, values, flags in _signals(file, system):
        types.append(name)
        parts.append(_fields(values[epoch, column], flags[epoch, column]))
    parts.append(np.full((len(epoch), 1), ord("\n"), np.uint8))
    return types, np.hstack(parts), np.searchsorted(epoch, np.arange(len(file.time) + 1))


def observations(
    file: ObservationFile, systems: str, channels: Mapping[str, int], offset: Triple
) -> Document:
    """Return the codes and phases of `systems`, from an antenna at `offset` from the marker."""
    records = [
        (f"{'':20}{file.headers[file.header_at[0]].antenna}", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in offset), "ANTENNA: DELTA H/E/N"),
        *((f"  1 {name} {c:2d}", "GLONASS SLOT / FRQ #") for name, c in channels.items()),
    ]
    blocks = []
    for system in systems:
        types, text, starts = _system_records(file, system)
        for at in range(0, len(types), 13):
            start = "" if at else f"{system}{len(types):5d}"
            records.append((f"{start:7}{' '.join(types[at : at + 13])}", "SYS / # / OBS TYPES"))
        blocks += [(text, starts)] * bool(types)
    content = [_text(_header("     3.04           OBSERVATION DATA    M", records))]
    for i, time in enumerate(file.time.tolist()):
        parts = [text[starts[i] : starts[i + 1]] for text, starts in blocks]
        content.append(f"> {_stamp(time, file.week)}  0{sum(map(len, parts)):3d}\n".encode())
        content += [part.tobytes() for part in parts]
    return Document(file.name, b"".join(content))


def navigation(file: NavigationFile, week: int, channels: Mapping[str, int]) -> Document:
    """Return the ephemerides, with week numbers that count on past every rollover."""
    records = [
        (f"{name} " + "".join(f"{term:12.4E}" for term in terms), "IONOSPHERIC CORR")
        for name, terms in (("GPSA", file.ionosphere[:4]), ("GPSB", file.ionosphere[4:]))
        if terms
    ]
    lines = _header("     3.05           N: GNSS NAV DATA    M", records)
    for ephemeris in file.ephemerides:
        name, numbers = ephemeris.satellite, ephemeris.numbers.copy()
        if name[0] == "R":
            numbers[GLONASS_CHANNEL] = channels[name]
        else:
            own_week = week + ephemeris.time // WEEK
            numbers[_WEEK_NUMBER] = own_week - _BEIDOU_FIRST_WEEK * (name[0] == "C")
        cells = [_stamp(ephemeris.time, week)[:WIDTH], *map(_exponential, numbers)]
        lines += (
            f"{'' if i else name:4}{''.join(cells[i : i + 4])}" for i in range(0, len(cells), 4)
        )
    return Document(file.name, _text(lines))


def _exponential(value: float) -> str:
    text = f"{value:{WIDTH}.12E}"
    return text if len(text) == WIDTH else f"{value:{WIDTH}.11E}"


def orbits(document: Document, week: int) -> Document:
    """Return an SP3 file that has every satellite at every epoch, as zeros if it is missing."""
    epochs: dict[float, dict[str, str]] = defaultdict(dict)
    for record in precise.sp3_records(document, week):
        values = np.nan_to_num([*record.position, record.clock]) * [1e-3, 1e-3, 1e-3, 1e6]
        text = "".join(f"{value:14.6f}" for value in values)
        epochs[record.time][record.satellite] = text + record.accuracy
    names = sorted({name for records in epochs.values() for name in records})
    rows = max(-(-len(names) // _SP3_NAMES_IN_A_LINE), _SP3_FEWEST_LINES)
    width = 3 * _SP3_NAMES_IN_A_LINE
    listed = "".join(names) + "  0" * _SP3_NAMES_IN_A_LINE * rows
    bases = next((line[:60] for line in document.lines() if line.startswith("%f")), "%f")
    lines = [f"#dP{_stamp(min(epochs, default=0.0), week)}0 {len(epochs):7d}", "##"]
    lines += (
        f"+  {'' if row else len(names):>3}   {listed[width * row : width * (row + 1)]}"
        for row in range(rows)
    )
    lines += ["++"] * rows + ["%c M  cc GPS", "%c", bases, "%f", "%i", "%i"] + ["/*"] * 4
    for time in sorted(epochs):
        lines.append(f"*  {_stamp(time, week)}0")
        lines += (f"P{name}{epochs[time].get(name, f'{0:14.6f}' * 4)}" for name in names)
    return Document(document.name, _text([*lines, "EOF"]))


def clocks(document: Document, week: int) -> Document:
    """Return the satellites' clocks of a RINEX clock file."""
    lines = _header("     3.00           C                   M", [])
    records = sorted(precise.clock_records(document, week))
    stamps = {time: _stamp(time, week)[:-1] for time in {record[0] for record in records}}
    lines += (
        f"AS {name}  {stamps[time]}  2   {_exponential(offset)} {_exponential(sd)}"
        for time, name, offset, sd in records
    )
    return Document(document.name, _text(lines))
