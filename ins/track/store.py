"""Build a state store from GNSS fixes alone."""

from dataclasses import MISSING, fields, replace

import numpy as np

from ins.inputs import GnssTrack, Settings
from ins.store import Estimate, Quantity, StateStore
from ins.track.faults import FixFaults
from ins.track.kernel import smooth_track
from ins.track.vehicles import Vehicle
from models import frames
from models.earth import MEAN_RADIUS
from models.errors import InputError
from models.sensors import GnssNoise, ImuNoise
from models.series import by_rows, covered, moving_mean, parts, robust_sd, typical_interval
from models.tides import gravity_tide
from models.types import Array
from models.units import HOUR

_SHORT_OUTAGE = 120.0  # s; the epochs continue through an outage up to this long
_LONG_OUTAGE = HOUR  # the same, if the meter was recording during it
_MIN_EPOCHS = 10
_MIN_WHITE = 0.001  # m; no carrier-phase solution is more precise
_MIN_MANOEUVRE = 1e-5  # m^2/s^3; an autopilot holds the velocity to 0.03 m/s over 100 s
_HALF_WIDTH = 3  # fixes to either side, from which the local acceleration is estimated
_STEP_PRIOR = 100.0  # the prior sd of a step over its size, so that the fixes alone determine it
_CODE_ERROR, _CODE_TIME = 1.0, 300.0  # m and s; the default correlated error of code solutions


def track_epochs(rows: Array, readings: Array, finest: float) -> tuple[Array, Array]:
    """Choose the epochs of a solution without an IMU.

    Parameters
    ----------
    rows : ndarray, shape (m,)
        The times of the fixes, in s.
    readings : ndarray, shape (r,)
        The times of the gravimeter's readings, in s.
    finest : float
        Epochs are inserted between the fixes at about this interval, in s.

    Returns
    -------
    time : ndarray, shape (n,)
        In s.
    reported : ndarray of bool, shape (n,)
        The epochs at the rate of the fixes, which are those of the result files.
    """
    interval, steps = typical_interval(rows), np.diff(rows)
    between = max(int(interval / finest + 0.5), 1)
    recording = covered(rows, readings)
    is_break = steps > np.maximum(np.where(recording, _LONG_OUTAGE, _SHORT_OUTAGE), 3 * interval)
    counts = np.where(is_break, 1, between * np.maximum(np.rint(steps / interval), 1)).astype(int)
    index = np.append(0, np.cumsum(counts))
    time = np.interp(np.arange(index[-1] + 1), index, rows)
    reported = np.append(
        (np.arange(index[-1]) - np.repeat(index[:-1], counts)) % between == 0, True
    )
    kept = np.zeros(len(time), bool)
    for part in parts(time):
        kept[part] = part.stop - part.start >= _MIN_EPOCHS
    if not kept.any():
        raise InputError(f"the positions have no continuous run of {_MIN_EPOCHS} epochs")
    return time[kept], reported[kept]


def _noise_and_manoeuvre(time: Array, position: Array, vehicle: Vehicle) -> tuple[float, Array]:
    """Estimate the white noise of the fixes in m, and the (n,) acceleration density in m^2/s^3."""
    dt, noise, density = np.diff(time), np.zeros(3), np.zeros(len(time))
    for axis, series in enumerate(position.T):
        change = np.diff(np.diff(series) / dt)
        noise[axis] = robust_sd(np.diff(change * dt[1:], 2)) / np.sqrt(70)  # fourth differences
        density[1:-1] += change**2 / (dt[1:] + dt[:-1])
    manoeuvre = np.clip(3 * moving_mean(density, _HALF_WIDTH), _MIN_MANOEUVRE, vehicle.manoeuvre)
    manoeuvre[1:][dt > 1.5 * typical_interval(time)] = vehicle.manoeuvre
    return max(float(np.linalg.norm(noise)) / 2**0.5, _MIN_WHITE), manoeuvre


def _scatter_to_epochs(values: Array, epoch: Array, count: int, empty: float) -> Array:
    """Return `values` at the indices `epoch` of an array of `count` rows filled with `empty`."""
    result = np.full((count, *values.shape[1:]), empty, values.dtype)
    result[epoch] = values
    return result


