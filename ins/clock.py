"""The error of the IMU's clock against GNSS, constant or drifting, from the motion.

A clock error moves every fix along the antenna's velocity. The filter's innovations are linear in
such a move, so two more passes give their slopes, and least squares gives the error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ins.estimator import Filtered, run_filter
from ins.inputs import Settings
from ins.preintegration import Recording, vectors
from ins.problem import Start
from ins.rough import RoughPass, rough_pass
from models import frames
from models.generated import layout
from models.types import Array

_PROBE = 1e-4  # s
_SETTLED = 5e-5  # s
_HARMLESS = 5e-4  # s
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


def _normal_equations(
    recording: Recording, filtered: Filtered, shapes: Array, count: int
) -> tuple[Array, Array]:
    """Return them for clock errors of these (k, n) shapes, from the first `count` epochs."""
    problem, states = filtered.problem, filtered.states
    swing = np.cross(
        vectors(recording.steps, layout.STEP_END_GYRO), vectors(states, layout.LEVER_ARM)
    )
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    velocity = vectors(states, layout.VELOCITY) + frames.rotate(mat_eb, swing)
    state, covariance = filtered.checkpoints[0]
    full = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full[np.ix_(problem.active, problem.active)] = covariance
    fixes, found, slopes = problem.kind == layout.KIND_POSITION, filtered.innovations, []
    kept = fixes & (found.weight == 1) & (np.arange(len(fixes)) < problem.first[count])
    for shape in shapes:
        measured = problem.measured.copy()
        measured[fixes] += (_PROBE * shape[:, None] * velocity)[recording.has_fix]
        probed = problem._replace(
            measured=measured, steps=problem.steps[:count], first=problem.first[: count + 1]
        )
        moved = run_filter(probed, Start(state, full), recover=False).innovations
        slopes.append(((moved.value - found.value) / found.sd)[kept].ravel() / _PROBE)
    misfit = (found.value / found.sd)[kept].ravel()
    variance = max(float(np.mean(misfit**2)), 1e-4) if kept.any() else 1.0
    return np.inner(slopes, slopes) / variance + np.eye(len(shapes)), -np.inner(
        slopes, misfit
    ) / variance


def likely_offset(recording: Recording, rough: RoughPass) -> float:
    """Return the offset that the first half hour under way shows beyond doubt, or zero."""
    time, moving = (
        recording.time,
        np.linalg.norm(vectors(rough.filtered.states, layout.VELOCITY), axis=1) > 2,
    )
    count = int(np.searchsorted(time, time[np.argmax(moving)] + 1800))
    normal, right = _normal_equations(recording, rough.filtered, np.ones((1, len(time))), count)
    offset = float(right[0] / normal[0, 0])
    return offset if abs(offset) > max(6 * normal[0, 0] ** -0.5, _HARMLESS) else 0.0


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
        shapes = np.vander((recording.time - clock.origin) / span, 2, increasing=True).T
        filtered = rough_pass(recording, settings).filtered
        normal, right = _normal_equations(recording, filtered, shapes, len(recording.time))
        sd, step = normal[0, 0] ** -0.5, np.linalg.solve(normal, right)
        drifted = (clock.drift - given) * span
        if abs(drifted + step[1]) < max(4 * np.sqrt(np.linalg.inv(normal)[1, 1]), 3e-4):
            step = np.array([(right[0] + normal[0, 1] * drifted) / normal[0, 0], -drifted])
        if sd > _UNKNOWN or np.abs(step).max() < max(_SETTLED, sd / 5):
            break
        clock = replace(
            clock, offset=float(clock.offset + step[0]), drift=float(clock.drift + step[1] / span)
        )
        recording = with_clock(clock)
    return recording, float(sd)
