"""The methods for a gravimeter: its reading less the vehicle's motion, filtered or smoothed."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from gravity.gravimeter import vertical
from gravity.methods.error_budget import lost_variance, weighted_variance
from gravity.methods.interface import GravityEstimate, GravityOptions, needs
from gravity.methods.tie_drift import Bias, fit_bias
from gravity.survey.quality import MOVING, find_lines
from ins.store import Gravimeter, StateStore
from ins.strapdown.forces import free_acceleration
from ins.without_imu import parts
from models import frames
from models.errors import InputError
from models.series import moving_mean, runs, typical_interval
from models.types import Array
from models.units import MGAL

_MARGIN = 2.0  # filter periods by which each part is continued
_LARGEST_DISTURBANCE = 600 * MGAL  # more is likelier a wrong unit than the field
_NOT_ABSOLUTE = 1000 * MGAL  # a median so far from normal gravity is the meter's bias


def track_force(store: StateStore, position: Array) -> Array:
    """Return the specific force that a body needs to follow a track in normal gravity.

    Parameters
    ----------
    store : StateStore
    position : ndarray, shape (n, 3)
        At the store's epochs, in the Earth frame, in m.

    Returns
    -------
    ndarray, shape (n, 3)
        North, east and down in m/s^2; NaN at the ends of each part of the recording.
    """
    needed = np.full_like(position, np.nan)
    for part in parts(store.time):
        inner = slice(part.start + 1, part.stop - 1)
        needed[inner] = free_acceleration(store.time[part], position[part], store.ellipsoid)[1:-1]
    return frames.rotate_back(store.mat_en, needed)


def raw_gravity(store: StateStore, meter: Gravimeter) -> Array:
    """Return the (n,) unfiltered disturbance in m/s^2, with the meter's bias still in it."""
    return np.asarray(meter.force + track_force(store, meter.position)[:, 2] - store.tide)


def eotvos(store: StateStore) -> Array:
    """Return the (n,) Eötvös term in m/s^2: what moving over the Earth takes from a reading."""
    (lat, _, height), ellipsoid = store.geodetic, store.ellipsoid
    north, east, _ = store.smoothed.velocity.value.T
    shrink = 1 - ellipsoid.eccentricity_squared * np.sin(lat) ** 2
    prime = ellipsoid.semimajor_axis / np.sqrt(shrink)
    meridian = prime * (1 - ellipsoid.eccentricity_squared) / shrink
    coriolis = 2 * frames.EARTH_RATE_E[2] * east * np.cos(lat)
    return np.asarray(coriolis + east**2 / (prime + height) + north**2 / (meridian + height))


def _fitted_model(
    store: StateStore, raw: Array, on_line: Array, period: float, noise: float
) -> vertical.VerticalModel:
    """Fit the noise and the field on the lines, or everywhere if they are too short."""
    interval, known = typical_interval(store.time), vertical.usable(raw)
    for wanted in (known & on_line, known):
        stretches = [raw[a:b] for a, b in runs(wanted) if (b - a) * interval >= 2 * period]
        if stretches:
            break
    return vertical.fit_model(stretches, interval, period, noise)


def _smoothed_parts(
    store: StateStore, raw: Array, model: vertical.VerticalModel, period: float
) -> list[tuple[slice, slice, vertical.VerticalModel, vertical.Smoothed]]:
    """Return for each part its rows, their place in its smoothed series, its model and those."""
    interval, results = typical_interval(store.time), []
    margin = round(_MARGIN * period / interval)
    for part in parts(store.time):
        padded = np.pad(raw[part], margin, constant_values=np.nan)
        if vertical.usable(padded).any():
            first = vertical.smooth(padded, interval, model)
            own = vertical.with_fast_noise(model, first, interval)
            results.append(
                (part, slice(margin, -margin), own, vertical.smooth(padded, interval, own))
            )
    return results


