"""Observations and products, rewritten in a plain form that RTKLIB reads correctly.

That is RINEX 3 and SP3-d in GPS time, without scale factors, events, or placeholders for
unknown values.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from gnss import precise
from gnss.rinex.epochs import SPACE
from gnss.rinex.header import Triple
from gnss.rinex.navigation import GLONASS_CHANNEL, PARAMETER_WIDTH, NavigationFile
from gnss.rinex.observation_file import FIELD_WIDTH
from gnss.rinex.observations import HALF_CYCLE, LOST_LOCK, Observations
from gnss.rinex.text import GPS_START, Document
from models.types import Array
from models.units import WEEK

_TICKS = 10**7  # per second, the resolution of RINEX time tags
_WEEK_NUMBER = 21  # its index in the parameters of an ephemeris
_BEIDOU_FIRST_WEEK = 1356  # as a GPS week
_BANDS = "123456789"
# The tracking mode that is assumed where a type names none, by system and band. Otherwise X.
_MODES = {"G1": "C", "G2": "W", "R1": "C", "R2": "P", "J1": "C", "C2": "I", "C6": "I", "C7": "I"}
_SP3_NAMES_PER_LINE, _SP3_MIN_LINES = 17, 5


def _time_tag(time: float, week: int) -> str:
    minutes, ticks = divmod(round(time * _TICKS), 60 * _TICKS)
    minute = GPS_START + datetime.timedelta(weeks=week, minutes=minutes)
    return f"{minute:%Y %m %d %H %M} {ticks // _TICKS:02d}.{ticks % _TICKS:07d}"


def _header(first: str, records: Iterable[tuple[str, str]]) -> list[str]:
    all_records = [(first, "RINEX VERSION / TYPE"), *records, ("", "END OF HEADER")]
    return [f"{text:60}{label}" for text, label in all_records]


def _text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("latin-1")


def _fields(values: Array, lli: Array) -> Array:
    """Return the characters of each observation, shape (n, FIELD_WIDTH)."""
    text = np.full((len(values), FIELD_WIDTH), SPACE, np.uint8)
    rest = np.round(np.abs(np.nan_to_num(values)) * 1000).astype(np.int64)
    needs_sign = values < 0
    for column in (13, 12, 11, *range(9, -1, -1)):
        shown = (rest > 0) | (column > 10)
        rest, digit = np.divmod(rest, 10)
        text[:, column] = np.where(shown, digit + ord("0"), np.where(needs_sign, ord("-"), SPACE))
        needs_sign &= shown
    text[:, 10], text[:, 14] = ord("."), lli + ord("0")
    text[np.isnan(values)] = SPACE
    return text


def _signals(file: Observations, system: str) -> Iterator[tuple[str, Array, Array]]:
    """Yield the RINEX 3 type, the values and the LLI of each code and phase that has values."""
    for band in _BANDS:
        half_wavelength = np.array(
            [system == "G" and band in header.half_wavelength for header in file.headers]
        )
        for letters in ("CP", "L"):
            by_mode = defaultdict(list)
            for obs_type in file.types_on_band(system, letters, band):
                by_mode[obs_type[2:3] or _MODES.get(system + band, "X")].append(obs_type)
            for mode, obs_types in by_mode.items():
                values, loss_of_lock, _ = file.read_most_complete(system, obs_types)
                half = half_wavelength[file.header_index, None] & (letters == "L")
                if np.isfinite(values).any():
                    lli = loss_of_lock * np.uint8(LOST_LOCK) + half * np.uint8(HALF_CYCLE)
                    yield letters[0] + band + mode, values, lli


def _system_records(file: Observations, system: str) -> tuple[list[str], Array, Array]:
    """Return the types, the characters of each record, and where each epoch's records start."""
    epoch, column = np.nonzero(file.tracked(system))
    names = np.frombuffer("".join(file.satellites(system)).encode(), np.uint8).reshape(-1, 3)
    types, parts = [], [names[column]]
    for name, values, lli in _signals(file, system):
        types.append(name)
        parts.append(_fields(values[epoch, column], lli[epoch, column]))
    parts.append(np.full((len(epoch), 1), ord("\n"), np.uint8))
    return types, np.hstack(parts), np.searchsorted(epoch, np.arange(len(file.time) + 1))


