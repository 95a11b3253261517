"""Export survey lines as Geosoft XYZ, ASEG-GDF2 and GeoJSON."""

import itertools
import json
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gravins.lines.records import Line
from gravins.lines.table import LineTable, standard_column
from gravity.survey.lines import Survey
from models.types import Array

_NUMBERED = re.compile(r"(?:L|T|TIE)?[ _-]?(\d{1,9}(?:\.\d{1,3})?)", re.IGNORECASE)
_UNITS = {"_mgal": "mGal", "_deg": "degrees", "_mps2": "m/s2", "_mps": "m/s", "_m": "m", "_s": "s"}
_MAX_DECIMALS = 9


@dataclass(frozen=True)
class Export:
    """The numeric columns with their metadata, and each line with its number and its rows."""

    columns: dict[str, Array]
    units: dict[str, str]
    descriptions: dict[str, str]
    notes: Sequence[str]
    lines: list[tuple[Line, str, Array]]


def _identifier(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^\w.+/-]+", "_", plain).strip("_") or "_"


def _line_numbers(lines: Sequence[Line]) -> list[str]:
    """Number the lines for Geosoft. A line keeps the number in its name if that is unique."""
    own = [match[1] if (match := _NUMBERED.fullmatch(line.name)) else "" for line in lines]
    counts = Counter(float(number) for number in own if number)
    kept = [number if number and counts[float(number)] == 1 else "" for number in own]
    select_rows = {float(number) for number in kept if number}
    free = (str(number) for number in itertools.count(1) if number not in select_rows)
    return [number or next(free) for number in kept]


def gather(lines: LineTable, survey: Survey, x: Array, y: Array, notes: Sequence[str]) -> Export:
    """Collect the usable rows, with their projected coordinates `x` and `y` in m."""
    numbers = {name: v for name, v in lines.columns.items() if v.dtype.kind in "fi"}
    numbers |= {"easting_m": x.round(2), "northing_m": y.round(2)}
    if (utc := standard_column(lines, "datetime_utc")).dtype.kind == "M":
        day = utc.astype("datetime64[D]")
        days, index = np.unique(day, return_inverse=True)
        written = [str(date).replace("-", "").replace("NaT", "nan") for date in days]
        numbers["date_utc"] = np.array(written, float)[index]
        numbers["seconds_utc"] = (utc - day) / np.timedelta64(1, "s")
    export = Export({}, {}, {}, notes, [])
    for name, values in numbers.items():
        identifier = _identifier(name).replace("/", "_")
        while identifier.upper() in map(str.upper, export.columns):
            identifier += "_"
        export.columns[identifier] = values
        export.units[identifier] = next((u for end, u in _UNITS.items() if name.endswith(end)), "")
        if channel := lines.channels.get(name):
            export.units[identifier] = channel.unit
            export.descriptions[identifier] = "; ".join(
                [channel.name, channel.filtering, *channel.applied]
            )
    for i, (line, number) in enumerate(zip(lines.lines, _line_numbers(lines.lines), strict=True)):
        if len(rows := survey.rows_of(i)):
            export.lines.append((line, number, rows))
    return export


def _header_notes(export: Export) -> list[str]:
    texts = [
        *export.notes,
        *(f"{n} ({export.units[n]}): {t}" for n, t in export.descriptions.items()),
    ]
    return [" ".join(text.split()) for text in texts]


def write_xyz(path: Path, export: Export) -> None:
    """Write Geosoft XYZ. Comments below each line header hold its name, flight and kind."""
    table, width = np.column_stack(list(export.columns.values())), len(export.columns)

    def comment(text: str) -> str:
        # Readers would mistake a comment with one word per column for the column names.
        return f"/ {' '.join(text.split())}{' .' * (len(text.split()) == width)}\n"

    with path.open("w", encoding="utf-8") as file:
        file.writelines(map(comment, _header_notes(export)))
        file.write(f"/ {' '.join(export.columns)}\n")
        for line, number, rows in export.lines:
            file.write(f"{'Tie' if line.kind == 'tie' else 'Line'} {number}\n")
            attributes = {"line_name": line.name, "flight": line.flight, "line_kind": line.kind}
            file.writelines(
                f"//{key}:{json.dumps(text)}\n" for key, text in attributes.items() if text
            )
            for row in table[rows].tolist():
                file.write(" ".join([f"{v:.13g}" for v in row]).replace("nan", "*") + "\n")


