"""The smoothed trajectory at every IMU sample.

The IMU's samples are integrated again between each pair of epochs. The misclosure against the
smoothed state at the later epoch is distributed smoothly over the step.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ins.inputs import ImuChunk
from ins.store import StateStore
from ins.strapdown.preintegration import Segment, segments, vectors
from models import frames
from models.generated import layout
from models.generated.jacobians import sensor_errors
from models.types import Array

_SAMPLES = 50_000


@dataclass(frozen=True)
class DenseStates:
    """The states at m IMU samples.

    Attributes
    ----------
    time : ndarray, shape (m,)
        GPS seconds.
    geodetic : ndarray, shape (m, 3)
        Latitude and longitude in rad, and ellipsoidal height in m.
    velocity, attitude : ndarray, shape (m, 3)
        North, east and down in m/s; roll, pitch and yaw in rad.
    rate, acceleration : ndarray, shape (m, 3)
        Relative to the Earth and in the body frame, in rad/s and m/s^2, corrected for sensor
        errors.
    """

    time: Array
    geodetic: Array
    velocity: Array
    attitude: Array
    rate: Array
    acceleration: Array


def _hermite(
    s: Array, dt: Array, displacement: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    """Return displacement and velocity at fraction s of the cubic with these end conditions."""
    square, cube = 3 * displacement - dt * (2 * start + end), dt * (start + end) - 2 * displacement
    return s * (dt * start + s * (square + s * cube)), start + s * (2 * square + 3 * s * cube) / dt


def _calibrated(store: StateStore, k: Array, rates: Array) -> Array:
    """Return (m, 6) `rates` less the errors that the sensors had at the epochs `k`."""
    state: list[Any] = [0.0] * layout.STATE_SIZE
    for name, block in store.calibration.items():
        state[layout.SLICES[name]] = block.value
    for name in ("gyro_bias", "accel_bias"):
        state[layout.SLICES[name]] = store.smoothed.blocks[name].value[k].T
    step = dict(enumerate(rates.T, layout.STEP_MEAN_GYRO))
    gyro, accel = sensor_errors(cast(Array, state), cast(Array, step), np.empty(0))
    return np.asarray(rates - np.transpose([*gyro, *accel]))


def _states(store: StateStore, segment: Segment, misclosure: Array, i: Array) -> DenseStates:
    smoothed, time = store.smoothed, segment.samples.time[i]
    j = np.searchsorted(store.time[segment.first :], time) - 1
    k, steps, trace = segment.first + j, segment.steps[j], segment.trace[i]
    dt = steps[:, layout.STEP_DURATION, None]
    s, start_eb = (time - store.time[k])[:, None] / dt, store.mat_eb[k]
    mat_eb = frames.from_rotation_vector(s * misclosure[j]) @ start_eb
    mat_eb = mat_eb @ frames.from_rotation_vector(trace[:, :3])

    position = smoothed.position.value
    ends = [frames.rotate(store.mat_en[at], smoothed.velocity.value[at]) for at in (k, k + 1)]
    displacement, velocity = _hermite(s, dt, position[k + 1] - position[k], *ends)
    totals = vectors(steps, layout.STEP_POSITION), np.zeros(3), vectors(steps, layout.STEP_VELOCITY)
    sensed_displacement, sensed_velocity = _hermite(s, dt, *totals)
    position = (
        position[k] + displacement + frames.rotate(start_eb, trace[:, 6:] - sensed_displacement)
    )
    velocity = velocity + frames.rotate(start_eb, trace[:, 3:6] - sensed_velocity)

    geodetic = store.ellipsoid.to_geodetic(position)
    mat_ne = frames.transpose(frames.local_frame(*geodetic[:2]))
    gravity_and_coriolis = store.ellipsoid.normal_gravity(position) - 2 * np.cross(
        frames.EARTH_RATE_E, velocity
    )
    rates = _calibrated(store, k, segment.samples.rates[i])
    return DenseStates(
        time=time,
        geodetic=np.column_stack(geodetic),
        velocity=frames.rotate(mat_ne, velocity),
        attitude=frames.to_euler(mat_ne @ mat_eb),
        rate=rates[:, :3] - frames.rotate_back(mat_eb, frames.EARTH_RATE_E),
        acceleration=rates[:, 3:] + frames.rotate_back(mat_eb, gravity_and_coriolis),
    )


def at_imu_rate(store: StateStore, chunks: Iterable[ImuChunk]) -> Iterator[DenseStates]:
    """Yield the states at the stamps of `chunks`, which must be those that made `store`.

    The stamps get the time offset that the filter found.
    """
    offset = store.calibration["time_offset"].value[0] if "time_offset" in store.calibration else 0
    synchronized = (replace(chunk, time=chunk.time + offset) for chunk in chunks)
    for segment in segments(synchronized, store.time, trace=True):
        if not len(segment.steps):
            continue
        epochs = slice(segment.first, segment.first + len(segment.steps) + 1)
        mat_eb = store.mat_eb[epochs]
        propagated = mat_eb[:-1] @ frames.from_rotation_vector(
            vectors(segment.steps, layout.STEP_ROTATION)
        )
        misclosure = frames.to_rotation_vector(mat_eb[1:] @ frames.transpose(propagated))
        low, high = np.searchsorted(segment.samples.time, store.time[epochs][[0, -1]], side="right")
        for start in range(low, high, _SAMPLES):
            yield _states(store, segment, misclosure, np.arange(start, min(start + _SAMPLES, high)))
