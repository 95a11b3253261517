"""Interpret numeric times of day: seconds, or hhmmss or hhmm without leading zeros."""

import numpy as np

from models.types import Array
from models.units import DAY, HOUR

DIGITS = ("hhmmss", "hhmm")

_MIN_STEPS = 5  # needed to detect a regular interval
_SAME_STEP = 0.25  # relative tolerance of a regular step
_MANY_VALUES = 20  # distinct digit pairs; the chance that all are below 60 is 1 in 27,000
_AT_MIDNIGHT = 0.01  # days; a step this close to a whole day, on one date, is a wrap


def from_digits(numbers: Array, form: str) -> Array:
    """Convert hhmmss or hhmm to seconds of the day, with NaN for invalid numbers."""
    with np.errstate(invalid="ignore"):
        upper, last = np.divmod(numbers, 100)
        if form == "hhmm":
            second, valid = np.round(upper * HOUR + last * 60, 3), last <= 60
        else:
            hour, minute = np.divmod(upper, 100)
            second, valid = hour * HOUR + minute * 60 + last, (minute < 60) & (last < 61)
    return np.where(valid & (second >= 0) & (second < DAY + 1), second, np.nan)


def _regular_steps(time: Array) -> int:
    """Count the time steps that are close to the median step."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if len(steps) < _MIN_STEPS:
        return 0
    return int(np.count_nonzero(np.abs(steps / np.median(steps) - 1) < _SAME_STEP))


def possible_forms(numbers: Array, day: Array | None) -> list[str]:
    """Return those of "s", "hhmmss" and "hhmm" that are consistent with the finite `numbers`.

    Read as seconds, hhmmss and hhmm would skip 40 of every 100 values. `day` holds each row's
    date, if the table has dates.
    """
    read = {form: from_digits(numbers, form) for form in DIGITS}
    forms = [form for form in DIGITS if np.isfinite(read[form]).all()]
    if not forms:
        return ["s"]
    if day is not None and np.ptp(day) > 0 and "hhmm" in forms:
        forms = ["hhmm"]  # rather than the first 24 minutes of each day
    midnight = 0.0 if day is None else day * DAY
    as_digits, as_seconds = (
        _regular_steps(midnight + read[forms[0]]),
        _regular_steps(midnight + numbers),
    )
    if as_digits > max(as_seconds, len(np.unique(numbers)) / 2):
        return forms
    varied = min(len(np.unique(part)) for part in np.divmod(np.floor(numbers), 100))
    if day is not None and varied >= _MANY_VALUES:
        return forms
    return ["s"] if as_seconds > as_digits else ["s", *forms]


def unwrap_midnight(time: Array, day: Array, before: tuple[float, float] | None = None) -> Array:
    """Unwrap times that pass midnight while their date stays. `before` is a time and its day."""
    last_time, last_day = before or (time[0], day[0])
    steps, same = np.diff(time, prepend=last_time) / DAY, np.diff(day, prepend=last_day) == 0
    wraps = np.where(same & (np.abs(steps - np.rint(steps)) < _AT_MIDNIGHT), -np.rint(steps), 0.0)
    if not (wraps > 0).any():
        return time
    total = np.append(0.0, np.cumsum(wraps))
    date_begins = np.maximum.accumulate(np.where(same, 0, np.arange(len(time))))
    return np.asarray(time + DAY * np.maximum(total[1:] - total[date_begins], 0))
