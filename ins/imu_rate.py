"""The smoothed trajectory at every IMU sample.

Between two epochs the motion is the IMU's own, integrated again. What that leaves against the
smoothed state at the later epoch is spread smoothly over the step.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ins.inputs import ImuChunk
from ins.preintegration import Stretch, stretches, vectors
from ins.store import StateStore
from models import frames
from models.generated import layout
from models.types import Array

_SAMPLES = 50_000


@dataclass(frozen=True)
class DenseStates:
    """At each sample's stamp: geodetic position, local velocity, roll, pitch and yaw, and the
    sample's angular rate and acceleration over the Earth in the body frame, less the biases."""

    time: Array
    geodetic: Array
    velocity: Array
    attitude: Array
    rate: Array
    acceleration: Array


def _hermite(s: Array, dt: Array, moved: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return displacement and velocity at fraction s of the cubic with these end conditions."""
    square, cube = 3 * moved - dt * (2 * start + end), dt * (start + end) - 2 * moved
    return s * (dt * start + s * (square + s * cube)), start + s * (2 * square + 3 * s * cube) / dt


def _states(store: StateStore, stretch: Stretch, closure: Array, i: Array) -> DenseStates:
    smoothed, time = store.smoothed, stretch.samples.time[i]
    j = np.searchsorted(store.time[stretch.first :], time) - 1
    k, steps, trace = stretch.first + j, stretch.steps[j], stretch.trace[i]
    dt = steps[:, layout.STEP_DURATION, None]
    s, start_eb = (time - store.time[k])[:, None] / dt, store.mat_eb[k]
    mat_eb = frames.from_rotation_vector(s * closure[j]) @ start_eb
    mat_eb = mat_eb @ frames.from_rotation_vector(trace[:, :3])

    position = smoothed.position.value
    ends = [frames.rotate(store.mat_en[at], smoothed.velocity.value[at]) for at in (k, k + 1)]
    moved, velocity = _hermite(s, dt, position[k + 1] - position[k], *ends)
    totals = vectors(steps, layout.STEP_POSITION), np.zeros(3), vectors(steps, layout.STEP_VELOCITY)
    sensed_moved, sensed_velocity = _hermite(s, dt, *totals)
    position = position[k] + moved + frames.rotate(start_eb, trace[:, 6:] - sensed_moved)
    velocity = velocity + frames.rotate(start_eb, trace[:, 3:6] - sensed_velocity)

    geodetic = store.ellipsoid.to_geodetic(position)
    mat_ne = frames.transpose(frames.local_frame(*geodetic[:2]))
    unsensed = store.ellipsoid.normal_gravity(position) - 2 * np.cross(
        frames.EARTH_RATE_E, velocity
    )
    return DenseStates(
        time=time,
        geodetic=np.column_stack(geodetic),
        velocity=frames.rotate(mat_ne, velocity),
        attitude=frames.to_euler(mat_ne @ mat_eb),
        rate=stretch.samples.rates[i, :3]
        - smoothed.gyro_bias.value[k]
        - frames.rotate_back(mat_eb, frames.EARTH_RATE_E),
        acceleration=stretch.samples.rates[i, 3:]
        - smoothed.accel_bias.value[k]
        + frames.rotate_back(mat_eb, unsensed),
    )


def at_imu_rate(store: StateStore, chunks: Iterable[ImuChunk]) -> Iterator[DenseStates]:
    """Yield the states at the stamps of `chunks`, which must be those that made `store`."""
    for stretch in stretches(chunks, store.time, trace=True):
        if not len(stretch.steps):
            continue
        epochs = slice(stretch.first, stretch.first + len(stretch.steps) + 1)
        mat_eb = store.mat_eb[epochs]
        turned = mat_eb[:-1] @ frames.from_rotation_vector(
            vectors(stretch.steps, layout.STEP_ROTATION)
        )
        closure = frames.to_rotation_vector(mat_eb[1:] @ frames.transpose(turned))
        low, high = np.searchsorted(stretch.samples.time, store.time[epochs][[0, -1]], side="right")
        for start in range(low, high, _SAMPLES):
            yield _states(store, stretch, closure, np.arange(start, min(start + _SAMPLES, high)))
