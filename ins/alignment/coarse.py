"""Coarse alignment: the state at the first epoch, from the data alone.

In an inertial frame, the antenna's path minus its free fall is the doubly integrated specific
force, rotated by the initial attitude. Fitting that one rotation (Wahba's problem) is
gyrocompassing when the vehicle is parked or rocks, since gravity then sweeps a cone, and is
in-motion alignment when it accelerates. If the gyros are too poor for gyrocompassing, the filter is
run from several headings, and the one with the highest likelihood is kept.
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

_COMPASS_WINDOW = 300.0  # s; the coning of gravity displaces the path by decimetres
_SHORT_WINDOW = 15.0  # s; the free-inertial error of any IMU is small over this time
_REFINING_WINDOW = 600.0  # s that are smoothed back to the start
_SEARCH_WINDOW = 1800.0  # s after the first movement, which should include a turn
_TOW_SD = 1000.0  # m; the standard deviation of the distance from a hangar tie to the first fix
_HEADINGS = 8  # so one is within 23 degrees, from where the filter converges
_MIN_LOG_ODDS = 7.0  # in log-likelihood: odds of a thousand to one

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

        rotation = frames.from_rotation_vector(vectors(steps, layout.STEP_ROTATION))
        for k in range(1, count):
            rotation[k] = rotation[k - 1] @ rotation[k]
        before = np.roll(rotation, 1, axis=0)  # row 0 is multiplied by zeros only
        velocity = np.cumsum(frames.rotate(before, vectors(steps, layout.STEP_VELOCITY)), axis=0)
        moved = frames.rotate(before, vectors(steps, layout.STEP_POSITION))
        moved[1:] += velocity[:-1] * np.diff(elapsed)[:, None]
        self.inertial_path = (np.cumsum(moved, axis=0) + rotation @ settings.lever_arm)[self.fixes]
        self.mean_force = velocity[-1] / elapsed[-1]

        path = frames.rotate(frames.about_z(EARTH_RATE * elapsed), track[:count])
        attraction = settings.ellipsoid.attraction(path)
        self.gnss_path = (path - track[0] - double_sum(elapsed, attraction))[self.fixes]
        self.gnss_path += np.outer(elapsed[self.fixes], attraction[0]) * elapsed[1] / 2
        self.line = np.column_stack([np.ones(count), elapsed])[self.fixes]
        self.origin = track[0]

    def _fit_line(self, values: Array, weight: Array) -> Array:
        return np.linalg.lstsq(self.line * weight[:, None], values * weight[:, None])[0]

    def _weights(self, residual: Array) -> Array:
        size = np.linalg.norm(residual, axis=1) + 1e-9
        return np.asarray(np.minimum(1.0, 2 * robust_sd(size) / size))

    def attitude(self) -> Array:
        """Return the least-squares initial ``mat_eb``, with position and velocity eliminated."""
        from scipy.spatial.transform import Rotation

        weight = np.ones(len(self.line))
        for _ in range(5):
            integrated = self.inertial_path - self.line @ self._fit_line(self.inertial_path, weight)
            reference = self.gnss_path - self.line @ self._fit_line(self.gnss_path, weight)
            with warnings.catch_warnings(action="ignore"):  # yaw may be unobservable
                mat_eb = Rotation.align_vectors(reference, integrated, weight**2)[0].as_matrix()
            weight = self._weights(reference - integrated @ mat_eb.T)
        return np.asarray(mat_eb)

    def residual(self) -> float:
        """Return the median position residual in m at the best-fitting attitude."""
        free = self.gnss_path - self.inertial_path @ self.attitude().T
        return float(np.median(np.linalg.norm(free - self.line @ self._robust_line(free), axis=1)))

    def _robust_line(self, values: Array) -> Array:
        weight = np.ones(len(self.line))
        for _ in range(8):
            coefficients = self._fit_line(values, weight)
            weight = self._weights(values - self.line @ coefficients)
        return coefficients

    def state(self, mat_eb: Array, lever_arm: tuple[float, float, float]) -> Array:
        """Return the state at the start that fits best with this attitude."""
        coefficients = self._robust_line(self.gnss_path - self.inertial_path @ mat_eb.T)
        position = self.origin + coefficients[0]
        state = np.zeros(layout.STATE_SIZE)
        state[:3] = position
        state[3:6] = coefficients[1] - np.cross(frames.EARTH_RATE_E, position)
        state[6:9] = frames.to_rotation_vector(mat_eb)
        vectors(state, layout.LEVER_ARM)[:] = lever_arm
        return state


def navigation_covariance(mat_en: Array, gnss_sd: float, tilt: float, yaw: float) -> Array:
    """Return a loose prior of position, velocity and attitude, since the filter reuses the data."""
    covariance = np.diag(np.repeat([5 + 10 * gnss_sd, 1 + gnss_sd, 0.0], 3) ** 2)
    covariance[6:, 6:] = mat_en @ np.diag([tilt**2, tilt**2, yaw**2]) @ mat_en.T
    return covariance


def _outcome(filtered: Filtered) -> tuple[float, Array]:
    """Return a trial's cost and its last attitude."""
    return filtered.cost(), frames.from_rotation_vector(
        vectors(filtered.states[-1], layout.ATTITUDE)
    )


