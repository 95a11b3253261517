"""Estimate the offset and the drift of the IMU's clock against GNSS from the motion.

The offset is a state of the first pass. A drift displaces the fixes along the antenna's velocity,
by an amount that grows with time. The innovations are linear in that displacement, so one more pass
gives their partial derivatives.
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

_PERTURBATION = 1e-4  # s; small enough for the innovations to be linear in it
_TOLERANCE = 5e-5  # s; the filter's time-offset state absorbs a smaller error
_DRIFT_SIGMAS, _MIN_DRIFT = 4.0, 3e-4  # the second in s over the whole run
_MAX_SD = 0.1  # s; an estimate with a larger sigma is not used


@dataclass(frozen=True)
class ClockError:
    """A correction to timestamps: `offset` in s at the time `origin`, and `drift` in s/s."""

    offset: float
    drift: float
    origin: float

    def corrected(self, stamps: Array) -> Array:
        return stamps + (
            self.offset + self.drift * (stamps - self.origin) if self.drift else self.offset
        )


def _drift(recording: Recording, first: FirstPass, shape: Array) -> tuple[float, float, float]:
    """Fit the amplitude in s of a clock error with this (n,) `shape`.

    Return it, its standard deviation, and the derivative of the estimated offset with respect to
    it.
    """
    filtered, states = first.filtered, first.smoothed
    problem, innovations = filtered.problem, filtered.innovations
    velocity = antenna_velocity(recording.steps, states)
    state, covariance = filtered.checkpoints[0]
    full = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full[np.ix_(problem.active, problem.active)] = covariance
    fixes, inputs = problem.of("position"), problem.inputs.copy()
    inputs[fixes, VALUES_ON_EPOCHS:] += (_PERTURBATION * shape[:, None] * velocity)[
        recording.has_fix
    ]
    perturbed = forward_only(problem._replace(inputs=inputs), Start(state, full))
    kept = fixes & (innovations.weight == 1)
    slope = ((perturbed.innovations.value - innovations.value) / innovations.sd)[
        kept
    ].ravel() / _PERTURBATION
    residual = (innovations.value / innovations.sd)[kept].ravel()
    variance = max(float(np.mean(residual**2)), 1e-4) if kept.any() else 1.0
    information = slope @ slope / variance + 1
    coupling = (perturbed.states - filtered.states)[-1, layout.TIME_OFFSET] / _PERTURBATION
    return -(slope @ residual) / variance / information, information**-0.5, coupling


def refine_clock(
    recording: Recording, first: FirstPass, clock: ClockError, given_drift: float
) -> ClockError | None:
    """Return an improved clock correction, or None if `clock` has converged.

    `first` is the first pass over `recording`, which was integrated with `clock`. A drift other
    than `given_drift` is adopted only if it is significant.
    """
    span = recording.time[-1] - clock.origin
    offset, sd = (part[layout.TIME_OFFSET] for part in first.filtered.final())
    increment, increment_sd, coupling = _drift(
        recording, first, (recording.time - clock.origin) / span
    )
    drifted = (clock.drift - given_drift) * span
    if abs(drifted + increment) < max(_DRIFT_SIGMAS * increment_sd, _MIN_DRIFT):
        increment = -drifted
    offset += coupling * increment
    if sd > _MAX_SD or max(abs(offset), abs(increment)) < max(_TOLERANCE, sd / 2):
        return None
    return replace(
        clock, offset=float(clock.offset + offset), drift=float(clock.drift + increment / span)
    )
