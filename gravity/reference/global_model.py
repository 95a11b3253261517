"""Synthesis of a global geopotential model from its spherical harmonic coefficients."""

from dataclasses import dataclass

import numpy as np

from gravity.maps.anomalies import normal_magnitude
from models.earth import EARTH_RATE, MEAN_RADIUS, Ellipsoid
from models.types import Array

_SAMPLES_PER_WAVE = 40  # per shortest wavelength, which keeps the interpolation error to 0.3 %


@dataclass(frozen=True)
class HarmonicModel:
    """A global geopotential model.

    Attributes
    ----------
    coefficients : ndarray, shape (2, degree + 1, degree + 1)
        The fully normalized cosine and sine coefficients.
    gm, radius : float
        The model's gravitational constant in m^3/s^2, and its reference radius in m.
    """

    coefficients: Array
    gm: float
    radius: float

    @property
    def shortest_wavelength(self) -> float:
        """The wavelength of the highest degree at the Earth's surface, in m."""
        return float(2 * np.pi * MEAN_RADIUS / max(self.coefficients.shape[1] - 1, 1))

    def disturbing(self, ellipsoid: Ellipsoid, lat: Array, lon: Array, height: Array) -> Array:
        """Synthesize the gravity disturbance vector and the disturbing potential.

        Parameters
        ----------
        ellipsoid : Ellipsoid
            Defines the normal field.
        lat, lon, height : ndarray, shape (n,)
            Geodetic coordinates, in radians and m.

        Returns
        -------
        ndarray, shape (4, n)
            The down, north and east components in m/s^2, and the potential in m^2/s^2.
        """
        from pyshtools.expand import MakeGridPoint
        from pyshtools.gravmag import MakeGravGridPoint

        gm, axis, *zonal = ellipsoid.constants
        padding = max(2 * len(zonal) + 1 - self.coefficients.shape[1], 0)
        terms = np.asfortranarray(np.pad(self.coefficients, ((0, 0), (0, padding), (0, padding))))
        even, degrees = 2 * np.arange(len(zonal) + 1), np.arange(terms.shape[1])[:, None]
        normal = np.append(1.0, np.negative(zonal)) / np.sqrt(2 * even + 1)
        terms[0, even, 0] -= normal * gm / self.gm * (axis / self.radius) ** even
        position = ellipsoid.to_earth(lat, lon, height)
        radius = np.linalg.norm(position, axis=1)
        geocentric_lat = np.clip(np.degrees(np.arcsin(position[:, 2] / radius)), -89.9999, 89.9999)
        up, south, east, potential = np.transpose(
            [
                [
                    *MakeGravGridPoint(terms, self.gm, self.radius, r, phi, lam),
                    self.gm / r * MakeGridPoint(terms * (self.radius / r) ** degrees, phi, lam),
                ]
                for r, phi, lam in zip(radius, geocentric_lat, np.degrees(lon), strict=True)
            ]
        )
        cos = np.cos(lat - np.radians(geocentric_lat))
        sin = np.sin(lat - np.radians(geocentric_lat))
        return np.array([south * sin - up * cos, -south * cos - up * sin, east, potential])

    def disturbance(self, ellipsoid: Ellipsoid, lat: Array, lon: Array, height: Array) -> Array:
        """Synthesize the scalar gravity disturbance along a track.

        The model is evaluated at a subset of closely spaced points and interpolated in between.

        Parameters
        ----------
        ellipsoid : Ellipsoid
            Defines the normal field.
        lat, lon, height : ndarray, shape (n,)
            Geodetic coordinates in radians and m, in along-track order.

        Returns
        -------
        ndarray, shape (n,)
            The magnitude of the model's gravity minus that of normal gravity, in m/s^2.
        """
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
        geocentric_lat = np.clip(
            np.degrees(np.arcsin(position[rows, 2] / radius)), -89.9999, 89.9999
        )
        ordered = np.asfortranarray(self.coefficients)
        vectors = [
            MakeGravGridPoint(ordered, self.gm, self.radius, r, phi, lam, omega=EARTH_RATE)
            for r, phi, lam in zip(radius, geocentric_lat, np.degrees(lon[rows]), strict=True)
        ]
        disturbance = np.linalg.norm(vectors, axis=1) - normal_magnitude(
            ellipsoid, lat[rows], height[rows]
        )
        return np.interp(along, along[rows], disturbance)
