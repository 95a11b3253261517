"""The filter's state and dynamics, declared once in SymPy.

`models.codegen` differentiates them and writes `models/generated`. After a change here, run
``make generate``. The measurements are declared in `ins.aiding`.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from models.blocks import BODY_AXES, Block
from models.differentiation import ExpressionGraph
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
_ANGLES = {
    "gyro": ((1, 0), (2, 0), (2, 1)),
    "accel": ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)),
}


def _angle_names(angles: tuple[tuple[int, int], ...]) -> tuple[str, ...]:
    return tuple(f"{BODY_AXES[sensor]}_by_{BODY_AXES[axis]}" for sensor, axis in angles)


_XYZ = ("x", "y", "z")

# Constant blocks come last. The filter, the store, the files and the report follow this list.
STATE = {
    "position": Block("m", "position of the IMU, Earth frame", _XYZ),
    "velocity": Block("m s-1", "velocity over the Earth, Earth frame", _XYZ),
    "attitude": Block("rad", "rotation vector from the body frame to the Earth frame", _XYZ),
    "gyro_bias": Block("rad s-1", "gyro bias, body frame", prior="imu.gyro_bias"),
    "accel_bias": Block("m s-2", "accelerometer bias, body frame", prior="imu.accel_bias"),
    "gnss_error": Block(
        "m",
        "time-correlated error of the GNSS positions, local frame",
        ("north", "east", "down"),
        prior="gnss.correlated",
    ),
    "gravity": Block("m s-2", "gravity disturbance, wander frame", _XYZ),
    "gravity_slope": Block("m s-2", "first derivative of the disturbance by scaled distance", _XYZ),
    "gravity_curvature": Block(
        "m s-2", "second derivative of the disturbance by scaled distance", _XYZ
    ),
    "gravity_mean": Block(
        "m s-2", "regional level of the disturbance, wander frame", _XYZ, constant=True
    ),
    "gyro_scale": _calibration(
        "1", "gyro scale factor error, body frame", "imu.gyro_scale", ("ppm", PPM)
    ),
    "gyro_misalignment": _calibration(
        "rad",
        "gyro misalignment",
        "imu.gyro_misalignment",
        ("urad", 1e-6),
        components=_angle_names(_ANGLES["gyro"]),
    ),
    "accel_scale": _calibration(
        "1", "accelerometer scale factor error, body frame", "imu.accel_scale", ("ppm", PPM)
    ),
    "accel_misalignment": _calibration(
        "rad",
        "accelerometer misalignment",
        "imu.accel_misalignment",
        ("urad", 1e-6),
        components=_angle_names(_ANGLES["accel"]),
    ),
    # Drift is observable on the down axis only: on the others it looks like the deflection.
    "accel_drift": _calibration(
        "m s-3",
        "rate of the accelerometer bias, body frame",
        "imu.accel_drift",
        ("mgal_per_day", MGAL / DAY),
        axes=(0.0, 0.0, 1.0),
    ),
    "accel_warm_up": _calibration(
        "m s-2",
        "part of the initial accelerometer bias that decays",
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
        "s",
        "correction to the IMU's time stamps",
        "imu.time_offset",
        ("ms", 1e-3),
        components=("",),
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
        "rotation_by_time": 3,  # derivatives by the time offset
        "velocity_by_time": 3,
        "position_by_time": 3,
        "angle_variance": 1,  # of the samples that were filled in for missing ones
        "velocity_variance": 1,
    },
    # The parameters of an epoch, and of the step that leads to it, that are computed in advance.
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
    # What the IMU measured around a measurement, and from its time to its epoch.
    "motion": {
        "gyro": 3,  # the angular rate at the measurement
        "accel": 3,  # the specific force
        "angular_acceleration": 3,
        "latency": 1,  # what was subtracted from the measurement's stamp
        "duration": 1,  # from here on, as in a step that ends at the epoch
        "rotation": 3,
        "velocity": 3,
        "position": 3,
        "rotation_matrix": 9,
    },
}

# White noises with unit variance and three components each. Over a step, white sensor noise is
# decomposed into its mean, which acts like a bias, and a ramp, which affects only the position.
DRIVERS = ("gyro", "accel", "accel_ramp", "gyro_walk", "accel_walk", "gnss", "gravity", "bend")


CELLS: dict[sp.Symbol, tuple[str, int]] = {}
"""For each input symbol, the array that holds its value and its index there."""


def _row(array: str, layout: Mapping[str, Sequence[str]], prefix: str = "") -> dict[str, Any]:
    """Return the symbols of a flat row, as scalars, vectors and matrices by name."""
    parts, index = {}, itertools.count()
    for name, components in layout.items():
        names = ("_".join(filter(None, (prefix, name, part))) for part in components)
        cells = [sp.Symbol(name) for name in names]
        CELLS.update({cell: (array, next(index)) for cell in cells})
        parts[name] = cells[0] if len(cells) == 1 else sp.Matrix(cells)
        if len(cells) == 9:
            parts[name] = parts[name].reshape(3, 3).T
    return parts


def row_symbols(array: str, layout: Mapping[str, int]) -> dict[str, Any]:
    """Return the symbols of a row that is declared as in `ROWS`."""
    components = {1: ("",), 3: _XYZ, 9: tuple(row + column for column in _XYZ for row in _XYZ)}
    return _row(array, {name: components[length] for name, length in layout.items()}, array)


step, place, noise = (row_symbols(name, ROWS[name]) for name in ("step", "place", "noise"))
driver = row_symbols("driver", dict.fromkeys(DRIVERS, 3))
_COMPONENTS = {name: block.components for name, block in STATE.items()}
nominal, error = _row("state", _COMPONENTS), _row("error", _COMPONENTS, "error")
nominal_eb = row_symbols("mat", {"eb": 9})["eb"]
ERRORS, NOISES = (sp.flatten(row.values()) for row in (error, driver))

graph = ExpressionGraph([*ERRORS, *NOISES])
named = graph.named


def about_z(angle: sp.Expr) -> sp.Matrix:
    return sp.rot_ccw_axis3(angle)


def local_frame(lat: sp.Expr, lon: sp.Expr) -> sp.Matrix:
    return about_z(lon) * sp.rot_ccw_axis2(-lat) * sp.rot_ccw_axis2(-sp.pi / 2)


def elementwise(a: sp.Matrix, b: sp.Matrix) -> sp.Matrix:
    return a.multiply_elementwise(b)


# The true state. Derivatives are taken at zero error, so rotations need their first order only.
true = {name: nominal[name] + error[name] for name in STATE}
mat_ew = named(local_frame(place["lat"], place["lon"]) * about_z(place["wander"]))
earth_rate = sp.Matrix([0, 0, EARTH_RATE])
dt = step["duration"]


def to_earth(vec_b: sp.Matrix) -> sp.Matrix:
    vec_e = named(nominal_eb * named(vec_b))
    return vec_e + error["attitude"].cross(vec_e)


def gravitation(position: sp.Matrix) -> sp.Matrix:
    """The central term. Flattening changes the gradient, all that matters here, by 0.5 %."""
    position = named(position)
    return position * named(sp.Matrix([-GRS80.gm / position.dot(position) ** 1.5]))


def triad_error(triad: str, reading: sp.Matrix, duration: sp.Expr = sp.S.One) -> sp.Matrix:
    """The bias, scale factor and misalignment errors of a "gyro" or "accel" reading.

    With a `duration`, the reading and its error are increments.
    """
    matrix = sp.diag(*true[f"{triad}_scale"])
    for cell, angle in zip(_ANGLES[triad], true[f"{triad}_misalignment"], strict=True):
        matrix[cell] = angle
    return true[f"{triad}_bias"] * duration + matrix * reading


def sensor_errors() -> sp.Matrix:
    """The errors of the step's mean angular rate and specific force, without the white noise."""
    return sp.Matrix.vstack(*(triad_error(triad, step[f"mean_{triad}"]) for triad in _ANGLES))


