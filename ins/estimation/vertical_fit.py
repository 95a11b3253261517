"""Fit the gravity field's statistics and the GNSS error to an IMU's vertical displacement."""

from dataclasses import dataclass

import numpy as np

from ins.estimation.displacement import Displacement
from ins.estimation.vertical_channel import LOCAL, USUAL_WALK, VRW, WALK, Channel
from ins.kalman.error_model import Course
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.series import moving_mean, typical_interval
from models.types import Array

_CORRELATION_TIME = 1000.0  # s, of the GNSS error, unless the stated sigmas imply a longer one
_BIN = 5.0  # s; gravity is not resolved at periods this short
_PLAINLY = 1.5  # a figure must be off by this factor to replace the expected one
_DECISIVE = 7.0  # and gain this much in log-likelihood: odds of a thousand to one
_NOISIER = (0.0, 7.0)  # the bounds of the logarithm by which the VRW may be raised


@dataclass(frozen=True)
class VerticalFit:
    """The field and its (n,) local roughness, the GNSS height's walk, and the VRW."""

    field: FieldModel
    roughness: Array
    walk: float
    vrw: float
    unknowns: Array


def _channel(
    displacement: Displacement,
    course: Course,
    white: float,
    imu: ImuNoise,
    field: FieldModel | None,
) -> Channel:
    time, value, relative_sd = displacement.binned(_BIN)
    # A step is spread over the epochs that share a bin with it.
    half = round(_BIN / typical_interval(displacement.time))
    return Channel(
        measured=value[:, 2] - value[0, 2],
        sd=white * relative_sd[:, 2],
        dt=np.diff(time, prepend=time[0]),
        distance=displacement.since_last(time, course.distance),
        bend=displacement.since_last(time, course.bend),
        steps=displacement.since_last(time, 3 * moving_mean(displacement.step_variance, half)),
        pushes=displacement.since_last(time, displacement.push_variance),
        walk=USUAL_WALK * white,
        vrw=imu.accel_vrw,
        bias_walk=imu.accel_bias_walk,
        given=field,
    )


def fit_vertical(
    displacement: Displacement,
    course: Course,
    white: float,
    imu: ImuNoise,
    field: FieldModel | None,
    *,
    fit_vrw: bool,
    earlier: VerticalFit | None,
) -> VerticalFit:
    """Find the likeliest models of the vertical channel.

    Weak priors hold what the data do not determine, such as the field of a parked vehicle.

    Parameters
    ----------
    white : float
        The white noise of the typical fix's height, in metres.
    imu : ImuNoise
        What is expected of the accelerometer.
    field : FieldModel or None
        If given it stays, and only its local roughness may be fitted.
    fit_vrw : bool
        Whether the velocity random walk may be raised.
    earlier : VerticalFit or None
        Where the search starts.

    Returns
    -------
    VerticalFit
        In SI units. The GNSS walk is in metres per root second.
    """
    channel = _channel(displacement, course, white, imu, field)
    start = np.zeros(LOCAL) if earlier is None else earlier.unknowns[:LOCAL].copy()
    start[VRW] = 0.0
    logs, cost = channel.minimise(np.pad(start, (0, channel.knots)), {})
    # In flight the sensor's noise hides behind the field, so the expected one has the last word
    # unless the data plainly speak against it.
    noisier = logs + np.log(_PLAINLY) * (np.arange(len(logs)) == VRW)
    if fit_vrw and channel.cost_and_slope(noisier)[0] < cost:
        noisier, lower = channel.minimise(noisier, {VRW: _NOISIER})
        logs = noisier if lower < cost - _DECISIVE and noisier[VRW] > np.log(_PLAINLY) else logs
    travelled = np.cumsum(np.broadcast_to(course.distance, displacement.time.shape))
    binned = np.interp(displacement.binned(_BIN)[0], displacement.time, travelled)
    return VerticalFit(
        field=channel.field(logs),
        roughness=np.interp(travelled, binned, channel.roughness(logs)),
        walk=float(USUAL_WALK * white * np.exp(logs[WALK])),
        unknowns=logs,
        vrw=float(imu.accel_vrw * np.exp(logs[VRW])),
    )


def split_gnss_error(white: Array, walk: float, stated: Array | None) -> GnssNoise:
    """Return the GNSS model that has this white noise and height walk.

    The correlated part is at least as large as the stated sigmas say, and then that much slower.
    """
    walks = walk * white / white[2]
    correlated = walks * np.sqrt(_CORRELATION_TIME / 2)
    if stated is not None:
        unexplained = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        correlated = correlated * max(unexplained[2] / correlated[2], 1.0)
    return GnssNoise(
        white=tuple(white.tolist()),
        correlated=tuple(correlated.tolist()),
        correlation_time=float(2 * (correlated[2] / walk) ** 2),
    )
