"""The solid-earth tide's effect on gravity."""

import warnings

import erfa
import numpy as np

from models import frames, gpstime
from models.types import Array
from models.units import DAY

GRAVIMETRIC_FACTOR = 1.16
"""The ratio of the tide on the elastic Earth to that on a rigid one."""

_GM_MOON, _GM_SUN = 4.9028001e12, 1.32712440041e20
_GPS_EPOCH_JULIAN = 2444244.5
_TT_MINUS_GPS = 51.184
_SPACING = 120.0  # s; the tide is interpolated between, to better than 0.0001 mGal


def gravity_tide(week: int, time: Array, position_e: Array) -> Array:
    """Compute the lunisolar tide in the down component of gravity.

    The permanent tide is included, so subtracting the result gives tide-free gravity. Ocean loading
    is not included.

    Parameters
    ----------
    week : int
        The GPS week.
    time : ndarray, shape (n,)
        GPS seconds since its start.
    position_e : ndarray, shape (n, 3)
        ECEF coordinates in m.

    Returns
    -------
    ndarray, shape (n,)
        In m/s^2.
    """
    knots = np.unique(
        np.searchsorted(time, np.append(np.arange(time[0], time[-1], _SPACING), time[-1]))
    )
    position = position_e[knots]
    day = _GPS_EPOCH_JULIAN + 7 * week
    terrestrial = (time[knots] + _TT_MINUS_GPS) / DAY
    universal = (time[knots] - gpstime.leap_seconds(gpstime.to_calendar(time[knots], week))) / DAY
    to_earth = erfa.c2t00b(day, terrestrial, day, universal, 0.0, 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # dates outside 1900 to 2100
        sun = -erfa.epv00(day, terrestrial)[0]["p"]
    acceleration = np.zeros_like(position)
    for gm, celestial in ((_GM_MOON, erfa.moon98(day, terrestrial)["p"]), (_GM_SUN, sun)):
        body = frames.rotate(to_earth, celestial * erfa.DAU)
        for sign, towards in ((1, body - position), (-1, body)):
            acceleration += (
                sign * gm * towards / np.linalg.norm(towards, axis=1, keepdims=True) ** 3
            )
    down = -np.sum(acceleration * position, axis=1) / np.linalg.norm(position, axis=1)
    return np.interp(time, time[knots], GRAVIMETRIC_FACTOR * down)
