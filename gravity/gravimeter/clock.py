"""Synchronise a gravimeter with the track, using the heave or else the Eötvös steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gravity.gravimeter.decimation import coarse_grid, decimate
from gravity.gravimeter.eotvos_steps import Lag, find_lag
from gravity.gravimeter.reading import ReadingFit, fit_reading
from gravity.gravimeter.signals import triangle_means
from ins.alignment.stream_agreement import best_lag
from models.series import moving_mean, typical_interval
from models.types import Array

_MIN_EPOCHS = 60  # fewer may correlate by chance
_LAG_CORRELATION = 0.6  # between readings and heights, above which their lag is accepted
_SCALE_CORRELATION = 0.8  # the same for their ratio
_AMBIGUOUS = 0.9  # of the best correlation; in a regular swell, lags of whole periods match too
_HEAVE = 30.0  # s; the half-width of a mean in which heave and turbulence average out
_MIN_LAG = 0.1  # s; the resolution of a correlation peak
_TOLERATED_LAG = 2.0  # s; without heights, a smaller lag affects gravity only in turns
_SIGMAS, _GAIN = 5.0, 4.0  # the significance and misfit reduction that override a given offset


def _high_pass(force: Array, interval: float) -> Array:
    """Remove the long periods of a specific force, such as drift and the Eötvös effect."""
    known, heave = np.isfinite(force), np.full(len(force), np.nan)
    if known.any():
        heave[known] = force[known] - moving_mean(force[known], max(round(_HEAVE / interval), 1))
    return heave


def _heave_lag(reading: Array, predicted: Array, interval: float) -> float | None:
    """Return the lag in s at which the two correlate clearly, whatever their sign and scale."""
    known = np.isfinite(reading)
    reading, predicted = _high_pass(reading, interval), _high_pass(predicted, interval)
    if min(known.sum(), np.isfinite(predicted).sum()) < _MIN_EPOCHS:
        return None
    reading = np.where(known, reading - np.median(reading[known]), 0.0)
    amplitude = np.nanquantile(np.abs(predicted - np.nanmedian(predicted)), 0.9)
    reading = reading * amplitude / (np.quantile(np.abs(reading[known]), 0.9) + 1e-300)
    matches = [best_lag(sign * reading, predicted, interval) for sign in (1, -1)]
    lag, correlation, _ = max(matches, key=lambda match: match[1])
    at_zero = max(match[2] for match in matches)
    if correlation < _LAG_CORRELATION:
        return None
    return 0.0 if at_zero > _AMBIGUOUS * correlation and abs(lag) > interval else lag


def heave_ratio(reading: Array, predicted: Array, interval: float) -> float:
    """Return the ratio of predicted to measured heave, or 1 if they correlate too weakly."""
    reading, predicted = _high_pass(reading, interval), _high_pass(predicted, interval)
    known = np.isfinite(reading + predicted)
    if known.sum() < _MIN_EPOCHS:
        return 1.0
    a, b = (np.clip(x, *np.quantile(x, [0.02, 0.98])) for x in (reading[known], predicted[known]))
    (aa, ab), (_, bb) = np.cov(a, b)
    return float(ab / aa) if ab**2 > _SCALE_CORRELATION**2 * aa * bb else 1.0


@dataclass(frozen=True)
class PredictedForce:
    """The upward specific force that the meter's track predicts in normal gravity.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The epochs in s.
    upward : ndarray, shape (n,)
        In m/s^2, from the heights that are used for gravity, which may be constant.
    heave : ndarray, shape (n,), or None
        The same from measured heights, if there are any. It is `upward` itself if those are used.
    """

    time: Array
    upward: Array
    heave: Array | None

    @property
    def uses_heights(self) -> bool:
        return self.heave is self.upward


def _lag(time: Array, terms: Mapping[str, Array], predicted: PredictedForce) -> Lag | None:
    """Return the correction to `time` from the heave, or failing that from the Eötvös steps."""
    epochs, fastest = predicted.time, terms.get("k_factor", terms["reading"])
    interval = typical_interval(epochs)

    def from_heave(start: float) -> Lag | None:
        if predicted.heave is None:
            return None
        lag = _heave_lag(triangle_means(epochs, time + start, fastest), predicted.heave, interval)
        return None if lag is None else Lag(start + lag, interval / 20, np.inf)

    if lag := from_heave(0.0):
        return lag
    own, grid = coarse_grid(time), coarse_grid(epochs)
    reading, upward = (
        decimate(own, time, terms["reading"]),
        decimate(grid, epochs, predicted.upward),
    )
    lag = find_lag(own, reading, grid, upward)
    return lag and (from_heave(lag.value) or lag)


@dataclass(frozen=True)
class ClockOffset:
    """The result of `find_clock_offset`.

    Attributes
    ----------
    value : float
        The time to add to the meter's stamps, in s.
    estimated : bool
        Whether it is estimated, either on request or because the data contradict the given offset.
    lag : Lag or None
        The observed correction to the given offset. None if it is unobservable.
    """

    value: float
    estimated: bool
    lag: Lag | None


def find_clock_offset(
    time: Array,
    terms: Mapping[str, Array],
    predicted: PredictedForce,
    given: float | None,
    k_factor: float | None,
) -> ClockOffset:
    """Find the meter's time offset by correlation, or test a given one.

    Parameters
    ----------
    time, terms
        As for `fit_reading`.
    predicted : PredictedForce
    given : float or None
        The time offset in s. It is replaced if the data contradict it significantly.
    k_factor : float or None
        The K factor of a beam meter, if it is known.

    Returns
    -------
    ClockOffset
    """
    if k_factor is not None:
        terms = {"reading": terms["reading"] + k_factor * terms["k_factor"]}
    offset = given or 0.0
    lag = _lag(time + offset, terms, predicted)
    resolution = max(typical_interval(predicted.time) / 4, _MIN_LAG)
    tolerance = resolution if predicted.uses_heights else _TOLERATED_LAG
    estimated = given is None or bool(
        lag and lag.gain > _GAIN and abs(lag.value) > max(tolerance, _SIGMAS * lag.sd)
    )
    return ClockOffset(offset + (lag.value if lag and estimated else 0.0), estimated, lag)


def fit_synchronised(
    time: Array,
    terms: Mapping[str, Array],
    predicted: PredictedForce,
    offset: ClockOffset,
    k_factor: float | None,
    period: float,
) -> tuple[ReadingFit, float]:
    """Resample the reading to the epochs, refining an estimated offset if heights are used.

    Parameters
    ----------
    time, terms, predicted, k_factor
        As for `find_clock_offset`.
    offset : ClockOffset
    period : float
        The filter length in s.

    Returns
    -------
    fit : ReadingFit
    timing_sd : float
        The rms error that remains in the meter's time, in s.
    """
    given, lag = {} if k_factor is None else {"k_factor": k_factor}, offset.lag
    if not (offset.estimated and predicted.uses_heights):
        given["time_offset_s"] = offset.value
    reference = predicted.upward
    if predicted.heave is not None and "k_factor" in terms and k_factor is None:
        reference = predicted.heave
    fit = fit_reading(time, terms, given, predicted.time, reference, period, offset.value)
    if offset.estimated and not predicted.uses_heights and lag:
        fit = replace(fit, values=fit.values | {"sd_time_offset_s": lag.sd})
    uncorrected = np.hypot(lag.value, lag.sd) if lag and not offset.estimated else 0.0
    return fit, fit.values.get("sd_time_offset_s", uncorrected)
