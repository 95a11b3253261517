"""A recording with steps of about a second, which keeps the one with every epoch."""

from dataclasses import replace

import numpy as np

from ins.fast_gnss.step_kernel import CARRIED_SIZE, carry, join
from ins.kalman.state_space import Problem
from ins.strapdown.epochs import LONGEST_STEP
from ins.strapdown.preintegration import Recording, complete_steps
from models.generated import layout
from models.sensors import ImuNoise
from models.series import typical_interval
from models.types import Array

MANY_EPOCHS = 20_000  # fewer take no time worth saving
_NOISIEST = 1e-3  # m/s^2 per root Hz; such an IMU holds its path to under 1 mm for a second


def holds_its_path(imu: ImuNoise) -> bool:
    return imu.accel_vrw <= _NOISIEST


def with_long_steps(recording: Recording, imu: ImuNoise) -> Recording:
    """Return it with an epoch a second, if it has many and the IMU can fill in the others."""
    count, every = len(recording.time), round(LONGEST_STEP / typical_interval(recording.time))
    if every < 2 or count < MANY_EPOCHS or not holds_its_path(imu):
        return recording
    at, fixes = np.arange(every, count - every // 2 - 1, every), np.flatnonzero(recording.has_fix)
    nearest = fixes[np.rint(np.interp(at, fixes, np.arange(len(fixes)))).astype(int)]
    at = np.r_[0, np.where(np.abs(nearest - at) <= every // 4, nearest, at), count - 1]
    steps = np.zeros((len(at), layout.STEP_SIZE))
    join(recording.steps, at, steps)
    complete_steps(steps)
    return replace(recording, epochs=recording.epochs[at], steps=steps, every_epoch=recording)


def with_short_steps(recording: Recording) -> Recording:
    """Undo `with_long_steps`."""
    short, warmth = recording.every_epoch, recording.temperature
    assert short
    warmth = None if warmth is None else np.interp(short.time, recording.time, warmth)
    return replace(short, temperature=warmth)


def carried(recording: Recording, problem: Problem, states: Array, *, closed: bool) -> Array:
    """Return the rows of `step_kernel.carry` at every epoch, from `states` at the long steps."""
    short = with_short_steps(recording)
    at, out = np.searchsorted(short.time, recording.time), np.zeros((len(short.time), CARRIED_SIZE))
    work = np.zeros((3, layout.STATE_SIZE))
    carry(states, problem.places, problem.earth, short.steps, at, closed, out, work)
    out[0, :9] = states[0, :9]
    return out
