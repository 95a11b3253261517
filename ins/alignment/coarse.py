"""The state at the first epoch, from the data alone.

In an inertial frame, the antenna's path less its free fall is the doubly integrated specific
force, turned by the attitude at the start. Fitting that one rotation (Wahba's problem) is
gyrocompassing when the vehicle is parked or rocks, since gravity then sweeps a cone, and is
alignment from GNSS when it accelerates. Where the gyros are too poor for the cone, headings are
tried in turn through the filter, and the likeliest is kept.
"""

import warnings
from collections.abc import Callable

import numpy as np

from ins.inputs import Settings
from ins.kalman.error_model import ErrorModel
from ins.kalman.passes import Filtered, smoothed_states
from ins.kalman.state_space import Problem, Start
from ins.restarts import filter_with_restarts
from ins.strapdown.preintegration import FEWEST_FIXES, Recording, vectors
from models import frames
from models.earth import EARTH_RATE
from models.generated import layout
from models.series import double_sum, robust_sd
from models.types import Array
from models.units import DEGREE

_COMPASS_WINDOW = 300.0  # s; gravity's cone bends by decimetres in this time
_SHORT_WINDOW = 15.0  # s; any IMU holds a path this long
_REFINING_WINDOW = 600.0  # s that are smoothed back to the start
_SEARCH_WINDOW = 1800.0  # s after the first movement, which should hold a turn
_TOW = 1000.0  # m; the sigma of the way from a tie under a roof to the first fix
_HEADINGS = 8  # so one is within 23 degrees, from where the filter converges
_DECISIVE = 7.0  # in log-likelihood: odds of a thousand to one

NO_HEADING = "level only"
"""The method's name if opposite headings fit the data equally well."""


class InertialWindow:
    """The first seconds of a recording, in the inertial frame that starts as the Earth frame."""

    def __init__(
        self, recording: Recording, track: Array, settings: Settings, duration: float
    ) -> None:
        elapsed = recording.time - recording.time[0]
        fixes = np.flatnonzero(recording.has_fix)
        count = max(int(np.searchsorted(elapsed, duration)), fixes[FEWEST_FIXES - 1] + 1)
        steps, elapsed, self.fixes = recording.steps[:count], elapsed[:count], fixes[fixes < count]

        turned = frames.from_rotation_vector(vectors(steps, layout.STEP_ROTATION))
        for k in range(1, count):
            turned[k] = turned[k - 1] @ turned[k]
        before = np.roll(turned, 1, axis=0)  # row 0 is multiplied by zeros only
        velocity = np.cumsum(frames.rotate(before, vectors(steps, layout.STEP_VELOCITY)), axis=0)
        moved = frames.rotate(before, vectors(steps, layout.STEP_POSITION))
        moved[1:] += velocity[:-1] * np.diff(elapsed)[:, None]
        self.sensed = (np.cumsum(moved, axis=0) + turned @ settings.lever_arm)[self.fixes]
        self.mean_force = velocity[-1] / elapsed[-1]

        path = frames.rotate(frames.about_z(EARTH_RATE * elapsed), track[:count])
        attraction = settings.ellipsoid.attraction(path)
        self.unfallen = (path - track[0] - double_sum(elapsed, attraction))[self.fixes]
        self.unfallen += np.outer(elapsed[self.fixes], attraction[0]) * elapsed[1] / 2
        self.line = np.column_stack([np.ones(count), elapsed])[self.fixes]
        self.origin = track[0]

    def _fit_line(self, values: Array, weight: Array) -> Array:
        return np.linalg.lstsq(self.line * weight[:, None], values * weight[:, None])[0]

    def _weights(self, residual: Array) -> Array:
        size = np.linalg.norm(residual, axis=1) + 1e-9
        return np.asarray(np.minimum(1.0, 2 * robust_sd(size) / size))

    def attitude(self) -> Array:
        """Return the ``mat_eb`` at the start that fits best, whatever position and velocity."""
        from scipy.spatial.transform import Rotation

        weight = np.ones(len(self.line))
        for _ in range(5):
            sensed = self.sensed - self.line @ self._fit_line(self.sensed, weight)
            seen = self.unfallen - self.line @ self._fit_line(self.unfallen, weight)
            with warnings.catch_warnings(action="ignore"):  # a parked IMU may leave the yaw open
                mat_eb = Rotation.align_vectors(seen, sensed, weight**2)[0].as_matrix()
            weight = self._weights(seen - sensed @ mat_eb.T)
        return np.asarray(mat_eb)

    def misfit(self) -> float:
        """Return the typical distance in metres that is left at the best attitude."""
        free = self.unfallen - self.sensed @ self.attitude().T
        return float(np.median(np.linalg.norm(free - self.line @ self._robust_line(free), axis=1)))

    def _robust_line(self, values: Array) -> Array:
        weight = np.ones(len(self.line))
        for _ in range(8):
            coefficients = self._fit_line(values, weight)
            weight = self._weights(values - self.line @ coefficients)
        return coefficients

    def state(self, mat_eb: Array, lever_arm: tuple[float, float, float]) -> Array:
        """Return the state at the start that fits best with this attitude."""
        coefficients = self._robust_line(self.unfallen - self.sensed @ mat_eb.T)
        position = self.origin + coefficients[0]
        state = np.zeros(layout.STATE_SIZE)
        state[:3] = position
        state[3:6] = coefficients[1] - np.cross(frames.EARTH_RATE_E, position)
        state[6:9] = frames.to_rotation_vector(mat_eb)
        vectors(state, layout.LEVER_ARM)[:] = lever_arm
        return state


