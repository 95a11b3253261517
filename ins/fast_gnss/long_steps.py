"""Decimate a high-rate recording to steps of about a second, and keep the original with it."""

from dataclasses import replace

import numpy as np

from ins.fast_gnss.step_kernel import PROPAGATED_SIZE, join, propagate_states
from ins.kalman.state_space import Problem
from ins.strapdown.epochs import LONGEST_STEP
from ins.strapdown.preintegration import Recording, complete_steps
from models.generated import layout
from models.sensors import ImuNoise
from models.series import typical_interval
from models.types import Array

MANY_EPOCHS = 20_000  # decimating fewer saves little time
_MAX_VRW = 1e-3  # m/s^2 per root Hz; the inertial error is then under 1 mm after a second


def can_interpolate_fixes(imu: ImuNoise) -> bool:
    """Tell whether the IMU is accurate enough to interpolate positions over a second."""
    return imu.accel_vrw <= _MAX_VRW


def with_long_steps(recording: Recording, imu: ImuNoise) -> Recording:
    """Decimate the recording to 1 Hz, if it is long and the IMU can interpolate the rest."""
    count, every = len(recording.time), round(LONGEST_STEP / typical_interval(recording.time))
    if every < 2 or count < MANY_EPOCHS or not can_interpolate_fixes(imu):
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
    short, temperature = recording.every_epoch, recording.temperature
    assert short
    temperature = (
        None if temperature is None else np.interp(short.time, recording.time, temperature)
    )
    return replace(short, temperature=temperature)


def propagated(recording: Recording, problem: Problem, states: Array, *, closed: bool) -> Array:
    """Return the rows of `propagate_states` at every epoch, from `states` at the long steps."""
    short = with_short_steps(recording)
    at, out = (
        np.searchsorted(short.time, recording.time),
        np.zeros((len(short.time), PROPAGATED_SIZE)),
    )
    work = np.zeros((3, layout.STATE_SIZE))
    propagate_states(states, problem.places, problem.earth, short.steps, at, closed, out, work)
    out[0, :9] = states[0, :9]
    return out
