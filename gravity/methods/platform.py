"""The gravimeter methods: the reading corrected for the vehicle's motion, filtered or smoothed."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.signal import oaconvolve

from gravity.bias import fit_bias
from gravity.error_budget import noise_figures
from gravity.gravimeter.motion_terms import jump_impulse_variance, raw_gravity, track_variance
from gravity.gravimeter.reduction import reduce_part
from gravity.gravimeter.vertical import VerticalModel
from gravity.low_pass import cutoff_period
from gravity.methods.interface import GravityEstimate, GravityOptions, needs
from gravity.survey.quality import MOVING
from ins.store import StateStore
from models.errors import InputError
from models.series import parts, runs, typical_interval
from models.types import Array
from models.units import MGAL

_MAX_DISTURBANCE = 600 * MGAL  # a larger value is more likely a wrong unit than the field
_SLOW_ERROR = 60.0  # s; the shortest correlation time of off-level and cross-coupling errors
_NOT_ABSOLUTE = 1000 * MGAL  # a median this far from normal gravity is the meter's bias


@dataclass(frozen=True)
class _Reduction:
    """The results of both methods at the n epochs, in m/s^2, and the median fitted model."""

    model: VerticalModel
    filtered: Array
    filtered_sd: Array
    smoothed: Array
    smoothed_sd: Array
    figures: dict[str, object]
    warnings: tuple[str, ...]


def _level_warnings(store: StateStore, gravity: Array) -> tuple[str, ...]:
    """Warn if the level of gravity is implausible, or its drift undetermined."""
    warnings, moving = [], np.hypot(*store.smoothed.velocity.value.T[:2]) > MOVING
    size = np.abs(gravity[moving & np.isfinite(gravity)])
    if not store.ties and abs(level := np.nanmedian(gravity)) > _NOT_ABSOLUTE:
        warnings.append(
            f"the gravimeter is {level / MGAL:.0f} mGal from normal gravity, so its readings are "
            "not absolute and the level is wrong: give gravimeter.bias_mgal or ties"
        )
    elif len(size) and np.quantile(size, 0.7) > _MAX_DISTURBANCE:
        warnings.append(
            f"the gravimeter gives over {_MAX_DISTURBANCE / MGAL:.0f} mGal under way: check "
            "its units and the heights"
        )
    if len(store.ties) == 1:
        warnings.append("there is one tie only, so the gravimeter's drift is undetermined")
    return tuple(warnings)


def _with_tie_errors(store: StateStore, error_sd: Array) -> StateStore:
    """Add the meter's slow errors during each tie, such as off-level error, to the tie's sd."""
    during = (error_sd[slice(*np.searchsorted(store.time, [t.start, t.end]))] for t in store.ties)
    ties = zip(store.ties, during, strict=True)
    return replace(
        store, ties=tuple(replace(t, sd=np.hypot(t.sd, np.median(sd))) for t, sd in ties)
    )


def _with_side_lobes(error_sd: Array, weights: Array) -> Array:
    """Return the sd of a slow error after filtering, which the side lobes spread beyond a turn."""
    if not error_sd.any():
        return error_sd
    lobes = np.maximum(-weights, 0.0).astype(error_sd.dtype)
    return np.asarray(np.maximum(error_sd, oaconvolve(error_sd, lobes, "same")))


def _reduce(store: StateStore, options: GravityOptions) -> _Reduction:
    """Reduce each continuous part of the recording, remove the bias, and sum the variances."""
    if (meter := store.gravimeter) is None:
        raise InputError("this method needs a gravimeter: process the job with [gravimeter]")
    time, low_pass, raw = store.time, options.low_pass, raw_gravity(store, meter)
    slow_sd = np.zeros(len(time)) if meter.error_sd is None else meter.error_sd
    impulses = jump_impulse_variance(store) + slow_sd**2 * _SLOW_ERROR * typical_interval(time)
    names = ("binned", "filtered", "filtered_variance", "smoothed", "smoothed_variance")
    series, models = {name: np.full(len(time), np.nan) for name in names}, []
    for part in parts(time):
        velocity = store.smoothed.velocity.value[part]
        if reduced := reduce_part(time[part], raw[part], velocity, impulses[part], meter, low_pass):
            models += [segment.typical for segment in reduced.segments]
            for name in names:
                series[name][part] = getattr(reduced, name)
        del reduced
    if not models:
        raise InputError("the gravimeter's readings and the positions do not overlap in time")
    binned, filtered, filtered_variance, smoothed, smoothed_variance = series.values()
    for start, stop in runs(np.isnan(raw)):
        if time[stop - 1] - time[start] > low_pass.period / 2:
            filtered[start:stop] = smoothed[start:stop] = binned[start:stop] = np.nan
    model = sorted(models, key=lambda one: cutoff_period(one.response))[len(models) // 2]
    bias = fit_bias(
        _with_tie_errors(store, slow_sd),
        binned,
        np.ones(len(time)),
        model.noise,
        walk=0.0,
        drift=meter.drift_sd,
    )
    if np.isnan(bias.at_ties).any():
        raise InputError(
            "ties: the gravimeter has no readings, or no positions, during one of them"
        )
    weights = low_pass.weights(typical_interval(time))
    filtered_variance += _with_side_lobes(slow_sd, weights) ** 2 - slow_sd**2
    shared = track_variance(store, weights) + slow_sd**2
    shared += bias.variance + (meter.figures.get("sd_bias_mgal", 0.0) * MGAL) ** 2
    for gravity, variance in ((filtered, filtered_variance), (smoothed, smoothed_variance)):
        gravity -= bias.value
        np.sqrt(variance + shared, out=variance)
    figures = (
        bias.figures()
        | noise_figures(model.noise, low_pass.period)
        | {
            "reading_noise_mgal_per_sqrt_hz": model.reading / MGAL,
            "height_noise_m_per_sqrt_hz": model.height,
        }
    )
    warnings = _level_warnings(store, filtered)
    return _Reduction(
        model, filtered, filtered_variance, smoothed, smoothed_variance, figures, warnings
    )


# Methods that run with the same options object share one reduction, which is freed with it.
_REDUCTIONS: WeakKeyDictionary[GravityOptions, tuple[StateStore, _Reduction]] = WeakKeyDictionary()


def _shared_reduction(store: StateStore, options: GravityOptions) -> _Reduction:
    cached = _REDUCTIONS.get(options)
    if cached is None or cached[0] is not store:
        cached = _REDUCTIONS[options] = store, _reduce(store, options)
    return cached[1]


@needs("gravimeter")
def platform(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity from a platform meter with a low-pass filter.

    The reading is corrected for normal gravity, vertical acceleration and the Eötvös effect. The
    standard deviation follows from a fitted model of the noise and the field, the uncertainty of
    the track, and the meter's off-level and cross-coupling errors.

    Parameters
    ----------
    store : StateStore
        A solution with a gravimeter, at n epochs. Its ties determine the meter's bias and drift.
    options : GravityOptions
        Only the low-pass filter is used.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, shape (n,). It is NaN in gaps longer than half a filter length.

    Raises
    ------
    InputError
        If the store has no gravimeter, or no readings that overlap its positions or a tie.

    References
    ----------
    Peters, Brozena and Clamons (1987), *Software Design for an Airborne Gravity Measurement
    System*, NRL Report 9049.
    """
    reduced = _shared_reduction(store, options)
    return GravityEstimate(
        down=reduced.filtered,
        sd=reduced.filtered_sd,
        response=options.low_pass.response,
        figures=reduced.figures,
        warnings=reduced.warnings,
    )


