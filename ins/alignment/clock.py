"""The error of the IMU's clock against GNSS, constant or drifting, from the motion.

The offset is a state of the first pass. A drift moves the fixes along the antenna's velocity, more
and more. The innovations are linear in such a move, so one more pass gives their slopes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ins.alignment.first_pass import FirstPass
from ins.kalman.passes import forward_only
from ins.kalman.state_space import Start
from ins.strapdown.forces import antenna_velocity
from ins.strapdown.preintegration import Recording
from models.generated import layout
from models.tape import VALUES_ON_EPOCHS
from models.types import Array

_PROBE = 1e-4  # s; small enough for the innovations to be linear in it
_SETTLED = 5e-5  # s; the filter's own state takes care of less
_DRIFT_SIGMAS, _LEAST_DRIFT = 4.0, 3e-4  # the second in s over the whole run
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


def _drift(recording: Recording, first: FirstPass, shape: Array) -> tuple[float, float, float]:
    """Return the best factor of a clock error's (n,) `shape`, its sigma, and the offset's share."""
    filtered, states = first.filtered, first.smoothed
    problem, found = filtered.problem, filtered.innovations
    velocity = antenna_velocity(recording.steps, states)
    state, covariance = filtered.checkpoints[0]
    full = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full[np.ix_(problem.active, problem.active)] = covariance
    fixes, inputs = problem.of("position"), problem.inputs.copy()
    inputs[fixes, VALUES_ON_EPOCHS:] += (_PROBE * shape[:, None] * velocity)[recording.has_fix]
    moved = forward_only(problem._replace(inputs=inputs), Start(state, full))
    kept = fixes & (found.weight == 1)
    slope = ((moved.innovations.value - found.value) / found.sd)[kept].ravel() / _PROBE
    misfit = (found.value / found.sd)[kept].ravel()
    variance = max(float(np.mean(misfit**2)), 1e-4) if kept.any() else 1.0
    information = slope @ slope / variance + 1
    coupling = (moved.states - filtered.states)[-1, layout.TIME_OFFSET] / _PROBE
    return -(slope @ misfit) / variance / information, information**-0.5, coupling


def better_clock(
    recording: Recording, first: FirstPass, clock: ClockError, given_drift: float
) -> ClockError | None:
    """Return a better clock than the one that `recording` was made under, or None if there is none.

    `first` is the recording's first pass. A drift beyond the `given_drift` is taken on only if it
    is significant.
    """
    span = recording.time[-1] - clock.origin
    offset, sd = (part[layout.TIME_OFFSET] for part in first.filtered.final())
    more, more_sd, coupling = _drift(recording, first, (recording.time - clock.origin) / span)
    drifted = (clock.drift - given_drift) * span
    if abs(drifted + more) < max(_DRIFT_SIGMAS * more_sd, _LEAST_DRIFT):
        more = -drifted
    offset += coupling * more
    if sd > _UNKNOWN or max(abs(offset), abs(more)) < max(_SETTLED, sd / 2):
        return None
    return replace(
        clock, offset=float(clock.offset + offset), drift=float(clock.drift + more / span)
    )
