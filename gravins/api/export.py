"""Export a run's results in the formats of the marine archives."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from gravins.api.compare import read_results
from gravins.notes import Notes
from gravins.read.tables.files import open_table
from gravins.write import marine, output
from gravity.low_pass import LowPass
from gravity.marine import archive_values
from models import gpstime
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.types import Array
from models.units import MGAL

FORMATS = ("mgd77t", "r2r")
_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,31}", re.ASCII)


def _columns(path: Path, *names: str) -> dict[str, Array]:
    table = open_table(path, names, Notes())
    return table.read({name: table.require(name) for name in names}).columns


def _gravity(
    folder: Path,
    summary: dict[str, Any],
    track: dict[str, Array],
    method: str | None,
    geoid: float | None,
) -> tuple[dict[str, Array], str]:
    """Return the gravity columns of MGD77T with the lines and flags, and a processing note."""
    table, ellipsoid = read_results(folder), ELLIPSOIDS[summary["ellipsoid"]]
    method = method or table.methods[0]
    if method not in table.methods:
        raise InputError(f"--method: {folder} has only {', '.join(table.methods)}")
    at_sea = table.quantity == "free-air anomaly" or not track["height_m"].any()
    if at_sea and geoid is not None:
        raise InputError(f"--geoid-height: {folder} already contains the free-air anomaly")
    if not at_sea and geoid is None:
        raise InputError(
            f"{folder}: holds the disturbance, and MGD77T the free-air anomaly: give --geoid-height"
        )
    low_pass = LowPass(table.figures["filter_length_s"], table.figures["filter"])
    values = archive_values(
        track["time"],
        np.radians(track["lat_deg"]),
        track["height_m"],
        np.column_stack([track["vn_mps"], track["ve_mps"]]),
        table.columns[f"{method}_mgal"] * MGAL,
        geoid_height=geoid or 0.0,
        ellipsoid=ellipsoid,
        low_pass=low_pass,
    )
    columns = _columns(folder / "gravity.csv", "line", "flag_turn", "flag_gap", "flag_edge")
    columns |= dict(zip(("GRA_OBS", "EOTVOS", "FREEAIR"), np.divide(values, MGAL), strict=True))
    resolution = table.figures["methods"][method].get("resolution_s") or low_pass.period
    return columns, f"method {method}, half gain at {resolution:.0f} s, no atmospheric correction"


def export_results(
    folder: Path,
    format_: str,
    out: Path,
    name: str,
    interval: float,
    method: str | None = None,
    geoid: float | None = None,
) -> int:
    """Write a run's results as MGD77T, or its track as R2R navigation.

    Parameters
    ----------
    folder : Path
        The results of `gravins process`.
    format_ : {"mgd77t", "r2r"}
    out : Path
        The data file to write. MGD77T also has a header file beside it.
    name : str
        The survey identifier.
    interval : float
        The time between records, in s.
    method : str, optional
        The gravity method. The default is the run's first.
    geoid : float, optional
        The geoid height in m, which converts a disturbance to a free-air anomaly.

    Returns
    -------
    int
        The number of records.

    Raises
    ------
    InputError
        If an argument is invalid, or does not suit the results.
    """
    if format_ not in FORMATS:
        raise InputError(f"--format: must be {' or '.join(FORMATS)}")
    if not _NAME.fullmatch(name):
        raise InputError(f"--survey: {name!r} must have up to 32 letters, digits, - and _")
    if format_ == "r2r" and (method or geoid is not None):
        raise InputError("--method and --geoid-height: the format r2r holds no gravity")
    if out.suffix == ".h77t":
        raise InputError(f"{out}: is the header's name: give the data file's, which ends in .m77t")
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        week = summary["gps_week"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder}: has no summary.json that process wrote") from None
    names = ("time", "lat_deg", "lon_deg", "height_m", "vn_mps", "ve_mps")
    rows, about = _columns(folder / "trajectory.csv", *names), ""
    if format_ == "mgd77t":
        gravity, about = _gravity(folder, summary, rows, method, geoid)
        rows |= gravity
    utc = gpstime.to_calendar(rows["time"].round(3), week, utc=True)
    since = (utc - gpstime.week_start(week)) / np.timedelta64(1, "s")
    kept = np.append(True, np.diff(np.floor(since / interval + 1e-9)) > 0)
    utc, rows = utc[kept], {key: values[kept] for key, values in rows.items()}
    with output.staged_file(out, inputs=folder.glob("*.csv")) as scratch:
        if format_ == "mgd77t":
            marine.write_mgd77t(scratch, name, utc, rows, summary["ellipsoid"], about)
        else:
            marine.write_geocsv(scratch, name, utc, rows)
    return len(utc)
