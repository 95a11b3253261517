"""The inputs of a filter pass, and their initial values from the first pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.aiding.tie import tie_measurements, ties_as_disturbances
from ins.alignment.first_pass import FirstPass
from ins.alignment.trajectory import stationary_epochs, survey_trajectory
from ins.estimation.displacement import Displacement, displacement_of
from ins.estimation.priors import calibration_priors
from ins.estimation.vertical_channel import TYPICAL_FIELD
from ins.estimation.vertical_fit import VerticalFit
from ins.fast_gnss.normal_points import NormalPoints, with_normal_points
from ins.inputs import Settings, Tare, Tie
from ins.kalman.error_model import ErrorModel, ReferenceTrajectory
from ins.kalman.passes import Filtered
from ins.kalman.state_space import Observations, Problem, Start, build_problem
from ins.sensor.known_errors import magnetic_error, without_errors
from ins.store import Calibration
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.series import typical_interval
from models.types import Array
from models.units import MGAL

_MAX_GRAVIMETRIC_BIAS = 200 * MGAL  # an accelerometer with a smaller bias needs gravity states
_FIELD_WALK = 0.1 * MGAL  # per root metre: as a random walk, a field of about 1 mGal/km


class UnusedSensor(NamedTuple):
    """Why an aiding sensor was left out.

    Attributes
    ----------
    share : float
        The fraction of its measurements that the unaided filter rejects; 0 if none is in the run.
    innovation : ndarray, shape (r,)
        Their median innovation.
    """

    share: float
    innovation: Array


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The inputs of a filter pass over n epochs, which can be repeated with other error models.

    Attributes
    ----------
    recording, as_recorded : Recording
        With and without the corrections that follow from the first pass.
    settings : Settings
    first : FirstPass
    trajectory : ReferenceTrajectory
        From the smoothed first pass.
    ties : tuple of Tie
        Those of the settings, as disturbances along that trajectory.
    model : ErrorModel
        The current stochastic model.
    state : ndarray, shape (STATE_SIZE,)
        The initial state, in SI units.
    scatter : ndarray, shape (n, 3)
        The ratio of the fixes' local scatter to the typical one.
    short_period_residual : ndarray of shape (n, 3), or None
        What was subtracted from the fixes, in m in ECEF.
    vertical : VerticalFit or None
        The latest fit of the vertical channel.
    points : NormalPoints or None
        How high-rate fixes were averaged.
    glitches : ndarray, shape (n,)
        The velocity variance added to each step for accelerometer glitches, in m^2/s^2.
    tares : tuple of Tare
        The steps of the accelerometer bias that the model allows.
    code : bool
        Whether the fixes are code solutions, which are too coarse for gravimetry.
    velocity_residual_rms : float or None
        The normalised rms residual of the GNSS velocities, if it led to their exclusion.
    aiding : tuple of Observations
        The aiding sensors in use, with standard deviations relative to ``model.aiding_noise``.
    unused_aiding : mapping of str to UnusedSensor
        The excluded sensors, by name.
    free_parameters : mapping of str to Calibration
        For sensors with tighter priors than their classes', the estimates under the latter.
    """

    recording: Recording
    as_recorded: Recording
    settings: Settings
    first: FirstPass
    trajectory: ReferenceTrajectory
    ties: tuple[Tie, ...]
    model: ErrorModel
    state: Array
    scatter: Array
    short_period_residual: Array | None = None
    vertical: VerticalFit | None = None
    points: NormalPoints | None = None
    glitches: Array
    tares: tuple[Tare, ...] = ()
    code: bool = False
    velocity_residual_rms: float | None = None
    aiding: tuple[Observations, ...] = ()
    unused_aiding: Mapping[str, UnusedSensor] = field(default_factory=dict)
    free_parameters: Mapping[str, Calibration] = field(default_factory=dict)

    def build_problem(self, model: ErrorModel) -> tuple[Problem, Start]:
        """Return the problem and its start under `model`."""
        recording, first, time = self.recording, self.first, self.recording.time
        fix_sd = first.relative_sd * self.scatter * model.gnss.white
        sources = automatic_observations(recording, fix_sd, first.rest_sd, model.imu)
        if model.has_gravity:
            ties = tie_measurements(self.settings.ties, self.ties, time, first.smoothed[:, :3])
            sources.append(place(ties, time, recording.steps))
        sources += [replace(s, sd=s.sd * model.aiding_noise[s.name]) for s in self.aiding]
        start = Start(self.state, model.prior(first.start_covariance))
        places, ellipsoid = model.places(self.trajectory, time - time[0]), self.settings.ellipsoid
        return build_problem(recording.steps, places, sources, model, start, ellipsoid), start

    def displacement(self, filtered: Filtered, smoothed: Array) -> Displacement:
        """Return the displacement under a pass and its `smoothed` states."""
        first, ellipsoid = self.first, self.settings.ellipsoid
        relative_sd, recording, trajectory = (
            first.relative_sd * self.scatter,
            self.recording,
            self.trajectory,
        )
        return displacement_of(
            recording, filtered, smoothed, trajectory, relative_sd, first.at_rest, ellipsoid
        )


def without_magnetic_error(recording: Recording, states: Array, settings: Settings) -> Recording:
    """Subtract the magnetic error, if the settings model it, using the attitude in `states`."""
    if not settings.magnetic:
        return recording
    mat_eb = frames.from_rotation_vector(vectors(states, layout.ATTITUDE))
    error = magnetic_error(
        settings.magnetic, settings.gps_week, recording.time, states[:, :3], mat_eb
    )
    return without_errors(recording, np.outer(error, [0.0, 0.0, -1.0]))


def new_setup(recording: Recording, settings: Settings, first: FirstPass) -> Setup:
    """Return the setup that the first pass gives. Its noise models are yet to be fitted."""
    time, position, as_recorded = recording.time, first.smoothed[:, :3], recording
    relative_sd, points = first.relative_sd, None
    if recording.every_epoch:
        recording, relative_sd, points = with_normal_points(recording, first)
    first = first.after_smoothing(relative_sd)
    recording = without_magnetic_error(recording, first.smoothed, settings)
    ties = ties_as_disturbances(
        settings.ties, time, position, float(first.sd.max()), settings.ellipsoid
    )
    model, state = calibration_priors(recording, first, settings)
    if settings.gravity_states is not None or first.imu.accel_bias < _MAX_GRAVIMETRIC_BIAS:
        model = replace(model, field=settings.field or TYPICAL_FIELD)
    stationary = stationary_epochs(time, first.at_rest, ties)
    return Setup(
        recording=recording,
        as_recorded=as_recorded,
        settings=settings,
        first=first,
        trajectory=survey_trajectory(recording, first.smoothed, stationary, settings),
        ties=ties,
        model=model,
        state=state,
        scatter=np.ones((len(time), 3)),
        points=points,
        glitches=np.zeros(len(time)),
    )


def without_gravity_states(setup: Setup) -> Setup:
    """Return `setup` with a random walk of the accelerometer biases in place of gravity states."""
    speed = np.quantile(setup.trajectory.distance, 0.9) / typical_interval(setup.recording.time)
    fixed = setup.model.fixed_blocks | {"gravity", "accel_drift", "accel_warm_up", "accel_thermal"}
    walk = _FIELD_WALK * float(np.sqrt(speed))
    return replace(setup, model=replace(setup.model, fixed_blocks=fixed, field_walk=walk))
