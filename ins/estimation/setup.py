"""All that a pass of the filter needs, and its first draft from the first pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.aiding.tie import tie_measurements, ties_as_disturbances
from ins.alignment.course import still_epochs, survey_course
from ins.alignment.first_pass import FirstPass
from ins.estimation.displacement import Displacement, displacement_of
from ins.estimation.priors import calibration_priors
from ins.estimation.vertical_channel import TYPICAL_FIELD
from ins.estimation.vertical_fit import VerticalFit
from ins.fast_gnss.normal_points import NormalPoints, with_normal_points
from ins.inputs import Settings, Tie
from ins.kalman.error_model import Course, ErrorModel
from ins.kalman.passes import Filtered
from ins.kalman.state_space import Observations, Problem, Start, pose
from ins.sensor.known_errors import magnetic_error, without_errors
from ins.strapdown.preintegration import Recording, vectors
from models import frames
from models.generated import layout
from models.series import typical_interval
from models.types import Array
from models.units import MGAL

_FEELS_GRAVITY = 200 * MGAL  # an accelerometer with a smaller bias needs the gravity states
_FIELD_WALK = 0.1 * MGAL  # per root metre: as a random walk, a field of about 1 mGal/km


class Unused(NamedTuple):
    """Why an aiding sensor was left out: the share of its measurements that the unaided filter
    rejects, and (r,) their median innovation. A share of zero means that none lies in the run."""

    share: float
    innovation: Array


@dataclass(frozen=True, kw_only=True)
class Setup:
    """All that a run of the filter needs, so that it can be repeated with other error models.

    Attributes
    ----------
    recording, as_recorded : with and without the corrections that the first pass led to.
    state : the states at the first epoch.
    ties : those of the settings, as disturbances along `first.smoothed`.
    scatter : (n, 3) the local scatter of the fixes over the typical one.
    fast_misfit : (n, 3) what was taken out of the recording's fixes, in the Earth frame.
    vertical : the latest fit of the vertical channel.
    points : how faster fixes were averaged, if they were.
    glitches : (n,) the variance of velocity that was added to each step for them.
    code : whether the fixes are code solutions, too coarse for gravity.
    velocity_misfit : the rms of the GNSS velocities over their sigmas, if that ruled them out.
    aiding : the aiding sensors in use, with sigmas relative to the model's `aiding_noise`.
    unused_aiding : the others, by name.
    """

    recording: Recording
    as_recorded: Recording
    settings: Settings
    first: FirstPass
    course: Course
    ties: tuple[Tie, ...]
    model: ErrorModel
    state: Array
    scatter: Array
    fast_misfit: Array | None = None
    vertical: VerticalFit | None = None
    points: NormalPoints | None = None
    glitches: Array
    code: bool = False
    velocity_misfit: float | None = None
    aiding: tuple[Observations, ...] = ()
    unused_aiding: Mapping[str, Unused] = field(default_factory=dict)

    def pose(self, model: ErrorModel) -> tuple[Problem, Start]:
        """Return the problem and its start under `model`."""
        recording, first, time = self.recording, self.first, self.recording.time
        fix_sd = first.relative_sd * self.scatter * model.gnss.white
        sources = automatic_observations(recording, fix_sd, first.rest_sd, model.imu)
        if model.has_gravity:
            ties = tie_measurements(self.settings.ties, self.ties, time, first.smoothed[:, :3])
            sources.append(place(ties, time, recording.steps))
        sources += [replace(s, sd=s.sd * model.aiding_noise[s.name]) for s in self.aiding]
        start = Start(self.state, model.prior(first.start_covariance))
        places, ellipsoid = model.places(self.course, time - time[0]), self.settings.ellipsoid
        return pose(recording.steps, places, sources, model, start, ellipsoid), start

    def displacement(self, filtered: Filtered, smoothed: Array) -> Displacement:
        """Return the displacement under a pass and its `smoothed` states."""
        first, ellipsoid = self.first, self.settings.ellipsoid
        relative_sd, recording, course = (
            first.relative_sd * self.scatter,
            self.recording,
            self.course,
        )
        return displacement_of(
            recording, filtered, smoothed, course, relative_sd, first.at_rest, ellipsoid
        )


def without_magnetic_error(recording: Recording, states: Array, settings: Settings) -> Recording:
    """Take it out if the settings model it. It needs the heading, which the `states` give."""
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
    if settings.gravity_states is not None or first.imu.accel_bias < _FEELS_GRAVITY:
        model = replace(model, field=settings.field or TYPICAL_FIELD)
    still = still_epochs(time, first.at_rest, ties)
    return Setup(
        recording=recording,
        as_recorded=as_recorded,
        settings=settings,
        first=first,
        course=survey_course(recording, first.smoothed, still, settings),
        ties=ties,
        model=model,
        state=state,
        scatter=np.ones((len(time), 3)),
        points=points,
        glitches=np.zeros(len(time)),
    )


def without_gravity_states(setup: Setup) -> Setup:
    """Return `setup` with accelerometer biases that walk with the field."""
    speed = np.quantile(setup.course.distance, 0.9) / typical_interval(setup.recording.time)
    fixed = setup.model.fixed_blocks | {"gravity", "accel_drift", "accel_warm_up", "accel_thermal"}
    walk = _FIELD_WALK * float(np.sqrt(speed))
    return replace(setup, model=replace(setup.model, fixed_blocks=fixed, field_walk=walk))
