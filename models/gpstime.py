"""GPS time, calendar times and UTC."""

from typing import Any

import erfa
import numpy as np

from models.types import Array
from models.units import WEEK

GPS_EPOCH = np.datetime64("1980-01-06T00:00:00", "ns")
_TAI_MINUS_GPS = 19
_LATEST = 7e9  # s since 1980; some way beyond this, calendar times in nanoseconds overflow


def week_start(week: int) -> np.datetime64:
    """Return the calendar time, on the GPS scale, at which a GPS week begins."""
    return GPS_EPOCH + np.timedelta64(7 * week, "D")


def week_of(calendar: np.datetime64) -> int:
    """Return the GPS week that holds a calendar time."""
    return int((calendar - GPS_EPOCH) // np.timedelta64(7, "D"))


def _leap_table() -> tuple[Array, Array]:
    """Return the UTC dates of the leap seconds, and GPS time minus UTC from each on."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1980]
    dates = np.array([f"{row['year']}-{row['month']:02d}" for row in table], "datetime64[ns]")
    return dates, table["tai_utc"] - _TAI_MINUS_GPS


def leap_seconds(utc: Any) -> Array:
    """Return GPS time minus UTC, in seconds, at UTC calendar times."""
    dates, offsets = _leap_table()
    return np.asarray(offsets[np.maximum(np.searchsorted(dates, utc, side="right") - 1, 0)])


def from_calendar(calendar: Any, week: int, *, utc: bool = False) -> Array:
    """Return seconds since the start of `week` for calendar times in GPS time or UTC."""
    calendar = np.asarray(calendar, "datetime64[ns]")
    seconds = (calendar - week_start(week)) / np.timedelta64(1, "s")
    return np.asarray(seconds + leap_seconds(calendar) if utc else seconds)


def to_calendar(time: Any, week: int, *, utc: bool = False) -> Array:
    """Return calendar times, in GPS time or UTC, for seconds since the start of `week`."""
    calendar = week_start(week) + np.round(np.asarray(time) * 1e9).astype("timedelta64[ns]")
    if utc:
        approximate = calendar - leap_seconds(calendar).astype("timedelta64[s]")
        calendar = calendar - leap_seconds(approximate).astype("timedelta64[s]")
    return np.asarray(calendar)


def from_utc(time: Array, week: int) -> Array:
    """Return GPS seconds for seconds that count UTC from the start of `week`."""
    calendar = to_calendar(np.clip(np.nan_to_num(time), -1e9, _LATEST - week * WEEK), week)
    return np.asarray(time + leap_seconds(calendar))


def unwrap(time: Array, period: float = WEEK, previous: float | None = None) -> Array:
    """Unwrap timestamps that roll over at `period`, continuing from the unwrapped `previous`."""
    steps = np.diff(time, prepend=time[:1] if previous is None else previous)
    if np.abs(steps).max(initial=0.0) < period / 2:
        return time
    return np.asarray(time - period * np.cumsum(np.round(steps / period)))
