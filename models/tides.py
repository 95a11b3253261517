"""The solid-earth tide's effect on gravity."""

import warnings

import erfa
import numpy as np

from models import frames, gpstime
from models.types import Array
from models.units import DAY

GRAVIMETRIC_FACTOR = 1.16
"""The elastic Earth's tide over a rigid one's."""

_GM_MOON, _GM_SUN = 4.9028001e12, 1.32712440041e20
_GPS_EPOCH_JULIAN = 2444244.5
_TT_MINUS_GPS = 51.184
_SPACING = 120.0  # s; the tide is interpolated between, to better than 0.0001 mGal


def gravity_tide(week: int, time: Array, position_e: Array) -> Array:
    """Return what the Moon and the Sun add to the down component of gravity, in m/s^2.

    The permanent part is included, so gravity less this is tide-free. Ocean loading is not.
    """
    knots = np.unique(
        np.searchsorted(time, np.append(np.arange(time[0], time[-1], _SPACING), time[-1]))
    )
    place = position_e[knots]
    day = _GPS_EPOCH_JULIAN + 7 * week
    terrestrial = (time[knots] + _TT_MINUS_GPS) / DAY
    universal = (time[knots] - gpstime.leap_seconds(gpstime.to_calendar(time[knots], week))) / DAY
    to_earth = erfa.c2t00b(day, terrestrial, day, universal, 0.0, 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # dates outside 1900 to 2100
        sun = -erfa.epv00(day, terrestrial)[0]["p"]
    pull = np.zeros_like(place)
    for gm, celestial in ((_GM_MOON, erfa.moon98(day, terrestrial)["p"]), (_GM_SUN, sun)):
        body = frames.rotate(to_earth, celestial * erfa.DAU)
        for sign, towards in ((1, body - place), (-1, body)):
            pull += sign * gm * towards / np.linalg.norm(towards, axis=1, keepdims=True) ** 3
    down = -np.sum(pull * place, axis=1) / np.linalg.norm(place, axis=1)
    return np.interp(time, time[knots], GRAVIMETRIC_FACTOR * down)
