"""Write a ship's results in archive formats: MGD77T for NCEI, and R2R navigation as GeoCSV."""

import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

import gravins
from gravins.mgd77t import FIELDS, HEADER_FIELDS
from models.types import Array

_GOOD, _POOR, _SUSPECTED = "1", "3", "5"  # quality codes
_FORMULAS = {"GRS80": ("4", "IAG System 1980"), "WGS84": ("8", "WGS84")}
_GEOCSV = """#dataset: GeoCSV 2.0
#title: Processed Trackline Navigation Data, smoothed by Gravins
#field_unit: ISO_8601,degree_east,degree_north,meter/second,degree
#field_type: datetime,float,float,float,float
#delimiter: ,
#field_missing: NAN
#cruise_id: {name}
iso_time,ship_longitude,ship_latitude,speed_made_good,course_made_good
"""


def _write_records(path: Path, names: Iterable[str], records: Iterable[Mapping[str, str]]) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("\t".join(names) + "\n")
        for record in records:
            file.write("\t".join(record.get(name, "") for name in names).rstrip("\t") + "\n")


def _record(name: str, utc: datetime.datetime, row: Mapping[str, float]) -> dict[str, str]:
    minutes = utc.minute + (utc.second + utc.microsecond / 1e6) / 60
    record = {"SURVEY_ID": name, "TIMEZONE": "0", "DATE": f"{utc:%Y%m%d}", "POS_TYPE": "1"}
    record["TIME"] = f"{100 * utc.hour + minutes:.5f}".rstrip("0").rstrip(".")
    record |= {"LAT": f"{row['lat_deg']:.7f}", "LON": f"{row['lon_deg']:.7f}"}
    if np.isfinite(row["FREEAIR"]):
        record |= {field: f"{row[field]:.2f}" for field in ("GRA_OBS", "EOTVOS", "FREEAIR")}
        quality = _POOR if row["flag_turn"] else _GOOD
        record["GRA_QUALCO"] = _SUSPECTED if row["flag_gap"] or row["flag_edge"] else quality
    return record | ({"LINEID": f"{row['line']:.0f}"} if row["line"] else {})


def write_mgd77t(
    path: Path, name: str, utc: Array, rows: Mapping[str, Array], ellipsoid: str, about: str
) -> None:
    """Write the MGD77T records to `path`, and the known header fields to a .h77t file beside it."""
    times = utc.astype("datetime64[ms]").tolist()
    cells = zip(*(values.tolist() for values in rows.values()), strict=True)
    each = (dict(zip(rows, row, strict=True)) for row in cells)
    _write_records(path, FIELDS, (_record(name, *pair) for pair in zip(times, each, strict=True)))
    east = np.unwrap(rows["lon_deg"], period=360)
    limits = {"LAT_TOP": rows["lat_deg"].max(), "LAT_BOTTOM": rows["lat_deg"].min()}
    limits |= {
        "LON_LEFT": rows["lon_deg"][east.argmin()],
        "LON_RIGHT": rows["lon_deg"][east.argmax()],
    }
    header = {
        "SURVEY_ID": name,
        "FORMAT_77": "MGD77T",
        "PARAMS_CO": "00500",
        "DATE_CREAT": f"{datetime.date.today():%Y%m%d}",
        "DATE_DEP": f"{times[0]:%Y%m%d}",
        "DATE_ARR": f"{times[-1]:%Y%m%d}",
        **{field: f"{value:.4f}" for field, value in limits.items()},
        **dict(zip(("G_FORMU_CO", "GRAV_FORMU"), _FORMULAS[ellipsoid], strict=True)),
        "ADD_DOC": f"Gravins {gravins.__version__}: {about}",
    }
    _write_records(path.with_suffix(".h77t"), HEADER_FIELDS, [header])


def write_geocsv(path: Path, name: str, utc: Array, rows: Mapping[str, Array]) -> None:
    """Write the track with the columns of R2R's one-minute product."""
    speed = np.hypot(rows["vn_mps"], rows["ve_mps"])
    course = np.degrees(np.arctan2(rows["ve_mps"], rows["vn_mps"])) % 360
    stamps = np.datetime_as_string(utc, "ms")
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(_GEOCSV.format(name=name))
        for row in zip(stamps, rows["lon_deg"], rows["lat_deg"], speed, course, strict=True):
            file.write("{}Z,{:.7f},{:.7f},{:.2f},{:.3f}\n".format(*row))
