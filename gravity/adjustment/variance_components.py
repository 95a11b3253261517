"""Estimate the variance components of signal, noise and systematic errors, as a posterior mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.optimize import minimize
from scipy.sparse import csr_array, diags_array

from gravity.adjustment.covariance import LayeredCovariance
from gravity.adjustment.samples import NOISE_COMPONENTS, PARAMETER_KINDS, Samples
from models.types import Array
from models.units import MGAL

_DEEPEST = 5e6  # m; this layer represents the Earth's longest wavelengths
_KAULA_VARIANCE = 100.0 * MGAL**2  # per octave of the long wavelengths, from Kaula's rule
_KAULA_DEPTH = 6e4  # m; the depth beyond which Kaula's rule applies
# potential error per octave of a global model: 3 cm of geoid height
_MODEL_ERROR = 3e4 * MGAL
_NEGLIGIBLE = 1e-5 * MGAL**2
_JITTER = 1e-6 * MGAL**2  # keeps the covariance positive definite
_CURVATURE_SD = 1.5  # the typical change of the log spectrum's slope from one layer to the next
# prior standard deviations of a log variance that is stated, and one that is guessed
_LOG_SD = (1.2, 2.5)
_COMPONENTS = NOISE_COMPONENTS + len(PARAMETER_KINDS)


@dataclass(frozen=True)
class VarianceComponents:
    """The signal covariance, and the (groups, components) variance factors of the errors.

    The components are those of the noise, followed by the `PARAMETER_KINDS`.
    """

    layers: LayeredCovariance
    factors: Array

    def applied_to(self, samples: Samples) -> Samples:
        """Return the samples with their noise and parameter priors scaled by the factors."""
        factors = np.where(
            samples.kind < 0,
            1.0,
            self.factors[samples.parameter_group, NOISE_COMPONENTS + samples.kind],
        )
        return replace(
            samples,
            noise=samples.noise * self.factors[samples.group, :NOISE_COMPONENTS, None],
            design=csr_array(
                samples.design @ diags_array(np.sqrt(factors), shape=(len(factors),) * 2)
            ),
        )


def inverse(covariance: Array) -> tuple[Array, float]:
    """Return the inverse of a covariance matrix, and its log determinant."""
    factor = cho_factor(covariance, lower=True, check_finite=False)[0]
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T, 2 * float(np.log(np.diag(factor)).sum())


class _Subset:
    """A subset of the samples, whose covariance is linear in the unknown variances."""

    def __init__(self, samples: Samples, depths: Array, groups: int) -> None:
        self._value, self._pairs, self._groups = samples.value, samples.pairs(), groups
        self._signal = np.array(
            [
                samples.signal_covariance(LayeredCovariance(np.array([d]), np.ones(1)))
                for d in depths
            ]
        )
        self._noise = samples.noise_covariances(*self._pairs)
        self._outliers = samples.outlier_covariance(*self._pairs)
        self._group = samples.group[samples.flight[self._pairs[0]]]
        self._design, self._fitted = samples.design.toarray(), samples.kind >= 0
        self._part = samples.parameter_group * _COMPONENTS + NOISE_COMPONENTS + samples.kind

    def cost(self, variances: Array) -> tuple[float, Array]:
        """Return the negative log-likelihood and its gradient."""
        layer_variances, factors = np.split(variances, [len(self._signal)])
        covariance = np.tensordot(layer_variances, self._signal, 1)
        covariance += (
            self._design * np.where(self._fitted, factors[self._part], 1.0)
        ) @ self._design.T
        noise = np.sum(
            self._noise * factors.reshape(-1, _COMPONENTS)[self._group, :NOISE_COMPONENTS], axis=1
        )
        covariance[self._pairs[:2]] += noise + self._outliers
        weight, log_determinant = inverse(covariance + _JITTER * np.eye(len(covariance)))
        # The optimizer's tolerance is relative to the cost, and was chosen for data in mGal.
        log_determinant -= 2 * len(covariance) * np.log(MGAL)
        weighted = weight @ self._value
        derivative = (weight - np.outer(weighted, weighted)) / 2
        by_parameter = np.sum(self._design * (derivative @ self._design), axis=0)
        by_error = (
            np.bincount(self._part[self._fitted], by_parameter[self._fitted], len(factors)) * 1.0
        )
        for i, part in enumerate((derivative[self._pairs[:2]][:, None] * self._noise).T):
            by_error[i::_COMPONENTS] += np.bincount(self._group, part, self._groups)
        by_layer = self._signal.reshape(len(layer_variances), -1) @ derivative.ravel()
        return (log_determinant + self._value @ weighted) / 2, np.append(by_layer, by_error)


def layer_depths(shallowest: float) -> Array:
    """Return layer depths in m, an octave apart, or two where only Kaula's rule applies."""
    depths = [shallowest]
    while depths[-1] < _DEEPEST / 2:
        depths.append(depths[-1] * (2 if depths[-1] < 2 * _KAULA_DEPTH else 4))
    return np.array(depths)


