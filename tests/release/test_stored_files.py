"""Files that the releases 0.1.0 and 0.3.0 wrote still open whole, and mean what they meant."""

import csv
import json
import re
import shutil
import tomllib

import netCDF4
import numpy as np
import pytest

import gravins
from tests.helpers import change_job, invoke, read_csv, rms
from tests.release.releases import RELEASES, V1, unpack

MGAL = 1e-5
METHODS = ("indirect", "direct", "platform", "platform_kalman")


def stored_toml(name):
    return tomllib.loads((V1 / name).read_text(encoding="utf-8"))


def opened(path):
    file = netCDF4.Dataset(path)
    file.set_auto_mask(False)
    return file


@pytest.fixture(scope="module", params=RELEASES)
def solution(request, tmp_path_factory):
    return unpack(RELEASES[request.param], tmp_path_factory.mktemp("stored")) / "solution.nc"


@pytest.fixture
def file(solution):
    with opened(solution) as content:
        yield content


def stores_and_groups(solution, file):
    """Pair the loaded store with the file, and that of each separate filter with its group."""
    store = gravins.load(solution)
    return [(store, file), *((getattr(store, name), one) for name, one in file.groups.items())]


def loaded_variable(store, name):
    """Return what the store holds for a variable of the file."""
    first, _, rest = name.partition("_")
    if "_innovation_" in name:
        kind, part = name.split("_innovation_")
        return getattr(store.innovations[kind], part)
    if first == "calibration":
        block, part = re.fullmatch("(.+?)_(value|prior_sd|prior|sd)", rest).groups()
        return getattr(store.calibration[block], part)
    if first == "gravimeter" or rest == "covariance":
        return getattr(getattr(store, first), rest)
    if first in ("forward", "smoothed"):
        block = getattr(getattr(store, first), rest.removesuffix("_sd"))
        return block.sd if rest.endswith("_sd") else block.value
    return getattr(store, name)


