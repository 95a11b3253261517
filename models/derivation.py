"""The filter's state, dynamics and measurements, declared once in SymPy.

`models.codegen` differentiates these and writes `models/generated`. After a change here, run
``python -m models.codegen``.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp

from models.blocks import BODY_AXES, Block
from models.earth import EARTH_RATE, GRS80
from models.field import HORIZONTAL_RATIO
from models.sensors import WARM_UP_AXES
from models.units import DAY, MGAL, PPM


def _calibration(
    unit: str, about: str, prior: str, shown_as: tuple[str, float], **more: Any
) -> Block:
    return Block(unit, about, prior=prior, constant=True, shown_as=shown_as, **more)


# The gyros define the body frame, which leaves them three angles of misalignment and the
# accelerometers six. "a_by_b" is what sensor a reads of the input along axis b.
_GYRO_ANGLES = ((1, 0), (2, 0), (2, 1))
_ACCEL_ANGLES = ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1))


def _angle_names(angles: tuple[tuple[int, int], ...]) -> tuple[str, ...]:
    return tuple(f"{BODY_AXES[sensor]}_by_{BODY_AXES[axis]}" for sensor, axis in angles)


# Constant blocks come last. The filter, the store, the files and the report follow this list.
STATE = {
    "position": Block("m", "position of the IMU, Earth frame"),
    "velocity": Block("m s-1", "velocity over the Earth, Earth frame"),
    "attitude": Block("rad", "rotation vector from the body frame to the Earth frame"),
    "gyro_bias": Block("rad s-1", "gyro bias, body frame", prior="imu.gyro_bias"),
    "accel_bias": Block("m s-2", "accelerometer bias, body frame", prior="imu.accel_bias"),
    "gnss_error": Block(
        "m", "time-correlated error of the GNSS positions, local frame", prior="gnss.correlated"
    ),
    "gravity": Block("m s-2", "gravity disturbance, wander frame"),
    "gravity_slope": Block("m s-2", "first derivative of the disturbance by scaled distance"),
    "gravity_curvature": Block("m s-2", "second derivative of the disturbance by scaled distance"),
    "gravity_mean": Block(
        "m s-2", "regional level of the disturbance, wander frame", constant=True
    ),
    "gyro_scale": _calibration(
        "1", "gyro scale factor error, body frame", "imu.gyro_scale", ("ppm", PPM)
    ),
    "gyro_misalignment": _calibration(
        "rad",
        "gyro misalignment",
        "imu.gyro_misalignment",
        ("urad", 1e-6),
        components=_angle_names(_GYRO_ANGLES),
    ),
    "accel_scale": _calibration(
        "1", "accelerometer scale factor error, body frame", "imu.accel_scale", ("ppm", PPM)
    ),
    "accel_misalignment": _calibration(
        "rad",
        "accelerometer misalignment",
        "imu.accel_misalignment",
        ("urad", 1e-6),
        components=_angle_names(_ACCEL_ANGLES),
    ),
    # Only the down axis shows a drift: that of the others hides in the deflection.
    "accel_drift": _calibration(
        "m s-3",
        "rate of the accelerometer bias, body frame",
        "imu.accel_drift",
        ("mgal_per_day", MGAL / DAY),
        axes=(0.0, 0.0, 1.0),
    ),
    "accel_warm_up": _calibration(
        "m s-2",
        "part of the accelerometer bias at the start that dies away",
        "imu.accel_warm_up",
        ("mgal", MGAL),
        components=(*BODY_AXES, "down_delayed"),
        axes=WARM_UP_AXES,
    ),
    "accel_thermal": _calibration(
        "m s-2 K-1",
        "change of the accelerometer bias with temperature",
        "imu.accel_thermal",
        ("mgal_per_k", MGAL),
    ),
    "lever_arm": _calibration(
        "m", "from the IMU to the antenna, body frame", "lever_arm_sd", ("m", 1.0)
    ),
    "time_offset": _calibration(
        "s", "what the IMU's stamps still lack", "imu.time_offset", ("ms", 1e-3), components=("",)
    ),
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
        "end_accel": 3,  # the specific force at the end
        "rotation_by_time": 3,  # derivatives by what is added to the stamps
        "velocity_by_time": 3,
        "position_by_time": 3,
        "angle_variance": 1,  # of the samples that were filled in for missing ones
        "velocity_variance": 1,
    },
    # What is known beforehand of an epoch, and of the step that leads to it.
    "place": {
        "lat": 1,
        "lon": 1,
        "wander": 1,
        "tide": 1,
        "field_transition": 9,  # these four are the `models.field.FieldSteps`
        "field_mean": 3,
        "field_noise": 3,
        "field_renewal": 1,
        "warm_up": 1,  # the changes of the two `models.sensors.warm_up_shapes`
        "delayed_warm_up": 1,
        "warming": 1,  # the change of temperature
    },
    "noise": {
        "gyro_arw": 1,
        "accel_vrw": 1,
        "gyro_bias_walk": 1,
        "accel_bias_walk": 1,
        "gnss_sd": 3,
        "gnss_decay": 1,
    },
}

# Unit white noises of three components each. Over a step, white sensor noise is its mean, which
# acts like a bias, plus a ramp, which moves the position and leaves the velocity.
DRIVERS = ("gyro", "accel", "accel_ramp", "gyro_walk", "accel_walk", "gnss", "gravity", "bend")


def _symbols(array: str, start: int, length: int) -> sp.Matrix | sp.Symbol:
    cells = [sp.Symbol(f"{array}[{start + i}]") for i in range(length)]
    if length == 9:
        return sp.Matrix(cells).reshape(3, 3).T
    return cells[0] if length == 1 else sp.Matrix(cells)


def _row(array: str, layout: dict[str, int]) -> dict[str, sp.Matrix]:
    starts = [sum(list(layout.values())[:i]) for i in range(len(layout))]
    return {
        name: _symbols(array, start, length)
        for (name, length), start in zip(layout.items(), starts, strict=True)
    }


step, place, noise = (_row(name, layout) for name, layout in ROWS.items())
SIZES = {name: len(block.components) for name, block in STATE.items()}
nominal, error = _row("state", SIZES), _row("error", SIZES)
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


def to_earth(vec_b: sp.Matrix) -> sp.Matrix:
    vec_e = named(nominal_eb * named(vec_b))
    return vec_e + error["attitude"].cross(vec_e)


def to_body(vec_e: sp.Matrix) -> sp.Matrix:
    return nominal_eb.T * named(vec_e - error["attitude"].cross(vec_e))


def gravitation(position: sp.Matrix) -> sp.Matrix:
    """The central term. Flattening changes the gradient, all that matters here, by 0.5 %."""
    position = named(position)
    return position * named(sp.Matrix([-GRS80.gm / position.dot(position) ** 1.5]))


def _triad_error(triad: str, angles: tuple[tuple[int, int], ...], reading: sp.Matrix) -> sp.Matrix:
    """The error of a reading: bias, scale factor and misalignment."""
    matrix = sp.diag(*true[f"{triad}_scale"])
    for cell, angle in zip(angles, true[f"{triad}_misalignment"], strict=True):
        matrix[cell] = angle
    return true[f"{triad}_bias"] + matrix * reading


def sensor_errors() -> sp.Matrix:
    """The errors of the step's mean angular rate and specific force, without the white noise."""
    return sp.Matrix.vstack(
        _triad_error("gyro", _GYRO_ANGLES, step["mean_gyro"]),
        _triad_error("accel", _ACCEL_ANGLES, step["mean_accel"]),
    )


