"""What a receiver should measure: ranges with light time, Earth rotation and troposphere."""

from dataclasses import dataclass

import numpy as np

from gnss.orbits import Product
from gnss.signals import Signals
from models import frames
from models.earth import EARTH_RATE, WGS84
from models.types import Array
from models.units import LIGHT_SPEED

# Mid-latitude means of the mapping functions of Niell (1996), dry and wet.
_DRY, _WET = (1.2465e-3, 2.9288e-3, 63.72e-3), (5.8118e-4, 1.4573e-3, 4.3909e-2)


def _mapping(sin: Array, a: float, b: float, c: float) -> Array:
    return np.asarray((1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c))))


def troposphere(height: Array, sin_elevation: Array) -> Array:
    """Return the delay in a standard atmosphere, which shrinks as a rover climbs."""
    height, sin = np.clip(height, -500.0, 20e3), np.maximum(sin_elevation, 0.02)
    dry, wet = 2.307 * (1 - 2.2557e-5 * height) ** 5.2568, 0.1 * np.exp(-height / 2000)
    return np.asarray(dry * _mapping(sin, *_DRY) + wet * _mapping(sin, *_WET))


@dataclass(frozen=True)
class View:
    """By epoch and satellite: modelled range, the direction to it, and its elevation."""

    range: Array
    direction: Array
    elevation: Array


@dataclass(frozen=True)
class Sky:
    """By epoch and satellite: where it was when the signal left it, and its clock in metres."""

    position: Array
    clock: Array

    @classmethod
    def over(cls, signals: Signals, orbits: Product, clocks: Product) -> "Sky":
        """Stamp less code range is the time of sending, whatever the receiver's clock does."""
        position = np.full((*signals.code.shape, 3), np.nan)
        clock = np.full(signals.code.shape, np.nan)
        for column, name in enumerate(signals.satellites):
            if name in orbits.tables and name in clocks.tables:
                seen = np.flatnonzero(np.isfinite(signals.code[:, column]))
                sent = signals.time[seen] - signals.code[seen, column] / LIGHT_SPEED
                offset = clocks.tables[name](sent)[0]
                place, velocity = orbits.tables[name](sent - np.nan_to_num(offset), 1)
                # GLONASS's broadcast clock has the relativistic term in it already, but broadcast
                # clocks only ever serve where a base station cancels them.
                position[seen, column] = place
                clock[seen, column] = (
                    LIGHT_SPEED * offset - 2 * np.sum(place * velocity, axis=1) / LIGHT_SPEED
                )
        return cls(position, clock)

    def seen_from(self, receiver: Array) -> View:
        """`receiver` is (n, 3) or (3,). The range lacks the receiver's clock and the ionosphere."""
        receiver = np.reshape(receiver, (-1, 3))
        offset = self.position - receiver[:, None]
        distance = np.sqrt(np.einsum("nsi,nsi->ns", offset, offset))
        direction = offset / distance[..., None]
        turned = self.position[..., 0] * receiver[:, 1:2] - self.position[..., 1] * receiver[:, :1]
        lat, lon, height = WGS84.to_geodetic(receiver)
        sin = -(direction @ frames.local_frame(lat, lon)[:, :, 2:])[..., 0]
        sagnac, delay = EARTH_RATE / LIGHT_SPEED * turned, troposphere(height[:, None], sin)
        total = distance + sagnac + delay - self.clock
        return View(total, direction, np.arcsin(np.clip(sin, -1.0, 1.0)))
