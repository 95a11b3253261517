"""Combine a gravimeter's channels into a reading, estimating their factors and the time offset."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gravity.gravimeter.regression import regress_in_band
from gravity.gravimeter.signals import derivative, triangle_means
from models.errors import InputError
from models.series import typical_interval
from models.types import Array

_ITERATIONS = 4  # of the regression, which is linearised in the time offset


@dataclass(frozen=True)
class ReadingFit:
    """The result of `fit_reading`.

    Attributes
    ----------
    force : ndarray, shape (n,)
        Upward specific force at the epochs in m/s^2, NaN across gaps.
    values : dict of str to float
        "time_offset_s" and the factor of each term. Those that were estimated also have their
        standard deviation, as "sd_<name>".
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
    return {"reading": spring_tension + cross_coupling, "k_factor": derivative(time, beam)}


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
        The meter's time stamps in s.
    terms : mapping of str to ndarray, shape (m,)
        "reading" in m/s^2, and the terms added to it, in m/s^2 per unit of the factor of that name.
    given : mapping of str to float
        The known factors, and "time_offset_s", which is added to `time`.
    epochs : ndarray, shape (n,)
        In s.
    upward : ndarray, shape (n,)
        The upward specific force that the track predicts in normal gravity, in m/s^2.
    period : float
        The filter length in s. The regression uses the periods just below it.
    first_offset : float
        The initial time offset in s, if that is not given. It must be right to about a second.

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
        return triangle_means(epochs, time + values["time_offset_s"], series)

    def total() -> Array:
        return np.asarray(sum(values.get(name, 1.0) * series for name, series in terms.items()))

    for iteration in range(_ITERATIONS if free else 0):
        # The time offset is observable only once the K factor is roughly known.
        names = [name for name in free if name in terms or iteration or "k_factor" not in free]
        regressors = [terms[n] if n in terms else -derivative(time, total()) for n in names]
        design = np.array([at_epochs(regressor) for regressor in regressors])
        errors, sds = regress_in_band(at_epochs(total()) - upward, design, interval, period)
        for name, error, sd in zip(names, errors, sds, strict=True):
            if np.isnan(error):
                raise InputError(f"gravimeter: the recording is too short to estimate {name}")
            values[name] -= error
            values[f"sd_{name}"] = sd
    return ReadingFit(at_epochs(total()), values)
