"""The joint adjustment on fields of point masses, for which every quantity has a closed form."""

import json
import shutil
from dataclasses import replace

import harmonica
import netCDF4
import numpy as np
import pandas
import pyproj
import pytest
import xarray
from matplotlib.figure import Figure

import gravins
from gravins.lines.channels import Response
from gravins.lines.table import with_channel
from gravity.adjustment import collocation
from gravity.adjustment.covariance import point_mass_field
from gravity.maps.anomalies import atmosphere, normal_magnitude
from models.earth import GRS80
from scenarios.masses import Masses
from tests.gravins.api.test_survey import label_overflow
from tests.gravins.lines.block import written
from tests.gravity.adjustment import simulated_block
from tests.gravity.adjustment.simulated_block import long_waves, true_field
from tests.helpers import invoke, rms

PLANE = pyproj.Proj(proj="stere", lat_0=50.3, lon_0=9.3, ellps="WGS84")


def buried(x, y, depth, peak):
    """Return masses at places in m, each with this `peak` in mGal at the ellipsoid."""
    lon, lat = np.radians(PLANE(x, y, inverse=True))
    return Masses(
        GRS80.to_earth(lat, lon, -np.array(depth)), np.array(peak) * 1e-5 * np.square(depth)
    )


RNG = np.random.default_rng(4)
MASSES = buried(*RNG.uniform(-7e3, 7e3, (2, 12)), RNG.uniform(3e3, 6e3, 12), RNG.normal(0, 12, 12))


def flown(
    masses=MASSES,
    *,
    height=500.0,
    size=16e3,
    count=13,
    points=41,
    noise=0.1,
    seed=1,
    across=(3, 6, 9),
):
    """Return a table of lines northward, and of some of the same lines turned eastward."""
    along, aside = np.meshgrid(
        np.linspace(-size, size, points), np.linspace(-size, size, count) * 0.98
    )
    x, y = (
        np.vstack([aside, along[list(across)]]).ravel(),
        np.vstack([along, aside[list(across)]]).ravel(),
    )
    (lon, lat), line = PLANE(x, y, inverse=True), np.arange(len(x)) // points
    true = true_field(masses, lat, lon, height)["gravity"]
    return {
        "line": line + 1,
        "time": np.arange(len(x)) * 2 * size / points / 50 + 100 * line,
        "lat_deg": lat,
        "lon_deg": lon,
        "height_m": height + 0 * x,
        "true": true,
        "disturbance_mgal": true + noise * np.random.default_rng(seed).normal(size=len(x)),
    }


def lines_of(table):
    return gravins.read_lines(table, "disturbance_mgal")


def grid_errors(field, truth, reach=8e3):
    """Return each quantity's errors and true values on the grid, within `reach` of the middle."""
    grid = field.grids["gravity"]
    lon, lat = pyproj.Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    inside = np.hypot(*PLANE(lon, lat)) < reach
    true = truth(lat[inside], lon[inside], grid.figures["height_m"])
    return {name: (field.grids[name].values[inside] - one, one) for name, one in true.items()}


def assert_all_quantities(field, truth, share=0.1):
    """Compare without the means, which for the last three depend on the unknown far field."""
    for name, (error, true) in grid_errors(field, truth).items():
        assert np.std(error) < share * np.std(true), name


def test_every_quantity_at_another_height_on_a_rotated_map():
    turned = "+proj=stere +lat_0=50.3 +lon_0=20 +datum=WGS84"  # its north is 8 degrees off
    field = gravins.adjust_lines(lines_of(flown()), height=1500, crs=turned)
    assert_all_quantities(field, lambda *place: true_field(MASSES, *place))
    table = field.lines
    true = true_field(MASSES, table["lat_deg"], table["lon_deg"], 500.0)
    assert rms(table["adjusted_mgal"] - true["gravity"]) < 0.1
    assert np.std(table["adjusted_north_mgal"] - true["north"]) < 0.2 * np.std(true["north"])


@pytest.mark.study
def test_tiles_agree_with_one_solution_and_show_no_seam(monkeypatch):
    lines = lines_of(flown(count=21, points=61, across=(4, 10, 16)))
    whole = gravins.adjust_lines(lines, spacing=250)
    for name, value in {
        "MAX_UNTILED": 500,
        "_CORE": 150,
        "_WITH_HALO": 500,
        "_REGIONAL": 150,
    }.items():
        monkeypatch.setattr(collocation, name, value)
    tiled = gravins.adjust_lines(lines, spacing=250, workers=1)
    assert_all_quantities(tiled, lambda *place: true_field(MASSES, *place), share=0.12)
    apart = (tiled.grids["gravity"].values - whole.grids["gravity"].values)[8:-8, 8:-8]
    assert rms(apart, None) < 0.05
    assert max(np.nanmax(np.abs(np.diff(apart, 2, axis))) for axis in (0, 1)) < 0.05
    ratio = tiled.grids["gravity_sd"].values / whole.grids["gravity_sd"].values
    assert np.nanmedian(ratio) == pytest.approx(1, abs=0.15)