def estimate_components(
    subsets: Sequence[Samples],
    depths: Array,
    stated: Array,
    model_resolution: float,
    start: VarianceComponents | None = None,
) -> VarianceComponents:
    """Estimate the variance components from subsets of the samples, treated as independent.

    Parameters
    ----------
    subsets : sequence of Samples
    depths : ndarray, shape (k,)
        The layer depths, in m.
    stated : ndarray of bool, shape (groups,)
        Whether a group states its noise spectrum. Its variance factors then have a narrower prior.
    model_resolution : float
        The shortest wavelength in m that was removed with a global model, or infinity.
    start : VarianceComponents, optional
        An earlier estimate with the same depths, to start from.

    Returns
    -------
    VarianceComponents
    """
    octaves, in_model = np.gradient(np.log2(depths)), np.pi * depths > model_resolution
    expected = _KAULA_VARIANCE * np.minimum(depths / _KAULA_DEPTH, 1.0)
    expected = np.log(
        octaves
        * np.where(in_model, np.minimum(2 * (_MODEL_ERROR / depths) ** 2, expected), expected)
    )
    prior_mean = np.append(expected, np.zeros(len(stated) * _COMPONENTS))
    prior_sd = np.where(in_model | (depths > _KAULA_DEPTH), _LOG_SD[0], 8.0)
    prior_sd = np.append(prior_sd, np.repeat(np.where(stated, *_LOG_SD), _COMPONENTS))
    curvature_matrix = (
        np.diff(np.eye(len(prior_mean))[: len(depths)][~in_model], 2, axis=0) / _CURVATURE_SD
    )
    prepared = [_Subset(subset, depths, len(stated)) for subset in subsets]

    def cost(logs: Array) -> tuple[float, Array]:
        deviation = (logs - prior_mean) / prior_sd
        curvature = curvature_matrix @ (logs - prior_mean)
        total = deviation @ deviation / 2 + np.sqrt(1 + curvature**2).sum()
        total_gradient = deviation / prior_sd + curvature_matrix.T @ (
            curvature / np.sqrt(1 + curvature**2)
        )
        for value, gradient in (subset.cost(np.exp(logs)) for subset in prepared):
            total, total_gradient = total + value, total_gradient + gradient * np.exp(logs)
        return float(total), total_gradient

    initial = np.log(np.append(start.layers.variances, start.factors)) if start else prior_mean
    bounds = np.column_stack([prior_mean - np.where(prior_sd > 5, 20, 9), prior_mean + 9])
    result = minimize(
        cost,
        initial,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": 70, "ftol": 1e-5},
    )
    variances, factors = np.split(np.exp(result.x), [len(depths)])
    return VarianceComponents(
        LayeredCovariance(depths, variances), factors.reshape(-1, _COMPONENTS)
    )


def without_negligible_layers(layers: LayeredCovariance) -> LayeredCovariance:
    """Drop the shallowest layers as long as their total variance is negligible."""
    return layers.only(np.cumsum(layers.variances) > _NEGLIGIBLE)
