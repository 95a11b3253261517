"""Upward continuation attenuates a wave by exp(-k h)."""

import numpy as np
import pyproj
import pytest

from gravins.read.grids.files import read_grid, write_grid
from gravins.write.output import write_csv
from gravity.maps.grids import Grid
from models.earth import MEAN_RADIUS
from tests.helpers import (
    invoke,
    read_csv,
)

PLANE = pyproj.CRS("+proj=stere +lat_0=46 +lon_0=8 +datum=WGS84")


def continued_waves(tmp_path):
    """Yield the gain for a 5 km wave continued by 1 km, and the largest misfit in mGal."""
    x = np.arange(-50e3, 50e3, 100.0)
    wave, trend, inner = 10 * np.sin(2 * np.pi * x / 5000), 20 + x / 1e4, np.abs(x) < 30e3
    write_csv(
        tmp_path / "line.csv",
        {"lat_deg": np.degrees(x / MEAN_RADIUS), "lon_deg": 0 * x, "g": wave + trend},
    )
    invoke("upward", tmp_path / "line.csv", "--value", "g", "--by", 1000, "--out", tmp_path)
    write_grid(tmp_path, Grid(x, x[:50], np.tile(wave + trend, (50, 1)), PLANE), "wave")
    for name in ("grid.nc", "grid.tif"):
        invoke("upward", tmp_path / name, "--by", 1000, "--out", tmp_path / "up")
        for continued in (
            read_csv(tmp_path / "upward.csv")["upward_mgal"],
            read_grid(tmp_path / "up" / name).values[20],
        ):
            gain = (continued - trend) @ (wave * inner) / (wave @ (wave * inner))
            yield gain, np.abs(continued - trend - gain * wave)[inner].max()


def test_a_5_km_wave_continued_by_1_km(tmp_path):
    gain, misfit = np.transpose(list(continued_waves(tmp_path)))
    assert gain == pytest.approx([0.285] * 4, abs=0.0005)
    assert misfit.max() < 0.03  # the edges, 20 km away, contribute 0.02 mGal
