"""The range model: light time, Earth rotation, relativity and the troposphere."""

from dataclasses import dataclass

import numpy as np

from gnss.orbits import Product
from gnss.signals import Signals
from models import frames
from models.earth import EARTH_RATE, WGS84
from models.types import Array
from models.units import LIGHT_SPEED

# Mid-latitude means of the mapping functions of Niell (1996), hydrostatic and wet.
_HYDROSTATIC, _WET = (1.2465e-3, 2.9288e-3, 63.72e-3), (5.8118e-4, 1.4573e-3, 4.3909e-2)


def _mapping(sin: Array, a: float, b: float, c: float) -> Array:
    """Evaluate the continued fraction of a mapping function at the sine of the elevation."""
    return np.asarray((1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c))))


def troposphere(height: Array, sin_elevation: Array) -> Array:
    """Return the slant delay in m of a standard atmosphere, for a receiver at `height` in m."""
    height, sin = np.clip(height, -500.0, 20e3), np.maximum(sin_elevation, 0.02)
    hydrostatic, wet = 2.307 * (1 - 2.2557e-5 * height) ** 5.2568, 0.1 * np.exp(-height / 2000)
    return np.asarray(hydrostatic * _mapping(sin, *_HYDROSTATIC) + wet * _mapping(sin, *_WET))


@dataclass(frozen=True)
class LinesOfSight:
    """The geometry between a receiver and the satellites.

    Attributes
    ----------
    range : ndarray, shape (n, satellites)
        The modelled range in m, without the receiver clock offset and the ionosphere.
    direction : ndarray, shape (n, satellites, 3)
        ECEF unit vectors from the receiver to the satellites.
    elevation : ndarray, shape (n, satellites)
        In rad.
    """

    range: Array
    direction: Array
    elevation: Array


@dataclass(frozen=True)
class SatelliteStates:
    """The satellites at the time of transmission of each signal that a receiver observed.

    Attributes
    ----------
    position : ndarray, shape (n, satellites, 3)
        ECEF, in m.
    clock : ndarray, shape (n, satellites)
        The clock offset with the relativistic correction, in m.
    """

    position: Array
    clock: Array

    @classmethod
    def at_transmission(
        cls, signals: Signals, orbits: Product, clocks: Product
    ) -> "SatelliteStates":
        """Interpolate orbits and clocks to the times of transmission.

        These follow from time tag minus pseudorange, in which the receiver clock offset cancels.
        """
        position = np.full((*signals.code.shape, 3), np.nan)
        clock = np.full(signals.code.shape, np.nan)
        for column, name in enumerate(signals.satellites):
            if name in orbits.tables and name in clocks.tables:
                observed = np.flatnonzero(np.isfinite(signals.code[:, column]))
                transmitted = signals.time[observed] - signals.code[observed, column] / LIGHT_SPEED
                offset = clocks.tables[name](transmitted)[0]
                orbit, velocity = orbits.tables[name](transmitted - np.nan_to_num(offset), 1)
                # GLONASS's broadcast clock already includes the relativistic term, but broadcast
                # clocks are used only where a base station cancels them.
                position[observed, column] = orbit
                clock[observed, column] = (
                    LIGHT_SPEED * offset - 2 * np.sum(orbit * velocity, axis=1) / LIGHT_SPEED
                )
        return cls(position, clock)

    def lines_of_sight(self, receiver: Array) -> LinesOfSight:
        """Return the geometry for a receiver at ECEF positions in m, of shape (n, 3) or (3,)."""
        receiver = np.reshape(receiver, (-1, 3))
        offset = self.position - receiver[:, None]
        distance = np.sqrt(np.einsum("nsi,nsi->ns", offset, offset))
        direction = offset / distance[..., None]
        cross_z = self.position[..., 0] * receiver[:, 1:2] - self.position[..., 1] * receiver[:, :1]
        lat, lon, height = WGS84.to_geodetic(receiver)
        sin = -(direction @ frames.local_frame(lat, lon)[:, :, 2:])[..., 0]
        sagnac, delay = EARTH_RATE / LIGHT_SPEED * cross_z, troposphere(height[:, None], sin)
        total = distance + sagnac + delay - self.clock
        return LinesOfSight(total, direction, np.arcsin(np.clip(sin, -1.0, 1.0)))
