"""The filter's state, dynamics and measurements, declared once in SymPy.

`models.codegen` differentiates these and writes `models/generated`. After a change here, run
``python -m models.codegen``.
"""

from collections.abc import Callable

import sympy as sp

from models.earth import EARTH_RATE, GRS80
from models.field import DRIVING_DENSITY, HORIZONTAL_RATIO

# Every block of the state has three components.
STATE = {
    "position": ("m", "position of the IMU, Earth frame"),
    "velocity": ("m s-1", "velocity over the Earth, Earth frame"),
    "attitude": ("rad", "rotation vector from the body frame to the Earth frame"),
    "gyro_bias": ("rad s-1", "gyro bias, body frame"),
    "accel_bias": ("m s-2", "accelerometer bias, body frame"),
    "accel_drift": ("m s-3", "rate of the accelerometer bias, body frame"),
    "gyro_scale": ("1", "gyro scale factor error, body frame"),
    "accel_scale": ("1", "accelerometer scale factor error, body frame"),
    "lever_arm": ("m", "from the IMU to the antenna, body frame"),
    "gnss_error": ("m", "time-correlated error of the GNSS positions, local frame"),
    "gravity": ("m s-2", "gravity disturbance, wander frame"),
    "gravity_slope": ("m s-2", "first derivative of the disturbance by scaled distance"),
    "gravity_curvature": ("m s-2", "second derivative of the disturbance by scaled distance"),
    "gravity_mean": ("m s-2", "regional level of the disturbance, wander frame"),
}

# The other inputs are flat rows, declared as name and length. Matrices lie column by column.
ROWS = {
    # What the IMU measured over one step, in the body frame at its start. With R(t) the
    # rotation since the start and f the specific force:
    "step": {
        "duration": 1,
        "rotation": 3,  # the rotation vector of R at the end
        "velocity": 3,  # the integral of R f
        "position": 3,  # its double integral
        "once": 9,  # the integral of R: the effect of a bias on rotation and on velocity
        "twice": 9,  # its double integral: the effect of an accelerometer bias on position
        "velocity_by_gyro": 9,  # the derivative of velocity by a gyro bias
        "position_by_gyro": 9,
        "mean_gyro": 3,
        "mean_accel": 3,
        "end_gyro": 3,  # the angular rate at the end
        "angle_variance": 1,  # of the samples that were filled in for missing ones
        "velocity_variance": 1,
    },
    # Where an epoch lies, known well enough beforehand.
    "place": {"lat": 1, "lon": 1, "wander": 1, "distance": 1, "bend": 1, "tide": 1},
    "noise": {
        "gyro_arw": 1,
        "accel_vrw": 1,
        "gyro_bias_walk": 1,
        "accel_bias_walk": 1,
        "gnss_sd": 3,
        "gnss_decay": 1,
        "field_sd": 1,
        "field_decay": 1,
    },
}

# Unit white noises of three components each. Over a step, white sensor noise is its mean, which
# acts like a bias, plus a ramp, which moves the position and leaves the velocity.
DRIVERS = ("gyro", "accel", "accel_ramp", "gyro_walk", "accel_walk", "gnss", "gravity", "bend")


