"""Reductions and grids, on real stations and on a simulated campaign."""

import json

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio

import gravins
from gravins.read.grids.files import read_grid, write_grid
from gravins.write.output import write_csv
from gravity.maps.grids import Grid
from models import frames
from models.earth import GRS80
from tests.helpers import (
    HOP,
    invoke,
    read_csv,
    real_data,
    rms,
    simulation,
    write_scenario,
)


@pytest.mark.parametrize("command", [("grid",), ("upward", "--by", 100)])
def test_a_fill_value_is_refused(command, tmp_path):
    lat, lon, values = np.random.default_rng(1).uniform(size=(3, 50))
    values[7] = -99999
    write_csv(tmp_path / "t.csv", {"lat_deg": lat, "lon_deg": lon, "g": values})
    with pytest.raises(gravins.InputError, match="data row 8: -99999 is not a plausible anomaly"):
        invoke(*command, tmp_path / "t.csv", "--value", "g", "--out", tmp_path)


@pytest.mark.study
def test_the_south_african_stations_reduce_to_a_bouguer_map(tmp_path):
    folder = real_data("grids-models")
    lat, lon, elevation, gravity = np.loadtxt(folder / "south-africa-gravity.ast.xz")[::3].T
    elevation = np.maximum(elevation, 0)  # at sea the file gives the depth of the water
    write_csv(
        tmp_path / "s.csv", {"lat_deg": lat, "lon_deg": lon, "elevation_m": elevation, "g": gravity}
    )
    grids = (
        "--geoid",
        folder / "geoid-earth-0.5deg.nc.xz",
        "--dem",
        folder / "etopo1-0.5deg.nc.xz",
    )
    invoke(
        "reduce",
        tmp_path / "s.csv",
        "--value",
        "g",
        *grids,
        "--on-ground",
        "--model",
        folder / "JGM3.gfc",
        "--out",
        tmp_path,
    )
    table, high = read_csv(tmp_path / "reduced.csv"), elevation > 1000
    sine = np.sin(np.radians(lat)) ** 2
    textbook = (
        gravity
        - 978032.67715 * (1 + 0.001931851353 * sine) / np.sqrt(1 - 0.0066943800229 * sine)
        + 0.3086 * elevation
    )
    print(
        "maps: africa",
        np.ptp(table["free_air_mgal"] - textbook),
        np.median(table["bouguer_mgal"][high]),
        rms((table["terrain_mgal"] - 0.1119 * elevation)[high]),
    )
    np.testing.assert_allclose(table["free_air_mgal"], textbook + 0.7, atol=0.7)
    assert rms((table["terrain_mgal"] - 0.1119 * elevation)[high]) < 3
    assert np.corrcoef(table["bouguer_mgal"], elevation)[0, 1] < -0.7  # isostatic compensation
    assert abs(table["minus_model_mgal"].mean()) < 10
    invoke(
        "grid",
        tmp_path / "reduced.csv",
        "--value",
        "bouguer_mgal",
        "--method",
        "spline",
        "--out",
        tmp_path,
    )
    gridded = read_grid(tmp_path / "grid.tif").sample(np.radians(lat), np.radians(lon))
    assert rms(gridded - table["bouguer_mgal"]) < 12
    assert (
        json.loads((tmp_path / "lines.geojson").read_text())["features"][0]["geometry"]["type"]
        == "Point"
    )


def two_flights(tmp_path):
    """Return a campaign's gravity tables, the truth on its lines, and the true field in mGal."""
    line, turn = {"kind": "line", "duration_s": 450}, {"kind": "turn", "duration_s": 110}
    legs = [
        *HOP[:3],
        *(leg for side in (1, -1, 1, -1, 1) for leg in (line, turn | {"turn_deg": 180 * side})),
        line,
        *HOP[6:],
    ]
    origin = {"heading_deg": 0.0}
    jobs = [
        gravins.simulate(
            write_scenario(tmp_path / "s.toml", legs=legs, origin=origin, field={"seed": 5}),
            tmp_path / f"f{i}",
            seed=i,
        )
        for i in (0, 1)
    ]
    invoke("campaign", *jobs, "--workers", 1, "--out", tmp_path / "all")
    tables = [tmp_path / "all" / name / "gravity.csv" for name in ("f0", "f1")]
    masses, truth = (
        simulation(legs=legs, origin=origin, field={"seed": 5}).masses,
        read_csv(jobs[0].with_name("truth.csv")),
    )
    on_line = truth[truth["line"] > 0]

    def field(lat, lon, height):
        attraction = masses.attraction(GRS80.to_earth(lat, lon, height + 0 * lat))
        return frames.rotate_back(frames.local_frame(lat, lon), attraction)[:, 2] * 1e5

    return tables, on_line, field


