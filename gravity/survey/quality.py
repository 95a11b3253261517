"""Detect survey lines and turns, measure turbulence, and flag unreliable gravity."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ins.store import Gravimeter, StateStore
from models import frames
from models.series import (
    block_means,
    by_rows,
    moving_mean,
    moving_sd,
    parts,
    runs,
    second_difference,
    typical_interval,
    widen,
)
from models.types import Array
from models.units import DEGREE, MGAL

MOVING = 0.5  # m/s; a slower vehicle counts as stationary
_TURN = 30 * DEGREE  # per filter length
_STEPS_PER_PERIOD = 70  # the minimum number of samples per filter length in the search for turns
_ONE_COURSE = 45 * DEGREE  # the largest deviation of a single pass from its mean course
_LINE_SPEED = 0.6  # of the survey speed; slower parts are taxiing, take-off or landing
_CLIMB = 0.03  # the gradient of the flight path
_HILL = 400.0  # s; a climb that is reversed within this time is terrain following
_RMS_G_WINDOW = 50.0  # s, by the definition of the index
_CONSTANT = 1e-6  # m; heights that vary by less are an assumed constant
POOR_FIX = 8.0  # times the typical noise; the weight of a fix with four times the typical sd
LARGE_JUMP = 0.02  # m/s
LARGE_STEP = 0.12  # m; smaller position steps are normal when the satellites in view change
_SHORT_OUTAGE = 5.5  # s, or GNSS intervals if those are longer
_NEGLIGIBLE = 0.5 * MGAL  # a fault that adds less to the standard deviation is not flagged


@dataclass(frozen=True)
class Quality:
    """The quality indicators at n epochs.

    Attributes
    ----------
    line : ndarray of int, shape (n,)
        The number of the survey line, from 1. It is 0 between lines.
    rms_g : ndarray, shape (n,)
        The turbulence index in m/s^2.
    turn, gap, edge : ndarray of bool, shape (n,)
        Whether the epoch is in a turn, near a data gap, or within a filter length of an end.
    """

    line: Array
    rms_g: Array
    turn: Array
    gap: Array
    edge: Array


def survey_speed(store: StateStore) -> float:
    """Return the distance-weighted median speed in m/s, or 0 for a stationary vehicle."""
    speed = np.sort(np.linalg.norm(store.smoothed.velocity.value[:, :2], axis=1))
    typical = speed[np.searchsorted(np.cumsum(speed), speed.sum() / 2)]
    return float(typical) if typical > MOVING else 0.0


def usable_fixes(store: StateStore) -> Array:
    """Return where there is a fix that is neither an outlier nor four times worse than typical."""
    return np.asarray(
        (store.antenna_weight == 1)
        & (store.antenna_sd[:, 2] <= POOR_FIX * store.gnss_noise.white[2])
    )


def stationary_without_gnss(store: StateStore) -> Array:
    """Return where there are no fixes, but a tie shows that the vehicle is stationary."""
    reach = round(3 * max(store.fix_interval, 1.0) / typical_interval(store.time))
    return np.asarray(store.at_rest & ~widen(np.isfinite(store.antenna[:, 0]), reach))


def outages(store: StateStore, longer_than: float = 0.0) -> Array:
    """Return the epochs in outages: long runs with neither a usable fix nor a tie."""
    time, out = store.time, np.zeros(len(store.time), bool)
    interval = store.fix_interval
    starts, stops = runs(~usable_fixes(store) & ~stationary_without_gnss(store)).T
    length = time[np.minimum(stops, len(time) - 1)] - time[np.maximum(starts - 1, 0)]
    long = length > max(longer_than, _SHORT_OUTAGE * max(interval, 1.0))
    for start, stop in zip(starts[long], stops[long], strict=True):
        out[start:stop] = True
    return out


def rms_g(time: Array, height: Array) -> Array:
    """Return the turbulence index: the 50 s moving sd of vertical acceleration taken at 1 Hz."""
    seconds = np.arange(time[0], time[-1] + 1e-6, max(typical_interval(time), 1.0))
    acceleration = second_difference(seconds, np.interp(seconds, time, height))
    half = max(round(_RMS_G_WINDOW / 2 / (seconds[1] - seconds[0])), 1)
    return np.interp(time, seconds, moving_sd(acceleration, half))


def _rms_g_from_readings(time: Array, force: Array) -> Array:
    """Return the turbulence index from a gravimeter's readings, for a track without heights."""
    known = np.isfinite(force)
    half = max(round(_RMS_G_WINDOW / 2 / typical_interval(time)), 1)
    return np.interp(time, time[known], moving_sd(force[known], half))


