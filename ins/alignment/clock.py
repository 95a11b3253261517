"""Estimate the offset and the drift of the IMU's clock against GNSS from the motion.

A clock error displaces the fixes along the antenna's velocity. The innovations are linear in that
displacement, so one more pass each gives their derivatives by the offset and by the drift. The
filter's own offset state is not enough: its Jacobian holds the IMU's instantaneous rates, whose
vibration biases the estimate towards zero.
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
_OFFSET_SD = 0.3  # s; the prior of the offset, since cross-correlation finds larger ones
_DRIFT_SD = 200e-6  # the prior of the drift: ordinary quartz is within 100 ppm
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


def _normal_equations(
    recording: Recording, first: FirstPass, shapes: Array
) -> tuple[Array, Array, Array]:
    """Regress the innovations on the amplitudes in s of clock errors with these (k, n) `shapes`.

    Return the (k, k) normal matrix, its right-hand side, and the derivatives of the filter's own
    time offset with respect to the amplitudes.
    """
    filtered, states = first.filtered, first.smoothed
    problem, innovations = filtered.problem, filtered.innovations
    velocity = antenna_velocity(recording.steps, states)
    state, covariance = filtered.checkpoints[0]
    full = np.zeros((layout.STATE_SIZE, layout.STATE_SIZE))
    full[np.ix_(problem.active, problem.active)] = covariance
    fixes, slopes, coupling = problem.of("position"), [], []
    kept = fixes & (innovations.weight == 1)
    for shape in shapes:
        inputs = problem.inputs.copy()
        inputs[fixes, VALUES_ON_EPOCHS:] += (_PERTURBATION * shape[:, None] * velocity)[
            recording.has_fix
        ]
        perturbed = forward_only(problem._replace(inputs=inputs), Start(state, full))
        slopes.append(
            ((perturbed.innovations.value - innovations.value) / innovations.sd)[kept].ravel()
        )
        coupling.append((perturbed.states - filtered.states)[-1, layout.TIME_OFFSET])
    design, residual = (
        np.array(slopes) / _PERTURBATION,
        (innovations.value / innovations.sd)[kept].ravel(),
    )
    variance = max(float(np.mean(residual**2)), 1e-4) if kept.any() else 1.0
    return (
        design @ design.T / variance,
        -design @ residual / variance,
        np.array(coupling) / _PERTURBATION,
    )


def refine_clock(
    recording: Recording, first: FirstPass, clock: ClockError, given_drift: float
) -> tuple[ClockError | None, float]:
    """Return an improved correction, or None if `clock` has converged; and the offset's sd in s.

    `first` is the first pass over `recording`, which was integrated with `clock`. A drift other
    than `given_drift` is adopted only if it is significant.
    """
    span = recording.time[-1] - clock.origin
    offset, sd = (part[layout.TIME_OFFSET] for part in first.filtered.final())
    shapes = np.array([np.ones(len(recording.time)), (recording.time - clock.origin) / span])
    normal, right, coupling = _normal_equations(recording, first, shapes)
    drifted, weights = (
        (clock.drift - given_drift) * span,
        np.array([_OFFSET_SD, _DRIFT_SD * span]) ** -2.0,
    )
    normal, right = normal + np.diag(weights), right - weights * [0.0, drifted]
    step = np.linalg.solve(normal, right)
    if abs(drifted + step[1]) < max(_DRIFT_SIGMAS * np.linalg.inv(normal)[1, 1] ** 0.5, _MIN_DRIFT):
        step = np.array([(right[0] + normal[0, 1] * drifted) / normal[0, 0], -drifted])
    offset += coupling @ step + step[0]
    # Where the filter's state absorbs the offset, its sd applies, and elsewhere the regression's.
    total_sd = float(np.hypot(sd, (1 + coupling[0]) / np.sqrt(normal[0, 0])))
    if sd > _MAX_SD or max(abs(offset), abs(step[1])) < max(_TOLERANCE, sd / 2):
        return None, total_sd
    offset, drift = float(clock.offset + offset), float(clock.drift + step[1] / span)
    return replace(clock, offset=offset, drift=drift), total_sd
