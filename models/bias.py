"""The model of an accelerometer's or a gravimeter's bias over time.

The bias is the sum of a constant, a random walk, and the terms of `bias_basis` with random
coefficients: an exponential warm-up, a linear drift, and a term proportional to temperature.
"""

import numpy as np

from models.sensors import warm_up_shapes
from models.types import Array

WARM_UP, WARM_UP_SLOPE, DRIFT, THERMAL = range(4)


def bias_basis(elapsed: Array, time_constant: float, warming: Array | float = 0.0) -> Array:
    """Evaluate the deterministic terms of the bias, for unit coefficients.

    Parameters
    ----------
    elapsed : ndarray, shape (n,)
        The time since the start of the recording, in s.
    time_constant : float
        Of the warm-up, in s.
    warming : ndarray, shape (n,), optional
        The temperature minus a reference temperature, in K.

    Returns
    -------
    ndarray, shape (n, 4)
        The columns `WARM_UP`, `WARM_UP_SLOPE` (its derivative with respect to the logarithm of the
        time constant), `DRIFT` in s, and `THERMAL` in K.
    """
    warm_up = warm_up_shapes(elapsed, time_constant)
    return np.column_stack([warm_up, elapsed, np.broadcast_to(warming, elapsed.shape)])
