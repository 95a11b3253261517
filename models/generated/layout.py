"""Generated from models/derivation.py. Do not edit: run `python -m models.codegen`."""

STATE_BLOCKS = {
    'position': ('m', 'position of the IMU, Earth frame'),
    'velocity': ('m s-1', 'velocity over the Earth, Earth frame'),
    'attitude': ('rad', 'rotation vector from the body frame to the Earth frame'),
    'gyro_bias': ('rad s-1', 'gyro bias, body frame'),
    'accel_bias': ('m s-2', 'accelerometer bias, body frame'),
    'accel_drift': ('m s-3', 'rate of the accelerometer bias, body frame'),
    'gyro_scale': ('1', 'gyro scale factor error, body frame'),
    'accel_scale': ('1', 'accelerometer scale factor error, body frame'),
    'lever_arm': ('m', 'from the IMU to the antenna, body frame'),
    'gnss_error': ('m', 'time-correlated error of the GNSS positions, local frame'),
    'gravity': ('m s-2', 'gravity disturbance, wander frame'),
    'gravity_slope': ('m s-2', 'first derivative of the disturbance by scaled distance'),
    'gravity_curvature': ('m s-2', 'second derivative of the disturbance by scaled distance'),
    'gravity_mean': ('m s-2', 'regional level of the disturbance, wander frame'),
}
POSITION = 0
VELOCITY = 3
ATTITUDE = 6
GYRO_BIAS = 9
ACCEL_BIAS = 12
ACCEL_DRIFT = 15
GYRO_SCALE = 18
ACCEL_SCALE = 21
LEVER_ARM = 24
GNSS_ERROR = 27
GRAVITY = 30
GRAVITY_SLOPE = 33
GRAVITY_CURVATURE = 36
GRAVITY_MEAN = 39
STATE_SIZE = 42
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
STEP_ANGLE_VARIANCE = 55
STEP_VELOCITY_VARIANCE = 56
STEP_SIZE = 57

PLACE_LAT = 0
PLACE_LON = 1
PLACE_WANDER = 2
PLACE_DISTANCE = 3
PLACE_BEND = 4
PLACE_TIDE = 5
PLACE_SIZE = 6

NOISE_GYRO_ARW = 0
NOISE_ACCEL_VRW = 1
NOISE_GYRO_BIAS_WALK = 2
NOISE_ACCEL_BIAS_WALK = 3
NOISE_GNSS_SD = 4
NOISE_GNSS_DECAY = 7
NOISE_FIELD_SD = 8
NOISE_FIELD_DECAY = 9
NOISE_SIZE = 10

KINDS = ('position', 'velocity', 'zero_velocity', 'zero_rotation', 'tie')
KIND_POSITION = 0
KIND_VELOCITY = 1
KIND_ZERO_VELOCITY = 2
KIND_ZERO_ROTATION = 3
KIND_TIE = 4
