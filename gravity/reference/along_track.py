"""The terrain effect along a track, low-pass filtered like the gravity measured on it.

A track has shape (n, 4). Its columns are time in s, latitude and longitude in radians, and height
in m.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from gravity.low_pass import filter_stretches
from gravity.reference.terrain import TerrainModel
from gravity.survey.lines import on_sphere
from models.series import runs, typical_interval
from models.types import Array, Progress, no_progress

_KNOTS_PER_CLEARANCE = 3.0  # the Nyquist wavelength is then attenuated by exp(-3 pi)
_MAX_KNOT_INTERVAL = 10.0  # s; keeps the spline from oscillating where the vehicle is stationary
ON_TRACK = 200.0  # m; the tolerance within which rounded positions still match their track
_EXTENSION = 2.5  # filter periods by which each segment is extrapolated


def _match_epochs(track: Array, points: Array) -> Array | None:
    """Return the indices of `points` in a flight's `track`, or None if they do not lie on it."""
    half = typical_interval(track[:, 0]) / 2
    index = np.searchsorted(track[:, 0], points[:, 0] - half).clip(max=len(track) - 1)
    distance = np.linalg.norm(on_sphere(*track[index].T[1:3]) - on_sphere(*points.T[1:3]), axis=1)
    matches = (
        np.abs(track[index, 0] - points[:, 0]).max() <= half and np.median(distance) < ON_TRACK
    )
    return index if matches else None


def _extrapolate(track: Array, period: float) -> tuple[Array, Array]:
    """Extend each segment of a track in a straight line, to avoid edge effects of the filter.

    Return the new track and the indices of the original epochs in it. The times are shifted so that
    the segments remain separate.
    """
    steps, interval = np.diff(track[:, 0]), abs(typical_interval(track[:, 0])) or 1.0
    breaks = np.flatnonzero((steps <= 0) | (steps > max(period / 4, 3 * interval))) + 1
    beyond = interval * np.arange(1, int(_EXTENSION * period / interval) + 1)
    pieces, original, start = [], [], 0.0
    for part in np.split(track, breaks):
        point, time = on_sphere(*part.T[1:3]), part[:, 0] - part[0, 0] + start
        ends, count = [], min(len(part) - 1, max(int(period / 10 / interval), 1))
        for end, inner, offset in ((0, count, -beyond[::-1]), (-1, -1 - count, beyond)):
            velocity = (point[end] - point[inner]) / (time[end] - time[inner] or 1.0)
            x, y, z = (point[end] + np.outer(offset, velocity)).T
            position = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), part[end, 3] + 0 * offset
            ends.append(np.column_stack([time[end] + offset, *position]))
        pieces += [ends[0], np.column_stack([time, part[:, 1:]]), ends[1]]
        original += [False] * len(beyond) + [True] * len(part) + [False] * len(beyond)
        start = time[-1] + 3 * _EXTENSION * period
    return np.vstack(pieces), np.flatnonzero(original)


def _breaks(time: Array) -> Array:
    steps = np.diff(time)
    return np.asarray((steps <= 0) | (steps > 1.5 * typical_interval(time)))


def _select_knots(time: Array, lat: Array, lon: Array, height: Array, clearance: Array) -> Array:
    """Select the epochs at which the prisms are evaluated, more densely at low ground clearance."""
    steps = np.hypot(np.linalg.norm(np.diff(on_sphere(lat, lon), axis=0), axis=1), np.diff(height))
    increment = (
        _KNOTS_PER_CLEARANCE * steps / np.fmax(clearance[1:], 10.0)
        + np.abs(np.diff(time)) / _MAX_KNOT_INTERVAL
    )
    ends = _breaks(time) | np.diff(np.isnan(clearance))
    new = np.diff(np.floor(np.cumsum(increment)), prepend=0.0) > 0
    return np.flatnonzero(np.append(True, new | ends) | np.append(ends, True))


def _interpolate_knots(time: Array, knots: Array, values: Array) -> Array:
    """Interpolate `values` from the `knots` to all epochs, with a cubic spline in each segment."""
    filled, part = np.full(len(time), np.nan), np.append(0, np.cumsum(_breaks(time)))[knots]
    filled[knots] = values
    for start, stop in runs(np.isfinite(values[1:] + values[:-1]) & (np.diff(part) == 0)):
        indices = knots[start : stop + 1]
        rows = slice(indices[0], indices[-1])
        filled[rows] = CubicSpline(time[indices], values[start : stop + 1])(time[rows])
    return filled


def _filter_track(points: Array, track: Array | None, period: float) -> tuple[Array, Array]:
    """Return the track along which to filter, and the indices of the `points` in it."""
    if track is not None and (index := _match_epochs(track, points)) is not None:
        order, track = np.argsort(index), track.copy()
        datum_shift = (points[:, 3] - track[index, 3])[order]
        track[:, 3] += np.interp(track[:, 0], track[index[order], 0], datum_shift)
    else:
        time = points[:, 0]
        order = np.argsort(time) if len(np.unique(time)) == len(time) else np.arange(len(time))
        track, index = points[order], np.argsort(order)
    track, epochs = _extrapolate(track, period)
    return track, epochs[index]


def filtered_terrain_effect(
    terrain: TerrainModel,
    points: Array,
    track: Array | None,
    response: Callable[[Array], Array],
    period: float,
    progress: Progress = no_progress,
) -> Array:
    """Compute the terrain effect at the points of one flight, and pass it through their filter.

    Parameters
    ----------
    terrain : TerrainModel
    points : ndarray, shape (n, 4)
        The data points as a track, with heights above sea level.
    track : ndarray, shape (m, 4), or None
        All epochs of the flight, since the filter extends into the turns. Its heights are shifted
        to the datum of the points. Without it, the lines are extended straight ahead.
    response : callable
        The filter's gain as a function of frequency in Hz.
    period : float
        The filter's cut-off period, in s.
    progress : callable, optional

    Returns
    -------
    ndarray, shape (3, n)
        The filtered and the unfiltered effect in m/s^2, and the fraction of the integration area
        that the DEMs cover. All are NaN outside the DEMs.
    """
    track, index = _filter_track(points, track, period)
    time, lat, lon, height = track.T
    knots = _select_knots(time, lat, lon, height, height - terrain.ground_height(lat, lon))
    at_knots, coverage = terrain.effect(lat[knots], lon[knots], height[knots], progress)
    effect = _interpolate_knots(time, knots, at_knots)
    filtered = filter_stretches(time, effect, response, period)
    return np.array([filtered[index], effect[index], coverage[np.searchsorted(knots, index)]])
