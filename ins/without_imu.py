"""A state store from positions alone, for a gravimeter that travels without an IMU."""

from dataclasses import MISSING, fields

import numpy as np

from ins.initialize.base_readings import settle_ties
from ins.inputs import Settings
from ins.store import Estimate, Quantity, StateStore
from models import frames
from models.errors import InputError
from models.sensors import GnssNoise, ImuNoise
from models.series import interpolate, typical_interval
from models.tides import gravity_tide
from models.types import Array

LONGEST_OUTAGE = 120.0  # s; epochs go on through shorter ones
_FEWEST_EPOCHS = 10


def parts(time: Array) -> list[slice]:
    """Return the parts of a store's epochs between breaks, such as those between separate lines."""
    edges = np.flatnonzero(np.diff(time) > max(3 * typical_interval(time), 1.0)) + 1
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(time)], strict=True)]


def _epochs(fixes: Array) -> Array:
    interval, steps = typical_interval(fixes), np.diff(fixes)
    counts = np.where(steps > max(LONGEST_OUTAGE, 3 * interval), 1, np.rint(steps / interval))
    index = np.append(0, np.cumsum(np.maximum(counts, 1)))
    time = np.interp(np.arange(index[-1] + 1), index, fixes)
    long = [time[part] for part in parts(time) if len(time[part]) >= _FEWEST_EPOCHS]
    if not long:
        raise InputError(f"the positions have no stretch of {_FEWEST_EPOCHS} epochs")
    return np.concatenate(long)


def track_store(fixes: Array, position: Array, sd: Array | None, settings: Settings) -> StateStore:
    """Return a store in which all that needs an IMU is NaN. `position` is in the Earth frame."""
    time = _epochs(fixes)
    nearest = np.minimum(np.searchsorted(fixes, time - 1e-6), len(fixes) - 1)
    seen = np.abs(fixes[nearest] - time) < 1e-6
    track = np.where(seen[:, None], position[nearest], interpolate(time, fixes, position))
    mat_en = frames.local_frame(*settings.ellipsoid.to_geodetic(track)[:2])
    velocity = np.concatenate(
        [np.gradient(track[p], time[p] - time[0], axis=0) for p in parts(time)]
    )
    nothing = np.full_like(track, np.nan)
    stated = nothing if sd is None else np.where(seen[:, None], sd[nearest], np.nan)
    unknown = Quantity(nothing, nothing)
    estimate = Estimate(
        position=Quantity(track, stated),
        velocity=Quantity(frames.rotate_back(mat_en, velocity), nothing),
        attitude=unknown,
        gyro_bias=unknown,
        accel_bias=unknown,
        covariance=np.empty((0, 15, 15)),
    )
    zero = np.zeros(len(time))
    white = np.zeros(3) if sd is None else np.median(sd, axis=0)
    return StateStore(
        gps_week=settings.gps_week,
        ellipsoid=settings.ellipsoid,
        time=time,
        reported=np.ones(len(time), bool),
        forward=estimate,
        smoothed=estimate,
        covariance_time=np.empty(0),
        specific_force=nothing,
        antenna=np.where(seen[:, None], track, np.nan),
        antenna_sd=np.nan_to_num(stated),
        antenna_weight=seen.astype(float),
        at_rest=zero > 0,
        position_jump_sd=zero,
        velocity_jump_sd=zero,
        tide=gravity_tide(settings.gps_week, time, track) if settings.tides else zero,
        innovations={},
        lever_arm=settings.lever_arm,
        ties=settle_ties(settings.ties, time, track, max(white.max(), 1.0), settings.ellipsoid),
        imu_noise=ImuNoise(**{f.name: 0.0 for f in fields(ImuNoise) if f.default is MISSING}),
        gnss_noise=GnssNoise(white=(white[0], white[1], white[2])),
        field_model=None,
        alignment="none: there is no IMU",
        log_likelihood=0.0,
    )
