"""Allan deviation of a sensor at rest, and the noise terms that make it up (IEEE Std 952)."""

from collections.abc import Iterable

import numpy as np

from models.types import Array

MOST_SAMPLES = 4_000_000

TERMS = {
    # The Allan variance of each, for a coefficient of one: factor and power of tau.
    "quantisation": (3.0, -2),
    "white": (1.0, -1),
    "instability": (2 * np.log(2) / np.pi, 0),
    "walk": (1 / 3, 1),
    "drift": (1 / 2, 2),
}


def running_sums(chunks: Iterable[Array]) -> tuple[Array, int, Array]:
    """Return the cumulative sums of the rates minus an offset, their stride, and that offset.

    The stride doubles whenever the number of sums would exceed `MOST_SAMPLES`.
    """
    parts: list[Array] = []
    stride, count, offset = 1, 0, np.empty(0)
    for rates in chunks:
        if not parts:
            offset, total = rates.mean(axis=0), np.zeros(rates.shape[1])
            parts.append(total[None])
        sums = total + np.cumsum(rates - offset, axis=0)
        parts.append(sums[-(count + 1) % stride :: stride].copy())
        count, total = count + len(rates), sums[-1]
        while sum(map(len, parts)) > MOST_SAMPLES:
            parts, stride = [np.concatenate(parts)[::2].copy()], 2 * stride
    return np.concatenate(parts or [offset]), stride, offset


def allan_deviation(sums: Array, stride: int = 1) -> tuple[Array, Array]:
    """Return cluster sizes in samples, up to a quarter of all, and the overlapping deviation."""
    longest = (len(sums) - 1) // 4
    sizes = np.unique(np.geomspace(1, longest, int(8 * np.log10(longest)) + 2).round().astype(int))
    deviation = np.empty((len(sizes), sums.shape[1]))
    for column, series in enumerate(np.ascontiguousarray(sums.T)):
        for row, size in enumerate(sizes):
            change = series[2 * size :] - 2 * series[size:-size] + series[: -2 * size]
            deviation[row, column] = np.sqrt(change @ change / len(change) / 2) / (size * stride)
    return sizes * stride, deviation


def term_variances(tau: Array) -> Array:
    """Return the (len(tau), 5) Allan variances of `TERMS`."""
    return np.column_stack([factor * tau**power for factor, power in TERMS.values()])


def fit_terms(tau: Array, deviation: Array, duration: float) -> tuple[Array, Array]:
    """Return the coefficients of `TERMS` for one axis, and which of them are identifiable.

    A term is identifiable if it dominates the variance where the record has at least ten clusters.
    Points are weighted by the number of clusters, up to 1000, since the model is only approximate.
    """
    from scipy.optimize import nnls

    if not deviation.all():
        return np.zeros(len(TERMS)), np.zeros(len(TERMS), bool)
    design, variance = term_variances(tau), deviation**2
    model = variance
    for _ in range(5):
        weight = np.sqrt(np.minimum(duration / tau, 1000.0)) / model
        scale = np.linalg.norm(design * weight[:, None], axis=0)
        squares = nnls(design * weight[:, None] / scale, variance * weight)[0] / scale
        model = design @ squares
    dominant = (design * squares > model[:, None] / 2) & (tau < duration / 10)[:, None]
    return np.sqrt(squares), dominant.sum(axis=0) >= 2