def test_an_outlier_is_detected_and_a_sharp_anomaly_is_kept():
    table = flown()
    bump = (table["line"] == 7) * 8 * np.exp(-(((table["lat_deg"] - 50.3) / 0.02) ** 2))
    adjusted = gravins.adjust_lines(
        lines_of(table | {"disturbance_mgal": table["disturbance_mgal"] + bump})
    ).lines
    assert [one["line"] for one in adjusted.figures["outliers"]] == ["7"]
    assert np.abs(adjusted["adjusted_mgal"] - table["true"]).max() < 0.6
    shallow = buried([0.0], [12e3], [700.0], [25.0])
    table = flown(
        Masses(
            *(
                np.concatenate([getattr(m, k) for m in (MASSES, shallow)])
                for k in ("position", "gm")
            )
        )
    )
    adjusted = gravins.adjust_lines(lines_of(table)).lines
    assert not adjusted.figures["outliers"]
    assert [one["line"] for one in adjusted.figures["lone_anomalies"]] == ["7"]
    assert np.abs(adjusted["adjusted_mgal"] - table["true"]).max() < 0.6


@pytest.mark.parametrize(("steps", "size"), [(1, 30.0), (7, 6.0)])
def test_a_spike_or_an_offset_is_an_outlier(steps, size):
    table = flown()
    table["disturbance_mgal"][5 * 41 + 21 :][:steps] += size
    adjusted = gravins.adjust_lines(lines_of(table)).lines
    assert [one["line"] for one in adjusted.figures["outliers"]] == ["6"]
    assert not adjusted.figures["lone_anomalies"]
    assert np.abs(adjusted["adjusted_mgal"] - table["true"]).max() < size / 5


def test_the_field_of_a_point_mass_agrees_with_harmonica():
    places, mass = np.random.default_rng(0).uniform(0, 900, (5, 3)), (300.0, 200.0, -400.0)
    found = point_mass_field(places, np.array([[*mass, 6.6743e-11 * 1e5 * 1e12]]))[..., 0]
    units = {"g_z": 1, "g_zz": -1e-4, "g_e": 1, "g_n": 1, "potential": 1e5}
    for one, (key, unit) in zip(found, units.items(), strict=True):
        theirs = harmonica.point_gravity(tuple(places.T), mass, 1e12, key, parallel=False)
        np.testing.assert_allclose(one, unit * theirs, rtol=1e-6)


def with_ties(table, ties, name):
    """Return lines with the metadata of a run: a short filter, and these tie times."""
    lines = lines_of(table | {"flight": np.full(len(table["line"]), name, object)})
    response = replace(Response.of_filter(40.0), ties=ties, bias_sd=0.2)
    channel = replace(lines.channels[lines.value], filters={name: response})
    return with_channel(lines, lines.value, lines[lines.value], channel)


@pytest.mark.parametrize("ties", [(), (-500.0,)])
def test_other_flights_determine_bias_and_drift_of_a_poorly_tied_one(ties):
    good, loose = flown(count=7, across=(1, 5)), flown(count=8, across=(3,), seed=2)
    error = 30 * (not ties) + 6 * (loose["time"] + 500) / 7000
    flights = [
        with_ties(good, (-500.0, 7000.0), "a"),
        with_ties(loose | {"disturbance_mgal": loose["disturbance_mgal"] + error}, ties, "b"),
    ]
    adjusted = gravins.adjust_lines(flights).lines
    assert rms(adjusted["adjusted_mgal"] - adjusted["true"]) < 0.35
    corrections = [one["mean_correction_mgal"] for one in adjusted.figures["flights"]]
    assert corrections == pytest.approx([0, -error.mean()], abs=0.3)


def test_a_model_gives_the_level_and_is_restored(tmp_path):
    earth, table = long_waves(tmp_path / "earth.gfc", 3), flown()
    long = earth(table["lat_deg"], table["lon_deg"], 500.0)["gravity"]
    lines = with_ties(table | {"disturbance_mgal": table["disturbance_mgal"] + long + 400}, (), "a")
    field = gravins.adjust_lines(lines, model=tmp_path / "earth.gfc")

    def truth(*place):
        return {name: v + earth(*place)[name] for name, v in true_field(MASSES, *place).items()}

    assert_all_quantities(field, truth, share=0.15)
    for name, (error, _) in grid_errors(field, truth).items():
        assert rms(error) < 2 * np.nanmedian(field.grids[f"{name}_sd"].values), name
    assert np.nanmedian(field.grids["gravity_sd"].values) < 15
    assert "no flight has a tie" in " ".join(gravins.adjust_lines(lines).lines.warnings)


