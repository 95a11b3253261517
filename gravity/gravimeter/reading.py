"""A gravimeter's reading as a sum of terms, whose factors and time offset the heights can tell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gravity.gravimeter import meter
from ins.alignment.stream_agreement import best_lag
from models.errors import InputError
from models.series import moving_mean, typical_interval
from models.types import Array

_FEWEST_EPOCHS = 60  # fewer correlate by chance
_CLEAR_MATCH = 0.6  # the correlation of readings and heights above which their lag is believed
_AS_GOOD = 0.9  # of the best correlation; in a regular swell, whole periods match as well as none
_CLOSE_MATCH = 0.8  # the correlation above which the ratio of their sizes is believed
_HEAVE = 30.0  # s to either side, over which heave and turbulence average out
_ROUNDS = 4  # of the regression, which is of first order in the time offset


@dataclass(frozen=True)
class ReadingFit:
    """What `fit_reading` found.

    Attributes
    ----------
    force : ndarray, shape (n,)
        Upward specific force at the epochs in m/s^2, NaN across gaps.
    values : dict of str to float
        "time_offset_s" and each term's factor, and as "sd_<name>" the sigmas of those estimated.
    """

    force: Array
    values: dict[str, float]


def lacoste_terms(
    time: Array, spring_tension: Array, beam: Array, cross_coupling: Array | float
) -> dict[str, Array]:
    """Return the terms of the LaCoste equation: tension + cross-coupling + k * beam velocity.

    Parameters
    ----------
    time : ndarray, shape (m,)
        In s.
    spring_tension, beam, cross_coupling : ndarray, shape (m,)
        In the meter's units.

    Returns
    -------
    dict of str to ndarray, shape (m,)
        "reading" is the sum of the first two terms, and "k_factor" the beam's velocity.
    """
    return {"reading": spring_tension + cross_coupling, "k_factor": meter.derivative(time, beam)}


def _heave(force: Array, interval: float) -> Array:
    """Return a force without what is slow, such as drift and the Eötvös term."""
    known, heave = np.isfinite(force), np.full(len(force), np.nan)
    if known.any():
        heave[known] = force[known] - moving_mean(force[known], max(round(_HEAVE / interval), 1))
    return heave


def heave_lag(felt: Array, upward: Array, interval: float) -> float | None:
    """Return what the stamps of `felt` lack, if it correlates clearly with the heights' `upward`.

    Its sign and size do not matter.
    """
    felt, upward, known = _heave(felt, interval), _heave(upward, interval), np.isfinite(felt)
    if min(known.sum(), np.isfinite(upward).sum()) < _FEWEST_EPOCHS:
        return None
    felt = np.where(known, felt - np.median(felt[known]), 0.0)
    size = np.nanquantile(np.abs(upward - np.nanmedian(upward)), 0.9)
    felt = felt * size / (np.quantile(np.abs(felt[known]), 0.9) + 1e-300)
    matches = [best_lag(sign * felt, upward, interval) for sign in (1, -1)]
    lag, match, _ = max(matches, key=lambda one: one[1])
    at_zero = max(one[2] for one in matches)
    if match < _CLEAR_MATCH:
        return None
    return 0.0 if at_zero > _AS_GOOD * match and abs(lag) > interval else lag


def size_ratio(felt: Array, upward: Array, interval: float) -> float:
    """Return the slope of `upward` against `felt`, or 1 if they correlate too little."""
    felt, upward = _heave(felt, interval), _heave(upward, interval)
    known = np.isfinite(felt + upward)
    if known.sum() < _FEWEST_EPOCHS:
        return 1.0
    a, b = (np.clip(one, *np.quantile(one, [0.02, 0.98])) for one in (felt[known], upward[known]))
    (aa, ab), (_, bb) = np.cov(a, b)
    return float(ab / aa) if ab**2 > _CLOSE_MATCH**2 * aa * bb else 1.0


def fit_reading(
    time: Array,
    terms: Mapping[str, Array],
    given: Mapping[str, float],
    epochs: Array,
    upward: Array,
    period: float,
    first_offset: float,
) -> ReadingFit:
    """Sum a meter's terms at the epochs, and estimate the factors that are not given.

    Parameters
    ----------
    time : ndarray, shape (m,)
        The meter's stamps in s.
    terms : mapping of str to ndarray, shape (m,)
        "reading" in m/s^2, and what is added to it, in m/s^2 per unit of a factor of that name.
    given : mapping of str to float
        The known factors, and "time_offset_s", which is added to `time`.
    epochs : ndarray, shape (n,)
        In s.
    upward : ndarray, shape (n,)
        The upward specific force that the track needs in normal gravity, in m/s^2.
    period : float
        The filter length in s. The regression uses the periods just below it.
    first_offset : float
        Within a second or so of the time offset, if that is not given.

    Returns
    -------
    ReadingFit

    Raises
    ------
    InputError
        If the recording is too short for the regression.
    """
    interval = typical_interval(epochs)
    values = {name: given.get(name, 0.0) for name in ("time_offset_s", *terms) if name != "reading"}
    values["time_offset_s"] = given.get("time_offset_s", first_offset)
    free = [name for name in values if name not in given]

    def at_epochs(series: Array) -> Array:
        return meter.triangle_means(epochs, time + values["time_offset_s"], series)

    def total() -> Array:
        return np.asarray(sum(values.get(name, 1.0) * series for name, series in terms.items()))

    for round_ in range(_ROUNDS if free else 0):
        names = [name for name in free if name in terms or round_ or "k_factor" not in free]
        causes = [
            terms[name] if name in terms else -meter.derivative(time, total()) for name in names
        ]
        design = np.array([at_epochs(cause) for cause in causes])
        shares, sd = meter.regress(at_epochs(total()) - upward, design, interval, period)
        for name, share, spread in zip(names, shares, sd, strict=True):
            if np.isnan(share):
                raise InputError(f"gravimeter: the recording is too short to estimate {name}")
            values[name] -= share
            values[f"sd_{name}"] = spread
    return ReadingFit(at_epochs(total()), values)
