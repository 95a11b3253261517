"""The systematic errors of a flight, and their prior standard deviations."""

import numpy as np
from scipy.sparse import csr_array, hstack

from gravity.adjustment.error_model import DIFFUSE_BIAS
from gravity.adjustment.observations import FlightModel
from gravity.adjustment.samples import PARAMETER_KINDS
from gravity.bias import residual_bias_shapes
from models.types import Array
from models.units import MGAL

_FLIGHT_BIAS = 0.15 * MGAL
_HEADING_ERROR = 0.15 * MGAL  # of the terms in the sine and the cosine of the course
_LINE_BIAS = 0.1 * MGAL
_BIAS_VARIATION = 0.2 * MGAL  # rms over a flight that does not state its own
_UNKNOWN_TIES = 2.0  # factor on all of these, for data whose ties are unknown


def systematic_errors(
    flight: FlightModel, time: Array, line: Array, direction: Array, sd: float, has_datum: bool
) -> tuple[csr_array, Array]:
    """Build the design matrix of one flight's systematic errors.

    Stations have only a common bias. Lines also have a bias that varies with time, a
    heading-dependent error, and a bias per line.

    Parameters
    ----------
    flight : FlightModel
    time : ndarray, shape (n,)
        The times of its samples in s. If any is NaN, the sample numbers are used.
    line : ndarray of int, shape (n,)
    direction : ndarray, shape (n, 2)
        Unit vectors along the track, on the map.
    sd : float
        The typical standard deviation of the data, in m/s^2.
    has_datum : bool
        Whether a tie or a global model fixes the datum. If so, the bias of a flight without ties
        is free. Otherwise that flight helps to define the datum.

    Returns
    -------
    design : sparse array, shape (n, p)
        In m/s^2, with each column scaled by its prior standard deviation.
    kind : ndarray of int, shape (p,)
        As in `Samples`.
    """
    ties, count = flight.ties, len(time)
    scale = _UNKNOWN_TIES if ties is None else 1.0
    untied = ties is not None and not ties
    bias = (DIFFUSE_BIAS if has_datum else sd) if untied else scale * _FLIGHT_BIAS
    blocks = {"bias": np.full((count, 1), bias)}
    if not flight.are_stations:
        time = time if np.isfinite(time).all() else np.arange(count) * 1.0
        variation = flight.bias_sd if flight.bias_sd and not untied else scale * _BIAS_VARIATION
        if ties is None:
            basis = residual_bias_shapes(time, time.min(), (), MGAL) * (variation / MGAL)
        else:
            basis = residual_bias_shapes(time, min([*ties, time.min()]), ties, variation)
        columns = np.unique(line, return_inverse=True)[1]
        blocks |= {
            "time": basis,
            "heading": scale * _HEADING_ERROR * direction,
            "line": csr_array((np.full(count, scale * _LINE_BIAS), (np.arange(count), columns))),
        }
    kind = np.repeat(
        [PARAMETER_KINDS.index(name) for name in blocks],
        [block.shape[1] for block in blocks.values()],
    )
    kind[0] = -1 if untied else kind[0]
    return csr_array(hstack(list(map(csr_array, blocks.values())))), kind
