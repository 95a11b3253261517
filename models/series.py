"""Small operations on series of epochs, along the first axis."""

from collections.abc import Callable

import numpy as np

from models.types import Array

_SAME_EPOCH = 0.02  # s; receivers stamp the same epoch closer than this
ROWS_AT_ONCE = 1 << 13  # their temporary arrays stay in the processor's cache


def column(values: Array, like: Array) -> Array:
    """Shape one value per epoch so that it broadcasts against `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def moving_mean(values: Array, half_width: int) -> Array:
    """Return the mean over `half_width` epochs to either side, fewer at the ends."""
    mean = values.mean(axis=0)  # subtracted, so that the running sum keeps its precision
    count, half = len(values), min(half_width, len(values))
    total = np.zeros((count + 2 * half + 1, *values.shape[1:]), np.result_type(values, float))
    np.cumsum(values - mean, axis=0, out=total[half + 1 : half + 1 + count])
    total[half + 1 + count :] = total[half + count]
    index = np.arange(count)
    width = np.minimum(index + half + 1, count) - np.maximum(index - half, 0)
    return np.asarray((total[2 * half + 1 :] - total[:count]) / column(width, values) + mean)


def moving_sd(values: Array, half_width: int) -> Array:
    """Return the standard deviation over `half_width` epochs to either side."""
    values = values - values.mean(axis=0)
    variance = moving_mean(values**2, half_width) - moving_mean(values, half_width) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def moving_median(values: Array, half_width: int) -> Array:
    """Return the median over `half_width` epochs to either side, mirrored at the ends."""
    padded = np.pad(values, [(half_width, half_width)] + [(0, 0)] * (values.ndim - 1), "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * half_width + 1, axis=0)
    return np.partition(windows, half_width, axis=-1)[..., half_width]


def widen(mask: Array, half_width: int) -> Array:
    """Dilate a mask by `half_width` epochs to either side."""
    return np.asarray(moving_mean(mask.astype(float), half_width) > 0.5 / (2 * half_width + 1))


def runs(mask: Array) -> Array:
    """Return start and stop indices, shape (k, 2), of each run of true values."""
    return np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)


def interpolate(at: Array, time: Array, values: Array) -> Array:
    """Interpolate each column linearly, holding the end values."""
    return np.stack([np.interp(at, time, series) for series in values.T], axis=-1)


def match_epochs(time: Array, other: Array) -> Array:
    """Return for each time the index of the same epoch in `other`, or -1."""
    index = np.minimum(np.searchsorted(other, time - _SAME_EPOCH), len(other) - 1)
    return np.where(np.abs(other[index] - time) < _SAME_EPOCH, index, -1)


def robust_sd(values: Array) -> Array:
    """Return the standard deviation about zero, estimated from the median absolute value."""
    return np.asarray(1.4826 * np.median(np.abs(values), axis=0))


def second_difference(time: Array, values: Array) -> Array:
    """Return the triangle-weighted mean of the second derivative. The ends repeat."""
    slope = np.diff(values, axis=0) / column(np.diff(time), values)
    inner = 2 * np.diff(slope, axis=0) / column(time[2:] - time[:-2], values)
    return np.concatenate([inner[:1], inner, inner[-1:]])


def double_sum(time: Array, values: Array) -> Array:
    """Return a series whose `second_difference` is `values`, except at the ends."""
    slope = np.cumsum(values[:-1] * column(np.gradient(time)[:-1], values), axis=0)
    total = np.cumsum(slope * column(np.diff(time), values), axis=0)
    return np.concatenate([np.zeros_like(values[:1]), total])


def typical_interval(time: Array) -> float:
    """Return the median interval between consecutive times."""
    return float(np.median(np.diff(time)))


def block_means(values: Array, size: int) -> Array:
    """Return the means of consecutive groups of `size` rows. The last group may be smaller."""
    starts = np.arange(0, len(values), size)
    return np.asarray(
        np.add.reduceat(values, starts) / column(np.diff(starts, append=len(values)), values)
    )


def parts(time: Array) -> list[slice]:
    """Return the parts of the epochs between breaks, such as those between separate lines."""
    edges = np.flatnonzero(np.diff(time) > max(3 * typical_interval(time), 1.0)) + 1
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(time)], strict=True)]


def covered(time: Array, other: Array) -> Array:
    """Tell for each step of `time` whether the epochs of `other` fill most of it."""
    return np.asarray(
        np.diff(np.searchsorted(other, time)) * typical_interval(other) > np.diff(time) / 2
    )


def by_rows(function: Callable[..., Array], *series: Array) -> Array:
    """Apply a function of single epochs to a few at a time, which bounds its temporary arrays."""
    starts = range(0, len(series[0]), ROWS_AT_ONCE)
    return np.concatenate([function(*(s[i : i + ROWS_AT_ONCE] for s in series)) for i in starts])
