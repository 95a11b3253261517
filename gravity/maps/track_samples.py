"""The track along which the terrain's attraction is filtered, and where it must be computed."""

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.survey.lines import on_sphere
from models.series import runs, typical_interval
from models.types import Array

_PER_CLEARANCE = 3.0  # samples; waves as short as two steps have faded by exp(-3 pi)
_LONGEST = 10.0  # s between samples, so that a spline stays tame where the vehicle stands
_SAME_PLACE = 200.0  # m, within which rows with rounded positions still lie on their track
_RUN_ON = 2.5  # filter periods by which a stretch is continued


def epochs_on(track: Array, rows: Array) -> Array | None:
    """Return where `rows` are in a flight's `track`, or None if they are not of it.

    Both have time, latitude and longitude in radians, and height as columns.
    """
    half = typical_interval(track[:, 0]) / 2
    at = np.searchsorted(track[:, 0], rows[:, 0] - half).clip(max=len(track) - 1)
    apart = np.linalg.norm(on_sphere(*track[at].T[1:3]) - on_sphere(*rows.T[1:3]), axis=1)
    on_it = np.abs(track[at, 0] - rows[:, 0]).max() <= half and np.median(apart) < _SAME_PLACE
    return at if on_it else None


def continued(track: Array, period: float) -> tuple[Array, Array]:
    """Return a track with each stretch carried straight on, and where its own epochs are in that.

    A filter has then no edge to meet. The times are moved so that the stretches stay apart.
    """
    steps, interval = np.diff(track[:, 0]), abs(typical_interval(track[:, 0])) or 1.0
    breaks = np.flatnonzero((steps <= 0) | (steps > max(period / 4, 3 * interval))) + 1
    beyond = interval * np.arange(1, int(_RUN_ON * period / interval) + 1)
    pieces, own, clock = [], [], 0.0
    for part in np.split(track, breaks):
        point, time = on_sphere(*part.T[1:3]), part[:, 0] - part[0, 0] + clock
        ends, count = [], min(len(part) - 1, max(int(period / 10 / interval), 1))
        for end, inner, way in ((0, count, -beyond[::-1]), (-1, -1 - count, beyond)):
            velocity = (point[end] - point[inner]) / (time[end] - time[inner] or 1.0)
            x, y, z = (point[end] + np.outer(way, velocity)).T
            place = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), part[end, 3] + 0 * way
            ends.append(np.column_stack([time[end] + way, *place]))
        pieces += [ends[0], np.column_stack([time, part[:, 1:]]), ends[1]]
        own += [False] * len(beyond) + [True] * len(part) + [False] * len(beyond)
        clock = time[-1] + 3 * _RUN_ON * period
    return np.vstack(pieces), np.flatnonzero(own)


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
