"""Regular grids in geographic or projected coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import pyproj
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

from models.earth import MEAN_RADIUS
from models.types import Array
from models.units import DEGREE

GEOGRAPHIC = pyproj.CRS("EPSG:4326")


def middle(lat: Array, lon: Array) -> tuple[float, float]:
    """Return the centroid of points in radians. It is valid across a pole or the date line."""
    x, y, z = (
        np.nanmean(v) for v in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    )
    return float(np.arctan2(z, np.hypot(x, y))), float(np.arctan2(y, x))


def local_projection(lat: Array, lon: Array) -> pyproj.CRS:
    """Return a stereographic projection centred on points given in radians."""
    lat_0, lon_0 = np.degrees(middle(lat, lon))
    return pyproj.CRS(f"+proj=stere +lat_0={lat_0:.2f} +lon_0={lon_0:.2f} +datum=WGS84 +units=m")


def transform(source: pyproj.CRS, target: pyproj.CRS, x: Array, y: Array) -> tuple[Array, Array]:
    x, y = pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)
    return np.asarray(x), np.asarray(y)


def project(crs: pyproj.CRS, lat: Array, lon: Array) -> tuple[Array, Array]:
    """Return the x and y of points given in radians."""
    return transform(GEOGRAPHIC, crs, lon / DEGREE, lat / DEGREE)


@dataclass(frozen=True)
class Grid:
    """Values on a regular grid.

    Attributes
    ----------
    x, y : ndarray, shape (nx,) and (ny,)
        Increasing axes, in the units of `crs`.
    values : ndarray, shape (ny, nx)
        NaN where there is no value.
    crs : pyproj.CRS
    """

    x: Array
    y: Array
    values: Array
    crs: pyproj.CRS

    @property
    def step(self) -> tuple[float, float]:
        return np.ptp(self.x) / (len(self.x) - 1), np.ptp(self.y) / (len(self.y) - 1)

    def around(self, lon: float) -> "Grid":
        """Roll a global grid so that it is centred on `lon` in radians. Others are unchanged."""
        count = round(360 / self.step[0])
        if not self.crs.is_geographic or len(self.x) < count:
            return self
        columns = (
            round((lon / DEGREE - self.x[0]) / self.step[0]) + np.arange(count + 1) - count // 2
        )
        return replace(
            self, x=self.x[0] + columns * self.step[0], values=self.values[:, columns % count]
        )

    def locate(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Return the grid coordinates x and y of points given in radians."""
        x, y = project(self.crs, lat, lon)
        if self.crs.is_geographic:
            x = (x - self.x.mean() + 180) % 360 - 180 + self.x.mean()
        return x, y

    def geographic(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the latitude and longitude in radians of grid coordinates."""
        lon, lat = transform(self.crs, GEOGRAPHIC, x, y)
        return lat * DEGREE, lon * DEGREE

    def north(self, lat: Array, lon: Array) -> Array:
        """Return the (2, n) unit vectors towards true north, in grid coordinates."""
        south = np.minimum(lat, np.pi / 2 - 1e-6)
        direction = np.subtract(self.locate(south + 1e-6, lon), self.locate(south, lon))
        return np.asarray(direction / np.hypot(*direction))

    def metres_per_unit(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Return the length on the ground of one unit of x and of y."""
        if self.crs.is_geographic:
            return MEAN_RADIUS * DEGREE * np.cos(lat), np.full_like(lat, MEAN_RADIUS * DEGREE)
        factors = pyproj.Proj(self.crs).get_factors(lon / DEGREE, lat / DEGREE)
        size = self.crs.axis_info[0].unit_conversion_factor / np.sqrt(factors.areal_scale)
        return size, size

    def sample(self, lat: Array, lon: Array, method: str = "linear") -> Array:
        """Interpolate at points given in radians. The result is NaN outside the grid's cells."""
        (x, y), (dx, dy) = self.locate(lat, lon), self.step
        inside = (np.abs(x - self.x.mean()) <= (np.ptp(self.x) + dx) / 2) & (
            np.abs(y - self.y.mean()) <= (np.ptp(self.y) + dy) / 2
        )
        interpolator = RegularGridInterpolator(
            (self.y, self.x), self.values, method, bounds_error=False, fill_value=None
        )
        values = np.full(np.shape(x), np.nan)
        values[inside] = interpolator((y[inside], x[inside]))
        return values

    def sample_smoothly(self, lat: Array, lon: Array) -> Array:
        """Interpolate with a bicubic spline, or bilinearly if nearby nodes are missing."""
        linear, (x, y) = self.sample(lat, lon), self.locate(lat, lon)
        columns, rows = (
            slice(
                max(np.searchsorted(axis, coordinate.min()) - 4, 0),
                np.searchsorted(axis, coordinate.max()) + 4,
            )
            for axis, coordinate in ((self.x, x), (self.y, y))
        )
        near = self.values[rows, columns]
        if min(near.shape) < 4 or np.isnan(near).any():
            return linear
        smooth = RectBivariateSpline(self.y[rows], self.x[columns], near).ev(y, x)
        return np.where(np.isnan(linear), np.nan, smooth)
