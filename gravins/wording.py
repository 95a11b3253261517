"""Format keys, counts, dates and angles for reports and messages."""

import re

import numpy as np

from models import gpstime
from models.types import Array

_UNITS = {
    "deg_per_h_per_sqrt_h": "deg/h/√h",
    "deg_per_sqrt_h": "deg/√h",
    "deg_per_h": "deg/h",
    "mgal_per_sqrt_hz": "mGal/√Hz",
    "mgal_per_sqrt_s": "mGal/√s",
    "mgal_per_day": "mGal/day",
    "mgal_per_k": "mGal/K",
    "m_per_sqrt_s": "m/√s",
    "m_per_sqrt_hz": "m/√Hz",
    "mgal": "mGal",
    "mps": "m/s",
    "deg_per_s": "deg/s",
    "deg_per_g": "deg/g",
    "percent": "%",
    "urad": "µrad",
    **{unit: unit for unit in ("ppm", "ms", "s", "km", "nm", "m", "deg", "arcsec")},
}
_UNIT = re.compile(rf"_({'|'.join(_UNITS)})$")
_WORDS = {
    "accel": "accelerometer",
    "arw": "angle random walk",
    "vrw": "velocity random walk",
    "sd": "sigma",
    "eotvos": "Eötvös",
    "kalman": "Kalman",
    **{word: word.upper() for word in ("gps", "gnss", "imu", "nis", "nees", "k")},
}


def words(key: str) -> str:
    """Return a key such as "imu.accel_bias_mgal" as "IMU, accelerometer bias (mGal)"."""
    unit = _UNIT.search(key)
    text = re.sub(r"(?<=[a-z])\.(?=[a-z])", ",_", key[: unit.start()] if unit else key)
    text = re.sub(r"[a-z]+", lambda word: _WORDS.get(word[0], word[0]), text).replace("_", " ")
    return f"{text} ({_UNITS[unit[1]]})" if unit else text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "no lines", "1 line" or "2 passes"."""
    ending = "" if count == 1 else "es" if noun.endswith(("ch", "s")) else "s"
    return f"{count or 'no'} {noun}{ending}"


def stamp(time: float, week: int) -> str:
    """Return GPS seconds as a calendar time."""
    return f"{str(gpstime.to_calendar(time, week, utc=True))[:19].replace('T', ' ')} UTC"


def span(time: Array, week: int) -> str:
    """Return the first and last of these GPS seconds as a range of calendar times."""
    return f"{stamp(time[0], week).removesuffix(' UTC')} to {stamp(time[-1], week)}"


def dates(utc: Array) -> str:
    """Return the first and the last of these dates."""
    utc = utc[~np.isnan(utc)]
    days = dict.fromkeys(str(end(utc))[:10] for end in (np.min, np.max)) if len(utc) else ()
    return " to ".join(days) or "not dated"


def degrees(angle: float, signs: str, decimals: int | None = None) -> str:
    """Format an angle in degrees: a latitude with `signs` "NS", or a longitude with "EW"."""
    angle = round((float(angle) + 180) % 360 - 180, 6)
    size = f"{abs(angle):g}" if decimals is None else f"{abs(angle):.{decimals}f}"
    return f"{size}°{signs[angle < 0] if abs(angle) % 180 else ''}"