def _symbols(array: str, start: int, length: int) -> sp.Matrix | sp.Symbol:
    cells = [sp.Symbol(f"{array}[{start + i}]") for i in range(length)]
    return cells[0] if length == 1 else sp.Matrix(cells).reshape(length // 3, 3).T


def _row(array: str, layout: dict[str, int]) -> dict[str, sp.Matrix]:
    starts = [sum(list(layout.values())[:i]) for i in range(len(layout))]
    return {
        name: _symbols(array, start, length)
        for (name, length), start in zip(layout.items(), starts, strict=True)
    }


step, place, noise = (_row(name, layout) for name, layout in ROWS.items())
nominal = _row("state", dict.fromkeys(STATE, 3))
error = _row("error", dict.fromkeys(STATE, 3))
driver = _row("driver", dict.fromkeys(DRIVERS, 3))
measured = _symbols("measured", 0, 3)
nominal_eb = sp.Matrix(3, 3, lambda row, column: sp.Symbol(f"mat_eb[{column}][{row}]"))


INTERMEDIATES: dict[sp.Symbol, sp.Expr] = {}


def named(matrix: sp.Matrix) -> sp.Matrix:
    """Stand symbols in for an intermediate result, at which the chain rule is then applied.

    It changes no derivative, but halves the generated code and the time to compile it.
    """
    symbols = [sp.Symbol(f"named_{len(INTERMEDIATES) + i}") for i in range(len(matrix))]
    INTERMEDIATES.update(zip(symbols, matrix, strict=True))
    return sp.Matrix(*matrix.shape, symbols)


def about_z(angle: sp.Expr) -> sp.Matrix:
    return sp.rot_ccw_axis3(angle)


def times(a: sp.Matrix, b: sp.Matrix) -> sp.Matrix:
    return a.multiply_elementwise(b)


# The true state. Derivatives are taken at zero error, so rotations need their first order only.
true = {name: nominal[name] + error[name] for name in STATE}
mat_en = about_z(place["lon"]) * sp.rot_ccw_axis2(-place["lat"]) * sp.rot_ccw_axis2(-sp.pi / 2)
mat_ew = named(mat_en * about_z(place["wander"]))
earth_rate = sp.Matrix([0, 0, EARTH_RATE])
dt = step["duration"]
scaled_distance = noise["field_decay"] * place["distance"]


def to_earth(vec_b: sp.Matrix) -> sp.Matrix:
    vec_e = named(nominal_eb * named(vec_b))
    return vec_e + error["attitude"].cross(vec_e)


def to_body(vec_e: sp.Matrix) -> sp.Matrix:
    return nominal_eb.T * named(vec_e - error["attitude"].cross(vec_e))


def gravitation(position: sp.Matrix) -> sp.Matrix:
    """The central term. Flattening changes the gradient, all that matters here, by 0.5 %."""
    position = named(position)
    return position * named(sp.Matrix([-GRS80.gm / position.dot(position) ** 1.5]))


def navigation() -> dict[str, sp.Matrix]:
    """One step of the mechanization, in the inertial frame that is the Earth frame at its start."""
    gyro_sd = sp.sqrt(noise["gyro_arw"] ** 2 * dt + step["angle_variance"]) / dt
    accel_sd = sp.sqrt(noise["accel_vrw"] ** 2 * dt + step["velocity_variance"]) / dt
    gyro_error = named(
        true["gyro_bias"] + times(true["gyro_scale"], step["mean_gyro"]) + gyro_sd * driver["gyro"]
    )
    accel_error = named(
        true["accel_bias"]
        + true["accel_drift"] * dt / 2
        + times(true["accel_scale"], step["mean_accel"])
        + accel_sd * driver["accel"]
    )
    sensed_velocity = (
        step["velocity"] - step["once"] * accel_error + step["velocity_by_gyro"] * gyro_error
    )
    sensed_position = (
        step["position"] - step["twice"] * accel_error + step["position_by_gyro"] * gyro_error
    )
    # Gravity's errors hardly change within a step, so one mean serves velocity and position.
    u = scaled_distance
    disturbance = (
        true["gravity"] + true["gravity_slope"] * u / 2 + true["gravity_curvature"] * u**2 / 6
    )
    gravity = named(
        gravitation(true["position"] + true["velocity"] * dt / 2) + mat_ew * named(disturbance)
    )
    start_velocity = named(true["velocity"] + earth_rate.cross(true["position"]))
    velocity = named(start_velocity + to_earth(sensed_velocity) + dt * gravity)
    position = named(
        true["position"]
        + dt * start_velocity
        + to_earth(sensed_position)
        + dt**2 / 2 * gravity
        + dt**2 * accel_sd / sp.sqrt(12) * driver["accel_ramp"]
    )
    turn = about_z(-EARTH_RATE * dt)
    return {
        "position": turn * position,
        "velocity": turn * (velocity - earth_rate.cross(position)),
        # Up to a constant, the small rotation from the nominal attitude to the true one.
        "attitude": turn * named(error["attitude"] - nominal_eb * named(step["once"] * gyro_error)),
    }


def field_transition(u: sp.Expr) -> sp.Matrix:
    """Solve (d/du + 1)^3 g = 0 for the value and its two derivatives."""
    nilpotent = sp.Matrix([[0, 1, 0], [0, 0, 1], [-1, -3, -3]]) + sp.eye(3)
    return sp.exp(-u) * (sp.eye(3) + nilpotent * u + nilpotent**2 * u**2 / 2)


def processes() -> dict[str, sp.Matrix]:
    """One step of the random processes. A block that is not named stays constant."""
    field = sp.Matrix.hstack(
        true["gravity"] - true["gravity_mean"], true["gravity_slope"], true["gravity_curvature"]
    )
    field_sd = noise["field_sd"] * sp.Matrix([HORIZONTAL_RATIO, HORIZONTAL_RATIO, 1])
    kick = sp.sqrt(DRIVING_DENSITY * scaled_distance) * times(field_sd, driver["gravity"])
    field = field * field_transition(scaled_distance).T
    field += kick * field_transition(scaled_distance / 2)[:, 2].T
    # Where the track bends, the slope along it gives way to the unknown slope across it.
    straight = sp.exp(-place["bend"])
    across = sp.sqrt((1 - straight**2) / 3) * times(field_sd, driver["bend"])
    kept = sp.exp(-noise["gnss_decay"] * dt)
    return {
        "gyro_bias": true["gyro_bias"]
        + noise["gyro_bias_walk"] * sp.sqrt(dt) * driver["gyro_walk"],
        "accel_bias": true["accel_bias"]
        + true["accel_drift"] * dt
        + noise["accel_bias_walk"] * sp.sqrt(dt) * driver["accel_walk"],
        "gnss_error": kept * true["gnss_error"]
        + sp.sqrt(1 - kept**2) * times(noise["gnss_sd"], driver["gnss"]),
        "gravity": field[:, 0] + true["gravity_mean"],
        "gravity_slope": straight * field[:, 1] + across,
        "gravity_curvature": field[:, 2],
    }


def _turn_rate(gyro: sp.Matrix) -> sp.Matrix:
    """The body's rate of turn over the Earth, in the body frame, from a gyro reading."""
    return named(gyro - times(true["gyro_scale"], gyro) - true["gyro_bias"] - to_body(earth_rate))


# Each measurement is declared as its misfit: predicted less measured. The step is the one that
# ends at the measurement's epoch.


def position() -> sp.Matrix:
    """The antenna's position, measured in the Earth frame."""
    antenna = named(true["position"] - measured + to_earth(true["lever_arm"]))
    return mat_en.T * antenna + true["gnss_error"]


def velocity() -> sp.Matrix:
    """The antenna's velocity, measured in the local frame."""
    swing = _turn_rate(step["end_gyro"]).cross(true["lever_arm"])
    return mat_en.T * named(true["velocity"] + to_earth(swing)) - measured


def zero_velocity() -> sp.Matrix:
    return mat_en.T * true["velocity"]


def zero_rotation() -> sp.Matrix:
    return _turn_rate(step["mean_gyro"])


def tie() -> sp.Matrix:
    """The down component of the disturbance. The first two rows are empty."""
    return sp.Matrix([0, 0, true["gravity"][2] - measured[2]])


MEASUREMENTS: tuple[Callable[[], sp.Matrix], ...] = (
    position,
    velocity,
    zero_velocity,
    zero_rotation,
    tie,
)
