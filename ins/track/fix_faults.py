"""Find the fixes that no vehicle could have made: stale ones, spikes, excursions and steps."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from ins.track.vehicles import Vehicle, speeds
from models.earth import GRS80, MEAN_RADIUS
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array

_PARKED = 1.0  # m/s; a slower vehicle may have stopped
_WANDER = 15.0  # m by which a fix that was held while parked may move when it is let go
_HELD = 30.0  # s; a position that stands for less is only waiting to be renewed
_SIDE = 4  # steps to either side, whose median velocity a step is held against
_SCATTER = 4.2  # times the upper quartile of the steps' misfit: seven sigmas
_GUST, _ROUGHEST = (
    61,
    3.0,
)  # steps over which the local misfit is taken, and its most over the usual
_LEAST_JUMP = 1.0  # m; less leaves about 0.1 mGal after a ship's filter
_SWERVE = 0.2  # m/s by which a vehicle leaves a steady velocity and comes back to it
_BURST = 30.0  # s; a stretch between two jumps that is shorter is wrong as a whole
_FAR = 100.0  # m; a nearer place has the same normal gravity, to 0.1 mGal
_ELSEWHERE = 10e3  # m; a step so long leaves no trust in the place on either side
_RETURNS = 0.2  # the share of a jump that may be left when the track has come back
_MINORITY = 0.1  # of the fixes
_MOST_ROUNDS = 10
_NO_DIGIT, _COARSEST = 1e-5, 20.0  # m: the noise of arithmetic, and a hundredth of a minute


@dataclass(frozen=True)
class FixFaults:
    """What is wrong with each of n fixes.

    Attributes
    ----------
    stale : (n,) it repeats the position before, though the vehicle has moved on.
    wild : (n,) it lies off the track, alone or in a stretch that the track comes back from.
    step : (n,) by how many metres the track steps for good just before it; mostly 0.
    rounding : the metres to which the coordinates are rounded; near 0 if they are not.
    """

    stale: Array
    wild: Array
    step: Array
    rounding: float

    @property
    def good(self) -> Array:
        return np.asarray(~self.stale & ~self.wild)


def _rounding(lat: Array, lon: Array) -> float:
    """Rounded coordinates have no second difference between zero and their last digit."""
    found = 0.0
    for angle, radius in ((lat, MEAN_RADIUS), (lon, MEAN_RADIUS * np.cos(np.median(lat)))):
        bends = np.abs(np.diff(angle, 2)) * radius
        if len(bends := bends[bends > _NO_DIGIT]):
            found = max(found, float(np.quantile(bends, 0.02)))
    return min(found, _COARSEST)


def _stale(time: Array, position: Array, rounding: float) -> Array:
    """Return the repeats, but for those of a vehicle that stood and then went on from there."""
    repeat = np.append(False, ~np.diff(position, axis=0).any(axis=1))
    starts, stops = runs(repeat).T
    following = np.minimum(stops, len(time) - 1)
    renewal = typical_interval(time[~repeat]) if (~repeat).sum() > 1 else 0.0
    leap = np.linalg.norm(position[following] - position[starts], axis=1)
    leaps = leap > _WANDER + rounding + _PARKED * renewal
    renewed = np.cumsum(~repeat)[starts] - 1
    arrives = speeds(time[~repeat], position[~repeat])[renewed] > _PARKED
    held = time[following] - time[starts - 1] > max(_HELD, 2 * renewal)
    parked = held & ~leaps & ~(arrives & (stops == len(time)))
    for start, stop in zip(starts[parked], stops[parked], strict=True):
        repeat[start:stop] = False
    return repeat


def _jumps(time: Array, position: Array, vehicle: Vehicle, least: float) -> tuple[Array, Array]:
    """Return the fixes that the track jumps to, and the (m, 3) jumps."""
    dt, usual = np.diff(time), typical_interval(time)
    excess, change = np.empty((len(dt), 3)), np.zeros(len(dt))
    for axis, series in enumerate(position.T):
        slope = np.diff(series) / dt
        steady = median_filter(slope, 2 * _SIDE + 1, mode="reflect")  # it follows a turn exactly
        excess[:, axis] = (slope - steady) * dt
        padded = np.pad(steady, _SIDE, "edge")
        change += (padded[2 * _SIDE :] - padded[: -2 * _SIDE]) ** 2
    size, speed = np.linalg.norm(excess, axis=1), speeds(time, position)[1:]
    moving = speed > _PARKED
    typical = np.quantile(size[moving] if moving.mean() > _MINORITY else size, 0.75)
    local = np.clip(
        percentile_filter(size, 75, _GUST, mode="reflect"), typical, _ROUGHEST * typical
    )
    # In an outage it may have done anything; else no more than the change of velocity around.
    unseen = 2 * np.quantile(speed, 0.8) + _PARKED
    swerve = np.where(dt > 2.5 * usual, unseen, np.sqrt(change) + _SWERVE)
    limit = _SCATTER * local + least + np.minimum(vehicle.jolt * dt, swerve) * dt
    found = np.flatnonzero(size > limit)
    return found + 1, excess[found]


def _off_the_track(time: Array, at: Array, jumps: Array) -> Array:
    """Return true in bursts between jumps; if there are none, in far stretches."""
    wild, edges = np.zeros(len(time), bool), np.r_[0, at, len(time)]
    brief = (time[edges[1:] - 1] - time[edges[:-1]] < _BURST) | (np.diff(edges) < 3)
    if brief.any():
        return np.repeat(brief, np.diff(edges))
    offset, size = np.cumsum(jumps, axis=0), np.linalg.norm(jumps, axis=1)
    for i in np.flatnonzero(size > _FAR):
        left = np.linalg.norm(offset[i:] - offset[i] + jumps[i], axis=1)
        if not wild[at[i] - 1] and len(back := np.flatnonzero(left < _RETURNS * size[i])):
            wild[at[i] : at[i + back[0]]] = True
    if not wild.any():
        for fix in at[size > _ELSEWHERE]:
            wild[:fix] |= fix < _MINORITY * len(time)
            wild[fix:] |= fix > (1 - _MINORITY) * len(time)
    return wild


def find_faults(time: Array, lat: Array, lon: Array, vehicle: Vehicle) -> FixFaults:
    """Hold fixes against what a vehicle can do.

    Parameters
    ----------
    time : ndarray, shape (n,)
        Increasing, in s.
    lat, lon : ndarray, shape (n,)
        In radians.
    vehicle : Vehicle

    Returns
    -------
    FixFaults

    Raises
    ------
    InputError
        If the fixes make no track, or two tracks far apart.
    """
    position, rounding = GRS80.to_earth(lat, lon, 0.0), _rounding(lat, lon)
    stale, wild = _stale(time, position, rounding), np.zeros(len(time), bool)
    for _ in range(_MOST_ROUNDS):
        rows = np.flatnonzero(~stale & ~wild)
        if len(rows) <= max(2 * _SIDE, wild.sum()):
            raise InputError(
                f"the positions make no track: of {len(time)} fixes, {stale.sum()} repeat the one "
                f"before and {wild.sum()} jump about. Is the receiver frozen, or are there two?"
            )
        at, jumps = _jumps(time[rows], position[rows], vehicle, _LEAST_JUMP + 2 * rounding)
        if not len(at) or not (found := _off_the_track(time[rows], at, jumps)).any():
            break
        wild[rows[found]] = True
    step = np.zeros(len(time))
    step[rows[at]] = np.linalg.norm(jumps, axis=1)
    if step.max() > _ELSEWHERE:
        raise InputError(
            f"at {time[step.argmax()]:.1f} s the positions jump by {step.max() / 1e3:.0f} km and "
            "do not come back: those before or those after are wrong"
        )
    return FixFaults(stale, wild, step, rounding)