def _accel_bias_change() -> sp.Matrix:
    """What drift, warm-up and temperature add to the bias over the step."""
    warm_up = true["accel_warm_up"]
    return (
        true["accel_drift"] * dt
        + warm_up[:3, :] * place["warm_up"]
        + sp.Matrix([0, 0, warm_up[3] * place["delayed_warm_up"]])
        + true["accel_thermal"] * place["warming"]
    )


gyro_sd = sp.sqrt(noise["gyro_arw"] ** 2 * dt + step["angle_variance"]) / dt
accel_sd = sp.sqrt(noise["accel_vrw"] ** 2 * dt + step["velocity_variance"]) / dt


def sensed() -> sp.Matrix:
    """The correction of the step's rotation, and its velocity and position less the IMU's errors.

    The bias is taken as it is at the step's start: it changes by far less than the noise.
    """
    errors, offset = sensor_errors(), true["time_offset"]
    gyro = named(errors[:3, :] + gyro_sd * driver["gyro"])
    accel = named(errors[3:, :] + accel_sd * driver["accel"])
    return sp.Matrix.vstack(
        step["rotation_by_time"] * offset - step["once"] * gyro,
        *(
            step[name]
            + step[f"{name}_by_time"] * offset
            + step[f"{name}_by_gyro"] * gyro
            - step[by_accel] * accel
            for name, by_accel in (("velocity", "once"), ("position", "twice"))
        ),
    )


