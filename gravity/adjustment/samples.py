"""The observations of an adjustment: samples along stretches of lines, and their errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from gravity.adjustment.layers import Layers
from models.types import Array

NOISES = 4  # parts of each source's noise
SLOW = ("level", "time", "heading", "line")  # the kinds of slow errors
_OUTLIER_WIDTH = 3.0  # samples over which an outlier is alike


def outlier_correlation(lags: Array) -> Array:
    return np.asarray(np.exp(-((lags / _OUTLIER_WIDTH) ** 2) / 2) + 0.1 * (lags == 0))


@dataclass(frozen=True, kw_only=True)
class Samples:
    """n observations in mGal. Each is a weighted mean of the disturbance at nodes, plus errors.

    Attributes
    ----------
    value : ndarray, shape (n,)
    place, nodes : ndarray, shape (n, 3) and (m, 3)
        East, north and height in m.
    weights : sparse, shape (n, m)
        The filter along the track.
    stretch, index : ndarray, shape (n,)
        The unbroken stretch of a line, and the count of even steps along it.
    line, flight : ndarray, shape (n,)
    scale : ndarray, shape (n,)
        A factor on the noise.
    outlier : ndarray, shape (n,)
        The sigma of what else may spoil a sample.
    noise : ndarray, shape (flights, NOISES, lags)
        The autocovariance of each part of a flight's noise.
    slow : sparse, shape (n, p)
        The slow errors, each at the size of its prior sigma.
    kind : ndarray, shape (p,)
        For each of them the index in `SLOW`, or -1 if its prior is not to be fitted.
    source, slow_source : ndarray, shape (flights,) and (p,)
        The kind of instrument or the table that they belong to. It shares its fitted sizes.
    """

    value: Array
    place: Array
    nodes: Array
    weights: csr_array
    stretch: Array
    index: Array
    line: Array
    flight: Array
    scale: Array
    outlier: Array
    noise: Array
    slow: csr_array
    kind: Array
    source: Array
    slow_source: Array

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Array) -> tuple["Samples", Array]:
        """Return some samples with only what they need, and which slow errors those are."""
        weights, slow = self.weights[rows], self.slow[rows]
        nodes, columns = np.unique(weights.indices), np.unique(slow.indices)
        flights, flight = np.unique(self.flight[rows], return_inverse=True)
        names = ("value", "place", "stretch", "index", "line", "scale", "outlier")
        part = replace(
            self,
            **{name: getattr(self, name)[rows] for name in names},
            nodes=self.nodes[nodes],
            weights=weights[:, nodes],
            flight=flight,
            noise=self.noise[flights],
            source=self.source[flights],
            slow=slow[:, columns],
            kind=self.kind[columns],
            slow_source=self.slow_source[columns],
        )
        return part, columns

    def signal(self, layers: Layers) -> Array:
        """Return the (n, n) covariance of the filtered field."""
        return np.asarray(self.weights @ (self.weights @ layers.between(self.nodes, self.nodes)).T)

    def pairs(self) -> tuple[Array, Array, Array]:
        """Return the rows and the columns of the samples that share a stretch, and their lags."""
        rows, columns = np.nonzero(self.stretch[:, None] == self.stretch)
        return rows, columns, np.abs(self.index[rows] - self.index[columns])

    def noise_parts(self, rows: Array, columns: Array, lags: Array) -> Array:
        """Return the (pairs, NOISES) covariances of those pairs."""
        last = self.noise.shape[2] - 1
        scale = self.scale[rows] * self.scale[columns] * (lags <= last)
        return np.asarray(self.noise[self.flight[rows], :, lags.clip(max=last)] * scale[:, None])

    def outliers_at(self, rows: Array, columns: Array, lags: Array) -> Array:
        return np.asarray(self.outlier[rows] * self.outlier[columns] * outlier_correlation(lags))

    def errors(self) -> Array:
        """Return the (n, n) covariance of noise and outliers."""
        pairs, covariance = self.pairs(), np.zeros((len(self), len(self)))
        covariance[pairs[:2]] = self.noise_parts(*pairs).sum(axis=1) + self.outliers_at(*pairs)
        return covariance

    def roughness(self) -> Array:
        """Return the squared second differences over two steps, NaN at the ends of a stretch."""
        rough, value, index = np.full(len(self), np.nan), self.value, self.index
        whole = (self.stretch[4:] == self.stretch[:-4]) & (index[4:] - index[:-4] == 4)
        rough[2:-2] = np.where(whole, (value[4:] - 2 * value[2:-2] + value[:-4]) ** 2, np.nan)
        return rough