def grid_errors(tmp_path, method, tables, on_line, field):
    """Return the grid less the true field in mGal, at the nodes inside the lines."""
    invoke("grid", *tables, "--value", "direct_mgal", "--method", method, "--out", tmp_path)
    with netCDF4.Dataset(tmp_path / "grid.nc") as file:
        lat, lon, values = (
            file[name][:].filled(np.nan).ravel() for name in ("lat", "lon", "gravity")
        )
        height = file.height_m
    inside = (
        (np.abs(lat - on_line["lat_deg"].mean()) < 0.48 * np.ptp(on_line["lat_deg"]))
        & (lon > on_line["lon_deg"].min())
        & (lon < on_line["lon_deg"].max())
    )
    return values[inside] - field(np.radians(lat[inside]), np.radians(lon[inside]), height)


@pytest.mark.study
def test_a_simulated_campaigns_grid_is_the_true_field(tmp_path):
    tables, on_line, field = two_flights(tmp_path)
    assert "A spline through the lines" in (tmp_path / "all" / "campaign.html").read_text()
    for method in ("spline", "sources"):
        error = grid_errors(tmp_path, method, tables, on_line, field)
        print("maps: grid", method, rms(error), np.abs(error).max(), len(error))
        assert np.isfinite(error).all() and rms(error) < 0.37
    with rasterio.open(tmp_path / "grid.tif") as tiff:
        assert tiff.crs.is_projected
    exported = gravins.read_lines(tmp_path / "lines.xyz", "direct_mgal")
    assert (
        len(exported.lines)
        == len(json.loads((tmp_path / "lines.geojson").read_text())["features"])
        == 12
    )

    lat, lon = (
        np.radians(
            np.random.default_rng(i).uniform(on_line[k].min() - 0.15, on_line[k].max() + 0.15, 900)
        )
        for i, k in enumerate(("lat_deg", "lon_deg"))
    )
    write_csv(
        tmp_path / "ground.csv",
        {
            "lat_deg": np.degrees(lat),
            "lon_deg": np.degrees(lon),
            "height_m": 150 + 0 * lat,
            "g": field(lat, lon, 150.0),
        },
    )
    x = np.arange(-60e3, 60e3, 500.0)
    hills = Grid(
        x,
        x,
        np.tile(80 + 60 * np.sin(2 * np.pi * x / 4000), (len(x), 1)).T,
        pyproj.CRS("+proj=stere +lat_0=50.2 +lon_0=9.1 +datum=WGS84"),
    )
    (tmp_path / "dem").mkdir()
    write_grid(tmp_path / "dem", hills, "hills")
    with netCDF4.Dataset(tmp_path / "dem" / "grid.nc", "a") as file:
        file["gravity"].units = "m"
    options = (
        "--geoid",
        47,
        "--height",
        1000,
        "--reference",
        tmp_path / "ground.csv",
        "--reference-value",
        "g",
        "--dem",
        tmp_path / "dem" / "grid.nc",
    )
    invoke("reduce", tables[0], "--value", "direct_mgal", *options, "--out", tmp_path)
    table = read_csv(tmp_path / "reduced.csv")
    table = table[table["line"] > 0]
    above = field(np.radians(table["lat_deg"]), np.radians(table["lon_deg"]), 1000.0)
    print(
        "maps: reduce",
        rms(table["at_height_mgal"] - above),
        rms(table["direct_mgal"] - above),
        rms(table["minus_reference_mgal"]),
        table["terrain_mgal"].std(),
    )
    assert rms(table["minus_reference_mgal"]) < 0.6
    assert rms(table["at_height_mgal"] - above) < min(rms(table["direct_mgal"] - above), 0.7)
    np.testing.assert_allclose(
        table["free_air_mgal"], table["direct_mgal"] - 0.3086 * 47 + 0.825, atol=0.02
    )
    assert (
        np.median(np.abs(table["terrain_mgal"] - 0.1119 * 80)) < 0.3
    )  # hills are 2 mGal unfiltered