def assert_holds(loaded, stored, name):
    """Assert that an object or a mapping has all of some JSON content."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            part = loaded[key] if hasattr(loaded, "keys") else getattr(loaded, key)
            assert_holds(part, value, f"{name}.{key}")
    elif isinstance(stored, list):
        for part, value in zip(loaded, stored, strict=True):
            assert_holds(part, value, name)
    else:
        assert loaded == stored, name


def assert_has_every_variable(store, file):
    lat, lon, height = store.geodetic
    np.testing.assert_allclose(np.degrees(lat), file["lat"][:], rtol=0, atol=1e-11)
    np.testing.assert_allclose(np.degrees(lon), file["lon"][:], rtol=0, atol=1e-11)
    np.testing.assert_allclose(height, file["height"][:], rtol=0, atol=1e-6)
    for name in file.variables.keys() - {"lat", "lon", "height"}:
        stored = file[name][:]
        stored = stored.astype(bool) if name in ("reported", "at_rest") else stored
        np.testing.assert_array_equal(loaded_variable(store, name), stored, name, strict=True)
    for run in ("forward", "smoothed"):
        assert list(getattr(store, run).blocks) == file[f"{run}_covariance"].blocks.split()


def assert_has_every_attribute(store, file):
    left = {name: file.getncattr(name) for name in file.ncattrs()}
    assert store.ellipsoid.name == left.pop("ellipsoid")
    assert list(store.innovations) == left.pop("innovations").split()
    assert_holds(store, json.loads(left.pop("models_si")), "models_si")
    assert list(store.calibration) == left.pop("calibration", "").split()
    assert_holds(store.gravimeter, json.loads(left.pop("gravimeter", "null")), "gravimeter")
    for name in left.pop("notes").split():
        assert store.notes[name] == left.pop(name), name
    for name in left.keys() - {"Conventions", "title", "source", "format_version", "crc32"}:
        assert getattr(store, name) == left[name], name


def test_every_variable_of_a_solution_is_loaded(solution, file):
    for store, group in stores_and_groups(solution, file):
        assert_has_every_variable(store, group)


def test_every_attribute_of_a_solution_is_loaded(solution, file):
    for store, group in stores_and_groups(solution, file):
        assert_has_every_attribute(store, group)


def test_a_solution_gives_the_gravity_that_it_gave(solution):
    """Methods may improve, so a change of a fraction of their sigma passes."""
    released, table = (
        read_csv(solution.with_name("gravity.csv")),
        gravins.reprocess(solution).gravity,
    )
    for name in ("time", "lat_deg", "lon_deg", "height_m", "tide_mgal", "eotvos_mgal"):
        np.testing.assert_allclose(table[name], released[name], rtol=0, atol=1e-3, err_msg=name)
    on_line = released["line"] > 0
    sideways = [f"{method}_{axis}" for method in METHODS[:2] for axis in ("north", "east")]
    for name in (*METHODS, *sideways):
        change, sd = table[f"{name}_mgal"] - released[f"{name}_mgal"], released[f"{name}_sd_mgal"]
        assert np.isfinite(change[on_line]).all(), name
        assert rms((change / sd)[on_line]) < 0.2, name
        assert 0.5 < np.median((table[f"{name}_sd_mgal"] / sd)[on_line]) < 2, name


def test_a_solution_is_reprocessed_and_saved_again(solution, file, tmp_path):
    invoke("reprocess", solution, "--method", "scalar", "--filter-length", 60, "--out", tmp_path)
    table, again = read_csv(tmp_path / "gravity.csv"), gravins.load(tmp_path / "solution.nc")
    error = table["scalar_mgal"] - file["smoothed_gravity"][:, 2] / MGAL
    assert rms(error[table["line"] > 0]) < 2
    np.testing.assert_array_equal(again.smoothed.covariance, file["smoothed_covariance"][:])


def test_a_thermal_file_takes_out_the_errors_that_it_lists(released_flight, tmp_path):
    folder, table = (
        shutil.copytree(released_flight, tmp_path / "flight"),
        stored_toml("thermal.toml"),
    )
    shutil.copy(V1 / "thermal.toml", folder)
    rows = read_csv(folder / "imu.csv")
    imu = {name: rows[name] for name in rows.dtype.names}
    imu["temperature_c"] = np.linspace(31, 54, len(rows))
    plain = gravins.process(folder / "job.toml", imu=imu).store

    interval = np.median(np.diff(imu["time"]))
    for axis, name in zip("xyz", ("forward", "right", "down"), strict=True):
        error = np.interp(imu["temperature_c"], table["temperature_c"], table[f"accel_{name}_mgal"])
        imu[f"accel_{axis}"] = imu[f"accel_{axis}"] + error * MGAL * interval
    job = change_job(folder / "job.toml", calibration={"thermal": "thermal.toml"})
    calibrated = gravins.process(job, imu=imu).store
    # The smallest curve, the forward one, spans 0.5 mGal.
    assert rms(calibrated.specific_force - plain.specific_force).max() < 0.03 * MGAL
    bias = calibrated.smoothed.accel_bias.value - plain.smoothed.accel_bias.value
    assert rms(bias).max() < 0.03 * MGAL


def test_a_tuned_job_runs_with_its_noise_figures(released_flight, tmp_path):
    folder, tuned = shutil.copytree(released_flight, tmp_path / "flight"), stored_toml("tuned.toml")
    invoke("process", shutil.copy(V1 / "tuned.toml", folder), "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    for name, figures in (
        ("imu_noise", tuned["imu"]["noise"]),
        ("gnss_noise", tuned["gnss"]["noise"]),
        ("field", tuned["gravity"]["field"]),
    ):
        for key, value in figures.items():
            assert summary[name][key] == pytest.approx(value, rel=1e-9), key
    assert 2 < summary["mean_nis"] < 4


def test_a_gravity_table_takes_its_meaning_from_its_summary(v2):
    lines = gravins.read_lines(v2 / "gravity.csv", "direct_mgal")
    channel = lines.channels["direct_mgal"]
    summary = json.loads((v2 / "summary.json").read_text(encoding="utf-8"))
    stored = summary["gravity"]["methods"]["direct"]["response"]
    (response,) = channel.filters.values()
    assert (channel.quantity, channel.sd) == ("disturbance", "direct_sd_mgal")
    assert_holds(response, {"periods_s": stored["period_s"], "gains": stored["gain"]}, "response")
    np.testing.assert_array_equal(lines["direct_mgal"], read_csv(v2 / "gravity.csv")["direct_mgal"])


@pytest.mark.parametrize("name", ["lines.nc", "lines.csv"])
def test_survey_lines_are_read_whole(name, v2):
    lines = gravins.read_lines(v2 / name, "direct_levelled_mgal")
    with (v2 / "lines.csv").open(encoding="utf-8", newline="") as text:
        header, *rows = csv.reader(text)
    for column, cells in zip(header, np.array(rows).T, strict=True):
        loaded = lines[column]
        stored = np.char.rstrip(cells, "Z") if column == "datetime_utc" else cells
        np.testing.assert_array_equal(loaded, stored.astype(loaded.dtype), column)
    with opened(v2 / "lines.nc") as file:
        assert_holds(lines.channels, json.loads(file.channels), "channels")
        assert [line.name for line in lines.lines] == list(file["trajectory_id"][:])
        assert {one.name: one.ellipsoid for one in lines.flights} == json.loads(file.flights)
        track = [file["track_0"][key][:] for key in ("time", "lat_deg", "lon_deg", "height_m")]
    np.testing.assert_array_equal(lines.flights[0].track, np.column_stack(track))
    assert [line.label for line in lines.lines] == list(dict.fromkeys(lines["line"]))
    assert [line.kind for line in lines.lines] == ["traverse"] * 3 + ["tie"]


def test_survey_lines_give_the_crossovers_that_they_gave(lines, v2):
    assert lines.value == "direct_levelled_mgal"
    released, found = read_csv(v2 / "crossovers.csv"), gravins.find_crossovers(lines)
    for name, tolerance in (("lat_deg", 1e-6), ("lon_deg", 1e-6), ("difference_mgal", 1e-3)):
        np.testing.assert_allclose(found[name], released[name], 0, tolerance, err_msg=name)


def assert_same_nodes(today, released):
    for name in ("x", "y", "lat", "lon"):
        np.testing.assert_allclose(today[name][:], released[name][:], rtol=1e-10, err_msg=name)


def test_a_grid_is_read_with_its_values_in_their_places(v2, tmp_path):
    """Continuation by 1 m changes this grid by less than 0.1 mGal."""
    invoke("upward", v2 / "grid.nc", "--by", 1, "--out", tmp_path)
    with opened(v2 / "grid.nc") as released, opened(tmp_path / "grid.nc") as today:
        assert_same_nodes(today, released)
        np.testing.assert_allclose(today["gravity"][:], released["gravity"][:], rtol=0, atol=0.1)


@pytest.mark.study
def test_a_survey_file_gives_the_map_that_it_gave(surveyed, v2):
    """Navigation and the simulator may change, so the values need only agree within their noise."""
    with opened(v2 / "grid.nc") as released, opened(surveyed / "map" / "grid.nc") as today:
        assert_same_nodes(today, released)
        assert (today.quantity, today.filter) == (released.quantity, released.filter)
        assert rms(today["gravity"][:] - released["gravity"][:], axis=None) < 3
    released, today = (read_csv(one / "lines.csv") for one in (v2, surveyed / "campaign"))
    assert today["time"][0] == pytest.approx(released["time"][0], abs=3)  # the trim takes 10 s
