"""Lines, turns, turbulence, and the stretches where gravity deserves less trust."""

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

MOVING = 0.5  # m/s; a slower vehicle counts as parked
_TURN = 30 * DEGREE  # per filter length
_STEPS_PER_PERIOD = 70  # of the filter, at least, at which turns are looked for
_ONE_COURSE = 45 * DEGREE  # a pass keeps so near its mean course
_LINE_SPEED = 0.6  # of the survey speed; slower stretches are taxiing, take-off or landing
_CLIMB = 0.03  # rise over run
_HILL = 400.0  # s; a climb that is undone within this time follows the terrain
_RMS_G_WINDOW = 50.0  # s, by the definition of the index
_CONSTANT = 1e-6  # m; heights that vary by less were given as one
POOR_FIX = 8.0  # times the typical noise, which a sigma four times the typical counts as
LARGE_JUMP = 0.02  # m/s
LARGE_STEP = 0.12  # m; smaller steps of the fixes are everyday changes of the satellites in view
_SHORT_OUTAGE = 5.5  # s, or GNSS intervals if those are longer
_HARMLESS = 0.5 * MGAL  # a fault that adds less to the sigma of gravity gets no flag


@dataclass(frozen=True)
class Quality:
    """Per epoch. `line` numbers the straight stretches from 1 and is 0 between them."""

    line: Array
    rms_g: Array
    turn: Array
    gap: Array
    edge: Array


def survey_speed(store: StateStore) -> float:
    """Return the speed at which most of the distance is covered, or 0 if parked."""
    speed = np.sort(np.linalg.norm(store.smoothed.velocity.value[:, :2], axis=1))
    typical = speed[np.searchsorted(np.cumsum(speed), speed.sum() / 2)]
    return float(typical) if typical > MOVING else 0.0


def usable_fixes(store: StateStore) -> Array:
    """Return true where there is a fix that is no outlier, nor four times worse than usual."""
    return np.asarray(
        (store.antenna_weight == 1)
        & (store.antenna_sd[:, 2] <= POOR_FIX * store.gnss_noise.white[2])
    )


def held_still(store: StateStore) -> Array:
    """Return true where there are no fixes, but a tie says that the vehicle stands."""
    reach = round(3 * max(store.fix_interval, 1.0) / typical_interval(store.time))
    return np.asarray(store.at_rest & ~widen(np.isfinite(store.antenna[:, 0]), reach))


def outages(store: StateStore, longer_than: float = 0.0) -> Array:
    """Return true within stretches without a usable fix or a tie, but for the shortest."""
    time, out = store.time, np.zeros(len(store.time), bool)
    interval = store.fix_interval
    starts, stops = runs(~usable_fixes(store) & ~held_still(store)).T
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


def _felt_rms_g(time: Array, force: Array) -> Array:
    """Return the same from a gravimeter's force, for a track without heights."""
    known = np.isfinite(force)
    half = max(round(_RMS_G_WINDOW / 2 / typical_interval(time)), 1)
    return np.interp(time, time[known], moving_sd(force[known], half))


def _changes_of_level(time: Array, slope: Array, under_way: Array, period: float) -> Array:
    """Return true in the climb-out, the descent and other lasting climbs, but not over hills."""
    change = np.zeros(len(time), bool)
    reach, near = (round(span / typical_interval(time)) for span in (_HILL, period / 2))
    for sign in (1, -1):
        back = under_way & (sign * slope < -_CLIMB / 3)
        for start, stop in runs(under_way & (sign * slope > _CLIMB)):
            grounded = not under_way[max(start - near, 0) : stop + near].all()
            change[start:stop] = grounded or not back[max(start - reach, 0) : stop + reach].any()
    return change


def _level_velocity(velocity: Array, lat: Array, lon: Array) -> Array:
    """Return the horizontal velocity in the Earth frame, where a line over a pole is straight."""
    return frames.rotate(frames.local_frame(lat, lon), velocity * [1, 1, 0])


def is_one_pass(store: StateStore) -> bool:
    """Tell whether the whole track is under way and roughly on one course."""
    level = by_rows(_level_velocity, store.smoothed.velocity.value, *store.geodetic[:2])
    level = moving_mean(level, round(_RMS_G_WINDOW / 2 / typical_interval(store.time)))
    speed, mean = np.linalg.norm(level, axis=1), level.mean(axis=0)
    ahead = level @ mean > np.cos(_ONE_COURSE) * speed * np.linalg.norm(mean)
    return bool(np.all(ahead & (speed > max(_LINE_SPEED * survey_speed(store), MOVING))))


