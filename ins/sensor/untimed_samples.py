"""Assign times to samples that have none, from the time tags between them in a serial stream."""

import numpy as np

from models.types import Array

_COUNT_TOLERANCE = 1.25  # samples; the count between two tags varies by one if rates are unrelated


def precede_their_tags(position: Array, tag_position: Array) -> bool:
    """Tell whether each epoch's sample comes before its time tag, rather than after it.

    The stream then starts with exactly one sample, and ends one sample short of a full interval.
    Both arguments are increasing positions in the stream.
    """
    before, *between, after = np.diff([0, *np.searchsorted(position, tag_position), len(position)])
    return bool(between and before == 1 and after == np.median(between) - 1)


def times_between_tags(position: Array, tag_position: Array, tag_time: Array) -> Array:
    """Interpolate the times of samples at a constant rate between time tags.

    The first sample after a tag has that tag's time, and the others are spaced evenly up to the
    next tag. Up to one interval's samples are extrapolated at either end of the stream.

    Parameters
    ----------
    position : ndarray, shape (n,)
        Increasing positions of the samples in the stream.
    tag_position : ndarray, shape (m,)
        Increasing positions of the tags in the stream, with m > 0.
    tag_time : ndarray, shape (m,)
        Times of the tags, in seconds.

    Returns
    -------
    ndarray, shape (n,)
        Times in seconds. They are NaN where the number of samples between two tags does not
        match the rate, since it is then unknown which samples were lost.
    """
    first = np.searchsorted(position, tag_position)
    count, duration = np.diff(first), np.diff(tag_time)
    tag = np.searchsorted(tag_position, position) - 1
    number = np.arange(len(position)) - first[np.maximum(tag, 0)]  # negative before the first tag
    time = tag_time[np.maximum(tag, 0)]
    if not (used := (count > 0) & (duration > 0)).any():
        return np.where(number == 0, time, np.nan)
    tag_interval = np.quantile(duration[used], 0.5, method="lower")
    typical = used & (duration < 1.5 * tag_interval)
    typical &= np.abs(count - np.quantile(count[typical], 0.5, method="lower")) <= 1
    interval = duration[typical].sum() / count[typical].sum()
    per_tag = round(tag_interval / interval)
    tolerance = _COUNT_TOLERANCE + 0.01 * count
    regular = used & (np.abs(count - duration / interval) <= tolerance)
    # The appended element serves the samples after the last tag and, as index -1, before the first.
    step = np.append(np.where(regular, duration / np.maximum(count, 1), np.nan), interval)[tag]
    known = np.append(regular, False)[tag]
    known |= np.isin(tag, (-1, len(count))) & (-per_tag <= number) & (number < per_tag)
    with_its_tag = (number == 0) & (per_tag <= 1)
    return np.where(with_its_tag, time, np.where(known, time + number * step, np.nan))
