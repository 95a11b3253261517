"""Read a plain table of positions, with optional standard deviations and velocities."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from gravins.job.keys import Gnss
from gravins.notes import Notes
from gravins.read.aiding.detect import heading_column
from gravins.read.gnss.positions.fixes import Fixes
from gravins.read.gnss.positions.heights import regional_frame
from gravins.read.tables.dialect import plain_name
from gravins.read.tables.table import Table
from gravins.read.tables.units import header_factor
from gravins.read.time.columns import TIME_NAMES, TimeConverter, choose_column
from models.errors import InputError

POSITION = {
    "lat_deg": ("lat", "latitude", "latitude_deg", "ship_latitude"),
    "lon_deg": ("lon", "long", "longitude", "longitude_deg", "ship_longitude"),
    "height_m": ("h_ell", "ellipsoidal_height", "ellipsoid_height", "ell_ht", "height", "h"),
}
SD = ("sd_north_m", "sd_east_m", "sd_up_m")
VELOCITY = ("vn_mps", "ve_mps", "vd_mps")
VELOCITY_SD = ("sd_vn_mps", "sd_ve_mps", "sd_vd_mps")
_OTHER_NAMES = {
    "sd_north_m": ("sdn", "sd_north"),
    "sd_east_m": ("sde", "sd_east"),
    "sd_up_m": ("sdu", "sd_up", "sd_down_m"),
}
KNOWN_NAMES = (
    *TIME_NAMES,
    *POSITION,
    *SD,
    *(name for names in POSITION.values() for name in names),
)

SEA_LEVEL = (
    "h_msl",
    "msl",
    "height_msl",
    "height_msl_m",
    "orthometric_height",
    "ortho_ht",
    "antenna_height",
)
_ELLIPSOID = re.compile(r"ell(ips|_|$)|hae", re.IGNORECASE)
_SEA_LEVEL_WORDS = re.compile(r"sea.level|\bmsl\b|orthometric", re.IGNORECASE)
_AMBIGUOUS_HEIGHTS = ("alt", "alt_m", "altitude", "altitude_m", "elevation", "elevation_m")
_HINT = "; name it under [gnss.columns]"


def _columns(table: Table, gnss: Gnss, notes: Notes) -> dict[str, int]:
    """Return the index of each column that the table has, by its standard name."""
    keys = (*POSITION, *SD, *VELOCITY, *VELOCITY_SD)
    if not table.names and not any(getattr(gnss.columns, key) for key in keys):
        if table.width not in (3, 4, 7):
            raise InputError(
                f"{table.source}: has {table.width} columns and no header: number them under "
                "[gnss.columns], or order them time, latitude, longitude, height, 3 sigmas"
            )
        height = ", ellipsoidal height" * (table.width > 3)
        notes.assume(f"{table.source}: has no header; read as time, latitude, longitude{height}")
        return {key: i for i, key in enumerate(keys[: table.width - 1], 1)}
    names = POSITION | _OTHER_NAMES
    found = {
        key: choose_column(table, key, getattr(gnss.columns, key), *names.get(key, ()))
        for key in keys
    }
    if found["height_m"] is None:
        found["height_m"] = table.find(
            *SEA_LEVEL, *_AMBIGUOUS_HEIGHTS * (gnss.geoid_height_m is not None or bool(gnss.geoid))
        )
    for group in (POSITION, SD, VELOCITY, VELOCITY_SD):
        if group is POSITION or any(found[key] is not None for key in group):
            for key in group:
                if found[key] is None and key != "height_m":
                    table.require(key, hint=_HINT)
    return {key: column for key, column in found.items() if column is not None}


def _label(table: Table, column: int) -> str:
    """Return a column's normalized name and unit as one word."""
    name = plain_name(table.names[column]) if table.names else ""
    return f"{name}_{table.unit(column).lower()}"


def says_sea_level(table: Table, column: int) -> bool:
    """Tell whether a column's name or unit puts its heights above sea level."""
    named = bool(table.names) and plain_name(table.names[column]) in SEA_LEVEL
    return named or bool(_SEA_LEVEL_WORDS.search(_label(table, column).replace("_", " ")))


def _heights_from(
    table: Table, height: int, gnss: Gnss
) -> Literal["named ellipsoid", "sea level", "the job"]:
    """Infer the height reference from the column's name and unit, or else from the title."""
    converted = table.names[:4] == ("time", *POSITION) and table.names[-1] == "gps_week"
    if says_sea_level(table, height):
        return "sea level"
    if _ELLIPSOID.search(_label(table, height)) or converted:
        return "named ellipsoid"
    titled = _SEA_LEVEL_WORDS.search(table.title) and "ellips" not in table.title.lower()
    return "sea level" if titled and not gnss.columns.height_m else "the job"


def read_plain(table: Table, gnss: Gnss, week: int | None, notes: Notes) -> Fixes:
    """Read a table with time, lat_deg, lon_deg and height_m, or their synonyms.

    Parameters
    ----------
    table : Table
        The opened table.
    gnss : Gnss
        The job's [gnss] keys.
    week : int or None
        The GPS week to assume if the table does not state one.
    notes : Notes
        Receives the warnings.

    Returns
    -------
    Fixes
        Positions in degrees and metres, shape (n, 3), and any sigmas (m) and velocities (m/s).
        The geoid has not been applied.
    """
    clock = TimeConverter.of_source(table, gnss.columns, week, gnss)
    columns = _columns(table, gnss, notes)
    rows = table.read(clock.columns | columns, clock.texts)
    for key, column in columns.items():
        rows.columns[key] = rows[key] * (header_factor(table, column, key) or 1.0)
    has_heights = "height_m" in columns and np.isfinite(rows["height_m"]).any()
    if not has_heights:
        rows.columns["height_m"] = np.zeros(len(rows.line))
    time = clock.seconds(rows)
    sd, velocity, velocity_sd = (
        rows.stack(group) if group[0] in columns else None for group in (SD, VELOCITY, VELOCITY_SD)
    )
    fixes = Fixes(
        source=table.source,
        row_word=table.row_word,
        line=rows.line,
        week=clock.week or 0,
        time=time,
        position=rows.stack(list(POSITION)),
        sd=sd,
        velocity=velocity,
        velocity_sd=velocity_sd,
        absolute=clock.absolute,
        frame=regional_frame(" ".join([table.title, *table.names])),
        headings=heading_column(table),
    )
    if not has_heights:
        absent = table.missing("height_m", f"{_HINT} if it is ellipsoidal")
        empty = f"{table.source}: its column of heights is empty"
        cause = empty if "height_m" in columns else absent
        return replace(fixes, heights_from="nothing", no_heights=cause)
    return replace(fixes, heights_from=_heights_from(table, columns["height_m"], gnss))
