"""The nominal route, from a scenario's legs or from a recorded track."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import make_smoothing_spline

from models.earth import MEAN_RADIUS
from models.series import interpolate, moving_mean, runs, widen
from models.types import Array
from models.units import DEGREE
from scenarios.coordinates import geodetic_to_ecef, ned_axes, ned_axes_at
from scenarios.description import Scenario

KNOT_SPACING = 0.2
"""Seconds between the knots of the splines that define the true motion."""


@dataclass(frozen=True)
class Route:
    """The path of the vehicle at the spline knots, without turbulence or waves.

    Attributes
    ----------
    time : ndarray, shape (n,)
        Elapsed time in s.
    position : ndarray, shape (n, 3)
        ECEF, in m.
    forward : ndarray, shape (n, 3)
        The horizontal unit vector along the vehicle's heading, in ECEF.
    line : ndarray of int, shape (n,)
        The number of the survey line, from 1, and 0 between lines.
    ties : list of (float, float)
        Start and end of each base reading, as elapsed time in s.
    """

    time: Array
    position: Array
    forward: Array
    line: Array
    ties: list[tuple[float, float]]


def smooth_step(x: Array) -> Array:
    """Rise from 0 to 1 over 0 <= x <= 1, with three derivatives that vanish at both ends."""
    x = np.clip(x, 0.0, 1.0)
    return np.asarray(x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3))


def _tapered_ramp(time: Array, duration: float, ramp: float) -> Array:
    """Rise from 0 to 1 at a constant rate, which is tapered over `ramp` seconds at both ends."""
    ramp = min(ramp, duration / 2)
    total = np.cumsum(smooth_step(time / ramp) * smooth_step((duration - time) / ramp))
    return np.asarray(total / total[-1])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def from_legs(scenario: Scenario) -> Route:
    """Build the route from a scenario's legs.

    The legs are laid out in the tangent plane at the origin and projected onto the ellipsoid,
    which has no singularity at the poles.

    Parameters
    ----------
    scenario : Scenario

    Returns
    -------
    Route
    """
    origin = scenario.origin
    ends = np.cumsum([leg.duration_s for leg in scenario.legs])
    time = np.arange(round(ends[-1] / KNOT_SPACING) + 1) * KNOT_SPACING
    current = np.array([scenario.start_speed, origin.height_m, origin.heading_deg * DEGREE])
    profile = np.tile(current, (len(time), 1))
    line, ties, lines = np.zeros(len(time), int), [], 0
    for leg, end in zip(scenario.legs, ends.tolist(), strict=True):
        start = end - leg.duration_s
        part = slice(round(start / KNOT_SPACING), round(end / KNOT_SPACING) + 1)
        speed = current[0] if leg.speed_mps is None else leg.speed_mps
        height = current[1] if leg.height_m is None else leg.height_m
        target = np.array([speed, height, current[2] + leg.turn_deg * DEGREE])
        for column, ramp in enumerate((15.0, 40.0, 12.0)):
            change = _tapered_ramp(time[part] - start, leg.duration_s, ramp)
            profile[part, column] = current[column] + change * (target - current)[column]
        current = target
        if leg.kind == "line":
            line[part] = lines = lines + 1
        if leg.kind == "tie":
            ties.append((start + 5.0, end - 5.0))

    speed, height, heading = profile.T
    mat_en = ned_axes_at(origin.lat_deg * DEGREE, origin.lon_deg * DEGREE)
    forward = np.column_stack([np.cos(heading), np.sin(heading)]) @ mat_en[:, :2].T
    offset = cumulative_simpson(speed[:, None] * forward, dx=KNOT_SPACING, axis=0, initial=0.0)
    up = _unit(offset / MEAN_RADIUS - mat_en[:, 2])
    lat, lon = np.arctan2(up[:, 2], np.hypot(up[:, 0], up[:, 1])), np.arctan2(up[:, 1], up[:, 0])
    forward = _unit(forward - up * np.sum(forward * up, axis=1, keepdims=True))
    return Route(time, geodetic_to_ecef(lat, lon, height), forward, line, ties)


def from_track(fix_time: Array, fix_position: Array) -> Route:
    """Build the route from recorded positions, smoothed over a few seconds and across gaps.

    Stops of two minutes become ties, and straight, level stretches of two minutes become lines.

    Parameters
    ----------
    fix_time : ndarray, shape (m,)
        In s.
    fix_position : ndarray, shape (m, 3)
        ECEF, in m.

    Returns
    -------
    Route
    """
    elapsed = fix_time - fix_time[0]
    time = np.arange(int(elapsed[-1] / KNOT_SPACING) + 1) * KNOT_SPACING
    smoothing = 4.0 / np.median(np.diff(elapsed))
    spline = make_smoothing_spline(elapsed, fix_position - fix_position[0], lam=smoothing)
    velocity = moving_mean(spline(time, 1), 5)
    speed = np.linalg.norm(velocity, axis=1)
    velocity *= smooth_step(moving_mean(speed, 10) / 0.5 - 0.5)[:, None]
    position = fix_position[0] + cumulative_simpson(velocity, dx=KNOT_SPACING, axis=0, initial=0.0)

    mat_en = ned_axes(position)
    climb = -np.sum(velocity * mat_en[:, :, 2], axis=1)
    horizontal = velocity + mat_en[:, :, 2] * climb[:, None]
    moving = np.linalg.norm(horizontal, axis=1) > 2.0
    forward = mat_en[:, :, 0]
    if moving.any():
        forward = _unit(moving_mean(interpolate(time, time[moving], _unit(horizontal[moving])), 10))
        forward = _unit(
            forward - mat_en[:, :, 2] * np.sum(forward * mat_en[:, :, 2], axis=1)[:, None]
        )

    turn_rate = np.linalg.norm(moving_mean(np.gradient(forward, KNOT_SPACING, axis=0), 75), axis=1)
    steady = (turn_rate < 0.3 * DEGREE) & (np.abs(moving_mean(climb, 150)) < 1.5)
    line, min_knots = np.zeros(len(time), int), 120 / KNOT_SPACING
    straight = [run for run in runs(steady & (speed > speed.max() / 2)) if np.ptp(run) > min_knots]
    for number, (start, stop) in enumerate(straight, 1):
        line[start:stop] = number
    stops = [run for run in runs(~widen(speed > 0.25, 25)) if np.ptp(run) > min_knots]
    return Route(time, position, forward, line, [(time[a] + 5, time[b - 1] - 5) for a, b in stops])