def _climbs_and_descents(time: Array, slope: Array, under_way: Array, period: float) -> Array:
    """Return the epochs of sustained climbs and descents, excluding terrain following."""
    change = np.zeros(len(time), bool)
    reach, near = (round(span / typical_interval(time)) for span in (_HILL, period / 2))
    for sign in (1, -1):
        reversal = under_way & (sign * slope < -_CLIMB / 3)
        for start, stop in runs(under_way & (sign * slope > _CLIMB)):
            near_ground = not under_way[max(start - near, 0) : stop + near].all()
            change[start:stop] = (
                near_ground or not reversal[max(start - reach, 0) : stop + reach].any()
            )
    return change


def _horizontal_velocity(velocity: Array, lat: Array, lon: Array) -> Array:
    """Return the horizontal velocity in the Earth frame, where a line over a pole is straight."""
    return frames.rotate(frames.local_frame(lat, lon), velocity * [1, 1, 0])


def is_one_pass(store: StateStore) -> bool:
    """Return whether the vehicle is under way on roughly one course for the whole track."""
    horizontal = by_rows(_horizontal_velocity, store.smoothed.velocity.value, *store.geodetic[:2])
    horizontal = moving_mean(horizontal, round(_RMS_G_WINDOW / 2 / typical_interval(store.time)))
    speed, mean = np.linalg.norm(horizontal, axis=1), horizontal.mean(axis=0)
    ahead = horizontal @ mean > np.cos(_ONE_COURSE) * speed * np.linalg.norm(mean)
    return bool(np.all(ahead & (speed > max(_LINE_SPEED * survey_speed(store), MOVING))))


