"""The observations of the adjustment, and the covariances of their errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from gravity.adjustment.covariance import LayeredCovariance
from models.types import Array

NOISE_COMPONENTS = 4  # variance components of each group's noise
PARAMETER_KINDS = ("bias", "time", "heading", "line")  # the kinds of systematic errors
_OUTLIER_CORRELATION_LENGTH = 3.0  # samples


def outlier_correlation(lags: Array) -> Array:
    """Return the correlation of an outlier's error between samples that are `lags` apart."""
    return np.asarray(np.exp(-((lags / _OUTLIER_CORRELATION_LENGTH) ** 2) / 2) + 0.1 * (lags == 0))


@dataclass(frozen=True, kw_only=True)
class Samples:
    """n observations, each a weighted mean of the gravity disturbance at m nodes, plus errors.

    Attributes
    ----------
    value : ndarray, shape (n,)
        In m/s^2.
    position, nodes : ndarray, shape (n, 3) and (m, 3)
        Map coordinates and height, in m.
    weights : sparse array, shape (n, m)
        The along-track filter.
    segment, index : ndarray of int, shape (n,)
        The continuous line segment of each sample, and its number of sampling steps along it.
    line, flight : ndarray of int, shape (n,)
    scale : ndarray, shape (n,)
        A factor on the standard deviation of the noise.
    outlier_sd : ndarray, shape (n,)
        The standard deviation added to an outlier in m/s^2, and zero for other samples.
    noise : ndarray, shape (flights, NOISE_COMPONENTS, lags)
        The autocovariance of each component of a flight's noise, in m^2/s^4.
    design : sparse array, shape (n, p)
        The design matrix of the systematic errors, scaled so that each parameter has unit prior
        variance.
    kind : ndarray of int, shape (p,)
        Each parameter's index in `PARAMETER_KINDS`, or -1 if its prior variance is not estimated.
    group, parameter_group : ndarray of int, shape (flights,) and (p,)
        The instrument type or input table. The members of a group share their variance components.
    """

    value: Array
    position: Array
    nodes: Array
    weights: csr_array
    segment: Array
    index: Array
    line: Array
    flight: Array
    scale: Array
    outlier_sd: Array
    noise: Array
    design: csr_array
    kind: Array
    group: Array
    parameter_group: Array

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Array) -> tuple["Samples", Array]:
        """Return a subset of the samples, and the indices of the parameters that it involves."""
        weights, design = self.weights[rows], self.design[rows]
        nodes, columns = np.unique(weights.indices), np.unique(design.indices)
        flights, flight = np.unique(self.flight[rows], return_inverse=True)
        names = ("value", "position", "segment", "index", "line", "scale", "outlier_sd")
        part = replace(
            self,
            **{name: getattr(self, name)[rows] for name in names},
            nodes=self.nodes[nodes],
            weights=weights[:, nodes],
            flight=flight,
            noise=self.noise[flights],
            group=self.group[flights],
            design=design[:, columns],
            kind=self.kind[columns],
            parameter_group=self.parameter_group[columns],
        )
        return part, columns

    def signal_covariance(self, layers: LayeredCovariance) -> Array:
        """Return the (n, n) covariance of the filtered field."""
        return np.asarray(self.weights @ (self.weights @ layers.between(self.nodes, self.nodes)).T)

    def pairs(self) -> tuple[Array, Array, Array]:
        """Return the row and column indices of all pairs within one segment, and their lags."""
        rows, columns = np.nonzero(self.segment[:, None] == self.segment)
        return rows, columns, np.abs(self.index[rows] - self.index[columns])

    def noise_covariances(self, rows: Array, columns: Array, lags: Array) -> Array:
        """Return the (pairs, NOISE_COMPONENTS) noise covariances of such pairs."""
        last = self.noise.shape[2] - 1
        scale = self.scale[rows] * self.scale[columns] * (lags <= last)
        return np.asarray(self.noise[self.flight[rows], :, lags.clip(max=last)] * scale[:, None])

    def outlier_covariance(self, rows: Array, columns: Array, lags: Array) -> Array:
        """Return the covariance that outliers add to such pairs."""
        return np.asarray(
            self.outlier_sd[rows] * self.outlier_sd[columns] * outlier_correlation(lags)
        )

    def error_covariance(self) -> Array:
        """Return the (n, n) covariance of noise and outliers."""
        pairs, covariance = self.pairs(), np.zeros((len(self), len(self)))
        covariance[pairs[:2]] = self.noise_covariances(*pairs).sum(
            axis=1
        ) + self.outlier_covariance(*pairs)
        return covariance

    def roughness(self) -> Array:
        """Return the squared second differences at a lag of two steps, NaN at a segment's ends."""
        squares, value, index = np.full(len(self), np.nan), self.value, self.index
        contiguous = (self.segment[4:] == self.segment[:-4]) & (index[4:] - index[:-4] == 4)
        squares[2:-2] = np.where(
            contiguous, (value[4:] - 2 * value[2:-2] + value[:-4]) ** 2, np.nan
        )
        return squares