def _straight_and_turning(store: StateStore, part: slice, period: float) -> tuple[Array, Array]:
    size = max(int(period / _STEPS_PER_PERIOD / typical_interval(store.time[part])), 1)
    size = min(size, (part.stop - part.start) // 10 + 1)
    time, velocity = (
        block_means(x[part], size) for x in (store.time, store.smoothed.velocity.value)
    )
    half = max(round(period / 8 / typical_interval(time)), 1)
    lat, lon = (angle[part][::size] for angle in store.geodetic[:2])
    level = moving_mean(by_rows(_level_velocity, velocity, lat, lon), half)
    speed = np.linalg.norm(level, axis=1)
    ahead = moving_mean(level / np.maximum(speed, MOVING)[:, None], half // 2)
    turning = (
        np.linalg.norm(np.cross(ahead, np.gradient(ahead, time, axis=0)), axis=1) > _TURN / period
    )
    under_way = speed > max(_LINE_SPEED * survey_speed(store), MOVING)
    slope = moving_mean(velocity[:, 2], 4 * half) / np.maximum(speed, MOVING)
    straight = under_way & ~turning & ~_changes_of_level(time, slope, under_way, period)
    count = part.stop - part.start
    return np.repeat(straight, size)[:count], np.repeat(turning & (speed > MOVING), size)[:count]


def are_numbers(names: Sequence[str]) -> bool:
    """Tell whether the names of lines are all whole numbers."""
    return all(
        name.removesuffix(".0").isdecimal() and len(name.removesuffix(".0")) < 10 for name in names
    )


def _given_lines(meter: Gravimeter) -> Array:
    """Whole numbers name themselves; other names are counted from 1."""
    names = [name.removesuffix(".0") for name in meter.line_names]
    numbers = list(map(int, names)) if are_numbers(names) else list(range(1, len(names) + 1))
    return np.asarray(np.array([*numbers, 0])[meter.line])


def find_lines(store: StateStore, period: float) -> tuple[Array, Array]:
    """Return each epoch's line number or 0, and whether it is in a turn."""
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
    time, interval = store.time, typical_interval(store.time)
    half = round(period / 2 / interval)
    gap = np.zeros(len(time), bool)
    for start, stop in runs(outages(store)):
        margin = min(stop - start, half)
        gap[max(start - margin, 0) : stop + margin] = True
    # Missing or faulty IMU samples matter as far as they raise the smoother's sigma of gravity.
    near = widen(store.velocity_jump_sd > _HARMLESS * period / 2, half)
    if gravity := store.smoothed.gravity:
        variance = gravity.sd[:, 2] ** 2
        around = np.minimum(
            *(np.interp(time + side * 1.5 * period, time, variance) for side in (-1, 1))
        )
        near &= variance > around + _HARMLESS**2
    gap |= near | widen(store.velocity_jump_sd > LARGE_JUMP, half // 2)
    if meter := store.gravimeter:
        for part in parts(time):
            missing = np.isnan(meter.force[part] + meter.position[part, 0])
            for start, stop in runs(missing):
                reach = half * (start > 0 and stop < len(missing))  # the ends have their own flag
                gap[part][max(start - reach, 0) : stop + reach] = True
    return np.asarray(gap | widen(store.position_jump_sd > LARGE_STEP, half // 4))


def assess(store: StateStore, period: float) -> Quality:
    """Find the lines, the turbulence, and where gravity deserves less trust.

    Parameters
    ----------
    store : StateStore
    period : float
        The filter's -6 dB period in s.

    Returns
    -------
    Quality
        Series of shape (n,): line numbers, the turbulence index in m/s^2, and three flags.
    """
    time = store.time
    line, turn = find_lines(store, period)
    turbulence, edge = np.zeros(len(time)), np.ones(len(time), bool)
    meter = None if store.has_imu else store.gravimeter
    known = np.isfinite(meter.force) if meter else edge.copy()
    for part in parts(time):
        turbulence[part] = rms_g(time[part], store.geodetic[2][part])
        if meter and np.ptp(store.geodetic[2][part]) < _CONSTANT and known[part].any():
            turbulence[part] = _felt_rms_g(time[part], meter.force[part])
        if len(span := time[part][known[part]]):
            edge[part] = (time[part] < span[0] + period) | (time[part] > span[-1] - period)
    return Quality(line=line, rms_g=turbulence, turn=turn, gap=_gaps(store, period), edge=edge)
