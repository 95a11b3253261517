"""What a platform that is off level loses of the vertical force."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import bilinear, lfilter

from gravity.gravimeter.meter import triangle_means
from gravity.gravimeter.slow_series import STEP, WINDOW, changes, scatter, slow
from gravity.low_pass import LowPass
from ins.store import StateStore
from models.series import typical_interval
from models.types import Array
from models.units import STANDARD_GRAVITY

_SMOOTHING = 8.0  # s; or the square of GNSS noise would pass for tilt
_PERIODS = np.geomspace(150.0, 10000.0, 20)  # s, of platforms: from a ship's to beyond Schuler's
_SWAY = 40.0  # s; a platform does not follow what is faster
_DECISIVE = 7.0  # log-likelihood: odds of a thousand to one


def off_level(time: Array, sensed: Array, epochs: Array, needed: Array, upward: Array) -> Array:
    """Return the off-level correction, from the length of the force, which no tilt changes.

    Parameters
    ----------
    time : ndarray, shape (m,)
        The meter's stamps in s, on the clock of `epochs`.
    sensed : ndarray, shape (m, 2)
        What its horizontal accelerometers read, in m/s^2.
    epochs : ndarray, shape (n,)
        In s.
    needed, upward : ndarray, shape (n, 2) and (n,)
        The horizontal and the upward specific force that the track needs, in m/s^2.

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
    for felt, due in zip(sensed.T, needed.T, strict=True):
        excess += low_pass.apply(even, triangle_means(epochs, time, felt)) ** 2
        excess -= low_pass.apply(even, due) ** 2
    upward = low_pass.apply(even, upward)
    return np.asarray(np.abs(upward) - np.sqrt(np.maximum(upward**2 - excess, 0.0)))


def _pendulum_terms(acceleration: Array, period: float) -> tuple[Array, Array]:
    """Return what a damped pendulum's lean gains of (m, 2) accelerations, and loses of gravity."""
    rate = 2 * np.pi / period
    response = bilinear([rate**2], [1, 2**0.5 * rate, rate**2], 1 / STEP)
    lean = lfilter(*response, acceleration / STANDARD_GRAVITY, axis=0)
    return np.sum(acceleration * lean, axis=1), STANDARD_GRAVITY * np.sum(lean**2, axis=1) / 2


def fit_pendulum(store: StateStore, grid: Array, raw: Array) -> tuple[float, Array] | None:
    """Look for the error of a platform that leans into manoeuvres, without its accelerometers.

    Parameters
    ----------
    store : StateStore
    grid, raw : ndarray, shape (m,)
        Raw gravity as a slow series, in s and m/s^2.

    Returns
    -------
    period, size : float and ndarray, shape (m,)
        The pendulum's period in s, and the size of its error in m/s^2. None unless it explains the
        changes of `raw` decisively.
    """
    velocity = [slow(grid, store.time, v, _SWAY) for v in store.smoothed.velocity.value.T[:2]]
    acceleration = np.nan_to_num(np.gradient(np.transpose(velocity), STEP, axis=0))
    seen = changes(raw)
    if not (known := np.isfinite(seen + changes(slow(grid, grid, grid)))).any():
        return None
    usual = scatter(seen[known])

    def cost(error: Array) -> float:  # Cauchy's, since gravity too has steep flanks
        left = (seen - changes(slow(grid, grid, error)))[known]
        return float(np.sum(np.log1p((left / usual) ** 2)) * STEP / WINDOW * 2)

    def cost_at(period: float) -> float:
        return cost(np.subtract(*_pendulum_terms(acceleration, period)))

    best = int(np.argmin([cost_at(period) for period in _PERIODS]))
    around = _PERIODS[np.clip([best - 1, best + 1], 0, len(_PERIODS) - 1)]
    found = minimize_scalar(cost_at, bounds=around, options={"xatol": 0.005 * around[0]})
    if found.fun > cost(np.zeros(len(grid))) - _DECISIVE:
        return None
    gained, lost = _pendulum_terms(acceleration, found.x)
    return float(found.x), np.hypot(gained, lost)
