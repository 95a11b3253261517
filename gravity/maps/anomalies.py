"""Normal gravity, the atmosphere, and global models of the field."""

from dataclasses import dataclass

import numpy as np

from models.earth import EARTH_RATE, MEAN_RADIUS, Ellipsoid
from models.types import Array
from models.units import MGAL

_SAMPLES_PER_WAVE = 40  # of a model's shortest; straight lines between them err by 0.3 %


def normal_magnitude(ellipsoid: Ellipsoid, lat: Array, height: Array) -> Array:
    """Return the size of normal gravity in m/s^2, at `lat` in radians and `height` in m."""
    return np.asarray(
        np.linalg.norm(ellipsoid.normal_gravity(ellipsoid.to_earth(lat, 0 * lat, height)), axis=-1)
    )


def atmosphere(height: Array) -> Array:
    """Return what normal gravity counts of the air above (Hinze et al. 2005), up to 14 km."""
    height = np.clip(height, 0.0, 13_900.0)
    return np.asarray((0.874 - 9.9e-5 * height + 3.56e-9 * height**2) * MGAL)


def free_air_anomaly(ellipsoid: Ellipsoid, gravity: Array, lat: Array, elevation: Array) -> Array:
    """Return gravity less normal gravity at the height above sea level, with the atmospheric term.

    Parameters
    ----------
    ellipsoid : Ellipsoid
    gravity : ndarray, shape (n,)
        In m/s^2.
    lat, elevation : ndarray, shape (n,)
        Geodetic latitude in radians, and height above sea level in m.

    Returns
    -------
    ndarray, shape (n,)
        In m/s^2. Less the terrain effect it is the Bouguer anomaly.
    """
    return np.asarray(gravity - normal_magnitude(ellipsoid, lat, elevation) + atmosphere(elevation))


@dataclass(frozen=True)
class HarmonicModel:
    """Fully normalised coefficients of shape (2, degree + 1, degree + 1)."""

    coefficients: Array
    gm: float
    radius: float

    def disturbing(self, ellipsoid: Ellipsoid, lat: Array, lon: Array, height: Array) -> Array:
        """Return (4, n): the disturbance down, north and east in m/s^2, and its potential."""
        from pyshtools.expand import MakeGridPoint
        from pyshtools.gravmag import MakeGravGridPoint

        gm, axis, *zonal = ellipsoid.constants
        grow = max(2 * len(zonal) + 1 - self.coefficients.shape[1], 0)
        terms = np.asfortranarray(np.pad(self.coefficients, ((0, 0), (0, grow), (0, grow))))
        even, degrees = 2 * np.arange(len(zonal) + 1), np.arange(terms.shape[1])[:, None]
        normal = np.append(1.0, np.negative(zonal)) / np.sqrt(2 * even + 1)
        terms[0, even, 0] -= normal * gm / self.gm * (axis / self.radius) ** even
        position = ellipsoid.to_earth(lat, lon, height)
        radius = np.linalg.norm(position, axis=1)
        centric = np.clip(np.degrees(np.arcsin(position[:, 2] / radius)), -89.9999, 89.9999)
        up, south, east, potential = np.transpose(
            [
                [
                    *MakeGravGridPoint(terms, self.gm, self.radius, r, phi, lam),
                    self.gm / r * MakeGridPoint(terms * (self.radius / r) ** degrees, phi, lam),
                ]
                for r, phi, lam in zip(radius, centric, np.degrees(lon), strict=True)
            ]
        )
        cos, sin = np.cos(lat - np.radians(centric)), np.sin(lat - np.radians(centric))
        return np.array([south * sin - up * cos, -south * cos - up * sin, east, potential])

    def disturbance(self, ellipsoid: Ellipsoid, lat: Array, lon: Array, height: Array) -> Array:
        """Return the model's gravity less normal gravity. Close points are interpolated."""
        from pyshtools.gravmag import MakeGravGridPoint

        position = ellipsoid.to_earth(lat, lon, height)
        steps = np.linalg.norm(np.diff(position, axis=0), axis=1) + 20 * np.abs(np.diff(height))
        along = np.append(0.0, np.cumsum(steps))
        spacing = min(
            2 * np.pi * MEAN_RADIUS / self.coefficients.shape[1] / _SAMPLES_PER_WAVE, 2000.0
        )
        new = np.diff(along // spacing) > 0
        rows = np.flatnonzero(np.append(True, new) | np.append(new, True))
        radius = np.linalg.norm(position[rows], axis=1)
        centric = np.clip(np.degrees(np.arcsin(position[rows, 2] / radius)), -89.9999, 89.9999)
        ordered = np.asfortranarray(self.coefficients)
        vectors = [
            MakeGravGridPoint(ordered, self.gm, self.radius, r, phi, lam, omega=EARTH_RATE)
            for r, phi, lam in zip(radius, centric, np.degrees(lon[rows]), strict=True)
        ]
        found = np.linalg.norm(vectors, axis=1) - normal_magnitude(
            ellipsoid, lat[rows], height[rows]
        )
        return np.interp(along, along[rows], found)