@needs("gravimeter")
def platform_kalman(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity from a platform meter with a Kalman smoother.

    The corrections are those of `platform`. The fitted model of the noise and the field determines
    the resolution, which varies along the track.

    Parameters
    ----------
    store : StateStore
        A solution with a gravimeter, at n epochs. Its ties determine the meter's bias and drift.
    options : GravityOptions
        The filter length limits the gaps that are filled, and is used to propagate track errors.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, shape (n,). Its response is the smoother's typical gain.

    Raises
    ------
    InputError
        If the store has no gravimeter, or no readings that overlap its positions or a tie.

    References
    ----------
    Durbin and Koopman (2012), section 4.4.
    """
    reduced = _shared_reduction(store, options)
    return GravityEstimate(
        down=reduced.smoothed,
        sd=reduced.smoothed_sd,
        response=reduced.model.response,
        figures=reduced.figures,
        warnings=reduced.warnings,
    )


@needs("gravimeter")
def absolute(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Estimate gravity from the free-fall drops of an absolute gravimeter.

    The specific force fitted to the drops is corrected and filtered as in `platform`.

    Parameters
    ----------
    store : StateStore
        A solution at n epochs whose gravimeter recorded drops. It needs no ties.
    options : GravityOptions
        Only the low-pass filter is used.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, shape (n,).

    Raises
    ------
    InputError
        If the gravimeter recorded readings instead of drops, and in the cases of `platform`.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    if store.gravimeter and "drops" not in store.gravimeter.figures:
        raise InputError('the method "absolute" needs drops, and gravimeter.path holds readings')
    return platform(store, options)
