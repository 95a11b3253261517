"""Convert UTC to GPS time, with a warning beyond the validity of the leap second table."""

import datetime

import erfa
import numpy as np

from gravins.notes import Notes
from gravins.read.time.dates import day_of
from models import gpstime
from models.types import Array
from models.units import DAY, WEEK

# The IERS's leap-seconds.list rules out a further leap second after 2016 until this day.
_LEAP_TABLE_EXPIRES = datetime.date(2027, 6, 28)


def from_utc(time: Array, week: int, source: str, notes: Notes) -> Array:
    """Convert UTC seconds since the start of `week` to GPS seconds."""
    expires = max(_LEAP_TABLE_EXPIRES, erfa.leap_seconds.expires.date())
    if np.any(time >= day_of(expires) * DAY - week * WEEK):
        notes.add(
            f"{source}: its UTC lies after {expires}, when the table of leap seconds expires: "
            "any later leap second is an error of 1 s. Update gravins and pyerfa"
        )
    return gpstime.from_utc(time, week)
