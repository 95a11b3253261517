"""The state in SymPy, as the residual of a measurement sees it."""

from functools import cached_property
from typing import Any

import sympy as sp

from models import derivation as model
from models.differentiation import ExpressionGraph
from models.earth import EARTH_RATE, GRS80

MOTION = model.row_symbols("motion", model.ROWS["motion"])


def _skew(vector: sp.Matrix) -> sp.Matrix:
    x, y, z = vector
    return sp.Matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _gravitation(graph: ExpressionGraph, position: sp.Matrix) -> sp.Matrix:
    """Normal gravitation to the J2 term. The rest changes a velocity by 0.1 mm/s in a second."""
    gm, semimajor_axis, j2 = GRS80.constants[:3].tolist()
    square = graph.named(position.dot(position))
    oblateness = graph.named(1.5 * j2 * semimajor_axis**2 / square)
    radial = graph.named(1 + oblateness * (1 - 5 * position[2] ** 2 / square))
    direction = graph.named(radial * position + sp.Matrix([0, 0, 2 * oblateness * position[2]]))
    return graph.named(graph.named(-gm / square**1.5) * direction)


class StateSymbols:
    """The true state at the time of a measurement, as SymPy expressions in SI units and radians.

    `Measurement.residual` receives one. Vectors are 3 x 1 matrices. The body axes are forward,
    right and down, and ECEF is the Earth-centred, Earth-fixed frame.

    Attributes
    ----------
    position_ecef, velocity_ecef : Matrix
        Position in m and velocity over the Earth in m/s.
    lat, lon, height : Expr
        Geodetic coordinates on GRS80. Heights on WGS84 differ by 0.1 mm at most.
    velocity_ned, velocity_body : Matrix
        The velocity in the local north-east-down frame and in the body frame.
    roll, pitch, yaw : Expr
        The attitude. Yaw runs from -pi to pi.
    body_to_ecef, body_to_ned, ned_to_ecef : Matrix
        3 x 3 rotation matrices.
    angular_rate : Matrix
        The angular rate over the Earth in the body frame, corrected for the gyros' errors.
    specific_force : Matrix
        At the IMU in the body frame, corrected for the accelerometers' errors.
    at_fixed_time : StateSymbols
        The state at nearly the same time, but independent of the source's latency.
    """

    def __init__(
        self,
        graph: ExpressionGraph,
        position: sp.Matrix,
        velocity: sp.Matrix,
        attitude: sp.Matrix,
        angular_rate: sp.Matrix,
        specific_force: sp.Matrix,
    ) -> None:
        self._graph, self._named = graph, graph.named
        self.position_ecef = graph.named(position, "position")
        self.velocity_ecef = graph.named(velocity, "velocity")
        self.body_to_ecef = graph.named(attitude, "attitude")
        self.angular_rate = graph.named(angular_rate, "angular_rate")
        self.specific_force = graph.named(specific_force, "specific_force")
        self.at_fixed_time = self

    def block(self, name: str) -> Any:
        """Return a block of the filter's states other than position, velocity and attitude.

        Parameters
        ----------
        name : str
            A key of `gravins.engine.STATE_BLOCKS`, such as "gyro_bias" or "lever_arm".

        Returns
        -------
        Matrix or Expr
            A column with the block's components, or a scalar if it has only one.
        """
        others = list(model.true)[3:]
        if name not in others:
            raise ValueError(f"there is no block {name!r}; there are {', '.join(others)}")
        return self._named(model.true[name], name)

    def sensor(self, lever_arm: Any = None, boresight: Any = None) -> "StateSymbols":
        """Return the state of a sensor that is rigidly mounted on the vehicle.

        Parameters
        ----------
        lever_arm : Matrix or sequence, shape (3,), optional
            From the IMU to the sensor in the body frame, in m.
        boresight : Matrix or sequence, shape (3,), optional
            Roll, pitch and yaw of the sensor's frame in the body frame, in radians.

        Returns
        -------
        StateSymbols
            With the sensor's position and velocity, and with its frame as the body frame.
        """
        position, velocity = self.position_ecef, self.velocity_ecef
        attitude, rate, force = self.body_to_ecef, self.angular_rate, self.specific_force
        if lever_arm is not None:
            position = position + attitude * sp.Matrix(lever_arm)
            velocity = velocity + attitude * self._named(rate.cross(sp.Matrix(lever_arm)))
        if boresight is not None:
            roll, pitch, yaw = boresight
            tilt = self._named(sp.rot_ccw_axis2(pitch) * sp.rot_ccw_axis1(roll))
            mounting = self._named(sp.rot_ccw_axis3(yaw) * tilt)
            attitude, rate, force = attitude * mounting, mounting.T * rate, mounting.T * force
        return StateSymbols(self._graph, position, velocity, attitude, rate, force)

    def local_frame_at(self, position: sp.Matrix) -> sp.Matrix:
        """Return the 3 x 3 rotation from north, east and down to ECEF, at an ECEF position in m."""
        return self._local_frame(*self._geodetic(position)[:2])

    def _geodetic(self, position: sp.Matrix) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """Bowring's closed form, which is good to micrometres at the heights of aircraft."""
        a, e2, ratio = GRS80.semimajor_axis, GRS80.eccentricity_squared, 1 - GRS80.flattening
        x, y, z = position
        axial = self._named(sp.sqrt(x**2 + y**2))
        cube = self._named(a * e2 / (z**2 + (ratio * axial) ** 2) ** 1.5)
        lat = sp.atan2(
            self._named(z + cube * z**3 / ratio), self._named(axial - cube * (ratio * axial) ** 3)
        )
        lat = self._named(lat, "lat")
        height = axial * sp.cos(lat) + z * sp.sin(lat) - a * sp.sqrt(1 - e2 * sp.sin(lat) ** 2)
        return lat, self._named(sp.atan2(y, x), "lon"), self._named(height, "height")

    def _local_frame(self, lat: sp.Expr, lon: sp.Expr) -> sp.Matrix:
        return self._named(model.local_frame(lat, lon))

    @cached_property
    def _coordinates(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self._geodetic(self.position_ecef)

    @property
    def lat(self) -> sp.Expr:
        return self._coordinates[0]

    @property
    def lon(self) -> sp.Expr:
        return self._coordinates[1]

    @property
    def height(self) -> sp.Expr:
        return self._coordinates[2]

    @cached_property
    def ned_to_ecef(self) -> sp.Matrix:
        return self._local_frame(self.lat, self.lon)

    @cached_property
    def body_to_ned(self) -> sp.Matrix:
        return self._named(self.ned_to_ecef.T * self.body_to_ecef)

    @cached_property
    def velocity_ned(self) -> sp.Matrix:
        return self._named(self.ned_to_ecef.T * self.velocity_ecef, "velocity_ned")

    @cached_property
    def velocity_body(self) -> sp.Matrix:
        return self._named(self.body_to_ecef.T * self.velocity_ecef, "velocity_body")

    @cached_property
    def roll(self) -> sp.Expr:
        return self._named(sp.atan2(self.body_to_ned[2, 1], self.body_to_ned[2, 2]), "roll")

    @cached_property
    def pitch(self) -> sp.Expr:
        forward, right, down = self.body_to_ned[2, :]
        return self._named(sp.atan2(-forward, sp.sqrt(right**2 + down**2)), "pitch")

    @cached_property
    def yaw(self) -> sp.Expr:
        return self._named(sp.atan2(self.body_to_ned[1, 0], self.body_to_ned[0, 0]), "yaw")

    def corrected_rate(self, gyro: sp.Matrix) -> sp.Matrix:
        """Return the angular rate over the Earth that a 3 x 1 gyro reading in rad/s implies."""
        return _corrected_rate(gyro, self.body_to_ecef)


def _corrected_rate(gyro: sp.Matrix, attitude: sp.Matrix) -> sp.Matrix:
    return gyro - model.triad_error("gyro", gyro) - attitude.T * model.earth_rate


def _corrected_force() -> sp.Matrix:
    return MOTION["accel"] - model.triad_error("accel", MOTION["accel"])


def _attitude(graph: ExpressionGraph) -> sp.Matrix:
    return graph.named((sp.eye(3) + _skew(model.error["attitude"])) * model.nominal_eb)


def state_at_epoch(graph: ExpressionGraph) -> StateSymbols:
    """Return the state at one of the filter's epochs."""
    attitude = _attitude(graph)
    rate, force = _corrected_rate(MOTION["gyro"], attitude), _corrected_force()
    return StateSymbols(
        graph, model.true["position"], model.true["velocity"], attitude, rate, force
    )


def state_before_epoch(graph: ExpressionGraph, latency: sp.Expr | None) -> StateSymbols:
    """Return the state up to a step before an epoch, by running the mechanization backwards.

    It is integrated in the inertial frame that coincides with the Earth frame at the epoch. The
    IMU's noise over that fraction of a step is neglected. Where the true `latency` differs from
    the one for which the motion row was made, the state is extrapolated to first order.
    """
    named, dt, spin = graph.named, MOTION["duration"], model.earth_rate
    rotation = MOTION["rotation_matrix"]
    angle_error, force_error = (
        named((sp.eye(3) + rotation) / 2 * named(model.triad_error(triad, MOTION[name], dt)))
        for triad, name in (("gyro", "rotation"), ("accel", "velocity"))
    )
    tilt_error = angle_error.cross(MOTION["velocity"])
    sensed_velocity = named(MOTION["velocity"] - force_error - tilt_error / 2)
    sensed_position = named(MOTION["position"] - dt * (force_error / 2 + tilt_error / 6))

    end = named(model.true["position"])
    end_velocity = named(model.true["velocity"] + spin.cross(end))
    gravity = _gravitation(graph, named(end - end_velocity * dt / 2))
    gravity = named(gravity * named(1 + model.true["gravity"][2] / sp.sqrt(gravity.dot(gravity))))
    attitude = named(named(_attitude(graph) * rotation.T) * (sp.eye(3) + _skew(angle_error)))
    velocity = named(end_velocity - attitude * sensed_velocity - gravity * dt)
    position = named(end - velocity * dt - attitude * sensed_position - gravity * dt**2 / 2)

    to_earth = named(model.about_z(EARTH_RATE * dt))
    velocity = named(to_earth * named(velocity - spin.cross(position)))
    position, attitude = named(to_earth * position), named(to_earth * attitude)
    rate, force = named(_corrected_rate(MOTION["gyro"], attitude)), named(_corrected_force())
    fixed = StateSymbols(graph, position, velocity, attitude, rate, force)
    if latency is None:
        return fixed

    shift = named(MOTION["latency"] - latency)
    acceleration = named(
        attitude * force + gravity - spin.cross(2 * velocity + spin.cross(position))
    )
    shifted = StateSymbols(
        graph,
        position + velocity * shift,
        velocity + acceleration * shift,
        attitude * (sp.eye(3) + _skew(named(rate * shift))),
        rate + MOTION["angular_acceleration"] * shift,
        force,
    )
    shifted.at_fixed_time = fixed
    return shifted
