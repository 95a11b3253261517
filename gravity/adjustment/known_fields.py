"""Fields that are known on a mesh, and the turn between true north and a map's axes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import RectBivariateSpline, make_interp_spline
from scipy.ndimage import distance_transform_edt

from models.types import Array


def on_map(north: Array, eastward: Array, northward: Array) -> tuple[Array, Array]:
    """Return a vector along the map's x and y. `north` is (2, n), true north on the map."""
    return eastward * north[1] + northward * north[0], northward * north[1] - eastward * north[0]


def from_map(north: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Return the northward and the eastward part of a vector along the map's axes."""
    return x * north[0] + y * north[1], x * north[1] - y * north[0]


@dataclass(frozen=True)
class Mesh:
    """The five quantities of `layers` as (5, heights, y, x) values."""

    x: Array
    y: Array
    heights: Array
    values: Array

    def at(self, places: Array) -> Array:
        """Return them as (n, 5) at places. Beyond the outer heights they stay as they are there."""
        count, height = len(self.heights), places[:, 2].clip(self.heights[0], self.heights[-1])
        shares = np.ones((len(places), 1))
        if count > 1:
            shares = make_interp_spline(self.heights, np.eye(count), min(count - 1, 2))(height)
        found = [
            [RectBivariateSpline(self.y, self.x, level).ev(*places.T[1::-1]) for level in quantity]
            for quantity in self.values
        ]
        return np.asarray(np.einsum("qhn,nh->nq", found, shares))


def long_and_short(
    down: Array, step: float, margin: int, longest: float, rises: Array
) -> tuple[Array, Array]:
    """Split a grid of the disturbance at a wavelength, and derive all quantities of the short part.

    Parameters
    ----------
    down : ndarray, shape (ny, nx)
        Holes count as the nearest known value.
    step : float
        Between the nodes, in m.
    margin : int
        Nodes at the edges, over which the short part fades out.
    longest : float
        Its longest wave in m. The mean belongs to the long part in any case.
    rises : ndarray, shape (k,)
        Heights above the grid, in m.

    Returns
    -------
    long : ndarray, shape (ny, nx)
    short : ndarray, shape (5, k, ny, nx)
        As for `Mesh`.
    """
    nearest = distance_transform_edt(np.isnan(down), return_distances=False, return_indices=True)
    down = down[tuple(nearest)]
    waves = np.hypot(
        *np.meshgrid(*(np.arange(n) / (2 * n * step) for n in down.shape), indexing="ij")
    )
    long = fft.idctn(fft.dctn(down) / (1 + (waves * min(longest, 1e12)) ** 4))
    edges = (np.minimum(np.arange(n), np.arange(n)[::-1]) / max(margin, 1) for n in down.shape)
    fade = np.outer(*(np.sin(np.pi / 2 * edge.clip(max=1)) ** 2 for edge in edges))
    size = [fft.next_fast_len(3 * n) for n in down.shape]
    ky, kx = (
        2 * np.pi * fft.fftfreq(size[0], step)[:, None],
        2 * np.pi * fft.rfftfreq(size[1], step),
    )
    k, spectrum = np.hypot(kx, ky), fft.rfft2((down - long) * fade, size)
    by_k = np.divide(1.0, k, out=np.zeros_like(k), where=k > 0)
    short = [
        [
            fft.irfft2(spectrum * factor * np.exp(-k * rise), size)[: len(down), : down.shape[1]]
            for rise in rises
        ]
        for factor in (1.0, -k, 1j * kx * by_k, 1j * ky * by_k, by_k)
    ]
    return long, np.array(short)
