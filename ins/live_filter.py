"""The forward filter, continued from one segment of a growing recording to the next.

Each segment overlaps the previous one by some minutes, since a run of outliers may require a
restart. Apart from the scatter of the fixes, the error models are those of the first segment until
others fit better.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ins.aiding import rest
from ins.aiding.automatic import automatic_observations
from ins.aiding.placement import place
from ins.aiding.tie import tie_measurements, ties_as_disturbances
from ins.alignment.first_pass import relative_sigmas
from ins.alignment.trajectory import stationary_epochs, survey_trajectory
from ins.estimation.displacement import significant_scatter
from ins.estimation.setup import Setup, without_magnetic_error
from ins.inputs import SHORTEST_TIE, Settings, Tie
from ins.kalman.error_model import ErrorModel, ReferenceTrajectory
from ins.kalman.passes import BLOCK, Filtered
from ins.kalman.state_space import Start, build_problem
from ins.measurement import with_noise
from ins.restarts import LONGEST_BURST, filter_with_restarts
from ins.strapdown.preintegration import FEWEST_FIXES, Recording
from models.errors import InputError
from models.generated import layout
from models.series import interpolate, robust_sd
from models.types import Array

_OVERLAP = 2 * LONGEST_BURST  # s that are filtered again
_SAME_EPOCH = 1e-3  # s
_NOISES = ("gyro_arw", "accel_vrw", "gyro_bias_walk", "accel_bias_walk")


def _last_part(tie: Tie) -> Tie:
    """Return the end of a tie, which is equivalent to its middle since gravity is constant."""
    return replace(tie, start=tie.end - 2 * SHORTEST_TIE)


@dataclass(frozen=True, kw_only=True)
class LiveFilter:
    """The filter at its latest epoch, and the earlier checkpoint from which it continues.

    Attributes
    ----------
    time, filtered, trajectory : ndarray, Filtered, ReferenceTrajectory
        The epochs, the forward pass and the trajectory of the latest segment.
    since, start, wander : float, Start, float
        The time in GPS seconds, the state and the wander angle in rad at the checkpoint.
    power_on_time : float
        The very first epoch, from which the warm-up is counted.
    latencies : mapping of str to float
        Those of the aiding sensors in use, in s. The settings hold their measurements.
    """

    settings: Settings
    model: ErrorModel
    stated_sd: Array | None
    first_sd: Array
    use_velocities: bool
    power_on_time: float
    latencies: Mapping[str, float]
    since: float
    start: Start
    wander: float
    time: Array
    filtered: Filtered
    trajectory: ReferenceTrajectory

    @classmethod
    def of(cls, setup: Setup, settings: Settings) -> "LiveFilter":
        """Filter the first segment, for which `setup` was found. `settings` has later ties too."""
        recording, (problem, start) = setup.recording, setup.build_problem(setup.model)
        return cls(
            settings=settings,
            model=replace(setup.model, roughness=1.0, step_variance=0.0, tare_variance=0.0),
            stated_sd=recording.stated_sd,
            first_sd=setup.first.sd,
            use_velocities=recording.gnss.velocity is not None,
            power_on_time=float(recording.time[0]),
            latencies={source.name: source.latency for source in setup.aiding},
            since=float(recording.time[0]),
            start=start,
            wander=0.0,
            time=recording.time,
            filtered=filter_with_restarts(problem, start),
            trajectory=setup.trajectory,
        )._with_next_start(recording)

    @property
    def fix_weights(self) -> Array:
        """The weights of the latest segment's fixes: 1, less for an outlier, 0 if rejected."""
        return self.filtered.innovations_of("position").weight

    @property
    def coasting(self) -> float:
        """The time since the last accepted fix, in s."""
        problem = self.filtered.problem
        time = problem.time[problem.of("position")]
        return float(self.time[-1] - time[self.fix_weights > 0].max(initial=self.time[0]))

    def with_noise_of(self, setup: Setup) -> "LiveFilter":
        """Continue with the GNSS error model of `setup`, and with its IMU noise where larger."""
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

    def _with_next_start(self, recording: Recording) -> "LiveFilter":
        """Choose the last checkpoint that has a fix and enough data after it as the next start."""
        time, epochs = self.time, np.arange(1, len(self.filtered.checkpoints)) * BLOCK - 1
        fixes_left = np.cumsum(recording.has_fix[::-1])[::-1]
        good = recording.has_fix & (time < time[-1] - _OVERLAP) & (fixes_left > FEWEST_FIXES)
        for tie in map(_last_part, self.settings.ties):
            good &= (time < tie.start) | (time > tie.end)
        if not len(epochs := epochs[good[epochs]]):
            return self
        epoch, active = epochs[-1], self.filtered.problem.active
        state, covariance = self.filtered.checkpoints[(epoch + 1) // BLOCK]
        start = Start(state, np.zeros((len(state), len(state))))
        start.covariance[np.ix_(active, active)] = covariance
        wander = float(self.trajectory.wander[epoch])
        return replace(self, since=float(time[epoch]), start=start, wander=wander)

    def _filter(
        self, recording: Recording, states: Array, fix_sd: Array, at_rest: Array
    ) -> tuple[Filtered, ReferenceTrajectory]:
        """Filter a segment along the track that these `states` give."""
        time, settings, model = recording.time, self.settings, self.model
        trajectory = survey_trajectory(
            recording, states, stationary_epochs(time, at_rest, settings.ties), settings
        )
        trajectory = replace(trajectory, wander=trajectory.wander + self.wander)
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
        places = model.places(trajectory, time - self.power_on_time)
        problem = build_problem(
            recording.steps, places, sources, model, self.start, settings.ellipsoid
        )
        problem.sd[: problem.first[1]] *= 1e6  # the first epoch's have been used
        return filter_with_restarts(problem, self.start), trajectory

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
        preliminary = self._filter(recording, states, fix_sd, at_rest)[0]
        innovations = preliminary.innovations_of("position").value
        changes = np.diff(innovations / fix_sd[recording.has_fix], axis=0)
        fix_sd *= significant_scatter(robust_sd(changes) / np.sqrt(2))
        recording = without_magnetic_error(recording, preliminary.states, self.settings)
        filtered, trajectory = self._filter(recording, preliminary.states, fix_sd, at_rest)
        return replace(self, time=time, filtered=filtered, trajectory=trajectory)._with_next_start(
            recording
        )
