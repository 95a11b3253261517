"""The true motion, and what an error-free IMU measures of it.

Position and attitude are splines in time. The readings follow by differentiating them, so the
simulator integrates no equation of motion and shares none with the mechanization.
"""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from models.earth import EARTH_RATE, GRS80
from models.tides import gravity_tide
from models.types import Array
from models.units import DEGREE
from scenarios.coordinates import ecef_to_ned
from scenarios.description import Scenario
from scenarios.masses import Masses
from scenarios.route import Route
from scenarios.vehicle import follow_route


def _cross(a: Array, b: Array) -> Array:
    """Return the cross product of vectors of shape (3, n), faster than `numpy.cross`."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


class TrueMotion:
    """The vehicle's motion and the gravity along it, as functions of the elapsed time.

    Parameters
    ----------
    scenario : Scenario
    route : Route
    masses : Masses
        The sources of the gravity disturbance.
    rng : numpy.random.Generator

    Attributes
    ----------
    disturbance : callable
        Maps (n,) elapsed times in s to the (n, 3) ECEF gravity disturbance in m/s^2.
    """

    def __init__(
        self, scenario: Scenario, route: Route, masses: Masses, rng: np.random.Generator
    ) -> None:
        motion, time = scenario.motion, route.time
        poses = follow_route(scenario, route, rng)
        position = poses.position
        self._origin = position[0]
        self._position = make_interp_spline(time, position - self._origin, k=5)
        quaternion = Rotation.from_matrix(poses.mat_eb).as_quat()
        signs = np.cumprod(np.sign(np.sum(quaternion[1:] * quaternion[:-1], axis=1)))
        quaternion[1:] *= signs[:, None]  # q and -q are the same rotation; keep q continuous
        self._quaternion = make_interp_spline(time, quaternion, k=5)

        sparse = np.unique(np.append(np.arange(0, len(time), 5), len(time) - 1))
        self.disturbance = make_interp_spline(time[sparse], masses.attraction(position[sparse]))
        gravity = GRS80.normal_gravity(position) + self.disturbance(time)
        if scenario.field.tides:
            tide = gravity_tide(scenario.gps_week, scenario.start_s + time, position)
            gravity *= 1 + (tide / np.linalg.norm(gravity, axis=1))[:, None]
        self._gravity = make_interp_spline(time, gravity)

        vibrates = motion.vibration_mps2 or motion.vibration_deg
        self._vibration_hz = motion.vibration_hz if vibrates else 0
        self._envelope = make_interp_spline(time[sparse], poses.under_way[sparse], k=5)
        omega = 2 * np.pi * motion.vibration_hz
        linear_e = poses.mat_eb[0] @ np.array([0.4, 0.6, 1.0]) * motion.vibration_mps2 / omega**2
        angular_b = np.array([1.0, 0.7, 0.4]) * motion.vibration_deg * DEGREE
        # Complex amplitudes. Their phases differ between axes, which causes coning and sculling.
        phases = np.exp(2j * np.pi * rng.uniform(size=(2, 3, 1)))
        amplitudes = 2**0.5 * phases * np.array([linear_e, angular_b])[:, :, None]
        self._linear_vibration, self._angular_vibration = amplitudes

    def _kinematics(self, time: Array) -> tuple[Array, ...]:
        """Return position, velocity, acceleration, quaternion (x, y, z, w) and body rate.

        Time runs along the last axis of each.
        """
        position, velocity, acceleration = (self._position(time, nu).T.copy() for nu in range(3))
        q, q_dot = (self._quaternion(time, nu).T.copy() for nu in range(2))
        if self._vibration_hz:
            s = 2j * np.pi * self._vibration_hz
            envelope, envelope_dot, envelope_ddot = (self._envelope(time, nu) for nu in range(3))
            carrier = np.exp(s * time)
            wave = envelope * carrier
            wave_dot = (envelope_dot + s * envelope) * carrier
            wave_ddot = (envelope_ddot + 2 * s * envelope_dot + s * s * envelope) * carrier
            position += (self._linear_vibration * wave).real
            velocity += (self._linear_vibration * wave_dot).real
            acceleration += (self._linear_vibration * wave_ddot).real

            def perturbation(p: Array, phasor: Array) -> Array:  # the product p (angle / 2, 0)
                half = (self._angular_vibration * phasor).real / 2
                return np.vstack([p[3] * half + _cross(p[:3], half), -np.sum(p[:3] * half, axis=0)])

            q, q_dot = (
                q + perturbation(q, wave),
                q_dot + perturbation(q_dot, wave) + perturbation(q, wave_dot),
            )
        square = np.sum(q * q, axis=0)
        rate = 2 * (q[3] * q_dot[:3] - q_dot[3] * q[:3] - _cross(q[:3], q_dot[:3])) / square
        return position, velocity, acceleration, q / np.sqrt(square), rate

    def state(
        self, time: Array, lever_arm: Array | tuple[float, float, float] = (0.0, 0.0, 0.0)
    ) -> tuple[Array, Array, Array, Array]:
        """Return the state of a point that is fixed in the body frame.

        Parameters
        ----------
        time : ndarray, shape (n,)
            Elapsed time in s.
        lever_arm : array_like, shape (3,), optional
            From the IMU to the point, in the body frame, in m.

        Returns
        -------
        position, velocity : ndarray, shape (n, 3)
            ECEF, in m and m/s.
        mat_eb : ndarray, shape (n, 3, 3)
            Rotation from the body frame to ECEF.
        rate : ndarray, shape (n, 3)
            Angular rate relative to the Earth, in the body frame, in rad/s.
        """
        position, velocity, _, q, rate = (values.T for values in self._kinematics(time))
        mat_eb = Rotation.from_quat(q).as_matrix()
        velocity = velocity + np.einsum("nij,nj->ni", mat_eb, np.cross(rate, lever_arm))
        return position + self._origin + mat_eb @ lever_arm, velocity, mat_eb, rate

    def local_force(self, time: Array, lever_arm: Array) -> Array:
        """Return the specific force on a mount that is isolated from vibration.

        Parameters
        ----------
        time : ndarray, shape (n,)
            Elapsed time in s.
        lever_arm : ndarray, shape (3,)
            From the IMU to the mount, in the body frame, in m.

        Returns
        -------
        ndarray, shape (n, 3)
            North, east and down, in m/s^2.
        """
        knots = np.unique(self._position.t)
        lever_arm_e = Rotation.from_quat(self._quaternion(knots)).apply(lever_arm)
        spline = make_interp_spline(knots, lever_arm_e, k=5)
        offset, velocity, acceleration = (
            self._position(time, nu) + spline(time, nu) for nu in range(3)
        )
        mount, imu = self._origin + offset, self._origin + self._position(time)
        gravity = self._gravity(time) + GRS80.normal_gravity(mount) - GRS80.normal_gravity(imu)
        force = acceleration + 2 * np.cross([0, 0, EARTH_RATE], velocity) - gravity
        return ecef_to_ned(force, mount)

    def increments(self, edges: Array) -> tuple[Array, Array]:
        """Integrate angular rate and specific force by Gauss-Legendre quadrature.

        Parameters
        ----------
        edges : ndarray, shape (n + 1,)
            The bounds of the sampling intervals, as elapsed time in s.

        Returns
        -------
        delta_angle, delta_velocity : ndarray, shape (n, 3)
            In the body frame, in rad and m/s.
        """
        width = np.diff(edges)
        nodes, weights = np.polynomial.legendre.leggauss(
            2 + round(4 * self._vibration_hz * width[0])
        )
        time = (edges[:-1, None] + width[:, None] * (nodes + 1) / 2).ravel()
        _, velocity, acceleration, q, rate = self._kinematics(time)
        earth_rate = np.array([[0.0], [0.0], [EARTH_RATE]])

        def to_body(vec_e: Array) -> Array:
            twice = 2 * _cross(vec_e, q[:3])
            return np.asarray(vec_e + q[3] * twice + _cross(twice, q[:3]))

        force = to_body(acceleration + 2 * _cross(earth_rate, velocity) - self._gravity(time).T)
        delta_angle, delta_velocity = (
            (reading.reshape(3, len(width), -1) @ weights * width / 2).T
            for reading in (rate + to_body(earth_rate), force)
        )
        return delta_angle, delta_velocity