def test_airborne_marine_and_ground_data_are_combined(tmp_path):
    air, ship, stations = (
        flown(height=2000.0, count=7, across=(3,)),
        flown(height=40.0, count=4, across=()),
        flown(height=140.0, count=6, points=6, across=()),
    )
    lat = np.radians(stations["lat_deg"])
    gravity = stations["disturbance_mgal"] + 1e5 * normal_magnitude(
        GRS80, lat, stations["height_m"]
    )
    free_air = ship["disturbance_mgal"] - 0.3086 * 40 + 1e5 * atmosphere(0.0)
    tables = [
        lines_of(air),
        gravins.read_lines(
            {k: ship[k] for k in ("line", "time", "lat_deg", "lon_deg", "true")}
            | {"free_air_mgal": free_air},
            "free_air_mgal",
        ),
        gravins.read_lines(
            {k: stations[k] for k in ("lat_deg", "lon_deg", "true")}
            | {"elevation_m": 100 + 0 * lat, "g": gravity},
            "g",
        ),
    ]
    with pytest.raises(gravins.InputError, match="needs --geoid"):
        gravins.adjust_lines(tables)
    adjusted = gravins.adjust_lines(tables, geoid=40).lines
    assert np.abs(adjusted["adjusted_mgal"] - adjusted["true"]).max() < 0.6


@pytest.mark.study
def test_the_terrain_is_restored_between_the_lines(tmp_path):
    """A plateau of 2 by 2 km lies between two lines, which hardly see it."""
    axis, prism = np.arange(-20e3, 20e3, 250.0) + 125, [0, 2000, -1000, 1000, 0, 300]
    with netCDF4.Dataset(tmp_path / "dem.nc", "w") as file:
        file.createVariable("crs", "i4").setncatts(PLANE.crs.to_cf())
        for name in "yx":
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        file.createVariable("z", "f8", ("y", "x")).grid_mapping = "crs"
        file["z"][:] = 300.0 * np.outer(np.abs(axis) < 1000, np.abs(axis - 1000) < 1000)

    def truth(lat, lon, height):
        place, found = (*PLANE(lon, lat), height + 0 * lat), true_field(MASSES, lat, lon, height)
        fields = {
            "gravity": ("g_z", 1),
            "north": ("g_n", 1),
            "east": ("g_e", 1),
            "gradient": ("g_zz", -0.1),
            "height_anomaly": ("potential", 1 / 9.81),
        }
        return {
            name: found[name]
            + size * harmonica.prism_gravity(place, prism, 2670, key, parallel=False)
            for name, (key, size) in fields.items()
        }

    table = flown(height=1200.0, size=12e3, count=7, across=(1, 5))
    table["disturbance_mgal"] += (
        truth(table["lat_deg"], table["lon_deg"], 1200.0)["gravity"] - table["true"]
    )
    field = gravins.adjust_lines(
        lines_of(table), geoid=0.0, dem=tmp_path / "dem.nc", spacing=600, workers=1
    )
    assert_all_quantities(field, truth, share=0.2)
    without = gravins.adjust_lines(lines_of(table), spacing=600)
    restored, missed = (
        np.abs(grid_errors(one, truth, 3e3)["gravity"][0]).max() for one in (field, without)
    )
    assert restored < missed / 2


@pytest.mark.study
def test_the_command_on_a_campaign_and_a_table(hop_folder, tmp_path, monkeypatch):
    shutil.copytree(hop_folder, tmp_path / "day1")
    (tmp_path / "survey.toml").write_text(
        'jobs = "day1/job.toml"\ngrid.method = "spline"\n[adjust]\nheight = 900\n'
    )
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: saved.append(f) or save(f, *a, **k))
    invoke("survey", tmp_path / "survey.toml", "--workers", 1, "--out", tmp_path)
    assert max(map(label_overflow, saved[-6:])) <= 0
    given, lines = (
        pandas.read_csv(tmp_path / name / "lines.csv") for name in ("campaign", "adjusted")
    )
    pandas.testing.assert_frame_equal(lines[given.columns], given)
    truth = pandas.read_csv(hop_folder / "truth.csv").set_index("time")["disturbance_mgal"]
    assert (
        rms((lines["adjusted_mgal"] - truth[lines["time"]].values) / lines["adjusted_sd_mgal"])
        < 1.6
    )
    with xarray.open_dataset(tmp_path / "adjusted" / "grid.nc") as grid:
        assert grid.height_m == 900 and grid.height_anomaly_sd.units == "m"
        assert (grid.gravity_sd.notnull() == grid.gravity.notnull()).all()
    stations = given[["lat_deg", "lon_deg", "height_m"]][::30].assign(
        g=truth[given["time"][::30]].values
    )
    written(tmp_path / "stations.csv", {name: stations[name].values for name in stations})
    invoke(
        "adjust",
        tmp_path / "campaign",
        tmp_path / "stations.csv",
        "--value",
        "g",
        "--method",
        "indirect",
        "--out",
        tmp_path / "both",
    )
    flights = json.loads((tmp_path / "both" / "adjustment.json").read_text())["flights"]
    assert [one["channel"] for one in flights] == ["indirect_mgal", "g"]


@pytest.mark.study
def test_a_block_of_four_flights(tmp_path):
    """The first of the ten seeds of `benchmarks/adjust_accuracy.py`, which is too long for CI."""
    close, wide = (
        simulated_block.over_seeds(tmp_path, (1, 2, 3), 4.0, every=every) for every in (1, 5)
    )
    assert close["adjusted"] < 0.75 * close["indirect"] and wide["worst / direct"] < 1
    for found in (close, wide):
        assert 0.7 < found["on lines / sd"] < 1.4 and 0.7 < found["gravity / sd"] < 1.4
