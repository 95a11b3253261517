"""The simulated IMU and its errors."""

from collections.abc import Iterator

import numpy as np

from ins.inputs import ImuChunk
from models.magnetic import UGAL_PER_UT, igrf
from models.sensors import imu_noise
from models.series import interpolate
from models.types import Array
from models.units import MGAL, PPM
from scenarios.coordinates import attitude_angles, ecef_to_ned
from scenarios.description import Scenario, Thermal
from scenarios.motion import TrueMotion

_CHUNK = 20_000
_PHASE = 0.37  # of a sampling interval, so that the time stamps do not fall on GNSS epochs


class _Triad:
    """Three gyros or three accelerometers, with their errors in SI units."""

    def __init__(
        self,
        rng: np.random.Generator,
        duration: float,
        *,
        white: float,
        bias: float,
        random_walk: float,
        drift: float,
        scale: float,
        misalignment: float,
        quantum: float,
    ) -> None:
        self._white, self._quantum, self._remainder = white, quantum, np.zeros(3)
        self._seconds = np.arange(duration + 2.0)
        self._bias = bias * rng.normal(size=3) + np.outer(self._seconds, drift * rng.normal(size=3))
        self._bias += random_walk * np.cumsum(rng.normal(size=self._bias.shape), axis=0)
        sd = np.where(np.eye(3, dtype=bool), scale, misalignment)
        self._matrix = np.eye(3) + sd * rng.normal(size=(3, 3))
        self._rng = rng

    def read(self, time: Array, interval: float, increments: Array) -> Array:
        """Add the sensor errors to (n, 3) true increments over `interval` s that end at `time`."""
        out = increments @ self._matrix.T + interval * interpolate(time, self._seconds, self._bias)
        out += self._white * interval**0.5 * self._rng.normal(size=out.shape)
        if self._quantum:  # an integrating sensor carries the quantization remainder forward
            total = self._remainder + np.cumsum(out, axis=0)
            quantized = np.round(total / self._quantum) * self._quantum
            out, self._remainder = (
                np.diff(quantized, axis=0, prepend=0.0),
                total[-1] - quantized[-1],
            )
        return np.asarray(out)


def temperature(thermal: Thermal, elapsed: Array) -> Array:
    """Return the sensor's temperature in degrees Celsius at elapsed times in s."""
    return np.asarray(
        thermal.end_c
        + (thermal.start_c - thermal.end_c) * np.exp(-elapsed / thermal.time_constant_s)
    )


def _gravity_bias(scenario: Scenario, motion: TrueMotion, seconds: Array) -> Array:
    """Return the bias of the gravity reading, in m/s^2, from temperature and the magnetic field."""
    gravity_bias = scenario.imu.warm_up_mgal * MGAL * np.exp(-seconds / scenario.imu.warm_up_time_s)
    if thermal := scenario.imu.thermal:
        delta_t = temperature(thermal, seconds) - thermal.end_c
        gravity_bias += (thermal.mgal_per_k * delta_t + thermal.mgal_per_k2 * delta_t**2) * MGAL
    if magnetic := scenario.imu.magnetic:
        position, _, mat_eb, _ = motion.state(seconds)
        field = igrf(scenario.gps_week, scenario.start_s + seconds, position)
        north, east, _ = ecef_to_ned(field, position).T
        yaw = attitude_angles(mat_eb, position)[:, 2]
        angle = yaw - np.arctan2(east, north) + np.radians(magnetic.kappa_deg)
        gravity_bias += (
            magnetic.c1_ugal_per_ut * UGAL_PER_UT * np.hypot(north, east) * np.cos(angle)
        )
    return np.asarray(gravity_bias)


def record_imu(
    scenario: Scenario, motion: TrueMotion, duration: float, rng: np.random.Generator
) -> Iterator[ImuChunk]:
    """Simulate the IMU's samples, with the scenario's sensor errors.

    Parameters
    ----------
    scenario : Scenario
    motion : TrueMotion
    duration : float
        In s.
    rng : numpy.random.Generator

    Yields
    ------
    ImuChunk
        Mean angular rates in rad/s and specific forces in m/s^2, in the body frame.
    """
    imu = scenario.imu
    noise, interval = imu_noise(imu.sensor, **imu.noise.given()), 1 / imu.rate_hz
    gyros = _Triad(
        rng,
        duration,
        white=noise.gyro_arw,
        bias=noise.gyro_bias,
        random_walk=noise.gyro_bias_walk,
        drift=0.0,
        scale=noise.gyro_scale * imu.scale_errors,
        misalignment=imu.misalignment_urad * 1e-6,
        quantum=imu.gyro_quantum_urad * 1e-6,
    )
    accelerometers = _Triad(
        rng,
        duration,
        white=noise.accel_vrw,
        bias=noise.accel_bias,
        random_walk=noise.accel_bias_walk,
        drift=noise.accel_drift,
        scale=noise.accel_scale * imu.scale_errors
        if imu.accel_scale_ppm is None
        else imu.accel_scale_ppm * PPM,
        misalignment=imu.misalignment_urad * 1e-6,
        quantum=imu.accel_quantum_mps,
    )
    seconds = np.arange(duration + 1)
    gravity_bias = _gravity_bias(scenario, motion, seconds)
    count = int(duration * imu.rate_hz) + 1
    for start in range(0, count, _CHUNK):
        edges = (np.arange(start, min(start + _CHUNK, count) + 1) - _PHASE) * interval
        angle, velocity = motion.increments(edges)
        velocity[:, 2] -= interval * np.interp(edges[1:] - interval / 2, seconds, gravity_bias)
        if not scenario.perfect_sensors:
            angle = gyros.read(edges[1:], interval, angle)
            velocity = accelerometers.read(edges[1:], interval, velocity)
        stamps = (edges[1:] + imu.latency_s - imu.time_offset_s) / (1 + imu.time_drift_ppm * PPM)
        yield ImuChunk(scenario.start_s + stamps, np.hstack([angle, velocity]) / interval)