def navigation_covariance(mat_en: Array, gnss_sd: float, tilt: float, yaw: float) -> Array:
    """Return a wide prior of position, velocity and attitude: the filter meets these data again."""
    covariance = np.diag(np.repeat([5 + 10 * gnss_sd, 1 + gnss_sd, 0.0], 3) ** 2)
    covariance[6:, 6:] = mat_en @ np.diag([tilt**2, tilt**2, yaw**2]) @ mat_en.T
    return covariance


def _outcome(filtered: Filtered) -> tuple[float, Array]:
    """Return a trial's cost and its last attitude."""
    return filtered.cost(), frames.from_rotation_vector(
        vectors(filtered.states[-1], layout.ATTITUDE)
    )


def departure(recording: Recording, gnss_sd: float) -> float:
    """Return the time at which the vehicle has left its first place, or else the last fix's."""
    position = recording.gnss.position[recording.epochs.fix[recording.has_fix]]
    departed = np.linalg.norm(position - position[0], axis=1) > 50 + 20 * gnss_sd
    return float(recording.time[recording.has_fix][np.argmax(departed) if departed.any() else -1])


def align(
    recording: Recording,
    track: Array,
    gnss_sd: float,
    settings: Settings,
    model: ErrorModel,
    make_problem: Callable[[int, Start], Problem],
) -> tuple[Array, Array, str]:
    """Find the state at the first epoch, which must have a fix.

    Parameters
    ----------
    track : (n, 3) array
        The antenna's position at every epoch, in metres in the Earth frame.
    gnss_sd : float
        Its sigma in metres.
    make_problem : callable
        Poses the given number of epochs under `model`, from a start.

    Returns
    -------
    state : (STATE_SIZE,) array
    covariance : (9, 9) array
        Of position, velocity and attitude.
    method : str
        "given", "gyrocompassing", "heading search" or `NO_HEADING`.
    """
    elapsed = recording.time - recording.time[0]
    lat, lon, _ = settings.ellipsoid.to_geodetic(track[0])
    mat_en = frames.local_frame(lat, lon)
    short = InertialWindow(recording, track, settings, _SHORT_WINDOW)

    def run(state: Array, covariance: Array, duration: float) -> Filtered:
        start = Start(state, model.prior(covariance))
        return filter_with_restarts(
            make_problem(int(np.searchsorted(elapsed, duration)), start), start
        )

    def refine(filtered: Filtered) -> Array:
        """Start from the smoothed state, so that the filter is linear from its first step."""
        smoothed = smoothed_states(filtered)[0]
        state = filtered.checkpoints[0][0][: layout.STATE_SIZE].copy()
        end = layout.GYRO_BIAS + 3 if model.imu.gyro_bias > EARTH_RATE else layout.GYRO_BIAS
        state[:end] = smoothed[:end]
        return state

    if settings.attitude is not None:
        state = short.state(
            mat_en @ frames.from_euler(np.array(settings.attitude)), settings.lever_arm
        )
        sd = settings.attitude_sd
        return state, navigation_covariance(mat_en, gnss_sd, sd, sd), "given"

    duration = min(_COMPASS_WINDOW, elapsed[-1])
    horizontal_rate = EARTH_RATE * np.cos(lat)
    # The cone's bend is g * rate * t^3 / 6, of which a fit of lower powers leaves a fiftieth.
    rate_error = np.linalg.norm(
        [model.imu.gyro_bias, model.imu.gyro_arw / duration**0.5, 30 * gnss_sd / duration**3]
    )
    if rate_error < 1 * DEGREE * horizontal_rate:
        state = short.state(
            InertialWindow(recording, track, settings, duration).attitude(), settings.lever_arm
        )
        covariance = navigation_covariance(mat_en, gnss_sd, 0.3 * DEGREE, 3 * DEGREE)
        return refine(run(state, covariance, _REFINING_WINDOW)), covariance, "gyrocompassing"

    duration = departure(recording, gnss_sd) - recording.time[0] + _SEARCH_WINDOW
    level, axis = short.attitude(), short.mean_force / np.linalg.norm(short.mean_force)
    covariance = navigation_covariance(mat_en, gnss_sd, 3 * DEGREE, 2 * np.pi / _HEADINGS / 2)
    turns = frames.from_rotation_vector(
        np.outer(np.arange(_HEADINGS), axis) * 2 * np.pi / _HEADINGS
    )
    seeds = [short.state(level @ turn, settings.lever_arm) for turn in turns]
    for span in sorted({min(duration, elapsed[-1]), elapsed[-1]}):
        costs, ends = zip(*(_outcome(run(seed, covariance, span)) for seed in seeds), strict=True)
        best = int(np.argmin(costs))
        apart = np.trace(np.array(ends) @ ends[best].T, axis1=1, axis2=2) < 1  # by over 90 degrees
        if decided := bool((np.array(costs)[apart] > costs[best] + _DECISIVE).all()):
            break
    duration, state = span, seeds[best]
    for _ in range(3):
        state = refine(run(state, covariance, duration))
    covariance = navigation_covariance(mat_en, gnss_sd, 1 * DEGREE, 10 * DEGREE)
    return state, covariance, "heading search" if decided else NO_HEADING


