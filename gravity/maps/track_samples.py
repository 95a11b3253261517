"""Sample the terrain's attraction along a track no closer than it can vary."""

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.survey.lines import on_sphere
from models.series import runs, typical_interval
from models.types import Array

_PER_CLEARANCE = 3.0  # samples; waves as short as two steps have faded by exp(-3 pi)
_LONGEST = 10.0  # s between samples, so that a spline stays tame where the vehicle stands


def _breaks(time: Array) -> Array:
    steps = np.diff(time)
    return np.asarray((steps <= 0) | (steps > 1.5 * typical_interval(time)))


def knots_of(time: Array, lat: Array, lon: Array, height: Array, clearance: Array) -> Array:
    """Return the epochs at which to compute it. `clearance` is over the ground, NaN off the DEM."""
    steps = np.hypot(np.linalg.norm(np.diff(on_sphere(lat, lon), axis=0), axis=1), np.diff(height))
    share = _PER_CLEARANCE * steps / np.fmax(clearance[1:], 10.0) + np.abs(np.diff(time)) / _LONGEST
    ends = _breaks(time) | np.diff(np.isnan(clearance))
    new = np.diff(np.floor(np.cumsum(share)), prepend=0.0) > 0
    return np.flatnonzero(np.append(True, new | ends) | np.append(ends, True))


def between_knots(time: Array, knots: Array, values: Array) -> Array:
    """Return the `values` at the `knots` for all epochs, by a spline through each stretch."""
    filled, part = np.full(len(time), np.nan), np.append(0, np.cumsum(_breaks(time)))[knots]
    filled[knots] = values
    for start, stop in runs(np.isfinite(values[1:] + values[:-1]) & (np.diff(part) == 0)):
        at = knots[start : stop + 1]
        rows = slice(at[0], at[-1])
        filled[rows] = CubicSpline(time[at], values[start : stop + 1])(time[rows])
    return filled
