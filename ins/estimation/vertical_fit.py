"""Fit the gravity field's statistics and the GNSS error to an IMU's vertical displacement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ins.estimation.displacement import Displacement
from ins.estimation.vertical_channel import LOCAL, TYPICAL_WALK, VRW, WALK, Channel
from ins.kalman.error_model import ReferenceTrajectory
from models.field import FieldModel
from models.sensors import GnssNoise, ImuNoise
from models.series import moving_mean, typical_interval
from models.types import Array

_CORRELATION_TIME = 1000.0  # s, of the GNSS error, unless the stated sigmas imply a longer one
_BIN = 5.0  # s; gravity is not resolved at periods this short
_MIN_FACTOR = 1.5  # an estimate replaces the nominal value only if it differs by this factor
_MIN_LOG_ODDS = 7.0  # and gain this much in log-likelihood: odds of a thousand to one
_VRW_BOUNDS = (0.0, 7.0)  # the bounds of the logarithm by which the VRW may be raised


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
    trajectory: ReferenceTrajectory,
    white: float,
    imu: ImuNoise,
    field: FieldModel | None,
) -> Channel:
    time, value, relative_sd = displacement.binned(_BIN)
    # An impulse at an unknown time within a bin also displaces the height, as a step does.
    step_variance = displacement.step_variance + displacement.impulse_variance * _BIN**2 / 12
    # A step is spread over the epochs that share a bin with it.
    half = round(_BIN / typical_interval(displacement.time))
    return Channel(
        measured=value[:, 2] - value[0, 2],
        sd=white * relative_sd[:, 2],
        dt=np.diff(time, prepend=time[0]),
        distance=displacement.since_last(time, trajectory.distance),
        turn_angle=displacement.since_last(time, trajectory.turn_angle),
        steps=displacement.since_last(time, 3 * moving_mean(step_variance, half)),
        impulses=displacement.since_last(time, displacement.impulse_variance),
        walk=TYPICAL_WALK * white,
        vrw=imu.accel_vrw,
        bias_walk=imu.accel_bias_walk,
        given=field,
    )


def fit_vertical(
    displacement: Displacement,
    trajectory: ReferenceTrajectory,
    white: float,
    imu: ImuNoise,
    field: FieldModel | None,
    *,
    fit_vrw: bool,
    earlier: VerticalFit | None,
) -> VerticalFit:
    """Estimate the stochastic model of the vertical channel by maximum a posteriori.

    Weak priors constrain what the data do not determine, such as the field of a parked vehicle.

    Parameters
    ----------
    displacement : Displacement
    trajectory : ReferenceTrajectory
    white : float
        The white noise of the typical fix's height, in metres.
    imu : ImuNoise
        The accelerometer's nominal noise.
    field : FieldModel or None
        If given it is held fixed, and only its local roughness may be fitted.
    fit_vrw : bool
        Whether the velocity random walk may be raised.
    earlier : VerticalFit or None
        Where the search starts.

    Returns
    -------
    VerticalFit
        In SI units. The GNSS walk is in metres per root second.
    """
    channel = _channel(displacement, trajectory, white, imu, field)
    start = np.zeros(LOCAL) if earlier is None else earlier.unknowns[:LOCAL].copy()
    start[VRW] = 0.0
    logs, cost = channel.minimise(np.pad(start, (0, channel.knots)), {})
    # In flight the gravity signal masks the sensor's noise, so the nominal value is kept unless the
    # data reject it significantly.
    inflated = logs + np.log(_MIN_FACTOR) * (np.arange(len(logs)) == VRW)
    if fit_vrw and channel.cost_and_gradient(inflated)[0] < cost:
        inflated, lower = channel.minimise(inflated, {VRW: _VRW_BOUNDS})
        logs = (
            inflated
            if lower < cost - _MIN_LOG_ODDS and inflated[VRW] > np.log(_MIN_FACTOR)
            else logs
        )
    travelled = np.cumsum(np.broadcast_to(trajectory.distance, displacement.time.shape))
    binned = np.interp(displacement.binned(_BIN)[0], displacement.time, travelled)
    return VerticalFit(
        field=channel.field(logs),
        roughness=np.interp(travelled, binned, channel.roughness(logs)),
        walk=float(TYPICAL_WALK * white * np.exp(logs[WALK])),
        unknowns=logs,
        vrw=float(imu.accel_vrw * np.exp(logs[VRW])),
    )


def split_gnss_error(
    white: Array, walk: float, stated: Array | None, given: Mapping[str, Any]
) -> GnssNoise:
    """Return the GNSS error model with this white noise and random walk of the height.

    The data determine the walk, which is a ratio of the correlated error and its correlation time.
    Whichever of the two is `given` determines the other. Without either, the correlated error is at
    least as large as the stated standard deviations imply.
    """
    time = given.get("correlation_time", _CORRELATION_TIME)
    correlated = np.array(given.get("correlated", walk * white / white[2] * np.sqrt(time / 2)))
    if stated is not None and not given.keys() - {"white"}:
        unexplained = np.sqrt(np.maximum(stated**2 - white**2, 0.0))
        correlated = correlated * max(unexplained[2] / correlated[2], 1.0)
    if "correlation_time" not in given and correlated[2]:
        time = float(2 * (correlated[2] / walk) ** 2)
    return GnssNoise(
        white=tuple(white.tolist()), correlated=tuple(correlated.tolist()), correlation_time=time
    )
