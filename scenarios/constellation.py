"""Simulated satellites, and the ranges that a receiver measures to them.

Orbits are Keplerian, and signals propagate in an inertial frame. The atmosphere is not the one
that the processing assumes, so its model errors show in the results.
"""

from dataclasses import dataclass

import numpy as np

from models.earth import MEAN_RADIUS
from models.types import Array
from models.units import DEGREE, HOUR, LIGHT_SPEED
from scenarios.coordinates import azimuth_elevation, ecef_to_geodetic, z_rotation

FREQUENCIES = np.array([1575.42e6, 1227.60e6])
GM, EARTH_RATE = 3.986005e14, 7.2921151467e-5  # as GPS defines them
SEMIMAJOR_AXIS, INCLINATION = 26_560e3, 55 * DEGREE
COUNT = 30


class Constellation:
    """Thirty GPS-like satellites in six planes, with random elements and clocks.

    The methods take times in s since `epoch`.

    Parameters
    ----------
    epoch : float
        GPS seconds at which the inertial frame coincides with ECEF, and the elements apply.
    duration : float
        Of the survey, in s.
    rng : numpy.random.Generator
    """

    def __init__(self, epoch: float, duration: float, rng: np.random.Generator) -> None:
        plane, slot = np.divmod(np.arange(COUNT), 5)
        self.epoch, self.mean_motion = epoch, np.sqrt(GM / SEMIMAJOR_AXIS**3)
        self.node = 2 * np.pi * plane / 6 + rng.uniform(0, 1)
        self.perigee = rng.uniform(-np.pi, np.pi, COUNT)
        self.eccentricity = rng.uniform(0.002, 0.015, COUNT)
        self.mean_anomaly = (
            2 * np.pi * (slot + plane / 6 + rng.uniform(-0.1, 0.1, COUNT)) / 5 - self.perigee
        )
        self.clock_offset = rng.normal(0, 0.0001, COUNT)
        self.clock_drift = rng.normal(0, 3e-12, COUNT)
        self._seconds = np.arange(-3600.0, duration + 3600)
        self._random_walk = np.cumsum(rng.normal(0, 3e-12, (COUNT, len(self._seconds))), axis=1)

    def inertial_position(self, time: Array) -> tuple[Array, Array]:
        """Return inertial positions in m, and the relativistic clock correction in s.

        The last axis of `time` has length 1 or `COUNT`, and the positions add one of length 3.
        """
        e, mean_anomaly = self.eccentricity, self.mean_anomaly + self.mean_motion * time
        eccentric = mean_anomaly
        for _ in range(9):
            eccentric = mean_anomaly + e * np.sin(eccentric)
        in_plane = SEMIMAJOR_AXIS * (
            np.cos(eccentric) - e + 1j * np.sqrt(1 - e**2) * np.sin(eccentric)
        )
        in_plane = in_plane * np.exp(1j * self.perigee)
        equatorial = (in_plane.real + 1j * in_plane.imag * np.cos(INCLINATION)) * np.exp(
            1j * self.node
        )
        position = np.stack(
            [equatorial.real, equatorial.imag, in_plane.imag * np.sin(INCLINATION)], axis=-1
        )
        return position, -2 * np.sqrt(GM * SEMIMAJOR_AXIS) * e * np.sin(eccentric) / LIGHT_SPEED**2

    def clock(self, time: Array) -> Array:
        """Return the clock offsets in s at (n, `COUNT`) times, without the relativistic term."""
        random_walk = np.column_stack(
            [np.interp(t, self._seconds, w) for t, w in zip(time.T, self._random_walk, strict=True)]
        )
        return np.asarray(self.clock_offset + self.clock_drift * time + random_walk)


@dataclass(frozen=True)
class Observed:
    """Pseudoranges in m and phases in cycles, shape (2, n, `COUNT`), NaN below 5 degrees."""

    code: Array
    phase: Array


def receiver_clock(time: Array, rng: np.random.Generator) -> Array:
    """Return the offset in s of a free-running clock, with 1 ms jumps to stay near GPS time."""
    step = np.diff(time, prepend=time[0])
    drift = rng.normal(0, 3e-7) + np.cumsum(rng.normal(0, 1e-10, len(time)) * np.sqrt(step))
    return np.asarray((rng.uniform(0, 1e-3) + np.cumsum(drift * step)) % 1e-3 - 5e-4)


def observe(
    satellites: Constellation,
    time: Array,
    clock: Array,
    antenna: Array,
    noisy: bool,
    rng: np.random.Generator,
) -> Observed:
    """Simulate a dual-frequency receiver's pseudoranges and carrier phases.

    Parameters
    ----------
    satellites : Constellation
    time : ndarray, shape (n,)
        The true times of reception, in s since the constellation's epoch.
    clock : ndarray, shape (n,)
        The receiver clock offset, in s.
    antenna : ndarray, shape (n, 3)
        ECEF, in m.
    noisy : bool
        Add white noise and multipath.
    rng : numpy.random.Generator

    Returns
    -------
    Observed
    """
    mat_ie = z_rotation(EARTH_RATE * time)
    receiver_i, light_time = antenna[:, None] @ mat_ie.mT, np.full((len(time), COUNT), 0.07)
    for _ in range(3):
        satellite_i, relativity = satellites.inertial_position(time[:, None] - light_time)
        light_time = np.linalg.norm(satellite_i - receiver_i, axis=2) / LIGHT_SPEED
    height = ecef_to_geodetic(antenna)[2]
    azimuth, elevation = azimuth_elevation(satellite_i @ mat_ie, antenna)
    sin = np.where(elevation > 5 * DEGREE, np.sin(elevation), np.nan)
    zenith = 2.35 * np.exp(-height / 8200) + 0.15 * np.exp(-height / 1800)
    ranges = LIGHT_SPEED * (
        light_time + clock[:, None] - satellites.clock(time[:, None] - light_time) - relativity
    )
    ranges += zenith[:, None] * 1.001 / np.sqrt(0.002001 + sin**2)

    # A single-layer ionosphere at 350 km, with a travelling disturbance of 200 km and 20 minutes.
    mapping = 1 / np.sqrt(1 - (1 - sin**2) * (MEAN_RADIUS / (MEAN_RADIUS + 350e3)) ** 2)
    pierce_point = antenna[:, 2:] + 350e3 * mapping * np.cos(elevation) * np.cos(azimuth)
    wave = 0.03 * np.sin(2 * np.pi * (pierce_point / 200e3 - time[:, None] / 1200))
    vertical = 3 + 0.5 * np.sin(time / HOUR)[:, None] + wave
    ionosphere = vertical * mapping * (FREQUENCIES[0] / FREQUENCIES[:, None, None]) ** 2

    shape, noise_factor = ionosphere.shape, noisy * (0.6 + 0.4 / sin)
    periods, phases = rng.uniform(200, 900, (2, 1, COUNT)), rng.uniform(0, 7, (2, 1, COUNT))
    multipath = np.sin(2 * np.pi * time[:, None] / periods + phases)
    code = ranges + ionosphere + noise_factor * (0.25 * rng.normal(size=shape) + 0.2 * multipath)
    phase = (
        ranges - ionosphere + noise_factor * (0.001 * rng.normal(size=shape) + 0.0015 * multipath)
    )
    ambiguities = rng.integers(-(10**5), 10**5, (2, 1, COUNT))
    return Observed(code, phase * FREQUENCIES[:, None, None] / LIGHT_SPEED + ambiguities)
