"""The filter and smoother on arrays, with the noise held as given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ins.aiding.placement import place
from ins.alignment.trajectory import distance_and_turn, trajectory_along
from ins.kalman.passes import forward_only, run_filter, run_smoother
from ins.kalman.state_space import Start, build_problem
from ins.measurement import Measurement, with_distinct_names
from ins.solution.estimates import calibration, innovation_series
from ins.solution.local_frame import stored_states, to_estimate
from ins.standalone.inertial import Imu, samples_of, steps_between
from ins.standalone.noise_model import NoiseModel, error_model
from ins.standalone.state import STATE_SIZE, State, finite_array, single
from ins.store import Calibration, Estimate, InnovationSeries
from ins.strapdown.epochs import LONGEST_STEP
from models.earth import ELLIPSOIDS
from models.errors import InputError
from models.generated import layout
from models.types import Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """What `filter_and_smooth` returns, in SI units and radians.

    Attributes
    ----------
    time : ndarray, shape (n,)
        The filter's epochs.
    forward_state, smoothed_state : State
        The filter's and the smoother's states at those epochs.
    forward, smoothed : Estimate
        The same by block, in the local frame and with standard deviations, as in a `StateStore`.
    covariance_time : ndarray, shape (m,)
        The epochs at which these hold the full covariance.
    calibration : mapping of str to Calibration
        The constants that were estimated. Those of a source are named ``<source>_<parameter>``.
    innovations : mapping of str to InnovationSeries
        By the name of their source.
    log_likelihood : float
        Of the measurements, but for a constant.
    """

    time: Array
    forward_state: State
    smoothed_state: State
    forward: Estimate
    smoothed: Estimate
    covariance_time: Array
    calibration: Mapping[str, Calibration]
    innovations: Mapping[str, InnovationSeries]
    log_likelihood: float

    def __repr__(self) -> str:
        return f"Solution({len(self.time)} epochs, aided by {', '.join(self.innovations)})"


def _checked_covariance(given: ArrayLike, noise: NoiseModel) -> Array:
    covariance = finite_array("covariance", given, (STATE_SIZE, STATE_SIZE))
    variance = np.diag(covariance)
    if (variance < 0).any() or not variance[: layout.GNSS_ERROR].all():
        raise InputError(
            "covariance: needs a positive variance for position, velocity, attitude and the biases"
        )
    sd = np.sqrt(np.where(variance > 0, variance, 1.0))
    correlation = covariance / np.outer(sd, sd)
    if (
        np.abs(correlation - correlation.T).max() > 1e-6
        or np.linalg.eigvalsh(correlation)[0] < -1e-6
    ):
        raise InputError("covariance: must be symmetric and positive semidefinite")
    gravity = variance[layout.GRAVITY : layout.GRAVITY_MEAN + 3]
    if not gravity.all() if noise.field else gravity.any():
        raise InputError(
            "covariance: the gravity states need variances if, and only if, noise.field is given"
        )
    return covariance


def filter_and_smooth(
    imu: Imu,
    measurements: Iterable[Measurement],
    start: State,
    covariance: ArrayLike,
    noise: NoiseModel,
    *,
    interval: float = 1.0,
    covariance_interval: float = 10.0,
) -> Solution:
    """Run the error-state Kalman filter and the smoother, from the start to the last IMU sample.

    Unlike `gravins.process`, it does not align, estimate noise or restart. Each measurement keeps
    its sigmas, and is weighted as its `outliers` policy says. A latency is estimated to first order
    about its prior value.

    Parameters
    ----------
    imu : Imu
    measurements : iterable of Measurement
        At any times. Those outside the epochs are left out.
    start : State
        At the first epoch, which must lie within the samples.
    covariance : array_like, shape (STATE_SIZE, STATE_SIZE)
        Of the start's error, as from `NoiseModel.covariance`. A state with zero variance is not
        estimated.
    noise : NoiseModel
    interval : float
        Between the filter's epochs, in seconds; at most 1.
    covariance_interval : float
        Between the epochs at which the full covariance is kept, in seconds.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If an argument is at fault, or a source has no measurement within the epochs.
    """
    first = Start(single("start", start), _checked_covariance(covariance, noise))
    if not 0 < interval <= LONGEST_STEP:
        raise InputError(f"interval: must be above 0 and at most {LONGEST_STEP:g} s")
    count = max(int((imu.time[-1] - start.time) / interval + 1e-6), 1) + 1
    time, ellipsoid = start.time + interval * np.arange(count), ELLIPSOIDS[start.ellipsoid]
    steps, model = steps_between(imu, time), error_model(noise)
    if not (sensors := with_distinct_names(measurements)):
        raise InputError("measurements: there are none; `mechanize` navigates without aiding")
    sources = [place(sensor, time, steps, samples_of(imu)) for sensor in sensors]
    for name in (source.name for source in sources if not len(source.epoch)):
        raise InputError(
            f"the measurement {name!r}: has no time from {time[0]:.3f} to {time[-1]:.3f} s"
        )

    trajectory = trajectory_along(np.tile(first.state[:3], (count, 1)), ellipsoid)
    if noise.field:
        # Gravity is a process along the track. A pass in which it stays constant gives that track.
        still = replace(trajectory, distance=np.zeros(count), turn_angle=np.zeros(count))
        loose = replace(model, field_walk=noise.field.sd / np.sqrt(time[-1] - time[0]))
        places = loose.places(still, time - time[0])
        states = forward_only(
            build_problem(steps, places, sources, loose, first, ellipsoid), first
        ).states
        distance, turn_angle = distance_and_turn(
            states[:, 3:6], interval, steps[:, layout.STEP_DURATION]
        )
        trajectory = replace(
            trajectory_along(states[:, :3], ellipsoid), distance=distance, turn_angle=turn_angle
        )
    problem = build_problem(
        steps, model.places(trajectory, time - time[0]), sources, model, first, ellipsoid
    )
    filtered, stride = run_filter(problem, first), max(round(covariance_interval / interval), 1)
    forward, smoothed = run_smoother(filtered, stored_states(problem.active), stride=stride)
    return Solution(
        time=time,
        forward_state=State(time, forward.states[:, :STATE_SIZE], start.ellipsoid),
        smoothed_state=State(time, smoothed.states[:, :STATE_SIZE], start.ellipsoid),
        forward=to_estimate(forward, trajectory.wander, ellipsoid, 0.0),
        smoothed=to_estimate(smoothed, trajectory.wander, ellipsoid, 0.0),
        covariance_time=time[::stride],
        calibration=calibration(filtered, first.state, np.sqrt(np.diag(first.covariance)), sensors),
        innovations=innovation_series(filtered),
        log_likelihood=-filtered.cost(),
    )