@dataclass(frozen=True)
class _Reduction:
    model: vertical.VerticalModel
    smoother_model: vertical.VerticalModel
    filtered: Array
    smoothed: Array
    variance: Array
    excess: Array  # of the variance near gaps and ends
    on_line: Array
    bias: Bias
    warnings: tuple[str, ...]

    def figures(self) -> dict[str, object]:
        return self.bias.figures() | {
            "reading_noise_mgal_per_sqrt_hz": self.model.reading / MGAL,
            "height_noise_m_per_sqrt_hz": self.model.height,
        }


def _reduce(store: StateStore, options: GravityOptions) -> _Reduction:
    if (meter := store.gravimeter) is None:
        raise InputError("this method needs a gravimeter: process the job with [gravimeter]")
    time, low_pass, raw = store.time, options.low_pass, raw_gravity(store, meter)
    interval, period = typical_interval(time), low_pass.period
    on_line = find_lines(store, period)[0] > 0
    model = _fitted_model(store, raw, on_line, period, meter.noise)
    filled, filtered, smoothed, variance, excess = np.full((5, len(time)), np.nan)
    results = _smoothed_parts(store, raw, model, period)
    if not results:
        raise InputError("the gravimeter's readings and the positions have no stretch in common")
    for part, inner, _, result in results:
        even = interval * np.arange(len(result.filled))
        filtered[part] = low_pass.apply(even, result.filled)[inner]
        filled[part], smoothed[part] = result.filled[inner], result.gravity[inner]
        variance[part] = result.variance[inner]
        excess[part] = variance[part] - variance[part].min()
    for start, stop in runs(np.isnan(raw)):
        if time[stop - 1] - time[start] > period / 2:
            filtered[start:stop] = smoothed[start:stop] = np.nan
    bias = fit_bias(store, filled, np.ones(len(time)), model.noise, walk=0.0, drift=meter.drift_sd)
    bias = replace(
        bias, variance=bias.variance + (meter.figures.get("sd_bias_mgal", 0.0) * MGAL) ** 2
    )
    warnings = []
    if np.isnan(bias.at_ties).any():
        raise InputError("ties: the gravimeter has no readings during one of them")
    if not store.ties and abs(level := np.nanmedian(filtered)) > _NOT_ABSOLUTE:
        warnings.append(
            f"the gravimeter is {level / MGAL:.0f} mGal from normal gravity, so its readings are "
            "not absolute and the level is wrong: give gravimeter.bias_mgal or ties"
        )
    elif np.nanmax(np.abs(filtered - bias.value)[on_line], initial=0.0) > _LARGEST_DISTURBANCE:
        warnings.append(
            f"the gravimeter gives over {_LARGEST_DISTURBANCE / MGAL:.0f} mGal on a line: check "
            "its units and the heights"
        )
    if len(store.ties) == 1:
        warnings.append("there is one tie only, so the gravimeter's drift is undetermined")
    longest = max(results, key=lambda result: result[0].stop - result[0].start)[2]
    return _Reduction(
        model, longest, filtered, smoothed, variance, excess, on_line, bias, tuple(warnings)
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
    model of noise and field that is fitted to the spectrum on the lines.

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
    found, low_pass = _shared_reduction(store, options), options.low_pass
    interval = typical_interval(store.time)
    frequency = np.geomspace(0.01, 100, 400) / low_pass.period
    lost = lost_variance(found.model.field, low_pass.response(frequency), frequency, 1.0)
    speed = np.linalg.norm(store.smoothed.velocity.value[:, :2], axis=1)
    moving = moving_mean(
        (found.on_line | (speed > MOVING)).astype(float), round(low_pass.period / 2 / interval)
    )
    variance = weighted_variance(low_pass.weights(interval), interval, found.model.noise)
    return GravityEstimate(
        down=found.filtered - found.bias.value,
        sd=np.sqrt(variance + lost * moving + found.excess + found.bias.variance),
        response=low_pass.response,
        figures=found.figures(),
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
        The filter length sets the band in which noise and field are fitted.

    Returns
    -------
    GravityEstimate
        The down component in m/s^2, with the smoother's gain far from gaps as its response.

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
        down=found.smoothed - found.bias.value,
        sd=np.sqrt(found.variance + found.bias.variance),
        response=found.smoother_model.response,
        figures=found.figures(),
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
