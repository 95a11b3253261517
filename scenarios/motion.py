"""The true motion, and what a perfect IMU reads of it.

Position and attitude are splines in time. The readings follow by differentiating them, so the
simulator integrates no equation of motion and shares none with the mechanization.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from models import frames
from models.earth import EARTH_RATE, GRS80
from models.series import moving_mean
from models.tides import gravity_tide
from models.types import Array
from models.units import DEGREE, STANDARD_GRAVITY
from scenarios.description import Motion, Scenario
from scenarios.masses import Masses
from scenarios.route import KNOT, Route, smooth_step

_PIVOT_B = np.array([0.0, 0.0, 1.0])  # a parked vehicle rocks about a point 1 m below the IMU
_EASING = 150.0  # s before the first line and after the last, in which the hills set in and fade


def _swell(
    rng: np.random.Generator, count: int, period: float, width: float, power: int = 0
) -> Array:
    """Return noise of unit sigma whose spectrum is a bell about `period`, `width` wide in log f.

    `power` of -2 gives instead the displacement that has such noise as its acceleration.
    """
    size = 1 << (count + 1000).bit_length()
    frequency = np.fft.rfftfreq(size, KNOT)[1:]
    shape = np.exp(-((np.log(frequency * period) / width) ** 2) - (frequency * 4 * KNOT) ** 4)
    spectrum = shape * (rng.normal(size=size // 2) + 1j * rng.normal(size=size // 2))
    spectrum /= np.fft.irfft(np.append(0, spectrum)).std()
    return np.fft.irfft(np.append(0, spectrum * (2 * np.pi * frequency) ** power))[:count]


def _band(rng: np.random.Generator, count: int, periods: tuple[float, float], order: int) -> Array:
    """Return a series whose derivative of this `order` is noise of unit sigma.

    That noise has the same power in each octave between the two `periods`, and none outside.
    """
    size = 2 << (count + 1000).bit_length()
    frequency = np.fft.rfftfreq(size, KNOT)[1:]
    shape = ((frequency * periods[0] < 1) & (frequency * periods[1] > 1)) / np.sqrt(frequency)
    spectrum = shape * (rng.normal(size=size // 2) + 1j * rng.normal(size=size // 2))
    spectrum /= np.fft.irfft(np.append(0, spectrum)).std()
    return np.fft.irfft(np.append(0, spectrum / (2 * np.pi * frequency) ** order))[:count]


def draped(route: Route, motion: Motion, rng: np.random.Generator) -> Route:
    """Return the route over hills and at a changing speed, from the first line to the last."""
    if not (motion.hills_mps2 or motion.speed_variation):
        return route
    time, count, periods = route.time, len(route.time), motion.hill_periods_s
    first, last = time[route.line > 0][[0, -1]] if route.line.any() else time[[0, -1]]
    surveying = smooth_step(np.minimum(time - first, last - time) / _EASING + 1)
    reached = time + motion.speed_variation * _band(rng, count, periods, 1) * surveying
    origin = route.position[0]
    position = origin + make_interp_spline(time, route.position - origin, k=5)(reached)
    down = frames.local_frame(*GRS80.to_geodetic(position)[:2])[:, :, 2]
    hills = motion.hills_mps2 * _band(rng, count, periods, 2) * surveying
    ahead = make_interp_spline(time, route.ahead, k=5)(reached)
    return replace(route, position=position + down * hills[:, None], ahead=ahead)


def _disturbed(
    route: Route, motion: Motion, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return position, ``mat_eb``, and how much the vehicle is under way, from 0 to 1."""
    count, flies = len(route.time), motion.vehicle == "aircraft"
    down = frames.local_frame(*GRS80.to_geodetic(route.position)[:2])[:, :, 2]
    right = np.cross(down, route.ahead)
    velocity = np.gradient(route.position - route.position[0], KNOT, axis=0, edge_order=2)
    speed = np.linalg.norm(velocity, axis=1)
    under_way = smooth_step(speed / max(speed.max(), 1.0) / 0.4 - 1)
    euler = np.zeros((count, 3))
    if flies:
        acceleration = np.gradient(velocity, KNOT, axis=0, edge_order=2)
        turn = np.sum(acceleration * right, axis=1)
        euler[:, 0] = np.arctan(moving_mean(turn, 3) / STANDARD_GRAVITY) * under_way
        if motion.rotor_tilt:  # it gains speed by pitching down, and climbs level
            gaining = moving_mean(np.sum(acceleration * route.ahead, axis=1), 3)
            euler[:, 1] = -np.arctan(gaining / STANDARD_GRAVITY) * under_way
        else:
            euler[:, 1] = np.arctan2(-np.sum(velocity * down, axis=1), speed + 1e-3) * under_way
    euler[:, 1] += motion.trim_deg * DEGREE * under_way

    width = 1.2 if flies else 0.3  # turbulence is broad, a swell narrow
    heave, sway = (_swell(rng, count, motion.period_s, width, -2) for _ in range(2))
    per_second = round(1 / KNOT)
    size = motion.rms_g_mps2 / np.diff(heave[::per_second], 2).std()  # as 1 Hz positions show it
    phugoid = motion.phugoid_m * _swell(rng, count, motion.phugoid_period_s, 0.2)
    moored = motion.moored_heave_m * _swell(rng, count, motion.period_s, 0.3)
    sink = (size * heave + phugoid) * under_way + moored * (1 - under_way)
    position = (
        route.position + down * sink[:, None] + right * (0.4 * size * sway * under_way)[:, None]
    )
    for axis, sd in enumerate(motion.wobble_deg):
        euler[:, axis] += sd * DEGREE * under_way * _swell(rng, count, 1.5 * motion.period_s, width)

    mat_el = np.stack([route.ahead, right, down], axis=-1)
    steady = mat_el @ frames.from_euler(euler)
    for axis, share in enumerate((1.0, 0.6, 0.3)):
        rocking = share * motion.rocking_deg * DEGREE * _swell(rng, count, motion.period_s, 0.4)
        euler[:, axis] += rocking * (1 - under_way)
    mat_eb = mat_el @ frames.from_euler(euler)
    return position + (steady - mat_eb) @ _PIVOT_B, mat_eb, under_way


