"""The off-level error of a stabilised platform."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import bilinear, lfilter

from gravity.gravimeter.decimation import STEP, WINDOW, decimate, difference_sd, differences
from gravity.gravimeter.signals import triangle_means
from gravity.low_pass import LowPass
from ins.store import StateStore
from models.series import typical_interval
from models.types import Array
from models.units import STANDARD_GRAVITY

_SMOOTHING = 8.0  # s; without it, squared GNSS noise would be mistaken for tilt
_PERIODS = np.geomspace(150.0, 10000.0, 20)  # s; from a ship's platform to beyond Schuler tuning
_SWAY = 40.0  # s; a platform does not respond to shorter periods
_DECISIVE = 7.0  # a log-likelihood ratio: odds of a thousand to one


def off_level(time: Array, sensed: Array, epochs: Array, horizontal: Array, upward: Array) -> Array:
    """Compute the off-level correction from the magnitude of specific force, which tilt preserves.

    Parameters
    ----------
    time : ndarray, shape (m,)
        The meter's time stamps in s, synchronised with `epochs`.
    sensed : ndarray, shape (m, 2)
        The readings of its horizontal accelerometers, in m/s^2.
    epochs : ndarray, shape (n,)
        In s.
    horizontal, upward : ndarray, shape (n, 2) and (n,)
        The specific force that the track predicts, in m/s^2.

    Returns
    -------
    ndarray, shape (n,)
        To be added to the reading, in m/s^2.

    References
    ----------
    Peters and Brozena (1995).
    """
    interval = typical_interval(epochs)
    low_pass, even = (
        LowPass(max(_SMOOTHING, 3 * interval), order=4),
        interval * np.arange(len(epochs)),
    )
    excess = np.zeros(len(epochs))
    for measured, predicted in zip(sensed.T, horizontal.T, strict=True):
        excess += low_pass.apply(even, triangle_means(epochs, time, measured)) ** 2
        excess -= low_pass.apply(even, predicted) ** 2
    upward = low_pass.apply(even, upward)
    return np.asarray(np.abs(upward) - np.sqrt(np.maximum(upward**2 - excess, 0.0)))


def _pendulum_terms(acceleration: Array, period: float) -> tuple[Array, Array]:
    """Return the two off-level terms of a damped pendulum under (m, 2) accelerations.

    The first is the horizontal acceleration that it senses, and the second the gravity it misses.
    """
    rate = 2 * np.pi / period
    response = bilinear([rate**2], [1, 2**0.5 * rate, rate**2], 1 / STEP)
    tilt = lfilter(*response, acceleration / STANDARD_GRAVITY, axis=0)
    return np.sum(acceleration * tilt, axis=1), STANDARD_GRAVITY * np.sum(tilt**2, axis=1) / 2


def fit_pendulum(store: StateStore, grid: Array, raw: Array) -> tuple[float, Array] | None:
    """Fit the off-level error of a platform without horizontal accelerometers, as a pendulum.

    Parameters
    ----------
    store : StateStore
    grid, raw : ndarray, shape (m,)
        Decimated raw gravity, in s and m/s^2.

    Returns
    -------
    period, size : float and ndarray, shape (m,)
        The pendulum's period in s, and the magnitude of its error in m/s^2. None unless it explains
        the differences of `raw` significantly.
    """
    velocity = [decimate(grid, store.time, v, _SWAY) for v in store.smoothed.velocity.value.T[:2]]
    acceleration = np.nan_to_num(np.gradient(np.transpose(velocity), STEP, axis=0))
    observed = differences(raw)
    if not (known := np.isfinite(observed + differences(decimate(grid, grid, grid)))).any():
        return None
    sd = difference_sd(observed[known])

    def cost(error: Array) -> float:  # a Cauchy loss, since the field also has steep gradients
        residual = (observed - differences(decimate(grid, grid, error)))[known]
        return float(np.sum(np.log1p((residual / sd) ** 2)) * STEP / WINDOW * 2)

    def cost_at(period: float) -> float:
        return cost(np.subtract(*_pendulum_terms(acceleration, period)))

    best = int(np.argmin([cost_at(period) for period in _PERIODS]))
    around = _PERIODS[np.clip([best - 1, best + 1], 0, len(_PERIODS) - 1)]
    fit = minimize_scalar(cost_at, bounds=around, options={"xatol": 0.005 * around[0]})
    if fit.fun > cost(np.zeros(len(grid))) - _DECISIVE:
        return None
    sensed, missed = _pendulum_terms(acceleration, fit.x)
    return float(fit.x), np.hypot(sensed, missed)
