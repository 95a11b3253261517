"""The track of a gravimeter, from the navigation solution, the lever arms and a height source."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gravity.gravimeter.altimetry import SOURCES
from gravity.gravimeter.clock import PredictedForce
from gravity.gravimeter.motion_terms import upward_force
from gravity.kinematics import measured_position
from gravity.survey.quality import outages, usable_fixes
from ins.aiding.tie import ties_as_disturbances
from ins.inputs import Tie
from ins.store import Gravimeter, StateStore
from models import frames
from models.series import parts, runs
from models.types import Array

_MAX_OUTAGE = 30.0  # s; a longer GNSS outage may hide a manoeuvre
_MIN_TIE = 100.0  # s of continuous data that a tie needs, or half of a short one


def meter_coordinates(store: StateStore, lever_arm: Array) -> tuple[Array, Array, Array]:
    """Compute the meter's geodetic coordinates from GNSS.

    Parameters
    ----------
    store : StateStore
    lever_arm : ndarray, shape (3,)
        From the IMU to the meter, forward-right-down in m. Without an IMU the attitude is unknown,
        and only its vertical component is applied.

    Returns
    -------
    lat, lon, height : ndarray, shape (n,)
        In radians and m. Without an IMU the height is NaN where there is no usable fix.
    """
    if store.has_imu:
        position = measured_position(store) + frames.rotate(store.mat_eb, lever_arm)
        return store.ellipsoid.to_geodetic(position)
    arm, (lat, lon, height) = lever_arm - store.lever_arm, store.geodetic
    return lat, lon, np.where(usable_fixes(store), height - arm[2], np.nan)


def meter_positions(
    store: StateStore,
    lat: Array,
    lon: Array,
    heights: Mapping[str, Array],
    choices: Sequence[tuple[str, Array]],
) -> tuple[Array, Array]:
    """Combine the horizontal track with the chosen heights.

    Parameters
    ----------
    store : StateStore
    lat, lon : ndarray, shape (n,)
        In radians.
    heights : mapping of str to ndarray, shape (n,)
        Ellipsoidal heights in m, by their name in `SOURCES`.
    choices : sequence of (str, ndarray of bool)
        A source and the epochs at which it applies. Later choices override earlier ones.

    Returns
    -------
    position : ndarray, shape (n, 3)
        In the Earth frame, in m. It is NaN in long outages and where the source changes.
    source : ndarray, shape (n,)
        The index into `SOURCES`.
    """
    count = len(store.time)
    height, source = np.empty(count), np.zeros(count, np.int16)
    for name, rows in choices:
        height[rows], source[rows] = heights[name][rows], SOURCES.index(name)
    missing = np.zeros(count, bool) if store.has_imu else outages(store, _MAX_OUTAGE)
    # The offset between two height sources must not be differentiated into an acceleration.
    missing |= np.isnan(height) | (np.diff(source, prepend=source[0]) != 0)
    position = store.ellipsoid.to_earth(lat, lon, np.nan_to_num(height))
    position[missing] = np.nan
    return position, source


def predict_force(store: StateStore, position: Array, source: Array) -> PredictedForce:
    """Predict the upward specific force along a track from `meter_positions`."""
    upward = upward_force(store, position)
    if np.mean(source == SOURCES.index("constant")) <= 0.5:
        return PredictedForce(store.time, upward, upward)
    # Heights that are too noisy for gravity may still synchronise the meter.
    measured = np.ptp(store.geodetic[2]) > 1e-3
    heave = upward_force(store, store.smoothed.position.value) if measured else None
    return PredictedForce(store.time, upward, heave)


def continuous_part(tie: Tie, store: StateStore, meter: Gravimeter) -> Tie | None:
    """Trim a tie to its longest part without a long gap or a position jump; None if too short."""
    rows = slice(*np.searchsorted(store.time, [tie.start, tie.end]))
    time, continuous = store.time[rows], store.position_jump_sd[rows] == 0
    for start, stop in runs(np.isnan(meter.force[rows] + meter.position[rows, 0])):
        continuous[start:stop] &= time[stop - 1] - time[start] < _MAX_OUTAGE
    if continuous.all():
        return tie
    start, end = max(time[runs(continuous) - [0, 1]], key=np.ptp, default=(0.0, 0.0))
    if end - start < min(_MIN_TIE, (tie.end - tie.start) / 2):
        return None
    return replace(tie, start=start, end=end)


def refer_to_meter(store: StateStore, position: Array, ties: tuple[Tie, ...]) -> StateStore:
    """Move a store without an IMU to the heights of the (n, 3) `position`, and reduce its ties."""
    (lat, lon, height), known = store.geodetic, np.isfinite(position[:, 0])
    time, ellipsoid, smoothed = store.time, store.ellipsoid, store.smoothed
    if known.any():
        height = np.interp(time, time[known], ellipsoid.to_geodetic(position)[2][known])
    track, velocity = ellipsoid.to_earth(lat, lon, height), smoothed.velocity.value.copy()
    for part in parts(time):
        velocity[part, 2] = -np.gradient(height[part], time[part] - time[0])
    smoothed = replace(
        smoothed,
        position=replace(smoothed.position, value=track),
        velocity=replace(smoothed.velocity, value=velocity),
    )
    ties = ties_as_disturbances(ties, time, track, max(*store.gnss_noise.white, 1.0), ellipsoid)
    return replace(store, forward=smoothed, smoothed=smoothed, ties=ties)