def departure(recording: Recording, gnss_sd: float) -> float:
    """Return the time at which the vehicle leaves its initial position, or that of the last fix."""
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
    """Estimate the state at the first epoch, which must have a fix.

    Parameters
    ----------
    recording : Recording
        The n epochs.
    track : ndarray, shape (n, 3)
        The antenna's ECEF position in m.
    gnss_sd : float
        Its standard deviation in m.
    settings : Settings
        The lever arm, and the initial attitude if it is known.
    model : ErrorModel
        The stochastic model for trial runs of the filter.
    make_problem : callable
        Builds the problem for a number of epochs and an initial state.

    Returns
    -------
    state : ndarray, shape (STATE_SIZE,)
        In SI units.
    covariance : ndarray, shape (9, 9)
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
    # Coning displaces the path by g * rate * t^3 / 6, of which a fit of the lower powers of t
    # leaves a fiftieth.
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
    candidates = [short.state(level @ turn, settings.lever_arm) for turn in turns]
    for span in sorted({min(duration, elapsed[-1]), elapsed[-1]}):
        costs, ends = zip(
            *(_outcome(run(candidate, covariance, span)) for candidate in candidates), strict=True
        )
        best = int(np.argmin(costs))
        opposite = (
            np.trace(np.array(ends) @ ends[best].T, axis1=1, axis2=2) < 1
        )  # by over 90 degrees
        if resolved := bool((np.array(costs)[opposite] > costs[best] + _MIN_LOG_ODDS).all()):
            break
    duration, state = span, candidates[best]
    for _ in range(3):
        state = refine(run(state, covariance, duration))
    covariance = navigation_covariance(mat_en, gnss_sd, 1 * DEGREE, 10 * DEGREE)
    return state, covariance, "heading search" if resolved else NO_HEADING


def align_before_fixes(
    recording: Recording,
    state: Array,
    covariance: Array,
    model: ErrorModel,
    make_problem: Callable[[int, Start], Problem],
) -> tuple[Array, Array]:
    """Propagate the state and covariance at the first fix back to the first epoch.

    The vehicle is stationary in a tie there. The gyros give its attitude, and the smoother its
    position.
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
    for position_sd in (_TOW_SD, _TOW_SD / 10):
        covariance[:3, :3] = np.eye(3) * position_sd**2
        start = Start(state.copy(), model.prior(covariance))
        state[:9] = smoothed_states(filter_with_restarts(make_problem(count, start), start))[0, :9]
    return state, covariance
