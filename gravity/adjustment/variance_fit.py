"""Fit the field's layers and the sizes of the errors to the data, by their posterior's mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.optimize import minimize
from scipy.sparse import csr_array, diags_array

from gravity.adjustment.layers import Layers
from gravity.adjustment.samples import NOISES, SLOW, Samples
from models.types import Array

_DEEPEST = 5e6  # m; its waves are the Earth's longest
_OCTAVE = 100.0  # mGal^2 in each octave of the Earth's long waves, by Kaula's rule
_LONG = 6e4  # m of depth from which that rule holds
_MODEL_ERROR = 3e4  # mGal m of potential, or 3 cm of geoid, in each octave that a model holds
_NEGLIGIBLE = 1e-5  # mGal^2
_BEND = 1.5  # by how much the spectrum's slope usually changes from one layer to the next
_LOG_SD = (1.2, 2.5)  # of a variance's logarithm: if it is stated, and if it is only guessed
_PARTS = NOISES + len(SLOW)


@dataclass(frozen=True)
class Sizes:
    """The field, and (sources, NOISES + len(SLOW)) factors on the variances of the errors."""

    layers: Layers
    factors: Array

    def applied_to(self, samples: Samples) -> Samples:
        slow = np.where(
            samples.kind < 0, 1.0, self.factors[samples.slow_source, NOISES + samples.kind]
        )
        return replace(
            samples,
            noise=samples.noise * self.factors[samples.source, :NOISES, None],
            slow=csr_array(samples.slow @ diags_array(np.sqrt(slow), shape=(len(slow),) * 2)),
        )


def inverse(covariance: Array) -> tuple[Array, float]:
    """Return the inverse of a covariance, and the logarithm of its determinant."""
    root = cho_factor(covariance, lower=True, check_finite=False)[0]
    half = np.tril(lapack.dpotri(root, lower=True)[0])
    return half + np.tril(half, -1).T, 2 * float(np.log(np.diag(root)).sum())


class _Trial:
    """Some samples, whose covariance is linear in the variances that are sought."""

    def __init__(self, samples: Samples, depths: Array, sources: int) -> None:
        self._value, self._pairs, self._sources = samples.value, samples.pairs(), sources
        self._signal = np.array([samples.signal(Layers(np.array([d]), np.ones(1))) for d in depths])
        self._noise, self._outliers = (
            samples.noise_parts(*self._pairs),
            samples.outliers_at(*self._pairs),
        )
        self._source = samples.source[samples.flight[self._pairs[0]]]
        self._slow, self._fitted = samples.slow.toarray(), samples.kind >= 0
        self._part = samples.slow_source * _PARTS + NOISES + samples.kind

    def cost(self, variances: Array) -> tuple[float, Array]:
        """Return the negative log-likelihood and its gradient."""
        field, factors = np.split(variances, [len(self._signal)])
        covariance = np.tensordot(field, self._signal, 1)
        covariance += (self._slow * np.where(self._fitted, factors[self._part], 1.0)) @ self._slow.T
        noise = np.sum(self._noise * factors.reshape(-1, _PARTS)[self._source, :NOISES], axis=1)
        covariance[self._pairs[:2]] += noise + self._outliers
        weight, volume = inverse(covariance + 1e-6 * np.eye(len(covariance)))
        weighted = weight @ self._value
        slope = (weight - np.outer(weighted, weighted)) / 2
        by_slow = np.sum(self._slow * (slope @ self._slow), axis=0)
        by_error = np.bincount(self._part[self._fitted], by_slow[self._fitted], len(factors)) * 1.0
        for i, part in enumerate((slope[self._pairs[:2]][:, None] * self._noise).T):
            by_error[i::_PARTS] += np.bincount(self._source, part, self._sources)
        by_field = self._signal.reshape(len(field), -1) @ slope.ravel()
        return (volume + self._value @ weighted) / 2, np.append(by_field, by_error)


def layer_depths(shallowest: float) -> Array:
    """Return depths an octave apart, and two octaves where only Kaula's rule speaks of them."""
    depths = [shallowest]
    while depths[-1] < _DEEPEST / 2:
        depths.append(depths[-1] * (2 if depths[-1] < 2 * _LONG else 4))
    return np.array(depths)


def fit_sizes(
    trials: Sequence[Samples],
    depths: Array,
    stated: Array,
    modelled: float,
    start: Sizes | None = None,
) -> Sizes:
    """Fit the variances to some sets of samples, which count as independent.

    Parameters
    ----------
    trials : sequence of Samples
    depths : ndarray, shape (k,)
        Of the layers, in m.
    stated : ndarray, shape (sources,)
        Whether a source states its errors, which are then held more closely.
    modelled : float
        The shortest wavelength in m that a global model has taken out, or infinity.
    start : Sizes, optional
        An earlier fit with the same depths.

    Returns
    -------
    Sizes
    """
    octaves, known = np.gradient(np.log2(depths)), np.pi * depths > modelled
    usual = _OCTAVE * np.minimum(depths / _LONG, 1.0)
    usual = np.log(
        octaves * np.where(known, np.minimum(2 * (_MODEL_ERROR / depths) ** 2, usual), usual)
    )
    centre = np.append(usual, np.zeros(len(stated) * _PARTS))
    width = np.where(known | (depths > _LONG), _LOG_SD[0], 8.0)
    width = np.append(width, np.repeat(np.where(stated, *_LOG_SD), _PARTS))
    bends = np.diff(np.eye(len(centre))[: len(depths)][~known], 2, axis=0) / _BEND
    prepared = [_Trial(one, depths, len(stated)) for one in trials]

    def cost(logs: Array) -> tuple[float, Array]:
        off, bend = (logs - centre) / width, bends @ (logs - centre)
        total = off @ off / 2 + np.sqrt(1 + bend**2).sum()
        slope = off / width + bends.T @ (bend / np.sqrt(1 + bend**2))
        for value, gradient in (one.cost(np.exp(logs)) for one in prepared):
            total, slope = total + value, slope + gradient * np.exp(logs)
        return float(total), slope

    first = np.log(np.append(start.layers.variances, start.factors)) if start else centre
    limits = np.column_stack([centre - np.where(width > 5, 20, 9), centre + 9])
    found = minimize(
        cost,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=limits,
        options={"maxfun": 70, "ftol": 1e-5},
    )
    variances, factors = np.split(np.exp(found.x), [len(depths)])
    return Sizes(Layers(depths, variances), factors.reshape(-1, _PARTS))


def without_empty(layers: Layers) -> Layers:
    return layers.only(np.cumsum(layers.variances) > _NEGLIGIBLE)
