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
