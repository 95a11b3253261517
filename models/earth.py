"""Reference ellipsoids, geodetic coordinates and the normal gravity field."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import erfa
import numpy as np

from models.types import Array

EARTH_RATE = 7.292115e-5  # rad/s, the same in GRS80 and WGS84
MEAN_RADIUS = 6371008.8
FREE_AIR_GRADIENT = 3.086e-6  # 1/s^2; by how much gravity falls with height
_ZONAL_TERMS = 6  # J2 to J12; the next one is below the rounding of a double


def gravitation(x: Any, y: Any, z: Any, constants: Any) -> Any:
    """Return the attraction of a level ellipsoid in the Earth frame, without the centrifugal part.

    Takes floats or arrays, and can be inlined into a kernel. `constants` is `Ellipsoid.constants`.

    The zonal series equals the closed form in ellipsoidal harmonics everywhere outside the focal
    sphere (radius 522 km). So it is exact at any height, and below the ellipsoid it is the
    harmonic continuation that the gravity disturbance is defined against.
    """
    square = x * x + y * y + z * z
    radius = np.sqrt(square)
    sin = z / radius
    ratio = constants[1] ** 2 / square
    # The gradient of P_n / r^(n+1) is (P'_n axis - P'_(n+1) radial) / r^(n+2).
    radial, axial, power = 1.0 + 0.0 * sin, 0.0 * sin, 1.0 + 0.0 * sin
    odd, even = 1.0 + 0.0 * sin, 0.0 * sin  # P'_1 and P'_0
    for term in range(_ZONAL_TERMS):
        n = 2 * term + 2
        even = ((2 * n - 1) * sin * odd - n * even) / (n - 1)
        odd = ((2 * n + 1) * sin * even - (n + 1) * odd) / n
        power = power * ratio
        radial = radial - constants[2 + term] * power * odd
        axial = axial - constants[2 + term] * power * even
    central = constants[0] / square
    inward = -central * radial / radius
    return inward * x, inward * y, inward * z + central * axial


@dataclass(frozen=True)
class Ellipsoid:
    """A level ellipsoid that rotates at `EARTH_RATE`, and its normal gravity field.

    Attributes
    ----------
    name : str
        "GRS80" or "WGS84".
    semimajor_axis : float
        In m.
    flattening : float
    gm : float
        The geocentric gravitational constant, in m^3/s^2.
    """

    name: str
    semimajor_axis: float
    flattening: float
    gm: float

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    @cached_property
    def constants(self) -> Array:
        """GM, the semimajor axis and the zonal coefficients J2, J4, ..."""
        a, e2 = self.semimajor_axis, self.eccentricity_squared
        second = math.sqrt(e2 / (1 - e2))
        q0 = sum(
            2 * (-1) ** (k + 1) * k * second ** (2 * k + 1) / ((2 * k + 1) * (2 * k + 3))
            for k in range(1, 12)
        )
        m = EARTH_RATE**2 * a**3 * (1 - self.flattening) / self.gm
        j2 = e2 / 3 * (1 - 2 * m * second / (15 * q0))
        n = np.arange(1, _ZONAL_TERMS + 1)
        zonal = -3 * (-e2) ** n * (1 - n + 5 * n * j2 / e2) / ((2 * n + 1) * (2 * n + 3))
        return np.array([self.gm, a, *zonal])

    def attraction(self, position_e: Array) -> Array:
        """Return normal gravitation in m/s^2 at ECEF positions in m, both of shape (..., 3)."""
        x, y, z = np.moveaxis(position_e, -1, 0)
        return np.stack(gravitation(x, y, z, self.constants), axis=-1)

    def normal_gravity(self, position_e: Array) -> Array:
        """Return the normal gravity vector, including the centrifugal acceleration.

        Parameters
        ----------
        position_e : ndarray, shape (..., 3)
            ECEF coordinates in m.

        Returns
        -------
        ndarray, shape (..., 3)
            In ECEF, in m/s^2.
        """
        return np.asarray(self.attraction(position_e) + position_e * [1, 1, 0] * EARTH_RATE**2)

    def to_earth(self, lat: Any, lon: Any, height: Any) -> Array:
        """Convert geodetic coordinates to ECEF.

        Parameters
        ----------
        lat, lon, height : array_like
            Latitude and longitude in rad, and ellipsoidal height in m.

        Returns
        -------
        ndarray, shape (..., 3)
            In m.
        """
        with np.errstate(invalid="ignore"):
            return np.asarray(erfa.gd2gce(self.semimajor_axis, self.flattening, lon, lat, height))

    def to_geodetic(self, position_e: Array) -> tuple[Array, Array, Array]:
        """Convert ECEF coordinates to geodetic ones. NaN is preserved.

        Parameters
        ----------
        position_e : ndarray, shape (..., 3)
            In m.

        Returns
        -------
        lat, lon, height : ndarray, shape (...)
            Latitude and longitude in rad, and ellipsoidal height in m.
        """
        unknown = 0.0 * np.sum(position_e, axis=-1)  # ERFA would put NaN at the pole
        with np.errstate(invalid="ignore"):
            lon, lat, height = erfa.gc2gde(self.semimajor_axis, self.flattening, position_e)
        return lat + unknown, lon + unknown, height + unknown


# Moritz, Geodetic Reference System 1980; NIMA TR8350.2.
GRS80 = Ellipsoid("GRS80", 6378137.0, 1 / 298.257222100882711, 3.986005e14)
WGS84 = Ellipsoid("WGS84", 6378137.0, 1 / 298.257223563, 3.986004418e14)
ELLIPSOIDS = {ellipsoid.name: ellipsoid for ellipsoid in (GRS80, WGS84)}
