"""Detect physically impossible fixes: repeated positions, spikes, excursions and steps."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from ins.track.vehicles import Vehicle, speeds
from models.earth import GRS80, MEAN_RADIUS
from models.errors import InputError
from models.series import runs, typical_interval
from models.types import Array

_PARKED = 1.0  # m/s; a slower vehicle may have stopped
_MAX_WANDER = 15.0  # m; how far a position may jump when a receiver's static hold ends
_MIN_HOLD = 30.0  # s; a position that is repeated for less is only updated slowly
_HALF_WIDTH = 4  # intervals to either side, over which the median velocity is taken
_THRESHOLD = 4.2  # times the upper quartile of the residuals: seven standard deviations
_NOISE_WINDOW = 61  # intervals over which the local noise is estimated
_MAX_NOISE_RATIO = 3.0  # of the local to the typical noise
_MIN_JUMP = 1.0  # m; a smaller jump causes about 0.1 mGal after a ship's filter
_SWERVE = 0.2  # m/s; a brief real deviation from a steady velocity
_BURST = 30.0  # s; if two jumps are closer than this, all fixes between them are outliers
_EXCURSION = 100.0  # m; a smaller offset changes normal gravity by less than 0.1 mGal
_MAX_STEP = 10e3  # m; after a larger step the position on neither side can be trusted
_CLOSURE = 0.2  # the fraction of a jump that may remain when the track has returned
_MINORITY = 0.1  # of the fixes
_MAX_ITERATIONS = 10
_ROUND_OFF, _MAX_ROUNDING = 1e-5, 20.0  # m: floating-point error, and 0.01 minutes of arc
_SLOWEST = 0.3  # m/s; the lowest speed at which repeated positions count as frozen


@dataclass(frozen=True)
class FixFaults:
    """The faults of n fixes.

    Attributes
    ----------
    stale : ndarray of bool, shape (n,)
        The fix repeats the previous position, although the vehicle has moved.
    outlier : ndarray of bool, shape (n,)
        The fix lies off the track, alone or in an excursion from which the track returns.
    step : ndarray, shape (n,)
        The size of a permanent position step just before the fix, in m; otherwise 0.
    rounding : float
        The resolution of the coordinates in m. It is near 0 if they are not rounded.
    """

    stale: Array
    outlier: Array
    step: Array
    rounding: float

    @property
    def good(self) -> Array:
        return np.asarray(~self.stale & ~self.outlier)

    def frozen_spans(self, time: Array) -> list[tuple[float, float]]:
        """Return the spans of repeats that neither a low update rate nor rounding explains."""
        longest = 1.5 * typical_interval(time[self.good]) + self.rounding / _SLOWEST
        repeats = ((time[a], time[b - 1]) for a, b in runs(self.stale))
        return [(start, end) for start, end in repeats if end - start > longest]


def _rounding(lat: Array, lon: Array) -> float:
    """Estimate the resolution of the coordinates in m, from their smallest second differences."""
    found = 0.0
    for angle, radius in ((lat, MEAN_RADIUS), (lon, MEAN_RADIUS * np.cos(np.median(lat)))):
        curvature = np.abs(np.diff(angle, 2)) * radius
        if len(curvature := curvature[curvature > _ROUND_OFF]):
            found = max(found, float(np.quantile(curvature, 0.02)))
    return min(found, _MAX_ROUNDING)


def _stale(time: Array, position: Array, rounding: float) -> Array:
    """Return the repeated positions, except those of a vehicle that really was stationary."""
    repeat = np.append(False, ~np.diff(position, axis=0).any(axis=1))
    starts, stops = runs(repeat).T
    following = np.minimum(stops, len(time) - 1)
    update_interval = typical_interval(time[~repeat]) if (~repeat).sum() > 1 else 0.0
    jump = np.linalg.norm(position[following] - position[starts], axis=1)
    jumps = jump > _MAX_WANDER + rounding + _PARKED * update_interval
    last_update = np.cumsum(~repeat)[starts] - 1
    was_moving = speeds(time[~repeat], position[~repeat])[last_update] > _PARKED
    held = time[following] - time[starts - 1] > max(_MIN_HOLD, 2 * update_interval)
    parked = held & ~jumps & ~(was_moving & (stops == len(time)))
    for start, stop in zip(starts[parked], stops[parked], strict=True):
        repeat[start:stop] = False
    return repeat


def _jumps(time: Array, position: Array, vehicle: Vehicle, min_jump: float) -> tuple[Array, Array]:
    """Return the (m,) indices of the fixes that follow a jump, and the (m, 3) jumps in m."""
    dt, usual = np.diff(time), typical_interval(time)
    residual, change = np.empty((len(dt), 3)), np.zeros(len(dt))
    for axis, series in enumerate(position.T):
        slope = np.diff(series) / dt
        # A median filter passes the monotonic change of velocity in a turn unchanged.
        steady = median_filter(slope, 2 * _HALF_WIDTH + 1, mode="reflect")
        residual[:, axis] = (slope - steady) * dt
        padded = np.pad(steady, _HALF_WIDTH, "edge")
        change += (padded[2 * _HALF_WIDTH :] - padded[: -2 * _HALF_WIDTH]) ** 2
    size, speed = np.linalg.norm(residual, axis=1), speeds(time, position)[1:]
    moving = speed > _PARKED
    typical = np.quantile(size[moving] if moving.mean() > _MINORITY else size, 0.75)
    local = np.clip(
        percentile_filter(size, 75, _NOISE_WINDOW, mode="reflect"),
        typical,
        _MAX_NOISE_RATIO * typical,
    )
    # In an outage any manoeuvre is possible. Otherwise the nearby change of velocity limits it.
    in_outage = 2 * np.quantile(speed, 0.8) + _PARKED
    swerve = np.where(dt > 2.5 * usual, in_outage, np.sqrt(change) + _SWERVE)
    manoeuvre = np.minimum(vehicle.max_acceleration * dt, swerve) * dt
    limit = _THRESHOLD * local + min_jump + manoeuvre
    found = np.flatnonzero(size > limit)
    return found + 1, residual[found]


def _outliers(time: Array, at: Array, jumps: Array) -> Array:
    """Return the fixes in short bursts between jumps, or if there are none, in long excursions."""
    outlier, edges = np.zeros(len(time), bool), np.r_[0, at, len(time)]
    brief = (time[edges[1:] - 1] - time[edges[:-1]] < _BURST) | (np.diff(edges) < 3)
    if brief.any():
        return np.repeat(brief, np.diff(edges))
    offset, size = np.cumsum(jumps, axis=0), np.linalg.norm(jumps, axis=1)
    for i in np.flatnonzero(size > _EXCURSION):
        closure = np.linalg.norm(offset[i:] - offset[i] + jumps[i], axis=1)
        if not outlier[at[i] - 1] and len(back := np.flatnonzero(closure < _CLOSURE * size[i])):
            outlier[at[i] : at[i + back[0]]] = True
    if not outlier.any():
        for fix in at[size > _MAX_STEP]:
            outlier[:fix] |= fix < _MINORITY * len(time)
            outlier[fix:] |= fix > (1 - _MINORITY) * len(time)
    return outlier


def find_faults(time: Array, lat: Array, lon: Array, vehicle: Vehicle) -> FixFaults:
    """Test GNSS fixes against the motion that the vehicle is capable of.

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
        If the fixes form no track, or two tracks far apart.
    """
    position, rounding = GRS80.to_earth(lat, lon, 0.0), _rounding(lat, lon)
    stale, outlier = _stale(time, position, rounding), np.zeros(len(time), bool)
    for _ in range(_MAX_ITERATIONS):
        rows = np.flatnonzero(~stale & ~outlier)
        if len(rows) <= max(2 * _HALF_WIDTH, outlier.sum()):
            raise InputError(
                f"the positions form no track: of {len(time)} fixes, {stale.sum()} repeat the "
                f"previous one and {outlier.sum()} are outliers. Is the receiver frozen, or are "
                "two receivers mixed?"
            )
        at, jumps = _jumps(time[rows], position[rows], vehicle, _MIN_JUMP + 2 * rounding)
        if not len(at) or not (found := _outliers(time[rows], at, jumps)).any():
            break
        outlier[rows[found]] = True
    step = np.zeros(len(time))
    step[rows[at]] = np.linalg.norm(jumps, axis=1)
    if step.max() > _MAX_STEP:
        raise InputError(
            f"at {time[step.argmax()]:.1f} s the positions jump by {step.max() / 1e3:.0f} km and "
            "do not come back: those before or those after are wrong"
        )
    return FixFaults(stale, outlier, step, rounding)