def align_before_fixes(
    recording: Recording,
    state: Array,
    covariance: Array,
    model: ErrorModel,
    make_problem: Callable[[int, Start], Problem],
) -> tuple[Array, Array]:
    """Carry the state and covariance that `align` found at the first fix back to the first epoch.

    The vehicle stands in a tie there. The gyros give its attitude, and the smoother its place.
    """
    time, first, state = recording.time, int(np.argmax(recording.has_fix)), state.copy()
    steps = recording.steps[first:0:-1]
    bias = steps[:, layout.STEP_DURATION, None] * vectors(state, layout.GYRO_BIAS)
    mat_eb = frames.about_z(np.array(EARTH_RATE * (time[first] - time[0])))
    mat_eb = mat_eb @ frames.from_rotation_vector(vectors(state, layout.ATTITUDE))
    for back in frames.from_rotation_vector(bias - vectors(steps, layout.STEP_ROTATION)):
        mat_eb = mat_eb @ back
    state[3:9] = 0.0, 0.0, 0.0, *frames.to_rotation_vector(mat_eb)
    covariance = covariance.copy()
    count = int(np.searchsorted(time, time[first] + _REFINING_WINDOW))
    for position_sd in (_TOW, _TOW / 10):
        covariance[:3, :3] = np.eye(3) * position_sd**2
        start = Start(state.copy(), model.prior(covariance))
        state[:9] = smoothed_states(filter_with_restarts(make_problem(count, start), start))[0, :9]
    return state, covariance