def track_store(
    gnss: GnssTrack,
    faults: FixFaults,
    vehicle: Vehicle,
    epochs: tuple[Array, Array],
    settings: Settings,
    *,
    code: bool,
) -> StateStore:
    """Smooth the horizontal track. Heights are not smoothed, and inertial quantities are NaN.

    Parameters
    ----------
    gnss : GnssTrack
    faults : FixFaults
        Stale fixes and outliers are rejected, and steps are excluded from the velocity.
    vehicle : Vehicle
    epochs : tuple of ndarray
        From `track_epochs`.
    settings : Settings
        The ties are not applied here, since they need the meter's height.
    code : bool
        Whether the fixes are code solutions, with correlated errors of a metre or more.

    Returns
    -------
    StateStore
    """
    (time, reported), ellipsoid = epochs, settings.ellipsoid
    epoch = np.minimum(np.searchsorted(time, gnss.time - 1e-6), len(time) - 1)
    used = faults.good & (np.abs(time[epoch] - gnss.time) < 1e-6)
    epoch, count = epoch[used], len(time)
    lat, lon, height = ellipsoid.to_geodetic(gnss.position[used])
    track, height = ellipsoid.to_earth(lat, lon, 0.0), np.interp(time, time[epoch], height)
    white, manoeuvre = _noise_and_manoeuvre(time[epoch], track, vehicle)
    stated = np.zeros((1, 3)) if gnss.sd is None else gnss.sd[used]
    typical = np.median(stated, axis=0)
    sd_ratio = np.maximum(stated[:, 0] / max(typical[0], _MIN_WHITE), 1.0) * np.ones(len(epoch))
    step, track = (
        _scatter_to_epochs(faults.step[used], epoch, count, 0.0),
        _scatter_to_epochs(track, epoch, count, np.nan),
    )
    track[0] = track[epoch[0]]  # an initial value, which has no weight unless it is a fix
    velocity, covariance = smooth_track(
        time,
        track,
        _scatter_to_epochs((white * sd_ratio) ** 2, epoch, count, MEAN_RADIUS**2),
        manoeuvre[np.minimum(np.searchsorted(epoch, np.arange(count)), len(epoch) - 1)],
        (_STEP_PRIOR * step) ** 2,
    )
    lat, lon, _ = ellipsoid.to_geodetic(track)
    track = ellipsoid.to_earth(lat, lon, height)
    velocity = by_rows(
        lambda v, *place: frames.rotate_back(frames.local_frame(*place), v), velocity, lat, lon
    )
    velocity *= 1 + height[:, None] / MEAN_RADIUS
    for part in parts(time):
        velocity[part, 2] = -np.gradient(height[part], time[part] - time[0])

    def sigmas(variance: Array, up: Array | float) -> Array:
        sd = np.empty((count, 3), np.float32)
        sd[:, :2], sd[:, 2] = np.sqrt(np.abs(variance))[:, None], up
        return sd

    antenna_sd = np.zeros((count, 3), np.float32)
    antenna_sd[epoch] = stated
    up_sd = np.where(antenna_sd[:, 2] > 0, antenna_sd[:, 2], np.nan)
    unknown, zero = np.broadcast_to(np.nan, (count, 3)), np.broadcast_to(0.0, count)
    estimate = Estimate(
        position=Quantity(track, sigmas(covariance[:, 0], up_sd)),
        velocity=Quantity(velocity, sigmas(covariance[:, 2], np.nan)),
        attitude=Quantity(unknown, unknown),
        gyro_bias=Quantity(unknown, unknown),
        accel_bias=Quantity(unknown, unknown),
        covariance=np.empty((0, 15, 15)),
    )
    correlated_sd = float(max(_CODE_ERROR * code, typical[0], faults.rounding / 12**0.5))
    gnss_noise = GnssNoise(
        white=(0.0, 0.0, 0.0),
        correlated=(correlated_sd, correlated_sd, 0.0),
        correlation_time=_CODE_TIME,
    )
    return StateStore(
        gps_week=settings.gps_week,
        ellipsoid=ellipsoid,
        time=time,
        reported=reported,
        forward=estimate,
        smoothed=estimate,
        covariance_time=np.empty(0),
        specific_force=unknown,
        antenna=gnss.position
        if len(epoch) == count == len(used)
        else _scatter_to_epochs(gnss.position[used], epoch, count, np.nan),
        antenna_sd=antenna_sd,
        antenna_weight=_scatter_to_epochs(np.ones(len(epoch), np.float32), epoch, count, 0.0),
        at_rest=np.zeros(count, bool),
        position_jump_sd=step,
        velocity_jump_sd=zero,
        tide=gravity_tide(settings.gps_week, time, track) if settings.tides else zero,
        innovations={},
        lever_arm=settings.lever_arm,
        ties=(),
        imu_noise=ImuNoise(**{f.name: 0.0 for f in fields(ImuNoise) if f.default is MISSING}),
        gnss_noise=replace(
            gnss_noise, **{**settings.gnss_noise, "white": (white, white, float(typical[2]))}
        ),
        field_model=None,
        alignment="none: there is no IMU",
        log_likelihood=0.0,
    )
