"""Generated from models/derivation.py. Do not edit: run `make generate`."""

from models.blocks import Block

STATE_BLOCKS = {
    'position': Block(unit='m', about='position of the IMU, Earth frame', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'velocity': Block(unit='m s-1', about='velocity over the Earth, Earth frame', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'attitude': Block(unit='rad', about='rotation vector from the body frame to the Earth frame', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'gyro_bias': Block(unit='rad s-1', about='gyro bias, body frame', components=('forward', 'right', 'down'), prior='imu.gyro_bias', axes=1.0, constant=False, shown_as=None),
    'accel_bias': Block(unit='m s-2', about='accelerometer bias, body frame', components=('forward', 'right', 'down'), prior='imu.accel_bias', axes=1.0, constant=False, shown_as=None),
    'gnss_error': Block(unit='m', about='time-correlated error of the GNSS positions, local frame', components=('north', 'east', 'down'), prior='gnss.correlated', axes=1.0, constant=False, shown_as=None),
    'gravity': Block(unit='m s-2', about='gravity disturbance, wander frame', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'gravity_slope': Block(unit='m s-2', about='first derivative of the disturbance by scaled distance', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'gravity_curvature': Block(unit='m s-2', about='second derivative of the disturbance by scaled distance', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=False, shown_as=None),
    'gravity_mean': Block(unit='m s-2', about='regional level of the disturbance, wander frame', components=('x', 'y', 'z'), prior=None, axes=1.0, constant=True, shown_as=None),
    'gyro_scale': Block(unit='1', about='gyro scale factor error, body frame', components=('forward', 'right', 'down'), prior='imu.gyro_scale', axes=1.0, constant=True, shown_as=('ppm', 1e-06)),
    'gyro_misalignment': Block(unit='rad', about='gyro misalignment', components=('right_by_forward', 'down_by_forward', 'down_by_right'), prior='imu.gyro_misalignment', axes=1.0, constant=True, shown_as=('urad', 1e-06)),
    'accel_scale': Block(unit='1', about='accelerometer scale factor error, body frame', components=('forward', 'right', 'down'), prior='imu.accel_scale', axes=1.0, constant=True, shown_as=('ppm', 1e-06)),
    'accel_misalignment': Block(unit='rad', about='accelerometer misalignment', components=('forward_by_right', 'forward_by_down', 'right_by_forward', 'right_by_down', 'down_by_forward', 'down_by_right'), prior='imu.accel_misalignment', axes=1.0, constant=True, shown_as=('urad', 1e-06)),
    'accel_drift': Block(unit='m s-3', about='rate of the accelerometer bias, body frame', components=('forward', 'right', 'down'), prior='imu.accel_drift', axes=(0.0, 0.0, 1.0), constant=True, shown_as=('mgal_per_day', 1.1574074074074075e-10)),
    'accel_warm_up': Block(unit='m s-2', about='part of the initial accelerometer bias that decays', components=('forward', 'right', 'down', 'down_delayed'), prior='imu.accel_warm_up', axes=(1.0, 1.0, 1.0, 0.5), constant=True, shown_as=('mgal', 1e-05)),
    'accel_thermal': Block(unit='m s-2 K-1', about='change of the accelerometer bias with temperature', components=('forward', 'right', 'down'), prior='imu.accel_thermal', axes=1.0, constant=True, shown_as=('mgal_per_k', 1e-05)),
    'lever_arm': Block(unit='m', about='from the IMU to the antenna, body frame', components=('forward', 'right', 'down'), prior='lever_arm_sd', axes=1.0, constant=True, shown_as=('m', 1.0)),
    'time_offset': Block(unit='s', about="correction to the IMU's time stamps", components=('',), prior='imu.time_offset', axes=1.0, constant=True, shown_as=('ms', 0.001)),
}
SLICES = {
    'position': slice(0, 3),
    'velocity': slice(3, 6),
    'attitude': slice(6, 9),
    'gyro_bias': slice(9, 12),
    'accel_bias': slice(12, 15),
    'gnss_error': slice(15, 18),
    'gravity': slice(18, 21),
    'gravity_slope': slice(21, 24),
    'gravity_curvature': slice(24, 27),
    'gravity_mean': slice(27, 30),
    'gyro_scale': slice(30, 33),
    'gyro_misalignment': slice(33, 36),
    'accel_scale': slice(36, 39),
    'accel_misalignment': slice(39, 45),
    'accel_drift': slice(45, 48),
    'accel_warm_up': slice(48, 52),
    'accel_thermal': slice(52, 55),
    'lever_arm': slice(55, 58),
    'time_offset': slice(58, 59),
}
POSITION = 0
VELOCITY = 3
ATTITUDE = 6
GYRO_BIAS = 9
ACCEL_BIAS = 12
GNSS_ERROR = 15
GRAVITY = 18
GRAVITY_SLOPE = 21
GRAVITY_CURVATURE = 24
GRAVITY_MEAN = 27
GYRO_SCALE = 30
GYRO_MISALIGNMENT = 33
ACCEL_SCALE = 36
ACCEL_MISALIGNMENT = 39
ACCEL_DRIFT = 45
ACCEL_WARM_UP = 48
ACCEL_THERMAL = 52
LEVER_ARM = 55
TIME_OFFSET = 58
STATE_SIZE = 59
CHANGING_SIZE = 27
DRIVER_SIZE = 24

STEP_DURATION = 0
STEP_ROTATION = 1
STEP_VELOCITY = 4
STEP_POSITION = 7
STEP_ONCE = 10
STEP_TWICE = 19
STEP_VELOCITY_BY_GYRO = 28
STEP_POSITION_BY_GYRO = 37
STEP_MEAN_GYRO = 46
STEP_MEAN_ACCEL = 49
STEP_END_GYRO = 52
STEP_END_ACCEL = 55
STEP_ROTATION_BY_TIME = 58
STEP_VELOCITY_BY_TIME = 61
STEP_POSITION_BY_TIME = 64
STEP_ANGLE_VARIANCE = 67
STEP_VELOCITY_VARIANCE = 68
STEP_SIZE = 69

PLACE_LAT = 0
PLACE_LON = 1
PLACE_WANDER = 2
PLACE_TIDE = 3
PLACE_FIELD_TRANSITION = 4
PLACE_FIELD_MEAN = 13
PLACE_FIELD_NOISE = 16
PLACE_FIELD_RENEWAL = 19
PLACE_WARM_UP = 20
PLACE_DELAYED_WARM_UP = 21
PLACE_WARMING = 22
PLACE_SIZE = 23

NOISE_GYRO_ARW = 0
NOISE_ACCEL_VRW = 1
NOISE_GYRO_BIAS_WALK = 2
NOISE_ACCEL_BIAS_WALK = 3
NOISE_GNSS_SD = 4
NOISE_GNSS_DECAY = 7
NOISE_SIZE = 8

MOTION_GYRO = 0
MOTION_ACCEL = 3
MOTION_ANGULAR_ACCELERATION = 6
MOTION_LATENCY = 9
MOTION_DURATION = 10
MOTION_ROTATION = 11
MOTION_VELOCITY = 14
MOTION_POSITION = 17
MOTION_ROTATION_MATRIX = 20
MOTION_SIZE = 29
