"""UTC in a file as GPS time, which is certain only as far as leap seconds are announced."""

import datetime

import erfa
import numpy as np

from gravins.notes import Notes
from gravins.read.time.dates import day_of
from models import gpstime
from models.types import Array
from models.units import DAY, WEEK

# No leap second after that of 2016 comes before this day, as the IERS's leap-seconds.list states.
_LEAP_TABLE_EXPIRES = datetime.date(2027, 6, 28)


def from_utc(time: Array, week: int, source: str, notes: Notes) -> Array:
    """Return GPS seconds for seconds that count UTC from the start of `week`."""
    expires = max(_LEAP_TABLE_EXPIRES, erfa.leap_seconds.expires.date())
    if np.any(time >= day_of(expires) * DAY - week * WEEK):
        notes.add(
            f"{source}: its UTC lies after {expires}, when the table of leap seconds expires: "
            "each one since then is a second of error. Update gravins and pyerfa"
        )
    return gpstime.from_utc(time, week)
