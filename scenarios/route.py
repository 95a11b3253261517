"""The undisturbed route, from a scenario's legs or from a recorded track."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import make_smoothing_spline

from models import frames
from models.earth import GRS80, MEAN_RADIUS
from models.series import interpolate, moving_mean, runs, widen
from models.types import Array
from models.units import DEGREE
from scenarios.description import Scenario

KNOT = 0.2
"""Seconds between the points through which the true motion is splined."""


@dataclass(frozen=True)
class Route:
    """At every knot: elapsed time, position, and the level direction ahead, in the Earth frame.

    `line` numbers the survey lines from 1 and is 0 between them. `ties` are spans of time.
    """

    time: Array
    position: Array
    ahead: Array
    line: Array
    ties: list[tuple[float, float]]


def smooth_step(x: Array) -> Array:
    """Rise from 0 to 1 over 0 <= x <= 1, with three derivatives that vanish at both ends."""
    x = np.clip(x, 0.0, 1.0)
    return np.asarray(x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3))


def _steady_change(time: Array, duration: float, ramp: float) -> Array:
    """Rise from 0 to 1 at a steady rate, which takes `ramp` seconds to build up and to die."""
    ramp = min(ramp, duration / 2)
    total = np.cumsum(smooth_step(time / ramp) * smooth_step((duration - time) / ramp))
    return np.asarray(total / total[-1])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def from_legs(scenario: Scenario) -> Route:
    """Fly the legs on a plane that touches the Earth at the origin, so that poles do no harm."""
    origin = scenario.origin
    ends = np.cumsum([leg.duration_s for leg in scenario.legs])
    time = np.arange(round(ends[-1] / KNOT) + 1) * KNOT
    now = np.array([scenario.start_speed, origin.height_m, origin.heading_deg * DEGREE])
    profile = np.tile(now, (len(time), 1))
    line, ties, lines = np.zeros(len(time), int), [], 0
    for leg, end in zip(scenario.legs, ends.tolist(), strict=True):
        start = end - leg.duration_s
        part = slice(round(start / KNOT), round(end / KNOT) + 1)
        speed = now[0] if leg.speed_mps is None else leg.speed_mps
        height = now[1] if leg.height_m is None else leg.height_m
        target = np.array([speed, height, now[2] + leg.turn_deg * DEGREE])
        for column, ramp in enumerate((15.0, 40.0, 12.0)):
            change = _steady_change(time[part] - start, leg.duration_s, ramp)
            profile[part, column] = now[column] + change * (target - now)[column]
        now = target
        if leg.kind == "line":
            line[part] = lines = lines + 1
        if leg.kind == "tie":
            ties.append((start + 5.0, end - 5.0))

    speed, height, heading = profile.T
    mat_en = frames.local_frame(origin.lat_deg * DEGREE, origin.lon_deg * DEGREE)
    ahead = np.column_stack([np.cos(heading), np.sin(heading)]) @ mat_en[:, :2].T
    offset = cumulative_simpson(speed[:, None] * ahead, dx=KNOT, axis=0, initial=0.0)
    up = _unit(offset / MEAN_RADIUS - mat_en[:, 2])
    lat, lon = np.arctan2(up[:, 2], np.hypot(up[:, 0], up[:, 1])), np.arctan2(up[:, 1], up[:, 0])
    ahead = _unit(ahead - up * np.sum(ahead * up, axis=1, keepdims=True))
    return Route(time, GRS80.to_earth(lat, lon, height), ahead, line, ties)


def from_track(fix_time: Array, fix_position: Array) -> Route:
    """Follow recorded positions, smoothed over some seconds and bridged across their gaps.

    Stops of two minutes become ties, and straight, level stretches of two minutes become lines.
    """
    elapsed = fix_time - fix_time[0]
    time = np.arange(int(elapsed[-1] / KNOT) + 1) * KNOT
    stiffness = 4.0 / np.median(np.diff(elapsed))
    spline = make_smoothing_spline(elapsed, fix_position - fix_position[0], lam=stiffness)
    velocity = moving_mean(spline(time, 1), 5)
    speed = np.linalg.norm(velocity, axis=1)
    velocity *= smooth_step(moving_mean(speed, 10) / 0.5 - 0.5)[:, None]
    position = fix_position[0] + cumulative_simpson(velocity, dx=KNOT, axis=0, initial=0.0)

    mat_en = frames.local_frame(*GRS80.to_geodetic(position)[:2])
    climb = -np.sum(velocity * mat_en[:, :, 2], axis=1)
    level = velocity + mat_en[:, :, 2] * climb[:, None]
    moving = np.linalg.norm(level, axis=1) > 2.0
    ahead = mat_en[:, :, 0]
    if moving.any():
        ahead = _unit(moving_mean(interpolate(time, time[moving], _unit(level[moving])), 10))
        ahead = _unit(ahead - mat_en[:, :, 2] * np.sum(ahead * mat_en[:, :, 2], axis=1)[:, None])

    turning = np.linalg.norm(moving_mean(np.gradient(ahead, KNOT, axis=0), 75), axis=1)
    steady = (turning < 0.3 * DEGREE) & (np.abs(moving_mean(climb, 150)) < 1.5)
    line, least = np.zeros(len(time), int), 120 / KNOT
    straight = [run for run in runs(steady & (speed > speed.max() / 2)) if np.ptp(run) > least]
    for number, (start, stop) in enumerate(straight, 1):
        line[start:stop] = number
    stops = [run for run in runs(~widen(speed > 0.25, 25)) if np.ptp(run) > least]
    return Route(time, position, ahead, line, [(time[a] + 5, time[b - 1] - 5) for a, b in stops])