def observations(
    file: Observations, systems: str, channels: Mapping[str, int], offset: Triple
) -> Document:
    """Return the codes and phases of `systems`, for an antenna `offset` (up, east, north) in m."""
    records = [
        (f"{'':20}{file.headers[file.header_index[0]].antenna}", "ANT # / TYPE"),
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
        content.append(f"> {_time_tag(time, file.week)}  0{sum(map(len, parts)):3d}\n".encode())
        content += [part.tobytes() for part in parts]
    return Document(file.name, b"".join(content))


def navigation(file: NavigationFile, week: int, channels: Mapping[str, int]) -> Document:
    """Return the ephemerides, with continuous week counts instead of those that roll over."""
    records = [
        (f"{name} " + "".join(f"{term:12.4E}" for term in terms), "IONOSPHERIC CORR")
        for name, terms in (("GPSA", file.ionosphere[:4]), ("GPSB", file.ionosphere[4:]))
        if terms
    ]
    lines = _header("     3.05           N: GNSS NAV DATA    M", records)
    for ephemeris in file.ephemerides:
        name, parameters = ephemeris.satellite, ephemeris.parameters.copy()
        if name[0] == "R":
            parameters[GLONASS_CHANNEL] = channels[name]
        else:
            own_week = week + ephemeris.time // WEEK
            parameters[_WEEK_NUMBER] = own_week - _BEIDOU_FIRST_WEEK * (name[0] == "C")
        cells = [_time_tag(ephemeris.time, week)[:PARAMETER_WIDTH], *map(_exponential, parameters)]
        lines += (
            f"{'' if i else name:4}{''.join(cells[i : i + 4])}" for i in range(0, len(cells), 4)
        )
    return Document(file.name, _text(lines))


def _exponential(value: float) -> str:
    text = f"{value:{PARAMETER_WIDTH}.12E}"
    return text if len(text) == PARAMETER_WIDTH else f"{value:{PARAMETER_WIDTH}.11E}"


def orbits(document: Document, week: int) -> Document:
    """Return an SP3 file that has every satellite at every epoch, as zeros if it is missing."""
    epochs: dict[float, dict[str, str]] = defaultdict(dict)
    for record in precise.sp3_records(document, week):
        values = np.nan_to_num([*record.position, record.clock]) * [1e-3, 1e-3, 1e-3, 1e6]
        text = "".join(f"{value:14.6f}" for value in values)
        epochs[record.time][record.satellite] = text + record.accuracy
    names = sorted({name for records in epochs.values() for name in records})
    rows = max(-(-len(names) // _SP3_NAMES_PER_LINE), _SP3_MIN_LINES)
    width = 3 * _SP3_NAMES_PER_LINE
    listed = "".join(names) + "  0" * _SP3_NAMES_PER_LINE * rows
    accuracy_bases = next((line[:60] for line in document.lines() if line.startswith("%f")), "%f")
    lines = [f"#dP{_time_tag(min(epochs, default=0.0), week)}0 {len(epochs):7d}", "##"]
    lines += (
        f"+  {'' if row else len(names):>3}   {listed[width * row : width * (row + 1)]}"
        for row in range(rows)
    )
    lines += ["++"] * rows + ["%c M  cc GPS", "%c", accuracy_bases, "%f", "%i", "%i"] + ["/*"] * 4
    for time in sorted(epochs):
        lines.append(f"*  {_time_tag(time, week)}0")
        lines += (f"P{name}{epochs[time].get(name, f'{0:14.6f}' * 4)}" for name in names)
    return Document(document.name, _text([*lines, "EOF"]))


def clocks(document: Document, week: int) -> Document:
    """Return a RINEX clock file with the satellite clocks only."""
    lines = _header("     3.00           C                   M", [])
    records = sorted(precise.clock_records(document, week))
    time_tags = {time: _time_tag(time, week)[:-1] for time in {record[0] for record in records}}
    lines += (
        f"AS {name}  {time_tags[time]}  2   {_exponential(offset)} {_exponential(sd)}"
        for time, name, offset, sd in records
    )
    return Document(document.name, _text(lines))
