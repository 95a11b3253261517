"""How an aircraft, a ship or a car moves along its route: position and attitude at the knots."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from models.series import moving_mean
from models.types import Array
from models.units import DEGREE, STANDARD_GRAVITY
from scenarios.coordinates import euler_to_matrix, ned_axes
from scenarios.description import Motion, Scenario
from scenarios.route import KNOT_SPACING, Route, smooth_step

_PIVOT_B = np.array([0.0, 0.0, 1.0])  # m; a parked vehicle rocks about a point below the IMU
_TAPER = 150.0  # s before the first line and after the last, over which the hills fade in and out
_MIN_COURSE_SPEED = 0.2  # m/s; below it the direction of the velocity is taken as undefined


@dataclass(frozen=True)
class Poses:
    """The IMU's position and attitude at the knots of a route.

    Attributes
    ----------
    position : ndarray, shape (n, 3)
        ECEF, in m.
    mat_eb : ndarray, shape (n, 3, 3)
        Rotation from the body frame to ECEF.
    under_way : ndarray, shape (n,)
        A weight that rises from 0 at rest to 1 at cruising speed.
    """

    position: Array
    mat_eb: Array
    under_way: Array


def _peaked_noise(
    rng: np.random.Generator, count: int, period: float, width: float, power: int = 0
) -> Array:
    """Return noise of unit variance with a Gaussian spectral peak at `period`, `width` in log f.

    With `power` = -2, return instead the displacement that has this noise as its acceleration.
    """
    size = 1 << (count + 1000).bit_length()
    frequency = np.fft.rfftfreq(size, KNOT_SPACING)[1:]
    anti_alias = (frequency * 4 * KNOT_SPACING) ** 4
    shape = np.exp(-((np.log(frequency * period) / width) ** 2) - anti_alias)
    spectrum = shape * (rng.normal(size=size // 2) + 1j * rng.normal(size=size // 2))
    spectrum /= np.fft.irfft(np.append(0, spectrum)).std()
    return np.fft.irfft(np.append(0, spectrum * (2 * np.pi * frequency) ** power))[:count]


def _band_limited_noise(
    rng: np.random.Generator, count: int, periods: tuple[float, float], order: int
) -> Array:
    """Return a series whose derivative of this `order` is band-limited noise of unit variance.

    That noise has the same power in each octave between the two `periods`, and none outside.
    """
    size = 2 << (count + 1000).bit_length()
    frequency = np.fft.rfftfreq(size, KNOT_SPACING)[1:]
    shape = ((frequency * periods[0] < 1) & (frequency * periods[1] > 1)) / np.sqrt(frequency)
    spectrum = shape * (rng.normal(size=size // 2) + 1j * rng.normal(size=size // 2))
    spectrum /= np.fft.irfft(np.append(0, spectrum)).std()
    return np.fft.irfft(np.append(0, spectrum / (2 * np.pi * frequency) ** order))[:count]


def _velocity(time: Array, position: Array) -> Array:
    """Differentiate positions with the same spline that defines the true motion."""
    return np.asarray(make_interp_spline(time, position - position[0], k=5)(time, 1))


def _distance(velocity: Array) -> Array:
    """Return the distance travelled up to each knot."""
    speed = np.linalg.norm(velocity, axis=1)
    return np.asarray(cumulative_trapezoid(speed, dx=KNOT_SPACING, initial=0.0))


def drape(route: Route, motion: Motion, rng: np.random.Generator) -> Route:
    """Add terrain following and variations of speed to a route.

    They act from the first survey line to the last. A car's hills lie along its whole road.

    Parameters
    ----------
    route : Route
    motion : Motion
        The scenario's ``[motion]`` table.
    rng : numpy.random.Generator

    Returns
    -------
    Route
    """
    if not (motion.hills_mps2 or motion.speed_variation):
        return route
    time, count, periods = route.time, len(route.time), motion.hill_periods_s
    first, last = time[route.line > 0][[0, -1]] if route.line.any() else time[[0, -1]]
    taper = smooth_step(np.minimum(time - first, last - time) / _TAPER + 1)
    warped_time = (
        time + motion.speed_variation * _band_limited_noise(rng, count, periods, 1) * taper
    )
    origin = route.position[0]
    position = origin + make_interp_spline(time, route.position - origin, k=5)(warped_time)
    hills = motion.hills_mps2 * _band_limited_noise(rng, count, periods, 2)
    if motion.vehicle == "car":  # a function of distance, so that a stopped car keeps its height
        velocity = _velocity(time, position)
        top_speed = max(np.linalg.norm(velocity, axis=1).max(), 1.0)
        hills = make_interp_spline(time, hills - hills[0], k=5)(_distance(velocity) / top_speed)
    else:
        hills *= taper
    position += ned_axes(position)[:, :, 2] * hills[:, None]
    forward = make_interp_spline(time, route.forward, k=5)(warped_time)
    return replace(route, position=position, forward=forward)


def _acceleration_along(velocity: Array, direction: Array) -> Array:
    """Return the lightly smoothed component of acceleration along unit vectors."""
    acceleration = np.gradient(velocity, KNOT_SPACING, axis=0, edge_order=2)
    return moving_mean(np.sum(acceleration * direction, axis=1), 3)


def _aircraft_angles(velocity: Array, mat_el: Array, motion: Motion) -> Array:
    """Return roll, pitch and yaw in the level frame for coordinated flight."""
    forward, right, down = np.moveaxis(mat_el, -1, 0)
    roll = np.arctan(_acceleration_along(velocity, right) / STANDARD_GRAVITY)
    if motion.rotor_tilt:  # a helicopter pitches down to accelerate, and climbs level
        pitch = -np.arctan(_acceleration_along(velocity, forward) / STANDARD_GRAVITY)
    else:
        speed = np.linalg.norm(velocity, axis=1)
        pitch = np.arctan2(-np.sum(velocity * down, axis=1), speed + 1e-3)
    return np.column_stack([roll, pitch, np.zeros(len(roll))])


def _car_angles(velocity: Array, mat_el: Array, motion: Motion) -> Array:
    """Return roll, pitch and yaw in the level frame that point a car along its velocity.

    The tyres slip in proportion to the lateral acceleration, so the car points into a turn.
    """
    forward, right, down = np.einsum("nij,ni->jn", mat_el, velocity)
    angles, moving = np.zeros_like(velocity), forward > _MIN_COURSE_SPEED
    if moving.any():  # interpolating over distance keeps a stopped car's attitude constant
        distance = _distance(velocity)
        grade, course = np.arctan2(-down, np.hypot(forward, right)), np.arctan2(right, forward)
        for axis, angle in ((1, grade), (2, course)):
            angles[:, axis] = np.interp(distance, distance[moving], angle[moving])
    lateral_g = _acceleration_along(velocity, mat_el[:, :, 1]) / STANDARD_GRAVITY
    angles[:, 2] += motion.slip_deg_per_g * DEGREE * lateral_g
    return angles


def _displacement(
    motion: Motion, under_way: Array, width: float, rng: np.random.Generator
) -> Array:
    """Return (n, 3) surge, sway and heave in m, from turbulence, waves or an uneven road."""
    count = len(under_way)
    heave, sway = (_peaked_noise(rng, count, motion.period_s, width, -2) for _ in range(2))
    # RMS-g is defined by second differences of positions at 1 Hz.
    amplitude = motion.rms_g_mps2 / np.diff(heave[:: round(1 / KNOT_SPACING)], 2).std()
    phugoid = motion.phugoid_m * _peaked_noise(rng, count, motion.phugoid_period_s, 0.2)
    moored = motion.moored_heave_m * _peaked_noise(rng, count, motion.period_s, 0.3)
    down = (amplitude * heave + phugoid) * under_way + moored * (1 - under_way)
    return np.column_stack([np.zeros(count), 0.4 * amplitude * sway * under_way, down])


def follow_route(scenario: Scenario, route: Route, rng: np.random.Generator) -> Poses:
    """Compute the IMU's position and attitude along a route, with the vehicle's random motion.

    On a car with a speed sensor, the route is that of the axle. The sensor's lever arm and
    boresight then say where the IMU is mounted and how it is aligned.

    Parameters
    ----------
    scenario : Scenario
    route : Route
    rng : numpy.random.Generator

    Returns
    -------
    Poses
    """
    motion, count = scenario.motion, len(route.time)
    down = ned_axes(route.position)[:, :, 2]
    mat_el = np.stack([route.forward, np.cross(down, route.forward), down], axis=-1)  # level frame
    velocity = np.gradient(route.position - route.position[0], KNOT_SPACING, axis=0, edge_order=2)
    speed = np.linalg.norm(velocity, axis=1)
    under_way = smooth_step(speed / max(speed.max(), 1.0) / 0.4 - 1)
    width = 0.3 if motion.vehicle == "ship" else 1.2  # a swell is narrow-band, turbulence is not
    displacement = _displacement(motion, under_way, width, rng)
    position = route.position + np.einsum("nij,nj->ni", mat_el, displacement)

    angles = np.zeros((count, 3))
    if motion.vehicle == "car":
        angles = _car_angles(_velocity(route.time, position), mat_el, motion)
    else:
        if motion.vehicle == "aircraft":
            angles = _aircraft_angles(velocity, mat_el, motion) * under_way[:, None]
        angles[:, 1] += motion.trim_deg * DEGREE * under_way
    for axis, sd in enumerate(motion.wobble_deg):
        wobble = _peaked_noise(rng, count, 1.5 * motion.period_s, width)
        angles[:, axis] += sd * DEGREE * under_way * wobble

    without_rocking = mat_el @ euler_to_matrix(angles)
    for axis, fraction in enumerate((1.0, 0.6, 0.3)):
        rocking = _peaked_noise(rng, count, motion.period_s, 0.4)
        angles[:, axis] += fraction * motion.rocking_deg * DEGREE * rocking * (1 - under_way)
    mat_eb = mat_el @ euler_to_matrix(angles)
    position += (without_rocking - mat_eb) @ _PIVOT_B
    if odometer := scenario.odometer:
        mat_eb = mat_eb @ euler_to_matrix(np.radians(odometer.boresight_deg)).T
        position -= mat_eb @ odometer.lever_arm_m
    return Poses(position, mat_eb, under_way)