def _accel_bias_change() -> sp.Matrix:
    """The change of the bias over the step due to drift, warm-up and temperature."""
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

    The bias is held constant over the step, since it changes by far less than the noise.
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
    """A row for each axis: the disturbance about its regional mean, its slope and curvature."""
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
    rotation, sensed_velocity, sensed_position = (increments[i : i + 3, :] for i in (0, 3, 6))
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
        "attitude": turn * named(error["attitude"] + nominal_eb * named(rotation)),
    }


def processes() -> dict[str, sp.Matrix]:
    """One step of the random processes."""
    axes = sp.Matrix([HORIZONTAL_RATIO, HORIZONTAL_RATIO, 1])
    field = _field_state() * place["field_transition"].T
    field += elementwise(axes, driver["gravity"]) * place["field_noise"].T
    correlation = sp.exp(-noise["gnss_decay"] * dt)
    return {
        "gyro_bias": true["gyro_bias"]
        + noise["gyro_bias_walk"] * sp.sqrt(dt) * driver["gyro_walk"],
        "accel_bias": true["accel_bias"]
        + _accel_bias_change()
        + noise["accel_bias_walk"] * sp.sqrt(dt) * driver["accel_walk"],
        "gnss_error": correlation * true["gnss_error"]
        + sp.sqrt(1 - correlation**2) * elementwise(noise["gnss_sd"], driver["gnss"]),
        "gravity": field[:, 0] + true["gravity_mean"],
        "gravity_slope": field[:, 1] + place["field_renewal"] * elementwise(axes, driver["bend"]),
        "gravity_curvature": field[:, 2],
    }


@functools.cache
def transition() -> tuple[sp.Matrix, sp.Matrix]:
    """Return F and G of one step, in their rows for the states that change."""
    stepped = navigation() | processes()
    changing = [name for name, block in STATE.items() if not block.constant]
    assert list(stepped) == changing == list(STATE)[: len(changing)]
    both = graph.jacobian(sp.Matrix.vstack(*stepped.values()), [*ERRORS, *NOISES])
    both = both.applyfunc(graph.expanded)
    return both[:, : len(ERRORS)], both[:, len(ERRORS) :]


EVALUATED: tuple[Callable[[], sp.Matrix], ...] = (sensor_errors, sensed, mean_disturbance)
"""Besides the Jacobians and the processes, these are generated as functions of the state."""
