import json

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from scipy.integrate import quad

import gravins
from gravins.read.grids.files import read_grid, write_grid
from gravins.read.grids.icgem import read_model
from gravins.write.output import write_csv
from gravity.maps.anomalies import normal_magnitude
from gravity.maps.grids import GEOGRAPHIC, Grid
from gravity.maps.terrain import REACH, terrain_effect
from models import frames
from models.earth import GRS80, MEAN_RADIUS, WGS84
from tests.helpers import (
    HOP,
    invoke,
    read_csv,
    real_data,
    rms,
    simulation,
    write_scenario,
)

G = 6.6743e-11
PLANE = pyproj.CRS("+proj=stere +lat_0=46 +lon_0=8 +datum=WGS84")
CENTRE = np.radians([46.0]), np.radians([8.0])


def jgm3_errors():
    """Return our gravity from JGM3 less that of ICGEM's grid, in mGal."""
    folder = real_data("grids-models")
    rows = (folder / "JGM3_gravity_ell.gdf").read_text().split("end_of_head")[1].splitlines()[1:]
    lon, lat, theirs = np.loadtxt(rows).T
    lat, lon, zero = np.radians(lat), np.radians(lon), 0 * lat
    ours = read_model(folder / "JGM3.gfc").disturbance(WGS84, lat, lon, zero) + normal_magnitude(
        WGS84, lat, zero
    )
    return ours * 1e5 - theirs


def test_jgm3_agrees_with_icgems_own_grid():
    error = jgm3_errors()
    assert len(error) == 703 and np.abs(error).max() < 0.0013


def test_a_model_that_is_cut_off_is_refused(tmp_path):
    lines = (real_data("grids-models") / "JGM3.gfc").read_text().splitlines()
    (tmp_path / "m.gfc").write_text("\n".join(lines[:-9]))
    with pytest.raises(gravins.InputError, match="lacks degree 68, order 67"):
        read_model(tmp_path / "m.gfc")
    assert read_model(real_data("grids-models") / "EGM96-degree10.gfc").coefficients.shape == (
        2,
        11,
        11,
    )


def raised_waves(tmp_path):
    """Yield the share kept of a 5 km wave raised by 1 km, and the largest misfit in mGal."""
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
        for raised in (
            read_csv(tmp_path / "upward.csv")["upward_mgal"],
            read_grid(tmp_path / "up" / name).values[20],
        ):
            kept = (raised - trend) @ (wave * inner) / (wave @ (wave * inner))
            yield kept, np.abs(raised - trend - kept * wave)[inner].max()


def test_a_5_km_wave_raised_by_1_km(tmp_path):
    kept, misfit = np.transpose(list(raised_waves(tmp_path)))
    assert kept == pytest.approx([0.285] * 4, abs=0.0005)
    assert misfit.max() < 0.03  # the cut ends, 20 km away, still show by 0.02 mGal


@pytest.mark.parametrize("command", [("grid",), ("upward", "--by", 100)])
def test_a_fill_value_is_refused(command, tmp_path):
    lat, lon, values = np.random.default_rng(1).uniform(size=(3, 50))
    values[7] = -99999
    write_csv(tmp_path / "t.csv", {"lat_deg": lat, "lon_deg": lon, "g": values})
    with pytest.raises(gravins.InputError, match="data row 8: -99999 is no anomaly"):
        invoke(*command, tmp_path / "t.csv", "--value", "g", "--out", tmp_path)


CYLINDERS = [(800.0, 800.0), (800.0, 2000.0), (-800.0, 0.0)]  # its top and the point's height, m


def cylinder_error(top, height):
    """Return the terrain effect less its closed form in mGal, and the share that DEMs cover."""
    x, radius = np.arange(-6000, 6001, 25.0), 3000.0
    dem = Grid(x, x, top * (np.hypot(*np.meshgrid(x, x)) <= radius), PLANE)
    near, far = height - max(top, 0), height - min(top, 0)
    exact = (
        2
        * np.pi
        * G
        * (2670 if top > 0 else 1030 - 2670)
        * (far - near + np.hypot(radius, near) - np.hypot(radius, far))
    )
    effect, cover = terrain_effect(*CENTRE, np.array([height]), [dem], 2670.0)
    return (effect[0] - exact) * 1e5, cover[0]


@pytest.mark.parametrize(("top", "height"), CYLINDERS)
def test_a_cylinder_agrees_with_its_closed_form(top, height):
    error, cover = cylinder_error(top, height)
    assert abs(error) < 0.04 and cover < 0.01


def cap_error():
    """Return the same for a plateau from two DEMs, against the spherical cap."""
    lon, x = np.arange(-180, 180, 0.05), np.arange(-20e3, 20e3, 100.0)
    coarse = Grid(lon, np.arange(40, 52, 0.05), np.full((240, len(lon)), 1000.0), GEOGRAPHIC)
    seam = pyproj.CRS("+proj=stere +lat_0=46 +lon_0=180 +datum=WGS84")
    fine, r, edge = (
        Grid(x, x, np.full((400, 400), 1000.0), seam),
        MEAN_RADIUS + 3000,
        np.cos(REACH / MEAN_RADIUS),
    )

    def shell(s):
        return s**2 / r**2 * (1 - (r * edge - s) / np.sqrt(r**2 + s**2 - 2 * r * s * edge))

    exact = 2 * np.pi * G * 2670 * quad(shell, MEAN_RADIUS, MEAN_RADIUS + 1000)[0]
    effect, cover = terrain_effect(
        CENTRE[0], np.array([np.pi]), np.array([3000.0]), [coarse, fine], 2670.0
    )
    return (effect[0] - exact) * 1e5, cover[0]


def test_a_plateau_from_two_dems_is_the_spherical_cap():
    error, cover = cap_error()
    assert abs(error) < 0.04 and cover == pytest.approx(1, abs=0.02)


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
    assert np.corrcoef(table["bouguer_mgal"], elevation)[0, 1] < -0.7  # the plateau floats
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
        pull = masses.attraction(GRS80.to_earth(lat, lon, height + 0 * lat))
        return frames.rotate_back(frames.local_frame(lat, lon), pull)[:, 2] * 1e5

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