def _straight_and_turning(store: StateStore, part: slice, period: float) -> tuple[Array, Array]:
    """Return which epochs of one continuous part are straight and level, and which are in turns."""
    size = max(int(period / _STEPS_PER_PERIOD / typical_interval(store.time[part])), 1)
    size = min(size, (part.stop - part.start) // 10 + 1)
    time, velocity = (
        block_means(x[part], size) for x in (store.time, store.smoothed.velocity.value)
    )
    half = max(round(period / 8 / typical_interval(time)), 1)
    lat, lon = (angle[part][::size] for angle in store.geodetic[:2])
    horizontal = moving_mean(by_rows(_horizontal_velocity, velocity, lat, lon), half)
    speed = np.linalg.norm(horizontal, axis=1)
    ahead = moving_mean(horizontal / np.maximum(speed, MOVING)[:, None], half // 2)
    turning = (
        np.linalg.norm(np.cross(ahead, np.gradient(ahead, time, axis=0)), axis=1) > _TURN / period
    )
    under_way = speed > max(_LINE_SPEED * survey_speed(store), MOVING)
    slope = moving_mean(velocity[:, 2], 4 * half) / np.maximum(speed, MOVING)
    straight = under_way & ~turning & ~_climbs_and_descents(time, slope, under_way, period)
    count = part.stop - part.start
    return np.repeat(straight, size)[:count], np.repeat(turning & (speed > MOVING), size)[:count]


def are_numbers(names: Sequence[str]) -> bool:
    """Return whether all line names are whole numbers."""
    return all(
        name.removesuffix(".0").isdecimal() and len(name.removesuffix(".0")) < 10 for name in names
    )


def _given_lines(meter: Gravimeter) -> Array:
    """Return the file's line numbers. Names that are not whole numbers are numbered from 1."""
    names = [name.removesuffix(".0") for name in meter.line_names]
    numbers = list(map(int, names)) if are_numbers(names) else list(range(1, len(names) + 1))
    return np.asarray(np.array([*numbers, 0])[meter.line])


def find_lines(store: StateStore, period: float) -> tuple[Array, Array]:
    """Detect the survey lines and the turns.

    Parameters
    ----------
    store : StateStore
    period : float
        The filter length in s, which is also the shortest line.

    Returns
    -------
    line : ndarray of int, shape (n,)
        Each epoch's line number, or 0. The lines of a gravimeter's file take precedence.
    turn : ndarray of bool, shape (n,)
    """
    line, turn = np.zeros(len(store.time), int), np.zeros(len(store.time), bool)
    numbers = itertools.count(1)
    for part in parts(store.time):
        straight, turn[part] = _straight_and_turning(store, part, period)
        for start, stop in runs(straight) + part.start:
            if store.time[stop - 1] - store.time[start] >= period:
                line[start:stop] = next(numbers)
    meter = store.gravimeter
    return _given_lines(meter) if meter and meter.line_names else line, turn


def _gaps(store: StateStore, period: float) -> Array:
    """Return the epochs whose gravity is affected by missing or faulty data."""
    time, interval = store.time, typical_interval(store.time)
    half = round(period / 2 / interval)
    gap = np.zeros(len(time), bool)
    for start, stop in runs(outages(store)):
        margin = min(stop - start, half)
        gap[max(start - margin, 0) : stop + margin] = True
    # Missing or faulty IMU samples are flagged only if they increase the smoother's gravity sd.
    near = widen(store.velocity_jump_sd > _NEGLIGIBLE * period / 2, half)
    if gravity := store.smoothed.gravity:
        variance = gravity.sd[:, 2] ** 2
        around = np.minimum(
            *(np.interp(time + side * 1.5 * period, time, variance) for side in (-1, 1))
        )
        near &= variance > around + _NEGLIGIBLE**2
    gap |= near | widen(store.velocity_jump_sd > LARGE_JUMP, half // 2)
    if meter := store.gravimeter:
        for part in parts(time):
            missing = np.isnan(meter.force[part] + meter.position[part, 0])
            for start, stop in runs(missing):
                reach = half * (start > 0 and stop < len(missing))  # the ends have their own flag
                gap[part][max(start - reach, 0) : stop + reach] = True
    return np.asarray(gap | widen(store.position_jump_sd > LARGE_STEP, half // 4))


def assess(store: StateStore, period: float) -> Quality:
    """Detect the lines, compute the turbulence index, and flag unreliable gravity.

    Parameters
    ----------
    store : StateStore
    period : float
        The filter's -6 dB period in s.

    Returns
    -------
    Quality
    """
    time = store.time
    line, turn = find_lines(store, period)
    turbulence, edge = np.zeros(len(time)), np.ones(len(time), bool)
    meter = None if store.has_imu else store.gravimeter
    known = np.isfinite(meter.force) if meter else edge.copy()
    for part in parts(time):
        turbulence[part] = rms_g(time[part], store.geodetic[2][part])
        if meter and np.ptp(store.geodetic[2][part]) < _CONSTANT and known[part].any():
            turbulence[part] = _rms_g_from_readings(time[part], meter.force[part])
        if len(span := time[part][known[part]]):
            edge[part] = (time[part] < span[0] + period) | (time[part] > span[-1] - period)
    return Quality(line=line, rms_g=turbulence, turn=turn, gap=_gaps(store, period), edge=edge)