def _cross(a: Array, b: Array) -> Array:
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


class TrueMotion:
    """The vehicle and gravity at any elapsed time. Private vectors have shape (3, n)."""

    def __init__(
        self, scenario: Scenario, route: Route, masses: Masses, rng: np.random.Generator
    ) -> None:
        motion, time = scenario.motion, route.time
        position, mat_eb, under_way = _disturbed(route, motion, rng)
        self._origin = position[0]
        self._position = make_interp_spline(time, position - self._origin, k=5)
        quaternion = Rotation.from_matrix(mat_eb).as_quat()
        flips = np.cumprod(np.sign(np.sum(quaternion[1:] * quaternion[:-1], axis=1)))
        quaternion[1:] *= flips[:, None]
        self._quaternion = make_interp_spline(time, quaternion, k=5)

        sparse = np.unique(np.append(np.arange(0, len(time), 5), len(time) - 1))
        self.disturbance = make_interp_spline(time[sparse], masses.attraction(position[sparse]))
        gravity = GRS80.normal_gravity(position) + self.disturbance(time)
        if scenario.field.tides:
            tide = gravity_tide(scenario.gps_week, scenario.start_s + time, position)
            gravity *= 1 + (tide / np.linalg.norm(gravity, axis=1))[:, None]
        self._gravity = make_interp_spline(time, gravity)

        self.vibration_hz = (
            motion.vibration_hz if motion.vibration_mps2 or motion.vibration_deg else 0
        )
        self._engine = make_interp_spline(time[sparse], under_way[sparse], k=5)
        rate = 2 * np.pi * motion.vibration_hz
        shake_e = mat_eb[0] @ np.array([0.4, 0.6, 1.0]) * motion.vibration_mps2 / rate**2
        twist_b = np.array([1.0, 0.7, 0.4]) * motion.vibration_deg * DEGREE
        # Complex amplitudes. Their phases differ between axes, which makes coning and sculling.
        phases = np.exp(2j * np.pi * rng.uniform(size=(2, 3, 1)))
        self._shake, self._twist = 2**0.5 * phases * np.array([shake_e, twist_b])[:, :, None]

    def _kinematics(self, time: Array) -> tuple[Array, ...]:
        """Return position, velocity, acceleration, quaternion (x, y, z, w) and body rate."""
        position, velocity, acceleration = (self._position(time, nu).T.copy() for nu in range(3))
        q, q_dot = (self._quaternion(time, nu).T.copy() for nu in range(2))
        if self.vibration_hz:
            s = 2j * np.pi * self.vibration_hz
            level, slope, bend = (self._engine(time, nu) for nu in range(3))
            wave = np.exp(s * time)
            waves = (
                level * wave,
                (slope + s * level) * wave,
                (bend + 2 * s * slope + s * s * level) * wave,
            )
            position += (self._shake * waves[0]).real
            velocity += (self._shake * waves[1]).real
            acceleration += (self._shake * waves[2]).real

            def twisted(p: Array, by: Array) -> Array:  # the product p (by / 2, 0)
                half = (self._twist * by).real / 2
                return np.vstack([p[3] * half + _cross(p[:3], half), -np.sum(p[:3] * half, axis=0)])

            q, q_dot = (
                q + twisted(q, waves[0]),
                q_dot + twisted(q_dot, waves[0]) + twisted(q, waves[1]),
            )
        square = np.sum(q * q, axis=0)
        rate = 2 * (q[3] * q_dot[:3] - q_dot[3] * q[:3] - _cross(q[:3], q_dot[:3])) / square
        return position, velocity, acceleration, q / np.sqrt(square), rate

    def state(self, time: Array) -> tuple[Array, Array, Array, Array]:
        """Return Earth-frame position and velocity, ``mat_eb``, and the body's rate of turn."""
        position, velocity, _, q, rate = self._kinematics(time)
        return position.T + self._origin, velocity.T, Rotation.from_quat(q.T).as_matrix(), rate.T

    def local_force(self, time: Array, lever_b: Array) -> Array:
        """Return the specific force north, east and down on a mount that stops vibration."""
        knots = np.unique(self._position.t)
        arm = Rotation.from_quat(self._quaternion(knots)).apply(lever_b)
        spline = make_interp_spline(knots, arm, k=5)
        moved, velocity, acceleration = (
            self._position(time, nu) + spline(time, nu) for nu in range(3)
        )
        place, centre = self._origin + moved, self._origin + self._position(time)
        gravity = self._gravity(time) + GRS80.normal_gravity(place) - GRS80.normal_gravity(centre)
        force = acceleration + 2 * np.cross([0, 0, EARTH_RATE], velocity) - gravity
        return frames.rotate_back(frames.local_frame(*GRS80.to_geodetic(place)[:2]), force)

    def increments(self, edges: Array) -> tuple[Array, Array]:
        """Return exact angle and velocity increments between `edges`, by Gauss's quadrature."""
        width = np.diff(edges)
        nodes, weights = np.polynomial.legendre.leggauss(
            2 + round(4 * self.vibration_hz * width[0])
        )
        time = (edges[:-1, None] + width[:, None] * (nodes + 1) / 2).ravel()
        _, velocity, acceleration, q, rate = self._kinematics(time)
        spin = np.array([[0.0], [0.0], [EARTH_RATE]])

        def to_body(vec_e: Array) -> Array:
            twice = 2 * _cross(vec_e, q[:3])
            return np.asarray(vec_e + q[3] * twice + _cross(twice, q[:3]))

        force = to_body(acceleration + 2 * _cross(spin, velocity) - self._gravity(time).T)
        angle, push = (
            (reading.reshape(3, len(width), -1) @ weights * width / 2).T
            for reading in (rate + to_body(spin), force)
        )
        return angle, push
