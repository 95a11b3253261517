"""Simulated satellites, and the ranges that a receiver measures to them.

Orbits are Kepler ellipses, and light travels in the inertial frame. The atmosphere is not the one
that the processing assumes, so its model errors show in the results.
"""

from dataclasses import dataclass

import numpy as np

from models.earth import MEAN_RADIUS
from models.types import Array
from models.units import DEGREE, HOUR, LIGHT_SPEED
from scenarios.coordinates import azimuth_elevation, ecef_to_geodetic, z_rotation

FREQUENCIES = np.array([1575.42e6, 1227.60e6])
GM, SPIN = 3.986005e14, 7.2921151467e-5  # as GPS defines them
RADIUS, INCLINATION = 26_560e3, 55 * DEGREE
COUNT = 30


class Constellation:
    """Thirty GPS-like satellites. Times are seconds since `epoch`, a time of the GPS week.

    `node` is the longitude of the ascending node at `epoch`.
    """

    def __init__(self, epoch: float, duration: float, rng: np.random.Generator) -> None:
        plane, slot = np.divmod(np.arange(COUNT), 5)
        self.epoch, self.motion = epoch, np.sqrt(GM / RADIUS**3)
        self.node = 2 * np.pi * plane / 6 + rng.uniform(0, 1)
        self.perigee = rng.uniform(-np.pi, np.pi, COUNT)
        self.eccentricity = rng.uniform(0.002, 0.015, COUNT)
        self.anomaly = (
            2 * np.pi * (slot + plane / 6 + rng.uniform(-0.1, 0.1, COUNT)) / 5 - self.perigee
        )
        self.clock_offset = rng.normal(0, 0.0001, COUNT)
        self.clock_drift = rng.normal(0, 3e-12, COUNT)
        self._seconds = np.arange(-3600.0, duration + 3600)
        self._wander = np.cumsum(rng.normal(0, 3e-12, (COUNT, len(self._seconds))), axis=1)

    def inertial(self, time: Array) -> tuple[Array, Array]:
        """Return positions in the Earth frame of `epoch`, and the clocks' relativistic term.

        `time` has a last axis of one or of all satellites.
        """
        e, mean = self.eccentricity, self.anomaly + self.motion * time
        eccentric = mean
        for _ in range(9):
            eccentric = mean + e * np.sin(eccentric)
        in_plane = RADIUS * (np.cos(eccentric) - e + 1j * np.sqrt(1 - e**2) * np.sin(eccentric))
        in_plane = in_plane * np.exp(1j * self.perigee)
        equatorial = (in_plane.real + 1j * in_plane.imag * np.cos(INCLINATION)) * np.exp(
            1j * self.node
        )
        position = np.stack(
            [equatorial.real, equatorial.imag, in_plane.imag * np.sin(INCLINATION)], axis=-1
        )
        return position, -2 * np.sqrt(GM * RADIUS) * e * np.sin(eccentric) / LIGHT_SPEED**2

    def clock(self, time: Array) -> Array:
        """Return the clocks at (n, `COUNT`) times, without the relativistic term."""
        wander = np.column_stack(
            [np.interp(t, self._seconds, w) for t, w in zip(time.T, self._wander, strict=True)]
        )
        return np.asarray(self.clock_offset + self.clock_drift * time + wander)


@dataclass(frozen=True)
class Observed:
    """By band, epoch and satellite: code in metres and phase in cycles, NaN below 5 degrees."""

    code: Array
    phase: Array


def receiver_clock(time: Array, rng: np.random.Generator) -> Array:
    """A free-running crystal, stepped by a millisecond to keep it near GPS time."""
    step = np.diff(time, prepend=time[0])
    drift = rng.normal(0, 3e-7) + np.cumsum(rng.normal(0, 1e-10, len(time)) * np.sqrt(step))
    return np.asarray((rng.uniform(0, 1e-3) + np.cumsum(drift * step)) % 1e-3 - 5e-4)


def observe(
    sky: Constellation,
    time: Array,
    clock: Array,
    antenna: Array,
    noisy: bool,
    rng: np.random.Generator,
) -> Observed:
    """Measure at true times `time`, when the receiver's clock is `clock` ahead."""
    turn = z_rotation(SPIN * time)
    here, travel = antenna[:, None] @ turn.mT, np.full((len(time), COUNT), 0.07)
    for _ in range(3):
        there, relativity = sky.inertial(time[:, None] - travel)
        travel = np.linalg.norm(there - here, axis=2) / LIGHT_SPEED
    height = ecef_to_geodetic(antenna)[2]
    azimuth, elevation = azimuth_elevation(there @ turn, antenna)
    sin = np.where(elevation > 5 * DEGREE, np.sin(elevation), np.nan)
    zenith = 2.35 * np.exp(-height / 8200) + 0.15 * np.exp(-height / 1800)
    ranges = LIGHT_SPEED * (
        travel + clock[:, None] - sky.clock(time[:, None] - travel) - relativity
    )
    ranges += zenith[:, None] * 1.001 / np.sqrt(0.002001 + sin**2)

    # A thin shell at 350 km, with a travelling wave of 200 km and 20 minutes in it.
    slant = 1 / np.sqrt(1 - (1 - sin**2) * (MEAN_RADIUS / (MEAN_RADIUS + 350e3)) ** 2)
    pierce = antenna[:, 2:] + 350e3 * slant * np.cos(elevation) * np.cos(azimuth)
    wave = 0.03 * np.sin(2 * np.pi * (pierce / 200e3 - time[:, None] / 1200))
    vertical = 3 + 0.5 * np.sin(time / HOUR)[:, None] + wave
    ionosphere = vertical * slant * (FREQUENCIES[0] / FREQUENCIES[:, None, None]) ** 2

    shape, rough = ionosphere.shape, noisy * (0.6 + 0.4 / sin)
    periods, phases = rng.uniform(200, 900, (2, 1, COUNT)), rng.uniform(0, 7, (2, 1, COUNT))
    multipath = np.sin(2 * np.pi * time[:, None] / periods + phases)
    code = ranges + ionosphere + rough * (0.25 * rng.normal(size=shape) + 0.2 * multipath)
    phase = ranges - ionosphere + rough * (0.001 * rng.normal(size=shape) + 0.0015 * multipath)
    ambiguities = rng.integers(-(10**5), 10**5, (2, 1, COUNT))
    return Observed(code, phase * FREQUENCIES[:, None, None] / LIGHT_SPEED + ambiguities)
