"""Users' units, each as its value in SI units, and constants that are fixed by definition."""

import math

MGAL = 1e-5
DEGREE = math.pi / 180
ARCSEC = DEGREE / 3600
HOUR = 3600.0
DAY = 86400.0
WEEK = 604800.0
PPM = 1e-6
STANDARD_GRAVITY = 9.80665
LIGHT_SPEED = 299_792_458.0  # m/s
UNIX_TO_GPS = 315964800.0  # s from 1970 to the start of GPS time

UNITS = {
    "": (1.0, "1"),
    "m": (1.0, "m"),
    "s": (1.0, "s"),
    "mps": (1.0, "m s-1"),
    "mgal": (MGAL, "m s-2"),
    "deg": (DEGREE, "rad"),
    "deg_per_s": (DEGREE, "rad s-1"),
    "deg_per_g": (DEGREE / STANDARD_GRAVITY, "rad s2 m-1"),
    "percent": (0.01, "1"),
    "ppm": (PPM, "1"),
}
"""By the suffix that names a unit in keys and columns: its value in SI units, and that SI unit."""


def unit_of(suffix: str) -> tuple[float, str]:
    """Return an entry of `UNITS`. Any other unit, such as "hpa", is used as it is."""
    return UNITS.get(suffix, (1.0, suffix))


def with_unit(name: str, suffix: str) -> str:
    """Return a name that ends in its unit, as keys and columns do."""
    return f"{name}_{suffix}" if suffix else name