def _fixed_field(values: Array) -> tuple[int, int, float]:
    """Return the width, the decimals and the null value of a fixed field that holds `values`."""
    values = values[np.isfinite(values)]
    exact = (n for n in range(_MAX_DECIMALS) if np.allclose(values.round(n), values, 0, 1e-10))
    decimals = max(next(exact, _MAX_DECIMALS), 1)
    digits = len(f"{np.abs(values).max(initial=0):.0f}")
    digits = max(digits + 1, 5)
    return digits + decimals + 3, decimals, -(10.0**digits - 1)


def write_gdf2(path: Path, export: Export) -> None:
    """Write the .dat file at `path`, with its definitions in .dfn and its description in .des."""
    rows = np.concatenate([rows for *_, rows in export.lines])
    cells = [
        (n, *map(_identifier, (line.name, line.kind or "line", line.flight)))
        for line, n, _ in export.lines
    ]
    widths = [max(len(fields[i]) for fields in cells) + 1 for i in range(4)]
    number_decimals = max(len(fields[0].partition(".")[2]) for fields in cells)
    widths[0] += number_decimals + 1
    code = f"F{widths[0]}.{number_decimals}" if number_decimals else f"I{widths[0]}"
    names = ("LINE_NAME", "LINE_KIND", "FLIGHT")
    definitions = [f"LINE:{code}:NAME=Line number"]
    definitions += [
        f"{n}:A{w}:NAME={n.replace('_', ' ').capitalize()}"
        for n, w in zip(names, widths[1:], strict=True)
    ]
    form, table = "", []
    for name, values in export.columns.items():
        width, decimals, null = _fixed_field(values[rows])
        unit = f"UNIT={export.units[name]}," * bool(export.units[name])
        description = re.sub(r"[^\w -]", "", export.descriptions.get(name, name).partition(";")[0])
        name += "_" * (name.upper() in ("LINE", *names))
        definitions.append(
            f"{name}:F{width}.{decimals}:{unit}NULL={null:.{decimals}f},NAME={description}"
        )
        form += f"%{width}.{decimals}f"
        table.append(np.where(np.isfinite(values), values, null))
    records = [
        f"DEFN {i} ST=RECD,RT=;{text}" for i, text in enumerate([*definitions, "END DEFN"], 1)
    ]
    header = "DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76"
    path.with_suffix(".dfn").write_text("\n".join([header, *records, ""]), encoding="ascii")
    notes = [part for text in _header_notes(export) for part in textwrap.wrap(text, 75)]
    described = "".join(f"COMM {part}\n" for part in notes).replace("°", " deg ")
    path.with_suffix(".des").write_text(described, encoding="ascii", errors="replace")
    numbers = np.column_stack(table)
    with path.open("w", encoding="ascii") as file:
        for (number, *texts), (*_, rows) in zip(cells, export.lines, strict=True):
            start = f"{float(number):{widths[0]}.{number_decimals}f}"
            start += "".join(text.rjust(w) for text, w in zip(texts, widths[1:], strict=True))
            file.writelines(f"{start}{form % tuple(row)}\n" for row in numbers[rows].tolist())


def write_geojson(path: Path, lines: LineTable, survey: Survey) -> None:
    """Write one feature per line, split at gaps and at the date line. Stations become points."""
    features, gap_ratios = list[Mapping[str, Any]](), survey.gap_ratio()
    stations = len(lines.lines) == 1 and np.isnan(survey.time).all()
    for i, line in enumerate(lines.lines):
        rows = survey.rows_of(i)
        lon = (np.degrees(survey.lon[rows]) + 180) % 360 - 180
        coordinates = np.column_stack([lon, np.degrees(survey.lat[rows])]).round(7)
        gap_ratio = gap_ratios[survey.bounds[i] :][: max(len(rows) - 1, 0)]
        cuts = np.flatnonzero((gap_ratio > 1) | (np.abs(np.diff(lon)) > 180)) + 1
        for part in np.split(np.arange(len(rows)), np.arange(1, len(rows)) if stations else cuts):
            if len(part):
                single = slice(None) if len(part) > 1 else 0
                geometry = {
                    "type": "LineString" if len(part) > 1 else "Point",
                    "coordinates": coordinates[part][single].tolist(),
                }
                properties = {
                    "line": line.label,
                    **({} if stations else {"flight": line.flight, "line_kind": line.kind}),
                    lines.value: survey.value[rows[part]].round(4)[single].tolist(),
                }
                features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
