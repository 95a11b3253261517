"""The forward filter, carried on from one piece of a recording to the next.

Each piece begins at an epoch some minutes back, since a run of outliers may call for a restart.
The error models are those of the first piece, but for the fixes' scatter, until others fit better.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ins.aiding import rest
from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.aiding.tie import tie_measurements, ties_as_disturbances
from ins.alignment.course import still_epochs, survey_course
from ins.alignment.first_pass import relative_sigmas
from ins.estimation.displacement import real_scatter
from ins.estimation.setup import Setup, without_magnetic_error
from ins.inputs import SHORTEST_TIE, Settings, Tie
from ins.kalman.error_model import Course, ErrorModel
from ins.kalman.passes import BLOCK, Filtered
from ins.kalman.state_space import Start, pose
from ins.measurement import with_noise
from ins.restarts import LONGEST_BURST, filter_with_restarts
from ins.strapdown.preintegration import FEWEST_FIXES, Recording
from models.errors import InputError
from models.generated import layout
from models.series import interpolate, robust_sd
from models.types import Array

_BACK = 2 * LONGEST_BURST  # s that are filtered again
_SAME_EPOCH = 1e-3  # s
_NOISES = ("gyro_arw", "accel_vrw", "gyro_bias_walk", "accel_bias_walk")


def _last_part(tie: Tie) -> Tie:
    """The field stands still throughout a tie, so its end serves as well as its middle."""
    return replace(tie, start=tie.end - 2 * SHORTEST_TIE)


@dataclass(frozen=True, kw_only=True)
class LiveFilter:
    """The filter after its latest epoch, and at the earlier one from which it goes on.

    Attributes
    ----------
    time, filtered, course : of the latest piece.
    since, start, wander : the time, the state and the wander angle from which it goes on.
    switched_on : the first epoch of all, from which the warm-up counts.
    latencies : of the aiding sensors in use, by name. The settings hold their measurements.
    """

    settings: Settings
    model: ErrorModel
    stated_sd: Array | None
    first_sd: Array
    use_velocities: bool
    switched_on: float
    latencies: Mapping[str, float]
    since: float
    start: Start
    wander: float
    time: Array
    filtered: Filtered
    course: Course

    @classmethod
    def of(cls, setup: Setup, settings: Settings) -> "LiveFilter":
        """Filter the first piece, for which `setup` was found. `settings` has later ties too."""
        recording, (problem, start) = setup.recording, setup.pose(setup.model)
        return cls(
            settings=settings,
            model=replace(setup.model, roughness=1.0, step_variance=0.0),
            stated_sd=recording.stated_sd,
            first_sd=setup.first.sd,
            use_velocities=recording.gnss.velocity is not None,
            switched_on=float(recording.time[0]),
            latencies={source.name: source.latency for source in setup.aiding},
            since=float(recording.time[0]),
            start=start,
            wander=0.0,
            time=recording.time,
            filtered=filter_with_restarts(problem, start),
            course=setup.course,
        )._moved_on(recording)

    @property
    def fix_weights(self) -> Array:
        """Of the latest piece's fixes: 1 as stated, less for an outlier, 0 if rejected."""
        return self.filtered.innovations_of("position").weight

    @property
    def coasting(self) -> float:
        """The seconds since it last took a fix."""
        problem = self.filtered.problem
        time = problem.time[problem.of("position")]
        return float(self.time[-1] - time[self.fix_weights > 0].max(initial=self.time[0]))

    def with_noise_of(self, setup: Setup) -> "LiveFilter":
        """Go on from the same state with the GNSS errors of `setup`, and its IMU noise if more."""
        imu, other = self.model.imu, setup.first.imu
        noises = {name: max(getattr(imu, name), getattr(other, name)) for name in _NOISES}
        model = replace(self.model, gnss=setup.model.gnss, imu=replace(imu, **noises))
        covariance = self.start.covariance.copy()
        for i in np.r_[layout.SLICES["gnss_error"]]:
            covariance[i, i] = covariance[i, i] or model.prior_sd()[i] ** 2
        return replace(
            self,
            model=model,
            stated_sd=setup.recording.stated_sd,
            first_sd=setup.first.sd,
            use_velocities=self.use_velocities and setup.recording.gnss.velocity is not None,
            start=Start(self.start.state, covariance),
        )

    def _moved_on(self, recording: Recording) -> "LiveFilter":
        """Go on from the last of the filter's checkpoints that has a fix and enough after it."""
        time, epochs = self.time, np.arange(1, len(self.filtered.checkpoints)) * BLOCK - 1
        fixes_left = np.cumsum(recording.has_fix[::-1])[::-1]
        good = recording.has_fix & (time < time[-1] - _BACK) & (fixes_left > FEWEST_FIXES)
        for tie in map(_last_part, self.settings.ties):
            good &= (time < tie.start) | (time > tie.end)
        if not len(epochs := epochs[good[epochs]]):
            return self
        epoch, active = epochs[-1], self.filtered.problem.active
        state, covariance = self.filtered.checkpoints[(epoch + 1) // BLOCK]
        start = Start(state, np.zeros((len(state), len(state))))
        start.covariance[np.ix_(active, active)] = covariance
        wander = float(self.course.wander[epoch])
        return replace(self, since=float(time[epoch]), start=start, wander=wander)

    def _filter(
        self, recording: Recording, states: Array, fix_sd: Array, at_rest: Array
    ) -> tuple[Filtered, Course]:
        """Filter a piece along the track that these `states` give."""
        time, settings, model = recording.time, self.settings, self.model
        course = survey_course(
            recording, states, still_epochs(time, at_rest, settings.ties), settings
        )
        course = replace(course, wander=course.wander + self.wander)
        rest_sd = rest.rest_sigmas(recording, at_rest, settings, model.imu)
        sources = automatic_observations(recording, fix_sd, rest_sd, model.imu)
        ties = tuple(
            t for t in map(_last_part, settings.ties) if time[0] <= t.start < t.end <= time[-1]
        )
        if model.has_gravity:
            position, gnss_sd = states[:, :3], self.first_sd.max()
            converted = ties_as_disturbances(ties, time, position, gnss_sd, settings.ellipsoid)
            sources.append(
                place(tie_measurements(ties, converted, time, position), time, recording.steps)
            )
        sensors = {sensor.name: sensor for sensor in settings.aiding}
        for name, latency in self.latencies.items():
            sensor = with_noise(sensors[name], model.aiding_noise[name])
            sources.append(place(sensor, time, recording.steps, recording.samples, latency))
        places = model.places(course, time - self.switched_on)
        problem = pose(recording.steps, places, sources, model, self.start, settings.ellipsoid)
        problem.sd[: problem.first[1]] *= 1e6  # the first epoch's have been used
        return filter_with_restarts(problem, self.start), course

    def after(self, recording: Recording) -> "LiveFilter":
        """Return the filter at the end of a recording that reaches back to `since`.

        Raises
        ------
        InputError
            If it does not.
        """
        first = int(np.searchsorted(recording.time, self.since - _SAME_EPOCH))
        if first + 2 > len(recording.time) or recording.time[first] > self.since + _SAME_EPOCH:
            raise InputError(f"the files no longer hold the epoch at {self.since:.1f} s")
        recording = (
            recording[first:] if self.use_velocities else recording[first:].without_velocities()
        )
        time, gnss, model = recording.time, recording.gnss, self.model
        fix_sd = relative_sigmas(recording, self.stated_sd, self.first_sd) * model.gnss.white
        states = np.tile(self.start.state, (len(time), 1))
        states[:, :3] = interpolate(time, gnss.time, gnss.position)
        states[:, 3:6] = np.gradient(states[:, :3], time, axis=0)
        track_sd = np.nan_to_num(np.maximum(fix_sd, self.first_sd).max(axis=1), nan=np.inf)
        at_rest = rest.detect_rest(recording, states[:, :3], track_sd, model.imu)
        # A first run gives the attitude, the track through outages, and how the fixes scatter.
        rough = self._filter(recording, states, fix_sd, at_rest)[0]
        innovations = rough.innovations_of("position").value
        changes = np.diff(innovations / fix_sd[recording.has_fix], axis=0)
        fix_sd *= real_scatter(robust_sd(changes) / np.sqrt(2))
        recording = without_magnetic_error(recording, rough.states, self.settings)
        filtered, course = self._filter(recording, rough.states, fix_sd, at_rest)
        return replace(self, time=time, filtered=filtered, course=course)._moved_on(recording)
