"""Assign measurements to the filter's epochs, with the IMU's motion from their times to those."""

import numpy as np

from ins.aiding.tapes import tape_of
from ins.inputs import ImuChunk
from ins.kalman.gating import nis_limits
from ins.kalman.state_space import Observations
from ins.measurement import Measurement
from ins.strapdown.preintegration import vectors
from ins.strapdown.preintegration_kernel import integrate
from models import frames
from models.generated import layout
from models.series import by_rows, interpolate
from models.types import Array

_SAME_TIME = 1e-6  # s
_RATE_WINDOW = 0.1  # s to either side of a measurement, over which vibration averages out


def _motion_rows(samples: ImuChunk, start: Array, end: Array, latency: float) -> Array:
    """Return the motion rows (see `models.derivation.ROWS`) for intervals from `start` to `end`."""
    edges = np.r_[2 * samples.time[0] - samples.time[1], samples.time]
    rates = np.ascontiguousarray(samples.rates.T)

    def increments(start: Array, end: Array) -> Array:
        steps = np.zeros((len(start), layout.STEP_SIZE))
        integrate(edges, rates, start, end, steps, np.zeros((0, 9)))
        return steps[:, : layout.STEP_POSITION + 3].copy()

    rows = np.zeros((len(start), layout.MOTION_SIZE))
    if not len(rows):
        return rows
    rows[:, layout.MOTION_LATENCY] = latency
    rows[:, layout.MOTION_DURATION : layout.MOTION_POSITION + 3] = by_rows(
        increments, *np.clip([start, end], edges[0], edges[-1])
    )
    rotation = frames.from_rotation_vector(vectors(rows, layout.MOTION_ROTATION))
    rows[:, layout.MOTION_ROTATION_MATRIX :] = frames.transpose(rotation).reshape(-1, 9)

    total = np.cumsum(np.vstack([np.zeros(6), samples.rates * np.diff(edges)[:, None]]), axis=0)
    half = min(_RATE_WINDOW, (edges[-1] - edges[0]) / 2)
    centre = np.clip(start, edges[0] + half, edges[-1] - half)
    before, middle, after = (interpolate(centre + h, edges, total) for h in (-half, 0.0, half))
    rows[:, layout.MOTION_GYRO : layout.MOTION_ACCEL + 3] = (after - before) / (2 * half)
    change = (after - 2 * middle + before)[:, :3]
    vectors(rows, layout.MOTION_ANGULAR_ACCELERATION)[:] = change / half**2
    return rows


def place(
    measurement: Measurement,
    time: Array,
    steps: Array,
    samples: ImuChunk | None = None,
    latency: float | None = None,
) -> Observations:
    """Assign each measurement to the first epoch that is not before it.

    Parameters
    ----------
    measurement : Measurement
        Those outside the span of the epochs are left out.
    time, steps : ndarray, shapes (n,) and (n, STEP_SIZE)
        The epochs, and the IMU's increments up to each.
    samples : ImuChunk, optional
        The IMU's rates, which are needed for measurements between the epochs.
    latency : float, optional
        The value in seconds about which the latency is linearised; by default its prior.

    Returns
    -------
    Observations
    """
    priors = measurement.priors
    if latency is None:
        latency = np.asarray(priors["latency"].value).item() if "latency" in priors else 0.0
    order = np.argsort(measurement.time, kind="stable")
    when = measurement.time[order] - latency
    inside = (when >= time[0] - _SAME_TIME) & (when <= time[-1] + _SAME_TIME)
    order, when = order[inside], when[inside]
    epoch = np.minimum(np.searchsorted(time, when - _SAME_TIME), len(time) - 1)
    on_epochs = "latency" not in priors and bool((time[epoch] - when <= _SAME_TIME).all())
    if on_epochs:
        motion = steps[epoch, layout.STEP_END_GYRO : layout.STEP_END_ACCEL + 3]
    else:
        assert samples
        motion = _motion_rows(samples, np.minimum(when, time[epoch]), time[epoch], latency)
    return Observations(
        name=measurement.name,
        tape=tape_of(measurement, on_epochs),
        time=measurement.time[order],
        epoch=epoch,
        latency=latency,
        inputs=np.hstack([motion, measurement.values[order]]),
        sd=measurement.sd[order],
        limits=nis_limits(len(measurement.rows), measurement.outliers),
        rejected=np.zeros(len(order), bool),
        in_likelihood=measurement.in_likelihood,
        prior=np.hstack([[], *(prior.value for prior in priors.values())]),
        prior_sd=np.hstack([[], *(prior.sd for prior in priors.values())]),
    )
