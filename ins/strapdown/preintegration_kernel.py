"""The only loop that runs at the IMU's rate."""

from models.compiled import jitable, kernel_in_place
from models.generated import layout
from models.inlined import inlined
from models.types import Array
from models.vectors import (
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    cross,
    matrix,
    multiply,
    rotation_vector,
    scale,
    small_quaternion,
    store,
    store_matrix,
)

_ZERO_MATRIX = (ZERO, ZERO, ZERO)


@inlined
def _add_matrix(a: Matrix, b: Matrix, factor: float) -> Matrix:
    return add(a[0], b[0], factor), add(a[1], b[1], factor), add(a[2], b[2], factor)


@inlined
def _trapezoid(total: Matrix, start: Matrix, end: Matrix, duration: float) -> Matrix:
    return _add_matrix(total, _add_matrix(start, end, 1.0), duration / 2)


@inlined
def _sample(rates: Array, row: int, i: int) -> Vector:
    return rates[row, i], rates[row + 1, i], rates[row + 2, i]


@jitable
def _slopes(edges: Array, rates: Array, i: int) -> tuple[Vector, Vector]:
    """Return the slopes of angular rate and specific force at sample i.

    Differences over one and two samples to either side are weighted so that the coning and
    sculling terms are right for a vibration up to the fourth power of its frequency.
    """
    gyro = accel = ZERO
    for reach, weight in ((1, 1.4), (2, -0.4)):
        low, high = max(i - reach, 0), min(i + reach, len(edges) - 2)
        factor = 2 * weight / (edges[high + 1] - edges[low + 1] + (edges[high] - edges[low]))
        gyro = add(gyro, add(_sample(rates, 0, high), _sample(rates, 0, low), -1.0), factor)
        accel = add(accel, add(_sample(rates, 3, high), _sample(rates, 3, low), -1.0), factor)
    return gyro, accel


@kernel_in_place
def integrate(
    edges: Array, rates: Array, starts: Array, ends: Array, steps: Array, trace: Array
) -> None:
    """Integrate samples into one row of `steps` for each interval from `starts` to `ends`.

    Sample i lasts from ``edges[i]`` to ``edges[i + 1]`` and is column i of `rates`. A sample that
    straddles an end is split. Unless `trace` is empty, its row i gets the step's rotation,
    velocity and position up to the end of sample i.
    """
    i = 0
    for k in range(len(starts)):
        now, end = starts[k], ends[k]
        while i > 0 and edges[i] > now:
            i -= 1
        rotation = (1.0, 0.0, 0.0, 0.0)
        mat = matrix(rotation)
        velocity = position = angle_sum = velocity_sum = ZERO
        once = twice = velocity_by_gyro = position_by_gyro = _ZERO_MATRIX
        end_gyro = end_accel = ZERO
        while now < end:
            while edges[i + 1] <= now:
                i += 1
            h = min(edges[i + 1], end) - now
            offset = (now - edges[i] + h - (edges[i + 1] - now)) / 2
            gyro_slope, accel_slope = _slopes(edges, rates, i)
            gyro = add(_sample(rates, 0, i), gyro_slope, offset)
            accel = add(_sample(rates, 3, i), accel_slope, offset)
            angle, force_increment = scale(gyro, h), scale(accel, h)
            now = min(edges[i + 1], end)

            twelfth = h * h * (1 / 12)
            coning = cross(angle, gyro_slope)
            sculling = add(cross(force_increment, gyro_slope), cross(angle, accel_slope), 1.0)
            rotation_term = cross(angle, force_increment)
            delta_velocity = add(
                add(add(force_increment, rotation_term, 0.5), cross(angle, rotation_term), 1 / 6),
                sculling,
                twelfth,
            )
            delta_position = add(
                add(scale(force_increment, 0.5), rotation_term, 1 / 6), accel_slope, -twelfth
            )
            delta_velocity = apply(mat, delta_velocity)
            position = add(position, add(velocity, apply(mat, delta_position), 1.0), h)
            velocity = add(velocity, delta_velocity, 1.0)
            rotation = multiply(rotation, small_quaternion(add(angle, coning, twelfth)))

            next_mat = matrix(rotation)
            next_once = _trapezoid(once, mat, next_mat, h)
            both = _add_matrix(once, next_once, 1.0)
            tilted = (
                cross(delta_velocity, both[0]),
                cross(delta_velocity, both[1]),
                cross(delta_velocity, both[2]),
            )
            next_by_gyro = _add_matrix(velocity_by_gyro, tilted, 0.5)
            twice = _add_matrix(twice, both, h / 2)
            position_by_gyro = _trapezoid(position_by_gyro, velocity_by_gyro, next_by_gyro, h)
            mat, once, velocity_by_gyro = next_mat, next_once, next_by_gyro

            angle_sum, velocity_sum = (
                add(angle_sum, angle, 1.0),
                add(velocity_sum, force_increment, 1.0),
            )
            end_gyro, end_accel = add(gyro, gyro_slope, h / 2), add(accel, accel_slope, h / 2)
            if len(trace):
                store(trace[i], 0, rotation_vector(rotation))
                store(trace[i], 3, velocity)
                store(trace[i], 6, position)

        step, duration = steps[k], end - starts[k]
        step[layout.STEP_DURATION] = duration
        store(step, layout.STEP_ROTATION, rotation_vector(rotation))
        store(step, layout.STEP_VELOCITY, velocity)
        store(step, layout.STEP_POSITION, position)
        store_matrix(step, layout.STEP_ONCE, once)
        store_matrix(step, layout.STEP_TWICE, twice)
        store_matrix(step, layout.STEP_VELOCITY_BY_GYRO, velocity_by_gyro)
        store_matrix(step, layout.STEP_POSITION_BY_GYRO, position_by_gyro)
        store(step, layout.STEP_MEAN_GYRO, scale(angle_sum, 1 / duration))
        store(step, layout.STEP_MEAN_ACCEL, scale(velocity_sum, 1 / duration))
        store(step, layout.STEP_END_GYRO, end_gyro)
        store(step, layout.STEP_END_ACCEL, end_accel)
