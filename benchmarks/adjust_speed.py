"""A million points on 500 lines, adjusted and gridded: ``python benchmarks/adjust_speed.py``.

The field is that of masses 1.5 to 20 km deep. The lines have smooth noise and
biases. A tenth of the points, at the same spacing, shows how the time grows.
"""

import sys

import netCDF4
import numpy as np
import pyproj
from common import DATA, rms, run_with_children
from scipy import fft
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter1d

from gravins.write.output import write_csv

PLANE = pyproj.Proj(proj="stere", lat_0=45, lon_0=10, ellps="WGS84")


def true_field(size):
    """Return splines of the disturbance and of its northward part, over a square of this size."""
    step, count = 250.0, fft.next_fast_len(int(size / 250) + 400)
    ky, kx = 2 * np.pi * fft.fftfreq(count, step)[:, None], 2 * np.pi * fft.rfftfreq(count, step)
    k = np.hypot(kx, ky) + 1e-12
    spectrum = fft.rfft2(np.random.default_rng(0).normal(size=(count, count)))
    spectrum *= np.exp(-1500 * k) / (1 + 2e4 * k)
    scale, axis = (
        20 / fft.irfft2(spectrum, (count,) * 2).std(),
        step * (np.arange(count) - count / 2),
    )
    return [
        RectBivariateSpline(axis, axis, scale * fft.irfft2(spectrum * f, (count,) * 2))
        for f in (1, 1j * ky / k)
    ]


def survey(share):
    """Write the lines, 450 m and 4.5 km apart, and return their table with the truth."""
    rng, size = np.random.default_rng(1), 2e5 * share**0.5
    along = np.arange(-size / 2, size / 2, 100.0)
    traverses, ties = (np.linspace(-0.495, 0.495, round(n * share**0.5)) * size for n in (455, 45))
    x = np.vstack([traverses[:, None] + 0 * along, along + 0 * ties[:, None]])
    y = np.vstack([along + 0 * traverses[:, None], ties[:, None] + 0 * along])
    down, north = (spline.ev(y, x) for spline in true_field(size))
    noise = gaussian_filter1d(rng.normal(size=x.shape), 4.0, axis=1)
    value = down + 0.5 * noise / noise.std() + rng.normal(size=(len(x), 1))
    lon, lat = PLANE(x.ravel(), y.ravel(), inverse=True)
    line = np.repeat(np.arange(1, len(x) + 1), len(along))
    columns = {
        "time": 2.0 * np.arange(x.size) + 200 * line,
        "lat_deg": lat,
        "lon_deg": lon,
        "line": line,
    }
    DATA.mkdir(parents=True, exist_ok=True)
    write_csv(DATA / "block.csv", columns | {"disturbance_mgal": value.ravel()})
    return DATA / "block.csv", down.ravel(), north.ravel(), value.ravel()


for share in map(float, sys.argv[1:] or (0.1, 1)):
    table, down, north, given = survey(share)
    options = (table, "--value", "disturbance_mgal", "--out")
    seconds, memory = run_with_children("adjust", *options, DATA / "adjusted")
    with netCDF4.Dataset(DATA / "adjusted" / "lines.nc") as file:
        error, sd = file["adjusted_mgal"][:] - down, file["adjusted_sd_mgal"][:]
        sideways = np.std(file["adjusted_north_mgal"][:] - north)
    print(
        f"{len(down)} points: adjust {seconds:.0f} s, {memory:.2f} GB; "
        f"from {rms(given - down):.2f} to "
        f"{rms(error):.2f} mGal, {rms(error / sd):.2f} sigmas; north {sideways:.2f} about its mean"
    )
    seconds, memory = run_with_children("grid", *options, DATA / "gridded")
    print(f"  grid {seconds:.0f} s, {memory:.2f} GB")
