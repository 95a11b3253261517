"""The methods for a gravimeter: its reading less the vehicle's motion, filtered or smoothed."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.signal import oaconvolve

from gravity.bias import fit_bias
from gravity.error_budget import noise_figures
from gravity.gravimeter.motion_terms import raw_gravity, step_pushes, track_variance
from gravity.gravimeter.reduction import reduce_part
from gravity.gravimeter.vertical import VerticalModel
from gravity.low_pass import half_period
from gravity.methods.interface import GravityEstimate, GravityOptions, needs
from gravity.survey.quality import MOVING
from ins.store import StateStore
from models.errors import InputError
from models.series import parts, runs, typical_interval
from models.types import Array
from models.units import MGAL

_LARGEST_DISTURBANCE = 600 * MGAL  # more is likelier a wrong unit than the field
_SLOW_ERROR = 60.0  # s for which an error of tilt or cross-coupling lasts, at least
_NOT_ABSOLUTE = 1000 * MGAL  # a median so far from normal gravity is the meter's bias


@dataclass(frozen=True)
class _Reduction:
    model: VerticalModel
    filtered: Array
    filtered_sd: Array
    smoothed: Array
    smoothed_sd: Array
    figures: dict[str, object]
    warnings: tuple[str, ...]


def _level_warnings(store: StateStore, gravity: Array) -> tuple[str, ...]:
    warnings, moving = [], np.hypot(*store.smoothed.velocity.value.T[:2]) > MOVING
    size = np.abs(gravity[moving & np.isfinite(gravity)])
    if not store.ties and abs(level := np.nanmedian(gravity)) > _NOT_ABSOLUTE:
        warnings.append(
            f"the gravimeter is {level / MGAL:.0f} mGal from normal gravity, so its readings are "
            "not absolute and the level is wrong: give gravimeter.bias_mgal or ties"
        )
    elif len(size) and np.quantile(size, 0.7) > _LARGEST_DISTURBANCE:
        warnings.append(
            f"the gravimeter gives over {_LARGEST_DISTURBANCE / MGAL:.0f} mGal under way: check "
            "its units and the heights"
        )
    if len(store.ties) == 1:
        warnings.append("there is one tie only, so the gravimeter's drift is undetermined")
    return tuple(warnings)


def _with_tie_errors(store: StateStore, error_sd: Array) -> StateStore:
    """A platform that is still off level during a tie spoils the bias."""
    during = (error_sd[slice(*np.searchsorted(store.time, [t.start, t.end]))] for t in store.ties)
    ties = zip(store.ties, during, strict=True)
    return replace(
        store, ties=tuple(replace(t, sd=np.hypot(t.sd, np.median(sd))) for t, sd in ties)
    )


def _with_side_lobes(error_sd: Array, weights: Array) -> Array:
    """Return the size of a slow error after a filter, whose side lobes reach beyond a turn."""
    if not error_sd.any():
        return error_sd
    lobes = np.maximum(-weights, 0.0).astype(error_sd.dtype)
    return np.asarray(np.maximum(error_sd, oaconvolve(error_sd, lobes, "same")))


def _reduce(store: StateStore, options: GravityOptions) -> _Reduction:
    if (meter := store.gravimeter) is None:
        raise InputError("this method needs a gravimeter: process the job with [gravimeter]")
    time, low_pass, raw = store.time, options.low_pass, raw_gravity(store, meter)
    slow = np.zeros(len(time)) if meter.error_sd is None else meter.error_sd
    pushes = step_pushes(store) + slow**2 * _SLOW_ERROR * typical_interval(time)
    names = ("binned", "filtered", "filtered_variance", "smoothed", "smoothed_variance")
    series, models = {name: np.full(len(time), np.nan) for name in names}, []
    for part in parts(time):
        velocity = store.smoothed.velocity.value[part]
        if found := reduce_part(time[part], raw[part], velocity, pushes[part], meter, low_pass):
            models += [piece.typical for piece in found.pieces]
            for name in names:
                series[name][part] = getattr(found, name)
        del found
    if not models:
        raise InputError("the gravimeter's readings and the positions have no stretch in common")
    binned, filtered, filtered_variance, smoothed, smoothed_variance = series.values()
    for start, stop in runs(np.isnan(raw)):
        if time[stop - 1] - time[start] > low_pass.period / 2:
            filtered[start:stop] = smoothed[start:stop] = binned[start:stop] = np.nan
    model = sorted(models, key=lambda one: half_period(one.response))[len(models) // 2]
    bias = fit_bias(
        _with_tie_errors(store, slow),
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
    filtered_variance += _with_side_lobes(slow, weights) ** 2 - slow**2
    shared = track_variance(store, weights) + slow**2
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


# Methods that are run with the same options share a reduction, which goes when the options do.
_REDUCTIONS: WeakKeyDictionary[GravityOptions, tuple[StateStore, _Reduction]] = WeakKeyDictionary()


def _shared_reduction(store: StateStore, options: GravityOptions) -> _Reduction:
    kept = _REDUCTIONS.get(options)
    if kept is None or kept[0] is not store:
        kept = _REDUCTIONS[options] = store, _reduce(store, options)
    return kept[1]


@needs("gravimeter")
def platform(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Return a gravimeter's reading less the force that its track needs, low-pass filtered.

    That force holds normal gravity, vertical acceleration and the Eötvös term. The sd comes from a
    fitted model of noise and field, the track's uncertainty, and the meter's slow errors.

    Parameters
    ----------
    store : StateStore
        A solution with a gravimeter. Its ties fix the meter's bias and drift.
    options : GravityOptions
        Only the filter is used.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, NaN in gaps longer than half a filter length.

    Raises
    ------
    InputError
        If the store has no gravimeter, or no readings beside its positions or during a tie.

    References
    ----------
    Peters, Brozena and Clamons (1987), *Software Design for an Airborne Gravity Measurement
    System*, NRL Report 9049.
    """
    found = _shared_reduction(store, options)
    return GravityEstimate(
        down=found.filtered,
        sd=found.filtered_sd,
        response=options.low_pass.response,
        figures=found.figures,
        warnings=found.warnings,
    )


@needs("gravimeter")
def platform_kalman(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Return the sum of `platform` through a Kalman smoother, which sets its own resolution.

    Parameters
    ----------
    store : StateStore
        A solution with a gravimeter. Its ties fix the meter's bias and drift.
    options : GravityOptions
        The filter length sets how long a gap may be, and smooths the track's errors.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, with the smoother's typical gain as its response.

    Raises
    ------
    InputError
        If the store has no gravimeter, or no readings beside its positions or during a tie.

    References
    ----------
    Durbin and Koopman (2012), section 4.4.
    """
    found = _shared_reduction(store, options)
    return GravityEstimate(
        down=found.smoothed,
        sd=found.smoothed_sd,
        response=found.model.response,
        figures=found.figures,
        warnings=found.warnings,
    )


@needs("gravimeter")
def absolute(store: StateStore, options: GravityOptions) -> GravityEstimate:
    """Return the sum of `platform` for readings that were fitted to free-fall drops.

    Parameters
    ----------
    store : StateStore
        A solution whose gravimeter gave drops. It needs no ties.
    options : GravityOptions
        Only the filter is used.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2.

    Raises
    ------
    InputError
        If the gravimeter gave readings instead, and as `platform` does.

    References
    ----------
    Baumann (2005), *Absolute Airborne Gravimetry*, sections 3.3, 6.4 and 8.2.
    """
    if store.gravimeter and "drops" not in store.gravimeter.figures:
        raise InputError('the method "absolute" needs drops, and gravimeter.path holds readings')
    return platform(store, options)
