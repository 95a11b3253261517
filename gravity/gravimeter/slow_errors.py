"""Detect and quantify the long-period errors of a platform meter, which resemble gravity.

These are the off-level error, cross-coupling, and errors of the Eötvös correction. Each is
estimated from the differences of decimated raw gravity, and given on the same grid in m/s^2.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gravity.gravimeter.decimation import STEP, coarse_grid, decimate
from gravity.gravimeter.eotvos_steps import StepCheck, check_steps
from gravity.gravimeter.motion_terms import eotvos
from gravity.gravimeter.regression import regress_differences
from gravity.survey.quality import find_lines
from ins.store import StateStore
from models.series import moving_mean
from models.types import Array
from models.units import MGAL

_NOTICEABLE = 0.5 * MGAL  # on a line; a smaller error only enters the standard deviation
_TOLERANCE = 0.3  # by which the coefficient of a real effect in the right unit may differ from 1
_SIGMAS = 4.0  # the significance level of the tests
_MIN_RESIDUAL = 0.005  # of the off-level correction, due to the accelerometers' scale errors
_EOTVOS_TOLERANCE = 0.05  # of the Eötvös steps; tilt and the field can mimic a smaller mismatch


@dataclass(frozen=True)
class ErrorGrid:
    """The coarse grid of m times along a store's track. `period` is the filter length in s."""

    store: StateStore
    period: float

    @cached_property
    def time(self) -> Array:
        return coarse_grid(self.store.time)

    def decimate(self, values: Array) -> Array:
        """Return a series at the store's epochs on this grid."""
        return decimate(self.time, self.store.time, values)

    @cached_property
    def _on_line(self) -> Array:
        line = find_lines(self.store, self.period)[0]
        return np.asarray(np.interp(self.time, self.store.time, line > 0) == 1)

    def peak_on_lines(self, error: Array) -> float:
        """Return the largest magnitude of an error on the lines, or 0 if it is negligible."""
        size = np.abs(np.nan_to_num(error))
        if size.max() > _NOTICEABLE and (peak := size[self._on_line].max(initial=0)) > _NOTICEABLE:
            return float(peak)
        return 0.0

    def combined_sd(self, errors: Iterable[Array]) -> Array:
        """Return the root sum square of independent errors at the epochs, after filtering."""
        variance = np.zeros(len(self.time))
        for error in errors:
            if (known := np.isfinite(error)).any():
                variance += np.interp(self.time, self.time[known], error[known] ** 2)
        half = round(self.period / 4 / STEP)
        filtered = np.maximum(moving_mean(moving_mean(variance, half), half), 0.0)
        return np.interp(self.store.time, self.time, np.sqrt(filtered)).astype(np.float32)


@dataclass(frozen=True)
class OffLevelTest:
    """The result of `check_off_level`.

    Attributes
    ----------
    coefficient : float
        The multiple of the off-level correction that the readings show.
    confirmed, contradicted : bool
        Whether it agrees with 1, or differs significantly. Both are false if it is imprecise.
    residual_fraction : float
        The fraction of the correction that remains as an error after it is applied.
    """

    coefficient: float
    confirmed: bool
    contradicted: bool
    residual_fraction: float


def check_off_level(raw: Array, correction: Array) -> OffLevelTest:
    """Test whether the readings contain the error that the off-level correction would remove.

    Parameters
    ----------
    raw, correction : ndarray, shape (m,)
        Uncorrected raw gravity and the correction, both decimated, in m/s^2.

    Returns
    -------
    OffLevelTest
    """
    fit = regress_differences(raw, -correction[None])
    coefficient, sd = (fit.value[0], fit.sd[0]) if fit else (1.0, np.inf)
    contradicted = abs(coefficient - 1) > max(_TOLERANCE, _SIGMAS * sd)
    confirmed = not contradicted and sd < _TOLERANCE
    residual = abs(coefficient - 1) - 2 * sd if confirmed or contradicted else _TOLERANCE
    return OffLevelTest(coefficient, confirmed, contradicted, max(residual, _MIN_RESIDUAL))


def fit_cross_coupling(raw: Array, monitors: Iterable[Array]) -> tuple[Array | None, Array | None]:
    """Regress raw gravity on the cross-coupling monitors.

    Parameters
    ----------
    raw : ndarray, shape (m,)
        Decimated raw gravity in m/s^2.
    monitors : iterable of ndarray, shape (m,)
        The decimated monitors, in any unit. Constant ones are ignored.

    Returns
    -------
    error : ndarray, shape (m,), or None
        The cross-coupling in `raw`, in m/s^2. None unless a chi-square test finds it significant.
    sd : ndarray, shape (m,), or None
        The standard deviation of that estimate. None if no regression is possible.
    """
    varying = [x for x in monitors if np.ptp(x[np.isfinite(x)] if np.isfinite(x).any() else 0)]
    if not varying or not (fit := regress_differences(raw, regressors := np.array(varying))):
        return None, None
    sd = np.sqrt(np.abs(np.sum(regressors * (fit.covariance @ regressors), axis=0)))
    scaled, correlation = fit.value / fit.sd, fit.covariance / np.outer(fit.sd, fit.sd)
    chi_square = scaled @ np.linalg.pinv(correlation, 1e-6) @ scaled
    significant = chi_square > _SIGMAS**2 + 2 * len(regressors)
    return fit.value @ regressors if significant else None, sd


@dataclass(frozen=True)
class EotvosErrors:
    """The result of `eotvos_errors`.

    Attributes
    ----------
    steps : StepCheck
        The comparison of observed with predicted Eötvös steps.
    contradicted : bool
        Whether they differ so much that the track or the readings must be wrong.
    timing : ndarray, shape (m,)
        The error due to the meter's clock, in m/s^2.
    scale : ndarray, shape (m,), or None
        The error due to a significant mismatch of the steps, in m/s^2.
    """

    steps: StepCheck
    contradicted: bool
    timing: Array
    scale: Array | None


def eotvos_errors(grid: ErrorGrid, raw: Array, timing_sd: float, *, check: bool) -> EotvosErrors:
    """Estimate the errors of the Eötvös correction.

    Parameters
    ----------
    grid : ErrorGrid
    raw : ndarray, shape (m,)
        Decimated raw gravity in m/s^2.
    timing_sd : float
        The rms error of the meter's time, in s.
    check : bool
        Whether to compare the Eötvös steps of the readings with those of the track.

    Returns
    -------
    EotvosErrors
    """
    term = grid.decimate(eotvos(grid.store))
    steps = check_steps(grid.store, grid.time, raw) if check else StepCheck()
    mismatch = abs(steps.ratio - 1)
    return EotvosErrors(
        steps=steps,
        contradicted=mismatch > max(_TOLERANCE, _SIGMAS * steps.sd),
        timing=timing_sd * np.gradient(term, STEP),
        scale=mismatch * term if mismatch > max(_EOTVOS_TOLERANCE, _SIGMAS * steps.sd) else None,
    )
