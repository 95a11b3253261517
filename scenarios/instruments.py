"""The errors of the simulated IMU and GNSS."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_banded

from ins.inputs import GnssTrack, ImuChunk
from models import frames
from models.earth import GRS80
from models.magnetic import UGAL_PER_UT, igrf
from models.sensors import imu_noise
from models.series import interpolate
from models.types import Array
from models.units import MGAL, PPM
from scenarios.description import Scenario, Thermal
from scenarios.motion import TrueMotion

_CHUNK = 20_000
_PHASE = 0.37  # of a sample: the IMU's stamps do not fall on GNSS epochs


class _Triad:
    """Three gyros or three accelerometers."""

    def __init__(
        self,
        rng: np.random.Generator,
        duration: float,
        *,
        white: float,
        bias: float,
        walk: float,
        drift: float,
        scale: float,
        misalignment: float,
        quantum: float,
    ) -> None:
        self._white, self._quantum, self._remainder = white, quantum, np.zeros(3)
        self._seconds = np.arange(duration + 2.0)
        self._bias = bias * rng.normal(size=3) + np.outer(self._seconds, drift * rng.normal(size=3))
        self._bias += walk * np.cumsum(rng.normal(size=self._bias.shape), axis=0)
        sd = np.where(np.eye(3, dtype=bool), scale, misalignment)
        self._matrix = np.eye(3) + sd * rng.normal(size=(3, 3))
        self._rng = rng

    def read(self, time: Array, interval: float, increments: Array) -> Array:
        out = increments @ self._matrix.T + interval * interpolate(time, self._seconds, self._bias)
        out += self._white * interval**0.5 * self._rng.normal(size=out.shape)
        if self._quantum:  # an integrating sensor carries what it has not yet reported
            total = self._remainder + np.cumsum(out, axis=0)
            counted = np.round(total / self._quantum) * self._quantum
            out, self._remainder = np.diff(counted, axis=0, prepend=0.0), total[-1] - counted[-1]
        return np.asarray(out)


def temperature(thermal: Thermal, elapsed: Array) -> Array:
    return np.asarray(
        thermal.end_c
        + (thermal.start_c - thermal.end_c) * np.exp(-elapsed / thermal.time_constant_s)
    )


def _apparent_gravity(scenario: Scenario, motion: TrueMotion, seconds: Array) -> Array:
    """Return by how much warmth and the Earth's magnetic field raise the reading of gravity."""
    excess = scenario.imu.warm_up_mgal * MGAL * np.exp(-seconds / scenario.imu.warm_up_time_s)
    if thermal := scenario.imu.thermal:
        warmth = temperature(thermal, seconds) - thermal.end_c
        excess += (thermal.mgal_per_k * warmth + thermal.mgal_per_k2 * warmth**2) * MGAL
    if magnetic := scenario.imu.magnetic:
        position, _, mat_eb, _ = motion.state(seconds)
        mat_ne = frames.transpose(frames.local_frame(*GRS80.to_geodetic(position)[:2]))
        north, east, _ = frames.rotate(
            mat_ne, igrf(scenario.gps_week, scenario.start_s + seconds, position)
        ).T
        yaw = frames.to_euler(mat_ne @ mat_eb)[:, 2]
        angle = yaw - np.arctan2(east, north) + np.radians(magnetic.kappa_deg)
        excess += magnetic.c1_ugal_per_ut * UGAL_PER_UT * np.hypot(north, east) * np.cos(angle)
    return np.asarray(excess)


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
        walk=noise.gyro_bias_walk,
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
        walk=noise.accel_bias_walk,
        drift=noise.accel_drift,
        scale=noise.accel_scale * imu.scale_errors
        if imu.accel_scale_ppm is None
        else imu.accel_scale_ppm * PPM,
        misalignment=imu.misalignment_urad * 1e-6,
        quantum=imu.accel_quantum_mps,
    )
    seconds = np.arange(duration + 1)
    excess = _apparent_gravity(scenario, motion, seconds)
    count = int(duration * imu.rate_hz) + 1
    for start in range(0, count, _CHUNK):
        edges = (np.arange(start, min(start + _CHUNK, count) + 1) - _PHASE) * interval
        angle, velocity = motion.increments(edges)
        velocity[:, 2] -= interval * np.interp(edges[1:] - interval / 2, seconds, excess)
        if not scenario.perfect_sensors:
            angle = gyros.read(edges[1:], interval, angle)
            velocity = accelerometers.read(edges[1:], interval, velocity)
        stamps = (edges[1:] + imu.latency_s - imu.time_offset_s) / (1 + imu.time_drift_ppm * PPM)
        yield ImuChunk(scenario.start_s + stamps, np.hstack([angle, velocity]) / interval)


def _gauss_markov(rng: np.random.Generator, count: int, kept: float) -> Array:
    """Return (count, 3) first-order processes of unit sigma."""
    kicks = rng.normal(size=(count, 3))
    kicks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(solve_banded((1, 0), [np.ones(count), np.full(count, -kept)], kicks))


def record_gnss(
    scenario: Scenario, motion: TrueMotion, time: Array, rng: np.random.Generator
) -> GnssTrack:
    """Simulate the antenna's fixes. Their sigmas leave out multipath and steps.

    Parameters
    ----------
    scenario : Scenario
    motion : TrueMotion
    time : ndarray, shape (n,)
        Since the start, in s.
    rng : numpy.random.Generator

    Returns
    -------
    GnssTrack
        With positions in the Earth frame, in m.
    """
    gnss, count = scenario.gnss, len(time)
    position, velocity, mat_eb, rate = motion.state(time)
    position = position + mat_eb @ gnss.lever_arm_m
    velocity = velocity + frames.rotate(mat_eb, np.cross(rate, gnss.lever_arm_m))
    mat_en = frames.local_frame(*GRS80.to_geodetic(position)[:2])
    velocity = frames.rotate_back(mat_en, velocity)
    if not scenario.perfect_sensors:
        kept = np.exp(-1 / (gnss.rate_hz * gnss.correlation_time_s))
        error = gnss.white_sd_m * rng.normal(size=(count, 3))
        error += gnss.correlated_sd_m * _gauss_markov(rng, count, kept)
        spikes = rng.normal(size=(min(gnss.outliers, count), 3))
        spikes *= gnss.outlier_m / np.linalg.norm(spikes, axis=1, keepdims=True)
        error[rng.choice(count, len(spikes), replace=False)] += spikes
        velocity += (gnss.velocity_sd_mps or 0.0) * rng.normal(size=(count, 3))
        kept = np.exp(-1 / (gnss.rate_hz * gnss.multipath_time_s))
        error += gnss.multipath_sd_m * _gauss_markov(rng, count, kept)
        steps = rng.uniform(size=(count, 1)) < 1 / (gnss.rate_hz * gnss.step_interval_s)
        error += gnss.step_sd_m * np.cumsum(steps * rng.normal(size=(count, 3)), axis=0)
        position += frames.rotate(mat_en, error)
    seen = np.ones(count, bool)
    for start, duration in gnss.outages_s:
        seen &= (time < start) | (time >= start + duration)
    ones = np.ones((np.count_nonzero(seen), 3))
    return GnssTrack(
        time=scenario.start_s + time[seen],
        position=position[seen],
        sd=ones * np.maximum(np.hypot(gnss.white_sd_m, gnss.correlated_sd_m), 0.001),
        velocity=velocity[seen] if gnss.velocity_sd_mps else None,
        velocity_sd=ones * gnss.velocity_sd_mps if gnss.velocity_sd_mps else None,
    )
