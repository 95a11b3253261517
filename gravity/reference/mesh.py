"""A reference field tabulated on a three-dimensional mesh in map coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import RectBivariateSpline, make_interp_spline
from scipy.ndimage import distance_transform_edt

from models.types import Array


def to_map_axes(north: Array, eastward: Array, northward: Array) -> tuple[Array, Array]:
    """Rotate a horizontal vector to the map's x and y. `north` is true north on the map, (2, n)."""
    return eastward * north[1] + northward * north[0], northward * north[1] - eastward * north[0]


def to_north_east(north: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Rotate a vector from the map's axes to its north and east components."""
    return x * north[0] + y * north[1], x * north[1] - y * north[0]


@dataclass(frozen=True)
class Mesh:
    """Five functionals of the disturbing potential, in SI units.

    Attributes
    ----------
    x, y, heights : ndarray, shape (nx,), (ny,) and (k,)
        The axes, in m.
    values : ndarray, shape (5, k, ny, nx)
        The gravity disturbance, its upward gradient, the horizontal components along x and y, and
        the potential.
    """

    x: Array
    y: Array
    heights: Array
    values: Array

    def at(self, positions: Array) -> Array:
        """Interpolate to (n, 3) positions, giving (n, 5). Heights are clamped to the mesh."""
        count, height = len(self.heights), positions[:, 2].clip(self.heights[0], self.heights[-1])
        weights = np.ones((len(positions), 1))
        if count > 1:
            weights = make_interp_spline(self.heights, np.eye(count), min(count - 1, 2))(height)
        levels = [
            [
                RectBivariateSpline(self.y, self.x, level).ev(*positions.T[1::-1])
                for level in quantity
            ]
            for quantity in self.values
        ]
        return np.asarray(np.einsum("qhn,nh->nq", levels, weights))


def split_spectrum(
    disturbance: Array, step: float, margin: int, cutoff: float, rises: Array
) -> tuple[Array, Array]:
    """Split a disturbance grid at a wavelength, and derive all functionals of the short part.

    Parameters
    ----------
    disturbance : ndarray, shape (ny, nx)
        In m/s^2. Gaps are filled with the nearest value.
    step : float
        The node spacing, in m.
    margin : int
        The number of nodes at each edge over which the short-wavelength part is tapered.
    cutoff : float
        The cut-off wavelength in m. The mean always belongs to the long-wavelength part.
    rises : ndarray, shape (k,)
        The heights above the grid to continue to, in m.

    Returns
    -------
    long : ndarray, shape (ny, nx)
    short : ndarray, shape (5, k, ny, nx)
        The values of a `Mesh`.
    """
    nearest = distance_transform_edt(
        np.isnan(disturbance), return_distances=False, return_indices=True
    )
    disturbance = disturbance[tuple(nearest)]
    frequency = np.hypot(
        *np.meshgrid(*(np.arange(n) / (2 * n * step) for n in disturbance.shape), indexing="ij")
    )
    long = fft.idctn(fft.dctn(disturbance) / (1 + (frequency * min(cutoff, 1e12)) ** 4))
    edges = (
        np.minimum(np.arange(n), np.arange(n)[::-1]) / max(margin, 1) for n in disturbance.shape
    )
    taper = np.outer(*(np.sin(np.pi / 2 * edge.clip(max=1)) ** 2 for edge in edges))
    size = [fft.next_fast_len(3 * n) for n in disturbance.shape]
    ky = 2 * np.pi * fft.fftfreq(size[0], step)[:, None]
    kx = 2 * np.pi * fft.rfftfreq(size[1], step)
    k, spectrum = np.hypot(kx, ky), fft.rfft2((disturbance - long) * taper, size)
    inverse_k = np.divide(1.0, k, out=np.zeros_like(k), where=k > 0)
    short = [
        [
            fft.irfft2(spectrum * factor * np.exp(-k * rise), size)[
                : len(disturbance), : disturbance.shape[1]
            ]
            for rise in rises
        ]
        for factor in (1.0, -k, 1j * kx * inverse_k, 1j * ky * inverse_k, inverse_k)
    ]
    return long, np.array(short)
