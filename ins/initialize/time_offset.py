"""The error of the IMU's clock against GNSS, constant or drifting, from the motion.

The offset is a state of the rough pass. A drift moves the fixes along the antenna's velocity, more
and more. The innovations are linear in such a move, so one more pass gives their slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ins.initialize.first_pass import RoughPass, rough_pass
from ins.inputs import Settings
from ins.kalman.passes import run_filter
from ins.kalman.state_space import Start
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.types import Array

_PROBE = 1e-4  # s
_SETTLED = 5e-5  # s
_UNKNOWN = 0.1  # s; an estimate with a larger sigma is not used


@dataclass(frozen=True)
class ClockError:
    """What to add to a stamp: `offset` at the time `origin`, changing by `drift` a second."""

    offset: float
    drift: float
    origin: float

    def corrected(self, stamps: Array) -> Array:
        return stamps + (
            self.offset + self.drift * (stamps - self.origin) if self.drift else self.offset
        )


def _drift(recording: Recording, rough: RoughPass, shape: Array) -> tuple[float, float, float]:
    """Return the best factor of a clock error of this (n,) `shape`, its sigma, and by how much
    the offset changes with it.
    """
    filtered, states = rough.filtered, rough.smoothed
    problem, found = filtered.problem, filtered.innovations
    swing = np.cross(
        vectors(recording.steps, layout.STEP_END_GYRO), vectors(states, layout.LEVER_ARM)
    )
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    velocity = vectors(states, layout.VELOCITY) + frames.rotate(mat_eb, swing)
    state, covariance = filtered.checkpoints[0]
    full = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full[np.ix_(problem.active, problem.active)] = covariance
    fixes, measured = problem.kind == layout.KIND_POSITION, problem.measured.copy()
    measured[fixes] += (_PROBE * shape[:, None] * velocity)[recording.has_fix]
    moved = run_filter(problem._replace(measured=measured), Start(state, full), recover=False)
    kept = fixes & (found.weight == 1)
    slope = ((moved.innovations.value - found.value) / found.sd)[kept].ravel() / _PROBE
    misfit = (found.value / found.sd)[kept].ravel()
    variance = max(float(np.mean(misfit**2)), 1e-4) if kept.any() else 1.0
    information = slope @ slope / variance + 1
    coupling = (moved.states - filtered.states)[-1, layout.TIME_OFFSET] / _PROBE
    return -(slope @ misfit) / variance / information, information**-0.5, coupling


def synchronise(
    recording: Recording,
    settings: Settings,
    clock: ClockError,
    with_clock: Callable[[ClockError], Recording],
) -> tuple[Recording, float]:
    """Return the recording under the best clock, and the offset's sigma.

    `recording` was made under `clock`, and `with_clock` makes it under another. A drift is taken
    on only if it amounts to four sigmas and a third of a millisecond.
    """
    given = clock.drift
    for _ in range(8):
        span = recording.time[-1] - clock.origin
        rough = rough_pass(recording, settings)
        settings = replace(settings, imu_noise=rough.imu)  # which spares the next pass the search
        offset, sd = (part[layout.TIME_OFFSET] for part in rough.filtered.final())
        more, more_sd, coupling = _drift(recording, rough, (recording.time - clock.origin) / span)
        drifted = (clock.drift - given) * span
        if abs(drifted + more) < max(4 * more_sd, 3e-4):
            more = -drifted
        step = np.array([offset + coupling * more, more])
        if sd > _UNKNOWN or np.abs(step).max() < max(_SETTLED, sd / 2):
            break
        clock = replace(
            clock, offset=float(clock.offset + step[0]), drift=float(clock.drift + step[1] / span)
        )
        recording = with_clock(clock)
    return recording, float(sd)