def _field_state() -> sp.Matrix:
    """A row for each axis: the disturbance about its regional level, its slope and curvature."""
    return sp.Matrix.hstack(
        true["gravity"] - true["gravity_mean"], true["gravity_slope"], true["gravity_curvature"]
    )


def mean_disturbance() -> sp.Matrix:
    """The disturbance over the step, tide included, in the Earth frame."""
    tide = sp.Matrix([0, 0, place["tide"]])
    return mat_ew * named(true["gravity_mean"] + _field_state() * place["field_mean"] + tide)


def navigation() -> dict[str, sp.Matrix]:
    """One step of the mechanization, in the inertial frame that is the Earth frame at its start."""
    increments = sensed()
    turned, sensed_velocity, sensed_position = (increments[i : i + 3, :] for i in (0, 3, 6))
    # Gravity's errors hardly change within a step, so one mean serves velocity and position.
    gravity = named(gravitation(true["position"] + true["velocity"] * dt / 2) + mean_disturbance())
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
        "attitude": turn * named(error["attitude"] + nominal_eb * named(turned)),
    }


def processes() -> dict[str, sp.Matrix]:
    """One step of the random processes."""
    axes = sp.Matrix([HORIZONTAL_RATIO, HORIZONTAL_RATIO, 1])
    field = _field_state() * place["field_transition"].T
    field += times(axes, driver["gravity"]) * place["field_noise"].T
    kept = sp.exp(-noise["gnss_decay"] * dt)
    return {
        "gyro_bias": true["gyro_bias"]
        + noise["gyro_bias_walk"] * sp.sqrt(dt) * driver["gyro_walk"],
        "accel_bias": true["accel_bias"]
        + _accel_bias_change()
        + noise["accel_bias_walk"] * sp.sqrt(dt) * driver["accel_walk"],
        "gnss_error": kept * true["gnss_error"]
        + sp.sqrt(1 - kept**2) * times(noise["gnss_sd"], driver["gnss"]),
        "gravity": field[:, 0] + true["gravity_mean"],
        "gravity_slope": field[:, 1] + place["field_renewal"] * times(axes, driver["bend"]),
        "gravity_curvature": field[:, 2],
    }


def _turn_rate(gyro: sp.Matrix) -> sp.Matrix:
    """The body's rate of turn over the Earth, in the body frame, from a gyro reading."""
    return named(gyro - _triad_error("gyro", _GYRO_ANGLES, gyro) - to_body(earth_rate))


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
    """The down component of the disturbance. The first two rows are empty.

    `measured` holds the depth at which the tie's value holds, its decrease with depth, and itself.
    """
    deeper = named(mat_en[:, 2].T * true["position"])[0] - measured[0]
    return sp.Matrix([0, 0, true["gravity"][2] - measured[2] + measured[1] * deeper])


EVALUATED: tuple[Callable[[], sp.Matrix], ...] = (sensor_errors, sensed, mean_disturbance)
"""Besides the Jacobians and the processes, these are generated as functions of the state."""

MEASUREMENTS: tuple[Callable[[], sp.Matrix], ...] = (
    position,
    velocity,
    zero_velocity,
    zero_rotation,
    tie,
)
